"""Funds on a random clock."""

import json

import numpy as np
import pandas as pd
import pytest
from mixtures import RIDER, TERMS, random_clock
from projecting import mean_loss_scores, project
from scipy.optimize import brentq
from support import PUBLIC, ROOT, needs_public_data

import glwb_dask as glwb
from glwb_dask.model.fund_law import FundLaw
from glwb_dask.model.funds.gbm import GeometricBrownian
from glwb_dask.solvers.paths.market.clock import ClockedFund

pytestmark = pytest.mark.filterwarnings("ignore::glwb_dask.Note")
CLOCK = {
    "variance_volatility": 2.5,
    "variance_reversion": 1.2,
    "initial_variance": 1.6,
    "fund_variance_correlation": -0.7,
}
CLOCKED = RIDER | CLOCK
BOTH_RATES = pytest.mark.parametrize("rates", [{"rate_volatility": 0}, {}], ids=["fixed rates", "moving rates"])


@pytest.mark.parametrize("case", json.loads((ROOT / "tests/reference/converged_variance.json").read_text()))
def test_matches_the_references(case):
    found = glwb.value(outputs=["price", "delta", "guarantee_legs"], **case["settings"]).to_dict()
    assert found["price"] == pytest.approx(case["price"], abs=0.01)
    assert found["delta"] == pytest.approx(case["delta"], abs=0.001)
    assert found["guarantee_legs"] == pytest.approx(case["legs"], abs=0.02)


@needs_public_data
@pytest.mark.parametrize(("step_up", "published_bps"), [(False, 37.02), (True, 61.66)])
def test_the_plain_glwb_of_the_literature_has_its_fair_fee_under_heston(step_up, published_bps):
    rider = {
        "life_table": {"file": PUBLIC / "life/Germany_Annuities_DAV2004R.csv", "column": 12},
        "entry_age": 65,
        "strategy": "static",
        "withdrawal_rate": 0.05,
        "indexation": 0,
        "account_fee": 0,
        "base_fee": 0,
        "death_benefit": "account",
        "step_up": step_up,
    }
    market = {"initial_rate": 0.04, "rate_volatility": 0, "gbm_volatility": 0.15}
    clock = {"variance_volatility": 0.2 / 0.15, "fund_variance_correlation": -0.5}
    # Its fee is continuous, as a dividend is.
    fee = brentq(lambda fee: glwb.value(dividend_yield=fee, **rider, **market, **clock).price - 100, 0, 0.02, xtol=1e-8)
    assert 1e4 * fee == pytest.approx(published_bps, abs=0.1)


@BOTH_RATES
def test_a_clock_that_hardly_varies_is_the_fixed_one(rates):
    settings = RIDER | rates | {"strategy": "mixed", "model": "vg", "duration": 2.4, "variance_scale": {0: 1.5, 1.2: 1}}
    names = ["price", "gamma", "vega", "key_rate_rho", "cash_flows", "run_off", "surrender_boundary", "moments"]
    fixed, clocked = (glwb.value(outputs=names, variance_volatility=size, **settings) for size in (0, 1e-3))
    for name in names:
        np.testing.assert_allclose(getattr(clocked, name), getattr(fixed, name), atol=2e-3, rtol=1e-3, err_msg=name)


def test_a_clock_without_volatility_is_a_table_of_variances():
    starts = np.arange(0, 8, 0.05)
    table = dict(zip(starts.tolist(), 1 + 2 * np.exp(-(starts + 0.025)), strict=True))
    found = glwb.value(**RIDER, initial_variance=3).price
    assert found == pytest.approx(glwb.value(**RIDER, variance_scale=table).price, abs=0.002)


@BOTH_RATES
def test_cash_flows_sum_to_the_price_on_any_number_of_threads(rates):
    settings = CLOCKED | rates | TERMS["quarterly"] | {"strategy": "mixed", "duration": 1.3}
    found = glwb.value(outputs=["price", "decomposition", "price_error"], **settings)
    assert found.decomposition.sum() == pytest.approx(found.price, abs=1e-8)
    assert glwb.value(threads=2, **settings).price == found.price
    assert abs(found.price - glwb.value(resolution="fine", **settings).price) < found.price_error


@pytest.mark.parametrize("seed", [1, 3, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (0, 2, 5, 6, 7))])
def test_monte_carlo_agrees(seed):
    settings = random_clock(seed)
    simulated = glwb.value(outputs=["price", "price_error"], method="monte_carlo", paths=40_000, **settings)
    assert abs(simulated.price - glwb.value(**settings).price) < 2 * simulated.price_error


def test_simulation_keeps_hestons_moments_where_fellers_condition_fails():
    clock = {
        "variance_volatility": 5.0,
        "variance_reversion": 1.0,
        "initial_variance": 1.0,
        "fund_variance_correlation": -0.8,
    }
    logs, variances = ClockedFund(GeometricBrownian(0.2), FundLaw(**clock)).draw(
        np.random.default_rng(0), np.ones(400_000), 0.0, 1.0
    )
    known = glwb.value(outputs="moments", gbm_volatility=0.2, initial_rate=0, rate_volatility=0, **clock).moments.values
    skewness = ((logs - logs.mean()) ** 3).mean() / logs.std() ** 3
    assert [logs.mean(), logs.std(), skewness] == pytest.approx(known[:3], rel=0.05)
    assert [np.exp(logs).mean(), variances.mean(), variances.var()] == pytest.approx(
        [1, 1, 12.5 * -np.expm1(-2)], rel=0.03
    )


def test_the_boundary_is_at_todays_variance():
    settings = CLOCKED | {"strategy": "mixed", "outputs": "surrender_boundary", "boundary": {"short_rate": 0.035}}
    calm, stormy = (glwb.value(**settings | {"initial_variance": own}).surrender_boundary.item() for own in (0.2, 4))
    assert stormy > calm + 0.02


@BOTH_RATES
def test_a_book_is_its_policies(client, rates):
    rows = pd.DataFrame({"duration": [3.02, 3.3, 3.55, 3.9, 3.995], "account_value": [40, 70, 95, 120, 60]})
    base, names = (
        CLOCKED | rates | {"step_up": True, "method": "tree_imex"},
        ["guarantee_value", "equity_delta", "cash_flows"],
    )
    book = glwb.run({"outputs": names, "base": base, "book": {"data": rows, "defaults": "paper"}}, False, client)
    for at, row in enumerate(rows.to_dict("records")):
        alone = glwb.value(outputs=names, **base | row)
        for name in names:
            np.testing.assert_allclose(book[name][at], getattr(alone, name), atol=0.004, err_msg=name)


@pytest.mark.slow
@BOTH_RATES
def test_a_projection_has_no_mean_loss_and_reads_each_paths_variance(rates):
    settings = CLOCKED | rates | {"model": "mjd", "strategy": "mixed", "duration": 2.5}
    assert abs(mean_loss_scores(settings, seed=2)).max() < 4
    settings["strategy"] = "static"
    equity = {"data": np.ones((2, 2)), "kind": "cumulative", "step": "3M"}
    variance = {"data": np.array([[1.6, 0.1], [1.6, 6]]), "step": "3M"}
    found = project(settings | {"duration": 2.75}, equity=equity, variance=variance, every="3M").isel(month=1)
    account = float(found.projected_accounts[0] / found.projected_in_force[0])
    then = settings | {"duration": 3, "account_value": account, "outputs": "guarantee_value"}
    fresh = [glwb.value(**then | {"initial_variance": own}).guarantee_value for own in (0.1, 6)]
    # The first value's share of the disabled is too small to show in the difference.
    assert np.diff(found.projected_liability / found.projected_in_force) == pytest.approx(np.diff(fresh), abs=0.02)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"model": "vg"}, "write fund_variance_correlation = 0"),
        ({"fund_rate_correlation": 0.3}, "Write fund_rate_correlation = 0"),
        ({"crediting": "index", "strategy": "mixed"}, "has no stochastic variance"),
        ({"method": "tree_imex_paper"}, "has no variance_volatility"),
        ({"variance_volatility": -1}, "write ξ/√θ"),
        ({"fund_variance_correlation": -0.99}, "-0.95, 0.95"),
    ],
)
def test_what_has_no_clock_says_what_to_write(settings, words):
    with pytest.raises(glwb.InputError, match=words):
        glwb.value(**CLOCKED | settings)
