"""Choosing one date's rows from a history of curves."""

import datetime
import re
from contextlib import suppress

from glwb_dask.errors import listed
from glwb_dask.readers.options import CurveOptions
from glwb_dask.readers.table import Table, cell

_ORDERS = ("day_first", "month_first")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_EXCEL_EPOCH = datetime.date(1899, 12, 30)


def parse_date(text: str, order: str) -> datetime.date | None:
    """`order` settles 01/02/2024. Other spellings need no settling."""
    text = re.sub(r"[t ]\s*\d\d?:\d\d.*", "", text.strip().lower())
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


def keep_date(table: Table, column: int, options: CurveOptions) -> None:
    """Keep the rows of the date asked for, or of the only date there is."""
    texts = list(dict.fromkeys(cell(row, column) for row in table.rows))
    if options.date is None and len(texts) > 1:
        raise table.error(f'it has {len(texts)} dates ({listed(texts, most=3)}). Choose one with date = "YYYY-MM-DD".')
    wanted = texts[0] if options.date is None else str(options.date).strip()
    chosen = {wanted} if wanted in texts else _same_day(table, column, texts, wanted, options)
    table.rows = [row for row in table.rows if cell(row, column) in chosen]
    table.facts["Date"] = listed(chosen)


def _same_day(table: Table, column: int, texts: list[str], wanted: str, options: CurveOptions) -> set[str]:
    allowed = [options.date_order] if options.date_order else list(_ORDERS)
    orders = [order for order in allowed if all(parse_date(text, order) for text in texts)]
    if not orders:
        order = max(allowed, key=lambda order: sum(bool(parse_date(text, order)) for text in texts))
        row = next(row for row in table.rows if not parse_date(cell(row, column), order))
        raise table.error(f"{cell(row, column)!r} is not a date like the others. Write it as YYYY-MM-DD.", row, column)
    days = {parse_date(wanted, order) for order in allowed} - {None}
    if len(days) != 1:
        raise table.error(f"date = {wanted!r} {'is ambiguous' if days else 'is not a date'}. Write it as YYYY-MM-DD.")
    readings = [{text for text in texts if parse_date(text, order) in days} for order in orders]
    if readings[0] != readings[-1]:
        raise table.error(
            f"dates like {min(readings[0] | readings[-1])} could have the day or the month first. "
            'Settle it with date_order = "day_first" or "month_first".'
        )
    if not readings[0]:
        known = sorted(str(parse_date(text, orders[0])) for text in texts)
        raise table.error(f"there is no row for date {wanted}. Its dates run from {known[0]} to {known[-1]}.")
    return readings[0]
