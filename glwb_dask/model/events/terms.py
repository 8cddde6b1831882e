"""What the rules are told of the contract, in each cell of the table."""

from typing import Any, NamedTuple

from glwb_dask.model.contract import Contract, FairFee
from glwb_dask.model.events.cells import Cells
from glwb_dask.model.lapses import Piece, multiplier_pieces
from glwb_dask.model.schedule import Schedule

Amount = Any
"""Per unit of the benefit base before the event: a float, an array, or the formula for one."""


class Terms(NamedTuple):
    """Floats and arrays become columns of the table. The other fields choose between rules."""

    account_fee: Amount
    base_fee: Amount
    care: Amount
    withdrawal: Amount
    depleted_withdrawal: Amount | None
    bonus: Amount
    penalty: Amount
    death_floor: Amount
    lapse_rate: Amount
    lapse_multiplier: tuple[Piece, ...]
    steps_up: bool


def terms_of(contract: Contract, schedule: Schedule, cells: Cells) -> Terms:
    year, phase = cells.year, cells.phase
    has_depleted_rate = contract.depleted_withdrawal_rate is not None
    return Terms(
        account_fee=0.0 if isinstance(contract.account_fee, FairFee) else float(contract.account_fee),
        base_fee=float(contract.base_fee),
        care=schedule.ltc[year] * cells.is_claiming,
        withdrawal=schedule.withdrawal[phase, year],
        depleted_withdrawal=schedule.depleted_withdrawal[phase, year] if has_depleted_rate else None,
        bonus=schedule.bonus[phase, year],
        penalty=schedule.penalty[year],
        death_floor=schedule.death_floor[phase, year],
        lapse_rate=schedule.lapse[year],
        lapse_multiplier=multiplier_pieces(contract.lapse_multiplier),
        steps_up=contract.step_up,
    )
