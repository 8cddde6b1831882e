"""What all quote files share: the header, our names for the columns, the filter, and one day's rows."""

import datetime
import hashlib
import re
from collections import Counter
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from pydantic import StrictInt, field_validator

from glwb_dask.errors import InputError, as_typed, listed, located, unknown
from glwb_dask.readers.cells.dates import dates_among, is_date, valuation_date
from glwb_dask.readers.cells.numbers import CURRENCY, is_missing, is_number, numeral_in
from glwb_dask.readers.cells.sheet import Row, StoredNumber
from glwb_dask.readers.cells.source import open_sheet
from glwb_dask.readers.finding.finder import find_list
from glwb_dask.readers.finding.labels import name_without_remark, normalised_name, words
from glwb_dask.readers.finding.maturities import PER_YEAR, tenor_in
from glwb_dask.readers.finding.summaries import STATISTIC, TOTAL
from glwb_dask.readers.options import FileOptions, plain_key

Names = Mapping[str, Collection[str]]
"""For each of our names, the headers that need no `columns`, without case, spaces and punctuation."""
Place = tuple[Row, int]
QUOTE_DATE = {"quotedate", "tradedate", "dttrade", "date", "asof", "asofdate", "datadate", "valuationdate", "datum"}
_UNIT_WORDS = {*PER_YEAR, "yrs", "y", "pct", "percent", "bp", "bps"}
_SUMMARY = re.compile(rf"(?:{TOTAL}|{STATISTIC})\W*", re.IGNORECASE)
_MOST_REPEATED = 0.25
"""A chain repeats a few strikes. More than this share means that it holds several days or indices."""
_SYNONYMS = {
    "%": "percent",
    "bps": "bp",
    "bp_per_year": "bp",
    "bp/day": "bp_per_day",
    "lognormal": "black",
    "bachelier": "normal",
    "shifted": "shifted_black",
    "shifted_lognormal": "shifted_black",
}


class QuoteOptions(FileOptions):
    columns: dict[str, StrictInt | str] = {}
    column: StrictInt | str | None = None
    key_column: StrictInt | str | None = None
    filter: dict[str, Any] = {}
    key_unit: Literal["years", "months", "weeks", "days"] | None = None
    valuation_date: datetime.date | str | None = None
    date_order: Literal["day_first", "month_first"] | None = None

    @field_validator(
        "key_unit", "date_order", "units", "volatility_kind", "strike_kind", mode="before", check_fields=False
    )
    @classmethod
    def _any_spelling(cls, value: Any) -> Any:
        return _SYNONYMS.get(plain_key(value), plain_key(value)) if isinstance(value, str) else value


class Quotes(NamedTuple):
    quotes: pd.DataFrame
    name: str
    fingerprint: str
    assumptions: list[str]
    warnings: list[str]
    dropped: dict[str, int]
    """Those of the file that are not among `quotes`, by reason."""
    day: datetime.date | None
    spot: float | None


def column_option(name: str, header: object = "HEADER") -> str:
    return as_typed(f"--set columns.{name}={header}", f"columns={{{name!r}: {header!r}}}")


def option(name: str, value: object = "") -> str:
    return as_typed(f"--set {name}={value}", f"{name}={value!r}" if value else f"{name}=")


def is_named(title: str, headers: Collection[str]) -> bool:
    """Whatever unit follows, as in expiry_days."""
    found = words(re.sub(r"[(\[].*", "", title))
    has_unit = len(found) > 1 and found[-1] in _UNIT_WORDS
    return name_without_remark(title) in headers or (has_unit and "".join(found[:-1]) in headers)


def _labels_an_axis(text: str) -> bool:
    return is_number(re.sub(CURRENCY, "", text).strip()) or tenor_in(text) is not None or is_date(text)


def _run_one_way(texts: list[str]) -> bool:
    """As strikes do, and a row of quotes and volumes does not."""
    numerals = [numeral for text in texts if (numeral := numeral_in(text))]
    steps = np.sign(np.diff([numeral.value(numeral.decimal_mark or ",", 0) for numeral in numerals]))
    return bool((np.diff(steps) != 0).sum() <= 2)


class QuoteTable:
    """The first of `names` is the time by which quotes are listed, and the second the quote itself."""

    def __init__(self, options: QuoteOptions, names: Names, key_name: str) -> None:
        self.options = options
        self.assumptions: list[str] = []
        self.rows_left_out: Counter[str] = Counter()
        self._names = {**names, "quote_date": QUOTE_DATE}
        self.table = find_list(open_sheet(options, Path(), key_name), self._header_score, options)
        self._leave_out_summaries()
        self._named = self._columns_named_by_user()
        self.day: datetime.date | None = None
        if options.valuation_date:
            self.day = valuation_date(options.valuation_date, options.date_order)
        count = len(self.table.rows)
        self.table.apply_filter(options.filter)
        self.rows_left_out["filtered out"] = count - len(self.table.rows)
        self._keep_one_day()

    @property
    def rows(self) -> list[Row]:
        return self.table.rows

    def keep(self, rows: list[Row], reason: str) -> None:
        self.rows_left_out[reason] += len(self.rows) - len(rows)
        self.table.rows = rows

    def is_named_by_user(self, name: str) -> bool:
        return name in self._named

    def candidates(self, name: str) -> list[int]:
        if name in self._named:
            return [self._named[name]]
        free = (column for column in range(self.table.width) if column not in self._named.values())
        return [column for column in free if is_named(self.table.title(column), self._names[name])]

    def column(self, name: str) -> int | None:
        """Ask only for a column that is needed: two that could be it refuse the file."""
        found = self.candidates(name)
        if len(found) > 1:
            raise self.table.error(
                f"columns {listed(map(self.table.column_name, found))} could each be the {name}. "
                f"Choose one, like {column_option(name, found[0] + 1)}."
            )
        return found[0] if found else None

    def missing(self, name: str, otherwise: str = "") -> InputError:
        titles = listed(filter(None, map(self.table.title, range(self.table.width))), 25)
        return self.table.error(
            f"no column is headed {name}. Say which it is with {column_option(name)}{otherwise}. It has {titles}."
        )

    def is_matrix(self) -> bool:
        """Whether the header's cells are times or strikes, and not names."""
        titles = [title for column in range(self.table.width) if (title := self.table.title(column))]
        return 2 * sum(map(_labels_an_axis, titles)) >= max(len(titles), 1)

    def matrix(self) -> tuple[int, list[Place], list[Place], list[Place]]:
        """The column of the rows' labels, and for each filled cell its row's label, its column's, and itself."""
        table = self.table
        if not table.header_rows:
            raise table.error("a matrix needs a header row.")
        header = table.header_rows[0]
        across = [column for column in range(table.width) if _labels_an_axis(header.cell(column))]
        key = self._key_of_matrix(across)
        cells = [(row, at) for row in self.rows for at in across if at > key and not is_missing(row.cell(at))]
        return key, [(row, key) for row, _ in cells], [(header, column) for _, column in cells], cells

    def _key_of_matrix(self, across: list[int]) -> int:
        table = self.table
        filled = [column for column in range(table.width) if any(row.cell(column) for row in self.rows)]
        margin = [column for column in filled if column < across[0]] or filled[:1]
        key = self._labelling(margin)
        if unused := [table.column_name(column) for column in filled if column > key and column not in across]:
            table.warn(f"column {listed(unused)} is headed by no time or strike, and was left out.")
        return key

    def _labelling(self, margin: list[int]) -> int:
        """Of the columns at a matrix's left, the last that is named or holds times or strikes."""
        known = {column for name in self._names if name != "quote_date" for column in self.candidates(name)}
        named = [column for column in margin if column in known]
        return (named or [column for column in margin if _labels_an_axis(self.rows[0].cell(column))] or margin)[-1]

    def places(self, column: int) -> list[Place]:
        return [(row, column) for row in self.rows]

    def numbers(self, places: list[Place], units: str | None = None) -> np.ndarray:
        """NaN for an empty cell."""
        for row, column in places:
            if type(row.cell(column)) is not StoredNumber and re.search(CURRENCY, row.cell(column)):
                row.cells[column] = re.sub(CURRENCY, "", row.cells[column]).strip()
        table = self.table
        return np.array([np.nan if is_missing(row.cell(c)) else table.number(row, c, units) for row, c in places])

    def dates(self, texts: Collection[str]) -> dict[str, datetime.date]:
        """Those of the texts that are dates."""
        return dates_among(texts, self.options.date_order, self.table.name)

    def refuse_repeats(self, keys: list[Any], what: str) -> None:
        """`keys` say what each row quotes. Rows that quote the same thing may be of other days or markets."""
        if len(set(keys)) >= (1 - _MOST_REPEATED) * len(keys):
            return
        for column in range(self.table.width):
            cells = [row.cell(column) for row in self.rows]
            is_category = 1 < len(set(cells)) <= max(len(cells) // 3, 2) and self.table.title(column)
            if is_category and len(set(zip(keys, cells, strict=True))) >= (1 - _MOST_REPEATED / 5) * len(keys):
                title = self.table.title(column)
                choice = as_typed(f'--set "filter.{title}={cells[0]}"', f"filter={{{title!r}: {cells[0]!r}}}")
                raise self.table.error(
                    f"it quotes the same {what} several times, for different values of {title}: "
                    f"{listed(dict.fromkeys(cells))}. Choose one, like {choice}."
                )
        self.table.warn(f"it quotes the same {what} several times, and all are used. Are they of one day and market?")

    def quotes(self, quotes: pd.DataFrame, spot: float | None = None) -> Quotes:
        """The fingerprint is that of the numbers, whatever their order and layout."""
        if quotes.empty:
            raise self.table.error("it holds no quotes.")
        numbers = np.round(quotes.select_dtypes(exclude=["object", "string"]).to_numpy(float), 9) + 0.0
        digest = hashlib.sha256(numbers[np.lexsort(numbers.T)].astype("<f8").tobytes()).hexdigest()[:16]
        in_a_row = round(len(quotes) / len(self.rows))
        dropped = {reason: count * in_a_row for reason, count in self.rows_left_out.items() if count}
        table = self.table
        return Quotes(quotes, table.name, digest, self.assumptions, table.sheet.warnings, dropped, self.day, spot)

    def _leave_out_summaries(self) -> None:
        summaries = [row for row in self.rows if _SUMMARY.fullmatch(row.filled[0])]
        for row in summaries if len(summaries) < len(self.rows) / 2 else ():
            self.table.warn(f"row {row.number} was taken for a summary, and left out: {row.filled[0]!r}.")
            self.rows.remove(row)

    def _header_score(self, row: Row) -> int:
        """The header is the row that names most columns. Times and strikes count too, for the head of a matrix."""
        known = {header for headers in self._names.values() for header in headers}
        known |= {normalised_name(header) for header in self.options.columns.values() if isinstance(header, str)}
        named = sum(is_named(text, known) for text in row.cells[:200])
        labels = sum(map(_labels_an_axis, row.cells[1:200]))
        has_gaps = any(map(is_missing, row.filled[1:]))
        is_matrix_head = labels > 1 and 2 * labels >= len(row.filled) and not _labels_an_axis(row.cell(0))
        is_matrix_head = is_matrix_head and not has_gaps and _run_one_way(row.filled[1:200])
        is_data = any(map(_labels_an_axis, row.cells[:2])) and row.number > 1 and not named and not is_matrix_head
        return 0 if is_data else 2 * named + labels * is_matrix_head

    def _columns_named_by_user(self) -> dict[str, int]:
        time, quote, *_ = self._names
        shortcuts = {time: self.options.key_column, quote: self.options.column}
        typed = {name: header for name, header in shortcuts.items() if header is not None} | self.options.columns
        named = {}
        for spelt, header in typed.items():
            with located(f"columns.{spelt}"):
                plain = normalised_name(spelt)
                ours = [name for name, headers in self._names.items() if plain in (normalised_name(name), *headers)]
                if not ours:
                    raise unknown("name", spelt, self._names)
                named[ours[0]] = self.table.only_column(self.table.columns_matching(header), f"columns.{spelt}")
        return named

    def _keep_one_day(self) -> None:
        found = [at for at in self.candidates("quote_date") if any(is_date(row.cell(at)) for row in self.rows)]
        if not found:
            return
        column = found[0]
        dates = self.dates([row.cell(column) for row in self.rows])
        for row in (row for row in self.rows if row.cell(column) not in dates):
            raise self.table.error(f"{row.cell(column)!r} is not a date.", row, column)
        days = sorted(set(dates.values()))
        if len(days) == 1:
            if self.day not in (None, days[0]):
                self.table.warn(f"valuation_date = {self.day} was followed, but the quotes are dated {days[0]}.")
            self.day = self.day or days[0]
        elif self.day in days:
            self.keep([row for row in self.rows if dates[row.cell(column)] == self.day], "of other days")
        else:
            raise self.table.error(
                f"it has quotes of {len(days)} days: {listed(days)}. Choose one, like "
                f"{option('valuation_date', str(days[-1]))}. If these are expiries, say "
                f"{column_option(next(iter(self._names)), self.table.title(column))}."
            )
