"""The cells of the table of events: every date on which something can happen, in every discrete state."""

from functools import lru_cache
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


class Cells(NamedTuple):
    """Each field broadcasts to [event, status, condition]. A status is what the contract remembers of a policy."""

    year: Ints
    phase: Ints
    """A row of the schedule."""
    is_claiming: Bools
    is_at_anniversary: Bools
    """Alive, at one that is not the last."""
    is_within_year: Bools
    """Alive, at any time between two dates."""
    is_at_end: Bools
    """Dead, or at max_age."""

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.year), self.phase.size, CONDITIONS


@lru_cache(maxsize=1024)
def dates_and_cells(first: int, last: int, phases: int, has_events_at_any_time: bool) -> tuple[Dates, Cells]:
    """For the anniversaries from `first` to `last`."""
    kinds = [True, False] if has_events_at_any_time else [False]
    time = np.repeat(np.arange(first, last + 1), len(kinds))
    is_any_time = np.tile(kinds, last + 1 - first)
    dates = Dates(frozen(time.astype(float)), frozen(time - is_any_time), frozen(is_any_time))

    year = dates.year[:, None, None]
    is_dated = ~is_any_time[:, None, None]
    condition = np.arange(CONDITIONS)
    is_at_end = is_dated & ((condition == DEAD) | (year == last))
    cells = Cells(
        year=year,
        phase=np.arange(phases)[:, None],
        is_claiming=condition == CLAIMING,
        is_at_anniversary=is_dated & ~is_at_end,
        is_within_year=~is_dated & (condition != DEAD),
        is_at_end=is_at_end,
    )
    return dates, cells
