"""Stretches of the time to the next anniversary over which values are close to a parabola in it."""

from functools import lru_cache

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.model.events.table import events_of
from glwb_dask.model.rates import HullWhite
from glwb_dask.model.scenario import Scenario
from glwb_dask.model.steps import Steps
from glwb_dask.solvers.tree_imex.grid.lagrange import lagrange_weights

NODES = 0.5 + np.sqrt(0.15) * np.array([-1.0, 0, 1])
"""Gauss's, on a panel from 0 to 1. With them the errors of dates spread evenly over it cancel in a total."""
OTHER_NODES = np.array([0.01, 0.45, 0.99])
"""For an error estimate's second solve, so that the estimate sees what the parabola misses."""
_TRIED = np.linspace(0, 1, 25)
_MOST_DISCOUNT_ERROR = 1.5e-4
_MOST_PANELS_FOR_A_CURVE = 12
_SAME_TIME = 1e-8
_FOR_CORRELATION = (1 / 256, 1 / 64, 1 / 16, 1 / 4, 1 / 2)
_FOR_CHOICES = (1 / 32, 1 / 4)
"""The rate's spread at the anniversary grows as the root of the time, and smooths kinks that move with the rate."""
_LAST_DAYS = 1 / 96
"""Before an anniversary. Nothing smooths those kinks then, so each date has a solve of its own."""


def panel_edges(scenario: Scenario) -> Floats:
    """A panel ends wherever the market has a kink that reaches the dates, and where the next date changes."""
    edges = [_edges_for_curve(scenario.rates)]
    dates = np.arange(frequency := scenario.contract.payment_frequency) / frequency
    if frequency > 1:
        edges.append(dates)
    if isinstance(scale := scenario.fund_law.variance_scale, Steps):
        edges.append((scale.keys[:, None] + dates).ravel() % 1)
        edges.append(np.array([0.5]))  # Values bend more, as more or less of a step falls in each year.
    has_moving_kinks = scenario.rates.rate_volatility and events_of(scenario.contract).choice_count
    if scenario.correlation or scenario.bond_loading:
        edges.append(np.array(_FOR_CORRELATION))
    elif has_moving_kinks:
        edges.append(np.array(_FOR_CHOICES))
    if len(edges) == 1:
        return edges[0]
    first = _LAST_DAYS if has_moving_kinks else 0.0
    every = np.sort(np.concatenate(edges).clip(first))
    return np.append(first, every[1:][np.diff(every) > _SAME_TIME])


@lru_cache(maxsize=64)
def _edges_for_curve(rates: HullWhite) -> Floats:
    """The fewest that follow its discount factors: at its own maturities, or evenly spaced if those are many."""
    kinks = [[0.0], rates.yield_curve.maturities if rates.yield_curve else []]
    kinks.append(rates.added.keys if isinstance(rates.added, Steps) else [])
    at_kinks = np.append(np.unique((np.concatenate(kinks) % 1).round(9)), 1.0)
    candidates = [np.linspace(0, 1, count + 1) for count in (1, 2, 4, _MOST_PANELS_FOR_A_CURVE)]
    if len(at_kinks) - 1 <= _MOST_PANELS_FOR_A_CURVE:
        candidates = sorted([np.unique(at_kinks), *candidates], key=len)
    return next((edges for edges in candidates if _discount_error(rates, edges) < _MOST_DISCOUNT_ERROR), candidates[-1])


def _discount_error(rates: HullWhite, edges: Floats) -> float:
    def log_forward_discounts(places: Floats) -> Floats:
        """[panel, place, year]."""
        first_years = edges[:-1, None] + np.diff(edges)[:, None] * places
        later = rates.log_discount((first_years[..., None] + np.arange(31)).ravel()).reshape(*first_years.shape, -1)
        return later - later[..., :1]

    interpolated = lagrange_weights(NODES, _TRIED) @ log_forward_discounts(NODES)
    return float(abs(interpolated - log_forward_discounts(_TRIED)).max())
