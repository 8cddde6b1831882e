"""Forwards and discount factors from put–call parity: call − put = D·(F − K)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from glwb_dask.arrays import Floats

_NEAREST_PAIRS = 7
_MOST_DISCOUNT_ERROR = 5e-4
_RATE_KNOWN_TO = 0.01
_LEAST_BEND = 0.004
"""By which the slope of call − put changes across the strikes, for early exercise to be the cause."""


class Parity(NamedTuple):
    forward: float
    discount: float


class _Slope(NamedTuple):
    discount: float
    error: float


def parities(series: list[pd.DataFrame], discount: Callable[[float], float], has_curve: bool) -> list[Parity | None]:
    """For each expiry. Strikes that lie close together do not show D. Then the curve or the other expiries do."""
    maturities = np.array([part.maturity.iloc[0] for part in series], dtype=float)
    gaps = [_calls_less_puts(part) for part in series]
    slopes = [_slope(gap) for gap in gaps]
    rates = -np.log([slope.discount for slope in slopes]) / maturities
    weights = (maturities / (np.array([slope.error for slope in slopes]) + 1e-6)) ** 2
    is_pooled = not has_curve and weights.sum() > _RATE_KNOWN_TO**-2

    found: list[Parity | None] = []
    for maturity, gap, (factor, error) in zip(maturities, gaps, slopes, strict=True):
        if error > _MOST_DISCOUNT_ERROR:
            factor = float(np.exp(-maturity * np.average(rates, weights=weights))) if is_pooled else discount(maturity)
        nearest = gap.iloc[np.argsort(abs(gap.to_numpy()))[:_NEAREST_PAIRS]]
        forward = float(np.median(nearest.index + nearest.to_numpy() / factor)) if len(gap) else 0
        found.append(Parity(forward, factor) if forward > 0 else None)
    return found


def shows_early_exercise(series: list[pd.DataFrame]) -> bool:
    """American puts that are deep in the money are worth K − S, so parity's line grows steeper at high strikes."""
    bends = []
    for gap in map(_calls_less_puts, series):
        if (third := len(gap) // 3) >= 3:
            low, high = _slope(gap.iloc[:third]), _slope(gap.iloc[-third:])
            noise = 3 * (low.error + high.error)
            if noise < 5 * _LEAST_BEND:
                bends.append(high.discount - low.discount > max(_LEAST_BEND, noise))
    return 2 * sum(bends) > len(bends)


def _calls_less_puts(part: pd.DataFrame) -> pd.Series:
    """By strike."""
    middle = (part.bid + part.ask) / 2
    calls, puts = (middle[chosen].groupby(part.strike[chosen]).mean() for chosen in (part.is_call, ~part.is_call))
    return (calls - puts).dropna()


def _slope(gap: pd.Series) -> _Slope:
    """By medians, which one stale quote does not move."""
    strikes: Floats = gap.index.to_numpy(float)
    values = gap.to_numpy()
    if len(strikes) < 3:
        return _Slope(1.0, np.inf)
    first, second = np.triu_indices(len(strikes), 1)
    factor = float(np.median((values[first] - values[second]) / (strikes[second] - strikes[first])))
    rest = values + factor * strikes
    error = 2 * np.median(abs(rest - np.median(rest))) / (strikes.std() * np.sqrt(len(strikes) - 2))
    return _Slope(factor, float(error)) if 0.05 < factor < 1.5 else _Slope(1.0, np.inf)
