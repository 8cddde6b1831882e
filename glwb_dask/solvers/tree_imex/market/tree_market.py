"""The market of one scenario on one grid: its periods as the kernels take them, and its rate nodes."""

import math
from collections.abc import Sequence

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.caching import cached_if_repeated
from glwb_dask.model.events.table import EventTable
from glwb_dask.model.scenario import Scenario
from glwb_dask.solvers.lanes import LANES, aligned_zeros
from glwb_dask.solvers.tree_imex.backward.route import COARSE_WEIGHT, FINE_WEIGHT, Stretch
from glwb_dask.solvers.tree_imex.backward.workspace import Stage
from glwb_dask.solvers.tree_imex.clock.laws import first_laws
from glwb_dask.solvers.tree_imex.clock.periods import clock_of
from glwb_dask.solvers.tree_imex.clock.step import Clock
from glwb_dask.solvers.tree_imex.grid.grid import Grid
from glwb_dask.solvers.tree_imex.grid.interpolation import account_rows
from glwb_dask.solvers.tree_imex.grid.variance import VarianceNodes
from glwb_dask.solvers.tree_imex.market import translation
from glwb_dask.solvers.tree_imex.market.first_period import FirstPeriods, Leg, Newcomers, first_periods, tabled_laws
from glwb_dask.solvers.tree_imex.market.laws import STAYING, Law, convolutions, period_law, side_by_side
from glwb_dask.solvers.tree_imex.market.step import NO_TRANSITIONS, Periods, transposed
from glwb_dask.solvers.tree_imex.market.timeline import NO_MOVE, Calendar, Market, Timeline, timeline_of
from glwb_dask.solvers.tree_imex.market.translation import Translations, plan_translations

_MOST_BLOCKS_KEPT = 256
"""Of rate nodes, over all periods."""


class TreeMarket:
    """Today's first period is left out of the solve, but for the rate's transition. Readers apply it to each policy."""

    variance: VarianceNodes | None = None

    def __init__(self, scenario: Scenario, table: EventTable, grid: Grid) -> None:
        contract = scenario.contract
        self._scenario = scenario
        self.variance = grid.variance
        self.lanes_are_free = not (scenario.rates.rate_volatility or grid.variance)
        self.is_open_today = contract.dividend_yield > 0 and table.has_events_at_any_time
        """Whether an event that is open at any time is tried between the contract's dates, and so today."""
        periods = grid.periods if table.has_events_at_any_time else 1
        self.whole = Stretch(
            first=0,
            end=contract.dates_left,
            has_events_at_any_time=table.has_events_at_any_time,
            first_periods=math.ceil(contract.first_gap * contract.payment_frequency * periods - 1e-9) or 1,
            periods=periods,
            is_extrapolated=self.is_open_today,
        )
        is_tight = grid.shares_across_nodes
        self._market = Market.of(scenario)
        self._own_periods: dict[tuple[int, float], FirstPeriods] = {}
        self._timelines = tuple(
            timeline_of(self._market, contract.dividend_yield, self._calendar(density), grid.nodes, is_tight)
            for density in self.whole.densities
        )

    def stage(self, grid: Grid, stretch: Stretch) -> Stage:
        return _stage_of(self._market, self._timelines, stretch, grid)

    def forward_stage(self, solved: Stage, grid: Grid, stretch: Stretch) -> Stage:
        """With its periods transposed."""
        periods = transposed(solved.periods, grid.rows)
        if periods.clock:
            periods = periods._replace(clock=_clock(self._market, _parts(self._timelines, stretch), grid, True))
        return solved._replace(periods=periods)

    def period_ends(self, stretch: Stretch) -> tuple[Floats, Floats]:
        """The times at which each of a stage's periods starts and ends."""
        parts = _parts(self._timelines, stretch)
        starts = [timeline.times[:-1][periods] for timeline, periods in parts]
        return _joined(starts), _joined([timeline.times[1:][periods] for timeline, periods in parts])

    def legs(self, spacing: float, newcomers: Newcomers, solves: Sequence["TreeMarket"]) -> list[Leg]:
        """One for each of the route's starts. `solves` are the markets that the newcomers' blends are of."""
        scenario = self._scenario
        if self.variance:
            return self._legs_to_each_variance(spacing, newcomers)
        if newcomers.longest is None:
            weights = (COARSE_WEIGHT, FINE_WEIGHT) if self.whole.is_extrapolated else (1.0,)
            period_of = np.zeros(len(newcomers.first_years), dtype=np.int64)
            return [
                Leg(start, None, self._own_period(start, weight, spacing), period_of, timeline.times[1:2])
                for start, (weight, timeline) in enumerate(zip(weights, self._timelines, strict=True))
            ]
        contract = scenario.contract
        lengths = newcomers.first_years - contract.dates_before_anniversary / contract.payment_frequency
        taps, first, law_of = tabled_laws(self._market, spacing, newcomers.longest, lengths)
        periods = first_periods(scenario, taps, first, lengths)._replace(laws=law_of, blends=newcomers.blends)
        return [Leg(0, None, periods, np.arange(len(lengths)), lengths)]

    def _legs_to_each_variance(self, spacing: float, newcomers: Newcomers) -> list[Leg]:
        scenario, nodes, contract = self._scenario, self.variance, self._scenario.contract
        assert nodes
        count, legs = len(newcomers.first_years), []
        for start, weight in enumerate((COARSE_WEIGHT, FINE_WEIGHT) if self.whole.is_extrapolated else (1.0,)):
            lengths, period_of = self._timelines[start].times[1:2], np.zeros(count, dtype=np.int64)
            if newcomers.longest is not None:
                lengths = newcomers.first_years - contract.dates_before_anniversary / contract.payment_frequency
                period_of = np.arange(count)
            distinct, law_of = np.unique(lengths, return_inverse=True)
            laws = first_laws(self._market, nodes, spacing, newcomers.longest, distinct)
            periods = first_periods(scenario, laws.weights[:, 0], laws.first, lengths, weight)
            periods = periods._replace(laws=law_of.astype(float))
            periods = periods if newcomers.longest is None else periods._replace(blends=newcomers.blends)
            stride = 1 if nodes.are_in_lanes else self._timelines[start].moves.shape[2]
            for node in range(nodes.size):
                own = periods._replace(weights=laws.weights[:, node].copy())
                legs.append(Leg(start, node * stride, own, period_of, lengths))
        return legs

    def _own_period(self, start: int, weight: float, spacing: float) -> FirstPeriods:
        """It is the same at every fee."""
        if (start, spacing) not in self._own_periods:
            timeline = self._timelines[start]
            clock, extra_variance, _ = timeline.first_law
            law = period_law(self._market.fund, spacing, clock, extra_variance, 1.0)
            periods = first_periods(self._scenario, law.weights[None].copy(), law.first, timeline.times[1:2], weight)
            self._own_periods[start, spacing] = periods
        return self._own_periods[start, spacing]

    def deviations(self, date: int) -> Floats:
        """x at each node, on a date counted from today's next."""
        if not (tree := self._timelines[0].tree):
            return np.zeros(1)
        at = self.whole.periods_before(date + 1)
        return self._scenario.rates.rate_volatility * (tree.centres[at] + tree.spreads[at] * tree.scores)

    def _calendar(self, density: int) -> Calendar:
        whole, contract = self.whole, self._scenario.contract
        gap = 1 / contract.payment_frequency
        return Calendar(contract.first_gap, gap, whole.end, whole.first_periods * density, whole.periods * density)


def _parts(timelines: Sequence[Timeline], stretch: Stretch) -> list[tuple[Timeline, slice]]:
    first, end = stretch.periods_before(stretch.first), stretch.periods_before(stretch.end)
    densities = zip(timelines, stretch.densities, strict=True)
    return [(timeline, slice(density * first, density * end)) for timeline, density in densities]


def _is_small(market: Market, timelines: tuple[Timeline, ...], stretch: Stretch, grid: Grid) -> bool:
    """A stage holds on to its timelines."""
    return not grid.variance and len(timelines[-1].times) * grid.blocks <= _MOST_BLOCKS_KEPT


@cached_if_repeated(256, _is_small)
def _stage_of(market: Market, timelines: tuple[Timeline, ...], stretch: Stretch, grid: Grid) -> Stage:
    """The scenarios of a sweep and the cohorts of a book share it, where they differ only in the contract."""
    return Stage(account_rows(grid), periods_of(market, _parts(timelines, stretch), grid))


def periods_of(market: Market, parts: list[tuple[Timeline, slice]], grid: Grid) -> Periods:
    """Some periods of each timeline, one after the other."""
    laws: list[Law] = []
    law_of = []
    for timeline, periods in parts:
        own = timeline.law_of[periods]
        law_of.append(own + len(laws) if laws else own)
        for move in timeline.laws[: max(own.tolist()) + 1]:
            laws.append(STAYING if move == NO_MOVE or grid.variance else period_law(market.fund, grid.spacing, *move))
    transitions = [timeline.tree.transitions[periods] for timeline, periods in parts if timeline.tree]
    return Periods(
        laws=_joined(law_of),
        transitions=_joined(transitions) if transitions else NO_TRANSITIONS,
        translations=_translations(parts, grid),
        convolutions=convolutions(*side_by_side(laws), grid.rows),
        clock=_clock(market, parts, grid, False) if grid.variance else None,
    )


def _clock(market: Market, parts: list[tuple[Timeline, slice]], grid: Grid, is_forward: bool) -> Clock:
    starts = _joined([timeline.times[:-1][periods] for timeline, periods in parts])
    ends = _joined([timeline.times[1:][periods] for timeline, periods in parts])
    is_left_out = _joined([timeline.law_of[periods] == 0 for timeline, periods in parts])
    return clock_of(market, starts, ends, is_left_out, grid, is_forward)


def _joined(arrays: list[np.ndarray]) -> np.ndarray:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def _translations(parts: list[tuple[Timeline, slice]], grid: Grid) -> Translations:
    moves = _joined([timeline.moves[periods] for timeline, periods in parts])
    discounts = _joined([timeline.discounts[periods] for timeline, periods in parts])
    widest_move = max(timeline.widest_move for timeline, _ in parts)
    fields = translation.FIRST_TAP + translation.POINTS + 1 + int(widest_move / grid.spacing)
    weights = aligned_zeros(len(moves), 2, grid.blocks, fields)
    windows = np.empty((len(moves), 2, grid.blocks, 2), dtype=np.int64)
    plan_translations(
        moves.reshape(-1, LANES),
        discounts.reshape(-1, LANES),
        grid.spacing,
        weights.reshape(-1, fields, LANES),
        windows.reshape(-1, 2),
    )
    if (copies := grid.variance_blocks) > 1:
        return Translations(np.tile(weights, (1, 1, copies, 1, 1)), np.tile(windows, (1, 1, copies, 1)))
    return Translations(weights, windows)
