"""The market of one scenario on one grid, as the kernels take it."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from glwb_dask.arrays import Bools, Floats, Ints
from glwb_dask.model.fund_law import FundLaw
from glwb_dask.model.funds import Fund
from glwb_dask.model.rates import HullWhite, decayed, unit_integral_variance
from glwb_dask.model.scenario import Scenario
from glwb_dask.solvers.compilation import cached_kernel
from glwb_dask.solvers.tree_imex.grid import Grid
from glwb_dask.solvers.tree_imex.kernels import translation
from glwb_dask.solvers.tree_imex.kernels.interpolation import POINTS, TOP_TO_FAR, Accounts
from glwb_dask.solvers.tree_imex.kernels.lanes import LANES, aligned_zeros
from glwb_dask.solvers.tree_imex.kernels.market_step import END, START, Periods
from glwb_dask.solvers.tree_imex.kernels.read_off import Dates
from glwb_dask.solvers.tree_imex.kernels.recursion import Stage
from glwb_dask.solvers.tree_imex.kernels.translation import Translations, plan_translations
from glwb_dask.solvers.tree_imex.laws import STAYING, convolutions, period_law, side_by_side
from glwb_dask.solvers.tree_imex.printed import NOT_PRINTED, printed_market
from glwb_dask.solvers.tree_imex.rate_tree import RateTree, build_tree

_NO_TRANSITIONS = np.zeros((0, 0, LANES))
_NO_TRANSLATIONS = Translations(np.zeros((0, 0, 0, 0, LANES)), np.zeros((0, 0, 0, 2), dtype=np.int64))


@lru_cache(maxsize=32)
def account_rows(grid: Grid) -> Accounts:
    positive = np.exp(grid.spacing * np.arange(grid.lowest_row, grid.lowest_row + grid.rows - 2))
    powers = [math.exp(grid.spacing * point) for point in range(POINTS)]
    inverse = [1 / math.prod([own - other for other in powers if other != own]) for own in powers]
    values = np.concatenate([[0.0], positive, [positive[-1] / TOP_TO_FAR]])
    return Accounts(values, grid.spacing, tuple(powers), tuple(inverse), grid.as_printed)  # type: ignore[arg-type]


class _Bridge:
    """Periods given the rate at both their ends: ∫x = at_start·x + at_end·x′ + independent noise."""

    def __init__(
        self, rates: HullWhite, fund: Fund, law: FundLaw, correlation: float, starts: Floats, lengths: Floats
    ) -> None:
        kappa, omega = rates.rate_reversion, rates.rate_volatility
        loading = decayed(kappa, lengths)
        end_variance = decayed(2 * kappa, lengths)
        self.at_end = loading**2 / (2 * end_variance)
        self.at_start = loading - self.at_end * (1 - kappa * loading)
        self.clocks, self.with_end = law.clock(starts, lengths), np.zeros(len(lengths))
        # What ∫r adds to the variance of the fund's move, less what x′ explains of that move.
        added = omega**2 * unit_integral_variance(kappa, lengths)
        if correlation:
            with_end, with_integral = law.rate_covariances(kappa, starts, lengths)
            self.with_end = correlation * fund.diffusion * with_end / end_variance
            added += 2 * omega * correlation * fund.diffusion * with_integral
        self.extra_variances = added - (omega * self.at_end + self.with_end) ** 2 * end_variance


@dataclass(frozen=True)
class Timeline:
    """The periods from today to the contract's end, with the rate's part in each."""

    times: Floats
    tree: RateTree | None
    moves: Floats
    discounts: Floats
    """[period, end, node]."""
    laws: list[tuple[float, float, float]]
    """The distinct clocks, extra variances and lengths. Law 0 is no move: the read-off does the first period's."""
    first_law: tuple[float, float]
    law_of: Ints
    years_ahead: Ints
    ends_year: Bools


@lru_cache(maxsize=256)
def _timeline(
    rates: HullWhite,
    fund: Fund,
    law: FundLaw,
    correlation: float,
    dividends: float,
    dates: tuple[float, int, int, int],
    nodes: int,
    is_tight: bool,
) -> Timeline:
    first_year, years, first_periods, periods = dates
    counts = np.arange(1 - first_periods, (years - 1) * periods + 1)
    times = np.concatenate(
        [[0.0], np.where(counts < 0, first_year * (1 + counts / first_periods), first_year + counts / periods)]
    )
    lengths = np.where(counts <= 0, first_year / first_periods, 1 / periods)
    bridge, log_discounts = _Bridge(rates, fund, law, correlation, times[:-1], lengths), rates.log_discount(times)
    # The first period has no interest or dividends here, for the read-off applies them to each policy.
    interest, leaks = log_discounts[:-1] - log_discounts[1:], dividends * lengths
    interest[0] = leaks[0] = 0
    moves, discounts, tree = np.zeros((len(lengths), 2, nodes)), np.ones((len(lengths), 2, nodes)), None
    if omega := rates.rate_volatility:
        tree = build_tree(rates.rate_reversion, omega, times, nodes, is_tight)
        later = tree.spreads[1:, None] * tree.scores
        integral = omega * bridge.at_end[:, None] * later
        discounts[:, END], carried = np.exp(-integral), bridge.with_end[:, None] * later
        moves[:, END], moves[:, START] = (
            integral + carried,
            (omega * bridge.at_start * tree.spreads[:-1])[:, None] * tree.scores,
        )
        _fit(tree.transitions, np.exp(carried), interest, leaks, moves, discounts, np.zeros((2, nodes)))
    else:
        moves[:, END], discounts[:, END] = (interest - leaks)[:, None], np.exp(-interest)[:, None]
    known = {(0.0, 0.0, 0.0): 0}
    described = zip(bridge.clocks[1:].tolist(), bridge.extra_variances[1:].tolist(), lengths[1:].tolist(), strict=True)
    law_of = np.array([0, *(known.setdefault(one, len(known)) for one in described)])
    years_ahead = np.maximum(-(-counts // periods), 0)
    return Timeline(
        times,
        tree,
        moves,
        discounts,
        list(known),
        (float(bridge.clocks[0]), float(bridge.extra_variances[0])),
        law_of,
        years_ahead,
        (counts >= 0) & (counts % periods == 0),
    )


@cached_kernel
def _fit(
    transitions: Floats,
    carried: Floats,
    interest: Floats,
    leaks: Floats,
    moves: Floats,
    discounts: Floats,
    prices: Floats,
) -> None:
    """Complete each period's start, so that the tree prices every bond and the fund exactly.

    moves[:, START] comes in as each node's part of ∫r. `prices` is scratch space for the state prices.
    """
    nodes, now, later = transitions.shape[1], prices[0], prices[1]
    now[0] = 1
    for period in range(len(transitions)):
        later[:] = 0.0
        for node in range(nodes):
            discounts[period, START, node] = math.exp(-moves[period, START, node])
            weight, growth = now[node] * discounts[period, START, node], 0.0
            for other in range(nodes):
                later[other] += weight * transitions[period, node, other]
                growth += transitions[period, node, other] * carried[period, other]
            moves[period, START, node] -= leaks[period] + math.log(max(growth, 1e-300))
        bond = 0.0
        for node in range(nodes):
            now[node] = later[node] * discounts[period, END, node]
            bond += now[node]
        shift = interest[period] + math.log(bond)
        fall = math.exp(-shift)
        for node in range(nodes):
            now[node] /= bond
            moves[period, START, node] += shift
            discounts[period, START, node] *= fall


def timeline_of(scenario: Scenario, grid: Grid, density: int = 1) -> Timeline:
    """With `density` times the grid's dates for surrender."""
    contract = scenario.contract
    first_periods = math.ceil(contract.first_year * grid.periods - 1e-9) or 1
    dates = (contract.first_year, contract.years_left, first_periods * density, grid.periods * density)
    market = scenario.rates, scenario.fund, scenario.fund_law, scenario.correlation, contract.dividend_yield
    return _timeline(*market, dates, grid.nodes, contract.step_up and contract.choices > 0)


def build_stage(scenario: Scenario, timeline: Timeline, grid: Grid, periods: slice) -> Stage:
    moves, discounts, law_of = timeline.moves[periods], timeline.discounts[periods], timeline.law_of[periods]
    count, spacing = len(moves), grid.spacing
    blocks = moves.reshape(-1, LANES)
    width = (
        translation.FIRST_TAP + translation.POINTS + 1 + int((blocks.max(axis=1) - blocks.min(axis=1)).max() / spacing)
    )
    weights, windows = aligned_zeros(len(blocks), width), np.empty((len(blocks), 2), dtype=np.int64)
    plan_translations(blocks, discounts.reshape(-1, LANES), spacing, weights, windows)
    used = timeline.laws[: int(law_of.max()) + 1]
    laws = [period_law(scenario.fund, spacing, *law) if law[2] else STAYING for law in used]
    transitions = _NO_TRANSITIONS
    if timeline.tree:
        transitions = aligned_zeros(count, grid.nodes * grid.blocks)
        transitions.reshape(count, grid.nodes, grid.nodes)[:] = timeline.tree.transitions[periods].transpose(0, 2, 1)
    ends_year, contract = timeline.ends_year[periods], scenario.contract
    return Stage(
        account_rows(grid),
        Periods(
            timeline.years_ahead[periods] + contract.next_anniversary,
            ends_year,
            np.full(count, contract.may_surrender_any_time),
            law_of,
            transitions,
            Translations(
                weights.reshape(count, 2, grid.blocks, width, LANES), windows.reshape(count, 2, grid.blocks, 2)
            ),
            convolutions(*side_by_side(laws), grid.rows),
        ),
        NOT_PRINTED,
    )


def printed_stage(scenario: Scenario, grid: Grid) -> Stage:
    steps, law = printed_market(scenario, grid)
    counts = np.arange(1, len(steps.mean_rates) + 1)
    periods = Periods(
        -(-counts // grid.periods),
        counts % grid.periods == 0,
        np.full(len(counts), scenario.contract.may_surrender_any_time),
        np.zeros(len(counts), dtype=np.int64),
        _NO_TRANSITIONS,
        _NO_TRANSLATIONS,
        convolutions(*side_by_side([law]), grid.rows),
    )
    return Stage(account_rows(grid), periods, steps)


def transposed(stage: Stage) -> Stage:
    """For the forward projection."""
    periods, laws = stage.periods, stage.periods.convolutions
    transitions, nodes = aligned_zeros(*periods.transitions.shape[:2]), periods.translations.windows.shape[2] * LANES
    transitions.reshape(-1, nodes, nodes)[:] = periods.transitions.reshape(-1, nodes, nodes).transpose(0, 2, 1)
    reversed_laws = convolutions(laws.weights[:, ::-1].copy(), laws.first, len(stage.accounts.values))
    return stage._replace(periods=periods._replace(transitions=transitions, convolutions=reversed_laws))


def first_laws(
    rates: HullWhite, fund: Fund, law: FundLaw, correlation: float, spacing: float, lengths: Floats
) -> tuple[Floats, int]:
    """For first periods of these lengths. Their tails are cut as a year's are, since they come only once."""
    bridge = _Bridge(rates, fund, law, correlation, np.zeros(len(lengths)), lengths)
    described = zip(bridge.clocks.tolist(), bridge.extra_variances.tolist(), strict=True)
    return side_by_side([period_law(fund, spacing, clock, extra, 1.0) for clock, extra in described])


def first_dates(scenario: Scenario, laws: tuple[Floats, int], law_of: Ints, lengths: Floats, blends: Floats) -> Dates:
    discounts = np.exp(scenario.rates.log_discount(lengths))
    return Dates(*laws, law_of, np.exp(-scenario.contract.dividend_yield * lengths) / discounts, discounts, blends)


NO_FIRST_PERIOD = Dates(np.ones((1, 1)), 0, np.zeros(1, dtype=np.int64), np.ones(1), np.ones(1), np.ones((1, 1)))
"""For the printed scheme, whose steps go all the way to today."""
