"""Choosing one date's rows from a history of curves."""

import datetime
import re

from glwb_dask.errors import listed
from glwb_dask.readers.cells.dates import DATE_ORDERS, parse_date
from glwb_dask.readers.finding.table import Table
from glwb_dask.readers.options import CurveOptions

_DATE_IN_WORDS = re.compile(
    r"(?<!\d)(\d{4}-\d\d-\d\d|\d\d?[._/ -](\d\d?|[A-Za-z]{3,9})[._/ -]\d{4}|[A-Z][a-z]{2,8} \d\d?, \d{4})"
)


def date_of_curve(table: Table, options: CurveOptions) -> datetime.date | None:
    """The date that was chosen, or the only one that its codes or titles name. None if that is not clear."""
    texts = [str(options.date or table.facts.get("Date", ""))]
    if not texts[0]:
        texts = [match[0] for line in [table.facts["Layout"], *table.titles] for match in _DATE_IN_WORDS.finditer(line)]
    orders = [options.date_order] if options.date_order else DATE_ORDERS
    days = {parse_date(text, order) for text in texts for order in orders} - {None}
    return days.pop() if len(days) == 1 else None


def keep_date(table: Table, column: int, options: CurveOptions) -> None:
    """Keep the rows of the date asked for, or of the only date there is."""
    texts = list(dict.fromkeys(row.cell(column) for row in table.rows))
    if options.date is None and len(texts) > 1:
        raise table.error(f'it has {len(texts)} dates, {texts[0]} to {texts[-1]}. Choose one with date = "YYYY-MM-DD".')
    wanted = texts[0] if options.date is None else str(options.date).strip()
    chosen = {wanted} if wanted in texts else _same_day(table, column, texts, wanted, options)
    table.rows = [row for row in table.rows if row.cell(column) in chosen]
    table.facts["Date"] = listed(chosen)


def _same_day(table: Table, column: int, texts: list[str], wanted: str, options: CurveOptions) -> set[str]:
    allowed = [options.date_order] if options.date_order else list(DATE_ORDERS)
    orders = [order for order in allowed if all(parse_date(text, order) for text in texts)]
    if not orders:
        order = max(allowed, key=lambda order: sum(bool(parse_date(text, order)) for text in texts))
        row = next(row for row in table.rows if not parse_date(row.cell(column), order))
        raise table.error(f"{row.cell(column)!r} is not a date like the others. Write it as YYYY-MM-DD.", row, column)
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
