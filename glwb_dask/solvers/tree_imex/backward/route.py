"""The order of a solve's steps, and the slots in which each finds and leaves its values."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Ints
from glwb_dask.model.events.formulas import NOTHING

BEYOND = -1
"""In place of a slot: the values after the last step."""
COARSE_WEIGHT, FINE_WEIGHT = -1.0, 2.0
"""An event that is open at any time converges at first order in its dates. Richardson's weights take that error out."""
_AFTER_A_DATE, _BEFORE_A_DATE, _ON_COARSE_DATES = range(3)


class Steps(NamedTuple):
    """In order of time. A step is a period of the market and then an event, and is solved from source to target."""

    events: Ints
    periods: Ints
    """NOTHING where the event follows the one before at once."""
    sources: Ints
    targets: Ints
    coarse_sources: Ints
    """NOTHING, but for a step that only extrapolates from its source and this."""
    is_quiet: Ints
    """1 for a period that ends between events. Its event is then the next one, and is not applied."""


class Start(NamedTuple):
    """Values from which a route's first date is reached. Several are added with their weights."""

    weight: float
    slot: int
    period: int


class Route(NamedTuple):
    steps: Steps
    slots: int
    starts: tuple[Start, ...]
    dated_steps: dict[int, int]
    """For each date, the step of its own event."""


class Stretch(NamedTuple):
    """The dates from `first` up to `end`, counted from today's next, and how the time before each is divided."""

    first: int
    end: int
    has_events_at_any_time: bool
    first_periods: int
    """Before date 0."""
    periods: int
    is_extrapolated: bool

    @property
    def densities(self) -> tuple[int, ...]:
        """Each has its own periods, which are numbered on from the last one's."""
        return (1, 2) if self.is_extrapolated else (1,)

    def periods_before(self, date: int) -> int:
        """From today until the date before this one, at a density of 1."""
        return self.first_periods + (date - 1) * self.periods if date else 0


class _Step(NamedTuple):
    event: int
    period: int
    source: int
    target: int
    coarse_source: int = NOTHING
    is_quiet: bool = False


@lru_cache(maxsize=512)
def plan_route(stretch: Stretch, keeps_values: bool) -> Route:
    """With `keeps_values`, each step has a slot of its own. Otherwise at most three are used in turn."""
    backwards: list[_Step] = []
    dated_steps = {}

    def add(event: int, period: int, source: int, usual_target: int, coarse_source: int = NOTHING) -> int:
        backwards.append(_Step(event, period, source, len(backwards) if keeps_values else usual_target, coarse_source))
        return backwards[-1].target

    starts = [Start(1.0, BEYOND, NOTHING)]
    for date in reversed(range(stretch.first, stretch.end)):
        dated_steps[date] = len(backwards)
        if not stretch.has_events_at_any_time:
            period = date - stretch.first
            starts = [Start(1.0, add(date, period, starts[0].slot, _AFTER_A_DATE), period)]
            continue
        before_date = add(2 * date + 1, NOTHING, starts[0].slot, _BEFORE_A_DATE)
        starts = []
        for weight, usual_slot, periods in _chains(stretch, date):
            slot = before_date
            for period in reversed(periods):
                slot = add(2 * date, period, slot, usual_slot)
            starts.append(Start(weight, slot, periods[0]))
        # Each year is extrapolated before the choices ahead of it, whose kinks would spoil the order. Today's first
        # period is applied to each policy, so there that falls to the reader.
        if stretch.is_extrapolated and date > 0:
            coarse, fine = starts
            starts = [Start(1.0, add(2 * date, NOTHING, fine.slot, _AFTER_A_DATE, coarse.slot), NOTHING)]

    steps = Steps(*np.array(backwards[::-1], dtype=np.int64).T.copy())
    in_time = {date: len(backwards) - 1 - step for date, step in dated_steps.items()}
    return Route(steps, int(steps.targets.max()) + 1, tuple(starts), in_time)


def _chains(stretch: Stretch, date: int) -> list[tuple[float, int, range]]:
    """For each density of the time before a date: its weight, its usual slot and its periods."""
    skipped = stretch.periods_before(stretch.first)
    first, end, count = (stretch.periods_before(at) - skipped for at in (date, date + 1, stretch.end))
    if not stretch.is_extrapolated:
        return [(1.0, _AFTER_A_DATE, range(first, end))]
    return [
        (COARSE_WEIGHT, _ON_COARSE_DATES, range(first, end)),
        (FINE_WEIGHT, _AFTER_A_DATE, range(count + 2 * first, count + 2 * end)),
    ]
