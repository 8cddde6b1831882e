"""A row for each path and step, as the NAIC's generator writes them."""

from pathlib import Path

import numpy as np

from glwb_dask.arrays import Floats, Ints
from glwb_dask.errors import InputError
from glwb_dask.readers.books.headers import column_headed
from glwb_dask.readers.cells.numbers import is_number
from glwb_dask.readers.cells.sheet import Row
from glwb_dask.readers.columns.cells import Cells
from glwb_dask.readers.columns.lines import best_header
from glwb_dask.readers.columns.opening import open_long_table
from glwb_dask.readers.columns.units import Unit
from glwb_dask.readers.finding.labels import normalised_name
from glwb_dask.readers.paths.options import PathOptions
from glwb_dask.readers.paths.steps import steps_in
from glwb_dask.readers.paths.table import PathTable, as_path_labels, filtered_cells, refuse_rows, refuse_too_many

_NO_ROW = -1


def read_long(options: PathOptions, folder: Path) -> PathTable:
    assert options.step_column is not None
    if options.path_column is None or not options.column:
        raise InputError("a long table needs path_column, step_column and column.")
    wanted = options.column if isinstance(options.column, list) else [options.column]
    named = set(map(normalised_name, [options.path_column, options.step_column, *wanted]))

    def header_score(row: Row) -> int:
        return sum(1 + 1000 * (normalised_name(cell) in named) for cell in row.filled if not is_number(cell))

    source = open_long_table(options, folder, best_header(header_score, options))
    head = source.head
    of_paths = column_headed(head, options.path_column, "path_column")
    of_steps = column_headed(head, options.step_column, "step_column")
    summed = [column_headed(head, header, "column") for header in wanted]
    if len({of_paths, of_steps, *summed}) < 2 + len(summed):
        raise head.error("path_column, step_column and column name one column twice.")
    cells = filtered_cells(source, {of_paths, of_steps, *summed}, options)
    for column in summed:
        units = options.units or head.unit_of(column) or head.unit_in_titles() or "decimal"
        cells.declare_numeric(column, Unit(units), is_amount=False)
    cells.refuse_misshapen_rows()
    refuse_rows(cells, cells.is_empty(of_paths), of_paths, "the cell is empty.")

    labels, paths = _paths(cells, of_paths)
    step_labels, steps = _steps(cells, of_steps)
    refuse_too_many(head.name, len(labels), len(step_labels) - 1)
    row_of = np.full((len(labels), len(step_labels)), _NO_ROW)
    row_of[paths[::-1], steps[::-1]] = np.arange(len(cells))[::-1]
    repeats = row_of[paths, steps] != np.arange(len(cells))
    refuse_rows(cells, repeats, of_steps, "an earlier row has this path and step too. If they differ, set filter.")
    for path, step in np.argwhere(row_of == _NO_ROW)[:1].tolist():
        near = cells.rows[row_of[path, step - 1] if step else row_of[path].max()]
        raise head.error(f"there is a gap near row {near}: path {labels[path]} has no step {step_labels[step]}.")
    values: Floats = np.sum([cells.numbers(column) for column in summed], axis=0)
    cells.refuse_unclear_marks()

    def place(path: int, step: int) -> str:
        row = row_of[path, step]
        column = next((column for column in summed if np.isnan(cells.numbers(column)[row])), summed[0])
        return f"row {cells.rows[row]}, column {head.column_name(column)}"

    return PathTable(
        name=head.name,
        values=values[row_of],
        labels=labels,
        step_labels=step_labels,
        place=place,
        step_title=head.full_title(of_steps),
        heading=" ".join([*map(head.full_title, summed), *options.filter_in_words()]),
        is_long=True,
        facts={"Layout": f"a row for each path and step, from column {' + '.join(map(head.column_name, summed))}"},
        warnings=head.sheet.warnings,
    )


def _paths(cells: Cells, column: int) -> tuple[np.ndarray, Ints]:
    """Their labels, and each row's number among them. Numbers are sorted, and names keep the file's order."""
    texts, codes = cells.coded(column)
    labels = as_path_labels(texts)
    order = np.arange(len(labels)) if labels.dtype == object else np.argsort(labels)
    return labels[order], np.argsort(order)[codes]


def _steps(cells: Cells, column: int) -> tuple[list[str], Ints]:
    texts, codes = cells.coded(column)
    refuse_too_many(cells.head.name, 1, len(texts) - 1)
    if (steps := steps_in(texts)) is None:
        is_unclear = np.array([steps_in([text]) is None for text in texts])
        refuse_rows(cells, is_unclear[codes], column, "a step is a number, or a date like 2026-03-31.")
        raise cells.head.error("it mixes numbers and dates, or dates of two orders.", None, column)
    _, firsts, positions = np.unique(steps.numbers, return_index=True, return_inverse=True)
    return [texts[at] for at in firsts], positions[codes]
