"""One tree step followed by one implicit step of drift, diffusion and discounting.

With (Lu)_j = lower·(u_{j−1} − u_j) + upper·(u_{j+1} − u_j), both schemes solve (M − L)w = ū:

    second order   (M − L)u = e^(−rt)(M + L)ū,  so  u = e^(−rt)(2Mw − ū),  with M = (1, 4, 1)/6
    as printed     u = e^(−rt)w,  with M = I

That M cancels the Δy² error of the drift's central difference.
M − L is Toeplitz, so it factors as p(1 − λS⁻)(1 − μS⁺) with constants: a recurrence up the rows, then one down.
"""

import math
from typing import NamedTuple

from glwb_dask.arrays import Bools, Floats, Ints
from glwb_dask.solvers.compilation import inlined_kernel, kernel
from glwb_dask.solvers.tree_imex.kernels.lanes import LANES, Lanes, load, load_shifted, store, with_lane

LAMBDA, MU, CENTRE, SIDES, EXPLICIT, DISCOUNT, FACTORS = 0, 1, 2, 3, 4, 5, 6


class Diffusion(NamedTuple):
    spacing: float
    variance: float
    dividend_yield: float
    as_printed: bool
    top_to_far: float
    """a_top/a_far."""


class Branches(NamedTuple):
    """For each block, the down, middle and up branch of its nodes."""

    probabilities: Floats
    """[block, branch, lane]."""
    blocks: Ints
    """[block, branch]: where the successors are."""
    lane_shifts: Ints
    foreign: Bools
    """[block, end]: whether it holds its thread's lowest or highest node, with another thread's beyond."""


@kernel
def factor(factors: Floats, deviations: Floats, shift: float, length: float, diffusion: Diffusion) -> None:
    """The constants of a step of `length` years, for the rates `deviations` + `shift` of one block.

    lower + upper = σ²t/(2Δy²) and L·e^y = tanh((r − q)t/2)·M·e^y, so the discounted fund is an exact martingale.
    The printed scheme has central differences instead.
    """
    spacing = diffusion.spacing
    rise, fall = math.expm1(spacing), -math.expm1(-spacing)
    mass = 0.0 if diffusion.as_printed else 1 / 6
    for lane in range(LANES):
        rate = deviations[lane] + shift
        drift, discount = rate - diffusion.dividend_yield, math.exp(-rate * length)
        if diffusion.as_printed:
            both = diffusion.variance * length / spacing**2
            upper = both / 2 + (drift - diffusion.variance / 2) * length / (2 * spacing)
        else:
            both = diffusion.variance * length / (2 * spacing**2)
            upper = (math.tanh(drift * length / 2) * (1 + mass * (rise - fall)) + both * fall) / (rise + fall)
        lower, upper, both = both - upper - mass, upper - mass, both - 2 * mass
        pivot = (1 + both + math.sqrt(1 + 2 * both + (upper - lower) ** 2)) / 2
        factors[LAMBDA, lane], factors[MU, lane], factors[DISCOUNT, lane] = lower / pivot, upper / pivot, discount
        solved = (1 if diffusion.as_printed else 2) * discount / pivot
        factors[CENTRE, lane], factors[SIDES, lane] = (1 - 2 * mass) * solved, mass * solved
        factors[EXPLICIT, lane] = 0.0 if diffusion.as_printed else discount


class _Successors(NamedTuple):
    """Where one column's down, middle and up branches lead."""

    columns: tuple[Floats, Floats, Floats]
    shifts: tuple[int, int]
    foreign: tuple[bool, bool]
    """Whether the lowest lane's down branch, and the highest lane's up branch, lead to another thread's node."""
    edges: tuple[Floats, Floats]


@inlined_kernel
def _expected(successors: _Successors, probabilities: Floats, row: int) -> Lanes:
    """ū = p_d·u_d + p_m·u_m + p_u·u_u."""
    columns, shifts, foreign, edges = successors
    down, up = load_shifted(columns[0], row, shifts[0]), load_shifted(columns[2], row, shifts[1])
    if foreign[0]:
        down = with_lane(down, 0, edges[0][row])
    if foreign[1]:
        up = with_lane(up, LANES - 1, edges[1][row])
    return load(probabilities, 0) * down + load(probabilities, 1) * load(columns[1], row) + load(probabilities, 2) * up


@inlined_kernel
def share_edges(column: Floats, layer: int, state: int, block: int, tree: Branches, edges: Floats) -> None:
    """Copy out the column's lane that a neighbouring thread needs. `edges` is [block, end, layer, health, row]."""
    for end in range(2):
        if tree.foreign[block, end]:
            edge, lane = edges[block, end, layer, state], end * (LANES - 1)
            for row in range(len(column)):
                edge[row] = column[row, lane]


@kernel
def step_back(
    values: Floats,
    edges: Floats,
    side: int,
    block: int,
    tree: Branches,
    factors: Floats,
    length: float,
    diffusion: Diffusion,
) -> None:
    """One step for every column of a block, from values[side] and edges[side] to the other side of each."""
    source, target, foreign = values[side], values[1 - side], (tree.foreign[block, 0], tree.foreign[block, 1])
    top, growth = source.shape[3] - 2, math.exp(diffusion.spacing)
    leak = math.exp(-diffusion.dividend_yield * length)
    branches, shifts = tree.probabilities[block], (tree.lane_shifts[block, 0], tree.lane_shifts[block, 2])
    lam, mu = load(factors, LAMBDA), load(factors, MU)
    centre, sides, explicit = load(factors, CENTRE), load(factors, SIDES), load(factors, EXPLICIT)
    # The recurrences advance two rows at a time, which halves the chain of operations that wait for each other.
    lam_squared, mu_squared = lam * lam, mu * mu
    # What each recurrence makes of a constant and of e^y. These start them as if the grid had no ends.
    up_constant, up_linear = 1 / (1 - lam), 1 / (1 - lam / growth)
    down_constant, down_linear, down_rest = 1 / (1 - mu), 1 / (1 - mu * growth), 1 / (1 - lam * mu)
    for layer in range(source.shape[1]):
        for state in range(source.shape[2]):
            out = target[block, layer, state]
            columns = (
                source[tree.blocks[block, 0], layer, state],
                source[block, layer, state],
                source[tree.blocks[block, 2], layer, state],
            )
            beyond = (
                edges[side, max(block - 1, 0), 1, layer, state],
                edges[side, min(block + 1, len(source) - 1), 0, layer, state],
            )
            successors = _Successors(columns, shifts, foreign, beyond)
            empty, far = _expected(successors, branches, 0), _expected(successors, branches, top + 1)

            # Up: z_j = ū_j + λ·z_{j−1}.
            z = empty * up_constant + (_expected(successors, branches, 1) - empty) * up_linear / growth
            store(out, 0, z)
            for row in range(1, top, 2):
                first, second = _expected(successors, branches, row), _expected(successors, branches, row + 1)
                store(out, row, first + lam * z)
                z = (second + lam * first) + lam_squared * z
                store(out, row + 1, z)

            below = load(out, top - 1)
            if diffusion.as_printed:  # The paper's closure, w_N = 2w_{N−1} − w_{N−2}.
                w = w_above = ((2 - mu) * below - load(out, top - 2)) * down_constant * down_constant
            else:
                slope = far * diffusion.top_to_far
                constant, linear = (z - lam * below - slope) * up_constant, slope * up_linear
                rest = (z - constant - linear) * down_rest
                w = constant * down_constant + linear * down_linear + rest
                w_above = constant * down_constant + linear * down_linear * growth + rest * lam

            # Down: w_j = z_j + μ·w_{j+1}, with ū_j recovered from z.
            for row in range(top, 0, -2):
                z1, z2 = load(out, row - 1), load(out, row - 2)
                w1, w2 = z1 + mu * w, (z2 + mu * z1) + mu_squared * w
                store(out, row, centre * w + sides * (w1 + w_above) - explicit * (z - lam * z1))
                store(out, row - 1, centre * w1 + sides * (w2 + w) - explicit * (z1 - lam * z2))
                z, w, w_above = z2, w2, w1
            store(out, 0, load(factors, DISCOUNT) * empty)
            store(out, top + 1, leak * far)
            share_edges(out, layer, state, block, tree, edges[1 - side])
