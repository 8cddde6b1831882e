"""What the contract remembers of a policy, and how each action changes that."""

import numpy as np

from glwb_dask.arrays import Bools, Ints
from glwb_dask.model.contract import Contract
from glwb_dask.model.events.actions import ACTIONS, DEFER, INSTALMENT, NO_INSTALMENT, START, WITHDRAW, Action
from glwb_dask.model.events.cells import CLAIMING, CONDITIONS, Cells, Memory
from glwb_dask.model.events.terms import care_due
from glwb_dask.model.schedule import Schedule

_ACTION_BITS = 1 << np.arange(len(ACTIONS))[:, None, None]
_EVENTS_TO_NEXT = np.array([not action.only_changes_status for action in ACTIONS], dtype=np.int64)


def memory_of(contract: Contract, schedule: Schedule) -> Memory:
    return Memory(
        phases=len(schedule.withdrawal),
        care_counts=1 + (schedule.care_years_left or 0),
        deferrals=1 + (contract.may_defer and contract.payment_frequency > 1),
    )


def next_statuses(contract: Contract, schedule: Schedule, cells: Cells) -> dict[Action, Ints]:
    """For the actions that may change a policy's status."""
    memory = cells.memory
    found = {}
    if memory.phases > 1:
        found[START] = memory.status(schedule.starts_phase[cells.year], cells.care_years, cells.is_deferring)
    if memory.care_counts == memory.deferrals == 1:
        return found
    care_years = care_years_after(schedule, cells) if memory.care_counts > 1 else cells.care_years
    goes_on_deferring = cells.is_deferring & ~cells.is_last_of_year
    for action in (WITHDRAW, INSTALMENT, NO_INSTALMENT):
        found[action] = memory.status(cells.phase, care_years, goes_on_deferring)
    gives_up = schedule.has_started[cells.phase, cells.year] & (memory.deferrals > 1)
    found[DEFER] = memory.status(cells.phase, care_years, gives_up)
    return found


def care_years_after(schedule: Schedule, cells: Cells) -> Ints:
    """A year of care is counted at its last date."""
    return cells.care_years + (cells.is_last_of_year & (care_due(schedule, cells) > 0))


def todays_statuses(contract: Contract, schedule: Schedule, memory: Memory) -> Ints:
    """By condition. The date at which this year of care is counted may be past."""
    statuses = np.zeros(CONDITIONS, dtype=np.int64)
    is_year_over = contract.next_date % contract.payment_frequency == 0
    if memory.care_counts > 1 and is_year_over and schedule.ltc[0, contract.next_anniversary - 1] > 0:
        statuses[CLAIMING] = memory.deferrals
    return statuses


def close_what_is_out_of_reach(open_sets: Ints, following: Ints, todays: Ints) -> Bools:
    """Returns [event, status]: whether a policy can come to that event in that status."""
    events, statuses, _ = open_sets.shape
    if statuses == 1:
        return np.ones((events, 1), dtype=bool)
    held_from = np.full(statuses, events)
    held_from[todays] = 0
    met_from = held_from.copy()
    for status in range(statuses):
        open_sets[: met_from[status], status] = 0
        action, event, condition = np.nonzero(open_sets[:, status] & _ACTION_BITS)
        targets = following[action, event, status, condition]
        assert (event >= held_from[targets] - 1)[targets < status].all(), "an earlier status is reached from a later"
        np.minimum.at(held_from, targets, event + 1)
        np.minimum.at(met_from, targets, event + _EVENTS_TO_NEXT[action])
    return np.asarray((np.arange(events)[:, None] >= held_from) & open_sets.any(axis=2))
