"""From a resolution to the grid that one scenario is solved on."""

import math
from dataclasses import dataclass

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.errors import Infeasible
from glwb_dask.model.contract import Contract
from glwb_dask.model.rates import HullWhite, decayed
from glwb_dask.model.scenario import Scenario

NODES_PER_BLOCK = 8
MEMORY_LIMIT = 2 * 2**30
PRESET_REFINEMENT = {"draft": 0.5, "standard": 1.0, "fine": 2.0}
PAPER_GRIDS = {
    "A": (0.012, 8, 43),
    "B": (0.008, 12, 63),
    "C": (0.004, 25, 127),
    "D": (0.002, 35, 177),
    "BM": (0.001, 100, 503),
}
"""Δy, steps a year and rate nodes."""

_STANDARD_SPACING, _STANDARD_STEPS = 0.04, 2
_SHORT_WAVE = 0.5j * math.pi / _STANDARD_SPACING
_EXERCISE_DATES = 24
_TREE_DEVIATIONS = 4.5
_MOST_FUND_VARIANCE = 4.0
_MOST_DISCOUNT_VARIANCE = 100.0


@dataclass(frozen=True)
class Grid:
    spacing: float
    lowest_row: int
    """The lowest positive account is exp(lowest_row·spacing) of the benefit base."""
    rows: int
    """With the empty and the far account. A multiple of four."""
    steps: int
    """Tree steps a year."""
    lowest_node: int
    blocks: int
    as_printed: bool
    exercise_dates: int
    """How often in a year surrender is tried, if that is more than at its end. It divides `steps`."""

    @property
    def nodes(self) -> int:
        return self.blocks * NODES_PER_BLOCK

    @property
    def periods(self) -> int:
        """The jumps are applied this many times a year."""
        return self.steps if self.as_printed else max(self.exercise_dates, 1)


def plan_grid(scenario: Scenario, refinement: float = 1.0) -> Grid:
    """The scenario's resolution, made `refinement` times finer in account and time."""
    fund_variance = float(scenario.fund.cumulants()[1])
    _refuse_wild_markets(scenario, fund_variance)
    contract, rates, resolution = scenario.contract, scenario.rates, scenario.numerics.resolution
    volatility, forwards = (
        math.sqrt(max(fund_variance, 0)),
        -np.diff(rates.log_discount(np.arange(contract.horizon + 1.0))),
    )
    as_printed = scenario.numerics.method == "tree_imex_paper"
    if resolution in PAPER_GRIDS:
        spacing, steps, least_nodes = PAPER_GRIDS[resolution]
    else:
        refinement *= PRESET_REFINEMENT[resolution]
        (spacing, steps), least_nodes = _standard_mesh(scenario, volatility, forwards), 1
        steps *= 4 if as_printed else 1
    spacing, steps = spacing / refinement, math.ceil(steps * refinement)
    if rates.rate_volatility > 0:  # Beyond this, a three-node branch cannot match the tree's mean and variance.
        steps = max(steps, math.ceil(rates.rate_reversion / 0.2 - 1e-9))

    exercise_dates = 0
    if contract.may_surrender_any_time and (as_printed or contract.dividend_yield > 0):
        if not as_printed:
            steps = max(steps, math.ceil(_EXERCISE_DATES * refinement))
        exercise_dates = steps

    bottom, top = _account_range(contract, volatility, forwards)
    margin = min(max(math.log(_STANDARD_SPACING / spacing), 0.0), 1.5) / 2
    # The printed closure is not exact for large accounts, so it is kept out of reach.
    bottom, top = bottom - margin, top + margin + (4 if as_printed else 0)
    lowest_row = math.floor(bottom / spacing)
    rows = 4 * math.ceil(max(top / spacing - lowest_row + 3, 12) / 4)
    lowest_node, blocks = _rate_nodes(rates, contract.horizon, steps, least_nodes, min(refinement, 1.0))
    return Grid(spacing, lowest_row, rows, steps, lowest_node, blocks, as_printed, exercise_dates)


def bytes_needed(scenario: Scenario, grid: Grid, layers: int) -> int:
    return 2 * 8 * grid.rows * grid.nodes * scenario.health.table.live_states * layers


def check_memory(scenario: Scenario, grid: Grid, layers: int = 1) -> None:
    needed = bytes_needed(scenario, grid, layers)
    if needed > MEMORY_LIMIT:
        raise Infeasible(
            f"one solve would need {needed / 2**30:.1f} GiB, past the limit of {MEMORY_LIMIT // 2**30} GiB "
            f"({grid.rows:,} accounts, {grid.nodes:,} rate nodes). Choose a coarser resolution."
        )


def cell_steps(scenario: Scenario, grid: Grid) -> int:
    """The work of one solve. A convolution costs about as much as three account steps."""
    passes = grid.steps + 2 + 3 * grid.periods * (scenario.fund.has_jumps or not grid.as_printed)
    return grid.rows * grid.nodes * scenario.health.table.live_states * scenario.contract.horizon * passes


def node_spacing(rates: HullWhite, steps: int) -> float:
    return math.sqrt(3) * rates.rate_deviation(1 / steps)


def _refuse_wild_markets(scenario: Scenario, fund_variance: float) -> None:
    if not fund_variance <= _MOST_FUND_VARIANCE:
        raise Infeasible(
            f"the fund's log return has a standard deviation of {math.sqrt(fund_variance):.3g} a year, past the "
            f"limit of {math.sqrt(_MOST_FUND_VARIANCE):g}. Check the fund's settings."
        )
    variance = scenario.rates.integral_variance(scenario.contract.horizon)
    if variance > _MOST_DISCOUNT_VARIANCE:
        raise Infeasible(
            f"the log discount factor at max_age has a standard deviation of {math.sqrt(variance):.3g}, past the "
            f"limit of {math.sqrt(_MOST_DISCOUNT_VARIANCE):g}. Lower rate_volatility or raise rate_reversion."
        )


def _standard_mesh(scenario: Scenario, volatility: float, forwards: Floats) -> tuple[float, int]:
    """Δy and steps a year. Each factor undoes the growth of one error term beyond its size in the paper's cases."""
    contract, rates = scenario.contract, scenario.rates
    drift = float(abs(forwards[:30] - contract.dividend_yield).mean())
    long_dated = max(contract.horizon / 65, 1.0)
    # A law with a sharp peak (few jumps, no diffusion) leaves short waves undamped, whatever its variance.
    log_surviving = float(scenario.fund.cumulant(np.array([_SHORT_WAVE]))[0].real)
    narrow_fund = min(max(0.12 / max(volatility, 1e-9), 3.1 + log_surviving / 3, 1.0), 3.0)
    spacing = _STANDARD_SPACING / (narrow_fund * math.sqrt(max(drift / 0.03, 1.0) * long_dated))
    rate_noise = (rates.rate_volatility / 0.031) ** 1.2 * max(rates.rate_reversion / 0.2, 1.0) ** 0.4
    # From one rate node to the next, the surrender boundary must not move far beyond a year's spread of the fund.
    duration = decayed(rates.rate_reversion, min(contract.horizon / 2, 30))
    boundary_move = node_spacing(rates, _STANDARD_STEPS) * duration / max(volatility, 1e-9)
    steps = _STANDARD_STEPS * max(rate_noise * long_dated, drift / 0.045, min((boundary_move / 1.6) ** 2, 4.0), 1.0)
    if contract.step_up:  # The value is read at one point beside a kink every year.
        spacing, steps = spacing / 1.5, steps * 2.5
    return spacing, math.ceil(steps)


def _account_range(contract: Contract, volatility: float, forwards: Floats) -> tuple[float, float]:
    """log(a/B). Below it the next payment empties the account, and above it the guarantees are worthless."""
    schedule, years = contract.schedule(), max(100 - contract.entry_age, 10)
    payments = (schedule.withdrawal + schedule.ltc)[1:] * np.exp(-forwards.cumsum())
    smallest = schedule.withdrawal[1:].min()
    bottom = min(max(math.log(smallest + 1e-9) - 3 * volatility + 0.3, -6.5 - volatility), -2.5)
    return bottom, math.log(max(payments[:years].sum(), 1.0)) + 1.3 + 5 * volatility


def _rate_nodes(rates: HullWhite, horizon: int, steps: int, least: int, coverage: float) -> tuple[int, int]:
    """The lowest node and the number of blocks."""
    spacing = node_spacing(rates, steps)
    if spacing == 0:
        return 0, 1
    above = _TREE_DEVIATIONS * coverage**0.5 * rates.rate_deviation(horizon) / spacing
    # Discounting moves the weight to low rates: under the forward measure for T, x(t) has this mean.
    kappa, times = rates.rate_reversion, np.linspace(0, horizon, 9)
    pull = decayed(kappa, times) ** 2 / 2 + decayed(2 * kappa, times) * decayed(kappa, horizon - times)
    below = above + rates.rate_volatility**2 * pull.max() / spacing
    blocks = math.ceil(max(above + below + 1, least) / NODES_PER_BLOCK)
    spare = blocks * NODES_PER_BLOCK - 1 - above - below
    return -round(below + spare / 2), blocks
