"""A step of the paper's scheme: explicit jumps, a tree step, and an implicit Euler step with discounting.

With (Lu)_j = lower·(u_{j−1} − u_j) + upper·(u_{j+1} − u_j) it solves (I − L)w = ū. That matrix is Toeplitz, so it
factors as p(1 − λS⁻)(1 − μS⁺) with constants: a recurrence up the rows, then one down.
"""

import math
from typing import NamedTuple

from glwb_dask.arrays import Floats
from glwb_dask.solvers.compilation import inlined_kernel, kernel
from glwb_dask.solvers.lanes import LANES, Lanes, load, load_shifted, store
from glwb_dask.solvers.tree_imex.grid.interpolation import extend
from glwb_dask.solvers.tree_imex.market.convolution import Convolutions, convolve

BLOCKS_AT_ONCE = 6
_LAMBDA, _MU, _PIVOT, _FACTORS = range(3, 7)
"""After the three branches."""
FACTOR_ROWS = BLOCKS_AT_ONCE * _FACTORS


class PrintedSteps(NamedTuple):
    branches: Floats
    """[block × (down, middle, up), lane]."""
    deviations: Floats
    """[block, lane]: x."""
    mean_rates: Floats
    """At the start of each step."""
    in_period: int
    length: float
    variance: float
    dividend_yield: float


@kernel
def jump(
    plane: Floats,
    out: Floats,
    block: int,
    blocks: int,
    laws: Convolutions,
    growth: float,
    columns: Floats,
    work: Floats,
) -> None:
    """Those of all a period's steps at once. They commute with the rest of a step: both are alike on every row."""
    top, taps = len(plane) // blocks - 2, laws.weights.shape[1]
    extend(plane, block, blocks, 1 + laws.first, top + taps - 1, growth, columns[0])
    for at in range(top - laws.first, top + taps - 1):  # Like its closure, flat above the grid.
        store(columns[0], at, load(plane, top * blocks + block))
    convolve(columns[0], columns[1], top, laws, 0, work)
    for row in range(top):
        store(out, (row + 1) * blocks + block, load(columns[1], row))
    for at in (block, (top + 1) * blocks + block):
        store(out, at, load(plane, at))


@inlined_kernel
def _factor(factors: Floats, block: int, step: int, steps: PrintedSteps, spacing: float) -> None:
    """From central differences. The branches take on the discount and the pivot."""
    both = steps.variance * steps.length / spacing**2
    for lane in range(LANES):
        rate = steps.deviations[block, lane] + steps.mean_rates[step]
        upper = both / 2 + (rate - steps.dividend_yield - steps.variance / 2) * steps.length / (2 * spacing)
        lower = both - upper
        pivot = (1 + both + math.sqrt(1 + 2 * both + (upper - lower) ** 2)) / 2
        scale = math.exp(-rate * steps.length) / pivot
        factors[_LAMBDA, lane], factors[_MU, lane], factors[_PIVOT, lane] = lower / pivot, upper / pivot, pivot
        for branch in range(3):
            factors[branch, lane] = scale * steps.branches[3 * block + branch, lane]


@inlined_kernel
def _expected(plane: Floats, at: int, branches: Floats, first: int) -> Lanes:
    """ū = p_d·u_d + p_m·u_m + p_u·u_u."""
    down, middle, up = load(branches, first), load(branches, first + 1), load(branches, first + 2)
    return down * load_shifted(plane, at, -1) + middle * load(plane, at) + up * load_shifted(plane, at, 1)


@kernel
def implicit_step(
    plane: Floats, out: Floats, start: int, end: int, step: int, steps: PrintedSteps, spacing: float, factors: Floats
) -> None:
    """For the blocks from `start` to `end`, side by side: their recurrences overlap, and memory is read in order."""
    blocks, growth = len(steps.deviations), math.exp(spacing)
    top = len(plane) // blocks - 2
    for block in range(start, end):
        own = factors[(block - start) * _FACTORS :]
        _factor(own, block, step, steps, spacing)
        lam, empty = load(own, _LAMBDA), _expected(plane, block, own, 0)
        # Up: z_j = ū_j + λ·z_{j−1}, started as if the grid went on below, linearly in a.
        store(out, block, empty / (1 - lam) + (_expected(plane, blocks + block, own, 0) - empty) / (growth - lam))
    for row in range(1, top + 1):
        for column in range(end - start):
            at, first = row * blocks + start + column, column * _FACTORS
            below = load(factors, first + _LAMBDA) * load(out, at - blocks)
            store(out, at, _expected(plane, at, factors, first) + below)
    for block in range(start, end):
        own, at = factors[(block - start) * _FACTORS :], top * blocks + block
        mu, far = load(own, _MU), _expected(plane, at + blocks, steps.branches, 3 * block)
        # Down: w_j = z_j + μ·w_{j+1}, from the paper's closure w_N = 2w_{N−1} − w_{N−2}.
        store(out, at, ((2 - mu) * load(out, at - blocks) - load(out, at - 2 * blocks)) / ((1 - mu) * (1 - mu)))
        store(out, at + blocks, math.exp(-steps.dividend_yield * steps.length) * far)
        store(out, block, load(own, _PIVOT) * _expected(plane, block, own, 0))
    for row in range(top - 1, 0, -1):
        for column in range(end - start):
            at = row * blocks + start + column
            store(out, at, load(out, at) + load(factors, column * _FACTORS + _MU) * load(out, at + blocks))
