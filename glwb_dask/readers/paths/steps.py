"""What the labels of steps say: how long a step is, and whether the first is today."""

import datetime
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.model.projection import MONTHS_A_YEAR
from glwb_dask.readers.cells.dates import DATE_ORDERS, parse_date, parse_month
from glwb_dask.readers.finding.labels import words
from glwb_dask.readers.finding.maturities import time_unit_in

_DAYS_A_MONTH = 365.25 / MONTHS_A_YEAR
MONTHS_IN = {"days": 1 / _DAYS_A_MONTH, "weeks": 7 / _DAYS_A_MONTH, "months": 1, "quarters": 3, "years": MONTHS_A_YEAR}
_NUMBERED = re.compile(r"([^\d.,]*\.?)(?<!^\.)(\d+(?:[.,]\d+)?(?:[eE][+-]\d\d)?)(\D*)")
_TODAY = {"today", "start", "initial", "now", "opening"}
_QUARTERS = {"q", "qtr", "quarter", "quarters", "quartal", "trimestre"}
_CALENDAR_YEARS = (1900, 2300)


class Steps(NamedTuple):
    numbers: Floats
    unit: str | None
    """A key of MONTHS_IN, if the labels show it."""
    by_calendar: bool

    @property
    def gap(self) -> float:
        return float(np.median(np.diff(self.numbers)))

    def first_uneven(self) -> int | None:
        """The position of the step after which the gap is not the usual one. Labels in years are rounded."""
        is_off = abs(np.diff(self.numbers) - self.gap) > 0.25 * self.gap
        return int(is_off.argmax()) if self.gap <= 0 or is_off.any() else None

    def whole_months(self, unit: str) -> int | None:
        """Between steps, if they keep to that from first to last. A date may be moved off a weekend."""
        months = (self.numbers - self.numbers[0]) * MONTHS_IN[unit]
        step = round(months[-1] / (len(months) - 1))
        allowed = 0.19 + 0.001 * months
        return step if step >= 1 and (abs(months - step * np.arange(len(months))) <= allowed).all() else None


def unit_in(label: str) -> str | None:
    """As in "Month", "Y10" or "Time (quarters)"."""
    text = re.sub(r"\d+", " ", label)
    return "quarters" if _QUARTERS & set(words(text)) else time_unit_in(text)


def form_of(label: str) -> str | None:
    """What all the labels of a series of steps share, or None for a label that is no step."""
    if not re.fullmatch(r"\d+", label) and (_day_in(label, "day_first") or _day_in(label, "month_first")):
        return "date"
    match = _NUMBERED.fullmatch(label)
    return " ".join(words(f"{match[1]} {match[3]}")).removesuffix("s") if match else None


def means_today(label: str) -> bool:
    return label.lower() in _TODAY


def steps_in(labels: Sequence[str], title: str = "") -> Steps | None:
    """None unless all are dates, or all are numbers."""
    if by_calendar := _dated(labels):
        return by_calendar
    found = [_NUMBERED.fullmatch("0" if means_today(label) else label) for label in labels]
    if not all(found):
        return None
    numbers = np.array([float(match[2].replace(",", ".")) for match in found if match])
    unit = unit_in(labels[-1]) or unit_in(title)
    if unit in (None, "years") and _CALENDAR_YEARS[0] <= numbers.min() <= numbers.max() <= _CALENDAR_YEARS[1]:
        return Steps(numbers, "years", by_calendar=True)
    return Steps(numbers, unit, by_calendar=False)


def _dated(labels: Sequence[str]) -> Steps | None:
    """Only the gaps matter, so day and month stand in the order that puts the dates months apart."""
    readings = []
    for order in DATE_ORDERS:
        days = [day for label in labels if (day := _day_in(label, order))]
        if len(days) == len(labels):
            readings.append(_in_one_century(days))
    if not readings:
        return None
    return Steps(max(readings, key=lambda days: np.diff(np.unique(days)).min(initial=np.inf)), "days", by_calendar=True)


def _day_in(label: str, order: str) -> datetime.date | None:
    return parse_month(label) or parse_date(label, order)


def _in_one_century(days: list[datetime.date]) -> Floats:
    """With two digits for the year, 2059 is followed by 1960."""
    years = {day.year for day in days}
    wraps = {2059, 1960} <= years and 1959 not in years
    return np.array([day.toordinal() + 36525.0 * (wraps and day.year < min(2000, max(years))) for day in days])
