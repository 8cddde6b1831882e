"""The periods from today to the contract's end, with the rate's part in each. Nothing here depends on the accounts."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from glwb_dask.arrays import Floats, Ints
from glwb_dask.caching import cached_if_repeated
from glwb_dask.model.fund_law import FundLaw
from glwb_dask.model.funds import Fund
from glwb_dask.model.rates import HullWhite, decayed, twice_decayed, unit_integral_variance
from glwb_dask.model.scenario import Scenario
from glwb_dask.model.steps import Steps
from glwb_dask.solvers.tree_imex.market.branching import RateTree, fit_to_curve
from glwb_dask.solvers.tree_imex.market.rate_tree import build_tree
from glwb_dask.solvers.tree_imex.market.step import END, START

_MOST_BRANCHES_KEPT = 2**19


class FundMove(NamedTuple):
    """What the law of the fund's own move over a period depends on."""

    clock: float
    extra_variance: float
    length: float


NO_MOVE = FundMove(0.0, 0.0, 0.0)


class Market(NamedTuple):
    rates: HullWhite
    fund: Fund
    law: FundLaw
    correlation: float
    bond_loading: float

    @classmethod
    def of(cls, scenario: Scenario) -> "Market":
        return cls(scenario.rates, scenario.holding, scenario.fund_law, scenario.correlation, scenario.bond_loading)


class Bridge(NamedTuple):
    """A period given the rate at both its ends: ∫x = at_start·x + at_end·x′ + independent noise. Numbers, or arrays."""

    at_start: Any
    at_end: Any
    with_end: Any
    """The fund's move for each unit of x′."""
    clock: Any
    extra_variance: Any
    """What ∫r adds to the variance of the fund's move, less what x′ explains of that move."""
    length: Any

    @classmethod
    def of(cls, market: Market, start: Any, length: Any) -> "Bridge":
        kappa, omega = market.rates.rate_reversion, market.rates.rate_volatility
        loading, end_variance = decayed(kappa, length), decayed(2 * kappa, length)
        at_end, with_end = loading**2 / (2 * end_variance), 0 * length
        added = omega**2 * unit_integral_variance(kappa, length)
        if shared := market.correlation * market.fund.diffusion:
            of_end, of_integral = market.law.rate_covariances(kappa, start, length)
            with_end, added = shared * of_end / end_variance, added + 2 * omega * shared * of_integral
        if bonds := market.bond_loading:
            with_end = with_end + bonds * loading / end_variance
            with_fund = 2 * shared * market.law.volatility_clock(start, length)
            added = added + bonds * (bonds * length + 2 * omega * twice_decayed(kappa, length) + with_fund)
        extra = added - (omega * at_end + with_end) ** 2 * end_variance
        at_start = loading - at_end * (1 - kappa * loading)
        return cls(at_start, at_end, with_end, market.law.clock(start, length), extra, length)


class Calendar(NamedTuple):
    """The contract's dates from today on, and the number of periods before each."""

    first_gap: float
    gap: float
    dates: int
    first_periods: int
    periods: int


@dataclass(frozen=True, eq=False)
class Timeline:
    times: Floats
    """From today, at which the periods start and the last one ends."""
    tree: RateTree | None
    moves: Floats
    discounts: Floats
    """[period, end, node]."""
    widest_move: float
    """Between two nodes of a block."""
    laws: list[FundMove]
    """The distinct ones. Law 0 is no move: readers apply the first period's."""
    first_law: FundMove
    law_of: Ints


@lru_cache(maxsize=256)
def _times_and_lengths(calendar: Calendar) -> tuple[Floats, Floats]:
    first_gap, gap, dates, first_periods, periods = calendar
    after_first_date = np.arange(1 - first_periods, (dates - 1) * periods + 1)
    ends = first_gap + after_first_date * np.where(after_first_date < 0, first_gap / first_periods, gap / periods)
    return np.concatenate([[0.0], ends]), np.where(after_first_date <= 0, first_gap / first_periods, gap / periods)


def _is_small(market: Market, dividends: float, calendar: Calendar, nodes: int, is_tight: bool) -> bool:
    return calendar.dates * calendar.periods * nodes**2 <= _MOST_BRANCHES_KEPT


@cached_if_repeated(256, _is_small)
def timeline_of(market: Market, dividends: float, calendar: Calendar, nodes: int, is_tight: bool) -> Timeline:
    rates = market.rates
    times, lengths = _times_and_lengths(calendar)
    count = len(lengths)
    if calendar.first_gap == calendar.gap and not isinstance(
        market.law.variance_scale, Steps
    ):  # All periods are alike.
        bridge = Bridge.of(market, 0.0, float(lengths[0]))
        bridges = np.array(bridge).repeat(count).reshape(-1, count)
        first_law = FundMove(bridge.clock, bridge.extra_variance, bridge.length)
        laws = [NO_MOVE, first_law]
        law_of = np.minimum(np.arange(count), 1)
    else:
        bridge = Bridge.of(market, times[:-1], lengths)
        bridges = np.array(bridge)
        first, *later = zip(bridge.clock.tolist(), bridge.extra_variance.tolist(), lengths.tolist(), strict=True)
        known: dict[tuple[float, float, float], int] = {NO_MOVE: 0}
        law_of = np.array([0, *(known.setdefault(law, len(known)) for law in later)])
        first_law = FundMove(*first)
        laws = list(map(FundMove._make, known))

    log_discounts = rates.log_discount(times)
    interest = log_discounts[:-1] - log_discounts[1:]
    leaks = dividends * lengths
    interest[0] = leaks[0] = 0  # Readers apply those of the first period to each policy.
    moves = np.empty((count, 2, nodes))
    discounts = np.empty((count, 2, nodes))
    if not (omega := rates.rate_volatility):
        moves[:, START] = 0.0
        discounts[:, START] = 1.0
        moves[:, END] = (interest - leaks)[:, None]
        discounts[:, END] = np.exp(-interest)[:, None]
        return Timeline(times, None, moves, discounts, 0.0, laws, first_law, law_of)
    tree = build_tree(rates.rate_reversion, omega, times, nodes, is_tight)
    widest_move = fit_to_curve(tree, omega, bridges, interest, leaks, moves, discounts, np.zeros((3, nodes)))
    return Timeline(times, tree, moves, discounts, widest_move, laws, first_law, law_of)
