"""At-the-money swaptions under Hull–White, by Jamshidian's decomposition, and in the market's two conventions."""

import math

import numpy as np
from scipy.special import ndtr, ndtri

from glwb_dask.arrays import Floats
from glwb_dask.model.rates import HullWhite, decayed


class Swaptions:
    """On one curve. Prices are over the annuity. A tenor that is no whole number of periods starts with a short one."""

    def __init__(
        self, expiries: Floats, tenors: Floats, payments_per_year: int, curve: HullWhite, shifts: Floats | float = 0.0
    ) -> None:
        self._expiries, periods = expiries, np.arange(math.ceil(tenors.max() * payments_per_year - 1e-6) + 1)
        dates = np.maximum(tenors[:, None] - periods / payments_per_year, 0)
        self._terms, accruals = dates[:, :-1], -np.diff(dates)
        later = curve.log_discount((expiries[:, None] + self._terms).ravel()).reshape(self._terms.shape)
        bonds = np.exp(later - curve.log_discount(expiries)[:, None])
        self._annuities = (accruals * bonds).sum(axis=1)
        self.forwards = (1 - bonds[:, 0]) / self._annuities
        self.shifted_forwards = self.forwards + shifts
        """What Black's formula takes for the rate."""
        self._flows = (self.forwards[:, None] * accruals + (periods[:-1] == 0)) * bonds

    def prices(self, reversion: float, volatility: float) -> Floats:
        deviations = (
            volatility * np.sqrt(decayed(2 * reversion, self._expiries))[:, None] * decayed(reversion, self._terms)
        )
        at_par = np.zeros((len(deviations), 1))
        for _ in range(50):  # The score of the rate at which the fixed leg is worth 1.
            values = self._flows * np.exp(-deviations * (at_par + deviations / 2))
            leg = values.sum(axis=1, keepdims=True)
            step = (
                np.log(np.maximum(leg, 1e-9))
                * abs(leg)
                / np.maximum((values * deviations).sum(axis=1, keepdims=True), 1e-300)
            )
            at_par += np.clip(step, -2, 2)
            if abs(step).max() < 1e-9:
                break
        return (ndtr(-at_par[:, 0]) - (self._flows * ndtr(-at_par - deviations)).sum(axis=1)) / self._annuities

    def prices_at(self, volatilities: Floats, kind: str) -> Floats:
        deviations = volatilities * np.sqrt(self._expiries)
        return (
            deviations / math.sqrt(2 * math.pi)
            if kind == "normal"
            else self.shifted_forwards * (2 * ndtr(deviations / 2) - 1)
        )

    def volatilities_at(self, prices: Floats, kind: str) -> Floats:
        """A price above the forward has no Black volatility, and gets a very high one."""
        if kind == "normal":
            return prices * np.sqrt(2 * math.pi / self._expiries)
        return 2 * ndtri((1 + np.minimum(prices / self.shifted_forwards, 1 - 1e-9)) / 2) / np.sqrt(self._expiries)
