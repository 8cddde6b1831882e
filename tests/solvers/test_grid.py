"""The standard grid on riders that strain each of its rules, against one that is finer and wider."""

import math
from dataclasses import replace

import pytest
from support import policy_solver, price, scenario

import glwb_dask as glwb
from glwb_dask.model.events.flows import GUARANTEE, PRICE
from glwb_dask.solvers.tree_imex.backward.solution import Request
from glwb_dask.solvers.tree_imex.grid.planning import plan_grid

RIDER = {"entry_age": 48, "withdrawal_rate": 0.055, "indexation": 0.03, "account_fee": 0.01, "base_fee": 0.002}
RIDER |= {"gbm_volatility": 0.28, "initial_rate": 0.02, "rate_volatility": 0, "death_benefit": "account"}
SLOW_RATES = {"rate_reversion": 0.04, "rate_volatility": 0.035, "gbm_volatility": 0.15, "entry_age": 64}
STRAINS = {
    "a long wait with a small base fee": {"withdrawal_start_age": 70},
    "deferring for a large bonus": {"strategy": "dynamic", "bonus_rate": 0.1},
    "lapses while waiting": {"withdrawal_start_age": 70, "lapse_rate": 0.06, "base_fee": 0.0004, "strategy": "static"},
    "waiting on an empty account": {"strategy": "dynamic", "rate_reversion": 0.5, "rate_volatility": 0.024},
    "step-up under slow, wild rates": {"step_up": True, "ltc_rate": 0.06, **SLOW_RATES},
    "discounting under slow, wild rates": {"strategy": "static", **SLOW_RATES, "entry_age": 47, "initial_rate": 0.06},
}


@pytest.mark.parametrize("strain", STRAINS)
def test_the_standard_grid_is_within_a_hundredth(strain):
    priced = scenario(**RIDER | STRAINS[strain])
    finer = plan_grid(priced, 1.5)
    more = 4 * math.ceil(1 / finer.spacing)
    wider = replace(finer, lowest_row=finer.lowest_row - more, rows=finer.rows + more + 4 * (more // 16))
    converged = 100 * policy_solver(priced, wider).solve(RIDER["account_fee"]).price
    assert price(**RIDER | STRAINS[strain]) == pytest.approx(converged, abs=0.01)


def test_a_surrender_boundary_far_above_the_base_is_on_the_grid():
    rider = {"strategy": "full_dynamic", "dividend_yield": 0.01, "entry_age": 80, "max_age": 100, "indexation": 0}
    rider |= {"withdrawal_rate": 0.06, "base_fee": 0.01, "rate_volatility": 0, "duration": 2.5, "account_value": 2000}
    grid = plan_grid(priced := scenario(**rider))
    wider = policy_solver(priced, replace(grid, rows=2 * grid.rows)).solve(0.0, Request((PRICE, GUARANTEE)))
    found = glwb.value(outputs="guarantee_value", **rider).guarantee_value
    assert found / 20 == pytest.approx(100 * wider.layers[1, 0] / 20, abs=0.01)
