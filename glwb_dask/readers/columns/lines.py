"""Tables that are lines of text or rows of a sheet. Short or long, they are read by the same rules."""

from collections.abc import Callable, Collection
from itertools import accumulate, islice
from pathlib import Path

import numpy as np

from glwb_dask.errors import InputError
from glwb_dask.readers.cells.delimited import Dialect
from glwb_dask.readers.cells.records import is_comment, split_records
from glwb_dask.readers.cells.sheet import EVERYTHING, Area, Row, Sheet, StoredNumber, tidy_rows
from glwb_dask.readers.cells.text import TextFile
from glwb_dask.readers.columns.batches import Batch, Splitter
from glwb_dask.readers.columns.body import Body
from glwb_dask.readers.columns.long_table import Columns, FindHead, LongTable
from glwb_dask.readers.columns.shape import Shape
from glwb_dask.readers.finding.finder import HEADER_WITHIN, find_header
from glwb_dask.readers.finding.table import Table
from glwb_dask.readers.options import FileOptions

_HEAD_LINES = 20 * HEADER_WITHIN
_HEAD_RECORDS = 3 * HEADER_WITHIN
_HEAD_CHARACTERS = 200_000
_FEWEST_LONG_LINES = 8


def from_text(path: Path, options: FileOptions, find_head: FindHead) -> LongTable:
    file = TextFile(path, options.encoding)
    area = Area.of(options.range, file.name) if options.range else EVERYTHING
    skipped = max(area.rows.start - 1, 0)
    lines = _within_budget(_first_lines(file, min(skipped + _HEAD_LINES, area.rows.stop - 1))[skipped:])
    dialect = Dialect.of(lines, options.delimiter)
    records = split_records(dialect.aligned(lines), dialect.delimiter, file.name, skipped + 1)
    first_rows = [
        Row(record.line, [cell.strip() for cell in area.crop(record.cells)])
        for record in islice(records, _HEAD_RECORDS)
    ]
    rows = tidy_rows((row.number, row.cells) for row in first_rows)
    sheet = Sheet(file.name, rows, dialect.delimiter, facts={"Delimiter": repr(dialect.delimiter)})
    if options.sheet is not None:
        sheet.warn("sheet is given, but this is not a workbook.")
    head = _head_of(sheet, options, find_head)
    under_header = {row.number for row in head.rows}

    def load(positions: Collection[int]) -> Columns:
        shape = Shape(head, [row for row in first_rows if row.number in under_header], positions)
        body = Body(head, positions, area.rows, shape)
        splitter = Splitter(file, dialect, shape.usual_length)
        for batch in splitter.batches():
            body.add(batch if area is EVERYTHING else batch.within(area))
        columns = body.columns(splitter.line_count if splitter.ends_in_mid_line else None)
        columns.other_lines["within quoted cells"] = splitter.line_count - body.record_count
        return columns

    return LongTable(head, load)


def from_sheet(sheet: Sheet, options: FileOptions, find_head: FindHead) -> LongTable:
    every_row = sheet.rows
    head = _head_of(sheet, options, find_head)

    def load(positions: Collection[int]) -> Columns:
        body = Body(head, positions, EVERYTHING.rows, None)
        body.add(Batch.of_rows(every_row, head.width))
        columns = body.columns()
        columns.other_lines["outside the range" if options.range else "blank"] = every_row[-1].number - len(every_row)
        by_number = {row.number: row for row in every_row}
        rows = [by_number[number] for number in columns.rows.tolist()]
        columns.stored = {at: np.array([type(row.cell(at)) is StoredNumber for row in rows]) for at in positions}
        return columns

    return LongTable(head, load)


def best_header(header_score: Callable[[Row], int], options: FileOptions) -> FindHead:
    """For a table whose header is the row with the highest score."""

    def score(row: Row) -> int:
        """A header may start with "# lives". Any other row that does as well comes first."""
        return 2 * header_score(row) - is_remark(row)

    def find_head(sheet: Sheet) -> Table:
        if options.header_rows is not None:
            sheet.rows = [row for row in sheet.rows if score(row) >= 0]
        head = find_header(sheet, score, options)
        if head.header_rows and sheet.delimiter:
            head.labels = head.labels[: max(len(row.cells) for row in head.header_rows)]
        return head

    return find_head


def is_remark(row: Row) -> bool:
    return is_comment(row.cell(0)) or row.cell(0).lower().startswith("sep=")


def _first_lines(file: TextFile, count: int) -> list[str]:
    lines: list[str] = []
    for piece in file.pieces():
        lines += piece.removesuffix("\n").split("\n", count)
        if len(lines) >= count:
            break
    return lines[:count]


def _within_budget(lines: list[str]) -> list[str]:
    """A few long lines show as much as many short ones."""
    fitting = sum(total <= _HEAD_CHARACTERS for total in accumulate(map(len, lines)))
    return lines[: fitting + _FEWEST_LONG_LINES]


def _head_of(sheet: Sheet, options: FileOptions, find_head: FindHead) -> Table:
    if not sheet.rows:
        cause = f"range = {options.range!r} holds no cells" if options.range else "the file is empty"
        raise InputError(f"{sheet.name}: {cause}.")
    return find_head(sheet)
