"""The forward engine, one policy at a time."""

import json
import os

import numpy as np
import plain_pricer
import pytest
from mixtures import RIDER, random_clock, random_product
from scipy.special import ndtri
from support import MODELS, ROOT, price, reference, scenario, settings_in

import glwb_dask as glwb
from glwb_dask.model.events.flows import FLOWS
from glwb_dask.model.funds.mix import mix_of
from glwb_dask.solvers.forward import laws
from glwb_dask.solvers.paths.market.increments import draw_log_growth

pytestmark = pytest.mark.filterwarnings("ignore::glwb_dask.Note")
WITH_ERRORS = ["price", "delta", "price_error", "delta_error"]
MIXTURES = range(int(os.environ.get("GLWB_MIXTURES", 8)))
FUNDS = [*({"model": model} for model in MODELS), {"model": "cgmy", "cgmy_y": 0, "cgmy_c": 0.3, "cgmy_g": 5}]


def simulated(outputs=WITH_ERRORS, paths=2**15, **settings):
    return glwb.value(method="monte_carlo", paths=paths, outputs=outputs, **settings)


@pytest.mark.parametrize("settings", FUNDS)
@pytest.mark.parametrize(("share", "time"), [(1, 1), (1, 1 / 12), (0.5, 0.25)])
def test_growths_have_the_characteristic_function_of_their_fund(settings, share, time):
    fund, points = mix_of(scenario(**settings).fund, share), np.array([1, 2j, 6j, 15j])
    scores = np.linspace(-laws.HIGHEST_SCORE, laws.HIGHEST_SCORE, laws.SCORES + 1)
    growths = np.interp(ndtri((np.arange(2**18) + 0.5) / 2**18), scores, laws.growths_by_score(fund, time, 0.0)[0])
    expected = np.exp(time * (fund.cumulant(points) - points * fund.compensator()))
    assert (growths ** points[:, None]).mean(axis=1) == pytest.approx(expected, abs=3e-4)


@pytest.mark.parametrize("settings", FUNDS)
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
        {"strategy": "static", "joint_age": 64, "joint_health": 3, "duration": 2.9, "entry_age": 70},
    ],
    ids=str,
)
def test_simulation_and_solver_agree(settings):
    outputs = [*WITH_ERRORS, "decomposition"]
    paths, grid = simulated(outputs, ltc_rate=0.03, **settings), glwb.value(outputs=outputs, ltc_rate=0.03, **settings)
    assert paths.price == pytest.approx(grid.price, abs=2 * paths.price_error)
    assert paths.delta == pytest.approx(grid.delta, abs=2 * paths.delta_error)
    assert paths.decomposition.values == pytest.approx(grid.decomposition.values, abs=0.3)
    assert float(paths.decomposition.sum()) == pytest.approx(paths.price)


def short_and_calm(seed):
    """So that the plain pricer can list every history of health, and accounts still run out."""
    settings = random_product(seed, ["static"]) | {"model": "gbm", "gbm_volatility": 0, "rate_volatility": 0}
    settings |= {"fund_rate_correlation": 0, "withdrawal_rate": 0.25, "mass_lapse": 0.1 * (seed % 2)}
    years = int(settings.get("duration", 0)) + (4 if "joint_age" in settings else 8)
    return settings | {"max_age": settings["entry_age"] + max(years, 7)} | ({"joint_age": None} if years < 7 else {})


@pytest.mark.parametrize("seed", MIXTURES)
def test_each_flow_is_the_plain_pricers_in_a_calm_market(seed):
    settings = short_and_calm(seed)
    expected = plain_pricer.exact_flows(settings)
    found = simulated(["discounted_cash_flows", "rider_fees"], **settings)
    flows = found.discounted_cash_flows.sum("projection_year").values
    assert [*flows, found.rider_fees] == pytest.approx([expected[name] for name in (*FLOWS, "rider_fees")], abs=0.01)


@pytest.mark.parametrize("seed", MIXTURES[: len(MIXTURES) // 2])
def test_the_guarantee_is_the_plain_pricers_in_a_random_market(seed):
    settings = random_product(seed, ["static"]) | {"model": ("mjd", "gbm")[seed % 2], "max_age": 92}
    settings |= {"payment_frequency": min(settings["payment_frequency"], 2)}
    expected, error = plain_pricer.simulated_guarantee(settings, 1000)
    assert simulated("guarantee_value", **settings).guarantee_value == pytest.approx(expected, abs=3.5 * error)


def test_the_seed_alone_decides_the_result():
    settings = {"model": "cgmy", "strategy": "static", "ltc_rate": 0.03, "paths": 3000}
    alone, together = (simulated(threads=threads, **settings) for threads in (1, 2))
    assert alone.to_dict() == together.to_dict()
    assert simulated("price", **settings).price == alone.price != simulated(seed=1, **settings).price


@pytest.mark.parametrize("paths", [256, 4096])
def test_half_widths_cover_the_truth_95_times_in_100(paths):
    settings = {"strategy": "static", "entry_age": 80, "withdrawal_rate": 0.06, "ltc_rate": 0.03}
    truth = price(**settings)
    runs = [simulated(["price", "price_error"], paths, seed=seed, **settings) for seed in range(200)]
    assert 0.9 <= np.mean([abs(run.price - truth) <= run.price_error for run in runs]) <= 0.99


def test_the_simulated_fair_fees_are_the_solvers():
    outputs = ["fair_fee_bps", "fair_fee_error_bps", "fair_rider_fee_bps"]
    paths, grid = simulated(outputs, strategy="static"), glwb.value(outputs=outputs, strategy="static")
    assert paths.fair_fee_bps == pytest.approx(grid.fair_fee_bps, abs=2 * paths.fair_fee_error_bps)
    assert paths.fair_rider_fee_bps == pytest.approx(grid.fair_rider_fee_bps, rel=0.01)


@pytest.mark.parametrize("greeks_of", ["price", "market_risk_benefit"])
@pytest.mark.parametrize(
    "terms",
    [
        {"equity_share": 0.6, "bond_maturity": 6, "payment_frequency": 2, "lapse_rate": 0.05},
        {"crediting": "index", "credit_cap": 0.15, "credit_floor": -1, "credit_buffer": 0.1, "index_return": 0.04},
    ],
    ids=["mix", "index"],
)
def test_every_greek_and_flow_is_the_solvers(terms, greeks_of):
    settings = RIDER | terms | {"duration": 2.3, "account_value": 80, "credit_spread": 0.01, "greeks_of": greeks_of}
    greeks = ["gamma", "guarantee_delta", "equity_delta", "equity_gamma", "rho", "vega", "market_risk_benefit"]
    outputs = [*greeks, "key_rate_rho", "cash_flows", "run_off"]
    paths, grid = simulated(outputs, 2**18, **settings), glwb.value(outputs=outputs, resolution="fine", **settings)
    assert [getattr(paths, name) for name in greeks] == pytest.approx(
        [getattr(grid, name) for name in greeks], rel=0.05
    )
    assert paths.key_rate_rho.values == pytest.approx(grid.key_rate_rho.values, abs=0.02 * abs(grid.rho))
    assert paths.key_rate_rho.sum() == pytest.approx(paths.rho)
    assert paths.cash_flows.values == pytest.approx(grid.cash_flows.values, abs=0.02)
    assert paths.run_off.values == pytest.approx(grid.run_off.values, abs=0.005)


def test_a_tolerance_adds_paths():
    assert simulated(paths=256, strategy="static").price_error > 0.02
    assert simulated(paths=256, tolerance=0.02, strategy="static").price_error <= 0.02


@pytest.mark.parametrize(
    ("settings", "output", "cause"),
    [
        ({"strategy": "dynamic"}, "price", "dynamic"),
        ({"strategy": "full_dynamic"}, "price", "full_dynamic"),
        ({"withdrawal_start_age": "optimal"}, "price", "optimal"),
        ({"gbm_volatility": 1.2}, "price", "standard deviation"),
        ({"rate_volatility": 0.1, "rate_reversion": 0.05}, "price", "rate_volatility"),
        ({}, "surrender_boundary", "surrender_boundary"),
        ({}, "vega", "static"),
    ],
)
def test_what_paths_cannot_give_is_refused_by_name(settings, output, cause):
    result = simulated(output, 256, **settings)
    assert (result.status, cause in result.message) == ("infeasible", True)
    assert np.isnan(getattr(result, output)).all()


def test_auto_takes_paths_alone_only_where_the_grid_cannot():
    indexed = RIDER | {"crediting": "index", "credit_cap": 0.06, "paths": 2**15, "outputs": ["price", "price_error"]}
    on_the_grid, on_a_clock = (glwb.value(**indexed, variance_volatility=eta) for eta in (0, 1e-3))
    assert (on_the_grid.method, on_a_clock.method) == ("tree_imex", "monte_carlo")
    assert on_a_clock.price == pytest.approx(on_the_grid.price, abs=2 * on_a_clock.price_error)
    with pytest.raises(glwb.InputError, match="stochastic variance"):
        glwb.value(**indexed | {"strategy": "mixed"}, variance_volatility=1)


def test_auto_takes_paths_where_the_terms_multiply_past_the_grids_memory():
    settings = RIDER | {"death_benefit": "return_of_premium", "bonus_kind": "simple", "withdrawal_start_age": 85}
    settings |= {"step_up": True, "ltc_multiplier": 2, "ltc_years": 10, "joint_age": 70, "equity_share": 0.05}
    settings |= {"variance_volatility": 3, "duration": 0.999, "resolution": "fine", "paths": 1024}
    with pytest.raises(glwb.InputError, match="past the limit"):
        glwb.value(**settings, method="tree_imex")
    found = glwb.value(**settings)
    assert (found.method, found.price) == ("monte_carlo", simulated(**settings).price)


def static_references():
    cases = [
        (settings_in(row), float(row["price"]))
        for name in ("baseline", "cases")
        for row in reference(f"converged_{name}")
    ]
    for name in ("contracts", "in_force", "markets", "products", "quarter_end", "variance"):
        found = json.loads((ROOT / f"tests/reference/converged_{name}.json").read_text())
        cases += [(case["settings"], case["price"]) for case in found if "price" in case]
    return [
        (settings, known)
        for settings, known in cases
        if settings.get("strategy") == "static" and settings.get("withdrawal_start_age") != "optimal"
    ]


@pytest.mark.slow
def test_every_static_reference_at_the_default_paths(monkeypatch):
    monkeypatch.chdir(ROOT / "tests/reference")
    gaps = [
        abs(price(**settings, method="monte_carlo") - known) / max(known / 100, 1)
        for settings, known in static_references()
    ]
    print(f"{len(gaps)} references, the farthest {max(gaps):.4f} off.")
    assert len(gaps) > 40 and max(gaps) < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("seed", MIXTURES)
def test_random_clocks_against_the_grid(seed):
    settings = random_clock(seed, ["static"]) | {"max_age": 92, "death_benefit": "account", "bonus_kind": "compound"}
    paths, grid = simulated(paths=2**17, **settings), glwb.value(outputs=["price", "price_error"], **settings)
    assert paths.price == pytest.approx(grid.price, abs=2 * paths.price_error + grid.price_error)


@pytest.mark.slow
@pytest.mark.parametrize("printed", reference("paper_monte_carlo"), ids=lambda row: f"{row['model']}-{row['ltc_rate']}")
def test_the_default_paths_find_the_converged_price_more_tightly_than_the_paper(printed):
    wanted = settings_in(printed) | {"strategy": "static"}
    converged = next(row for row in reference("converged_baseline") if wanted.items() <= row.items())
    result = simulated(paths=None, **wanted)
    assert result.price == pytest.approx(float(converged["price"]), abs=2 * result.price_error)
    assert result.delta == pytest.approx(float(converged["delta"]), abs=2 * result.delta_error)
    assert result.price_error < min(float(printed["price_half_width"]), 0.02)
    assert result.delta_error < float(printed["delta_half_width"])
