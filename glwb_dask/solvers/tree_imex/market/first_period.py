"""Today's first period, which is applied to each policy with its own length."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Floats, Ints
from glwb_dask.model.scenario import Scenario
from glwb_dask.solvers.tree_imex.market.laws import period_law, side_by_side
from glwb_dask.solvers.tree_imex.market.timeline import Bridge, Market

_TABLED_LAWS = 256
"""Evenly spaced in the root of their length."""
_POSITIONS = np.arange(_TABLED_LAWS, dtype=np.float64)


class FirstPeriods(NamedTuple):
    """For each length that occurs."""

    weights: Floats
    """[law, tap]: the fund's."""
    first: int
    """The move of the first tap, in rows."""
    laws: Floats
    """Positions among those. A length between two has a blend of them."""
    growths: Floats
    discounts: Floats
    blends: Floats
    """[length, solve]: how to interpolate between solves."""


NO_FIRST_PERIOD = FirstPeriods(np.ones((1, 1)), 0, np.zeros(1), np.ones(1), np.ones(1), np.ones((1, 1)))
"""To read values where they stand."""


class Newcomers(NamedTuple):
    """What the first period must know of some policies."""

    first_years: Floats
    blends: Floats
    """[policy, solve]."""
    longest: float | None
    """The longest first year that their laws are tabled for. None if they all have that of the one solve."""
    index_levels: Floats | None


class Leg(NamedTuple):
    """One way from today into a solve. A policy's value is the sum over them."""

    start: int
    """Among the route's."""
    node: int | None
    """The rate node that it leads to. None if the solve has taken the rate back to today."""
    periods: FirstPeriods
    period_of: Ints
    lengths: Floats
    """Of each of the periods."""


def first_periods(scenario: Scenario, weights: Floats, first: int, lengths: Floats, weight: float = 1) -> FirstPeriods:
    """With the first law and the first solve. The caller replaces those for more than one length."""
    discounts = np.exp(scenario.rates.log_discount(lengths))
    growths = np.exp(-scenario.contract.dividend_yield * lengths) / discounts
    return FirstPeriods(weights, first, NO_FIRST_PERIOD.laws, growths, weight * discounts, NO_FIRST_PERIOD.blends)


def tabled_laws(market: Market, spacing: float, longest: float, lengths: Floats) -> tuple[Floats, int, Floats]:
    """[law, tap], the move of the first tap, and each length's position among the laws."""
    clocks, table, first = _law_table(market, spacing, longest)
    return table, first, np.interp(market.law.clock(np.zeros(len(lengths)), lengths), clocks, _POSITIONS)


def laws_of_lengths(market: Market, spacing: float, longest: float | None, lengths: Floats) -> tuple[Floats, int, Ints]:
    """The same with a law for each distinct length. With `longest`, they are blended from the table."""
    distinct, law_of = np.unique(lengths, return_inverse=True)
    if longest is None:
        return *_first_laws(market, spacing, distinct), law_of
    table, first, positions = tabled_laws(market, spacing, longest, distinct)
    below = np.minimum(positions.astype(np.int64), len(table) - 2)
    shares = (positions - below)[:, None]
    return (1 - shares) * table[below] + shares * table[below + 1], first, law_of


@lru_cache(maxsize=64)
def _law_table(market: Market, spacing: float, longest: float) -> tuple[Floats, Floats, int]:
    """With the fund's clock at each, in which a law's variance is linear."""
    lengths = longest * (np.arange(1, _TABLED_LAWS + 1) / _TABLED_LAWS) ** 2
    return market.law.clock(np.zeros(len(lengths)), lengths), *_first_laws(market, spacing, lengths)


def _first_laws(market: Market, spacing: float, lengths: Floats) -> tuple[Floats, int]:
    """Their tails are cut as a year's are, since they come only once."""
    bridge = Bridge.of(market, np.zeros(len(lengths)), lengths)
    described = zip(bridge.clock.tolist(), bridge.extra_variance.tolist(), strict=True)
    return side_by_side([period_law(market.fund, spacing, clock, extra, 1.0) for clock, extra in described])
