"""Choosing one date's rows from a history of curves."""

import datetime
import re

from glwb_dask.errors import listed
from glwb_dask.readers.cells.dates import dates_among, is_date, sole_date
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
    return sole_date(texts, options.date_order)


def keep_date(table: Table, column: int, options: CurveOptions) -> None:
    """Keep the rows of the date asked for, or of the only date there is."""
    texts = list(dict.fromkeys(row.cell(column) for row in table.rows))
    if options.date is None and len(texts) > 1:
        raise table.error(f'it has {len(texts)} dates, {texts[0]} to {texts[-1]}. Choose one with date = "YYYY-MM-DD".')
    wanted = texts[0] if options.date is None else str(options.date).strip()
    chosen = {wanted} if wanted in texts else _same_day(table, column, wanted, options)
    table.rows = [row for row in table.rows if row.cell(column) in chosen]
    table.facts["Date"] = listed(chosen)


def _same_day(table: Table, column: int, wanted: str, options: CurveOptions) -> set[str]:
    dates = dates_in_column(table, column, options)
    if not (day := sole_date([wanted], options.date_order)):
        fault = "is ambiguous" if is_date(wanted) else "is not a date"
        raise table.error(f"date = {wanted!r} {fault}. Write it as YYYY-MM-DD.")
    if day not in dates.values():
        first, last = min(dates.values()), max(dates.values())
        raise table.error(f"there is no row for date {wanted}. Its dates run from {first} to {last}.")
    return {text for text, date in dates.items() if date == day}


def dates_in_column(table: Table, column: int, options: CurveOptions) -> dict[str, datetime.date]:
    dates = dates_among([row.cell(column) for row in table.rows], options.date_order, table.name)
    for row in (row for row in table.rows if row.cell(column) not in dates):
        raise table.error(f"{row.cell(column)!r} is not a date like the others. Write it as YYYY-MM-DD.", row, column)
    return dates
