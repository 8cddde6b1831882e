"""A row for each path and step, as the NAIC's generator writes them."""

from pathlib import Path

import numpy as np

from glwb_dask.arrays import Floats, Ints
from glwb_dask.errors import InputError, located
from glwb_dask.readers.books.cells import Cells
from glwb_dask.readers.books.headers import column_headed
from glwb_dask.readers.books.sources.opening import open_long_table
from glwb_dask.readers.books.units import Unit
from glwb_dask.readers.cells.numbers import is_number
from glwb_dask.readers.cells.sheet import Row
from glwb_dask.readers.finding.filters import no_such_rows, passes_filter
from glwb_dask.readers.paths.options import PathOptions
from glwb_dask.readers.paths.table import PathTable, as_path_labels, refuse_too_many, step_numbers

_NO_ROW = -1


def read_long(options: PathOptions, folder: Path) -> PathTable:
    assert options.step_column is not None
    if options.path_column is None or not options.column:
        raise InputError("a long table needs path_column, step_column and column.")
    source = open_long_table(options, folder, _words_in)
    head = source.head
    wanted = options.column if isinstance(options.column, list) else [options.column]
    of_paths = column_headed(head, options.path_column, "path_column")
    of_steps = column_headed(head, options.step_column, "step_column")
    summed = [column_headed(head, header, "column") for header in wanted]
    if len({of_paths, of_steps, *summed}) < 2 + len(summed):
        raise head.error("path_column, step_column and column name one column twice.")
    with located("filter"):
        filtered = {name: column_headed(head, name, "its key") for name in options.filter}
    cells = Cells(source, {0, of_paths, of_steps, *summed, *filtered.values()}, options.decimal, skips=False)
    for column in summed:
        units = options.units or head.unit_of(column) or "decimal"
        cells.declare_numeric(column, Unit(units), is_amount=False)
    for name, column in filtered.items():
        texts, codes = cells.coded(column)
        passes = np.array([passes_filter(text, options.filter[name]) for text in texts])
        if not passes.any():
            raise head.error(no_such_rows(name, options.filter[name], texts))
        cells.leave_out(~passes[codes], "filtered out")
    _refuse_rows(cells, cells.is_misshapen(), of_paths, "the row has too few or too many cells.")
    _refuse_rows(cells, cells.is_empty(of_paths), of_paths, "the cell is empty.")

    labels, paths = _paths(cells, of_paths)
    step_labels, steps = _steps(cells, of_steps)
    refuse_too_many(head.name, len(labels), len(step_labels) - 1)
    row_of = np.full((len(labels), len(step_labels)), _NO_ROW)
    row_of[paths[::-1], steps[::-1]] = np.arange(len(cells))[::-1]
    repeats = row_of[paths, steps] != np.arange(len(cells))
    _refuse_rows(cells, repeats, of_steps, "an earlier row has this path and step too. If they differ, set filter.")
    for path, step in np.argwhere(row_of == _NO_ROW)[:1].tolist():
        before = cells.rows[row_of[path, max(step - 1, 0)]]
        raise head.error(f"there is a gap after row {before}: path {labels[path]} has no step {step_labels[step]}.")
    values: Floats = np.sum([cells.numbers(column) for column in summed], axis=0)

    def place(path: int, step: int) -> str:
        row = row_of[path, step]
        column = next((column for column in summed if np.isnan(cells.numbers(column)[row])), summed[0])
        return f"row {cells.rows[row]}, column {head.column_name(column)}"

    layout = f"a row for each path and step, from column {' + '.join(map(head.column_name, summed))}"
    facts = {"Layout": layout}
    return PathTable(
        head.name, values[row_of], labels, step_labels, place, head.title(of_steps), facts, head.sheet.warnings
    )


def _words_in(row: Row) -> int:
    return sum(not is_number(cell) for cell in row.filled)


def _refuse_rows(cells: Cells, is_bad: np.ndarray, column: int, message: str) -> None:
    if is_bad.any():
        raise cells.head.error(message, Row(int(cells.rows[is_bad.argmax()]), []), column)


def _paths(cells: Cells, column: int) -> tuple[np.ndarray, Ints]:
    """Their labels, and each row's number among them. Numbers are sorted, and names keep the file's order."""
    texts, codes = cells.coded(column)
    labels = as_path_labels(texts)
    order = np.arange(len(labels)) if labels.dtype == object else np.argsort(labels)
    return labels[order], np.argsort(order)[codes]


def _steps(cells: Cells, column: int) -> tuple[list[str], Ints]:
    texts, codes = cells.coded(column)
    is_unclear = np.array([step_numbers([text]) is None for text in texts])
    _refuse_rows(cells, is_unclear[codes], column, "a step is a number, or a date like 2026-03-31.")
    if (numbered := step_numbers(texts)) is None:
        raise cells.head.error("it mixes numbers and dates.", None, column)
    _, firsts, positions = np.unique(numbered[0], return_index=True, return_inverse=True)
    return [texts[at] for at in firsts], positions[codes]
