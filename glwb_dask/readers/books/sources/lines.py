"""Books that are lines of text or rows of a sheet. Short or long, they are read by the same rules."""

from collections.abc import Callable, Collection
from itertools import islice
from pathlib import Path

import numpy as np

from glwb_dask.errors import InputError
from glwb_dask.readers.books.sources.batches import Batch, TextFile
from glwb_dask.readers.books.sources.body import Body
from glwb_dask.readers.books.sources.long_table import Columns, LongTable
from glwb_dask.readers.books.sources.shape import Shape
from glwb_dask.readers.cells.delimited import Dialect
from glwb_dask.readers.cells.records import is_comment, split_records
from glwb_dask.readers.cells.sheet import EVERYTHING, Area, Row, Sheet, StoredNumber, tidy_rows
from glwb_dask.readers.finding.finder import HEADER_WITHIN, find_header
from glwb_dask.readers.finding.table import Table
from glwb_dask.readers.options import FileOptions

_HEAD_LINES = 20 * HEADER_WITHIN
_HEAD_RECORDS = 3 * HEADER_WITHIN


def from_text(path: Path, options: FileOptions, header_score: Callable[[Row], int]) -> LongTable:
    file = TextFile(path, options.encoding)
    area = Area.of(options.range, file.name) if options.range else EVERYTHING
    skipped = max(area.rows.start - 1, 0)
    lines = _first_lines(file, min(skipped + _HEAD_LINES, area.rows.stop - 1))
    dialect = Dialect.of(lines[skipped:], options.delimiter)
    records = split_records(dialect.aligned(lines[skipped:]), dialect.delimiter, file.name, skipped + 1)
    first_rows = [
        Row(record.line, [cell.strip() for cell in area.crop(record.cells)])
        for record in islice(records, _HEAD_RECORDS)
    ]
    rows = tidy_rows((row.number, row.cells) for row in first_rows)
    sheet = Sheet(file.name, rows, dialect.delimiter, facts={"Delimiter": repr(dialect.delimiter)})
    if options.sheet is not None:
        sheet.warn("sheet is given, but this is not a workbook.")
    head = _head_of(sheet, options, header_score)
    under_header = {row.number for row in head.rows}

    def load(positions: Collection[int]) -> Columns:
        shape = Shape(head, [row for row in first_rows if row.number in under_header], positions)
        body = Body(head, positions, area.rows, shape)
        for batch in file.batches(dialect):
            body.add(batch if area is EVERYTHING else batch.within_columns(area.columns))
        columns = body.columns(file.line_count if file.ends_in_mid_line else None)
        columns.other_lines["within quoted cells"] = file.line_count - body.record_count
        return columns

    return LongTable(head, load)


def from_sheet(sheet: Sheet, options: FileOptions, header_score: Callable[[Row], int]) -> LongTable:
    head = _head_of(sheet, options, header_score)

    def load(positions: Collection[int]) -> Columns:
        body = Body(head, positions, EVERYTHING.rows, None)
        body.add(Batch.of_rows(sheet.rows))
        columns = body.columns()
        columns.other_lines["outside the range" if options.range else "blank"] = sheet.rows[-1].number - len(sheet.rows)
        by_number = {row.number: row for row in sheet.rows}
        rows = [by_number[number] for number in columns.rows.tolist()]
        columns.stored = {at: np.array([type(row.cell(at)) is StoredNumber for row in rows]) for at in positions}
        return columns

    return LongTable(head, load)


def _first_lines(file: TextFile, count: int) -> list[str]:
    lines: list[str] = []
    for piece in file.pieces():
        lines += piece.removesuffix("\n").split("\n", count)
        if len(lines) >= count:
            break
    return lines[:count]


def _head_of(sheet: Sheet, options: FileOptions, header_score: Callable[[Row], int]) -> Table:
    if not sheet.rows:
        cause = f"range = {options.range!r} holds no cells" if options.range else "the file is empty"
        raise InputError(f"{sheet.name}: {cause}.")

    def score(row: Row) -> int:
        """A header may start with "# lives". Any other row that does as well comes first."""
        is_remark = is_comment(row.cell(0)) or row.cell(0).lower().startswith("sep=")
        return 2 * header_score(row) - is_remark

    if options.header_rows is not None:
        sheet.rows = [row for row in sheet.rows if score(row) >= 0]
    head = find_header(sheet, score, options)
    if head.header_rows and sheet.delimiter:
        head.labels = head.labels[: max(len(row.cells) for row in head.header_rows)]
    return head
