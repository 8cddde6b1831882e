"""The discount curve, and the Hull–White short rate fitted to it."""

import datetime
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.caching import cached_per_instance
from glwb_dask.model.parameter import PER_YEAR, Number, positive, rate, setting
from glwb_dask.model.source import FromFile, SourcedTable
from glwb_dask.model.steps import NumberOrTable, Steps, interpolated, interpolated_sum

_DAYS_A_CURVE_LASTS = 10
_BY_MATURITY = NumberOrTable(rate(-0.1, 0.1), Number(0, 200), "maturity", '{ 1 = "10 bp", 10 = 0 }')


@dataclass(frozen=True, eq=False)
class YieldCurve(SourcedTable):
    """Log-linear in the discount factor: forward rates are flat between maturities, and the last one goes on."""

    maturities: Floats
    log_discounts: Floats
    date: datetime.date | None = None
    """The day of its quotes, if the file says."""

    def log_discount(self, times: Floats) -> Floats:
        knots, values = self._from_today
        return np.interp(times, knots, values) - self.last_forward * np.maximum(times - knots[-1], 0)

    @cached_per_instance
    def _from_today(self) -> tuple[Floats, Floats]:
        return np.concatenate([[0], self.maturities]), np.concatenate([[0], self.log_discounts])

    def forward(self, times: Floats) -> Floats:
        """The instantaneous forward rate just after each time."""
        forwards = -np.diff(self.log_discounts, prepend=0) / np.diff(self.maturities, prepend=0)
        return forwards[np.minimum(np.searchsorted(self.maturities, times, side="right"), len(forwards) - 1)]

    @cached_per_instance
    def last_forward(self) -> float:
        return float(self.forward(self.maturities[-1:])[0])

    def note_on_date(self, day: datetime.date, what: str) -> str:
        """Nothing if the curve is of about that day, or has no date."""
        if not self.date or abs(days := (self.date - day).days) <= _DAYS_A_CURVE_LASTS:
            return ""
        gap = f"{abs(days):,} days {'after' if days > 0 else 'before'}"
        return f"{self.file} is the curve of {self.date}, {gap} {what}, {day}."

    def content(self) -> dict[str, Any]:
        return {"maturities": self.maturities.tolist(), "log_discounts": self.log_discounts.tolist()}


def decayed(speed: float, time: Any) -> Any:
    """∫₀ᵗ e^(−speed·u) du."""
    speed = max(speed, 1e-100)
    return (-math.expm1(-speed * time) if isinstance(time, float | int) else -np.expm1(-speed * time)) / speed


def twice_decayed(speed: float, time: Floats) -> Floats:
    """∫₀ᵗ decayed(speed, u) du. The closed form cancels for a small speed."""
    return time**2 * (1 / 2 - speed * time / 6) if speed < 1e-4 else (time - decayed(speed, time)) / speed


def unit_integral_variance(kappa: float, time: Any) -> Any:
    """Var ∫₀ᵗ x du for ω = 1. The closed form cancels for small κt."""
    is_small = kappa * time < 1e-3
    some, every = (is_small.any(), is_small.all()) if isinstance(is_small, np.ndarray) else (is_small, is_small)
    series = time**3 * (1 / 3 - kappa * time / 4 + 7 * (kappa * time) ** 2 / 60) if some else 0.0
    if every:
        return series
    closed = (time - 2 * decayed(kappa, time) + decayed(2 * kappa, time)) / kappa**2
    return np.where(is_small, series, closed) if some else closed


@dataclass(frozen=True)
class HullWhite:
    """r(t) = x(t) + mean_rate(t), where dx = −κx dt + ω dW and x(0) = 0."""

    initial_rate: float = setting(
        0.02,
        rate(-0.1, 0.3),
        "Level of the flat curve",
        unit=PER_YEAR,
        alias="r0",
        used_when={"yield_curve": lambda curve: curve is None},
    )
    rate_reversion: float = setting(0.2, positive(10), "Hull–White mean reversion κ", unit=PER_YEAR)
    rate_volatility: float = setting(0.03, rate(0, 0.2), "Hull–White volatility ω", unit="1/year^1.5")
    yield_curve: YieldCurve | None = setting(None, FromFile(), "Discount curve, in place of the flat one")
    curve_spread: float | Steps = setting(0.0, _BY_MATURITY, "Spread on the zero rates", unit=PER_YEAR)
    rate_shift: float | Steps = setting(0.0, _BY_MATURITY, "Stress on the zero rates", unit=PER_YEAR)

    @cached_per_instance
    def added(self) -> float | Steps:
        """To the curve's zero rates: the spread and the shift together."""
        return interpolated_sum(self.curve_spread, self.rate_shift)

    @property
    def unstressed(self) -> "HullWhite":
        return replace(self, rate_shift=0.0)

    def log_discount(self, times: Floats) -> Floats:
        """log P(0, t)."""
        base = self.yield_curve.log_discount(times) if self.yield_curve else -self.initial_rate * times
        return base - interpolated(self.added, times) * times if self.added else base

    def log_bond(self, times: Any, maturity: Any, deviations: Any) -> Floats:
        """log P(t, t + maturity), where x(t) is `deviations`. All three broadcast."""
        kappa, omega = self.rate_reversion, self.rate_volatility
        loading = self.bond_duration(maturity)
        convexity = loading * omega**2 * (decayed(kappa, times) ** 2 + loading * decayed(2 * kappa, times)) / 2
        forward = self.log_discount(times + maturity) - self.log_discount(times)
        return np.asarray(forward - convexity - loading * deviations)

    def quoted_rate(self, times: Any, maturity: float, coupons_a_year: int, deviations: Any) -> Floats:
        """The par yield where x(t) is `deviations`, or without coupons the continuous zero rate.

        Coupons fall at whole periods before maturity, and a short first period earns pro rata.
        """
        log_bond = self.log_bond(times, maturity, deviations)
        if not coupons_a_year:
            return -log_bond / maturity
        dates = np.arange(maturity, 1e-9, -1 / coupons_a_year)[::-1]
        periods = zip(dates, np.diff(dates, prepend=0), strict=True)
        annuity = sum(length * np.exp(self.log_bond(times, date, deviations)) for date, length in periods)
        return np.asarray(-np.expm1(log_bond) / annuity)

    def bond_duration(self, maturity: Any) -> Any:
        """−∂ log P/∂x."""
        return decayed(self.rate_reversion, maturity)

    def mean_rate(self, times: Floats) -> Floats:
        """E r(t) = f(0, t) + ω²(1 − e^(−κt))²/(2κ²)."""
        forward = self.yield_curve.forward(times) if self.yield_curve else self.initial_rate
        shift = interpolated(self.added, times)
        shift += times * (interpolated(self.added, times + 1e-6) - shift) / 1e-6
        return forward + shift + (self.rate_volatility * decayed(self.rate_reversion, times)) ** 2 / 2

    def rate_deviation(self, time: float) -> float:
        """The standard deviation of r(t)."""
        return self.rate_volatility * math.sqrt(decayed(2 * self.rate_reversion, time))

    def integral_variance(self, time: float) -> float:
        """Var ∫₀ᵗ r du."""
        return self.rate_volatility**2 * float(unit_integral_variance(self.rate_reversion, time))

    def shifted(self, bump: float | Steps) -> "HullWhite":
        return replace(self, rate_shift=interpolated_sum(self.rate_shift, bump))

    def return_on_bonds(self, maturity: float) -> float:
        """What rate_shift does to the price of a zero-coupon bond today."""
        return math.expm1(-interpolated(self.rate_shift, maturity) * maturity)
