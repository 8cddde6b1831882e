"""Whether a scenario can be solved, and roughly how long it takes, without solving it."""

from collections.abc import Collection
from typing import Any

import numpy as np

from glwb_dask.errors import TooLarge
from glwb_dask.model.contract_kinds import FairFee
from glwb_dask.model.events.table import events_of
from glwb_dask.model.events.terms import OTHER_BASES
from glwb_dask.model.method import PATHS
from glwb_dask.model.scenario import Scenario
from glwb_dask.solvers.tree_imex.grid.limits import bytes_needed, check_memory, plane_bytes
from glwb_dask.solvers.tree_imex.grid.planning import PAPER_GRIDS
from glwb_dask.solvers.tree_imex.schemes import scheme_of
from glwb_dask.valuation.outputs import BY_YEAR

_SECONDS_PER_MULTIPLY_ADD = 1e-10
_SECONDS_PER_SOLVE = 6e-4
_SECONDS_PER_SIMULATION = 5e-3
SECONDS_TO_DRAW = 4e-9
SECONDS_TO_CARRY = 3e-10
"""These two are for one date on one path."""
_OLDEST_CARRIED = 115
_FEE_SOLVES = 3
_BYTES_FOR_PATHS = 100e6
_WITHOUT_SOLVE = {"moments", "fair_fee_bps", "fair_fee_error_bps", "account_fee_bps"}
_PROJECTED = {"decomposition", "guarantee_legs", "key_rate_rho", *BY_YEAR}
MOST_BYTES_OF_HISTORY = 2**29
"""Beyond this, totals are carried backwards as layers, which is slower but keeps nothing."""
_FURTHER_SOLVES = [
    ({"rho"}, 2),
    ({"vega"}, 2),
    ({"rider_fees"}, 1),
    ({"crediting_cost"}, 1),
    ({"market_risk_benefit", "fair_attributed_share"}, 1),
    ({"fair_rider_fee_bps"}, 15),
    (_PROJECTED, 2),
    ({"surrender_boundary"}, 8),
    ({"start_gain"}, 8),
    ({"price_error", "delta_error"}, 3),
    ({"guarantee_error"}, 3),
    ({"fair_fee_error_bps"}, 3),
]
_FURTHER_PASSES = [
    ({"rho", "key_rate_rho"}, 1, 1),
    ({"key_rate_rho"}, 8, 8),
    ({"vega"}, 1, 1),
    ({"delta", "gamma", "delta_error", "guarantee_delta"}, 0, 2),
    ({"equity_delta", "equity_gamma"}, 0, 2),
    ({"decomposition", *BY_YEAR}, 1, 3),
]


def passes_on_paths(outputs: Collection[str]) -> tuple[int, int]:
    """How often the market is drawn, and a policy carried along it."""
    further = [counts for names, *counts in _FURTHER_PASSES if names.intersection(outputs)]
    return 1 + sum(markets for markets, _ in further), 1 + sum(policies for _, policies in further)


def dates_lived(age: Any, max_age: Any, frequency: Any) -> Any:
    """Roughly how many a policy is carried through. For numbers, or arrays by policy."""
    return np.maximum(np.minimum(max_age, _OLDEST_CARRIED) - age, 2) * frequency


def second_refinement(scenario: Scenario) -> float:
    """Of the grid that an error estimate compares with. The paper's grids are too large to refine."""
    if scenario.numerics.resolution in PAPER_GRIDS:
        return 0.5
    return scheme_of(scenario).second_refinement


def within_reach(scenario: Scenario) -> Scenario:
    """Under `auto`, a policy with no choice goes on paths if its terms multiply to more than a grid can hold."""
    contract, numerics = scenario.contract, scenario.numerics
    if not numerics.is_auto or numerics.method == PATHS or contract.has_choices or numerics.resolution in PAPER_GRIDS:
        return scenario
    if not (any(map(contract.carries, OTHER_BASES)) or contract.care.ltc_years or scenario.fund_law.has_clock):
        return scenario
    try:
        _check_grid(scenario)
    except TooLarge:
        return scenario.by_method(PATHS)
    return scenario


def _check_grid(scenario: Scenario) -> None:
    scenario = scenario.at_any_fee
    check_memory(scenario, scheme_of(scenario).plan_grid(scenario, 1, False))


def check_limits(scenario: Scenario, outputs: Collection[str]) -> None:
    if within_reach(scenario).numerics.method != PATHS and not {"moments", "account_fee_bps"}.issuperset(outputs):
        _check_grid(scenario)


def estimated_bytes(scenario: Scenario, outputs: Collection[str]) -> float:
    """Beyond what the process itself takes."""
    if within_reach(scenario).numerics.method == PATHS:
        return _BYTES_FOR_PATHS
    scenario = scenario.at_any_fee
    refined = scenario.numerics.tolerance or any("error" in name for name in outputs)
    grid = scheme_of(scenario).plan_grid(scenario, max(second_refinement(scenario), 1) if refined else 1, False)
    table = events_of(scenario.contract)
    kept = (table.choice_count + ("key_rate_rho" in outputs)) * len(table.dates.time) * grid.periods
    history = min(kept * plane_bytes(scenario, grid), MOST_BYTES_OF_HISTORY) if _PROJECTED.intersection(outputs) else 0
    return bytes_needed(scenario, grid) + history


def estimated_seconds(scenario: Scenario, outputs: Collection[str]) -> float:
    """On one recent core, to within a factor of about two. Raises Infeasible past the solver's limits."""
    check_limits(scenario, outputs)
    wanted, contract = set(outputs), scenario.contract
    solves = int(bool(wanted - _WITHOUT_SOLVE))
    if wanted & {"fair_fee_bps", "fair_fee_error_bps"} or isinstance(contract.account_fee, FairFee):
        solves += _FEE_SOLVES
    if solves == 0:
        return _SECONDS_PER_SOLVE / 4
    if within_reach(scenario).numerics.method == PATHS:
        path_dates = scenario.numerics.path_count * dates_lived(
            contract.entry_age + contract.duration, contract.max_age, contract.payment_frequency
        )
        markets, policies = passes_on_paths(outputs)
        searches = solves - bool(wanted - _WITHOUT_SOLVE) + 15 * ("fair_rider_fee_bps" in wanted)
        seconds = path_dates * ((markets + searches) * SECONDS_TO_DRAW + (policies + searches) * SECONDS_TO_CARRY)
        return float(seconds + (1 + searches) * _SECONDS_PER_SIMULATION)
    wanted |= {"price_error"} if scenario.numerics.tolerance else set()
    solves += sum(count for names, count in _FURTHER_SOLVES if wanted & names)
    solves *= len(contract.by_start_age())
    scenario, scheme = scenario.at_any_fee, scheme_of(scenario)
    work = scheme.multiply_adds(scenario, scheme.plan_grid(scenario, 1, False))
    return solves * (_SECONDS_PER_SOLVE + work * _SECONDS_PER_MULTIPLY_ADD)
