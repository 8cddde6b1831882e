"""Each kernel against a few lines of plain NumPy."""

import platform
import re
from unittest import mock

import numba
import numpy as np
import pytest
from scipy import integrate
from support import policy_solver, scenario

import glwb_dask as glwb
from glwb_dask.solvers.lanes import aligned_zeros
from glwb_dask.solvers.numba_internals import CompilerOfWhole
from glwb_dask.solvers.tree_imex.backward.recursion import roll_back
from glwb_dask.solvers.tree_imex.backward.solution import WITH_EACH_FLOW, Request
from glwb_dask.solvers.tree_imex.events.health_mixing import Lives, mix_health, mix_lives
from glwb_dask.solvers.tree_imex.events.lane_layout import lane_layout
from glwb_dask.solvers.tree_imex.events.shares import choose
from glwb_dask.solvers.tree_imex.grid.grid import Grid
from glwb_dask.solvers.tree_imex.grid.interpolation import account_rows, extend, gather_extended
from glwb_dask.solvers.tree_imex.market.convolution import Convolutions, convolve
from glwb_dask.solvers.tree_imex.market.fourier_filter import filter_by_fft
from glwb_dask.solvers.tree_imex.market.laws import convolutions
from glwb_dask.solvers.tree_imex.market.translation import FIRST_TAP, plan_translations
from glwb_dask.solvers.tree_imex.printed.step import PrintedSteps, implicit_step

KERNELS = mix_lives, filter_by_fft, convolve, extend, gather_extended, choose, implicit_step
mix_lives, filter_by_fft, convolve, extend, gather_extended, choose, implicit_step = (
    numba.njit(k.py_func) for k in KERNELS
)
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


def rows_of(lowest, count):
    return account_rows(Grid(SPACING, lowest, count, 1, 1)).values


def test_mixing_two_lives_one_at_a_time_is_their_kronecker_product():
    values, unseated = RANDOM.random((6, 12, 8)), np.zeros((0, 8), dtype=np.int64)
    lives = Lives(RANDOM.random((1, 3, 3)), RANDOM.random((1, 2, 2)), unseated)
    mix_lives(np.empty_like(values), mixed := values.copy(), lives, 0, 5, 0, 12, np.empty((0, 8)))
    assert mixed[:5] == pytest.approx(np.tensordot(np.kron(lives.first[0], lives.second[0]), values, 1)[:5])


@pytest.mark.parametrize(
    "settings",
    [
        {"strategy": "dynamic", "initial_health": 5, "withdrawal_start_age": "optimal", "lapse_rate": 0.05},
        {"strategy": "full_dynamic", "dividend_yield": 0.02, "duration": 3.4, "joint_age": 75, "joint_health": 4},
    ],
)
def test_health_states_in_lanes_give_what_a_plane_for_each_gives(settings):
    outputs = ["price", "delta", "cash_flows", "run_off", "surrender_boundary", "key_rate_rho"]
    settings |= {"entry_age": 80, "max_age": 106, "ltc_rate": 0.03, "rate_volatility": 0, "outputs": outputs}
    seated = glwb.value(**settings)
    with mock.patch(
        "glwb_dask.solvers.tree_imex.backward.prepared.lane_layout", lambda claiming, _: lane_layout(claiming, False)
    ):
        apart = glwb.value(**settings)
    for name in outputs:
        assert np.asarray(getattr(seated, name)) == pytest.approx(np.asarray(getattr(apart, name)), abs=1e-8)


@pytest.mark.parametrize("size", [2**bits for bits in range(1, 12)])
def test_fourier_filter_is_a_product_of_spectra(size):
    signal, spectrum = (RANDOM.normal(size=(*shape, 2)) @ [1, 1j] for shape in ((size, 8), (size,)))
    order = [int(f"{k:0{size.bit_length() - 1}b}"[::-1], 2) for k in range(size)]
    work = np.stack([signal.real, signal.imag], 1).reshape(2 * size, 8)
    twiddles = np.exp(-2j * np.pi * np.arange(size) / size)
    filter_by_fft(work, *(factors.view(float).reshape(-1, 2) for factors in (spectrum[order], twiddles)))
    expected = np.fft.ifft(spectrum[:, None] * np.fft.fft(signal, axis=0), axis=0)
    assert (work[::2] + 1j * work[1::2]) / size == pytest.approx(expected, abs=1e-12)


def test_other_compiled_code_never_binds_to_a_kernels_own_copy_of_a_callee():
    """Those copies take their arguments differently."""
    work, spectrum, twiddles = RANDOM.random((1024, 8)), RANDOM.random((512, 2)), RANDOM.random((512, 2))
    numba.njit(filter_by_fft.py_func, pipeline_class=CompilerOfWhole)(first := work.copy(), spectrum, twiddles)
    numba.njit(filter_by_fft.py_func)(second := work.copy(), spectrum, twiddles)
    assert second == pytest.approx(first, rel=1e-9)


@pytest.mark.parametrize(("rows", "taps", "by_fft"), [(44, 9, False), (1500, 400, True), (2404, 300, True)])
def test_convolution_is_a_sliding_sum(rows, taps, by_fft):
    padded, weights, out = RANDOM.random((rows + taps + 8, 8)), RANDOM.random(taps) / taps, aligned_zeros(rows + 8)
    laws = convolutions(weights[None], 3 - taps, rows)
    convolve(padded, out, rows, laws, 0, aligned_zeros(2 * len(laws.twiddles) + 1))
    assert bool(len(laws.twiddles)) == by_fft
    expected = np.lib.stride_tricks.sliding_window_view(padded, taps, axis=0) @ weights
    assert out[:rows] == pytest.approx(expected[:rows], rel=1e-10)


def test_a_column_goes_on_linearly_and_gathering_is_the_transpose():
    column, masses = noisy_column(accounts := rows_of(-20, 40)), RANDOM.random((50, 8))
    extend(column, 0, 1, -4, 50, np.exp(SPACING), padded := np.zeros((50, 8)))
    gather_extended(masses, -4, 50, np.exp(SPACING), gathered := np.zeros((40, 8)), 0, 1)
    assert padded == pytest.approx(extended(column, accounts, 5, 7))
    assert (gathered * column).sum() == pytest.approx((masses * padded).sum())


@pytest.mark.parametrize("spread", [0, 0.4, 0.99, 1.6, 7])
def test_a_translation_moves_each_lane_exactly_on_a_quartic_and_never_amplifies_a_wave(spread):
    moves = SPACING * (RANDOM.uniform(-3, 3, (50, 1)) + spread * np.linspace(-1, 1, 8))
    weights, windows = np.zeros((50, FIRST_TAP + 6 + int(2 * spread), 8)), np.zeros((50, 2), dtype=np.int64)
    plan_translations(moves, np.ones_like(moves), SPACING, weights, windows)
    for own, (first, taps), wanted in zip(weights[:, FIRST_TAP:], windows, moves, strict=True):
        rows = first + np.arange(taps)
        assert taps <= 5 + np.ceil(2 * spread)
        assert np.exp(4 * SPACING * rows) @ own[:taps] == pytest.approx(np.exp(4 * wanted), rel=1e-10)
        waves = np.exp(1j * np.outer(np.linspace(0, np.pi, 40), rows) + 2 * SPACING * rows)
        assert (abs(waves @ own[:taps]) <= np.exp(2 * wanted) * (1 + 1e-6)).all()


@pytest.mark.parametrize(
    "settings",
    [
        {"step_up": True, "strategy": "dynamic", "model": "mjd", "death_benefit": "account"},
        {"rate_volatility": 0, "model": "cgmy", "lapse_rate": 0.05, "duration": 2.99},
        {"payment_frequency": 2, "dividend_yield": 0.01, "fund_rate_correlation": -0.5},
        {"crediting": "index", "credit_cap": 0.08, "strategy": "static"},
        {"model": "vg", "resolution": "fine", "initial_rate": 0.2},
    ],
)
def test_leaving_out_linear_rows_changes_only_the_rounding(settings):
    """A small account puts the grid's bottom far below the payments. A law that reads every row leaves out none."""
    case = scenario(entry_age=80, max_age=86, withdrawal_rate=0.1, account_value=25, **settings)
    usual, reading_all = policy_solver(case).solver, policy_solver(case).solver
    usual_stage = reading_all.market.stage

    def with_padded_law(grid, stretch):
        stage = usual_stage(grid, stretch)
        laws = stage.periods.convolutions
        padded = np.pad(laws.weights, [(0, 0), (0, grid.rows - laws.first)])
        direct = Convolutions(padded, laws.first, np.zeros((len(padded), 0, 2)), np.zeros((0, 2)))
        return stage._replace(periods=stage.periods._replace(convolutions=direct))

    def solved(solver):
        later = solver.solve_later_dates(0.01, Request(WITH_EACH_FLOW, values=True))
        (work,) = solver._last_workspaces._workspaces
        return later.values.slots[:, :, :, :-1], work.left_out[:, 0, :-1].max()

    reading_all.market.stage = with_padded_law
    (shortened, left_out), (whole, none) = solved(usual), solved(reading_all)
    assert (left_out > 0, none) == (True, 0)
    np.testing.assert_allclose(shortened, whole, rtol=1e-10, atol=1e-12)


def test_in_a_kernel_a_negative_constant_still_counts_from_the_end():
    def corners(numbers, row):
        return numbers[row, -1] + 10 * numbers[-1, row] + 100 * numbers[row][-2] + 1000 * numbers[row, row]

    numbers = RANDOM.random((4, 5))
    assert numba.njit(corners, pipeline_class=CompilerOfWhole)(numbers, 1) == pytest.approx(corners(numbers, 1))


def test_shares_integrate_a_kink_as_if_it_lay_on_a_row():
    y, switches = np.arange(60.0)[:, None], np.linspace(30, 31, 8)
    gain, density = np.expm1(0.1 * (y - switches)), np.exp(-(((y - 28) / 3) ** 2) / 2)
    choose(gain, shares := np.zeros_like(gain), np.ones(60), 4)
    exact = [
        integrate.quad(lambda y, s=s: np.expm1(0.1 * (y - s)) * np.exp(-((y - 28) ** 2) / 18), s, 60)[0]
        for s in switches
    ]
    assert (shares * gain * density).sum(axis=0) == pytest.approx(exact, abs=2e-5)
    assert (np.maximum(gain, 0) * density).sum(axis=0) != pytest.approx(exact, abs=2e-3)


def test_each_crossing_of_a_lane_is_shared_out_as_if_it_were_alone():
    y, centres = np.arange(60.0)[:, None], np.linspace(25, 36, 8)
    half_widths = np.array([-1, 8.3, 9.6, 40, 10.2, 12.9, 27, 8.5])
    gain, density = np.sign(half_widths) * half_widths**2 - (y - centres) ** 2, np.exp(-(((y - 30) / 5) ** 2) / 2)
    choose(gain, shares := np.zeros_like(gain), np.ones(60), 4)
    exact = [
        integrate.quad(lambda y, c=c, w=w: (w**2 - (y - c) ** 2) * np.exp(-((y - 30) ** 2) / 50), c - w, c + w)[0]
        for c, w in zip(centres, np.maximum(half_widths, 0), strict=True)
    ]
    assert (shares * gain * density).sum(axis=0) == pytest.approx(exact, abs=1e-3)


def tridiagonal(size, lower, middle, upper):
    return lower * np.eye(size, k=-1) + middle * np.eye(size) + upper * np.eye(size, k=1)


def test_the_printed_step_is_implicit_euler_with_a_linear_closure():
    column, out, deviations = aligned_zeros(40), aligned_zeros(40), np.linspace(-0.05, 0.05, 8)
    column[:], branches = noisy_column(accounts := rows_of(-20, 40)), np.repeat([[0.0], [1], [0]], 8, axis=1)
    steps = PrintedSteps(branches, deviations[None], np.array([0.02]), 1, 0.5, 0.02, 0.01)
    implicit_step(column, out, 0, 1, 0, steps, SPACING, aligned_zeros(48))
    for rate, before, after in zip(deviations + 0.02, column.T, out.T, strict=True):
        wide = extended(before[:, None], accounts, 300, 0)[:, 0]
        diffusion, drift = 0.5 * 0.02 / (2 * SPACING**2), 0.5 * (rate - 0.01 - 0.01) / (2 * SPACING)
        system = tridiagonal(len(wide), drift - diffusion, 1 + 2 * diffusion, -drift - diffusion)
        system[-1, -3:], wide[-1] = [1, -2, 1], 0
        assert after[1:-1] == pytest.approx(np.exp(-rate / 2) * np.linalg.solve(system, wide)[300:], rel=1e-8)


@pytest.mark.parametrize(
    "settings",
    [
        {"strategy": "dynamic", "step_up": True, "withdrawal_start_age": "optimal", "lapse_rate": 0.05},
        {"strategy": "full_dynamic", "dividend_yield": 0.02, "duration": 3.4, "joint_age": 75, "rate_volatility": 0},
        {
            "strategy": "dynamic",
            "step_up": True,
            "bonus_kind": "simple",
            "death_benefit": "return_of_premium",
            "rate_volatility": 0,
            "resolution": "draft",
        },
    ],
)
def test_the_forward_projection_is_the_transpose_of_the_backward_layers(settings):
    priced = scenario(model="mjd", entry_age=80, max_age=100, ltc_rate=0.03, withdrawal_rate=0.06, **settings)
    solver = policy_solver(priced)
    forward, backward = solver.solve(0.01, Request(choices=True)), solver.solve(0.01, Request(WITH_EACH_FLOW))
    assert forward.projection.flows.sum(axis=0) == pytest.approx(backward.layers[1:, 0], abs=1e-11)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="reads x86 assembly")
def test_the_inner_loops_are_vector_instructions():
    fresh = numba.njit(mix_health.py_func)
    fresh(np.ones((2, 12, 8)), np.ones((2, 12, 8)), np.ones((2, 2)), 1, 1, 0, 12)
    arithmetic = re.findall(r"(?:fmadd\d+|mul|add)([ps])d\s", fresh.inspect_asm(fresh.signatures[0]))
    assert set(arithmetic) == {"p"}


def test_one_compiled_recursion_serves_every_scenario_without_a_clock():
    for settings in ({}, {"model": "vg"}, {"gbm_volatility": 0, "rate_volatility": 0}, {"method": "tree_imex_paper"}):
        priced = scenario(entry_age=120, **settings)
        policy_solver(priced).solve(0, Request(WITH_EACH_FLOW))
    assert sum("Clock(" not in str(signature) for signature in roll_back.signatures) == 1
