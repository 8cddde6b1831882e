"""What a projection gives: against references, fresh valuations, and the laws that it must obey."""

import json

import numpy as np
import pandas as pd
import pytest
from mixtures import RIDER, TERMS, random_product
from projecting import mean_loss_scores, project
from support import ROOT

import glwb_dask as glwb

REFERENCES = ROOT / "tests/reference"
EQUITY = {"file": str(REFERENCES / "paths_equity.csv"), "kind": "cumulative", "step": "1M"}
RATE = {"file": str(REFERENCES / "paths_rate.csv"), "step": "1M", "maturity": 10}
IN_FORCE = RIDER | {"duration": 3, "account_value": 80, "benefit_base": 100}


@pytest.mark.parametrize("case", json.loads((REFERENCES / "converged_projections.json").read_text()))
def test_matches_every_history_of_health_solved_afresh(case):
    found = project(case["settings"], equity=EQUITY, rate=RATE, every="3M")
    for path, dates in enumerate(case["paths"]):
        for known in dates:
            own = found.isel(path=path).sel(month=known["month"])
            size = max(case["settings"]["benefit_base"], known["accounts"]) / 100
            assert own.projected_liability == pytest.approx(known["liability"], abs=0.01 * size)
            assert own.projected_accounts == pytest.approx(known["accounts"], abs=0.01 * size)
            assert own.projected_delta == pytest.approx(known["delta"], abs=0.001 * size)
            assert own.projected_in_force == pytest.approx(known["in_force"], abs=1e-4)
            assert own.deflator == pytest.approx(known["deflator"], abs=1e-5)
            assert own.projected_legs.values == pytest.approx([known[leg] for leg in found.leg.values], abs=0.01 * size)


def assert_no_mean_loss(settings, seed):
    assert abs(mean_loss_scores(settings, seed)).max() < 4


@pytest.mark.parametrize("name", ["doubler", "start ages", "dollar for dollar", "mix", "buffer, in force"])
def test_without_a_premium_the_mean_loss_is_nil(name):
    assert_no_mean_loss(RIDER | TERMS[name], seed=1)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_random_riders_have_no_mean_loss(seed):
    assert_no_mean_loss(random_product(seed, ("static", "mixed", "dynamic", "full_dynamic")), seed)


@pytest.mark.parametrize("name", ["partial use", "return of premium", "mix", "cap"])
def test_today_is_the_valuation(name):
    settings = RIDER | TERMS[name] | {"duration": 2.25}
    today = project(settings, years=1, generate={"paths": 3}).isel(path=0, month=0)
    valued = glwb.value(outputs=["guarantee_value", "equity_delta"], greeks_of="guarantee_value", **settings)
    assert today.projected_liability == pytest.approx(valued.guarantee_value, abs=0.01)
    assert today.projected_delta == pytest.approx(valued.equity_delta, abs=0.002)


@pytest.mark.parametrize("move", [-0.04, -0.01, 0.02, 0.04])
def test_a_path_has_the_value_of_a_fresh_valuation_on_its_curve(move):
    ages = np.arange(121)
    deaths = np.append(-np.expm1(-3e-5 * 1.1 ** ages[:-1]), 1)
    settings = IN_FORCE | {"health_table": None, "life_table": {"data": pd.DataFrame({"age": ages, "qx": deaths})}}
    flat, volatility, reversion = (settings[name] for name in ("initial_rate", "rate_volatility", "rate_reversion"))
    rate = {"data": np.array([[flat, flat + move]]), "step": "1Y", "maturity": 10}
    equity = {"data": np.array([[1, 0.85]]), "kind": "cumulative", "step": "1Y"}
    found = project(settings, equity=equity, rate=rate).isel(path=0, month=1)

    maturities = np.arange(1.0, 41)
    durations = -np.expm1(-reversion * maturities) / reversion
    convexity = -(volatility**2) / (4 * reversion) * np.expm1(-2 * reversion) * durations**2
    short_move = (10 * move - convexity[9]) / durations[9]
    discounts = np.exp(-flat * maturities - durations * short_move - convexity)
    curve = {"data": pd.DataFrame({"maturity": maturities, "discount_factor": discounts})}
    then = {"duration": 4, "account_value": float(found.projected_accounts / found.projected_in_force)}
    del settings["initial_rate"]
    fresh = glwb.value(outputs="guarantee_value", **settings | then, yield_curve=curve)
    assert found.projected_liability / found.projected_in_force == pytest.approx(fresh.guarantee_value, abs=0.02)
    assert found.readings_outside == 0


@pytest.mark.parametrize(("hedge", "rate_volatility", "share_left"), [("delta", 0, 0.02), ("delta_rho", 0.012, 0.05)])
def test_a_monthly_hedge_removes_nearly_all_variance(hedge, rate_volatility, share_left):
    settings = IN_FORCE | {"rate_volatility": rate_volatility, "equity_share": 0.8, "bond_maturity": 5}
    hedged = project(settings, years=5, every="1M", hedge=hedge, generate={"paths": 1000, "equity_premium": 0.04})
    bare = hedged.assign(hedge_gains=0 * hedged.hedge_gains)
    left, whole = (float(glwb.capital(own).loss.sel(month=60).var()) for own in (hedged, bare))
    assert left < share_left * whole


def test_the_seed_alone_fixes_the_paths():
    few = project(IN_FORCE, years=2, generate={"paths": 10, "seed": 7})
    many = project(IN_FORCE, years=4, generate={"paths": 300, "seed": 7}).isel(path=slice(10), month=slice(3))
    other = project(IN_FORCE, years=2, generate={"paths": 10, "seed": 8})
    np.testing.assert_allclose(many.projected_accounts, few.projected_accounts, rtol=1e-12)
    assert (other.projected_accounts != few.projected_accounts).isel(month=-1).all()


def test_rates_beyond_the_solved_range_are_counted():
    equity = {"data": np.ones((2, 3)), "kind": "cumulative", "step": "1Y"}
    rate = {"data": np.array([[0.035, 0.035, 0.035], [0.035, 0.9, 0.9]]), "step": "1Y", "maturity": 10}
    assert project(IN_FORCE, equity=equity, rate=rate).readings_outside == 2


def test_capital_follows_its_definitions():
    found = project(IN_FORCE, years=10, generate={"paths": 1005})
    figures = glwb.capital(found)
    outgo = found.projected_legs.values @ [1, -1, -1]
    outgo[:, -1] += (found.deflator * found.projected_liability).values[:, -1].clip(min=0)
    required = np.sort(outgo.max(axis=1).clip(min=0))[::-1]
    assert figures.cte.sel(level=0.9) == pytest.approx((required[:100].sum() + 0.5 * required[100]) / 100.5)
    losses = np.sort(figures.loss.sel(month=12).values)
    assert figures.value_at_risk == losses[1000 - 1]
    assert figures.value_at_risk_error == pytest.approx((losses[1001] - losses[997]) / 2)
