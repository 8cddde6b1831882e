"""Today's first period, which is applied to each policy with its own length."""

from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Floats, Ints
from glwb_dask.model.scenario import Scenario
from glwb_dask.solvers.tree_imex.market.laws import period_law, side_by_side
from glwb_dask.solvers.tree_imex.market.timeline import Bridge, Market


class FirstPeriods(NamedTuple):
    """For each length that occurs."""

    weights: Floats
    """[law, tap]: the fund's."""
    first: int
    """The move of the first tap, in rows."""
    laws: Ints
    growths: Floats
    discounts: Floats
    blends: Floats
    """[length, solve]: how to interpolate between solves."""


NO_FIRST_PERIOD = FirstPeriods(np.ones((1, 1)), 0, np.zeros(1, dtype=np.int64), np.ones(1), np.ones(1), np.ones((1, 1)))
"""To read values where they stand."""


def first_periods(scenario: Scenario, weights: Floats, first: int, lengths: Floats) -> FirstPeriods:
    """With the first law and the first solve. The caller replaces those for more than one length."""
    discounts = np.exp(scenario.rates.log_discount(lengths))
    growths = np.exp(-scenario.contract.dividend_yield * lengths) / discounts
    return FirstPeriods(weights, first, NO_FIRST_PERIOD.laws, growths, discounts, NO_FIRST_PERIOD.blends)


def first_laws(market: Market, spacing: float, lengths: Floats) -> tuple[Floats, int]:
    """[law, tap], and the move of the first tap. Their tails are cut as a year's are, since they come only once."""
    bridge = Bridge.of(market, np.zeros(len(lengths)), lengths)
    described = zip(bridge.clock.tolist(), bridge.extra_variance.tolist(), strict=True)
    return side_by_side([period_law(market.fund, spacing, clock, extra, 1.0) for clock, extra in described])
