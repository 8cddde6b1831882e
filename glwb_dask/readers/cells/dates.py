"""The date in a cell."""

import datetime
import re
from collections.abc import Collection
from contextlib import suppress

from glwb_dask.errors import InputError, located

DATE_ORDERS = ("day_first", "month_first")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_EXCEL_EPOCH = datetime.date(1899, 12, 30)


def parse_date(text: str, order: str) -> datetime.date | None:
    """`order` settles 01/02/2024. Other spellings need no settling."""
    text = re.sub(r"(?:[t ]\s*|(?<=\d):)\d\d?:\d\d.*|(?<=^\d{8})\.0*$", "", text.strip().lower())
    if len(text) > 40:
        return None
    if re.fullmatch(r"[2-7]\d{4}", text):
        return _EXCEL_EPOCH + datetime.timedelta(days=int(text))
    parts = [text[:4], text[4:6], text[6:]] if re.fullmatch(r"\d{8}", text) else re.findall(r"\d+", text)
    named = [_MONTHS.index(word[:3]) + 1 for word in re.findall("[a-z]{3,}", text) if word[:3] in _MONTHS]
    if len(parts) + len(named) != 3 or len(named) > 1:
        return None
    numbers = [int(part[:9]) for part in parts]
    year, month, day = _in_order(numbers, named, "year_first" if len(parts[0]) == 4 else order)
    has_century = year > 99 or any(len(part) == 4 for part in parts)
    with suppress(ValueError):
        return datetime.date(year if has_century else year + (2000 if year < 60 else 1900), month, day)
    return None


def _in_order(numbers: list[int], named_month: list[int], order: str) -> tuple[int, int, int]:
    """Year, month and day."""
    if order == "year_first":
        return numbers[0], (named_month or numbers[1:])[0], numbers[-1]
    if named_month:
        return numbers[1], named_month[0], numbers[0]
    first, second, year = numbers
    return (year, second, first) if order == "day_first" else (year, first, second)


def parse_month(text: str) -> datetime.date | None:
    """The middle of a month like 2026-03, 202603 or Mar-26, or of the last one in a quarter like 2026Q1."""
    year, month = r"(?P<year>(?:19|2[0-2])\d\d)", r"(?P<month>1[0-2]|0?[1-9])"
    spellings = (
        rf"{year}(?:[-/m_]|(?=\d\d$)){month}",
        rf"{month}[-/]{year}",
        rf"{year}\W?q(?P<quarter>[1-4])",
        rf"q(?P<quarter>[1-4])\W?{year}",
        rf"(?P<name>{'|'.join(_MONTHS)})[a-z]*\W{{0,2}}(?P<year>\d\d|\d{{4}})",
        rf"{year}\W?(?P<name>{'|'.join(_MONTHS)})[a-z]*",
    )
    if not (match := next(filter(None, (re.fullmatch(form, text.lower()) for form in spellings)), None)):
        return None
    found = match.groupdict()
    number = (
        _MONTHS.index(found["name"]) + 1 if "name" in found else int(found.get("month") or 3 * int(match["quarter"]))
    )
    return parse_date(f"15/{number}/{found['year']}", "day_first")


def date_order(texts: Collection[str], stated: str | None) -> str:
    """A file has one order of day and month, which any of its dates may show."""
    if stated:
        return stated
    only: dict[str, str] = {}
    either = ""
    for text in sorted(set(texts)):
        day_first, month_first = (parse_date(text, order) for order in DATE_ORDERS)
        if day_first and month_first:
            either = either or (text if day_first != month_first else "")
        elif day_first or month_first:
            only.setdefault("day_first" if day_first else "month_first", text)
    if either and len(only) != 1:
        conflict = f" {only['day_first']!r} is day first, and {only['month_first']!r} month first." if only else ""
        raise InputError(
            f"dates like {either!r} read both day first and month first.{conflict} "
            'Set date_order = "day_first" or "month_first".'
        )
    return min(only, default="day_first")


def dates_among(texts: Collection[str], stated_order: str | None, name: str) -> dict[str, datetime.date]:
    """Those of a file's texts that are dates."""
    with located(name):
        order = date_order(texts, stated_order)
    return {text: date for text in set(texts) if (date := parse_date(text, order))}


def sole_date(texts: Collection[str], order: str | None) -> datetime.date | None:
    """If they all read as one and the same day."""
    days = {parse_date(text, each) for text in texts for each in ([order] if order else DATE_ORDERS)} - {None}
    return days.pop() if len(days) == 1 else None


def is_date(text: str) -> bool:
    return any(parse_date(text, order) for order in DATE_ORDERS)


def valuation_date(given: object, order: str | None) -> datetime.date:
    """The option of that name, as a date or as text that reads one way only."""
    if isinstance(given, datetime.date):
        return given
    if not (date := sole_date([str(given)], order)):
        raise InputError(
            f"valuation_date is {'missing' if given is None else 'unclear'}. Write it like valuation_date = 2025-12-31."
        )
    return date
