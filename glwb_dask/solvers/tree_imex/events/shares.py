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
    add_each,
    any_positive,
    larger,
    load,
    load_each,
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
_FIRST_CROSSING = 2
"""A crossing is placed from two rows to each side, and the empty and the far account are not among those."""
_ROWS_FOR_A_NODE = 3.0
"""A boundary that moves fewer rows from one rate node to the next is blurred by the fund's own move."""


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
def _share_out_crossings(gain: Floats, shares: Floats, rows: Lanes, block: int, blocks: int, turn: Lanes) -> None:
    """In each lane, a choice turns on (1) or off (−1) between its own row and the next, or does not turn (0)."""
    at = rows * blocks
    top = len(gain) // blocks - 2
    before = load_each(gain, at, block - blocks)
    low = load_each(gain, at, block)
    high = load_each(gain, at, block + blocks)
    after = load_each(gain, at, block + 2 * blocks)
    per_rise = 1 / where_positive(magnitude(high - low), high - low, 1.0)
    root = smaller(larger((0.0 - low) * per_rise, 0.0), 1.0)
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
        reached = rows + (cell + 1 - REACH)
        inside = smaller(larger(reached, 1.0), top)
        add_each(shares, inside * blocks, block, where_positive(magnitude(reached - inside), 0.0, turn * share))


@inlined_kernel
def _pays(gain: Lanes, account: float) -> Lanes:
    return where_positive(gain - _TIE * (1 + account), 1.0, 0.0)


@inlined_kernel
def rows_without_choice(gain: Floats, rows: int) -> int:
    """How many of the lowest rows have no share in a choice, for it pays in no cell near them."""
    for at in range(len(gain)):
        if any_positive(load(gain, at) - _TIE):
            return max(at // (len(gain) // rows) - REACH - 1, 0)
    return rows


@kernel
def choose(gain: Floats, shares: Floats, accounts: Floats, reach: int) -> None:
    """The share of each cell in which the gain is positive, from where it crosses zero along the account."""
    rows = len(accounts)
    blocks = len(gain) // rows
    for block in range(blocks):
        # Most lanes cross once, each at its own row. All of those are shared out together.
        last = spread(_FIRST_CROSSING)
        below = count = spread(0.0)
        for row in range(rows):
            here = _pays(load(gain, row * blocks + block), accounts[row])
            store(shares, row * blocks + block, here)
            if _FIRST_CROSSING < row < rows - 2:
                turns = magnitude(here - below)
                last = larger(last, turns * (row - 1))
                count += turns
            below = here
        if not (reach and any_positive(count)):
            continue
        turn = load_each(shares, last * blocks, block + blocks) - load_each(shares, last * blocks, block)
        while True:
            _share_out_crossings(gain, shares, last, block, blocks, turn)
            count = count - 1
            if not any_positive(count):
                break
            last = _crossings_below(gain, accounts, block, last)
            turn = where_positive(count, 0.0 - turn, 0.0)


@inlined_kernel
def _crossings_below(gain: Floats, accounts: Floats, block: int, limits: Lanes) -> Lanes:
    """For each lane, the last row under its limit after which the choice turns."""
    blocks = len(gain) // len(accounts)
    last = spread(_FIRST_CROSSING)
    below = _pays(load(gain, _FIRST_CROSSING * blocks + block), accounts[_FIRST_CROSSING])
    row = _FIRST_CROSSING
    while any_positive(limits - row):
        above = _pays(load(gain, (row + 1) * blocks + block), accounts[row + 1])
        last = larger(last, where_positive(limits - row, magnitude(above - below) * row, 0.0))
        below = above
        row += 1
    return last


@kernel
def choose_across_nodes(gain: Floats, shares: Floats, rows: int, across: Floats) -> None:
    """Share out again the cells in which a boundary runs along the account, so that the rate decides.

    The distance to the switch is the gain over its change from one rate node to the next.
    `across` holds each node's weights for the differences to its two neighbours.
    """
    blocks = len(gain) // rows
    for row in range(rows):
        # The empty and the far account have no neighbours along the account.
        up = blocks * (0 < row < rows - 2)
        down = blocks * (1 < row < rows - 1)
        for block in range(blocks):
            at = row * blocks + block
            here = load(gain, at)
            to_lower, to_higher = here - load_shifted(gain, at, -1), load_shifted(gain, at, 1) - here
            slope = magnitude(load(across, 2 * block) * to_lower + load(across, 2 * block + 1) * to_higher)
            is_near = REACH * slope - magnitude(here)
            if not any_positive(is_near):
                continue
            along_the_account = 0.5 * magnitude(load(gain, at + up) - load(gain, at - down))
            is_shared = smaller(slope - _ROWS_FOR_A_NODE * along_the_account - _TIE, is_near)
            if any_positive(is_shared):
                beyond = _share_beyond(smaller(magnitude(here) / (slope + 1e-300), REACH))
                store(shares, at, where_positive(is_shared, where_positive(here, 1 - beyond, beyond), load(shares, at)))


@inlined_kernel
def _share_beyond(distance: Lanes) -> Lanes:
    """Of a node that lies `distance` nodes from a switch, the share that counts on the other side."""
    share = spread(0.0)
    for cell in range(REACH):
        within = (REACH - cell) - distance
        in_cell = spread(0.0)
        for power in range(2 * REACH + 1):
            in_cell = in_cell * within + _STEP[cell, power]
        share = where_positive(within, in_cell, share)
    return share


@inlined_kernel
def follow(value: Floats, gain: Floats, shares: Floats) -> None:
    """value += share·gain, with the shares that the total chose."""
    for at in range(len(value)):
        store(value, at, load(value, at) + load(shares, at) * load(gain, at))
