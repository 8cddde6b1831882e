"""What is too large or too wild to solve."""

import math

from glwb_dask.errors import Infeasible, TooLarge
from glwb_dask.model.events.statuses import memory_of
from glwb_dask.model.events.table import events_of
from glwb_dask.model.events.terms import OTHER_BASES
from glwb_dask.model.scenario import Scenario
from glwb_dask.model.schedule import schedule_of
from glwb_dask.solvers.tree_imex.grid.grid import Grid

MEMORY_LIMIT = 2 * 2**30
_PLAN_BYTES_FOR_A_ROW = 2000
_MOST_OUTCOMES = 4
_MOST_FUND_VARIANCE = 4.0
_MOST_DISCOUNT_VARIANCE = 100.0


def plane_bytes(scenario: Scenario, grid: Grid) -> int:
    """One value for each cell of the grid, in every sheet and health state."""
    return 8 * grid.cells * (scenario.health.live_states + 1) * _sheets(scenario, grid)


def _sheets(scenario: Scenario, grid: Grid) -> int:
    return events_of(scenario.contract).statuses * grid.base_nodes


def bytes_needed(scenario: Scenario, grid: Grid, layers: int = 1) -> int:
    first = grid.for_first_year(scenario.contract.first_year)
    planes = plane_bytes(scenario, grid) * (1 if first is grid else 1 + first.rows // grid.rows)
    values = (3 * layers + events_of(scenario.contract).choice_count) * planes
    return values + _plan_bytes(first) + layers * _reading_bytes(first)


def _reading_bytes(grid: Grid) -> int:
    """With other bases, a plane for each outcome at each node of the death base."""
    _, death_axis = grid.base_axes
    return 8 * grid.cells * _MOST_OUTCOMES * death_axis.nodes * (grid.base_nodes > 1)


def _plan_bytes(grid: Grid) -> int:
    """They count only with other bases. Few statuses can be reached in the first year, whose rows are finest."""
    return _PLAN_BYTES_FOR_A_ROW * grid.rows * grid.base_nodes * (grid.base_nodes > 1)


def affordable_first_year_factor(scenario: Scenario, grid: Grid) -> int:
    """A book holds three solves at once, each with a few layers."""
    factor = grid.finer_first_rows[-1]
    while factor > 2 and factor * (3 * plane_bytes(scenario, grid) + _plan_bytes(grid)) > MEMORY_LIMIT / 10:
        factor //= 2
    return factor


def check_memory(scenario: Scenario, grid: Grid, needed: int | None = None) -> None:
    if (needed := needed or bytes_needed(scenario, grid)) > MEMORY_LIMIT:
        raise TooLarge(
            f"one solve would need {needed / 2**30:.1f} GiB, past the limit of {MEMORY_LIMIT // 2**30} GiB "
            f"({_what_makes_it_large(scenario, grid)}). Choose a coarser resolution"
            + (", or drop one of those terms." if _sheets(scenario, grid) > 1 else ".")
        )


def _what_makes_it_large(scenario: Scenario, grid: Grid) -> str:
    contract = scenario.contract
    memory = memory_of(contract, schedule_of(contract))
    sizes = {
        "accounts": grid.for_first_year(contract.first_year).rows,
        "rate nodes": grid.nodes if scenario.rates.rate_volatility else 1,
        "nodes of the variance": grid.variance.size if grid.variance else 1,
        "health states": scenario.health.live_states,
        "phases of an optimal withdrawal_start_age": memory.phases,
        "counts of ltc_years": memory.care_counts,
        "for deferring with payment_frequency": memory.deferrals,
        **{f"nodes of {name}": axis.nodes for name, axis in zip(OTHER_BASES, grid.base_axes, strict=True)},
    }
    return " × ".join(f"{size:,} {name}" for name, size in sizes.items() if size > 1)


def refuse_wild_markets(fund_variance: float, discount_variance: float) -> None:
    if not fund_variance <= _MOST_FUND_VARIANCE:
        raise Infeasible(
            f"the fund's log return has a standard deviation of {math.sqrt(fund_variance):.3g} a year, past the "
            f"limit of {math.sqrt(_MOST_FUND_VARIANCE):g}. Check the fund's settings."
        )
    if discount_variance > _MOST_DISCOUNT_VARIANCE:
        raise Infeasible(
            f"the log discount factor at max_age has a standard deviation of {math.sqrt(discount_variance):.3g}, past "
            f"the limit of {math.sqrt(_MOST_DISCOUNT_VARIANCE):g}. Lower rate_volatility or raise rate_reversion."
        )
