"""What holds in each policy year of a simulation."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.model.rates import HullWhite, decayed
from glwb_dask.model.scenario import Scenario
from glwb_dask.model.schedule import schedule_of
from glwb_dask.solvers.monte_carlo.paths import RateLaw, Year


@dataclass(frozen=True)
class SurrenderRule:
    ranges: Floats
    """[anniversary, rate point, health, (lower, upper)] of a″/B, all finite."""
    rate_reach: float


class FundYear(NamedTuple):
    clock: float
    with_rate: Floats
    """The part of the log return that the rate's two normal draws carry."""


def _rate_law(rates: HullWhite, length: float) -> RateLaw:
    noise, loading = rates.rate_deviation(length), float(decayed(rates.rate_reversion, length))
    shared = (rates.rate_volatility * loading) ** 2 / 2 / noise if noise else 0.0
    own = math.sqrt(max(rates.integral_variance(length) - shared**2, 0))
    return RateLaw(math.exp(-rates.rate_reversion * length), noise, loading, shared, own)


def _fund_year(scenario: Scenario, start: float, length: float, law: RateLaw) -> FundYear:
    period, rates = (np.array([start]), np.array([length])), scenario.rates
    clock, loading = float(scenario.fund_law.clock(*period)[0]), scenario.correlation * scenario.fund.diffusion
    if not loading:
        return FundYear(clock, np.zeros(2))
    covariances = scenario.fund_law.rate_covariances(rates.rate_reversion, *period)
    with_end, with_integral = (loading * rates.rate_volatility * float(covariance[0]) for covariance in covariances)
    first = with_end / law.noise
    return FundYear(clock, np.array([first, (with_integral - law.shared * first) / law.own if law.own else 0]))


def years_of(scenario: Scenario, fee: float, rule: SurrenderRule | None) -> list[tuple[Year, FundYear]]:
    contract, rates, health = scenario.contract, scenario.rates, scenario.health
    schedule = schedule_of(contract)
    times = contract.anniversary_times
    mean_integrals = np.diff(np.array([rates.integral_variance(t) / 2 for t in times]) - rates.log_discount(times))
    discounts = np.exp(np.diff(rates.log_discount(times)))
    first_life, second_life = health.yearly_matrices(contract.entry_age, contract.max_age, contract.duration)
    points = [] if contract.lapse_multiplier == "aaa" else contract.lapse_multiplier or [(0, 1)]
    annuity = np.zeros(health.live_states)
    years = []
    for ahead in reversed(range(contract.years_left)):
        year = contract.next_anniversary + ahead
        length = 1.0 if ahead else contract.first_year
        law = _rate_law(rates, length)
        transitions = np.kron(first_life[year], second_life[year])[:-1]
        due = np.append(annuity + schedule.ltc[year] * health.claiming, 0) + schedule.depleted_withdrawal[0, year]
        expected = transitions @ due
        annuity = discounts[ahead] * expected
        terms = Year(
            rate_law=law,
            mean_integral=mean_integrals[ahead],
            retained=math.exp(-contract.dividend_yield * length),
            cumulative_transitions=transitions.cumsum(axis=1),
            claiming=health.claiming,
            annuity=annuity,
            annuity_surprise=due - expected[:, None],
            account_fee=float(fee),
            base_fee=contract.base_fee,
            withdrawal=schedule.withdrawal[0, year],
            depleted_withdrawal=schedule.depleted_withdrawal[0, year],
            bonus=0.0 if schedule.has_started[0, year] else schedule.bonus[0, year],
            death_floor=schedule.death_floor[0, year],
            lapse=schedule.lapse[year],
            multiplier=np.array(points, dtype=float).reshape(-1, 2),
            ltc=schedule.ltc[year],
            penalty=schedule.penalty[year],
            step_up=contract.step_up,
            is_last=year == contract.horizon,
            surrender=rule.ranges[year] if rule else np.zeros((0, 0, 2)),
            rate_reach=rule.rate_reach if rule else 1.0,
        )
        years.append((terms, _fund_year(scenario, times[ahead], length, law)))
    return years[::-1]
