"""The market of one scenario on one grid, as the kernels take it."""

import math
from functools import lru_cache

import numpy as np

from glwb_dask.arrays import Floats, Ints
from glwb_dask.model.scenario import Scenario
from glwb_dask.solvers.lanes import LANES, aligned_zeros
from glwb_dask.solvers.tree_imex.grid import Grid
from glwb_dask.solvers.tree_imex.kernels import translation
from glwb_dask.solvers.tree_imex.kernels.interpolation import POINTS, TOP_TO_FAR, Accounts
from glwb_dask.solvers.tree_imex.kernels.market_step import Periods
from glwb_dask.solvers.tree_imex.kernels.read_off import Dates
from glwb_dask.solvers.tree_imex.kernels.recursion import Stage
from glwb_dask.solvers.tree_imex.kernels.translation import Translations, plan_translations
from glwb_dask.solvers.tree_imex.laws import STAYING, convolutions, period_law, side_by_side
from glwb_dask.solvers.tree_imex.printed import NOT_PRINTED, printed_market
from glwb_dask.solvers.tree_imex.timeline import NO_MOVE, Bridge, Market, Timeline

_NO_TRANSITIONS = np.zeros((0, 0, LANES))
_NO_TRANSLATIONS = Translations(np.zeros((0, 0, 0, 0, LANES)), np.zeros((0, 0, 0, 2), dtype=np.int64))


@lru_cache(maxsize=32)
def account_rows(grid: Grid) -> Accounts:
    values = np.exp(grid.spacing * np.arange(grid.lowest_row - 1.0, grid.lowest_row + grid.rows - 1))
    values[0], values[-1] = 0.0, values[-2] / TOP_TO_FAR
    powers = [math.exp(grid.spacing * point) for point in range(POINTS)]
    inverse = [1 / math.prod([own - other for other in powers if other != own]) for own in powers]
    return Accounts(values, grid.spacing, tuple(powers), tuple(inverse), grid.as_printed)  # type: ignore[arg-type]


def build_stage(scenario: Scenario, timeline: Timeline, grid: Grid, periods: slice) -> Stage:
    moves, discounts, law_of = timeline.moves[periods], timeline.discounts[periods], timeline.law_of[periods]
    count, spacing, contract = len(moves), grid.spacing, scenario.contract
    width = translation.FIRST_TAP + translation.POINTS + 1 + int(timeline.widest_move / spacing)
    weights, windows = aligned_zeros(count, 2, grid.blocks, width), np.empty((count, 2, grid.blocks, 2), dtype=np.int64)
    plan_translations(
        moves.reshape(-1, LANES),
        discounts.reshape(-1, LANES),
        spacing,
        weights.reshape(-1, width, LANES),
        windows.reshape(-1, 2),
    )
    used = timeline.laws[: max(law_of.tolist()) + 1]
    laws = [STAYING if law == NO_MOVE else period_law(scenario.fund, spacing, *law) for law in used]
    return Stage(
        account_rows(grid),
        Periods(
            timeline.calendar.years_ahead[periods] + contract.next_anniversary,
            timeline.calendar.ends_year[periods],
            contract.may_surrender_any_time,
            law_of,
            timeline.tree.transitions[periods] if timeline.tree else _NO_TRANSITIONS,
            Translations(weights, windows),
            convolutions(*side_by_side(laws), grid.rows),
        ),
        NOT_PRINTED,
    )


def printed_stage(scenario: Scenario, grid: Grid) -> Stage:
    steps, law = printed_market(scenario, grid)
    counts = np.arange(steps.in_period, len(steps.mean_rates) + 1, steps.in_period)
    periods = Periods(
        -(-counts // grid.periods),
        counts % grid.periods == 0,
        scenario.contract.may_surrender_any_time,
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


def first_laws(market: Market, spacing: float, lengths: Floats) -> tuple[Floats, int]:
    """For first periods of these lengths. Their tails are cut as a year's are, since they come only once."""
    bridge = Bridge.of(market, np.zeros(len(lengths)), lengths)
    described = zip(bridge.clock.tolist(), bridge.extra_variance.tolist(), strict=True)
    return side_by_side([period_law(market.fund, spacing, clock, extra, 1.0) for clock, extra in described])


def first_dates(scenario: Scenario, laws: tuple[Floats, int], law_of: Ints, lengths: Floats, blends: Floats) -> Dates:
    discounts = np.exp(scenario.rates.log_discount(lengths))
    return Dates(*laws, law_of, np.exp(-scenario.contract.dividend_yield * lengths) / discounts, discounts, blends)


NO_FIRST_PERIOD = Dates(np.ones((1, 1)), 0, np.zeros(1, dtype=np.int64), np.ones(1), np.ones(1), np.ones((1, 1)))
"""For the printed scheme, whose steps go all the way to today."""
