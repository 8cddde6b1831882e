"""Reading a column between its rows, and beyond its ends."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.solvers.compilation import inlined_kernel, kernel
from glwb_dask.solvers.lanes import LANES, add, load, store
from glwb_dask.solvers.tree_imex.grid.grid import Grid

POINTS = 6
REACH = 4
TOP_TO_FAR = 1e-12
"""a_top/a_far."""


class Accounts(NamedTuple):
    """A grid's rows."""

    values: Floats
    in_groups: Floats
    """The same as [group of rows, lane], filled up with the last."""
    spacing: float
    growth: float
    """e^Δy: each account over the one below."""
    powers: tuple[float, float, float, float, float, float]
    """e^(iΔy)."""
    denominators: tuple[float, float, float, float, float, float]
    """1/∏(e^(iΔy) − e^(jΔy)) over j ≠ i."""
    points: int = POINTS
    """Of an event's interpolation between rows: six, or two."""
    reach: int = REACH
    """How many rows to each side share a switch. With 0, each row is wholly on its own side."""


@lru_cache(maxsize=32)
def account_rows(grid: Grid) -> Accounts:
    rows, first = grid.rows, grid.lowest_row - 1.0
    filled_up = np.exp(grid.spacing * np.arange(first, first + rows + -rows % LANES))
    filled_up[0] = 0.0
    filled_up[rows - 1 :] = filled_up[rows - 2] / TOP_TO_FAR
    in_groups = filled_up.reshape(-1, LANES)
    powers = [math.exp(grid.spacing * point) for point in range(POINTS)]
    inverse = [1 / math.prod([own - other for other in powers if other != own]) for own in powers]
    growth = powers[1]
    return Accounts(filled_up[:rows], in_groups, grid.spacing, growth, tuple(powers), tuple(inverse))  # type: ignore[arg-type]


@inlined_kernel
def position_of(account: float, accounts: Accounts) -> float:
    """In rows."""
    return 1 + math.log(max(account, 0.0) / accounts.values[1]) / accounts.spacing


@inlined_kernel
def lagrange_weights(weights: Floats, ratio: float, scale: float, accounts: Accounts) -> None:
    """Of six rows, times `scale`, for the account that is `ratio` times the first one's. Exact for polynomials in a."""
    powers, inverse = accounts.powers, accounts.denominators
    gap0, gap1, gap2 = ratio - powers[0], ratio - powers[1], ratio - powers[2]
    gap3, gap4, gap5 = ratio - powers[3], ratio - powers[4], ratio - powers[5]
    low, middle, high = gap0 * gap1, gap2 * gap3, gap4 * gap5
    not_low, not_middle, not_high = scale * middle * high, scale * low * high, scale * low * middle
    weights[0], weights[1] = gap1 * not_low * inverse[0], gap0 * not_low * inverse[1]
    weights[2], weights[3] = gap3 * not_middle * inverse[2], gap2 * not_middle * inverse[3]
    weights[4], weights[5] = gap5 * not_high * inverse[4], gap4 * not_high * inverse[5]


@inlined_kernel
def set_weights(weights: Floats, below: int, account: float, scale: float, accounts: Accounts) -> int:
    """For an account between rows `below` and `below` + 1. Returns the first of the six rows that they apply to."""
    rows = accounts.values
    top = len(rows) - 2
    if 1 <= below < top and accounts.points == POINTS:
        first = min(max(below - 2, 1), top - POINTS + 1)
        lagrange_weights(weights, account / rows[first], scale, accounts)
        return first
    first = min(below, top + 2 - POINTS)
    share = (account - rows[below]) / (rows[below + 1] - rows[below])
    weights[0] = weights[1] = weights[2] = weights[3] = weights[4] = weights[5] = 0.0
    weights[below - first], weights[below - first + 1] = scale * (1 - share), scale * share
    return first


@inlined_kernel
def _power(growth: float, rows: int) -> float:
    return math.pow(growth, float(rows)) if rows else 1.0


@kernel
def extend(plane: Floats, block: int, blocks: int, start: int, count: int, growth: float, padded: Floats) -> None:
    """`count` rows of a column from row `start` on, continued linearly in a on both sides."""
    top = len(plane) // blocks - 2
    empty, lowest = load(plane, block), load(plane, blocks + block)
    highest, far = load(plane, top * blocks + block), load(plane, (top + 1) * blocks + block)
    inside, above = min(max(1 - start, 0), count), min(max(top + 1 - start, 0), count)
    size, shrink = _power(growth, start + inside - 1), 1 / growth
    for at in range(inside - 1, -1, -1):
        size *= shrink
        store(padded, at, empty + size * (lowest - empty))
    for at in range(inside, above):
        store(padded, at, load(plane, (start + at) * blocks + block))
    size = _power(growth, start + above - top - 1)
    for at in range(above, count):
        size *= growth
        store(padded, at, highest + (size - 1) * TOP_TO_FAR * far)


@kernel
def gather_extended(
    padded: Floats, start: int, count: int, growth: float, plane: Floats, block: int, blocks: int
) -> None:
    """The transpose of `extend`: add the mass of each padded row to the rows that it was made from."""
    top = len(plane) // blocks - 2
    size = _power(growth, start - 1)
    to_top = TOP_TO_FAR * _power(growth, 1 - top)
    for at in range(count):
        row, mass = start + at, load(padded, at)
        if row < 1:
            add(plane, block, (1 - size) * mass)
            add(plane, blocks + block, size * mass)
        else:
            add(plane, min(row, top) * blocks + block, mass)
            if row > top:
                add(plane, (top + 1) * blocks + block, (size * to_top - TOP_TO_FAR) * mass)
        size *= growth
