"""Each kernel against a few lines of plain NumPy."""

import platform
import re

import numba
import numpy as np
import pytest
from scipy.interpolate import BarycentricInterpolator
from support import scenario

from glwb_dask.solvers.tree_imex.grid import plan_grid
from glwb_dask.solvers.tree_imex.jumps import JumpWeights
from glwb_dask.solvers.tree_imex.kernels.account_step import FACTORS, Diffusion, factor, step_back
from glwb_dask.solvers.tree_imex.kernels.anniversary import Terms, plan_actions, take_best_action
from glwb_dask.solvers.tree_imex.kernels.convolution import convolve
from glwb_dask.solvers.tree_imex.kernels.fourier_filter import filter_by_fft
from glwb_dask.solvers.tree_imex.kernels.health_mixing import mix_health
from glwb_dask.solvers.tree_imex.kernels.lanes import aligned_zeros
from glwb_dask.solvers.tree_imex.kernels.recursion import roll_back
from glwb_dask.solvers.tree_imex.market import account_rows, convolution
from glwb_dask.solvers.tree_imex.rate_tree import build_tree
from glwb_dask.solvers.tree_imex.solve import Solver

SPACING = 0.04
RANDOM = np.random.default_rng(0)


def noisy_column(accounts):
    """[row, lane], with the far row on a slope."""
    column = 1 + RANDOM.random((len(accounts), 8))
    column[-1] = 0.9 * accounts[-1]
    return column


def extended(column, accounts, below, above):
    """The inner rows, continued linearly in the account."""
    under, over = np.exp(SPACING * np.arange(-below, 0)), accounts[-2] * np.expm1(SPACING * np.arange(1, above + 1))
    slope = column[-1] / accounts[-1]
    return np.vstack(
        [column[0] + np.outer(under, column[1] - column[0]), column[1:-1], column[-2] + np.outer(over, slope)]
    )


def test_health_mixing_is_a_matrix_product():
    values, transition, payoff = RANDOM.random((3, 12, 8)), RANDOM.random((3, 4)), RANDOM.random((12, 8))
    mix_health(values, mixed := np.empty_like(values), transition, payoff)
    assert mixed == pytest.approx(np.tensordot(transition, np.concatenate([values, payoff[None]]), 1))


@pytest.mark.parametrize("size", [2**bits for bits in range(1, 12)])
def test_fourier_filter_is_a_product_of_spectra(size):
    signal, spectrum = (RANDOM.normal(size=(*shape, 2)) @ [1, 1j] for shape in ((size, 8), (size,)))
    order = [int(f"{k:0{size.bit_length() - 1}b}"[::-1], 2) for k in range(size)]
    work = np.stack([signal.real, signal.imag], 1).reshape(2 * size, 8)
    twiddles = np.exp(-2j * np.pi * np.arange(size) / size)
    filter_by_fft(work, *(factors.view(float).reshape(-1, 2) for factors in (spectrum[order], twiddles)))
    expected = np.fft.ifft(spectrum[:, None] * np.fft.fft(signal, axis=0), axis=0)
    assert (work[::2] + 1j * work[1::2]) / size == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(("rows", "taps", "by_fft"), [(44, 9, False), (1500, 400, True), (2404, 300, True)])
def test_convolution_is_a_sliding_sum(rows, taps, by_fft):
    accounts = account_rows(SPACING, -rows // 2, rows, True).values
    column, weights, first = noisy_column(accounts), RANDOM.random(taps) / taps, 3 - taps
    column[-1] = 1e12  # Keeps the padding of order one.
    jumps = convolution(JumpWeights(weights, first, 0), SPACING, rows)
    padded = extended(column, accounts, -first, taps + first - 1)
    expected = np.lib.stride_tricks.sliding_window_view(padded, taps, axis=0) @ weights
    convolve(column, jumps, aligned_zeros(rows + taps), aligned_zeros(2 * len(jumps.spectrum) + 1))
    assert bool(len(jumps.spectrum)) == by_fft
    assert column[1:-1] == pytest.approx(expected, rel=1e-10)


def stepped(as_printed, variance):
    """One step of the kernel, with what went in: the accounts, each node's rate, and the tree's average."""
    tree, accounts = build_tree(0.2, 0.03, 2, -8, ((0, 2),), 1), account_rows(SPACING, -20, 40, True).values
    by_node = np.hstack([noisy_column(accounts), noisy_column(accounts)]).T
    values, edges, factors = aligned_zeros(2, 2, 1, 1, 40), np.zeros((2, 2, 2, 1, 1, 0)), aligned_zeros(FACTORS)
    values[0, :, 0, 0] = by_node[tree.nodes].transpose(0, 2, 1)
    diffusion = Diffusion(SPACING, variance, 0.01, as_printed, 1e-12)
    for block, deviations in enumerate(tree.deviations[tree.nodes]):
        factor(factors, deviations.copy(), 0.02, 0.5, diffusion)
        step_back(values, edges, 0, block, tree.branches, factors, 0.5, diffusion)
    average = sum(tree.probabilities[:, [branch]] * np.roll(by_node, 1 - branch, axis=0) for branch in range(3))
    return accounts, tree.deviations + 0.02, average, tree.by_node(values[1, :, 0, 0])


def tridiagonal(size, lower, middle, upper):
    return lower * np.eye(size, k=-1) + middle * np.eye(size) + upper * np.eye(size, k=1)


@pytest.mark.parametrize("variance", [0.0, 0.002])
def test_the_account_step_is_crank_nicolson_on_an_endless_grid(variance):
    accounts, rates, average, result = stepped(False, variance)
    for rate, before, after in zip(rates, average, result, strict=True):
        wide = extended(before[:, None], accounts, 150, 150)[:, 0]
        both, moves = variance * 0.5 / (2 * SPACING**2), np.expm1([-SPACING, SPACING])
        lower, upper = np.linalg.solve([[1, 1], moves], [both, np.tanh((rate - 0.01) / 4) * (1 + moves.sum() / 6)])
        mass, step = tridiagonal(len(wide), 1 / 6, 2 / 3, 1 / 6), tridiagonal(len(wide), lower, -both, upper)
        expected = np.exp(-rate / 2) * np.linalg.solve(mass - step, (mass + step) @ wide)
        assert after[1:-1] == pytest.approx(expected[150:-150], rel=1e-8)
        assert after[[0, -1]] == pytest.approx(before[[0, -1]] * np.exp([-rate / 2, -0.005]))


def test_the_printed_step_is_implicit_euler_with_a_linear_closure():
    accounts, rates, average, result = stepped(True, 0.02)
    for rate, before, after in zip(rates, average, result, strict=True):
        wide = extended(before[:, None], accounts, 300, 0)[:, 0]
        diffusion, drift = 0.5 * 0.02 / (2 * SPACING**2), 0.5 * (rate - 0.01 - 0.01) / (2 * SPACING)
        system = tridiagonal(len(wide), drift - diffusion, 1 + 2 * diffusion, -drift - diffusion)
        system[-1, -3:], wide[-1] = [1, -2, 1], 0
        assert after[1:-1] == pytest.approx(np.exp(-rate / 2) * np.linalg.solve(system, wide)[300:], rel=1e-8)


def test_the_anniversary_takes_the_best_of_three_actions():
    grid = account_rows(SPACING, -100, 160, True)
    cubic = BarycentricInterpolator([0, 0.5, 2, 12], [0.6, 0.75, 1.9, 11])  # Four-point weights are exact for it.
    column = np.repeat(cubic(grid.values)[:, None], 8, axis=1)
    terms = Terms(*np.array([[0.04], [0.03], [0.07], [0.02]]), np.ones(1, int), 0.01, 0.002, True, True, False)
    plan_actions(stencils := np.zeros((3, 160, 6)), terms, grid, 0, 0.03)
    take_best_action(column, value := np.empty_like(column), stencils, terms)
    after_care = 0.99 * grid.values - 0.002 - 0.03
    left = after_care - 0.04
    actions = np.array([0.04 + cubic(left), 1.07 * cubic(after_care / 1.07), 0.04 + 0.98 * left])
    inside = (left > grid.values[1]) & (left < grid.values[-2])
    assert set(actions[:, inside].argmax(axis=0)) == {0, 1, 2}
    assert value[inside, 0] == pytest.approx(0.03 + actions.max(axis=0)[inside])
    assert value[0, 0] == pytest.approx(0.03 + max(0.04 + 0.6, 1.07 * 0.6))


@pytest.mark.skipif(platform.machine() != "x86_64", reason="reads x86 assembly")
def test_the_inner_loops_are_vector_instructions():
    fresh = numba.njit(mix_health.py_func)
    fresh(np.ones((1, 4, 8)), np.ones((1, 4, 8)), np.ones((1, 2)), np.ones((4, 8)))
    arithmetic = re.findall(r"(?:fmadd\d+|mul|add)([ps])d\s", fresh.inspect_asm(fresh.signatures[0]))
    assert set(arithmetic) == {"p"}


def test_one_compiled_recursion_serves_every_scenario():
    for settings in ({}, {"model": "vg"}, {"gbm_volatility": 0, "rate_volatility": 0}, {"method": "tree_imex_paper"}):
        priced = scenario(entry_age=120, **settings)
        Solver(priced, plan_grid(priced)).solve(0, decompose=True)
    assert len(roll_back.signatures) == 1
