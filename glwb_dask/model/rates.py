"""The discount curve, and the Hull–White short rate fitted to it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.model.parameter import PER_YEAR, positive, rate, setting
from glwb_dask.model.source import FromFile, SourcedTable


@dataclass(frozen=True, eq=False)
class YieldCurve(SourcedTable):
    """Log-linear in the discount factor: forward rates are flat between maturities, and the last one goes on."""

    maturities: Floats
    log_discounts: Floats

    def log_discount(self, times: Floats) -> Floats:
        knots, values = np.r_[0, self.maturities], np.r_[0, self.log_discounts]
        return np.interp(times, knots, values) - self.last_forward * np.maximum(times - knots[-1], 0)

    def forward(self, times: Floats) -> Floats:
        """The instantaneous forward rate just after each time."""
        forwards = -np.diff(self.log_discounts, prepend=0) / np.diff(self.maturities, prepend=0)
        return forwards[np.minimum(np.searchsorted(self.maturities, times, side="right"), len(forwards) - 1)]

    @property
    def last_forward(self) -> float:
        return float(self.forward(self.maturities[-1:])[0])

    def content(self) -> dict[str, Any]:
        return {"maturities": self.maturities.tolist(), "log_discounts": self.log_discounts.tolist()}


def decayed(speed: float, time: Any) -> Any:
    """∫₀ᵗ e^(−speed·u) du."""
    return -np.expm1(-speed * time) / speed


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
    rate_shift: float = setting(0.0, rate(-0.1, 0.1), "Shift of every zero rate", unit=PER_YEAR)

    def log_discount(self, times: Floats) -> Floats:
        """log P(0, t)."""
        base = self.yield_curve.log_discount(times) if self.yield_curve else -self.initial_rate * times
        return base - self.rate_shift * times

    def mean_rate(self, times: Floats) -> Floats:
        """E r(t) = f(0, t) + ω²(1 − e^(−κt))²/(2κ²)."""
        forward = self.yield_curve.forward(times) if self.yield_curve else self.initial_rate
        return forward + self.rate_shift + (self.rate_volatility * decayed(self.rate_reversion, times)) ** 2 / 2

    def rate_deviation(self, time: float) -> float:
        """The standard deviation of r(t)."""
        return self.rate_volatility * math.sqrt(decayed(2 * self.rate_reversion, time))

    def integral_variance(self, time: float) -> float:
        """Var ∫₀ᵗ r du."""
        kappa, omega = self.rate_reversion, self.rate_volatility
        if kappa * time < 1e-3:  # The closed form cancels.
            return omega**2 * time**3 * (1 / 3 - kappa * time / 4 + 7 * (kappa * time) ** 2 / 60)
        return float((omega / kappa) ** 2 * (time - 2 * decayed(kappa, time) + decayed(2 * kappa, time)))
