"""A row for each path and a column for each step, with or without a header and a column of labels."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from glwb_dask.arrays import Floats, Ints
from glwb_dask.errors import InputError
from glwb_dask.readers.books.numbers import Numerals
from glwb_dask.readers.books.sources.batches import Batch, TextFile
from glwb_dask.readers.books.sources.long_table import Arrow
from glwb_dask.readers.books.sources.opening import is_delimited_text, is_parquet
from glwb_dask.readers.books.sources.typed import parquet_frame
from glwb_dask.readers.cells.delimited import Dialect
from glwb_dask.readers.cells.numbers import is_number
from glwb_dask.readers.cells.records import is_comment
from glwb_dask.readers.cells.sheet import EVERYTHING, Area, value_as_cell
from glwb_dask.readers.cells.source import open_sheet
from glwb_dask.readers.cells.text import locate
from glwb_dask.readers.options import UNIT_EXPONENTS
from glwb_dask.readers.paths.options import PathOptions
from glwb_dask.readers.paths.table import (
    GAP_TOLERANCE,
    WORDS_FOR_A_PATH,
    PathTable,
    as_path_labels,
    refuse_too_many,
    step_numbers,
)

_LINES_SAMPLED = 20
_NAMES_A_PATH = re.compile(rf"{WORDS_FOR_A_PATH}|^id$|^index$|^$", re.IGNORECASE)


@dataclass
class _Cells:
    """Numbers, with the texts of the first row and the first column."""

    name: str
    values: Floats
    top: list[str]
    left: list[str]
    rows: Ints
    columns: Ints
    """These two are as an editor numbers them."""
    header: bool | None = None
    """Whether the first row is one, if that is known."""

    def transposed(self) -> "_Cells":
        return _Cells(self.name, self.values.T, self.left, self.top, self.columns, self.rows)


def read_wide(options: PathOptions, folder: Path) -> PathTable:
    if options.column is not None or options.filter:
        raise InputError("column and filter are for a long table. Name its path_column and step_column too.")
    source = options.file
    if not isinstance(source, str) and not hasattr(source, "iloc"):
        return _of_array(source, options)
    if not isinstance(source, str):
        cells = _of_frame(source, "the DataFrame", options)
    elif is_parquet(path := locate(source, folder)):
        cells = _of_frame(parquet_frame(path), path.name, options)
    else:
        cells = _of_records(path, options, folder)
    return _without_margins(cells.transposed() if options.transpose else cells, options)


def _scale(options: PathOptions) -> float:
    return float(10.0 ** UNIT_EXPONENTS[options.units or "decimal"])


def _of_array(data: Any, options: PathOptions) -> PathTable:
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
    values = np.where(np.isfinite(values), values * _scale(options), np.nan)
    return PathTable("the array", values, None, None, lambda path, step: f"row {path + 1}, column {step + 1}")


def _of_frame(frame: Any, name: str, options: PathOptions) -> _Cells:
    import pandas as pd

    frame = frame if frame.ndim == 2 else frame.to_frame().T
    if frame.index.name or not frame.index.equals(pd.RangeIndex(len(frame))):
        frame = frame.rename_axis([frame.index.name or "path", *[None] * (frame.index.nlevels - 1)]).reset_index()
    if frame.empty:
        raise InputError(f"{name}: it holds no paths.")
    values = frame.apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float, na_value=np.nan) * _scale(options)
    top, left = ([value_as_cell(label) for label in labels.tolist()] for labels in (frame.columns, frame.iloc[:, 0]))
    values = np.vstack([np.full(values.shape[1], np.nan), np.where(np.isfinite(values), values, np.nan)])
    return _Cells(name, values, top, [top[0], *left], np.arange(len(values)), 1 + np.arange(len(top)), header=True)


def _batches(path: Path, options: PathOptions, folder: Path) -> Iterator[Batch]:
    if not is_delimited_text(path):
        yield Batch.of_rows(open_sheet(options.model_copy(update={"transpose": False}), folder, "").rows)
        return
    file = TextFile(path, options.encoding)
    dialect = Dialect.of(next(file.pieces()).split("\n", _LINES_SAMPLED)[:_LINES_SAMPLED], options.delimiter)
    columns = Area.of(options.range, file.name).columns if options.range else None
    for batch in file.batches(dialect):
        yield batch.within_columns(columns) if columns else batch


def _of_records(path: Path, options: PathOptions, folder: Path) -> _Cells:
    area = Area.of(options.range, path.name) if options.range else EVERYTHING
    skipped = max((options.header_rows or 0) - 1, 0)
    top: list[str] = []
    rows, numbers, left = [], [], []
    margin = 0
    for batch in _batches(path, options, folder):
        values, filled = _as_numbers(batch.cells, options), batch.filled_counts()
        for record in np.flatnonzero(filled).tolist():
            own = values[batch.starts[record] : batch.starts[record + 1]]
            first_cell = batch.cells[batch.starts[record]].as_py()
            if batch.lines[record] not in area.rows or is_comment(first_cell):
                continue
            if not top:
                is_title = filled[record] < filled.max() / 2 and np.isnan(own).all()
                skipped -= not is_title
                if is_title or skipped >= 0:
                    continue
                top = batch.row(record).cells
                margin = _empty_columns(batch, record)
            rows.append(int(batch.lines[record]))
            numbers.append(own[margin:])
            left.append(batch.cells[int(batch.starts[record]) + margin].as_py() if len(own) > margin else "")
        sizes = len(rows) - 1, len(top) - margin - 3
        refuse_too_many(path.name, *(sizes[::-1] if options.transpose else sizes))
    if not rows:
        raise InputError(f"{path.name}: the file is empty.")
    values = np.full((len(rows), max(map(len, numbers))), np.nan)
    for row, own in zip(values, numbers, strict=True):
        row[: len(own)] = own
    top = [*top[margin:], *[""] * values.shape[1]]
    width = max(at for at in range(values.shape[1]) if at == 0 or top[at] or not np.isnan(values[:, at]).all()) + 1
    return _Cells(path.name, values[:, :width], top[:width], left, np.array(rows), margin + 1 + np.arange(width))


def _empty_columns(batch: Batch, record: int) -> int:
    """To the left of the table. A header may lack only its corner."""
    rows = [batch.row(at).cells for at in range(record, min(record + 2, len(batch.lines)))]
    return min(next(at for at, cell in enumerate(cells) if cell) for cells in rows if any(cells))


def _as_numbers(cells: Arrow, options: PathOptions) -> Floats:
    if options.decimal != ",":
        try:
            plain = pc.if_else(pc.equal(cells, ""), None, cells).cast(pa.float64()).to_numpy(zero_copy_only=False)
            return np.where(np.isfinite(plain), plain * _scale(options), np.nan)
        except pa.ArrowInvalid:
            pass
    numerals = Numerals.of(cells)
    has_commas = numerals.shows[","].sum() > numerals.shows["."].sum()
    mark = options.decimal or ("," if has_commas else ".")
    return numerals.values(mark, UNIT_EXPONENTS[options.units or "decimal"], dash_is_zero=False)


def _without_margins(cells: _Cells, options: PathOptions) -> PathTable:
    has_header = cells.header or (_is_header(cells) if options.header_rows is None else options.header_rows > 0)
    first_row = int(has_header)
    if len(cells.values) == first_row:
        raise InputError(f"{cells.name}: there are no paths under the header.")
    first_column = int(_has_labels(cells, has_header, options))
    labels = as_path_labels(cells.left[first_row:]) if first_column else None
    down, across = ("column", "row") if options.transpose else ("row", "column")

    def place(path: int, step: int) -> str:
        return f"{down} {cells.rows[first_row + path]}, {across} {cells.columns[first_column + step]}"

    table = PathTable(
        name=cells.name,
        values=cells.values[first_row:, first_column:],
        labels=labels,
        step_labels=cells.top[first_column:] if has_header else None,
        place=place,
    )
    margins = ["a header"] * has_header + ["labels"] * first_column
    table.facts["Layout"] = f"a {down} for each path, with {' and '.join(margins) or 'no header'}"
    seen: set[Any] = set()
    for path, label in enumerate([] if labels is None else labels.tolist()):
        if label in seen:
            raise table.error(
                f"path {label} is there twice, the second time in {down} {cells.rows[first_row + path]}. "
                "For a long table, name its path_column, step_column and column."
            )
        seen.add(label)
    return table


def _is_header(cells: _Cells) -> bool:
    """Words, or the steps' numbers. No path counts 0, 1, 2 or 0, 0.25, 0.5."""
    titles = cells.top[1:]
    if sum(bool(title) and not is_number(title) for title in titles) > len(titles) / 2:
        return True
    numbered = step_numbers(titles)
    if numbered is None or len(titles) < 2 or len(cells.values) < 2:
        return False
    gaps = np.diff(numbered[0])
    first_step = numbered[0][0]
    # Returns start from 0.0 too, so with that spelling only equal gaps make a count.
    counts_in_decimals = cells.values[0, 0] == 0 and np.allclose(gaps, first_step, rtol=GAP_TOLERANCE)
    counts_from_today = cells.top[0] == "0" or not is_number(cells.top[0]) or counts_in_decimals
    is_whole = all(title.isdecimal() for title in [*titles, cells.top[0]])
    return bool(gaps.min() > 0.08 and (counts_from_today or (is_whole and first_step < 100)))


def _has_labels(cells: _Cells, has_header: bool, options: PathOptions) -> bool:
    if options.path_column is not None:
        if options.path_column != 1 and str(options.path_column).strip().casefold() != cells.top[0].casefold():
            raise InputError(f"{cells.name}: with a row for each path, path_column can only be the first column.")
        return True
    texts = cells.left[has_header:]
    if has_header and _NAMES_A_PATH.search(cells.top[0]) and not is_number(cells.top[0]):
        return True
    if all(text and not is_number(text) for text in texts):
        return True
    return _are_path_numbers(cells.values[has_header:] / _scale(options))


def _are_path_numbers(values: Floats) -> bool:
    """In the first column: they count up, or they differ while today, in the next, is the same for all."""
    numbers = values[:, 0]
    if len(numbers) < 2 or not np.allclose(numbers, numbers.round(), rtol=0, atol=1e-6):
        return False
    numbers = numbers.round()
    is_today_next = values.shape[1] > 2 and (values[:, 1] == values[0, 1]).all()
    return bool((np.diff(numbers) == 1).all() or (is_today_next and len(np.unique(numbers)) == len(numbers)))
