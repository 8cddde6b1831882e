"""Where a rule or a choice switches inside a cell, each side gets a share of the row.

Giving the row to one side would be wrong by Δy² at a kink and by Δy at a jump, and erratically so. The share is the
integral of an interpolation kernel up to the switch. A sum over rows then integrates each side to that kernel's order.
Such shares pass a little below 0 and above 1.
"""

import numpy as np
from numpy.polynomial import Polynomial

from glwb_dask.arrays import Floats
from glwb_dask.solvers.compilation import inlined_kernel, kernel
from glwb_dask.solvers.lanes import (
    Lanes,
    add,
    any_positive,
    larger,
    load,
    load_shifted,
    magnitude,
    smaller,
    spread,
    store,
    where_positive,
)
from glwb_dask.solvers.tree_imex.grid.interpolation import REACH

_TIE = 1e-10
"""Of the account plus the base. A smaller gain is no reason to act."""


def _integrated_lagrange_kernel() -> Floats:
    """[cell, power]: from −REACH up to a point in each cell, highest power first."""
    pieces, before = [], 0.0
    for cell in range(-REACH, REACH):
        others = [node for node in range(1 - REACH, REACH + 1) if node != -cell]
        kernel_piece = Polynomial.fromroots(others)
        pieces.append((kernel_piece / kernel_piece(-cell)).integ(k=before))
        before = pieces[-1](1)
    return np.array([piece.coef[::-1] for piece in pieces])


_STEP = _integrated_lagrange_kernel()


@inlined_kernel
def share_above(distance: float) -> float:
    """Of a row that lies `distance` rows above a switch that is known in advance."""
    if not -REACH < distance < REACH:
        return 1.0 if distance > 0 else 0.0
    cell = int(distance + REACH)
    within, share = distance + REACH - cell, 0.0
    for power in range(2 * REACH + 1):
        share = share * within + _STEP[min(cell, 2 * REACH - 1), power]
    return share


@kernel
def _share_out_crossing(gain: Floats, shares: Floats, row: int, block: int, blocks: int, turn: Lanes) -> None:
    """For the lanes in which a choice turns on (1) or off (−1) between this row and the next."""
    at = row * blocks + block
    top = len(gain) // blocks - 2
    before = load(gain, at - blocks)
    low = load(gain, at)
    high = load(gain, at + blocks)
    after = load(gain, at + 2 * blocks)
    rise = where_positive(magnitude(high - low), high - low, 1.0)
    root = smaller(larger((0.0 - low) / rise, 0.0), 1.0)
    per_rise = 1 / rise
    for _ in range(2):  # From the chord's root towards the cubic's.
        bend = ((before - 2 * low + high) * (2 - root) + (low - 2 * high + after) * (1 + root)) * (1 / 6)
        root = smaller(larger((bend * root * (1 - root) - low) * per_rise, 0.0), 1.0)
    rest = 1 - root
    square = rest * rest
    for cell in range(2 * REACH):
        even, odd = spread(_STEP[cell, 0]), spread(_STEP[cell, 1])  # Two short chains in place of one long one.
        for power in range(2, 2 * REACH, 2):
            even, odd = even * square + _STEP[cell, power], odd * square + _STEP[cell, power + 1]
        share = even * square + odd * rest + (_STEP[cell, 2 * REACH] - (cell >= REACH))
        offset = cell + 1 - REACH
        if 1 <= row + offset <= top:
            add(shares, at + offset * blocks, turn * share)


@inlined_kernel
def _pays(gain: Floats, at: int, account: float) -> Lanes:
    return where_positive(load(gain, at) - _TIE * (1 + account), 1.0, 0.0)


@kernel
def choose(gain: Floats, shares: Floats, accounts: Floats, reach: int) -> None:
    """The share of each cell in which the gain is positive, from where it crosses zero along the account."""
    rows = len(accounts)
    blocks = len(gain) // rows
    for block in range(blocks):
        below = _pays(gain, block, accounts[0])
        first, end = rows, 0  # Of the rows between which the choice turns.
        for row in range(rows):
            here = _pays(gain, row * blocks + block, accounts[row])
            store(shares, row * blocks + block, here)
            if any_positive(magnitude(here - below)):
                first, end = min(first, row - 1), row
            below = here
        if not reach:
            continue
        for row in range(max(first, 2), min(end, rows - 3)):
            at = row * blocks + block
            turn = _pays(gain, at + blocks, accounts[row + 1]) - _pays(gain, at, accounts[row])
            if any_positive(magnitude(turn)):
                _share_out_crossing(gain, shares, row, block, blocks, turn)


@kernel
def choose_across_nodes(gain: Floats, shares: Floats, rows: int, across: Floats) -> None:
    """Share out again the cells in which a boundary runs along the account, as it does after a step-up.

    The distance to the switch is the gain over its change from one rate node to the next. The kernel is Keys' cubic.
    `across` holds each node's weights for the differences to its two neighbours.
    """
    blocks = len(gain) // rows
    for row in range(1, rows - 1):
        up, down = blocks * (row < rows - 2), blocks * (row > 1)
        for block in range(blocks):
            at = row * blocks + block
            here = load(gain, at)
            to_lower, to_higher = here - load_shifted(gain, at, -1), load_shifted(gain, at, 1) - here
            slope = magnitude(load(across, 2 * block) * to_lower + load(across, 2 * block + 1) * to_higher)
            steeper = slope - 0.5 * magnitude(load(gain, at + up) - load(gain, at - down)) - _TIE
            if any_positive(smaller(steeper, 2 * slope - magnitude(here))):
                near = smaller(magnitude(here) / (slope + 1e-300), 2.0)
                rest = 2 - near
                inside = 0.5 - near + near * near * near * (5 / 6 - 3 / 8 * near)
                beyond = where_positive(rest - 1, inside, rest * rest * rest * (rest * 0.125 - 1 / 6))
                share = where_positive(here, 1 - beyond, beyond)
                store(shares, at, where_positive(smaller(steeper, rest), share, load(shares, at)))


@kernel
def follow(value: Floats, gain: Floats, shares: Floats) -> None:
    """value += share·gain, with the shares that the total chose."""
    for at in range(len(value)):
        store(value, at, load(value, at) + load(shares, at) * load(gain, at))
