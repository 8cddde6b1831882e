"""A text file of any length, or a sheet, as batches of records."""

import codecs
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from glwb_dask.arrays import Bools, Ints
from glwb_dask.cores import granted_cores
from glwb_dask.errors import InputError
from glwb_dask.readers.books.sources.long_table import Arrow
from glwb_dask.readers.cells.delimited import Dialect
from glwb_dask.readers.cells.records import open_quote, split_records
from glwb_dask.readers.cells.sheet import Row
from glwb_dask.readers.cells.text import decode, read_bytes

MOST_BOOK_BYTES = 32 * 2**30
PIECE_BYTES = 2**23
_MOST_SPLIT_AT_ONCE = 4
_RECORDS = pa.large_list(pa.large_string())


class Batch(NamedTuple):
    """Records, with all their cells end to end."""

    cells: Arrow
    starts: Ints
    """Where each record's cells start, and then where the last one's end."""
    lines: Ints
    """Each record's first."""

    @classmethod
    def of(cls, records: Arrow, lines: Ints) -> "Batch":
        cells = pc.utf8_trim(pc.utf8_trim_whitespace(records.values), "\u200b")
        return cls(cells, records.offsets.to_numpy().astype(np.int64), lines)

    @classmethod
    def of_plain_lines(cls, text: str, delimiter: str, first_line: int) -> "Batch":
        """Without quotation marks a record is a line, and Arrow splits those ten times as fast."""
        lines = pc.split_pattern(pa.array([text], pa.large_string()), "\n").values
        return cls.of(pc.split_pattern(lines, delimiter), first_line + np.arange(len(lines)))

    @classmethod
    def of_rows(cls, rows: list[Row]) -> "Batch":
        records = pa.array([list(map(str, row.cells)) for row in rows], _RECORDS)
        return cls.of(records, np.array([row.number for row in rows], dtype=np.int64))

    @property
    def lengths(self) -> Ints:
        return np.diff(self.starts)

    def filled_counts(self) -> Ints:
        before = np.concatenate([[0], np.cumsum(pc.binary_length(self.cells).to_numpy() > 0)])
        return np.diff(before[self.starts])

    def column(self, position: int, chosen: Bools | slice = slice(None)) -> Arrow:
        """Empty where a record is too short."""
        places = self.starts[:-1][chosen] + position
        return self.cells.take(pa.array(places, mask=self.lengths[chosen] <= position)).fill_null("")

    def row(self, record: int) -> Row:
        return Row(int(self.lines[record]), self.cells[self.starts[record] : self.starts[record + 1]].to_pylist())

    def within_columns(self, columns: range) -> "Batch":
        """Cells to the left become empty, and those to the right go."""
        positions = np.arange(len(self.cells)) - np.repeat(self.starts[:-1], self.lengths)
        cells = pc.if_else(positions < columns.start, "", self.cells).filter(positions < columns.stop)
        starts = np.concatenate([[0], np.cumsum(np.minimum(self.lengths, columns.stop))])
        return Batch(cells, starts, self.lines)


class TextFile:
    """Read in pieces that end with a line. Only text that is not UTF-8 is held whole."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        if path.stat().st_size > MOST_BOOK_BYTES:
            raise InputError(f"{path}: the file is past the limit of {MOST_BOOK_BYTES >> 30} GiB. Split the book.")
        self.name = path.name
        self._path = path
        self._whole = None
        if encoding or not self._is_utf8():
            self._whole = decode(read_bytes(path, MOST_BOOK_BYTES), self.name, encoding)
        self.line_count = 0
        self.ends_in_mid_line = False
        """These two are known once all batches are read."""

    def pieces(self) -> Iterator[str]:
        if self._whole is None:
            yield from (decode(piece, self.name) for piece in self._byte_pieces())
            return
        start = 0
        while start < len(self._whole):
            end = self._whole.find("\n", start + PIECE_BYTES) + 1 or len(self._whole)
            yield self._whole[start:end]
            start = end

    def batches(self, dialect: Dialect) -> Iterator[Batch]:
        """A few are split at once, on the cores that are granted."""
        cores = min(granted_cores(), _MOST_SPLIT_AT_ONCE)
        with ThreadPoolExecutor(cores) as pool:
            splitting: deque[Future[Batch]] = deque()
            for split in self._splits(dialect):
                splitting.append(pool.submit(split))
                if len(splitting) > cores:
                    yield splitting.popleft().result()
            while splitting:
                yield splitting.popleft().result()

    def _splits(self, dialect: Dialect) -> Iterator[Callable[[], Batch]]:
        next_line = 1
        unfinished = ""
        for piece in filter(None, self.pieces()):
            self.ends_in_mid_line = not piece.endswith("\n")
            text = unfinished + piece.removesuffix("\n")
            if '"' not in text and dialect.delimiter != " ":
                yield partial(Batch.of_plain_lines, text, dialect.delimiter, next_line)
                next_line += text.count("\n") + 1
                continue
            lines = dialect.aligned(text.split("\n"))
            records = list(split_records(lines, dialect.delimiter, self.name, next_line))
            open_lines = records.pop().lines if records[-1].is_open else 0
            unfinished = "".join(f"{line}\n" for line in lines[len(lines) - open_lines :])
            next_line += len(lines) - open_lines
            cells = pa.array([record.cells for record in records], _RECORDS)
            yield partial(Batch.of, cells, np.array([record.line for record in records], dtype=np.int64))
        if unfinished:
            raise open_quote(self.name, next_line)
        self.line_count = next_line - 1

    def _byte_pieces(self) -> Iterator[bytes]:
        try:
            with self._path.open("rb") as file:
                while piece := file.read(PIECE_BYTES):
                    yield piece + file.readline()
        except OSError as error:
            raise InputError(f"{self._path}: cannot be read ({error.strerror}).") from None

    def _is_utf8(self) -> bool:
        try:
            return all("\0" not in codecs.decode(piece, "utf-8") for piece in self._byte_pieces())
        except UnicodeDecodeError:
            return False
