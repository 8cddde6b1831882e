"""What holds on each date of a simulation, and in the period before it."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.model.contract import Contract
from glwb_dask.model.health_moves import moves_of_health
from glwb_dask.model.rates import HullWhite, decayed
from glwb_dask.model.scenario import Scenario
from glwb_dask.model.schedule import Schedule, schedule_of
from glwb_dask.model.steps import Steps
from glwb_dask.solvers.monte_carlo.fields import FEES, RIDER_FEES, Credit, Leaving, Payments, RateLaw, Step

SurrenderRule = Mapping[int, Leaving]
"""By anniversary."""
_NEVER_LEAVING = Leaving(np.zeros((0, 0, 0, 2)), 1.0, np.ones(1), np.ones(1), np.ones(1))


class FundPeriod(NamedTuple):
    start: float
    length: float
    clock: float
    with_rate: Floats
    """The part of the fund's log return that the rate's two normal draws carry."""
    of_bonds: Floats
    """The same for the account's bonds."""

    @property
    def drift_of_bonds(self) -> float:
        return -float(self.of_bonds @ (self.of_bonds / 2 + self.with_rate))


class Dated(NamedTuple):
    step: Step
    fund: FundPeriod
    year: int
    """Counted from today's, which is 1."""


def _rate_law(rates: HullWhite, length: float) -> RateLaw:
    noise, loading = rates.rate_deviation(length), float(decayed(rates.rate_reversion, length))
    shared = (rates.rate_volatility * loading) ** 2 / 2 / noise if noise else 0.0
    own = math.sqrt(max(rates.integral_variance(length) - shared**2, 0))
    return RateLaw(math.exp(-rates.rate_reversion * length), noise, loading, shared, own)


def _fund_period(scenario: Scenario, start: float, length: float, law: RateLaw) -> FundPeriod:
    period, rates = (np.array([start]), np.array([length])), scenario.rates
    clock = float(scenario.fund_law.clock(*period)[0])
    with_rate, of_bonds = np.zeros((2, 2))
    if loading := scenario.correlation * scenario.holding.diffusion:
        covariances = scenario.fund_law.rate_covariances(rates.rate_reversion, *period)
        with_end, with_integral = (loading * rates.rate_volatility * float(own[0]) for own in covariances)
        first = with_end / law.noise
        with_rate = np.array([first, (with_integral - law.shared * first) / law.own if law.own else 0])
    if scenario.bond_loading:  # ω·ΔW = Δx + κ∫x.
        brownian = np.array([law.noise + rates.rate_reversion * law.shared, rates.rate_reversion * law.own])
        of_bonds = scenario.bond_loading / rates.rate_volatility * brownian
    return FundPeriod(float(start), length, clock, with_rate, of_bonds)


def _payments(contract: Contract, schedule: Schedule, date: int, fee: float) -> Payments:
    frequency = contract.payment_frequency
    year, is_anniversary = date // frequency, date % frequency == 0
    points = [] if contract.lapse_multiplier == "aaa" else contract.lapse_multiplier or [(0, 1)]
    death_floors = schedule.death_floor if is_anniversary else schedule.later_death_floor
    care_years = contract.care.years_left
    return Payments(
        is_anniversary=is_anniversary,
        account_fee=fee / frequency,
        base_fee=contract.base_fee / frequency,
        ltc=schedule.ltc[0, year] / frequency,
        most_care_years=math.inf if care_years is None else float(care_years),
        care_ends_with_account=contract.care.ltc_until_depleted,
        yearly_withdrawal=schedule.withdrawal[0, year],
        wanted_withdrawal=contract.withdrawal_use * schedule.withdrawal[0, year] / frequency,
        depleted_withdrawal=schedule.depleted_withdrawal[0, year] / frequency,
        bonus=schedule.bonus[0, year] if is_anniversary and not schedule.has_started[0, year] else 0.0,
        has_simple_bonus=contract.bonus_kind == "simple",
        step_up=contract.step_up,
        death_floor=death_floors[0, year] / frequency,
        reduces_pro_rata=contract.death_base_reduction == "pro_rata",
        lapse=schedule.lapse[year] if is_anniversary else 0.0,
        multiplier=np.array(points, dtype=float).reshape(-1, 2),
        penalty=schedule.penalty[year],
    )


def _credit(contract: Contract) -> Credit:
    terms = contract.investment
    cap = math.inf if terms.credit_cap is None else terms.credit_cap
    return Credit(terms.is_indexed, terms.credit_participation, cap, terms.credit_floor, terms.credit_buffer)


def steps_of(scenario: Scenario, fee: float, rule: SurrenderRule) -> list[Dated]:
    contract, rates, health = scenario.contract, scenario.rates, scenario.health
    assert not isinstance(contract.withdrawal_start_age, Steps), "each start age needs a simulation of its own"
    schedule, frequency = schedule_of(contract), contract.payment_frequency
    times = np.append(0.0, contract.first_gap + np.arange(contract.dates_left) / frequency)
    mean_integrals = np.diff(np.array([rates.integral_variance(t) / 2 for t in times]) - rates.log_discount(times))
    discounts = np.exp(np.diff(rates.log_discount(times)))
    first_life, second_life = moves_of_health(health, contract)
    annuity = np.zeros(health.live_states)
    steps = []
    for ahead in reversed(range(contract.dates_left)):
        date = contract.next_date + ahead
        length = 1 / frequency if ahead else contract.first_gap
        law = _rate_law(rates, length)
        payments = _payments(contract, schedule, date, float(fee))
        transitions = np.kron(first_life[ahead], second_life[ahead])[:-1]
        due = np.append(annuity + payments.ltc * health.claiming, 0) + payments.depleted_withdrawal
        expected = transitions @ due
        annuity = discounts[ahead] * expected
        step = Step(
            rate_law=law,
            mean_integral=mean_integrals[ahead],
            retained=math.exp(-contract.dividend_yield * length),
            credit=_credit(contract),
            cumulative_transitions=transitions.cumsum(axis=1),
            claiming=health.claiming,
            annuity=annuity,
            annuity_surprise=due - expected[:, None],
            payments=payments,
            spread_discount=float(contract.accounting.discount(times[ahead + 1])),
            attributed_fees=FEES if contract.accounting.attributed_fees == "all" else RIDER_FEES,
            is_last=date == contract.last_date,
            leaving=rule.get(date // frequency, _NEVER_LEAVING) if payments.is_anniversary else _NEVER_LEAVING,
        )
        year = -(-date // frequency) - int(contract.duration)
        steps.append(Dated(step, _fund_period(scenario, times[ahead], length, law), year))
    return steps[::-1]
