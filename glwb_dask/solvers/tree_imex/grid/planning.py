"""From a resolution to the grid that one scenario is solved on."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from glwb_dask.model.scenario import Scenario
from glwb_dask.solvers.tree_imex.grid import rules
from glwb_dask.solvers.tree_imex.grid.grid import NODES_PER_BLOCK, Grid
from glwb_dask.solvers.tree_imex.grid.limits import affordable_first_year_factor, plane_bytes
from glwb_dask.solvers.tree_imex.grid.traits import Traits, leaves_between_dates, traits_of


class PaperGrid(NamedTuple):
    spacing: float
    steps_a_year: int
    rate_nodes: int


PRESET_REFINEMENT = {"draft": 0.7, "standard": 1.0, "fine": 2.0}
PAPER_GRIDS = {
    "A": PaperGrid(0.012, 8, 43),
    "B": PaperGrid(0.008, 12, 63),
    "C": PaperGrid(0.004, 25, 127),
    "D": PaperGrid(0.002, 35, 177),
    "BM": PaperGrid(0.001, 100, 503),
}
_MOST_NODES = 128
_LEAST_BLOCKS_TO_READ = 4
_LEAST_REFINED_NODES = 12
"""So that a refined grid has other nodes than Gauss and Hermite's eight, and an error estimate sees theirs."""


@lru_cache(maxsize=8)
def plan_grid(scenario: Scenario, refinement: float = 1, any_account: bool = False) -> Grid:
    """The scenario's resolution, made `refinement` times finer. With `any_account`, for policies that differ in it."""
    traits = traits_of(scenario, any_account)
    resolution = scenario.numerics.resolution
    if is_lettered := resolution in PAPER_GRIDS:
        spacing, steps, least_nodes = PAPER_GRIDS[resolution]
        exercise_dates = math.ceil(steps / 2)
    else:
        refinement *= PRESET_REFINEMENT[resolution]
        spacing = rules.standard_spacing(traits)
        least_nodes = _LEAST_REFINED_NODES if refinement > 1 else 1
        exercise_dates = rules.exercise_dates(traits)

    exercise_dates_in_a_gap = exercise_dates / scenario.contract.payment_frequency
    periods = math.ceil(exercise_dates_in_a_gap * refinement) if traits.leaves_between_dates else 1
    nodes = max(rules.rate_nodes(traits), least_nodes) * refinement if scenario.rates.rate_volatility else 1
    blocks = math.ceil(min(nodes, _MOST_NODES) / NODES_PER_BLOCK)
    grid = Grid.covering(*account_range(traits, spacing / refinement), spacing / refinement, blocks, periods)
    if rules.choice_rests_on_the_rate(traits):
        grid = replace(grid, shares_across_nodes=True)
    if scenario.fund_law.has_clock:
        grid = replace(grid, variance=rules.variance_nodes(traits, refinement * (2 if is_lettered else 1)))
    if traits.table.has_other_bases:
        grid = replace(grid, base_axes=rules.axes_of_other_bases(traits, refinement * (2 if is_lettered else 1)))
    if traits.is_indexed or traits.table.has_other_bases or traits.table.statuses > 1:
        most = affordable_first_year_factor(scenario, grid)
        grid = replace(grid, finer_first_rows=tuple(min(factor, most) for factor in rules.finer_first_rows(traits)))
    return grid


def plan_grid_for_parts(scenario: Scenario, refinement: float = 1, any_account: bool = False) -> Grid:
    """For all but the price and its derivatives in the account. For most contracts it is the price's own grid."""
    grid = plan_grid(scenario, refinement, any_account)
    if not rules.parts_need_nodes_of_their_own(traits_of(scenario, any_account)):
        return grid
    nodes = rules.NODES_FOR_PARTS * refinement * PRESET_REFINEMENT.get(scenario.numerics.resolution, 1.0)
    blocks = math.ceil(min(nodes, _MOST_NODES) / NODES_PER_BLOCK)
    return replace(grid, blocks=max(grid.blocks, blocks), shares_across_nodes=True)


def for_reading_between_nodes(grid: Grid, scenario: Scenario) -> Grid:
    """Eight nodes integrate well, but are too far apart to read a choice's effect between them."""
    return replace(grid, blocks=max(grid.blocks, _LEAST_BLOCKS_TO_READ)) if scenario.rates.rate_volatility else grid


def account_range(traits: Traits, spacing: float) -> tuple[float, float]:
    margin = rules.margin_of_a_fine_grid(spacing)
    return rules.lowest_account(traits) - margin, rules.highest_account(traits) + margin


def multiply_adds(scenario: Scenario, grid: Grid) -> float:
    """Roughly, in one solve."""
    taps_of_law = min(1.6 / grid.spacing / math.sqrt(grid.periods), 120)
    if scenario.contract.investment.is_indexed:
        taps_of_law *= grid.nodes / 4 / scenario.contract.payment_frequency
    for_each_cell = 45 + taps_of_law + grid.nodes + 40 * (grid.base_nodes > 1) + 100 * bool(grid.variance)
    periods = scenario.contract.dates_left * grid.periods * (3 if leaves_between_dates(scenario) else 1)
    return plane_bytes(scenario, grid) / 8 * periods * for_each_cell
