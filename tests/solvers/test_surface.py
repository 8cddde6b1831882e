"""A value surface at a later date, against a fresh valuation of the policy that stands there."""

import numpy as np
import pytest
from support import policy_solver, price, scenario

from glwb_dask.model.rates import decayed
from glwb_dask.solvers.tree_imex.backward.solution import Request
from glwb_dask.solvers.tree_imex.grid.planning import for_reading_between_nodes, plan_grid

pytestmark = pytest.mark.filterwarnings("ignore::glwb_dask.Note")
RIDER = {"entry_age": 70, "max_age": 105, "withdrawal_rate": 0.055, "indexation": 0, "ltc_rate": 0.03}
RIDER |= {"base_fee": 0.01, "initial_rate": 0.03, "rate_reversion": 0.05, "rate_volatility": 0.01}


def curve_at(rates, time, short_rate):
    """Hull and White's bond prices."""
    ahead = np.arange(0.25, 60, 0.25)
    loading = decayed(rates.rate_reversion, ahead)
    convexity = (rates.rate_deviation(time) * loading) ** 2 / 2
    logs = -rates.initial_rate * ahead - loading * (short_rate - rates.initial_rate) - convexity
    return [("maturity", "discount factor"), *zip(ahead.tolist(), np.exp(logs).tolist(), strict=True)]


@pytest.mark.parametrize(
    "terms",
    [
        {"strategy": "static", "model": "mjd"},
        {"strategy": "mixed", "model": "vg", "duration": 0.4},
        {"strategy": "static", "step_up": True, "lapse_rate": 0.05, "lapse_multiplier": "aaa"},
        {"strategy": "dynamic", "withdrawal_start_age": 76, "fund_rate_correlation": 0.3},
        {"strategy": "mixed", "rate_volatility": 0},
    ],
    ids=str,
)
@pytest.mark.parametrize("year", [1, 12])
def test_the_surface_holds_the_value_of_the_policy_at_a_later_date(terms, year):
    settings = RIDER | terms
    priced = scenario(**settings)
    grid = for_reading_between_nodes(plan_grid(priced, any_account=True), priced)
    surface = policy_solver(priced, grid).solver.solve(0.0, Request(values=True))
    elapsed = year - priced.contract.duration
    spread = priced.rates.rate_deviation(elapsed)
    for account, health, deviations in [(0, 1, 0), (0.3, 4, -1.5), (0.9, 2, 1), (1, 1, -0.4)]:
        short_rate = priced.rates.initial_rate + deviations * spread
        found = surface.at(year, np.array([account], dtype=float), np.array([health - 1]), np.array([short_rate]))
        there = {"duration": year, "account_value": 100 * account, "initial_health": health, "resolution": "fine"}
        fresh = price(**settings | there, yield_curve=curve_at(priced.rates, elapsed, short_rate))
        assert 100 * found[0, 0, 0] == pytest.approx(fresh, abs=0.005)


def test_a_date_that_was_not_kept_is_refused():
    solver, one = policy_solver(scenario(**RIDER)).solver, np.ones(1)
    with pytest.raises(ValueError, match="kept no values"):
        solver.solve(0.0, Request()).at(3, one, np.zeros(1, dtype=int), one)
    with pytest.raises(ValueError, match=r"no date at 3\.5"):
        solver.solve(0.0, Request(values=True)).at(3.5, one, np.zeros(1, dtype=int), one)
