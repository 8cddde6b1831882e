"""Stretches of the time to the next anniversary over which values are close to a parabola in it."""

from functools import lru_cache

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.model.rates import HullWhite

NODES = 0.5 + np.sqrt(0.15) * np.array([-1.0, 0, 1])
"""Gauss's, on a panel from 0 to 1. With them the errors of dates spread evenly over it cancel in a total."""
_TRIED = np.linspace(0, 1, 25)
_MOST_DISCOUNT_ERROR = 1.5e-4
_CORRELATED_EDGES = (1 / 256, 1 / 64, 1 / 16, 1 / 4, 1 / 2)


@lru_cache(maxsize=64)
def panel_edges(rates: HullWhite, correlation: float) -> Floats:
    """A curve with kinks needs more. So does correlation, which smooths the anniversary as the root of the time."""
    to_nodes = np.vander(_TRIED, len(NODES)) @ np.linalg.inv(np.vander(NODES))

    def forwards(first_years: Floats) -> Floats:
        later = rates.log_discount((first_years[..., None] + np.arange(31)).ravel()).reshape(*first_years.shape, -1)
        return later - later[..., :1]

    for count in (1, 2, 4, 12):
        starts = np.arange(count)[:, None]
        if (
            abs(to_nodes @ forwards((starts + NODES) / count) - forwards((starts + _TRIED) / count)).max()
            < _MOST_DISCOUNT_ERROR
        ):
            break
    return np.union1d(np.arange(count + 1) / count, _CORRELATED_EDGES if correlation else [])
