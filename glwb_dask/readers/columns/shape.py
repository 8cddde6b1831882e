"""Whether a row of text with too few or too many cells still has them under their headers."""

import re
from collections import Counter
from collections.abc import Collection

import numpy as np
import pyarrow.compute as pc

from glwb_dask.arrays import Bools
from glwb_dask.readers.cells.sheet import Row
from glwb_dask.readers.columns.batches import Batch
from glwb_dask.readers.finding.table import Table


def _kind_of(cell: str) -> str:
    if not cell:
        return "empty"
    return "figure" if re.fullmatch(r"\W*[A-Z]{0,3}\W*\d[\W\d]*[A-Z]{0,3}", cell) else "text"


class Shape:
    """What the first rows of a file look like."""

    def __init__(self, head: Table, first_rows: list[Row], used: Collection[int]) -> None:
        """`first_rows` keep their empty cells at the end."""
        self._head = head
        self._used = used
        self._width = head.width
        whole = [row for row in first_rows if len(row.filled) > 1 and not any(row.cells[self._width :])]
        lengths = Counter(max(len(row.cells), self._width) for row in whole)
        self.usual_length = min(lengths, key=lambda length: (-lengths[length], length), default=self._width)
        self._kinds = [
            Counter(_kind_of(row.cells[column]) for row in whole if len(row.cells) > column)
            for column in range(self._width)
        ]
        self._is_often_short = sum(len(row.cells) < self._width for row in whole) > 1

    def is_unusual(self, batch: Batch) -> Bools:
        """Where all rows end in a delimiter, they have an empty cell more than the header."""
        is_usual = batch.lengths == self._width
        if self.usual_length > self._width:
            spare = [pc.binary_length(batch.columns[at]).to_numpy() for at in range(self._width, self.usual_length)]
            is_usual |= (batch.lengths == self.usual_length) & ~np.any(spare, axis=0)
        return np.asarray(~is_usual)

    def fault_of(self, row: Row) -> str:
        count = f"it has {len(row.cells)} cells under a header of {self._width}."
        if len(row.cells) < self._width:
            # The readers of the columns that are used know whether those may be empty.
            missing = [self._kinds[at] for at in range(len(row.cells), self._width) if at not in self._used]
            has_lost_figure = any(set(kinds) == {"figure"} for kinds in missing) and not self._is_often_short
            return f"{count} Is one lost?" if has_lost_figure else ""
        if len(row.cells) <= self.usual_length and not any(row.cells[self._width :]):
            return ""
        # A delimiter inside a cell pushes the last column's cell to the right, by as many places as there are too many.
        pushed = row.cells[self._width - 1 + max(len(row.cells) - self.usual_length, 0)]
        kinds = self._kinds[-1]
        if kinds and len(row.cells) > self.usual_length and _kind_of(pushed) not in kinds:
            is_remark = _kind_of(pushed) != "figure" and _kind_of(row.cells[self._width - 1]) in kinds
            if is_remark and "text" not in kinds:
                return ""
        return f"{count} Put a cell that holds {self._head.sheet.delimiter!r} in quotes, and give each column a header."
