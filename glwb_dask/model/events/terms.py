"""What the rules are told of the contract, in each cell of the table."""

from typing import Any, NamedTuple

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.model.contract import Contract
from glwb_dask.model.contract_kinds import FairFee
from glwb_dask.model.events.cells import Cells
from glwb_dask.model.lapses import Piece, multiplier_pieces
from glwb_dask.model.schedule import Schedule

Amount = Any
"""Per unit of the benefit base before the event: a float, an array, or the formula for one."""
OTHER_BASES = ("bonus_base", "death_base")
"""Amounts that a policy carries beside its account. A solve holds values at several nodes of each."""


class Terms(NamedTuple):
    """Floats and arrays become columns of the table. The other fields choose between rules. Rates are for a year."""

    dates_a_year: int
    account_fee: Amount
    base_fee: Amount
    care: Amount | None
    care_ends_with_account: bool
    withdrawal: Amount
    withdrawal_use: Amount | None
    depleted_withdrawal: Amount | None
    bonus: Amount
    penalty: Amount
    death_floor: Amount
    lapse_rate: Amount
    lapse_multiplier: tuple[Piece, ...]
    spread_discount: Amount | None
    steps_up: bool
    reduces_pro_rata: bool
    bonus_base: Amount | None
    death_base: Amount | None
    """These two are the most that each can be. A solve puts each of its nodes in their place."""


def terms_of(contract: Contract, schedule: Schedule, cells: Cells) -> Terms:
    year, phase = cells.year, cells.phase
    has_depleted_rate = contract.depleted_withdrawal_rate is not None or contract.withdraws_less
    death_floor = schedule.death_floor[phase, year]
    if contract.payment_frequency > 1:
        death_floor = np.where(cells.is_anniversary, death_floor, schedule.later_death_floor[phase, year])
    return Terms(
        dates_a_year=contract.payment_frequency,
        account_fee=0.0 if isinstance(contract.account_fee, FairFee) else contract.account_fee,
        base_fee=contract.base_fee,
        care=care_due(schedule, cells) if contract.pays_care else None,
        care_ends_with_account=contract.care.ltc_until_depleted,
        withdrawal=schedule.withdrawal[phase, year],
        withdrawal_use=contract.withdrawal_use if contract.withdraws_less else None,
        depleted_withdrawal=schedule.depleted_withdrawal[phase, year] if has_depleted_rate else None,
        bonus=schedule.bonus[phase, year],
        penalty=schedule.penalty[year],
        death_floor=death_floor,
        lapse_rate=schedule.lapse[year],
        lapse_multiplier=multiplier_pieces(contract.lapse_multiplier),
        spread_discount=_spread_discount(contract, cells) if contract.accounting.has_spread else None,
        steps_up=contract.step_up,
        reduces_pro_rata=contract.death_base_reduction == "pro_rata",
        bonus_base=max(contract.bonus_ratio, 1.0) if schedule.last_simple_bonus else None,
        death_base=contract.death_ratio or None,
    )


def _spread_discount(contract: Contract, cells: Cells) -> Amount:
    """From the start of today's policy year, which a cohort shares."""
    return contract.accounting.discount(cells.time - int(contract.duration))


def care_due(schedule: Schedule, cells: Cells) -> Floats:
    due = schedule.ltc[cells.phase, cells.year] * cells.is_claiming
    return due if schedule.care_years_left is None else due * (cells.care_years < schedule.care_years_left)


def other_bases_needed_until(schedule: Schedule) -> list[float]:
    """For each of OTHER_BASES, the last time at which a rule may read it."""
    return [schedule.last_simple_bonus, np.inf]
