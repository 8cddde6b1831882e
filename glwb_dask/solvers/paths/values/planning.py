"""The grid that paths read: the valuation's, finer for dates just before an anniversary, and as wide as the paths."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from glwb_dask.model.projection import MONTH
from glwb_dask.model.rates import HullWhite, decayed
from glwb_dask.model.scenario import Scenario
from glwb_dask.solvers.paths.values.wide_tree import RateNodes
from glwb_dask.solvers.tree_imex.grid.grid import NODES_PER_BLOCK, Grid
from glwb_dask.solvers.tree_imex.grid.planning import PRESET_REFINEMENT, account_range, plan_grid
from glwb_dask.solvers.tree_imex.grid.rules import choice_rests_on_the_rate, parts_need_nodes_of_their_own
from glwb_dask.solvers.tree_imex.grid.traits import Traits, smoothing_scale, traits_of
from glwb_dask.solvers.tree_imex.grid.variance import VarianceNodes

_FINER = (1.0, 1.5, 2.0, 3.0, 4.0)
_FINEST_SPACING = 0.008
_ROWS_SMOOTHED, _ROWS_SMOOTHED_IN_A_CROWD = 1.2, 0.7
"""By the time that is left to an anniversary. The errors of many policies cancel."""
_YEARS_THAT_MATTER = 15.0
_BOND_MOVES = (0.22, 0.1, 0.05)
"""Between two nodes, in a bond's log: without a choice, with one, and with one that rests on the rate alone."""
_DEVIATIONS_TO_SPARE = 3.5
_STEP_OF_THE_RANGE = 0.02
"""So that a path's results seldom depend on the other paths."""
_WIDEST_BOND_MOVE = 3.0
_LEAST_NODES, _MOST_NODES = 16, 128
_MOST_DOUBLINGS = 3


class PathGrid(NamedTuple):
    grid: Grid
    nodes: RateNodes
    trusted: tuple[float, float]
    """The range of x that has room for the rate to move on."""


@lru_cache(maxsize=64)
def plan_path_grid(
    scenario: Scenario, months_left: int, deviations: tuple[float, float], highest_variance: float, is_crowd: bool
) -> PathGrid:
    """`months_left` is the least time from a date that is read to an anniversary. `deviations` is the paths' range."""
    usual, traits, (bottom, top) = _of_the_valuation(scenario)
    refinement = PRESET_REFINEMENT.get(scenario.numerics.resolution, 2.0)
    smoothing = smoothing_scale(scenario, scenario.fund_law.scale_range[0] * months_left * MONTH)
    wanted = smoothing / (_ROWS_SMOOTHED_IN_A_CROWD if is_crowd else _ROWS_SMOOTHED) / refinement
    spacing = usual.spacing
    if not traits.is_indexed:  # Its anniversaries are laid out on rows of their own.
        finer = next((factor for factor in _FINER if spacing / factor <= wanted), _FINER[-1])
        spacing = max(spacing / finer, min(spacing, _FINEST_SPACING))

    nodes, trusted = RateNodes(0.0, 0.0, NODES_PER_BLOCK), (0.0, 0.0)
    shear = _shear(scenario)
    if scenario.rates.rate_volatility:
        gap = min(_gap_for_bonds(traits), max(smoothing, spacing) / shear) / math.sqrt(refinement)
        nodes, trusted = _rate_nodes(scenario.rates, deviations, gap)
    sheared = shear * nodes.gap * (nodes.size - 1) / 2
    # Between anniversaries an account can stand well above the base, where the valuation's grid has ended.
    top += sheared + 2 * traits.volatility * traits.outline.resets_large_accounts
    grid = Grid.covering(bottom - sheared, top, spacing, nodes.size // NODES_PER_BLOCK, 1)
    variance = usual.variance and _variance_nodes(usual.variance, highest_variance)
    grid = replace(grid, base_axes=usual.base_axes, finer_first_rows=usual.finer_first_rows, variance=variance)
    grid = replace(grid, shares_across_nodes=_rests_on_the_rate(traits))
    return PathGrid(grid, nodes, trusted)


@lru_cache(maxsize=4)
def _of_the_valuation(scenario: Scenario) -> tuple[Grid, Traits, tuple[float, float]]:
    """With its range of accounts. A cohort's twelve months share these."""
    usual, traits = plan_grid(scenario, 1, True), traits_of(scenario, True)
    return usual, traits, account_range(traits, usual.spacing)


def _variance_nodes(usual: VarianceNodes, highest: float) -> VarianceNodes:
    """The top doubles until it is above the paths. Reading between nodes takes more of them than integrating does."""
    doublings = min(math.ceil(math.log2(max(highest / usual.top, 1))), _MOST_DOUBLINGS)
    size = usual.size + 2 + doublings
    size = NODES_PER_BLOCK * math.ceil(size / NODES_PER_BLOCK) if usual.are_in_lanes else size
    return usual._replace(size=size, top=usual.top * 2**doublings)


def _shear(scenario: Scenario) -> float:
    """The account's move in a period, for each unit of x at its end."""
    if not scenario.rates.rate_volatility:
        return 0.0
    of_fund = scenario.correlation * scenario.holding.diffusion * math.sqrt(scenario.fund_law.scale_range[1])
    return 0.5 + abs(of_fund + scenario.bond_loading) / scenario.rates.rate_volatility


def _rests_on_the_rate(traits: Traits) -> bool:
    """Paths read the insurer's legs, which are parts."""
    return choice_rests_on_the_rate(traits) or parts_need_nodes_of_their_own(traits)


def _gap_for_bonds(traits: Traits) -> float:
    kind = 0 if not traits.choices else 2 if _rests_on_the_rate(traits) else 1
    return _BOND_MOVES[kind] / float(traits.scenario.rates.bond_duration(_YEARS_THAT_MATTER))


@lru_cache(maxsize=64)
def _rate_nodes(rates: HullWhite, deviations: tuple[float, float], gap: float) -> tuple[RateNodes, tuple[float, float]]:
    """Where the nodes do not suffice for the paths, they are spread twice as wide, and then the range gives way."""
    duration = float(rates.bond_duration(_YEARS_THAT_MATTER))
    reach = min(_WIDEST_BOND_MOVE / duration, _MOST_NODES * gap)
    lowest = max(math.floor(deviations[0] / _STEP_OF_THE_RANGE) * _STEP_OF_THE_RANGE, -reach)
    highest = min(math.ceil(deviations[1] / _STEP_OF_THE_RANGE) * _STEP_OF_THE_RANGE, reach)
    ahead = np.linspace(0, 2 * _YEARS_THAT_MATTER, 121)
    kept = np.exp(-rates.rate_reversion * ahead)
    spread = _DEVIATIONS_TO_SPARE * rates.rate_volatility * np.sqrt(decayed(2 * rates.rate_reversion, ahead))
    # Discounting favours low rates.
    lean = rates.rate_volatility**2 * duration * rates.bond_duration(ahead) / 2
    first, last = float((lowest * kept - spread - lean).min()), float((highest * kept + spread).max())
    size = NODES_PER_BLOCK * math.ceil(((last - first) / gap + 1) / NODES_PER_BLOCK)
    size = min(max(size, _LEAST_NODES), _MOST_NODES)
    return RateNodes(first, (last - first) / (size - 1), size), (lowest, highest)
