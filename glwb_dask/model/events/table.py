"""The dated table of events: for each date, discrete state and action, what is paid and what comes next."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from glwb_dask.arrays import Bools, Floats, Ints
from glwb_dask.caching import cached_if_repeated, cached_per_instance
from glwb_dask.errors import TooLarge
from glwb_dask.model.contract import Contract
from glwb_dask.model.events.actions import ACTIONS, Action, open_actions
from glwb_dask.model.events.cells import CONDITIONS, WELL, Dates, Memory, dates_and_cells
from glwb_dask.model.events.flows import PRICE, Weights
from glwb_dask.model.events.formulas import NOTHING, Column, Formulas, Structure, formulas_of
from glwb_dask.model.events.statuses import close_what_is_out_of_reach, memory_of, next_statuses, todays_statuses
from glwb_dask.model.events.terms import OTHER_BASES, Terms, other_bases_needed_until, terms_of
from glwb_dask.model.schedule import schedule_of

_MOST_DATES_IN_ALL_STATUSES = 100_000
MOST_DATES_KEPT = 500
"""In all statuses, of a table that is kept for a sweep's later scenarios."""
_AMOUNTS = (float, np.ndarray)
_COLUMNS = [Column(position) for position in range(len(Terms._fields))]
_BITS = {action.name: 1 << number for number, action in enumerate(ACTIONS)}


@dataclass(frozen=True, eq=False)
class EventTable:
    """A discrete state is a status, and a condition of health. Status 0 is that of a policy that is well today."""

    dates: Dates
    amounts: Floats
    """[column, event, status, condition]."""
    open_actions: Ints
    """[event, status, condition], with a bit for each of ACTIONS. None where no policy can be."""
    next_statuses: Ints
    """[action, event, status, condition]."""
    is_held: Bools
    """[event, status]: whether a policy can come to the event in that status."""
    todays_statuses: Ints
    """By condition."""
    other_bases_until: list[float]
    """For each of OTHER_BASES, the last time at which a rule may read it."""
    structure: Structure

    @property
    def statuses(self) -> int:
        return int(self.is_held.shape[1])

    @cached_per_instance
    def other_base_columns(self) -> list[int]:
        """For each of OTHER_BASES, or NOTHING if this contract has no such base."""
        columns = (getattr(self.structure.terms, name) for name in OTHER_BASES)
        return [NOTHING if column is None else column.position for column in columns]

    @cached_per_instance
    def has_other_bases(self) -> bool:
        return max(self.other_base_columns) != NOTHING

    @property
    def has_events_at_any_time(self) -> bool:
        return bool(self.dates.is_any_time[0])

    @cached_per_instance
    def choice_count(self) -> int:
        return self.formulas().choice_count

    def formulas(self, layers: tuple[Weights, ...] = (PRICE,)) -> Formulas:
        return self._price_formulas if layers == (PRICE,) else formulas_of(self.structure, layers)

    @cached_per_instance
    def _price_formulas(self) -> Formulas:
        return formulas_of(self.structure, (PRICE,))

    def choice_of(self, action: Action) -> int | None:
        """Its number among the choices, if it is one."""
        choice = int(self.formulas().choices[ACTIONS.index(action)])
        return None if choice == NOTHING else choice

    def event_at(self, time: float) -> int:
        """The one on that date, after any that is open until then."""
        return int(self.dates.time.searchsorted(time + 1e-9)) - 1

    def date_at(self, time: float) -> int:
        """Among the contract's dates, from today's next."""
        event = self.event_at(time)
        if event < 0 or abs(self.dates.time[event] - time) > 1e-9:
            raise ValueError(f"the contract has no date at {time:g}.")
        return int(self.dates.number[event])

    def statuses_at(self, event: int) -> Ints:
        """By condition, of a policy that has had no choice and no change of health since today."""
        statuses, conditions = self.todays_statuses, np.arange(CONDITIONS)
        for earlier in range(event):
            actions = self.open_actions[earlier, statuses, conditions]
            first_open = np.log2(np.maximum(actions & -actions, 1)).astype(np.int64)
            statuses = self.next_statuses[first_open, earlier, statuses, conditions]
        return statuses

    def is_open(self, action: Action, event: int) -> bool:
        return bool(self.open_actions[event, 0, WELL] & _BITS[action.name])

    def amounts_at_fee(self, account_fee: float) -> Floats:
        """A search for the fair fee changes this one column."""
        column = self.structure.terms.account_fee.position
        if self.amounts[column, 0, 0, 0] == account_fee:
            return self.amounts
        amounts = self.amounts.copy()
        amounts[column] = account_fee
        return amounts

    def terms_at(self, event: int, account_fee: float, condition: Any = WELL, status: Any = 0) -> Terms:
        """To apply rules with. The condition and the status may be arrays, by policy."""
        in_cell = self.amounts[:, event, status, condition]
        amounts = in_cell.tolist() if in_cell.ndim == 1 else list(in_cell)
        amounts[self.structure.terms.account_fee.position] = account_fee
        return Terms._make([amounts[term.position] if type(term) is Column else term for term in self.structure.terms])


def _is_small(contract: Contract) -> bool:
    return contract.dates_left * math.prod(memory_of(contract, schedule_of(contract))) <= MOST_DATES_KEPT


@cached_if_repeated(256, _is_small, latest=16)
def events_of(contract: Contract) -> EventTable:
    """From the next date on."""
    schedule = schedule_of(contract)
    memory = memory_of(contract, schedule)
    _refuse_too_many_cells(contract, memory)
    dates, cells = dates_and_cells(
        contract.next_date, contract.last_date, contract.payment_frequency, memory, contract.may_surrender_any_time
    )
    amounts, columns = _as_columns(terms_of(contract, schedule, cells), cells.shape)

    open_sets = np.zeros(cells.shape, dtype=np.int64)
    for action, is_open in open_actions(contract, schedule, cells).items():
        open_sets += _BITS[action.name] * is_open
    following = np.zeros((len(ACTIONS), *cells.shape), dtype=np.int64)
    if cells.shape[1] > 1:
        following[:] = np.arange(cells.shape[1])[:, None]
    for action, statuses in next_statuses(contract, schedule, cells).items():
        following[ACTIONS.index(action)] = statuses
    todays = todays_statuses(contract, schedule, memory)
    is_held = close_what_is_out_of_reach(open_sets, following, todays)

    structure = Structure(columns, frozenset(open_sets.ravel().tolist()))
    return EventTable(
        dates, amounts, open_sets, following, is_held, todays, other_bases_needed_until(schedule), structure
    )


def _refuse_too_many_cells(contract: Contract, memory: Memory) -> None:
    if contract.dates_left * math.prod(memory) > _MOST_DATES_IN_ALL_STATUSES:
        raise TooLarge(
            f"this mixture is too large for one solve: {contract.dates_left:,} dates (payment_frequency) × "
            f"{memory.phases} rates that can be locked (withdrawal_start_age) × {memory.care_counts} counts of care "
            f"(ltc_years) × {memory.deferrals} (strategy). Lower one of them."
        )


def _as_columns(terms: Terms, shape: tuple[int, ...]) -> tuple[Floats, Terms]:
    """The amounts in one array, and the terms with their columns in their place."""
    described = list(terms)
    amounts: list[float | Floats] = []
    for field, term in enumerate(terms):
        if isinstance(term, _AMOUNTS):
            described[field] = _COLUMNS[len(amounts)]
            amounts.append(term)
    by_column = np.empty((len(amounts), *shape))
    for column, amount in enumerate(amounts):
        by_column[column] = amount
    return by_column, Terms._make(described)
