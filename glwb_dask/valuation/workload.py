"""Whether a scenario can be solved, and roughly how long it takes, without solving it."""

from collections.abc import Collection

from glwb_dask.model.contract_kinds import FairFee
from glwb_dask.model.events.table import events_of
from glwb_dask.model.scenario import Scenario
from glwb_dask.solvers.tree_imex.grid.limits import bytes_needed, check_memory, plane_bytes
from glwb_dask.solvers.tree_imex.grid.planning import PAPER_GRIDS
from glwb_dask.solvers.tree_imex.schemes import scheme_of
from glwb_dask.valuation.outputs import BY_YEAR

_SECONDS_PER_MULTIPLY_ADD, _SECONDS_PER_SOLVE, _SECONDS_PER_PATH_YEAR = 1e-10, 6e-4, 5e-8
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
    ({"fair_fee_error_bps"}, 3),
]


def second_refinement(scenario: Scenario) -> float:
    """Of the grid that an error estimate compares with. The paper's grids are too large to refine."""
    if scenario.numerics.resolution in PAPER_GRIDS:
        return 0.5
    return scheme_of(scenario).second_refinement


def check_limits(scenario: Scenario, outputs: Collection[str]) -> None:
    if scenario.numerics.method != "monte_carlo" and not {"moments", "account_fee_bps"}.issuperset(outputs):
        scenario = scenario.at_any_fee
        check_memory(scenario, scheme_of(scenario).plan_grid(scenario, 1, False))


def estimated_bytes(scenario: Scenario, outputs: Collection[str]) -> float:
    """Beyond what the process itself takes."""
    if scenario.numerics.method == "monte_carlo":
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
    if scenario.numerics.method == "monte_carlo":
        solves += 2 * len(wanted & {"rho", "vega", "guarantee_delta"}) + 16 * ("key_rate_rho" in wanted)
        years_lived = min(contract.years_left, max(85 - contract.entry_age - contract.duration, 5))
        solves *= len(contract.by_start_age()) * contract.payment_frequency
        return solves * scenario.numerics.paths * years_lived * _SECONDS_PER_PATH_YEAR
    wanted |= {"price_error"} if scenario.numerics.tolerance else set()
    solves += sum(count for names, count in _FURTHER_SOLVES if wanted & names)
    solves *= len(contract.by_start_age())
    scenario, scheme = scenario.at_any_fee, scheme_of(scenario)
    work = scheme.multiply_adds(scenario, scheme.plan_grid(scenario, 1, False))
    return solves * (_SECONDS_PER_SOLVE + work * _SECONDS_PER_MULTIPLY_ADD)
