"""Whether a scenario can be solved, and roughly how long it takes, without solving it."""

from collections.abc import Collection

from glwb_dask.model.contract import FairFee
from glwb_dask.model.scenario import Scenario
from glwb_dask.solvers.tree_imex.grid import PAPER_GRIDS, bytes_needed, cell_steps, check_memory, plan_grid

_SECONDS_PER_CELL_STEP, _SECONDS_PER_SOLVE, _SECONDS_PER_PATH_YEAR = 4e-10, 6e-4, 5e-8
_FEE_SOLVES, _FINER_SOLVE = 3, 5
_BYTES_FOR_PATHS = 60e6


def estimated_bytes(scenario: Scenario, outputs: Collection[str]) -> float:
    """Beyond what the process itself takes."""
    if scenario.numerics.method == "monte_carlo":
        return _BYTES_FOR_PATHS
    refined = scenario.numerics.tolerance or any("error" in name for name in outputs)
    finer = refined and scenario.numerics.resolution not in PAPER_GRIDS
    return bytes_needed(scenario, plan_grid(scenario, 2 if finer else 1), 4 if "decomposition" in outputs else 1)


def estimated_seconds(scenario: Scenario, outputs: Collection[str]) -> float:
    """On one recent core, to within a factor of about two. Raises Infeasible past the solver's limits."""
    wanted, contract = set(outputs), scenario.contract
    solves = bool(wanted - {"moments", "fair_fee_bps", "fair_fee_error_bps", "account_fee_bps"}) + 2 * ("rho" in wanted)
    if wanted & {"fair_fee_bps", "fair_fee_error_bps"} or isinstance(contract.account_fee, FairFee):
        solves += _FEE_SOLVES
    if solves == 0:
        return _SECONDS_PER_SOLVE / 4
    if scenario.numerics.method == "monte_carlo":
        years_lived = min(contract.horizon, max(85 - contract.entry_age, 5))
        return solves * scenario.numerics.paths * years_lived * _SECONDS_PER_PATH_YEAR
    grid = plan_grid(scenario)
    check_memory(scenario, grid, layers=4 if "decomposition" in wanted else 1)
    solves += 4 * ("decomposition" in wanted) + _FINER_SOLVE * ("fair_fee_error_bps" in wanted)
    solves += _FINER_SOLVE * bool(wanted & {"price_error", "delta_error"} or scenario.numerics.tolerance)
    return solves * (_SECONDS_PER_SOLVE + cell_steps(scenario, grid) * _SECONDS_PER_CELL_STEP)
