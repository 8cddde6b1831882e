"""The market on each path, month by month, as a scenario's curve and model see it."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.caching import cached_per_instance
from glwb_dask.model.fund_law import FundLaw
from glwb_dask.model.projection import MONTH, Generator, GivenPaths, Projection
from glwb_dask.model.rates import HullWhite
from glwb_dask.model.scenario import Scenario
from glwb_dask.solvers.paths.market.generator import generated
from glwb_dask.solvers.tree_imex.market.timeline import Market

_PAR_POINTS = 200
_PAR_MARGIN = 0.1
"""By how much a zero rate may lie outside the par yields of its month."""


@dataclass(frozen=True, eq=False)
class MarketPaths:
    """Arrays are [month, path]."""

    rates: HullWhite
    fund: Floats
    """Its growth over each month, with dividends."""
    given_bonds: Floats | None
    deviations: Floats
    """x, from month 0."""
    earns_forwards: bool
    """Whether cash and bonds earn today's forward rates, for want of a path of the rate."""
    variances: Floats | None
    """ν from month 0, if the fund has a clock."""

    @property
    def count(self) -> int:
        return int(self.fund.shape[1])

    def log_bonds(self, months: np.ndarray, maturity: float) -> Floats:
        """[month, path]: of the zero-coupon bond that is `maturity` from each month."""
        times = MONTH * months[:, None]
        if self.earns_forwards:
            forwards = self.rates.log_discount(times + maturity) - self.rates.log_discount(times)
            return np.broadcast_to(forwards, (len(months), self.count))
        return self.rates.log_bond(times, maturity, self.deviations[months])

    @cached_per_instance
    def deflators(self) -> Floats:
        logs = self.log_bonds(np.arange(len(self.fund)), MONTH).cumsum(axis=0)
        return np.vstack([np.ones(self.count), np.exp(logs)])

    @cached_per_instance
    def deflated_fund(self) -> Floats:
        """From 1 at month 0."""
        return np.vstack([np.ones(self.count), self.fund.cumprod(axis=0)]) * self.deflators

    def bond_growths(self, maturity: float) -> Floats:
        """Over each month, of an account's bonds. Those of a month or less are cash."""
        if self.given_bonds is not None:
            return self.given_bonds
        months, held = np.arange(len(self.fund)), max(maturity, MONTH)
        return np.exp(self.log_bonds(months + 1, held - MONTH) - self.log_bonds(months, held))

    @cached_per_instance
    def deviation_range(self) -> tuple[float, float]:
        return float(self.deviations.min()), float(self.deviations.max())

    @cached_per_instance
    def highest_variance(self) -> float:
        return 0.0 if self.variances is None else float(self.variances.max())


def market_paths(projection: Projection, scenario: Scenario) -> MarketPaths:
    if isinstance(projection.paths, GivenPaths):
        return _given(projection.paths, projection.months, scenario.rates, scenario.fund_law)
    of_fund = Market.of(scenario)._replace(fund=scenario.fund, bond_loading=0.0)
    return _generated(projection.paths, projection.months, of_fund)


@lru_cache(maxsize=2)
def _generated(generator: Generator, months: int, market: Market) -> MarketPaths:
    fund, deviations, variances = generated(generator, months, market)
    return MarketPaths(market.rates, fund, None, deviations, earns_forwards=False, variances=variances)


@lru_cache(maxsize=2)
def _given(given: GivenPaths, months: int, rates: HullWhite, law: FundLaw) -> MarketPaths:
    """The curve at each month is the Hull–White curve that has the path's rate, or else that rate's forward.

    The file goes with the curve before rate_shift. The paths keep their x, so the shift moves them all with that curve.
    """
    times: Floats = np.arange(months + 1.0)[:, None] * MONTH
    maturity = given.rate_maturity
    unstressed = rates.unstressed
    if given.rates is None:
        log_bonds = unstressed.log_discount(times + maturity) - unstressed.log_discount(times)
    elif given.coupons_a_year:
        log_bonds = unstressed.log_bond(times, maturity, _deviations_at_par(given, unstressed))
    else:
        log_bonds = -maturity * given.rates.T
    deviations = np.zeros((months + 1, len(given.equity)))
    if rates.rate_volatility:
        deviations[1:] = (unstressed.log_bond(times, maturity, 0.0) - log_bonds)[1:] / rates.bond_duration(maturity)
    bonds = None if given.bonds is None else given.bonds.T
    variances = np.broadcast_to(law.expected_variance(times), deviations.shape).copy() if law.has_clock else None
    if variances is not None and given.variances is not None:
        variances[1:] = given.variances.T[1:]
    return MarketPaths(rates, given.equity.T, bonds, deviations, given.rates is None, variances)


def _deviations_at_par(given: GivenPaths, rates: HullWhite) -> Floats:
    """[month, path]: the x at which the curve has the path's par yield. That rises smoothly with x, so it is tabled."""
    from scipy.interpolate import CubicSpline

    assert given.rates is not None
    maturity = given.rate_maturity
    found = np.empty(given.rates.T.shape)
    for month, yields in enumerate(given.rates.T):
        time = np.array(month * MONTH)
        at_zero = rates.quoted_rate(time, maturity, 0, 0.0)
        zero_rates = np.linspace(yields.min() - _PAR_MARGIN, 3 * abs(yields).max() + _PAR_MARGIN, _PAR_POINTS)
        deviations = (zero_rates - at_zero) * maturity / rates.bond_duration(maturity)
        tabled = rates.quoted_rate(time, maturity, given.coupons_a_year, deviations)
        found[month] = CubicSpline(tabled, deviations)(yields)
    return found
