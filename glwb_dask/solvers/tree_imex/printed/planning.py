"""The printed scheme's grid. Its periods are its steps in a year."""

import math
from functools import lru_cache

import numpy as np

from glwb_dask.model.rates import HullWhite, decayed
from glwb_dask.model.scenario import Scenario
from glwb_dask.solvers.tree_imex.grid.grid import NODES_PER_BLOCK, Grid
from glwb_dask.solvers.tree_imex.grid.limits import plane_bytes
from glwb_dask.solvers.tree_imex.grid.planning import PAPER_GRIDS, PRESET_REFINEMENT, PaperGrid, account_range
from glwb_dask.solvers.tree_imex.grid.rules import standard_spacing
from glwb_dask.solvers.tree_imex.grid.traits import leaves_between_dates, traits_of

_STANDARD_STEPS = 8
_MOST_REVERSION_IN_A_STEP = 0.2
"""Beyond this κΔt, a branch to three nodes cannot match the tree's mean and variance."""
_ROOM_FOR_THE_CLOSURE = 4.0
"""In log a. The paper's upper closure is not exact for large accounts, so it is kept out of reach."""
_DEVIATIONS_COVERED = 4.5


@lru_cache(maxsize=8)
def plan_grid(scenario: Scenario, refinement: float = 1, any_account: bool = False) -> Grid:
    traits, rates, resolution = traits_of(scenario, any_account), scenario.rates, scenario.numerics.resolution
    asked = PAPER_GRIDS.get(resolution) or PaperGrid(standard_spacing(traits) / 2, _STANDARD_STEPS, 1)
    refinement *= PRESET_REFINEMENT.get(resolution, 1)
    fewest_steps = math.ceil(rates.rate_reversion / _MOST_REVERSION_IN_A_STEP - 1e-9) if rates.rate_volatility else 1
    steps = max(math.ceil(asked.steps_a_year * refinement), fewest_steps)
    _, blocks = tree_nodes(rates, scenario.contract.horizon, steps, asked.rate_nodes)
    spacing = asked.spacing / refinement
    bottom, top = account_range(traits, spacing)
    return Grid.covering(bottom, top + _ROOM_FOR_THE_CLOSURE, spacing, blocks, steps)


def multiply_adds(scenario: Scenario, grid: Grid) -> float:
    """Roughly, in one solve."""
    taps_of_jumps = min(1.6 / grid.spacing / math.sqrt(grid.periods), 120) * scenario.fund.has_jumps
    for_each_cell = 10 + taps_of_jumps / (1 if leaves_between_dates(scenario) else grid.periods)
    return plane_bytes(scenario, grid) / 8 * scenario.contract.years_left * grid.periods * for_each_cell


def tree_nodes(rates: HullWhite, horizon: int, steps: int, least: int) -> tuple[int, int]:
    """The lowest node and the number of blocks."""
    if (spacing := math.sqrt(3) * rates.rate_deviation(1 / steps)) == 0:
        return 0, 1
    above = _DEVIATIONS_COVERED * rates.rate_deviation(horizon) / spacing
    # Discounting moves the weight to low rates: under the forward measure for T, x(t) has this mean.
    kappa = rates.rate_reversion
    times = np.linspace(0, horizon, 9)
    pull = decayed(kappa, times) ** 2 / 2 + decayed(2 * kappa, times) * decayed(kappa, horizon - times)
    below = above + rates.rate_volatility**2 * pull.max() / spacing
    blocks = math.ceil(max(above + below + 1, least) / NODES_PER_BLOCK)
    spare = blocks * NODES_PER_BLOCK - 1 - above - below
    return -round(below + spare / 2), blocks
