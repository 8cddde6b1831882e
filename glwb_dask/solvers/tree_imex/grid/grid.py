"""A grid's size."""

import math
from dataclasses import dataclass, replace

NODES_PER_BLOCK = 8
FINER_FIRST_ROWS = ((1.0, 2), (1 / 4, 8), (1 / 32, 32))
"""For a first period that is shorter than each length, how many times finer the rows of its event are.

A period smooths the event's kinks and jumps by the root of its length, which must still cover a few rows.
"""
_FINEST_FIRST_SPACING = 5e-4


@dataclass(frozen=True)
class Grid:
    spacing: float
    lowest_row: int
    """The lowest positive account is exp(lowest_row·spacing) of the benefit base."""
    rows: int
    """With the empty and the far account. A multiple of four."""
    blocks: int
    periods: int
    """Between two dates of the contract."""

    @classmethod
    def covering(cls, bottom: float, top: float, spacing: float, blocks: int, periods: int) -> "Grid":
        """`bottom` and `top` are logs of the account over the base."""
        lowest_row = math.floor(bottom / spacing)
        rows = 4 * math.ceil(max(top / spacing - lowest_row + 3, 12) / 4)
        return cls(spacing, lowest_row, rows, blocks, periods)

    @property
    def nodes(self) -> int:
        return self.blocks * NODES_PER_BLOCK

    def for_first_period(self, length: float) -> "Grid":
        """For the first event, `length` from today."""
        factor = max((factor for below, factor in FINER_FIRST_ROWS if length < below), default=1)
        while factor > 8 and self.spacing / factor < _FINEST_FIRST_SPACING:
            factor //= 2
        if factor == 1:
            return self
        return replace(
            self, spacing=self.spacing / factor, lowest_row=self.lowest_row * factor, rows=self.rows * factor
        )
