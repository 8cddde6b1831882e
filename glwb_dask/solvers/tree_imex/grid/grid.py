"""A grid's size."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

from glwb_dask.solvers.tree_imex.grid.variance import VarianceNodes

NODES_PER_BLOCK = 8
SHORT_YEARS = (1.0, 1 / 4, 1 / 32)
FINER_FIRST_ROWS = (1, 2, 8, 32)
"""How many times finer the rows are up to the first anniversary: a whole year ahead, and less than each short one.

That time smooths the anniversary's kinks and jumps by the root of its length, which must still cover a few rows.
"""
_FINEST_FIRST_SPACING = 5e-4


class BaseAxis(NamedTuple):
    """The nodes of a base that a policy carries beside its account, from 0 to the most that it can be."""

    nodes: int
    points: int
    """Of an interpolation between them."""
    crowding: float
    """The power of evenly spaced nodes. Above 1 they crowd towards 0."""


NO_AXIS = BaseAxis(1, 1, 1.0)


@dataclass(frozen=True)
class Grid:
    spacing: float
    lowest_row: int
    """The lowest positive account is exp(lowest_row·spacing) of the benefit base."""
    rows: int
    """With the empty and the far account. A multiple of four."""
    blocks: int
    """Of rate nodes."""
    periods: int
    """Between two dates of the contract."""
    base_axes: tuple[BaseAxis, ...] = (NO_AXIS, NO_AXIS)
    finer_first_rows: tuple[int, ...] = FINER_FIRST_ROWS
    variance: VarianceNodes | None = None
    shares_across_nodes: bool = False
    """Whether a choice is placed between the rate nodes too. They then lie closer, and give up some of the tails."""

    @classmethod
    def covering(cls, bottom: float, top: float, spacing: float, blocks: int, periods: int) -> "Grid":
        """`bottom` and `top` are logs of the account over the base."""
        lowest_row = math.floor(bottom / spacing)
        rows = 4 * math.ceil(max(top / spacing - lowest_row + 3, 12) / 4)
        return cls(spacing, lowest_row, rows, blocks, periods)

    @property
    def nodes(self) -> int:
        return self.blocks * NODES_PER_BLOCK

    @property
    def variance_blocks(self) -> int:
        """How many times a row holds the rate's blocks. ν counts more slowly than the rate."""
        if not self.variance:
            return 1
        return self.variance.size // NODES_PER_BLOCK if self.variance.are_in_lanes else self.variance.size

    @property
    def cells(self) -> int:
        """Of a plane."""
        return self.rows * self.nodes * self.variance_blocks

    @property
    def base_nodes(self) -> int:
        return self.base_axes[0].nodes * self.base_axes[1].nodes

    def for_first_year(self, length: float) -> "Grid":
        """For the events up to the first anniversary, which is `length` from today."""
        factor = self.finer_first_rows[sum(length < short for short in SHORT_YEARS)]
        while factor > 8 and self.spacing / factor < _FINEST_FIRST_SPACING:
            factor //= 2
        return self if factor == 1 else _with_finer_rows(self, factor)


@lru_cache(maxsize=64)
def _with_finer_rows(grid: Grid, factor: int) -> Grid:
    return replace(grid, spacing=grid.spacing / factor, lowest_row=grid.lowest_row * factor, rows=grid.rows * factor)
