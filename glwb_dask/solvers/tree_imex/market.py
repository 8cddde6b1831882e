"""The financial step of one scenario on one grid, as the kernels take it."""

import math
from functools import lru_cache

import numpy as np

from glwb_dask.model.funds import Fund
from glwb_dask.model.scenario import Scenario
from glwb_dask.solvers.tree_imex.grid import Grid
from glwb_dask.solvers.tree_imex.jumps import JumpWeights, explicit_weights, exponential_weights, no_jumps
from glwb_dask.solvers.tree_imex.kernels.account_step import Diffusion
from glwb_dask.solvers.tree_imex.kernels.anniversary import Accounts
from glwb_dask.solvers.tree_imex.kernels.convolution import Convolution
from glwb_dask.solvers.tree_imex.kernels.recursion import Market, Steps
from glwb_dask.solvers.tree_imex.rate_tree import RateTree, build_tree

_TOP_TO_FAR = 1e-12
_FFT_COST = 8.0
"""What an FFT there and back costs per row and bit of its size, in multiply-adds of the direct sum."""


def rate_tree(scenario: Scenario, grid: Grid, slices: tuple[tuple[int, int], ...]) -> RateTree:
    rates, years = scenario.rates, scenario.contract.horizon
    return build_tree(rates.rate_reversion, rates.rate_volatility, grid.steps, grid.lowest_node, slices, years)


@lru_cache(maxsize=32)
def account_rows(spacing: float, lowest_row: int, rows: int, cubic: bool) -> Accounts:
    positive = np.exp(spacing * np.arange(lowest_row, lowest_row + rows - 2))
    values = np.r_[0, positive, positive[-1] / _TOP_TO_FAR]
    four = np.exp(spacing * np.arange(4))
    denominators = 1 / (four[:, None] - four + np.eye(4)).prod(axis=1) / np.r_[1, positive][:, None] ** 3
    return Accounts(values, denominators, cubic)


def jump_weights(fund: Fund, grid: Grid) -> JumpWeights:
    if grid.as_printed:
        return explicit_weights(fund, grid.spacing, 1 / grid.steps) if fund.has_jumps else no_jumps(fund)
    # With more diffusion than this, Crank–Nicolson rings at every kink, which spoils the Greeks and the step-up.
    damped = grid.spacing**2 * grid.steps / 3
    if fund.diffusion**2 <= damped and not fund.has_jumps:
        return no_jumps(fund)
    return exponential_weights(fund, grid.spacing, 1 / grid.periods, min(fund.diffusion**2, damped))


def build_market(scenario: Scenario, grid: Grid, tree: RateTree) -> Market:
    contract, jumps = scenario.contract, jump_weights(scenario.fund, grid)
    if grid.as_printed:
        steps = _printed_steps(grid, len(jumps.weights) > 1)
        starts = np.arange(contract.horizon)[:, None] + np.arange(grid.steps)[::-1] / grid.steps
        shifts = scenario.rates.mean_rate(starts)
    else:
        steps = _trapezoid_steps(grid, len(jumps.weights) > 1, contract.may_surrender_any_time)
        shifts = np.repeat(tree.fitted_shifts(scenario.rates)[:, None], len(steps.lengths), axis=1)
    variance = jumps.implicit_variance
    return Market(
        steps,
        tree.deviations[tree.nodes],
        shifts,
        tree.branches,
        tree.no_branches,
        Diffusion(grid.spacing, variance, contract.dividend_yield, grid.as_printed, _TOP_TO_FAR),
        convolution(jumps, grid.spacing, grid.rows, flat_above=grid.as_printed),
    )


def _printed_steps(grid: Grid, has_jumps: bool) -> Steps:
    count = grid.steps
    return Steps(
        np.full(count, 1 / count),
        np.full(count + 1, grid.exercise_dates > 0),
        np.full(count, has_jumps),
        np.full(count, True),
    )


def _trapezoid_steps(grid: Grid, has_jumps: bool, surrenders: bool) -> Steps:
    """Each period has its jumps, then account steps of Δt·(½, 1, …, 1, ½) with a tree step between each two."""
    periods = grid.periods
    lengths = np.ones(grid.steps // periods + 1) / grid.steps
    lengths[[0, -1]] /= 2
    opens = np.arange(periods * len(lengths)) % len(lengths) == 0
    exercise = np.append(opens & surrenders, grid.exercise_dates > 0)
    return Steps(np.tile(lengths, periods), exercise, opens & has_jumps, ~opens)


def convolution(jumps: JumpWeights, spacing: float, rows: int, flat_above: bool = False) -> Convolution:
    taps = len(jumps.weights)
    below = np.exp(spacing * np.arange(jumps.first, 0))
    above = np.expm1(spacing * np.arange(1, taps + jumps.first)) * (0.0 if flat_above else _TOP_TO_FAR)
    size = _fft_size(taps, rows)
    if size == 0:
        return Convolution(jumps.weights, below, above, np.zeros((0, 2)), np.zeros((0, 2)))
    bits = size.bit_length() - 1
    bit_reversed = np.arange(size).reshape((2,) * bits).T.ravel()
    spectrum = (np.fft.fft(jumps.weights, size).conj() / size)[bit_reversed]
    twiddles = np.exp(-2j * np.pi * np.arange(size) / size)
    return Convolution(jumps.weights, below, above, *(part.view(float).reshape(-1, 2) for part in (spectrum, twiddles)))


def _fft_size(taps: int, rows: int) -> int:
    """The one that convolves a column in the fewest multiply-adds, or 0 if the direct sum takes fewer."""
    options = [(float(taps * rows), 0)]
    for bits in range(taps.bit_length(), taps.bit_length() + 4):
        size = 1 << bits
        options.append((math.ceil(rows / (2 * (size - taps + 1))) * size * (bits + 2) * _FFT_COST, size))
    return min(options)[1]
