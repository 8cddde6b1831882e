"""From a resolution to the grid that one scenario is solved on."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from glwb_dask.errors import Infeasible
from glwb_dask.model.rates import HullWhite, decayed
from glwb_dask.model.scenario import Scenario
from glwb_dask.solvers.tree_imex import needs

NODES_PER_BLOCK = 8
MEMORY_LIMIT = 2 * 2**30
SHORT_FIRST_YEAR = 0.25
PRESET_REFINEMENT = {"draft": 0.7, "standard": 1.0, "fine": 2.0}
PAPER_GRIDS = {
    "A": (0.012, 8, 43),
    "B": (0.008, 12, 63),
    "C": (0.004, 25, 127),
    "D": (0.002, 35, 177),
    "BM": (0.001, 100, 503),
}
"""Δy, steps a year and rate nodes."""

_EXERCISE_DATES = 4
_MOST_NODES = 128
_MOST_FUND_VARIANCE, _MOST_DISCOUNT_VARIANCE = 4.0, 100.0


@dataclass(frozen=True)
class Grid:
    spacing: float
    lowest_row: int
    """The lowest positive account is exp(lowest_row·spacing) of the benefit base."""
    rows: int
    """With the empty and the far account. A multiple of four."""
    blocks: int
    periods: int
    """In a year: the dates on which surrender is tried, or the printed scheme's steps."""
    as_printed: bool

    @property
    def nodes(self) -> int:
        return self.blocks * NODES_PER_BLOCK

    def for_first_year(self, length: float) -> "Grid":
        """Days before an anniversary its kinks are still sharp, so that one is taken on finer rows."""
        if length == 1 or self.as_printed:
            return self
        factor = 2 if length >= SHORT_FIRST_YEAR else 8
        return replace(
            self, spacing=self.spacing / factor, lowest_row=self.lowest_row * factor, rows=self.rows * factor
        )


@lru_cache(maxsize=8)
def plan_grid(scenario: Scenario, refinement: float = 1, any_account: bool = False) -> Grid:
    """The scenario's resolution, made `refinement` times finer. With `any_account`, for policies that differ in it."""
    fund_variance = scenario.fund.variance
    least_scale, most_scale = scenario.fund_law.scale_range
    _refuse_wild_markets(scenario, fund_variance * most_scale)
    contract, resolution = scenario.contract, scenario.numerics.resolution
    as_printed, volatility = scenario.numerics.method == "tree_imex_paper", math.sqrt(fund_variance * most_scale)
    smooth_scale, guarantee = needs.smoothing_scale(scenario, least_scale), needs.guarantee_values(scenario)
    if resolution in PAPER_GRIDS:
        spacing, steps, least_nodes = PAPER_GRIDS[resolution]
        dates = math.ceil(steps / 2)
    else:
        refinement *= PRESET_REFINEMENT[resolution]
        spacing, least_nodes = needs.standard_spacing(scenario, smooth_scale) / (2 if as_printed else 1), 1
        steps, dates = 8, _EXERCISE_DATES * (1 if contract.lapse_rate == 0 else 2)
    if as_printed:
        # Beyond κΔt = 0.2, a three-node branch cannot match the tree's mean and variance.
        needed = math.ceil(scenario.rates.rate_reversion / 0.2 - 1e-9) if scenario.rates.rate_volatility else 1
        periods = max(math.ceil(steps * refinement), needed)
        blocks = tree_nodes(scenario.rates, contract.horizon, periods, least_nodes)[1]
    else:
        periods = math.ceil(dates * refinement) if contract.leaves_within_year else 1
        blocks = 1
        if scenario.rates.rate_volatility:
            nodes = max(needs.rate_nodes(scenario, smooth_scale, guarantee), least_nodes, 12 * (refinement > 1))
            blocks = math.ceil(min(nodes * refinement, _MOST_NODES) / NODES_PER_BLOCK)
    spacing /= refinement
    bottom, top = needs.account_range(scenario, volatility, sum(guarantee), any_account)
    margin = min(max(math.log(needs.USUAL_SPACING / 2 / spacing), 0.0), 1.5) / 2
    # The printed closure is not exact for large accounts, so it is kept out of reach.
    bottom, top = bottom - margin, top + margin + (4 if as_printed else 0)
    lowest_row = math.floor(bottom / spacing)
    rows = 4 * math.ceil(max(top / spacing - lowest_row + 3, 12) / 4)
    return Grid(spacing, lowest_row, rows, blocks, periods, as_printed)


def plane_bytes(scenario: Scenario, grid: Grid) -> int:
    """One value for each cell of the grid, in every phase and health state."""
    return 8 * grid.rows * grid.nodes * (scenario.health.live_states + 1) * scenario.contract.phases


def bytes_needed(scenario: Scenario, grid: Grid, layers: int = 1) -> int:
    first = grid.for_first_year(scenario.contract.first_year)
    planes = plane_bytes(scenario, grid) + (0 if first is grid else plane_bytes(scenario, first))
    return (3 * layers + scenario.contract.choices) * planes


def check_memory(scenario: Scenario, grid: Grid, needed: int | None = None) -> None:
    if (needed := needed or bytes_needed(scenario, grid)) > MEMORY_LIMIT:
        raise Infeasible(
            f"one solve would need {needed / 2**30:.1f} GiB, past the limit of {MEMORY_LIMIT // 2**30} GiB "
            f"({grid.rows:,} accounts, {grid.nodes:,} rate nodes). Choose a coarser resolution."
        )


def multiply_adds(scenario: Scenario, grid: Grid) -> float:
    """Roughly, in one solve."""
    law = min(1.6 / grid.spacing / math.sqrt(grid.periods), 120)
    jumps = law * scenario.fund.has_jumps / (1 if scenario.contract.leaves_within_year else grid.periods)
    per_period = 10 + jumps if grid.as_printed else 45 + law + grid.nodes
    extrapolated = 3 if scenario.contract.leaves_within_year and not grid.as_printed else 1
    return plane_bytes(scenario, grid) / 8 * scenario.contract.years_left * grid.periods * per_period * extrapolated


def tree_nodes(rates: HullWhite, horizon: int, steps: int, least: int) -> tuple[int, int]:
    """The printed scheme's lowest node and its number of blocks."""
    if (spacing := math.sqrt(3) * rates.rate_deviation(1 / steps)) == 0:
        return 0, 1
    above = 4.5 * rates.rate_deviation(horizon) / spacing
    # Discounting moves the weight to low rates: under the forward measure for T, x(t) has this mean.
    kappa, times = rates.rate_reversion, np.linspace(0, horizon, 9)
    pull = decayed(kappa, times) ** 2 / 2 + decayed(2 * kappa, times) * decayed(kappa, horizon - times)
    below = above + rates.rate_volatility**2 * pull.max() / spacing
    blocks = math.ceil(max(above + below + 1, least) / NODES_PER_BLOCK)
    spare = blocks * NODES_PER_BLOCK - 1 - above - below
    return -round(below + spare / 2), blocks


def _refuse_wild_markets(scenario: Scenario, fund_variance: float) -> None:
    if not fund_variance <= _MOST_FUND_VARIANCE:
        raise Infeasible(
            f"the fund's log return has a standard deviation of {math.sqrt(fund_variance):.3g} a year, past the "
            f"limit of {math.sqrt(_MOST_FUND_VARIANCE):g}. Check the fund's settings."
        )
    variance = scenario.rates.integral_variance(scenario.contract.years_left)
    if variance > _MOST_DISCOUNT_VARIANCE:
        raise Infeasible(
            f"the log discount factor at max_age has a standard deviation of {math.sqrt(variance):.3g}, past the "
            f"limit of {math.sqrt(_MOST_DISCOUNT_VARIANCE):g}. Lower rate_volatility or raise rate_reversion."
        )
