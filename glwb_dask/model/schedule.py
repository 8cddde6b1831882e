"""A contract's terms at each anniversary."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from glwb_dask.arrays import Bools, Floats, Ints
from glwb_dask.model.lapses import multiplier_pieces
from glwb_dask.model.steps import held

if TYPE_CHECKING:
    from glwb_dask.model.contract import Contract

_BONUS_OVER_WITHDRAWAL = 0.005


class Schedule(NamedTuple):
    """Per unit of benefit base, for anniversaries 0 to T. The first four have a row for each phase.

    Phase 0 is today's. With an optimal start it is the wait, and each rate that can be locked has a phase of its own.
    """

    withdrawal: Floats
    bonus: Floats
    death_floor: Floats
    has_started: Bools
    ltc: Floats
    penalty: Floats
    lapse: Floats
    starts_phase: Ints
    """The phase that someone who chooses to start enters, or 0 if that is no choice."""
    first_anniversary: Ints
    """At which each phase can be entered."""
    multiplier: Floats


def schedule_of(contract: "Contract") -> Schedule:
    years = np.arange(contract.horizon + 1)
    index, by_age = (1 + contract.indexation) ** years, held(contract.withdrawal_rate, contract.entry_age + years)
    start, starts_phase = contract.first_withdrawal, np.zeros(len(years), dtype=np.int64)
    if contract.withdrawal_start_age == "optimal":
        rates, entered = [by_age], [0]
        for year in range(start, contract.horizon):
            if len(rates) == 1 or (contract.lock_withdrawal_rate and by_age[year] != by_age[year - 1]):
                rates.append(np.full(len(years), by_age[year]) if contract.lock_withdrawal_rate else by_age)
                entered.append(year)
            starts_phase[year] = len(rates) - 1
        payout, first = np.array(rates), np.array(entered)
        has_started = has_floor = np.repeat(first[:, None] > 0, len(years), axis=1)
    else:
        has_started, first = (years >= start)[None], np.zeros(1, dtype=np.int64)
        locked = contract.lock_withdrawal_rate and start < len(years)
        payout = np.where(has_started, by_age[start], by_age) if locked else by_age[None]
        has_floor = has_started if contract.withdrawal_start_age is None else (years > start)[None]
    withdrawal = payout * has_started * (index if contract.index_withdrawals else 1)
    bonus = (
        payout + _BONUS_OVER_WITHDRAWAL
        if contract.bonus_rate is None
        else 0 * payout + held(contract.bonus_rate, years)
    )
    if contract.penalty_schedule is None:
        penalty = contract.penalty_step * np.maximum(contract.penalty_years - years, 0)
    else:
        penalty = np.concatenate([contract.penalty_schedule, np.zeros(len(years))])[: len(years)]
    return Schedule(
        withdrawal,
        bonus,
        withdrawal * (has_floor & (contract.death_benefit == "account_or_withdrawal")),
        has_started,
        contract.ltc_rate * index,
        penalty,
        contract.lapse_scale * held(contract.lapse_rate, years),
        starts_phase,
        first,
        multiplier_pieces(contract.lapse_multiplier),
    )
