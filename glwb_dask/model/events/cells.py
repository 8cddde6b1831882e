"""The cells of the table of events: every date on which something can happen, in every discrete state."""

from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Bools, Floats, Ints, frozen

WELL, CLAIMING, DEAD, CONDITIONS = range(4)
"""Health, as far as the contract cares."""


class Dates(NamedTuple):
    """A row for each event, in order."""

    time: Floats
    """Since inception. An event that is open at any time has the end of its stretch."""
    year: Ints
    """The anniversary whose rates hold."""
    is_any_time: Bools
    number: Ints
    """Among the contract's dates, from today's next."""


class Memory(NamedTuple):
    """The number of values of each thing that is remembered. A status is one of each, the last counting fastest."""

    phases: int
    care_counts: int
    deferrals: int

    def status(self, phase: Ints, care_years: Ints, is_deferring: Bools) -> Ints:
        return (phase * self.care_counts + care_years) * self.deferrals + is_deferring


class Cells(NamedTuple):
    """Each array broadcasts to [event, status, condition]."""

    memory: Memory
    time: Floats
    year: Ints
    phase: Ints
    """A row of the schedule."""
    care_years: Ints
    """Policy years with LTC that are over, from today's on. They are counted only if they are limited."""
    is_deferring: Bools
    """Whether this year's withdrawals were given up at its anniversary."""
    is_claiming: Bools
    is_anniversary: Bools
    is_last_of_year: Bools
    is_at_anniversary: Bools
    """Alive, at one that is not the last."""
    is_at_instalment: Bools
    """Alive, at a date between anniversaries."""
    is_within_year: Bools
    """Alive, at any time between two dates."""
    is_at_end: Bools
    """Dead, or at max_age."""

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.year), self.phase.size, CONDITIONS


@lru_cache(maxsize=1024)
def dates_and_cells(
    first: int, last: int, dates_a_year: int, memory: Memory, has_events_at_any_time: bool
) -> tuple[Dates, Cells]:
    """For the dates from `first` to `last`, counted from inception."""
    kinds = [True, False] if has_events_at_any_time else [False]
    numbers = np.repeat(np.arange(first, last + 1), len(kinds))
    is_any_time = np.tile(kinds, last + 1 - first)
    years = (numbers - is_any_time) // dates_a_year
    dates = Dates(frozen(numbers / dates_a_year), frozen(years), frozen(is_any_time), frozen(numbers - first))

    phase, care_years, is_deferring = np.array(list(product(*map(range, memory)))).T[..., None]
    number = numbers[:, None, None]
    is_anniversary = number % dates_a_year == 0
    is_possible = ~is_anniversary | (is_deferring == 0)
    is_dated = ~is_any_time[:, None, None]
    condition = np.arange(CONDITIONS)
    ends = (condition == DEAD) | (number == last)
    cells = Cells(
        memory=memory,
        time=number / dates_a_year,
        year=years[:, None, None],
        phase=phase,
        care_years=care_years,
        is_deferring=is_deferring == 1,
        is_claiming=condition == CLAIMING,
        is_anniversary=is_anniversary,
        is_last_of_year=(number + 1) % dates_a_year == 0,
        is_at_anniversary=is_possible & is_dated & ~ends & is_anniversary,
        is_at_instalment=is_possible & is_dated & ~ends & ~is_anniversary,
        is_within_year=is_possible & ~is_dated & (condition != DEAD),
        is_at_end=is_possible & is_dated & ends,
    )
    return dates, cells
