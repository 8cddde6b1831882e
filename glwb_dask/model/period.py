"""The time between two valuations, and the market as it is expected to be at its end."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.model.rates import HullWhite, YieldCurve
from glwb_dask.model.settings import RATE_SETTINGS, Settings
from glwb_dask.model.steps import Steps, held

MOVEMENTS = (
    "opening",
    "fees",
    "claims",
    "penalties",
    "time",
    "equity",
    "rates",
    "volatility",
    "exits",
    "experience",
    "assumptions",
    "credit_spread",
    "new_business",
    "closing",
)
"""All but the last sum to the last."""
CURVE_SETTINGS = ("initial_rate", "yield_curve", "curve_spread", "rate_shift")
_WHOLE_YEARS = np.arange(1.0, 151)


class Period(NamedTuple):
    years: float
    equity_return: float | None
    bond_return: float | None
    """Total returns. None stands for the opening forward rates."""

    def as_expected(self) -> "Period":
        return Period(self.years, None, None)

    def log_growths(self, rates: HullWhite, shares: Floats) -> tuple[Floats, Floats]:
        """Of the fund and of bonds, once some shares of the period are past."""
        forwards = -rates.log_discount(shares * self.years)
        fund, bonds = (forwards if own is None else shares * np.log1p(own) for own in self[1:])
        return fund, bonds


def rates_of(settings: Settings) -> HullWhite:
    return HullWhite(*(settings[name] for name in RATE_SETTINGS))


def with_accounts_as_recorded(settings: Settings) -> Settings:
    """The same curve, with its shift as a spread, which leaves an account's bonds alone."""
    return {**settings, "curve_spread": rates_of(settings).added, "rate_shift": 0.0}


def log_return_on_bonds(opening: Settings, closing: Settings, years: float) -> float:
    """Of an account's bonds, as the curve that was expected gives way to the closing one. They carry no spread."""
    maturity = np.array([opening["bond_maturity"]])
    expected = rates_of(rolled_on({**opening, "curve_spread": 0.0}, years))
    actual = rates_of({**closing, "curve_spread": 0.0})
    return float((actual.log_discount(maturity) - expected.log_discount(maturity))[0])


def rolled_on(settings: Settings, years: float) -> dict[str, Any]:
    """With today's forward curve, and the variance that is expected, at that time."""
    rolled, scale = dict(settings), settings["variance_scale"]
    if not years:
        return rolled
    rolled["yield_curve"], rolled["curve_spread"] = _forward_curve(rates_of(settings), years)
    rolled["rate_shift"] = 0.0
    kept = math.exp(-settings["variance_reversion"] * years)
    rolled["initial_variance"] = 1 + (settings["initial_variance"] - 1) * kept
    if isinstance(scale, Steps):
        later = [(time - years, value) for time, value in scale.points if time > years]
        rolled["variance_scale"] = Steps(((0.0, float(held(scale, np.array([years]))[0])), *later))
    return rolled


@lru_cache(maxsize=16)
def _forward_curve(rates: HullWhite, years: float) -> tuple[YieldCurve | None, float]:
    """With what is added to its rates. A table of that goes into the curve."""
    curve, shift = rates.yield_curve, rates.added
    knots = curve.maturities if curve else np.zeros(0)
    if isinstance(shift, Steps):
        knots, shift = np.unique(np.concatenate([knots, shift.keys, _WHOLE_YEARS])), 0.0
    elif curve is None:
        return None, shift
    else:
        rates = replace(rates, curve_spread=0.0, rate_shift=0.0)
    ends = np.append(knots[knots > years + 1e-9], max(knots[-1], years) + 1)
    log_discounts = rates.log_discount(ends) - rates.log_discount(np.array([years]))
    return YieldCurve("the opening forward curve", ends - years, log_discounts), shift
