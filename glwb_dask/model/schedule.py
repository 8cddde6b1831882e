"""A contract's rates at each anniversary, which both engines read."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Bools, Floats, Ints
from glwb_dask.model.contract import Contract
from glwb_dask.model.steps import held

_BONUS_OVER_WITHDRAWAL = 0.005


class Schedule(NamedTuple):
    """Per unit of benefit base, for anniversaries 0 to the last. The first seven have a row for each phase.

    Phase 0 is today's. With an optimal start it is the wait, and each rate that can be locked has a phase of its own.
    Policies that make no choice have one phase. For many of them at once, a row is a policy.
    """

    withdrawal: Floats
    depleted_withdrawal: Floats
    bonus: Floats
    death_floor: Floats
    later_death_floor: Floats
    """At the year's dates after its anniversary."""
    has_started: Bools
    ltc: Floats
    penalty: Floats
    lapse: Floats
    starts_phase: Ints
    """The phase that someone who chooses to start enters, or 0 if that is no choice."""
    care_years_left: int | None
    """From the start of the current policy year. None if no limit can be reached."""
    last_simple_bonus: int
    """The last anniversary at which one can be earned, or 0."""


class _Phases(NamedTuple):
    rate_years: Ints
    """[phase, year]: the anniversary whose rate by age applies."""
    has_started: Bools
    has_death_floor: Bools
    starts_phase: Ints


@lru_cache(maxsize=16)
def schedule_of(contract: Contract) -> Schedule:
    return schedule_of_rows(contract)


def schedule_of_rows(contract: Contract) -> Schedule:
    """The contract's numbers may be columns, with a row for each policy: see `Alike`."""
    years = np.arange(contract.horizon + 1)
    index = (1 + contract.indexation) ** years
    phases = (_chosen_start if contract.withdrawal_start_age == "optimal" else _fixed_start)(contract, years)
    payout, payout_when_depleted = _payouts(contract, phases.rate_years)
    due = phases.has_started * index if contract.index_withdrawals else phases.has_started
    withdrawal = payout * due
    if contract.bonus_rate is None:
        bonus = payout + _BONUS_OVER_WITHDRAWAL
    else:
        bonus = held(contract.bonus_rate, years) + np.zeros(payout.shape)
    has_floor = contract.death_benefit == "account_or_withdrawal"
    death_floor = withdrawal if has_floor else np.zeros(withdrawal.shape)
    ltc = contract.ltc_rate * index + (contract.care.ltc_multiplier - 1) * withdrawal
    ltc[:, : max(contract.care.ltc_waiting_years, 1)] = 0
    return Schedule(
        withdrawal=withdrawal,
        depleted_withdrawal=withdrawal if payout_when_depleted is payout else payout_when_depleted * due,
        bonus=bonus,
        death_floor=death_floor * phases.has_death_floor,
        later_death_floor=death_floor,
        has_started=phases.has_started,
        ltc=ltc,
        penalty=_penalties(contract, years),
        lapse=contract.lapse_scale * held(contract.lapse_rate, years),
        starts_phase=phases.starts_phase,
        care_years_left=_care_years_left(contract, ltc),
        last_simple_bonus=_last_simple_bonus(contract, bonus, phases),
    )


def _payouts(contract: Contract, rate_years: Ints) -> tuple[Floats, Floats]:
    """The rates by age at these anniversaries: while the account lasts, and once it does not."""
    ages = contract.entry_age + rate_years
    payout = held(contract.withdrawal_rate, ages)
    if contract.depleted_withdrawal_rate is None:
        return payout, payout
    return payout, held(contract.depleted_withdrawal_rate, ages) * (payout > 0)


def _care_years_left(contract: Contract, ltc: Floats) -> int | None:
    if (allowed := contract.care.years_left) is None:
        return None
    years_with_care = ltc[:, contract.next_anniversary - 1 : -1].any(axis=0).sum()
    return allowed if allowed < years_with_care else None


def _last_simple_bonus(contract: Contract, bonus: Floats, phases: _Phases) -> int:
    if contract.bonus_kind != "simple":
        return 0
    can_be_earned = (bonus > 0) & (contract.may_defer | ~phases.has_started)
    years = np.flatnonzero(can_be_earned[:, : contract.horizon].any(axis=0))
    return int(years.max(initial=0, where=years >= contract.next_anniversary))


def _fixed_start(contract: Contract, years: Ints) -> _Phases:
    start = contract.first_withdrawal
    years = years[None]
    has_started = years >= start
    return _Phases(
        rate_years=np.minimum(years, start) if contract.lock_withdrawal_rate else years,
        has_started=has_started,
        has_death_floor=has_started if contract.withdrawal_start_age is None else years > start,
        starts_phase=np.zeros(years.size, dtype=np.int64),
    )


def _chosen_start(contract: Contract, years: Ints) -> _Phases:
    rates_by_age = _payouts(contract, years)
    rate_years = [years]
    starts_phase = np.zeros(len(years), dtype=np.int64)
    for year in range(contract.first_withdrawal, contract.horizon):
        has_new_rate = any(rates[year] != rates[year - 1] for rates in rates_by_age)
        if len(rate_years) == 1 or (contract.lock_withdrawal_rate and has_new_rate):
            rate_years.append(np.full(len(years), year) if contract.lock_withdrawal_rate else years)
        starts_phase[year] = len(rate_years) - 1
    has_started = np.ones((len(rate_years), len(years)), dtype=bool)
    has_started[0] = False
    return _Phases(np.array(rate_years), has_started, has_started, starts_phase)


def _penalties(contract: Contract, years: Ints) -> Floats:
    if contract.penalty_schedule is None:
        return contract.penalty_step * np.maximum(contract.penalty_years - years, 0)
    return np.concatenate([contract.penalty_schedule, np.zeros(len(years))])[: len(years)]
