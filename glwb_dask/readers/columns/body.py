"""Sorting the records under a header into rows of the table, and lines that are something else."""

import re
from collections import Counter
from collections.abc import Collection

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from glwb_dask.arrays import Bools, Ints
from glwb_dask.errors import listed
from glwb_dask.readers.cells.records import is_comment
from glwb_dask.readers.cells.sheet import Row
from glwb_dask.readers.columns.batches import Batch
from glwb_dask.readers.columns.long_table import Arrow, Columns, refuse_size
from glwb_dask.readers.columns.shape import Shape
from glwb_dask.readers.finding.table import Table

_MAY_BE_NO_ROW = r"^(# |```|[-=_+ ]{3,}$)"
_RULING = re.compile(r"[-=_+: ]*")


def _repeats(row: Row, header: Row) -> bool:
    """Prophet writes its header twice, after ! and after &."""
    return row.filled == header.filled or (row.cell(0) in ("!", "&") and row.filled[1:] == header.filled[1:])


class Body:
    """Takes a file's records batch by batch. Each ends up as a row, or is counted as some other kind of line."""

    def __init__(self, head: Table, positions: Collection[int], wanted_rows: range, shape: Shape | None) -> None:
        """`shape` is for text, in which a row can have too few or too many cells."""
        self._head = head
        self._wanted_rows = wanted_rows
        self._shape = shape
        self._top = next((row.number for row in [*head.header_rows, *head.rows]), 0)
        self._header_end = max((row.number for row in head.header_rows), default=0)
        self._pieces: dict[int, list[Arrow]] = {position: [] for position in positions}
        self._lines: list[Ints] = []
        self._lengths: list[Ints] = []
        self._other_lines: Counter[str] = Counter()
        self._misshapen: dict[int, str] = {}
        self._comments: list[Row] = []
        self._lone_cells: list[Row] = []
        """Since the last row of several cells."""
        self.record_count = 0

    def add(self, batch: Batch) -> None:
        self.record_count += len(batch.lines)
        filled = batch.filled_counts()
        is_row = np.ones(len(filled), dtype=bool)
        kinds = {
            "outside the range": (batch.lines < self._wanted_rows.start) | (batch.lines >= self._wanted_rows.stop),
            "blank": filled == 0,
            "above the header": batch.lines < self._top,
            "header": batch.lines <= self._header_end,
        }
        for kind, is_of_kind in kinds.items():
            self._other_lines[kind] += int((is_row & is_of_kind).sum())
            is_row &= ~is_of_kind
        for record in np.flatnonzero(is_row & self._may_be_no_row(batch)).tolist():
            if kind := self._other_kind(batch.row(record)):
                self._other_lines[kind] += 1
                is_row[record] = False

        self._keep_lone_cells(batch, is_row, filled)
        if self._shape:
            for record in np.flatnonzero(is_row & self._shape.is_unusual(batch)).tolist():
                if fault := self._shape.fault_of(row := batch.row(record)):
                    self._misshapen[row.number] = fault
        kept = None if is_row.all() else pa.array(is_row)
        for position, pieces in self._pieces.items():
            pieces.append(batch.columns[position] if kept is None else batch.columns[position].filter(kept))
        self._lines.append(batch.lines[is_row])
        self._lengths.append(batch.lengths[is_row])

    def columns(self, cut_line: int | None = None) -> Columns:
        """`cut_line` is the file's last, if it has no line end."""
        notes = self._notes(cut_line)
        self._other_lines["notes"] += len(notes)
        self._say_left_out(self._comments, "a comment")
        self._say_left_out(notes, "a note")
        lines = np.concatenate(self._lines)
        count = len(lines) - len(notes)
        refuse_size(self._head.name, count)

        arrays = {position: pa.concat_arrays(self._pieces.pop(position))[:count] for position in list(self._pieces)}
        found = Columns(arrays, lines[:count], self._other_lines, self._misshapen)
        if self._shape:
            found.lengths = np.concatenate(self._lengths)[:count]
            is_short = found.lengths < self._head.width
            if found.rows[-1] == cut_line and is_short[-1] and not is_short[:-1].any():
                found.misshapen[int(found.rows[-1])] = "the file ends in the middle of this row. Was it cut off?"
        return found

    def _may_be_no_row(self, batch: Batch) -> Bools:
        """A quick sieve."""
        first = batch.columns[0]
        found = pc.invert(pc.ascii_is_alnum(first))
        if pc.any(found).as_py():
            found = pc.match_substring_regex(first, _MAY_BE_NO_ROW)
        for header in self._head.header_rows:
            last = len(header.cells) - 1
            found = pc.or_(found, pc.equal(batch.columns[last], str(header.cells[last])))
        return np.asarray(found.to_numpy(zero_copy_only=False))

    def _other_kind(self, row: Row) -> str:
        if any(_repeats(row, header) for header in self._head.header_rows):
            return "repeated header"
        if self._shape and is_comment(row.cell(0)):
            self._comments.append(row)
            return "comments"
        return "ruling" if _RULING.fullmatch("".join(row.cells)) else ""

    def _keep_lone_cells(self, batch: Batch, is_row: Bools, filled: Ints) -> None:
        several = np.flatnonzero(is_row & (filled > 1))
        if len(several):
            self._lone_cells = []
        after = several[-1] + 1 if len(several) else 0
        if self._head.width > 1:
            self._lone_cells += [batch.row(after + record) for record in np.flatnonzero(is_row[after:]).tolist()]

    def _notes(self, cut_line: int | None) -> list[Row]:
        """Lines of one cell under the table. A word with a digit is what is left of a policy, and so is a cut word."""
        notes: list[Row] = []
        for row in reversed(self._lone_cells):
            text = row.filled[0]
            is_word = len(text.split()) == 1
            if is_word and (re.search(r"\d", text) or (row.number == cut_line and text.upper() not in ("END", "EOF"))):
                break
            notes.append(row)
        return notes[::-1]

    def _say_left_out(self, rows: list[Row], kind: str) -> None:
        if rows:
            others = f" So was row {listed(row.number for row in rows[1:])}." if rows[1:] else ""
            text = " ".join(rows[0].filled)[:60]
            self._head.warn(f"row {rows[0].number} was taken for {kind}, and left out: {text!r}.{others}")
