"""A row for each path and a column for each step, or the reverse, with or without a header and labels."""

from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from glwb_dask.errors import InputError, listed
from glwb_dask.readers.books.headers import column_headed
from glwb_dask.readers.cells.numbers import is_number
from glwb_dask.readers.columns.cells import Cells
from glwb_dask.readers.columns.opening import open_long_table
from glwb_dask.readers.columns.units import Unit
from glwb_dask.readers.finding.table import Table
from glwb_dask.readers.paths.margins import header_labels, label_columns, names_a_path, names_a_time, wide_head
from glwb_dask.readers.paths.options import PathOptions
from glwb_dask.readers.paths.steps import form_of, steps_in
from glwb_dask.readers.paths.table import PathTable, as_path_labels, filtered_cells, refuse_rows, refuse_too_many

_MOST_NOTES = 10


def read_wide(options: PathOptions, folder: Path) -> PathTable:
    if options.column is not None:
        raise InputError("column is for a long table. Name its path_column and step_column too, or choose with filter.")
    if not isinstance(options.file, str) and not hasattr(options.file, "iloc"):
        return _of_array(options.file, options)
    as_it_stands = options.model_copy(update={"transpose": False, "file": _with_named_index(options.file)})
    source = open_long_table(as_it_stands, folder, lambda sheet: wide_head(sheet, options))
    cells = filtered_cells(source, range(source.head.width), options)
    _leave_out_notes(cells)
    cells.refuse_misshapen_rows()
    return _of_cells(cells, options)


class _Margin(NamedTuple):
    labels: list[str] | None
    title: str


def _of_cells(cells: Cells, options: PathOptions) -> PathTable:
    head = cells.head
    headers, header_title = header_labels(head)
    margin = label_columns(cells, headers, options)
    columns = _value_columns(cells, margin, options)
    by_column = np.stack([cells.numbers(column) for column in columns])
    cells.refuse_unclear_marks()
    top = _Margin([headers[column] for column in columns] if head.header_rows else None, header_title)
    if options.transpose:
        paths, steps = top, _in_column(cells, _step_column(cells, margin))
        _refuse_twin_columns(head, top.labels or [])
    else:
        paths = _in_column(cells, _path_column(cells, margin, options))
        steps = top._replace(title=top.title or _named_by_the_corner(head, columns[0]))

    def place(path: int, step: int) -> str:
        row, column = (step, path) if options.transpose else (path, step)
        return f"row {cells.rows[row]}, column {columns[column] + 1}"

    labelled = " and ".join(["paths"] * bool(paths.labels) + ["steps"] * bool(steps.labels)) or "nothing"
    return PathTable(
        name=head.name,
        values=by_column if options.transpose else by_column.T,
        labels=None if paths.labels is None else as_path_labels(paths.labels),
        step_labels=steps.labels,
        place=place,
        step_title=steps.title,
        path_title=paths.title,
        heading=" ".join([*options.filter_in_words(), *_shared_labels(cells, margin)]),
        facts={"Layout": f"a {'column' if options.transpose else 'row'} for each path, with {labelled} labelled"},
        warnings=head.sheet.warnings,
    )


def _in_column(cells: Cells, column: int | None) -> _Margin:
    if column is None:
        return _Margin(None, "")
    return _Margin(cells.text(column).to_pylist(), cells.head.full_title(column))


def _refuse_twin_columns(head: Table, labels: list[str]) -> None:
    for label, count in Counter(labels).most_common(1):
        if count > 1:
            raise head.error(f"path {label!r} heads two columns. Keep to one set of paths with range.")


def _of_array(data: Any, options: PathOptions) -> PathTable:
    if options.filter:
        raise InputError("filter needs a table with headers, and an array has none.")
    if "path" in getattr(data, "dims", ()):
        data = data.transpose("path", ...)
    try:
        shape = np.shape(data)
        if len(shape) == 2:  # Before it is copied.
            refuse_too_many("the array", shape[options.transpose], shape[not options.transpose] - 1)
        values = np.atleast_2d(np.array(data, dtype=float))
    except (TypeError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError("data must be numbers by path and step, with all paths of one length.") from None
    if values.ndim != 2 or not values.size:
        raise InputError(f"data has the shape {shape}. It must be an array by path and step.")
    values = values.T if options.transpose else values
    values = np.where(np.isfinite(values), values * 10.0 ** Unit(options.units or "").exponent, np.nan)
    return PathTable("the array", values, None, None, lambda path, step: f"row {path + 1}, column {step + 1}")


def _with_named_index(source: Any) -> Any:
    """A DataFrame's index labels its rows, unless it only numbers them from 0."""
    if isinstance(source, str):
        return source
    frame = source if source.ndim == 2 else source.to_frame().T
    if frame.index.tolist() == list(range(len(frame))) and not frame.index.name:
        return frame
    return frame.rename_axis([name or f"__index_level_{level}__" for level, name in enumerate(frame.index.names)])


def _leave_out_notes(cells: Cells) -> None:
    """Like "Seed, 42" under the table: a word unlike the labels, with little after it."""
    first, middle, last = (cells.text(column) for column in (0, cells.head.width // 2, cells.head.width - 1))
    is_note = np.zeros(len(cells), dtype=bool)
    for row in range(len(cells) - 1, max(len(cells) - 1 - _MOST_NOTES, 0), -1):
        label = first[row].as_py()
        is_word = label and not is_number(label) and form_of(label) is None and form_of(first[0].as_py()) is not None
        if not is_word or middle[row].as_py() or last[row].as_py():
            break
        is_note[row] = True
        cells.head.warn(f"row {cells.rows[row]} was taken for a note, and left out: {label[:60]!r}.")
    cells.leave_out(is_note, "notes")


def _value_columns(cells: Cells, margin: list[int], options: PathOptions) -> list[int]:
    head = cells.head
    columns = sorted(set(range(head.width)) - set(margin))
    if not columns:
        raise head.error("it has no columns of numbers.")
    sizes = (len(columns), len(cells) - 1) if options.transpose else (len(cells), len(columns) - 1)
    refuse_too_many(head.name, *sizes)
    if late := [head.column_name(at) for at in margin if at > columns[0] and not head.sheet.in_memory]:
        head.warn(f"column {listed(late, 4)} is headed by no step, and was left out.")
    named = [head.unit_of(at) for at in (columns[-1], *margin)] + [head.unit_in_titles()]
    unit = Unit(options.units or next(filter(None, named), "decimal"))
    for column in columns:
        cells.declare_numeric(column, unit, is_amount=False)
    return columns


def _step_column(cells: Cells, margin: list[int]) -> int | None:
    """Of several, the one that says most. Another may only number the rows."""
    found = {at: steps_in(cells.text(at).to_pylist(), cells.head.title(at)) for at in margin}
    ranks = {
        at: (steps.by_calendar, bool(steps.unit), names_a_time(cells.head.title(at)))
        for at, steps in found.items()
        if steps and steps.numbers[0] != steps.numbers[-1]
    }
    for at in (at for at in margin if not found[at]):
        is_unclear = np.array([steps_in([text]) is None for text in cells.text(at).to_pylist()])
        if is_unclear.mean() < 0.5:
            advice = "Leave other rows out with range."
            refuse_rows(cells, is_unclear, at, f"a step is a number, or a date like 2026-03-31. {advice}")
    return max(ranks, key=ranks.__getitem__, default=None)


def _path_column(cells: Cells, margin: list[int], options: PathOptions) -> int | None:
    distinct = {at: values for at in margin if any(values := cells.coded(at).values)}
    if not distinct:
        return None
    if options.path_column is not None:
        named = [column_headed(cells.head, options.path_column, "path_column")]
    else:
        named = [at for at in distinct if names_a_path(cells.head.title(at))]
    key = max(named or distinct, key=lambda at: len(distinct.get(at, ())))
    codes = cells.coded(key).codes
    is_repeat = np.unique(codes, return_index=True)[1][codes] != np.arange(len(codes))
    if is_repeat.any() or not named:
        groups = {at: values for at, values in distinct.items() if at != key and 1 < len(values) <= len(cells) / 2}
        _refuse_several_variables(cells.head, groups, key, bool(is_repeat.any()))
    advice = "For a long table, name its path_column, step_column and column. Of several tables, choose one with range."
    refuse_rows(cells, is_repeat, key, f"an earlier row has this path too. {advice}")
    return key


def _refuse_several_variables(head: Table, groups: dict[int, list[str]], key: int, repeats_paths: bool) -> None:
    """`groups` are the columns whose few values may each be a variable, like Equity and Cash."""
    if any(names_a_time(head.title(at)) for at in groups):
        return
    in_words = [at for at, values in groups.items() if head.title(at) and not is_number(values[0])]
    for column in in_words or list(groups) * repeats_paths:
        example = f'filter = {{ "{head.title(column) or column + 1}" = "{groups[column][0]}" }}'
        otherwise = "" if repeats_paths else f" If all rows are paths, set path_column = {key + 1}."
        raise head.error(f"it has rows for {listed(groups[column])}. Choose one, like {example}.{otherwise}")


def _named_by_the_corner(head: Table, first_step: int) -> str:
    """As "Month" and "Scenario / Month" name the header, and "Issue year" does not."""
    corner = head.full_title(first_step - 1) if first_step else ""
    return corner if names_a_path(corner) or len(corner.partition("(")[0].split()) == 1 else ""


def _shared_labels(cells: Cells, margin: list[int]) -> list[str]:
    """Like "Spot 10Y", on every row."""
    distinct = (cells.coded(column).values for column in margin)
    return [values[0] for values in distinct if len(values) == 1 and len(cells) > 1]
