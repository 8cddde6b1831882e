import math

import numpy as np
import pytest
from glwb_dask.solvers.monte_carlo.increments import draw_log_growth
from glwb_dask.solvers.monte_carlo.simulate import simulate
from support import MODELS, price, reference, scenario, settings_in

import glwb_dask as glwb

WITH_ERRORS = ["price", "delta", "price_error", "delta_error"]


def simulated(outputs=WITH_ERRORS, paths=60_000, **settings):
    return glwb.value(method="monte_carlo", paths=paths, outputs=outputs, **settings)


@pytest.mark.parametrize(
    "settings", [*({"model": m} for m in MODELS), {"model": "cgmy", "cgmy_y": 0, "cgmy_c": 0.3, "cgmy_g": 5}]
)
def test_increments_have_the_characteristic_function_of_their_fund(settings):
    fund, points = scenario(**settings).fund, np.array([1, 2j, 6j, 15j])
    draws = draw_log_growth(fund, np.random.default_rng(1), 400_000)
    expected = np.exp(fund.cumulant(points) - points * fund.compensator())
    assert np.exp(np.outer(points, draws)).mean(axis=1) == pytest.approx(expected, abs=5e-3)


@pytest.mark.parametrize(
    "settings",
    [
        *({"model": model, "strategy": "static"} for model in MODELS),
        {"model": "mjd", "account_fee": 0.0045},
        {"step_up": True, "account_fee": 0.01},
        {"strategy": "static", "step_up": True, "dividend_yield": 0.02, "initial_health": 4},
        {"withdrawal_rate": {60: 0.02, 70: 0.04}, "penalty_schedule": [0.1, 0.02, 0.05], "account_fee": 0.012},
        {"rate_volatility": 0, "mortality_scale": 0.8, "disability_scale": 1.5, "account_fee": 0.005},
    ],
    ids=str,
)
def test_simulation_and_solver_agree(settings):
    outputs = [*WITH_ERRORS, "decomposition"]
    paths, grid = simulated(outputs, ltc_rate=0.03, **settings), glwb.value(outputs=outputs, ltc_rate=0.03, **settings)
    assert paths.price == pytest.approx(grid.price, abs=2 * paths.price_error)
    assert paths.delta == pytest.approx(grid.delta, abs=2 * paths.delta_error)
    assert paths.decomposition.values == pytest.approx(grid.decomposition.values, abs=0.7)
    assert float(paths.decomposition.sum()) == pytest.approx(paths.price)


def test_the_seed_alone_decides_the_result():
    priced = scenario(model="cgmy", strategy="static")
    alone, together = (simulate(priced, 0, 30_000, {}, threads) for threads in (1, 3))
    assert (alone.price, alone.delta_half_width) == (together.price, together.delta_half_width)
    assert simulate(scenario(model="cgmy", strategy="static", seed=1), 0, 30_000, {}).price != alone.price


def test_half_widths_cover_the_truth_95_times_in_100():
    settings = {"strategy": "static", "entry_age": 80, "withdrawal_rate": 0.06}
    truth, runs = price(**settings), [simulated(paths=4000, seed=seed, **settings) for seed in range(150)]
    assert 0.9 <= np.mean([abs(run.price - truth) <= run.price_error for run in runs]) <= 0.99


def test_the_simulated_fair_fee_and_rho_are_the_solvers():
    outputs = ["fair_fee_bps", "fair_fee_error_bps", "rho"]
    paths, grid = simulated(outputs[:2], strategy="static"), glwb.value(outputs=outputs, strategy="static")
    assert paths.fair_fee_bps == pytest.approx(grid.fair_fee_bps, abs=2 * paths.fair_fee_error_bps)
    # Rho has no control of its own. With these paths its standard error is 1.4%.
    assert simulated("rho", 400_000, strategy="static").rho == pytest.approx(grid.rho, rel=0.05)


def test_a_tolerance_adds_paths():
    assert simulated(paths=1000, tolerance=0.05, strategy="static").price_error <= 0.05


@pytest.mark.parametrize("strategy", ["dynamic", "full_dynamic"])
def test_strategies_that_defer_are_infeasible_with_the_reason(strategy):
    result = simulated(strategy=strategy)
    assert result.status == "infeasible"
    assert strategy in result.message
    assert math.isnan(result.price)


@pytest.mark.slow
@pytest.mark.parametrize("printed", reference("paper_monte_carlo"), ids=lambda row: f"{row['model']}-{row['ltc_rate']}")
def test_a_million_paths_find_the_converged_price_more_tightly_than_the_paper(printed):
    wanted = settings_in(printed) | {"strategy": "static"}
    converged = next(row for row in reference("converged_baseline") if wanted.items() <= row.items())
    result = simulated(paths=10**6, **wanted)
    assert result.price == pytest.approx(float(converged["price"]), abs=2 * result.price_error)
    assert result.delta == pytest.approx(float(converged["delta"]), abs=2 * result.delta_error)
    assert result.price_error < float(printed["price_half_width"])
    assert result.delta_error < float(printed["delta_half_width"])
