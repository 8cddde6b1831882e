"""Policies that make no choice, projected on the forward engine."""

import numpy as np
import pandas as pd
import pytest
from projecting import mean_loss_scores, project

import glwb_dask as glwb

RIDER = {
    "strategy": "static",
    "max_age": 95,
    "indexation": 0,
    "entry_age": 70,
    "duration": 3.25,
    "account_value": 85,
    "withdrawal_rate": 0.05,
    "ltc_rate": 0,
    "base_fee": 0.01,
    "initial_rate": 0.035,
    "rate_reversion": 0.05,
    "rate_volatility": 0.009,
}
ON_PATHS = RIDER | {"method": "monte_carlo"}
CARE = {"ltc_multiplier": 2, "death_benefit": "account"}
TERMS = {
    "plain": {},
    "step-up, quarterly": {"step_up": True, "payment_frequency": 4},
    "bonds and return of premium": {"equity_share": 0.6, "death_benefit": "return_of_premium", "death_base": 90},
    "index": {"crediting": "index", "credit_cap": 0.07, "dividend_yield": 0.015},
}
PATHS = {"years": 6, "generate": {"paths": 64, "equity_premium": 0.04}}


def root_mean_square(gaps):
    return float(np.sqrt((gaps**2).mean()))


@pytest.mark.parametrize("terms", TERMS.values(), ids=TERMS)
def test_inner_paths_give_what_the_grid_gives(terms):
    ours, grid = project(ON_PATHS | terms, **PATHS), project(RIDER | terms | {"method": "tree_imex"}, **PATHS)
    assert root_mean_square(ours.projected_liability - grid.projected_liability) < 0.05
    assert root_mean_square(ours.projected_delta - grid.projected_delta) < 0.01
    for name in ("projected_accounts", "projected_bases", "projected_in_force", "projected_legs"):
        assert root_mean_square(ours[name] - grid[name]) < 0.01, name


def test_the_error_covers_the_gap_to_the_grid():
    grid = project(RIDER | {"method": "tree_imex"}, **PATHS)
    runs = [project(ON_PATHS | {"seed": seed}, **PATHS) for seed in range(20)]
    gaps = [abs(run.projected_liability - grid.projected_liability) / run.projected_error for run in runs]
    assert 0.9 < np.mean(np.less(gaps, 1)) < 0.999


def test_the_base_in_force_follows_the_lives():
    found = project(RIDER | {"benefit_base": 120}, **PATHS)
    assert found.projected_bases.values == pytest.approx(120 * found.projected_in_force.values)


@pytest.mark.parametrize("terms", [CARE, CARE | {"joint_age": 68}], ids=["one life", "two lives"])
def test_care_loses_nothing_on_average(terms):
    assert np.abs(mean_loss_scores(ON_PATHS | terms, seed=1)).max() < 3.5


def test_a_books_claims_with_care_are_those_of_its_policy(client):
    count, paths = 2500, {"years": 20, "liability": False, "generate": {"paths": 64}}
    settings = RIDER | CARE | {"account_value": 50}
    book = {"data": pd.DataFrame({"benefit_base": np.full(count, 100.0)}), "defaults": "paper"}
    total = glwb.run({"base": settings, "book": book, "projection": paths}, False, client)
    alone = project(settings | {"method": "tree_imex"}, **paths)
    claims = [found.projected_legs.sel(leg="claims", month=240).mean().item() for found in (total / count, alone)]
    assert claims[0] == pytest.approx(claims[1], rel=0.005)


def test_without_the_liability_the_flows_are_the_same():
    whole, flows = project(ON_PATHS, **PATHS), project(ON_PATHS, **PATHS, liability=False)
    assert "projected_liability" not in flows
    assert flows.projected_legs.values == pytest.approx(whole.projected_legs.values)
    assert "loss" not in glwb.capital(flows)


@pytest.mark.parametrize("method", ["tree_imex", "monte_carlo"])
def test_a_payment_that_is_due_tomorrow_is_made_at_the_first_month(method):
    empty = RIDER | {"account_value": 0, "payment_frequency": 4, "method": method}
    a_month_away = glwb.value(outputs=["guarantee_value"], **empty | {"duration": 8.25 - 1 / 12}).guarantee_value
    found = project(empty | {"duration": 8.2472}, years=1, generate={"paths": 64})
    assert found.projected_liability.isel(month=0).mean().item() == pytest.approx(a_month_away, abs=0.01)


def test_a_tail_of_under_five_paths_has_no_figure():
    cte = glwb.capital(project(RIDER, **PATHS)).cte
    assert cte.notnull().values.tolist() == [True, True, False]


def test_a_hedge_needs_the_liability_and_a_hedge_of_rates_needs_their_paths():
    with pytest.raises(glwb.InputError, match="liability"):
        project(RIDER, **PATHS, hedge="delta", liability=False)
    factors = np.exp(np.random.default_rng(0).normal(0.005, 0.04, (70, 48)))
    with pytest.raises(glwb.InputError, match="delta_rho"):
        project(RIDER, hedge="delta_rho", equity={"data": factors, "kind": "factor", "step": "1M", "first_step": 1})
