"""The periods from today to the contract's end, with the rate's part in each. Nothing here depends on the accounts."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from glwb_dask.arrays import Bools, Floats, Ints
from glwb_dask.model.fund_law import FundLaw
from glwb_dask.model.funds import Fund
from glwb_dask.model.rates import HullWhite, decayed, unit_integral_variance
from glwb_dask.model.scenario import Scenario
from glwb_dask.model.steps import Steps
from glwb_dask.solvers.tree_imex.grid import Grid
from glwb_dask.solvers.tree_imex.kernels.branching import RateTree, fit_to_curve
from glwb_dask.solvers.tree_imex.kernels.market_step import END, START
from glwb_dask.solvers.tree_imex.rate_tree import build_tree

NO_MOVE = (0.0, 0.0, 0.0)


class Market(NamedTuple):
    rates: HullWhite
    fund: Fund
    law: FundLaw
    correlation: float

    @classmethod
    def of(cls, scenario: Scenario) -> "Market":
        return cls(scenario.rates, scenario.fund, scenario.fund_law, scenario.correlation)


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
        extra = added - (omega * at_end + with_end) ** 2 * end_variance
        at_start = loading - at_end * (1 - kappa * loading)
        return cls(at_start, at_end, with_end, market.law.clock(start, length), extra, length)


class Calendar(NamedTuple):
    times: Floats
    lengths: Floats
    years_ahead: Ints
    ends_year: Bools


class Timeline(NamedTuple):
    calendar: Calendar
    tree: RateTree | None
    moves: Floats
    discounts: Floats
    """[period, end, node]."""
    widest_move: float
    """Between two nodes of a block."""
    laws: list[tuple[float, float, float]]
    """The distinct clocks, extra variances and lengths. Law 0 is no move: the read-off does the first period's."""
    first_law: tuple[float, float]
    law_of: Ints


def timeline_of(scenario: Scenario, grid: Grid, density: int = 1) -> Timeline:
    """With `density` times the grid's dates for surrender."""
    contract = scenario.contract
    first_periods = math.ceil(contract.first_year * grid.periods - 1e-9) or 1
    dates = (contract.first_year, contract.years_left, first_periods * density, grid.periods * density)
    is_tight = contract.step_up and contract.choices > 0
    return _timeline(Market.of(scenario), contract.dividend_yield, dates, grid.nodes, is_tight)


@lru_cache(maxsize=256)
def _calendar(first_year: float, years: int, first_periods: int, periods: int) -> Calendar:
    counts = np.arange(1 - first_periods, (years - 1) * periods + 1)
    ends = np.where(counts < 0, first_year * (1 + counts / first_periods), first_year + counts / periods)
    return Calendar(
        np.concatenate([[0.0], ends]),
        np.where(counts <= 0, first_year / first_periods, 1 / periods),
        np.maximum(-(-counts // periods), 0),
        (counts >= 0) & (counts % periods == 0),
    )


@lru_cache(maxsize=256)
def _timeline(
    market: Market, dividends: float, dates: tuple[float, int, int, int], nodes: int, is_tight: bool
) -> Timeline:
    rates, calendar = market.rates, _calendar(*dates)
    times, lengths, count = calendar.times, calendar.lengths, len(calendar.lengths)
    if dates[0] == 1 and not isinstance(market.law.variance_scale, Steps):  # All periods are alike.
        bridges = np.array(bridge := Bridge.of(market, 0.0, float(lengths[0]))).repeat(count).reshape(-1, count)
        laws, first_law, law_of = [NO_MOVE, bridge[3:]], bridge[3:5], np.minimum(np.arange(count), 1)
    else:
        bridges, known = np.array(Bridge.of(market, times[:-1], lengths)), {NO_MOVE: 0}
        first, *later = zip(*bridges[3:].tolist(), strict=True)
        law_of = np.array([0, *(known.setdefault(one, len(known)) for one in later)])
        laws, first_law = list(known), first[:2]
    # The first period has no interest or dividends here, for the read-off applies them to each policy.
    log_discounts = rates.log_discount(times)
    interest, leaks = log_discounts[:-1] - log_discounts[1:], dividends * lengths
    interest[0] = leaks[0] = 0
    moves, discounts, tree, widest = np.empty((count, 2, nodes)), np.empty((count, 2, nodes)), None, 0.0
    if omega := rates.rate_volatility:
        tree = build_tree(rates.rate_reversion, omega, times, nodes, is_tight)
        widest = fit_to_curve(tree, omega, bridges, interest, leaks, moves, discounts, np.zeros((3, nodes)))
    else:
        moves[:, START], discounts[:, START] = 0.0, 1.0
        moves[:, END], discounts[:, END] = (interest - leaks)[:, None], np.exp(-interest)[:, None]
    return Timeline(calendar, tree, moves, discounts, widest, laws, first_law, law_of)
