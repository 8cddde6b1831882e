"""A book's dates: read in one way for the whole file, and turned into durations and ages."""

import datetime
import re
from collections.abc import Collection
from itertools import islice

import numpy as np

from glwb_dask.arrays import Bools, Floats, Ints
from glwb_dask.errors import InputError, located
from glwb_dask.model.ages import OLDEST_AGE
from glwb_dask.readers.books.ages import DAY, MONTH, years_between
from glwb_dask.readers.books.headers import DATES
from glwb_dask.readers.books.options import BookOptions
from glwb_dask.readers.cells.dates import date_order, parse_date, valuation_date
from glwb_dask.readers.columns.cells import Cells
from glwb_dask.readers.columns.numbers import matches

_ORIGINS = {
    "excel": datetime.date(1899, 12, 30),
    "excel_1904": datetime.date(1904, 1, 1),
    "sas": datetime.date(1960, 1, 1),
    "unix": datetime.date(1970, 1, 1),
}
_MAY_BE_EMPTY = ("joint_birth_date", "first_withdrawal_date")
_NO_DATE = ("NULL", "NA", "N/A", "#N/A", "NAT", "NONE", "-", "0", "00000000", "0000-00-00", "99999999", "00/00/0000")
_STAND_INS = {datetime.date(*day) for day in ((1899, 12, 30), (1899, 12, 31), (1900, 1, 1), (1901, 1, 1))}
_REAL_YEARS = range(1850, 2099)
_DAY_NUMBER = re.compile(r"(-?\d{1,5})(?:[.,]\d*)?")
_LONGEST_LIKELY_YEARS = 50
"""In force. Days counted from 1960 or 1970 and read as Excel's make every policy older than this."""


class PolicyDates:
    """What a book's columns of dates say."""

    def __init__(self, cells: Cells, columns: dict[str, list[int]], options: BookOptions) -> None:
        self._cells = cells
        self._age_basis = options.age_basis
        self._columns = {name: columns[name][0] for name in DATES if name in columns}
        if "issue_date" not in columns:
            raise cells.head.error(f"{min(self._columns)} gives an age only with issue_date. Name that column too.")
        self._today = today = np.datetime64(valuation_date(options.valuation_date, options.date_order), "D")
        optional = [column for name, column in self._columns.items() if name in _MAY_BE_EMPTY]
        found = read_dates(cells, list(self._columns.values()), options, optional)
        self._dates = dict(zip(self._columns, found, strict=True))

        issued, column = self._dates["issue_date"], self._columns["issue_date"]
        earliest = today - 365 * OLDEST_AGE * DAY
        cells.fault(
            issued > today, column, lambda at: f"the issue date {issued[at]} is after the valuation date {today}."
        )
        cells.fault(issued < earliest, column, lambda at: f"the issue date {issued[at]} is too long ago.")
        self._issued = np.where((issued <= today) & (issued >= earliest), issued, today)

    def __contains__(self, name: str) -> bool:
        return name in self._dates

    def durations(self) -> Floats:
        return durations_at(self._issued, self._today)

    @property
    def issued(self) -> np.ndarray:
        return self._issued

    def is_given(self, name: str) -> Bools:
        return ~np.isnat(self._dates[name])

    def ages_at_issue(self, name: str) -> Ints:
        return ages_at(self._cells, self._columns[name], self._dates[name], self._issued, self._age_basis)

    def calendar_years(self, name: str) -> Ints:
        """Of births, only after `ages_at_issue`, which settles their century."""
        dates = np.where(self.is_given(name), self._dates[name], self._issued)
        return dates.astype("datetime64[Y]").astype(np.int64) + 1970

    def anniversaries_of_first_withdrawal(self) -> Ints:
        """The last on or before it."""
        dates, issued = self._dates["first_withdrawal_date"], self._issued
        self._cells.fault(
            dates < issued,
            self._columns["first_withdrawal_date"],
            lambda at: (
                f"a first withdrawal on {dates[at]} is before the issue on {issued[at]}. Leave it empty if none."
            ),
        )
        return years_between(issued, np.where(dates >= issued, dates, issued)).astype(np.int64)


def durations_at(issued: np.ndarray, today: np.datetime64) -> Floats:
    days = np.arange(issued.min(), today + DAY, DAY)  # Far fewer than policies.
    return years_between(days, np.full(len(days), today))[(issued - days[0]).astype(np.int64)]


def ages_at(cells: Cells, column: int, born: np.ndarray, issued: np.ndarray, basis: str) -> Ints:
    birth = np.where(np.isnat(born), issued, born)
    if (late := birth > issued).any():  # A year of two digits is in the century that puts the birth first.
        short = late & ~matches(cells.text(column), r"\d{4}")
        months = birth[short].astype("datetime64[M]")
        birth[short] = (months - 1200 * MONTH) + (birth[short] - months)
        born[short] = birth[short]
    ages = np.floor(years_between(birth, issued) + 0.5 * (basis == "nearest")).astype(np.int64)
    is_impossible = (birth > issued) | (born == issued) | (ages >= OLDEST_AGE)
    cells.fault(is_impossible, column, lambda at: f"a birth on {birth[at]} does not fit an issue on {issued[at]}.")
    return np.where(is_impossible, 0, ages)


def read_dates(cells: Cells, positions: list[int], options: BookOptions, optional: Collection[int]) -> list[np.ndarray]:
    """NaT for a bad cell, or an empty one that is optional. The issue dates come first."""
    coded = {column: cells.coded(column) for column in positions}
    day_numbers = {column: _day_numbers(values, bool(options.date_origin)) for column, (values, _) in coded.items()}
    written = {text for column, (values, _) in coded.items() for text in values if text not in day_numbers[column]}
    with located(cells.head.name):
        order = date_order({text for text in written if not _is_high_date(text)}, options.date_order)
    if any(parse_date(text, "day_first") != parse_date(text, "month_first") for text in islice(written, 100)):
        cells.head.facts["Date order"] = order
    origin = _origin(cells, day_numbers, options) if any(day_numbers.values()) else None

    def dates_of(column: int) -> np.ndarray:
        def read(text: str) -> datetime.date | None:
            if column in optional and (not text or text.upper() in _NO_DATE):
                return None
            days = day_numbers[column].get(text)
            date = origin + datetime.timedelta(days=days) if origin and days else parse_date(text, order)
            date = datetime.date.max if _is_high_date(text) else date
            if not date:
                raise InputError(f"{text!r:.60} is not a date." if text else "the cell is empty.")
            if date.year in _REAL_YEARS and date not in _STAND_INS:
                return date
            if column not in optional:
                raise InputError(f"{text!r} stands for an unknown date.")
            return None

        dates, codes = cells.parsed(column, coded[column], read, None)
        return np.array(dates, dtype="datetime64[D]")[codes]

    return [dates_of(column) for column in positions]


def _is_high_date(text: str) -> bool:
    """A system writes it in its own order, which need not be the file's."""
    return "9999" in text and not text.isdecimal() and "9999" in re.split(r"\D", text)[:3]


def _day_numbers(texts: Collection[str], are_expected: bool) -> dict[str, int]:
    """Small ones count only in a column of large ones: 1955 alone is a year, and 62 an age."""
    found = {text: int(match[1]) for text in texts if (match := _DAY_NUMBER.fullmatch(text))}
    return found if are_expected or any(not 0 <= days <= 2200 for days in found.values()) else {}


def _origin(cells: Cells, day_numbers: dict[int, dict[str, int]], options: BookOptions) -> datetime.date:
    """The day from which numbers count."""
    if options.date_origin:
        return _ORIGINS[options.date_origin]
    name = "excel_1904" if cells.head.sheet.counts_days_from_1904 else "excel"
    today = valuation_date(options.valuation_date, options.date_order)
    issues, *births = ([days for days in numbers.values() if days] for numbers in day_numbers.values())
    every = [*issues, *(days for numbers in births for days in numbers)]
    example = f"{every[0]} is {_ORIGINS[name] + datetime.timedelta(days=every[0])}"
    latest = (today - _ORIGINS[name]).days / 365 - max(every) / 365
    if min(every) < 0 or latest > (_LONGEST_LIKELY_YEARS if issues else 2 * _LONGEST_LIKELY_YEARS - 10):
        raise cells.head.error(
            f"its dates are numbers of days, and as Excel counts them {example}, which is long ago. Say where they "
            'count from, with date_origin = "sas" (1960), "unix" (1970), "excel" or "excel_1904".'
        )
    if not cells.head.sheet.title:  # A workbook says how it counts.
        cells.head.warn(
            f'its dates are numbers of days, and were read as Excel counts them: {example}. date_origin = "excel" '
            'confirms it. From a workbook that counts from 1904 they are four years later: say "excel_1904".'
        )
    return _ORIGINS[name]
