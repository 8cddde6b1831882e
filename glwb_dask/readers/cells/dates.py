"""The date in a cell."""

import datetime
import re
from contextlib import suppress

from glwb_dask.errors import InputError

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
    if len(parts[0]) == 4:
        year, month, day = numbers[0], (named or numbers[1:])[0], numbers[-1]
    elif named:
        (day, year), month = numbers, named[0]
    else:
        day, month, year = numbers if order == "day_first" else (numbers[1], numbers[0], numbers[2])
    with suppress(ValueError):
        return datetime.date(year if year > 99 else year + (2000 if year < 60 else 1900), month, day)
    return None


def is_date(text: str) -> bool:
    return any(parse_date(text, order) for order in DATE_ORDERS)


def valuation_date(given: object, order: str | None) -> datetime.date:
    """The option of that name, as a date or as text that reads one way only."""
    if isinstance(given, datetime.date):
        return given
    readings = {date for each in ([order] if order else DATE_ORDERS) if (date := parse_date(str(given), each))}
    if len(readings) != 1:
        raise InputError(
            f"valuation_date is {'missing' if given is None else 'unclear'}. Write it like valuation_date = 2025-12-31."
        )
    return readings.pop()
