"""The steps of a projection: every month at which something happens or is stored."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Bools, Ints
from glwb_dask.model.contract import Contract
from glwb_dask.model.events.formulas import NOTHING
from glwb_dask.model.projection import MONTHS_A_YEAR, Projection

_MONTHS_PLANNED_AT_ONCE = 240
"""So that contracts of different lengths share one market."""


class PathSteps(NamedTuple):
    """Step 0 is today. Two events on one date have a step each."""

    months: Ints
    events: Ints
    """NOTHING where a date is only stored."""
    next_events: Ints
    dates: Ints
    """Among the stored ones: the first that is not before the step."""
    is_stored: Bools


class PathCalendar(NamedTuple):
    steps: PathSteps
    """To the contract's end."""
    months: tuple[int, ...]
    """Those with a step, going on as they began."""
    periods: Ints
    """The one before each step, or NOTHING."""


def calendar_of(contract: Contract, projection: Projection) -> PathCalendar:
    """The contract's dates must be on whole months. Surrender within the year is open at month ends."""
    return _calendar(
        first_gap=round(MONTHS_A_YEAR * contract.first_gap),
        gap=MONTHS_A_YEAR // contract.payment_frequency,
        dates=contract.dates_left,
        has_events_at_any_time=contract.may_surrender_any_time,
        tries_each_month=contract.may_surrender_any_time and contract.dividend_yield > 0,
        horizon=projection.months,
        every=projection.every,
    )


@lru_cache(maxsize=1024)
def _calendar(
    first_gap: int, gap: int, dates: int, has_events_at_any_time: bool, tries_each_month: bool, horizon: int, every: int
) -> PathCalendar:
    last = first_gap + gap * (dates - 1)
    planned = _MONTHS_PLANNED_AT_ONCE * (last // _MONTHS_PLANNED_AT_ONCE + 1)
    stored = range(0, horizon + 1, every)
    dated = range(first_gap, planned + 1, gap)
    tried = range(planned) if tries_each_month else ()
    months = sorted({*dated, *stored, *tried})

    steps = [(0, NOTHING, 0)]
    event = 0
    for month in months[1 : months.index(last) + 1]:
        if month not in dated:
            steps.append((month, event if tries_each_month else NOTHING, event))
            continue
        for _ in range(1 + has_events_at_any_time):
            steps.append((month, event, event + 1))
            event += 1

    step_months, events, next_events = np.array(steps, dtype=np.int64).T.copy()
    is_last_of_month = np.diff(step_months, append=last + 1) > 0
    is_stored = is_last_of_month & (step_months % every == 0) & (step_months <= horizon)
    has_period = np.diff(step_months, prepend=0) > 0
    periods = np.where(has_period, has_period.cumsum() - 1, NOTHING)
    return PathCalendar(
        PathSteps(step_months, events, next_events, -(-step_months // every), is_stored), tuple(months), periods
    )
