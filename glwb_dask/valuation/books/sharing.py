"""What policies can share, and what that costs."""

import math
from collections.abc import Collection

from glwb_dask.errors import Infeasible
from glwb_dask.model.contract_kinds import FairFee
from glwb_dask.model.method import GRID, PATHS, PRINTED
from glwb_dask.model.scenario import Scenario
from glwb_dask.model.settings import Settings
from glwb_dask.solvers.tree_imex.grid.traits import leaves_between_dates
from glwb_dask.solvers.tree_imex.surface.panels import NODES, panel_edges
from glwb_dask.valuation.outputs import BY_YEAR, OUTPUTS, VALUED_BY_POLICY
from glwb_dask.valuation.workload import estimated_seconds

ALONE = ("fair_fee_bps", "fair_fee_error_bps", "fair_rider_fee_bps", "surrender_boundary", "start_gain", "moments")
"""These are computed for each policy by itself."""
FEW_DATES = len(NODES)
_SECONDS_PER_POLICY = 2e-6


def why_unshared(settings: Settings) -> str:
    """Why a policy shares no work with others, if it does not."""
    if settings["method"] == PRINTED:
        return f"method is {PRINTED}"
    if settings["method"] == PATHS and (
        settings["strategy"] != "static" or settings["withdrawal_start_age"] == "optimal"
    ):
        return "each follows its own region of surrender"
    if isinstance(settings["account_fee"], FairFee):
        return "each has its own fair account_fee"
    return "each meets the tolerance by itself" if settings["tolerance"] else ""


def shared_outputs(settings: Settings, outputs: Collection[str]) -> list[str]:
    return (
        [] if why_unshared(settings) else [name for name in outputs if name in VALUED_BY_POLICY and name not in ALONE]
    )


def cohort_settings(settings: Settings, duration: float) -> Settings:
    """Without anything in which its policies may differ, so that a policy's value does not depend on the others."""
    neutral = {"premium": 1.0, "account_value": None, "benefit_base": None, "account_shock": 0.0}
    neutral |= {
        "bonus_base": None,
        "death_base": None,
        "equity_shock": 0.0,
        "index_return": 0.0,
        "attributed_share": 1.0,
    }
    return {**settings, **neutral, "duration": float(math.floor(duration)), "initial_health": 1, "joint_health": 1}


def seconds_alone(settings: Settings, outputs: Collection[str]) -> float:
    """For the outputs that a policy has to have by itself."""
    shared = shared_outputs(settings, outputs)
    rest = [name for name in outputs if name in OUTPUTS and name not in shared]
    try:
        return estimated_seconds(Scenario.of(settings), rest) if rest else 0.0
    except Infeasible:
        return 0.0


def cohort_cost(
    settings: Settings, outputs: Collection[str], members: int, dates: int, pools: int, shares: int
) -> tuple[int, float]:
    """The solves that the price takes, and the seconds that all outputs do."""
    shared = shared_outputs(settings, outputs)
    seconds = members * seconds_alone(settings, outputs)
    if not shared:
        return members, seconds
    try:
        scenario = Scenario.of({**cohort_settings(settings, settings["duration"]), "method": GRID})
        solves = dates
        if dates > FEW_DATES and not leaves_between_dates(scenario):
            solves = len(NODES) * min(len(panel_edges(scenario)) - 1, dates)
        solves *= shares if dates > FEW_DATES and not scenario.contract.investment.is_indexed else 1
        projections = pools * bool(BY_YEAR & set(shared)) * estimated_seconds(scenario, ["price"])
        return solves, seconds + solves * (
            estimated_seconds(scenario, shared) + projections
        ) + members * _SECONDS_PER_POLICY
    except Infeasible:
        return 0, members * _SECONDS_PER_POLICY
