"""Quotes of European options: implied volatilities as a list or a matrix, prices, and exchanges' downloads."""

import re
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field, field_validator

from glwb_dask.arrays import Floats
from glwb_dask.model.parameter import rate
from glwb_dask.readers.cells.numbers import has_own_units
from glwb_dask.readers.cells.sheet import Row, value_as_cell
from glwb_dask.readers.finding.labels import words
from glwb_dask.readers.finding.maturities import tenor_in
from glwb_dask.readers.quotes.cboe import day_in, spot_in
from glwb_dask.readers.quotes.prices import with_quotes
from glwb_dask.readers.quotes.symbols import Symbol, symbol_in
from glwb_dask.readers.quotes.table import Place, QuoteOptions, Quotes, QuoteTable, column_option, option
from glwb_dask.readers.quotes.times import bare_numbers, may_be_date, unit_named, years_in

_MATURITY = {"maturity", "expiry", "expiration", "tenor", "term", "t", "ttm", "timetomaturity", "days", "dte"}
_MATURITY |= {"expirationdate", "expirydate", "maturitydate", "exdate", "daystoexpiry", "daystoexpiration"}
_STRIKE = {"strike", "strikes", "strikeprice", "k", "moneyness"}
_NAMES = {
    "maturity": _MATURITY,
    "implied_volatility": {"impliedvolatility", "impliedvol", "iv", "volatility", "vol"},
    "strike": _STRIKE,
    "type": {"type", "optiontype", "kind", "callput", "putcall", "cp", "cpflag", "right"},
    "price": {"price", "mid", "premium", "optionprice"},
    "bid": {"bid", "bidprice", "bestbid"},
    "ask": {"ask", "askprice", "offer", "bestoffer"},
    **{side: {side, f"{side}s", f"{side}price", f"{side}mid"} for side in ("call", "put")},
    **{f"{side}_{end}": {side + end} for side in ("call", "put") for end in ("bid", "ask")},
    "forward": {"forward"},
    "spot": {"spot", "spotprice", "underlyingprice", "underlyinglast"},
}
_MOST_VOLATILITY = 3.0
_LONGEST_BARE_YEARS = 30
_NEAR_THE_MONEY = (0.2, 3.0)
_STRIKES_OVER_SPOT = (0.15, 8.0)
_SINGLE_NAME = re.compile(r"\b(ETF|Trust|Inc|Corp|Corporation|plc|American.style)\b", re.IGNORECASE)
AMERICAN = "may be exercised early. Fitted as European, they give a false smile and low forwards. Use index options."


class OptionQuoteOptions(QuoteOptions):
    spot: float | None = Field(default=None, gt=0)
    index_yield: float = 0.0
    maturity: Any = None
    """Of all quotes, for a file that holds one expiry and does not say which."""
    units: Literal["decimal", "percent"] | None = None
    strike_kind: Literal["level", "share_of_spot", "percent_of_spot"] | None = None
    min_maturity: float = Field(default=0.0, ge=0)
    max_maturity: float = Field(default=100.0, gt=0)
    variance_times: list[float] | None = None

    @field_validator("index_yield", mode="before")
    @classmethod
    def _as_rate(cls, value: Any) -> float:
        return rate(-0.1, 0.2).parse(value)

    @field_validator("variance_times")
    @classmethod
    def _ahead(cls, times: list[float] | None) -> list[float] | None:
        if times and not 0 <= min(times) <= max(times) <= 200:
            raise ValueError("each is in years from today")
        return times


def read_option_quotes(options: OptionQuoteOptions) -> Quotes:
    """Columns maturity, strike and series; then volatility, or bid and ask; and perhaps is_call and forward."""
    found = QuoteTable(options, _NAMES, "strike")
    found.day = found.day or day_in(found.table)
    if found.day and not options.valuation_date:
        found.assumptions.append(f"The quotes are those of {found.day}.")
    spot = options.spot or spot_in(found.table) or _spot_column(found)
    quotes, is_relative = _from_matrix(found, options, spot) if found.is_matrix() else _from_list(found, options)
    if is_relative:
        spot = spot or 1.0
        quotes["strike"] *= spot
        found.assumptions.append("Strikes are shares of the spot.")
    if spot and not _STRIKES_OVER_SPOT[0] < (ratio := quotes.strike.median() / spot) < _STRIKES_OVER_SPOT[1]:
        raise found.table.error(
            f"a typical strike is {ratio:.3g} times the spot of {spot:g}. Check spot, and the unit of the strikes. "
            'If the strikes are relative, set strike_kind = "share_of_spot" or "percent_of_spot".'
        )
    if "volatility" in quotes and quotes.volatility.median() > _MOST_VOLATILITY:
        raise found.table.error(
            f"a volatility of {quotes.volatility.median():.4g} is not a decimal. "
            'If it is in percent, set units = "percent".'
        )
    return found.quotes(quotes, spot)


def _spot_column(found: QuoteTable) -> float | None:
    for column in found.candidates("spot")[:1]:
        levels = [level for row in found.rows if (level := found.table.number_or_nan(row, column)) > 0]
        return float(np.median(levels)) if levels else None
    return None


def _from_matrix(found: QuoteTable, options: OptionQuoteOptions, spot: float | None) -> tuple[pd.DataFrame, bool]:
    table = found.table
    key, down, across, cells = found.matrix()
    corner = table.full_title(key)
    maturities, strikes = (down, across) if _rows_are_maturities(found, key, down, across, spot) else (across, down)
    levels, is_relative = _strikes(found, strikes, corner, options)
    quotes = {
        "maturity": _maturities(found, maturities, corner),
        "series": "",
        "volatility": found.numbers(cells, options.units or table.unit_of(key) or table.unit_in_titles()),
        "strike": levels,
    }
    return pd.DataFrame(quotes), is_relative


def _rows_are_maturities(
    found: QuoteTable, key: int, down: list[Place], across: list[Place], spot: float | None
) -> bool:
    """By what the user says, what the labels can be, or else what the corner calls them."""
    for name in ("maturity", "strike"):
        if found.is_named_by_user(name):
            return name == "maturity"
    levels = [1.0, 100.0] if getattr(found.options, "strike_kind", None) not in (None, "level") else [spot]

    def may_be_strikes(places: list[Place]) -> bool:
        texts = {row.cell(column) for row, column in places}
        if any(tenor_in(text) is not None for text in texts) or found.dates([t for t in texts if "-" in t or "/" in t]):
            return False
        if any(map(has_own_units, texts)) or levels == [None]:
            return True
        middle = float(np.median(found.numbers(places)))
        return any(level and _NEAR_THE_MONEY[0] < middle / level < _NEAR_THE_MONEY[1] for level in levels)

    in_percent = [any(has_own_units(row.cell(column)) for row, column in places) for places in (down, across)]
    for rows_are, columns_are in (in_percent, (may_be_strikes(down), may_be_strikes(across))):
        if rows_are != columns_are:
            return columns_are
    if named := [word for word in words(found.table.full_title(key)) if word in _MATURITY | _STRIKE]:
        return named[0] in _MATURITY
    raise found.table.error(
        f"it is not clear which way round its matrix is. Say {column_option('maturity', key + 1)} if its rows are "
        f"maturities, or {column_option('strike', key + 1)} if they are strikes."
    )


def _from_list(found: QuoteTable, options: OptionQuoteOptions) -> tuple[pd.DataFrame, bool]:
    symbols = _symbols(found)
    terms = pd.DataFrame({"maturity": _listed_maturities(found, options, symbols)})
    terms["series"] = [symbol.series for symbol in symbols] or ""
    if (forward := found.column("forward")) is not None:
        terms["forward"] = [found.table.number(row, forward) for row in found.rows]
    is_relative = False
    if (column := _strike_column(found)) is not None:
        terms["strike"], is_relative = _strikes(found, found.places(column), found.table.full_title(column), options)
    elif symbols:
        terms["strike"] = [symbol.strike for symbol in symbols]
    else:
        raise found.missing("strike")

    quotes = with_quotes(found, terms, symbols, options.units)
    one_for_each_row = quotes if len(quotes) == len(terms) else terms
    keys = one_for_each_row.filter(["maturity", "series", "strike", "is_call"])
    found.refuse_repeats(list(keys.itertuples(index=False)), "options")
    _warn_if_american(found, symbols)
    return quotes, is_relative


def _strike_column(found: QuoteTable) -> int | None:
    """A strike comes before a moneyness that is worked out from it."""
    levels = [at for at in found.candidates("strike") if "moneyness" not in words(found.table.title(at))]
    return levels[0] if len(levels) == 1 else found.column("strike")


def _symbols(found: QuoteTable) -> list[Symbol]:
    """Each row's, if a column has them."""
    for column in range(found.table.width):
        if symbol_in(found.rows[0].cell(column)):
            symbols = [symbol for row in found.rows if (symbol := symbol_in(row.cell(column)))]
            if len(symbols) == len(found.rows):
                return symbols
    return []


def _listed_maturities(found: QuoteTable, options: OptionQuoteOptions, symbols: list[Symbol]) -> Floats:
    """Of several columns, the one that leaves least to guess."""
    table = found.table
    if options.maturity is not None:
        if found.candidates("maturity"):
            raise table.error("maturity is given, but the file has a column of them. Choose its rows with filter.")
        given = Row(0, [value_as_cell(options.maturity)])
        return np.repeat(years_in(found, [(given, 0)], options.key_unit, _LONGEST_BARE_YEARS), len(found.rows))

    def doubt(column: int) -> int:
        text = found.rows[0].cell(column)
        if may_be_date(text):
            return 0 if found.day else 3
        return 1 if tenor_in(text) is not None or unit_named(table.full_title(column)) else 2

    columns = sorted(found.candidates("maturity"), key=doubt)
    is_settled = columns and (doubt(columns[0]) < 2 or options.key_unit or found.is_named_by_user("maturity"))
    if symbols and found.day and not is_settled:
        return np.array([(symbol.expiry - found.day).days / 365 for symbol in symbols])
    if not columns and symbols:
        raise table.error("its symbols give the expiries, so the day of the quotes is needed. Give valuation_date.")
    if not columns:
        raise found.missing("maturity", f", or give one for all, like {option('maturity', '3M')}")
    return _maturities(found, found.places(columns[0]), table.full_title(columns[0]))


def _maturities(found: QuoteTable, places: list[Place], label: str) -> Floats:
    unit = found.options.key_unit or unit_named(label)
    bare = bare_numbers(found, places)
    is_whole = bool(bare) and not unit and not any(number % 1 for number in bare)
    # Few options run for years, so 7 alone is more likely days. Insurers' own quotes are at 5 and 10 years.
    starts_late = is_whole and bare[0] > 3 and not set(bare) <= {5, 10, 15, 20}
    years = years_in(found, places, unit, 0 if starts_late else _LONGEST_BARE_YEARS)
    if is_whole:
        found.table.warn(f'its maturities, up to {bare[-1]:g}, were read as years. key_unit = "years" confirms it.')
    return years


def _strikes(found: QuoteTable, places: list[Place], label: str, options: OptionQuoteOptions) -> tuple[Floats, bool]:
    """And whether they are shares of the spot."""
    strikes = found.numbers(places)
    for (row, column), strike in zip(places, strikes, strict=True):
        if not strike > 0:
            raise found.table.error("a strike must be positive.", row, column)
    has_sign = any(has_own_units(row.cell(column)) for row, column in places)
    says_so = "moneyness" in label.lower()
    in_percent = options.strike_kind == "percent_of_spot" or (
        says_so and not options.strike_kind and np.median(strikes) > 10
    )
    is_relative = options.strike_kind != "level" and bool(options.strike_kind or has_sign or says_so)
    return strikes / (100 if in_percent and not has_sign else 1), is_relative


def _warn_if_american(found: QuoteTable, symbols: list[Symbol]) -> None:
    table = found.table
    styles = table.columns_named({"style", "exercise", "exercisestyle", "optionstyle"})
    if (
        any(symbol.is_american for symbol in symbols)
        or _SINGLE_NAME.search(" ".join(table.titles[:1]))
        or any(row.cell(column).lower() in ("a", "american") for column in styles for row in found.rows)
    ):
        table.warn(f"by their name these are American options, which {AMERICAN}")
