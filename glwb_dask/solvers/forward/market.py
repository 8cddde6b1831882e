"""The market's periods, as the numbers from which its paths are made.

The rate's deviation x and its integral are normal, and two scores Z₁ and Z₂ give both exactly. A period is drawn under
the measure of the bond that ends with it, given Z₁. That leaves the discount free of Z₂:

    x′ = decay·x + noise·Z₁        interest = mean + loading·x + shared·Z₁        discount = exp(−interest)
    growth = exp(interest + a·Z₁ + b·Z₂ − (a² + b²)/2) × the fund's own growth, whose mean is 1

Here a and b hold the account's bonds, the fund's correlation with the rate, and what is left of the interest.
"""

import math
from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.model.fund_law import FundLaw
from glwb_dask.model.funds import Fund
from glwb_dask.model.funds.mix import mix_of
from glwb_dask.model.rates import HullWhite, decayed, unit_integral_variance
from glwb_dask.model.scenario import Scenario
from glwb_dask.model.steps import held
from glwb_dask.solvers.forward import laws
from glwb_dask.solvers.forward.layout import SHARE_NODES, Singles

_WIDEST_PANEL = 0.2
"""Of equity shares, in deviations of a period's log return."""
_SUBSTEPS_A_YEAR, _SUBSTEPS_IN_A_REVERSION = 24, 6
_TAILS_OF_THE_VARIANCE = 15.0
"""A clock that runs faster than so many is cut off there."""

# A period's numbers. Then come a and b for each equity share.
MEAN, DECAY, NOISE, LOADING, SHARED, RUNG, SUBSTEP, KEPT, GAINED, WITH_THE_RATE = range(10)


class Market(NamedTuple):
    """All that paths depend on, but for the time to the first date."""

    fund: Fund
    law: FundLaw
    rates: HullWhite
    bond_maturity: float
    dates_a_year: int
    shares: tuple[float, ...]
    """The equity shares at which growth is drawn: the whole fund alone, or a panel's nodes."""

    @classmethod
    def of(cls, scenario: Scenario, shares: tuple[float, ...]) -> "Market":
        contract = scenario.contract
        maturity = contract.investment.bond_maturity if len(shares) > 1 else 0.0
        return cls(scenario.fund, scenario.fund_law, scenario.rates, maturity, contract.payment_frequency, shares)

    @property
    def correlation(self) -> float:
        return self.law.fund_rate_correlation if self.rates.rate_volatility else 0.0

    @property
    def substeps(self) -> int:
        """Of the variance, in a period."""
        a_year = max(_SUBSTEPS_A_YEAR, _SUBSTEPS_IN_A_REVERSION * self.law.variance_reversion)
        return math.ceil(a_year / self.dates_a_year) if self.law.has_clock else 0

    @property
    def usual_time(self) -> float:
        """Of a period on the fund's clock, in the long run."""
        return float(held(self.law.variance_scale, np.array([np.inf]))[0]) / self.dates_a_year


def panel_count(scenario: Scenario) -> int:
    """Growth is smooth in the equity share. So a parabola serves all shares of a panel."""
    law = scenario.fund_law
    variance = scenario.fund.variance * law.scale_range[1] * law.high_clock / scenario.contract.payment_frequency
    return max(math.ceil(math.sqrt(variance) / _WIDEST_PANEL), 1)


def nodes_of_panel(panel: int, panels: int) -> tuple[float, ...]:
    """The one after the last is the whole fund."""
    return (1.0,) if panel == panels else tuple(np.linspace(panel / panels, (panel + 1) / panels, SHARE_NODES).tolist())


class Periods(NamedTuple):
    """For each of several times to the first date."""

    numbers: Singles
    """[time, step, number]."""
    scales: Singles
    """[time, substep]: variance_scale."""
    growths: Singles
    """[share, rung, score]."""
    with_variance: Singles
    """By share: the loading of the log growth on the variance's Brownian motion."""
    usual_time: float
    initial_variance: float
    variance_reversion: float
    variance_volatility: float
    dates_a_year: int
    substeps: int
    has_random_rates: bool
    starts_at_no_equity: bool


def periods_of(market: Market, first_gaps: Floats, steps: int, start: float = 0.0) -> Periods:
    """From `start`, in years from today, where x is taken to be 0."""
    law, rates, substeps = market.law, market.rates, market.substeps
    ends = first_gaps[:, None] + np.arange(steps) / market.dates_a_year
    edges = start + np.concatenate([np.zeros((len(ends), 1)), ends], axis=1)
    starts, lengths = edges[:, :-1], np.diff(edges)
    clocks = law.clock(starts.ravel(), lengths.ravel()).reshape(ends.shape)
    numbers = np.zeros((*ends.shape, WITH_THE_RATE + 2 * len(market.shares)), dtype=np.float32)
    _fill_in_rates(numbers, market, edges, clocks)
    numbers[..., RUNG] = laws.rungs_of(clocks, market.usual_time)

    scales = np.zeros((len(ends), 0))
    if substeps:
        substep = lengths / substeps
        numbers[..., SUBSTEP] = substep
        numbers[..., KEPT] = decayed(law.variance_reversion, substep)
        numbers[..., GAINED] = np.maximum(substep - decayed(law.variance_reversion, substep), 1e-15)
        substarts = starts[..., None] + substep[..., None] * np.arange(substeps)
        sublengths = substep.repeat(substeps)
        scales = (law.clock(substarts.ravel(), sublengths) / sublengths).reshape(len(ends), -1)
    with_variance = law.fund_variance_correlation * market.fund.diffusion * np.array(market.shares)
    return Periods(
        numbers=numbers,
        scales=scales.astype(np.float32),
        growths=_growths(market, numbers[..., RUNG]),
        with_variance=with_variance.astype(np.float32),
        usual_time=market.usual_time,
        initial_variance=law.initial_variance,
        variance_reversion=law.variance_reversion,
        variance_volatility=law.variance_volatility,
        dates_a_year=market.dates_a_year,
        substeps=substeps,
        has_random_rates=rates.rate_volatility > 0,
        starts_at_no_equity=market.shares[0] == 0,
    )


def _fill_in_rates(numbers: Singles, market: Market, edges: Floats, clocks: Floats) -> None:
    """Those that grow with the rate's volatility ω are first worked out for ω = 1."""
    rates, lengths = market.rates, np.diff(edges)
    kappa, omega = rates.rate_reversion, rates.rate_volatility
    loading = decayed(kappa, lengths)
    noise = np.sqrt(decayed(2 * kappa, lengths))
    shared = loading**2 / 2 / noise
    rest = np.sqrt(np.maximum(unit_integral_variance(kappa, lengths) - shared**2, 1e-300))
    convexity = omega**2 / 2 * (np.diff(unit_integral_variance(kappa, edges)) - rest**2)
    numbers[..., MEAN] = convexity - np.diff(rates.log_discount(edges))
    numbers[..., DECAY] = 1 - kappa * loading
    numbers[..., NOISE] = omega * noise
    numbers[..., LOADING] = loading
    numbers[..., SHARED] = omega * shared

    of_bonds = -omega * decayed(kappa, market.bond_maturity)  # On the rate's Brownian motion, which is Δx + κ∫x.
    of_fund = market.correlation * market.fund.diffusion
    covariances = market.law.rate_covariances(kappa, edges[:, :-1].ravel(), lengths.ravel()) if of_fund else None
    with_end, with_integral = np.reshape(covariances, (2, *lengths.shape)) if covariances else (0.0, 0.0)
    fund_first = with_end / noise
    fund_second = (with_integral - shared * fund_first) / rest
    unexplained = np.maximum(clocks - fund_first**2 - fund_second**2, 0)  # Where variance_scale steps in a period.
    for node, share in enumerate(market.shares):
        fund, bonds = share * of_fund, (1 - share) * of_bonds
        second = omega * rest + fund * fund_second + bonds * kappa * rest
        numbers[..., WITH_THE_RATE + 2 * node] = fund * fund_first + bonds * (noise + kappa * shared)
        numbers[..., WITH_THE_RATE + 2 * node + 1] = np.sqrt(second**2 + fund**2 * unexplained)


def _growths(market: Market, rungs: Singles) -> Singles:
    """Only the rungs that are needed are worked out. The last is there twice, so that each has one above it."""
    law = market.law
    needed = np.unique([np.floor(rungs), np.ceil(rungs)]).astype(np.int64)
    if law.has_clock:
        most_variance = max(law.initial_variance, 1) + _TAILS_OF_THE_VARIANCE * law.tail_of_variance
        most_time = 2 * most_variance * law.scale_range[1] / market.dates_a_year
        needed = np.arange(math.ceil(laws.rungs_of(np.array(most_time), market.usual_time)) + 1)
    carried_share = market.correlation**2 + law.has_clock * law.fund_variance_correlation**2
    growths = np.ones((len(market.shares), needed[-1] + 2, laws.SCORES + 1), dtype=np.float32)
    for node, share in enumerate(market.shares):
        holding = mix_of(market.fund, share)
        for rung in needed.tolist():
            growths[node, rung] = laws.growths_by_score(
                holding, laws.time_of_rung(rung, market.usual_time), carried_share
            )[0]
    growths[:, -1] = growths[:, -2]
    return growths
