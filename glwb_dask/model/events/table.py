"""The dated table of events: for each date, discrete state and action, what is paid and what comes next."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from glwb_dask.arrays import Floats, Ints
from glwb_dask.caching import cached_per_instance
from glwb_dask.model.contract import Contract
from glwb_dask.model.events.actions import ACTIONS, Action, next_statuses, open_actions
from glwb_dask.model.events.cells import WELL, Dates, dates_and_cells
from glwb_dask.model.events.flows import PRICE, Weights
from glwb_dask.model.events.formulas import NOTHING, Column, Formulas, Structure, formulas_of
from glwb_dask.model.events.terms import Terms, terms_of
from glwb_dask.model.schedule import schedule_of

_BITS = {action.name: 1 << number for number, action in enumerate(ACTIONS)}


@dataclass(frozen=True, eq=False)
class EventTable:
    """A discrete state is a status, and a condition of health. Status 0 is today's."""

    dates: Dates
    amounts: Floats
    """[column, event, status, condition]."""
    open_actions: Ints
    """[event, status, condition], with a bit for each of ACTIONS. None where no policy can be."""
    next_statuses: Ints
    """[action, event, status, condition]."""
    held_from: Ints
    """For each status, the first event to which a policy can come in it."""
    structure: Structure

    @property
    def statuses(self) -> int:
        return len(self.held_from)

    @property
    def has_events_at_any_time(self) -> bool:
        return bool(self.dates.is_any_time[0])

    @cached_per_instance
    def choice_count(self) -> int:
        return self.formulas().choice_count

    def formulas(self, layers: tuple[Weights, ...] = (PRICE,)) -> Formulas:
        return formulas_of(self.structure, layers)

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
        return event - int(self.dates.is_any_time[:event].sum())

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

    def terms_at(self, event: int, account_fee: float, condition: int = WELL) -> Terms:
        """In today's status, to apply rules with."""
        amounts = self.amounts[:, event, 0, condition].tolist()
        terms = [amounts[term.position] if isinstance(term, Column) else term for term in self.structure.terms]
        return Terms._make(terms)._replace(account_fee=account_fee)


@lru_cache(maxsize=16)
def events_of(contract: Contract) -> EventTable:
    """From the next anniversary on."""
    schedule = schedule_of(contract)
    dates, cells = dates_and_cells(
        contract.next_anniversary, contract.horizon, len(schedule.withdrawal), contract.may_surrender_any_time
    )
    amounts, columns = _as_columns(terms_of(contract, schedule, cells), cells.shape)

    open_sets = np.zeros(cells.shape, dtype=np.int64)
    for action, is_open in open_actions(contract, schedule, cells).items():
        np.add(open_sets, _BITS[action.name], out=open_sets, where=is_open)
    following = np.zeros((len(ACTIONS), *cells.shape), dtype=np.int64)
    if cells.shape[1] > 1:
        following[:] = np.arange(cells.shape[1])[:, None]
    for action, statuses in next_statuses(contract, schedule, cells).items():
        following[ACTIONS.index(action)] = statuses
    held_from = _close_what_is_out_of_reach(open_sets, following)

    structure = Structure(columns, frozenset(open_sets.ravel().tolist()))
    return EventTable(dates, amounts, open_sets, following, held_from, structure)


def _as_columns(terms: Terms, shape: tuple[int, ...]) -> tuple[Floats, Terms]:
    """The amounts in one array, and the terms with their columns in their place."""
    fields = [field for field, term in enumerate(terms) if isinstance(term, float | np.ndarray)]
    amounts = np.empty((len(fields), *shape))
    described = list(terms)
    for column, field in enumerate(fields):
        amounts[column] = terms[field]
        described[field] = Column(column)
    return amounts, Terms._make(described)


def _close_what_is_out_of_reach(open_sets: Ints, following: Ints) -> Ints:
    """Returns the event from which each status is held. An action leads to a later status, or keeps its own."""
    events, statuses, _ = open_sets.shape
    held_from = np.zeros(statuses, dtype=np.int64)
    if statuses == 1:
        return held_from
    held_from[1:] = events
    met_from = held_from.copy()
    for status in range(statuses):
        open_sets[: met_from[status], status] = 0
        for number, action in enumerate(ACTIONS):
            event, condition = np.nonzero(open_sets[:, status] >> number & 1)
            targets = following[number, event, status, condition]
            assert (targets >= status).all(), f"{action.name} leads back to an earlier status"
            np.minimum.at(held_from, targets, event + 1)
            np.minimum.at(met_from, targets, event + (not action.only_changes_status))
    return held_from
