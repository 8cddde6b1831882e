"""A long table as Arrow columns. The finder reads its head, so its header is found as any other table's is."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv, parquet

from glwb_dask.arrays import Ints
from glwb_dask.errors import InputError, listed
from glwb_dask.readers.cells.delimited import delimited_sheet
from glwb_dask.readers.cells.numbers import common_decimal_mark
from glwb_dask.readers.cells.sheet import Row, Sheet, StoredNumber
from glwb_dask.readers.cells.source import open_sheet
from glwb_dask.readers.cells.text import decode, locate, read_bytes
from glwb_dask.readers.cells.workbook import is_workbook
from glwb_dask.readers.finding.finder import find_list
from glwb_dask.readers.finding.table import Table
from glwb_dask.readers.options import FileOptions

MOST_POLICIES, MOST_BOOK_BYTES = 10**8, 32 * 2**30
_HEAD_BYTES = 2**18
_PARQUET = b"PAR1"
Loaded = tuple[dict[int, Any], Ints]
"""An Arrow array for each position asked for, and each row's number."""


@dataclass(frozen=True)
class LongTable:
    head: Table
    load: Callable[[Collection[int]], Loaded]
    decimal: str | None
    """The mark that settles 1.234, if the file or the user shows one."""


def is_book(path: Path) -> bool:
    """From its first bytes, since it may be too long to read as any other table."""
    head = _first_bytes(path, 4096)
    return head.startswith(_PARQUET) or bool(re.search(rb'(?im)(^|[,;\t])"?(policy|issue_date)"?[,;\t\r\n]', head))


def open_long_table(options: FileOptions, folder: Path, header_score: Callable[[Row], int]) -> LongTable:
    if hasattr(options.file, "iloc"):
        return _from_frame(options.file, options)
    if isinstance(options.file, str):
        head = _first_bytes(path := locate(options.file, folder), _HEAD_BYTES)
        if head.startswith(_PARQUET):
            return _from_parquet(path, options)
        if len(head) == _HEAD_BYTES and not (is_workbook(head) or options.range or options.transpose):
            return _from_long_text(path, head, options, header_score)
    table = find_list(open_sheet(options, folder, "id"), header_score, options)
    mark = _decimal_mark(table, options)

    def load(positions: Collection[int]) -> Loaded:
        def text(cell: str) -> str:
            return cell.replace(".", ",") if mark == "," and type(cell) is StoredNumber else str(cell)

        columns = {at: pa.array([text(row.cell(at)) for row in table.rows], pa.large_string()) for at in positions}
        return columns, np.array([row.number for row in table.rows])

    return LongTable(table, load, mark)


def _first_bytes(path: Path, count: int) -> bytes:
    """Nothing if the file cannot be read, which the usual reader then explains."""
    try:
        with path.open("rb") as file:
            return file.read(count) if path.is_file() else b""
    except (OSError, ValueError):
        return b""


def _decimal_mark(table: Table, options: FileOptions) -> str | None:
    return options.decimal or common_decimal_mark((c for row in table.rows for c in row.cells), table.sheet.delimiter)


def _refuse_size(name: str, rows: int) -> None:
    if not 0 < rows <= MOST_POLICIES:
        raise InputError(
            f"{name}: "
            + (
                f"{rows:,} rows are past the limit of {MOST_POLICIES:,} policies. Split the book."
                if rows
                else "there are no rows under the header."
            )
        )


def _named_head(name: str, titles: list[Any]) -> Table:
    header = Row(0, [str(title).strip() for title in titles])
    return Table(Sheet(name, [header], in_memory=True), [header], [[title] for title in header.cells], [], [])


def _from_frame(frame: Any, options: FileOptions) -> LongTable:
    frame = frame if frame.ndim == 2 else frame.to_frame()
    frame = frame.reset_index(allow_duplicates=True) if any(n and n not in frame for n in frame.index.names) else frame
    _refuse_size("the DataFrame", len(frame))

    def column(at: int) -> Any:
        try:
            return _whole(pa.array(frame.iloc[:, at], from_pandas=True))
        except (pa.ArrowException, OverflowError):  # Numbers among text.
            return pa.array(frame.iloc[:, at].astype("string").fillna("").tolist(), pa.large_string())

    def load(positions: Collection[int]) -> Loaded:
        return {at: column(at) for at in positions}, np.arange(1, len(frame) + 1)

    return LongTable(_named_head("the DataFrame", list(frame.columns)), load, options.decimal)


def _whole(column: Any) -> Any:
    kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    column = column.cast(pa.large_string() if pa.types.is_string(kind) else kind)
    return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column


def _from_parquet(path: Path, options: FileOptions) -> LongTable:
    def guarded(read: Callable[[], Any]) -> Any:
        try:
            return read()
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{path.name}: the Parquet file is damaged ({error}).") from None

    file = guarded(lambda: parquet.ParquetFile(path))
    names, rows = file.schema_arrow.names, file.metadata.num_rows
    _refuse_size(path.name, rows)

    def load(positions: Collection[int]) -> Loaded:
        return guarded(lambda: {at: _whole(file.read([names[at]]).column(0)) for at in positions}), np.arange(
            1, rows + 1
        )

    return LongTable(_named_head(path.name, names), load, options.decimal)


def _from_long_text(path: Path, head: bytes, options: FileOptions, header_score: Callable[[Row], int]) -> LongTable:
    if (size := path.stat().st_size) > MOST_BOOK_BYTES:
        raise InputError(f"{path}: the file is past the limit of {MOST_BOOK_BYTES >> 30} GiB. Split the book.")
    if (rows := int(head.count(b"\n") / len(head) * size)) > 2 * MOST_POLICIES:
        _refuse_size(path.name, rows)

    def recoded() -> bytes:
        return decode(read_bytes(path, MOST_BOOK_BYTES), path.name, options.encoding).encode()

    head = head[: max(head.rfind(b"\n"), head.rfind(b"\r"))]
    is_plain = (
        not options.encoding
        and b"\0" not in head
        and b"\r\r" not in head
        and "\ufffd" not in head.decode(errors="replace")
    )
    content = None if is_plain else recoded()
    head = head if content is None else content[: content.rfind(b"\n", 0, _HEAD_BYTES)]
    table = find_list(delimited_sheet(decode(head, path.name), path.name, options.delimiter), header_score, options)
    if table.sheet.delimiter == " ":
        raise table.error("a long file needs commas, semicolons, tabs or bars between its cells. Save it as CSV.")

    def load(positions: Collection[int]) -> Loaded:
        try:
            return _parse(path if content is None else pa.BufferReader(content), table, positions)
        except pa.ArrowException as error:
            if content is None and "UTF8" in str(error):
                return _parse(pa.BufferReader(recoded()), table, positions)
            raise table.error(f"it cannot be read as CSV ({str(error)[:200]}).") from None

    return LongTable(table, load, _decimal_mark(table, options))


def _parse(source: Any, table: Table, positions: Collection[int]) -> Loaded:
    names, first, ragged = {at: f"f{at}" for at in positions}, table.rows[0].number, {}

    def skip(row: Any) -> str:
        ragged[row.number] = row
        return "skip"

    parsed = csv.read_csv(
        source,
        csv.ReadOptions(use_threads=False, block_size=2**24, skip_rows=first - 1, autogenerate_column_names=True),
        csv.ParseOptions(
            delimiter=table.sheet.delimiter, newlines_in_values=True, ignore_empty_lines=False, invalid_row_handler=skip
        ),
        csv.ConvertOptions(
            column_types=dict.fromkeys(names.values(), pa.large_string()), include_columns=list(names.values())
        ),
    )
    _refuse_size(table.name, parsed.num_rows)
    last = first + parsed.num_rows + len(ragged) - 1
    numbers = np.setdiff1d(np.arange(first, last + 1), list(ragged), assume_unique=True)
    columns = {at: pc.utf8_trim_whitespace(parsed[name].combine_chunks()) for at, name in names.items()}
    is_filled = np.any([pc.binary_length(column).to_numpy() > 0 for column in columns.values()], axis=0)
    end = numbers[is_filled].max(initial=0)
    for number in [
        n for n, row in ragged.items() if not row.text.strip("\x1a ,;\t") or (n > end and row.actual_columns == 1)
    ]:
        if text := ragged.pop(number).text.strip("\x1a ,;\t"):
            table.warn(f"row {number} was taken for a note, and left out: {text[:60]!r}.")
    if ragged:
        cells = next(iter(ragged.values())).expected_columns
        raise table.error(
            f"{len(ragged):,} rows do not have the {cells} cells of row {first}: rows {listed(ragged, 20)}."
        )
    return (
        (columns, numbers)
        if is_filled.all()
        else ({at: c.filter(is_filled) for at, c in columns.items()}, numbers[is_filled])
    )
