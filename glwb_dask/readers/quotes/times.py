"""Maturities, expiries and tenors in years, from tenors like 6M, dates or bare numbers."""

import re

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.errors import listed
from glwb_dask.readers.cells.numbers import is_number
from glwb_dask.readers.finding.labels import normalised_name
from glwb_dask.readers.finding.maturities import PER_YEAR, tenor_in, time_unit_in
from glwb_dask.readers.quotes.table import Place, QuoteTable, option

_LONGEST_YEARS = 60
_USUAL_WHOLE_YEARS = {*range(11), 12, 15, 20, 25, 30, 35, 40, 45, 50, 60}
_COUNTS_DAYS = {"dte", "dtm"}


def unit_named(label: str) -> str | None:
    return "days" if normalised_name(label) in _COUNTS_DAYS else time_unit_in(label)


def may_be_date(text: str) -> bool:
    """Five digits are a spreadsheet's date."""
    is_numeric_date = re.fullmatch(r"20\d{6}|[3-6]\d{4}|.*\..*\..*", text)
    return tenor_in(text) is None and (not is_number(text) or bool(is_numeric_date))


def bare_numbers(quotes: QuoteTable, places: list[Place]) -> list[float]:
    """The distinct times that are written without a unit."""
    bare = {row.cell(column): (row, column) for row, column in places}
    numbers = (quotes.table.number(*place) for text, place in bare.items() if is_number(text) and not may_be_date(text))
    return sorted(numbers)


def look_like_years(numbers: list[float], longest: float) -> bool:
    """Not like 7, 14, 21, nor like 1, 3, 6, 12."""
    if any(number % 1 for number in numbers):
        return max(numbers) <= longest
    later = [number for number in numbers if number > 2]
    like_months = len(later) > 1 and all(number % 3 == 0 for number in later)
    return set(numbers) <= _USUAL_WHOLE_YEARS and max(numbers, default=0) <= longest and not like_months


def years_in(quotes: QuoteTable, places: list[Place], unit: str | None, longest: float = _LONGEST_YEARS) -> Floats:
    """Bare numbers without a `unit` are years if they look it."""
    table = quotes.table
    bare = bare_numbers(quotes, places)
    if bare and not unit and not look_like_years(bare, longest):
        raise table.error(
            f"times like {listed((f'{number:g}' for number in bare), 4)} could be days, months or years. "
            f"Say which, like {option('key_unit', 'days')}."
        )
    dates = quotes.dates([row.cell(column) for row, column in places if may_be_date(row.cell(column))])
    if dates and not quotes.day:
        raise table.error(
            "its expiries are dates, so the day of the quotes is needed. Give valuation_date, like 2026-03-13."
        )
    times = []
    for row, column in places:
        text = row.cell(column)
        if quotes.day and text in dates:
            times.append((dates[text] - quotes.day).days / 365)
        elif (time := tenor_in(text)) is not None:
            times.append(time)
        else:
            times.append(table.number(row, column) / PER_YEAR[unit or "years"])
            if times[-1] > _LONGEST_YEARS:
                raise table.error(f'{text} is too long for {unit}. Set key_unit = "days" or "months".', row, column)
    return np.array(times)
