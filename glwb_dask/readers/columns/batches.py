"""A text file of any length, or a sheet, as batches of records."""

import csv
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from glwb_dask.arrays import Ints
from glwb_dask.cores import granted_cores
from glwb_dask.readers.cells.delimited import Dialect
from glwb_dask.readers.cells.records import open_quote, split_records
from glwb_dask.readers.cells.sheet import Area, Row
from glwb_dask.readers.cells.text import TextFile
from glwb_dask.readers.columns.long_table import Arrow

_MOST_SPLIT_AT_ONCE = 4


class Batch(NamedTuple):
    columns: list[Arrow]
    """At least as many as the table has. A cell is empty where its record is too short."""
    lengths: Ints
    lines: Ints
    """Each record's first."""
    overflow: dict[int, list[str]]
    """For the records that have more cells than there are columns: those cells."""

    @classmethod
    def of_rows(cls, rows: Sequence[Row], width: int) -> "Batch":
        padded = [row.cells[:width] + [""] * (width - len(row.cells)) for row in rows]
        return cls(
            columns=[_trimmed(pa.array([cells[at] for cells in padded], pa.large_string())) for at in range(width)],
            lengths=np.array([len(row.cells) for row in rows], dtype=np.int64),
            lines=np.array([row.number for row in rows], dtype=np.int64),
            overflow={
                record: [cell.strip() for cell in row.cells[width:]]
                for record, row in enumerate(rows)
                if len(row.cells) > width
            },
        )

    def filled_counts(self) -> Ints:
        is_filled = pc.greater(pc.binary_length(pa.chunked_array(self.columns)), 0).combine_chunks()
        counts: Ints = is_filled.to_numpy(zero_copy_only=False).reshape(len(self.columns), -1).sum(axis=0)
        for record, cells in self.overflow.items():
            counts[record] += sum(map(bool, cells))
        return counts

    def row(self, record: int) -> Row:
        cells = [column[record].as_py() for column in self.columns[: self.lengths[record]]]
        return Row(int(self.lines[record]), cells + self.overflow.get(record, []))

    def within(self, area: Area) -> "Batch":
        """Cells to the left of the area become empty, and those to the right go."""
        empty = _empty_column(len(self.lines))
        room = max(area.columns.stop - len(self.columns), 0)
        return Batch(
            columns=[column if at in area.columns else empty for at, column in enumerate(self.columns)],
            lengths=np.minimum(self.lengths, area.columns.stop),
            lines=self.lines,
            overflow={record: cells[:room] for record, cells in self.overflow.items()},
        )


class Splitter:
    """Arrow splits the pieces in which each line is a record. The others need the rules of `split_records`."""

    def __init__(self, file: TextFile, dialect: Dialect, width: int) -> None:
        self._file = file
        self._dialect = dialect
        self._width = width
        self.line_count = 0
        self.ends_in_mid_line = False
        """These two are known once all batches are read."""

    def batches(self) -> Iterator[Batch]:
        name = self._file.name
        unfinished = ""
        for piece, batch in self._split_ahead():
            self.ends_in_mid_line = not piece.endswith("\n")
            if batch and not unfinished:
                yield batch._replace(lines=self.line_count + batch.lines)
                self.line_count += len(batch.lines)
                continue
            lines = self._dialect.aligned((unfinished + piece.removesuffix("\n")).split("\n"))
            records = list(split_records(lines, self._dialect.delimiter, name, self.line_count + 1))
            open_lines = records.pop().lines if records[-1].is_open else 0
            unfinished = "".join(f"{line}\n" for line in lines[len(lines) - open_lines :])
            self.line_count += len(lines) - open_lines
            yield Batch.of_rows([Row(record.line, record.cells) for record in records], self._width)
        if unfinished:
            raise open_quote(name, self.line_count + 1)

    def _split_ahead(self) -> Iterator[tuple[str, Batch | None]]:
        """A few pieces at once, on the cores that are granted."""
        cores = min(granted_cores(), _MOST_SPLIT_AT_ONCE)
        with ThreadPoolExecutor(cores) as pool:
            splitting: deque[tuple[str, Future[Batch | None]]] = deque()
            for piece in filter(None, self._file.pieces()):
                splitting.append((piece, pool.submit(self._by_arrow, piece)))
                if len(splitting) > cores:
                    first, batch = splitting.popleft()
                    yield first, batch.result()
            yield from ((piece, batch.result()) for piece, batch in splitting)

    def _by_arrow(self, text: str) -> Batch | None:
        """Its lines count from 1."""
        delimiter = self._dialect.delimiter
        if delimiter == " " or not delimiter.isascii() or _may_indent_a_quote(text, delimiter):
            return None
        content = text.encode() + b"\n" * (2 - text.endswith("\n"))
        count = int(np.count_nonzero(np.frombuffer(content, np.uint8) == ord("\n"))) - 1
        usual_length = _usual_length(text, delimiter)
        table, ragged = _parsed(content, delimiter, usual_length)
        if len(table) + len(ragged) != count:  # A quoted cell runs over a line's end.
            return None
        width = max(self._width, usual_length)
        columns = [column.chunk(0) if column.num_chunks == 1 else column.combine_chunks() for column in table.columns]
        if " " in text or (delimiter != "\t" and "\t" in text) or not text.isascii():
            columns = list(map(_trimmed, columns))
        columns += [_empty_column(len(table))] * (width - usual_length)
        batch = Batch(columns, np.full(count, usual_length), 1 + np.arange(count), {})
        if not ragged:
            return batch
        records = split_records(ragged.values(), delimiter, self._file.name)
        others = Batch.of_rows([Row(0, record.cells) for record in records], width)
        return _with_ragged_records(batch, others, list(ragged))


def _may_indent_a_quote(text: str, delimiter: str) -> bool:
    """Arrow takes a quotation mark for one only at the very start of a cell."""
    return '"' in text and ' "' in text and (f"{delimiter} " in text or "\n " in text)


def _usual_length(text: str, delimiter: str) -> int:
    """From a few lines. A wrong one costs only time."""
    starts = [text.rfind("\n", 0, len(text) * sixths // 6) + 1 for sixths in range(1, 6)]
    lines = [text[start : text.find("\n", start) + 1 or None] for start in starts]
    try:
        return max(sorted(len(next(csv.reader([line], delimiter=delimiter))) for line in lines)[2], 1)
    except csv.Error:
        return 1


def _parsed(content: bytes, delimiter: str, length: int) -> tuple[Any, dict[int, str]]:
    """The records of that length, and the others' text by their position.

    `content` ends with a blank line. A quotation mark that is left open takes it, so the count of records shows that.
    """
    ragged = {}

    def set_aside(row: Any) -> str:
        ragged[row.number - 1] = row.text
        return "skip"

    names = list(map(str, range(length)))
    table = arrow_csv.read_csv(
        pa.BufferReader(content),
        arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=len(content) + 1),
        arrow_csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False, invalid_row_handler=set_aside),
        arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string()), check_utf8=False),
    )
    is_closed = not any("\n" in line for line in ragged.values())
    return table.slice(0, max(len(table) - 1, 0)), ragged if is_closed else {}


def _with_ragged_records(regular: Batch, ragged: Batch, positions: list[int]) -> Batch:
    """`regular` has the lengths and lines of all records, but only the cells of its own."""
    is_ragged = np.zeros(len(regular.lines), dtype=bool)
    is_ragged[positions] = True
    order = pa.array(np.argsort(np.argsort(is_ragged, kind="stable")))
    lengths = regular.lengths.copy()
    lengths[positions] = ragged.lengths
    return Batch(
        columns=[pa.concat_arrays(parts).take(order) for parts in zip(regular.columns, ragged.columns, strict=True)],
        lengths=lengths,
        lines=regular.lines,
        overflow={positions[record]: cells for record, cells in ragged.overflow.items()},
    )


def _trimmed(column: Arrow) -> Arrow:
    return pc.utf8_trim(pc.utf8_trim_whitespace(column), "\u200b")


def _empty_column(length: int) -> Arrow:
    return pa.repeat(pa.scalar("", pa.large_string()), length)
