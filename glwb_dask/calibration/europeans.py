"""European options from a fund's cumulant, and Black's formula. Prices are undiscounted, over the forward."""

import numpy as np
from numpy.polynomial import legendre
from scipy.special import ndtr, spherical_jn

from glwb_dask.arrays import Complex, Floats
from glwb_dask.model.clock import log_transforms
from glwb_dask.model.fund_law import FundLaw
from glwb_dask.model.funds import Fund
from glwb_dask.model.rates import HullWhite, unit_integral_variance

_ORDER = 16
_EDGES = np.r_[0, 0.25, 0.5 * 1.5 ** np.arange(21), 3000 * 2.0 ** np.arange(19)]
_CENTRES, _HALVES = (_EDGES[1:] + _EDGES[:-1]) / 2, np.diff(_EDGES) / 2
_POINTS, _WEIGHTS = legendre.leggauss(_ORDER)
_WAVES = _CENTRES[:, None] + _HALVES[:, None] * _POINTS
_DEGREES = np.arange(_ORDER)
_TO_SERIES = ((2 * _DEGREES + 1) * 1j**_DEGREES)[:, None] * legendre.legvander(_POINTS, _ORDER - 1).T * _WEIGHTS
_LEAST_PRICE = 1e-13


def black(log_strikes: Floats, deviations: Floats) -> Floats:
    """Of the option that is out of the money."""
    sign, upper = np.where(log_strikes < 0, -1, 1), deviations / 2 - log_strikes / deviations
    return sign * (ndtr(sign * upper) - np.exp(log_strikes) * ndtr(sign * (upper - deviations)))


def implied_deviations(log_strikes: Floats, prices: Floats, start: Floats | None = None) -> Floats:
    """σ√T, by Newton's steps on the log of the price, which is concave in it."""
    target, deviations = np.log(np.maximum(prices, _LEAST_PRICE)), 0.2 + abs(log_strikes) if start is None else start
    for _ in range(60):
        price = np.maximum(black(log_strikes, deviations), 1e-300)
        vega = np.exp(-((deviations / 2 - log_strikes / deviations) ** 2) / 2) / np.sqrt(2 * np.pi)
        step = np.clip((target - np.log(price)) * price / np.maximum(vega, 1e-300), -deviations / 2, deviations)
        deviations = np.clip(deviations + step, 1e-8, 20)
        if not (abs(step) > 1e-9 * deviations).any():
            break
    return deviations


def added_variances(fund: Fund, law: FundLaw, rates: HullWhite, maturities: Floats) -> Floats:
    """Under the forward measure, the rates add a normal term to the log of the forward."""
    omega, kappa = rates.rate_volatility, rates.rate_reversion
    shared = law.fund_rate_correlation * fund.diffusion * law.rate_covariances(kappa, 0 * maturities, maturities)[1]
    return omega**2 * unit_integral_variance(kappa, maturities) + 2 * omega * shared


class Europeans:
    """Lewis's integral, with a polynomial on each of a few widening panels, times the oscillation, integrated exactly.

    A short option on a fund without diffusion has an integrand that turns for ever, at a pace set by the fund's drift.
    The weights take that in for the fund `near`, and serve funds like it nearly as well.
    """

    def __init__(
        self, maturities: Floats, log_strikes: Floats, rates: HullWhite, near: tuple[Fund, FundLaw] | None = None
    ) -> None:
        self._dates, self._date_of = np.unique(maturities, return_inverse=True)
        self._log_strikes, self._rates, self._maturities = log_strikes, rates, maturities
        paces = np.zeros((len(self._dates), len(_CENTRES)))
        if near:
            exponents = self._exponents(*near, _EDGES)
            paces = np.where(exponents.real[:, :-1] > -40, np.diff(exponents.imag) / (2 * _HALVES), 0)
        self._turns = 1j * paces[..., None] * (_WAVES - _CENTRES[:, None])
        angles = (paces[self._date_of] - log_strikes[:, None]) * _HALVES
        moments = spherical_jn(_DEGREES, abs(angles)[..., None]) * np.where(angles < 0, -1, 1)[..., None] ** _DEGREES
        weights = moments @ _TO_SERIES * (_HALVES * np.exp(-1j * log_strikes[:, None] * _CENTRES))[..., None]
        weights *= np.exp(log_strikes / 2)[:, None, None] / (np.pi * (_WAVES**2 + 0.25))
        self._rows = [np.flatnonzero(self._date_of == at) for at in range(len(self._dates))]
        self._weights = [weights[rows].reshape(len(rows), -1) for rows in self._rows]

    def _exponents(self, fund: Fund, law: FundLaw, waves: Floats) -> Complex:
        z, dates = 0.5 + 1j * waves.ravel(), self._dates
        if law.has_clock:
            own = log_transforms(fund, law, z, dates)
        else:
            own = np.outer(law.clock(0 * dates, dates), fund.cumulant(z) - z * fund.compensator())
        return own - np.outer(added_variances(fund, law, self._rates, dates) / 2, waves.ravel() ** 2 + 0.25)

    def prices(self, fund: Fund, law: FundLaw) -> Floats:
        """Of the options that are out of the money."""
        exponents, integrals = self._exponents(fund, law, _WAVES), np.empty(len(self._log_strikes))
        for rows, weights, exponent, turns in zip(self._rows, self._weights, exponents, self._turns, strict=True):
            seen = len(exponent) - int((exponent.real[::-1] > -40).argmax())
            integrals[rows] = np.einsum(
                "qn,n->q", weights[:, :seen], np.exp(exponent[:seen] - turns.ravel()[:seen])
            ).real
        return np.exp(np.minimum(self._log_strikes, 0)) - integrals

    def volatilities(self, fund: Fund, law: FundLaw, start: Floats) -> Floats:
        maturities = self._maturities
        if not (fund.has_jumps or law.has_clock):
            variances = fund.variance * law.clock(0 * maturities, maturities) + added_variances(
                fund, law, self._rates, maturities
            )
            return np.sqrt(np.maximum(variances, 0) / maturities)
        return implied_deviations(self._log_strikes, self.prices(fund, law), start * np.sqrt(maturities)) / np.sqrt(
            maturities
        )
