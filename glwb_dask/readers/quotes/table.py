"""What all quote files share: finding the header, and reading times."""

import datetime
import hashlib
import re
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from pydantic import field_validator

from glwb_dask.readers.cells.dates import DATE_ORDERS, parse_date, valuation_date
from glwb_dask.readers.cells.numbers import is_missing, is_number
from glwb_dask.readers.cells.sheet import Row
from glwb_dask.readers.cells.source import open_sheet
from glwb_dask.readers.finding.finder import find_list
from glwb_dask.readers.finding.labels import name_without_remark, words
from glwb_dask.readers.finding.maturities import PER_YEAR, tenor_in, time_unit_in
from glwb_dask.readers.finding.table import Table
from glwb_dask.readers.options import FileOptions, plain_key

_LONGEST_YEARS = 60


class QuoteOptions(FileOptions):
    key_unit: Literal["years", "months", "weeks", "days"] | None = None
    valuation_date: datetime.date | str | None = None
    date_order: Literal["day_first", "month_first"] | None = None

    @field_validator(
        "key_unit", "date_order", "units", "volatility_kind", "strike_kind", mode="before", check_fields=False
    )
    @classmethod
    def _any_spelling(cls, value: Any) -> Any:
        return _SYNONYMS.get(plain_key(value), plain_key(value)) if isinstance(value, str) else value


_SYNONYMS = {
    "%": "percent",
    "bps": "bp",
    "bp_per_year": "bp",
    "bp/day": "bp_per_day",
    "lognormal": "black",
    "bachelier": "normal",
}


class Quotes(NamedTuple):
    quotes: pd.DataFrame
    name: str
    fingerprint: str
    assumptions: list[str]
    warnings: list[str]
    spot: float | None = None

    @classmethod
    def of(cls, table: Table, quotes: pd.DataFrame, assumptions: list[str], spot: float | None = None) -> "Quotes":
        """The fingerprint is that of the numbers, whatever their order and layout."""
        if quotes.empty:
            raise table.error("it holds no quotes.")
        numbers = np.round(quotes.select_dtypes(exclude=["object", "string"]).to_numpy(float), 9) + 0.0
        digest = hashlib.sha256(numbers[np.lexsort(numbers.T)].astype("<f8").tobytes()).hexdigest()[:16]
        return cls(quotes, table.name, digest, assumptions, table.sheet.warnings, spot)


def open_quotes(options: QuoteOptions, names: Collection[str], key_name: str) -> Table:
    """The header is the row that names most columns. Tenors count too, for the head of a matrix."""

    def score(row: Row) -> int:
        named = sum(is_named(text, names) for text in row.cells[:200])
        tenors, numbers = (sum(bool(test(text)) for text in row.cells[1:200]) for test in (tenor_in, is_number))
        is_matrix_head = tenors + numbers > 1 and not (is_number(row.cell(0)) or tenor_in(row.cell(0)))
        return 2 * named + (tenors + numbers if is_matrix_head else 0)

    return find_list(open_sheet(options, Path(), key_name), score, options)


def is_named(title: str, names: Collection[str]) -> bool:
    """Whatever unit follows, as in expiry_days."""
    found = words(re.sub(r"[(\[].*", "", title))
    return name_without_remark(title) in names or (
        len(found) > 1 and "".join(found[:-1]) in names and found[-1] in _UNIT_WORDS
    )


_UNIT_WORDS = {*PER_YEAR, "yrs", "y", "pct", "percent", "bp", "bps"}


def column_named(table: Table, names: Collection[str]) -> int | None:
    found = [column for column in range(table.width) if is_named(table.title(column), names)]
    if len(found) > 1:
        raise table.error(
            f"columns {table.column_name(found[0])} and {table.column_name(found[1])} say the same. "
            "Remove one, or give a range."
        )
    return found[0] if found else None


def numbers_in(table: Table, column: int, units: str | None = None) -> np.ndarray:
    """NaN for an empty cell."""
    return np.array(
        [np.nan if is_missing(row.cell(column)) else table.number(row, column, units) for row in table.rows]
    )


def times_in(
    table: Table,
    cells: list[tuple[Row, int]],
    label: str,
    options: QuoteOptions,
    today: Callable[[], datetime.date | None] = lambda: None,
) -> np.ndarray:
    """Years, from tenors, numbers or dates."""
    unit, texts = options.key_unit or time_unit_in(label), [row.cell(column) for row, column in cells]
    dates = _dates(
        table,
        [t for t in texts if tenor_in(t) is None and (not is_number(t) or re.fullmatch(r"20\d{6}|.*\..*\..*", t))],
        options,
    )
    start = None
    if dates:
        start = valuation_date(options.valuation_date, options.date_order) if options.valuation_date else today()
    if dates and not start:
        raise table.error(
            "its expiries are dates, so the day of the quotes is needed. Give valuation_date, like 2026-03-13."
        )
    times = []
    for (row, column), text in zip(cells, texts, strict=True):
        if start and (date := dates.get(text)):
            times.append((date - start).days / 365)
        elif (time := tenor_in(text)) is not None:
            times.append(time)
        else:
            times.append(table.number(row, column) / PER_YEAR[unit or "years"])
            if times[-1] > _LONGEST_YEARS:
                raise table.error(f'{text} is too long for years. Set key_unit = "days" or "months".', row, column)
    return np.array(times)


def _dates(table: Table, texts: list[str], options: QuoteOptions) -> dict[str, datetime.date]:
    orders = [options.date_order] if options.date_order else DATE_ORDERS
    readings = [{text: date for text in set(texts) if (date := parse_date(text, order))} for order in orders]
    if len(readings[0]) == len(readings[-1]) and readings[0] != readings[-1]:
        raise table.error(
            'its dates read both day first and month first. Set date_order = "day_first" or "month_first".'
        )
    return max(readings, key=len)


def matrix_of(table: Table, units: str | None) -> tuple[list[tuple[Row, int]], list[tuple[Row, int]], np.ndarray]:
    """For each filled cell: where its row's label and its column's stand, and its number."""
    if not table.header_rows:
        raise table.error("a matrix needs a header row.")
    header, key = table.header_rows[0], next(c for c in range(table.width) if any(row.cell(c) for row in table.rows))
    places = [(row, c) for row in table.rows for c in range(key + 1, table.width) if not is_missing(row.cell(c))]
    values = np.array([table.number(row, column, units) for row, column in places])
    return [(row, key) for row, _ in places], [(header, column) for _, column in places], values
