"""From a resolution to the grid that one scenario is solved on."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import accumulate, chain, compress, pairwise
from operator import add, mul

import numpy as np

from glwb_dask.errors import Infeasible
from glwb_dask.model.rates import HullWhite, decayed
from glwb_dask.model.scenario import Scenario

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

_PLAIN_SPACING, _STANDARD_SPACING, _FINEST_STANDARD_SPACING = 0.1, 0.08, 0.0125
_SMALL_BASE_FEE = 3e-3
_WAVES = (8.0, 12, 16, 20, 24, 30, 40, 60, 90, 140)
_IMAGINARY_WAVES = 1j * np.array(_WAVES)
_EXERCISE_DATES = 4
_MOST_NODES = 128
_MOST_FUND_VARIANCE, _MOST_DISCOUNT_VARIANCE = 4.0, 100.0
_LOWEST_LOG_ACCOUNT = -7.0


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
    as_printed, volatility = (
        scenario.numerics.method == "tree_imex_paper",
        math.sqrt(max(fund_variance * most_scale, 0)),
    )
    smooth_scale = _smooth_scale(scenario, least_scale)
    if resolution in PAPER_GRIDS:
        spacing, steps, least_nodes = PAPER_GRIDS[resolution]
        dates = math.ceil(steps / 2)
    else:
        refinement *= PRESET_REFINEMENT[resolution]
        spacing, least_nodes, dates = _spacing(scenario, smooth_scale) / (2 if as_printed else 1), 1, _EXERCISE_DATES
        steps = 8
    if as_printed:
        # Beyond κΔt = 0.2, a three-node branch cannot match the tree's mean and variance.
        needed = math.ceil(scenario.rates.rate_reversion / 0.2 - 1e-9) if scenario.rates.rate_volatility else 1
        periods = max(math.ceil(steps * refinement), needed)
        blocks = tree_nodes(scenario.rates, contract.horizon, periods, least_nodes)[1]
    else:
        periods = math.ceil(dates * refinement) if contract.leaves_within_year else 1
        blocks = 1
        if scenario.rates.rate_volatility:
            nodes = max(_rate_nodes(scenario, smooth_scale), least_nodes, 12 * (refinement > 1)) * refinement
            blocks = math.ceil(min(nodes, _MOST_NODES) / NODES_PER_BLOCK)
    spacing /= refinement
    bottom, top = _account_range(scenario, volatility, any_account)
    margin = min(max(math.log(_STANDARD_SPACING / 2 / spacing), 0.0), 1.5) / 2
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


def _smooth_scale(scenario: Scenario, variance_scale: float) -> float:
    """The distance in y over which a year smooths a kink: the volatility of a normal law that damps short waves alike.

    A law with a sharp peak (few jumps, no diffusion) leaves them undamped, whatever its variance.
    """
    correlated, cumulants = scenario.correlation * scenario.fund.diffusion, scenario.fund.cumulant(_IMAGINARY_WAVES)
    damping = [-own - (correlated * wave) ** 2 / 2 for own, wave in zip(cumulants.real.tolist(), _WAVES, strict=True)]
    roots = [math.sqrt(max(variance_scale * least, 0)) for least in accumulate(reversed(damping), min)][::-1]
    # The wave that a year damps to e^−3. The root of the damping is linear in the wave for a normal law.
    for (low, before), (high, wave) in pairwise([(0.0, 0.0), *zip(roots, _WAVES, strict=True)]):
        if high >= math.sqrt(3):
            return math.sqrt(6) / (before + (wave - before) * (math.sqrt(3) - low) / (high - low))
    return math.sqrt(6) / 1e3


def _spacing(scenario: Scenario, smooth_scale: float) -> float:
    """A year of the fund must smooth over a few rows. The step-up is read beside its own kink every year."""
    contract = scenario.contract
    rows_in_scale = 1.9 if contract.step_up else 1.35
    if contract.leaves_within_year:
        rows_in_scale = 2.5
    if contract.withdrawal_start_age == "optimal" and contract.lapse_rate != 0:  # The gain from starting then jumps.
        rows_in_scale *= 1.4
    long_dated = max(contract.years_left / 65, 1.0) ** 0.25
    # Lapses and a growing base put more switches on the account, and high fees sharpen that of surrender.
    is_plain = contract.lapse_rate == 0 and not contract.base_can_grow and contract.base_fee <= _SMALL_BASE_FEE
    widest = _PLAIN_SPACING if is_plain and not contract.duration else _STANDARD_SPACING
    return max(min(smooth_scale / rows_in_scale, widest) / long_dated, _FINEST_STANDARD_SPACING)


def _rate_nodes(scenario: Scenario, smooth_scale: float) -> float:
    """Enough for each of the ways in which the value depends on the rate."""
    contract, rates = scenario.contract, scenario.rates
    years = min(contract.years_left, 30 * max(contract.years_left / 65, 1.0))
    deviation, duration = rates.rate_deviation(years), float(decayed(rates.rate_reversion, years / 2))
    for_discounting = 6 + 2.5 * deviation * duration + math.sqrt(rates.integral_variance(contract.years_left)) ** 2 / 4
    # The fund's move that goes with the rate's must not carry a kink past a node's neighbour.
    sheared = abs(scenario.correlation) * scenario.fund.diffusion * math.sqrt(scenario.fund_law.scale_range[1])
    shear = (sheared / max(rates.rate_volatility, 1e-300) + 0.5) * deviation / max(smooth_scale, 0.03)
    for_shear = 8.0 if shear < 3 else 5 * shear
    # So must the boundary of a choice not. After a step-up, the choice depends on the rate alone.
    boundary_move = deviation * duration / max(math.sqrt(scenario.fund.variance), 0.03)
    for_choices = min(4 * boundary_move, 32) if contract.choices and boundary_move > 2.5 else 0.0
    if contract.choices and contract.step_up:
        for_choices = 40 if contract.leaves_within_year else 24 if contract.choices == 1 else 32
        for_choices *= 1.5 if smooth_scale < 0.04 else 1  # A sharply peaked fund does not blur that boundary.
    return max(for_discounting, for_shear, for_choices)


def _account_range(scenario: Scenario, volatility: float, any_account: bool) -> tuple[float, float]:
    """log(a/B). Below it the next payment empties the account, and above it the value is linear."""
    contract, schedule = scenario.contract, scenario.contract.schedule
    ahead = slice(contract.next_anniversary, None)
    # Lists, since NumPy takes longer to start on so few numbers.
    withdrawals, started = schedule.withdrawal[:, ahead].tolist(), schedule.has_started[:, ahead].tolist()
    paid = list(compress(chain(*withdrawals), chain(*started)))
    smallest, waits = min(paid, default=0.0), not all(chain(*started))
    is_near_empty = any_account or contract.account < 0.3 * contract.base
    lapses = contract.lapse_rate != 0  # They stop where the account runs out, so the value jumps there.
    if waits and (is_near_empty or lapses):
        smallest = min(smallest, contract.base_fee)  # While waiting, only the fees empty an account.
    bottom = min(
        max(
            math.log(smallest + 1e-9) - (4.5 if lapses else 2) * volatility + 0.3 * (not lapses),
            _LOWEST_LOG_ACCOUNT - volatility,
        ),
        -2.5,
    )
    # Just below the base fee, the account stops paying all of it. The insurer's legs see that.
    if contract.base_fee > (5e-4 if is_near_empty else _SMALL_BASE_FEE):
        bottom = min(bottom, math.log(contract.base_fee) - volatility * is_near_empty)
    years = min(max(100 - contract.entry_age - int(contract.duration), 10), contract.years_left)
    largest = map(max, *withdrawals) if contract.phases > 1 else withdrawals[0]
    discounts = np.exp(scenario.rates.log_discount(np.arange(1.0, years + 1))).tolist()
    guarantee = sum(map(mul, map(add, largest, schedule.ltc[ahead].tolist()), discounts))
    bonuses = schedule.bonus[0, ahead][~schedule.has_started[0, ahead]][:15].sum() if waits else 0.0
    last_switch = math.log(max(schedule.multiplier[-1, 0], 1.0))
    top = max(math.log(max(guarantee, 1e-9)) + bonuses, last_switch - 1, 0.0) + 0.3 + 5.2 * volatility
    if contract.step_up:  # Then no account stays above the base.
        rate_moves = 0.5 + abs(scenario.correlation) * volatility / max(scenario.rates.rate_volatility, 1e-300)
        reach = 4.5 * rate_moves * scenario.rates.rate_deviation(contract.years_left)
        most_taken = float((schedule.withdrawal + schedule.bonus + schedule.ltc)[:, ahead][:, :35].max())
        today = 3.0 if any_account and contract.choices else contract.account / contract.base
        corner = max(math.log(1.05 + most_taken), last_switch, math.log(max(today, 1)))
        top = min(top, corner + 0.15 + reach + 2 * volatility * (1 + contract.leaves_within_year))
    return bottom, top
