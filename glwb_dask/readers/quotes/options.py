"""Quotes of European options: implied volatilities as a list or a matrix, prices, and Cboe's download."""

import re
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field, field_validator

from glwb_dask.model.parameter import rate
from glwb_dask.readers.cells.numbers import has_own_units, is_number
from glwb_dask.readers.cells.sheet import Row
from glwb_dask.readers.finding.labels import name_without_remark
from glwb_dask.readers.finding.table import Table
from glwb_dask.readers.quotes.cboe import day_in, spot_in
from glwb_dask.readers.quotes.table import (
    QuoteOptions,
    Quotes,
    column_named,
    matrix_of,
    numbers_in,
    open_quotes,
    times_in,
)

_MATURITY = {
    "maturity",
    "expiry",
    "expiration",
    "expirationdate",
    "expirydate",
    "maturitydate",
    "tenor",
    "term",
    "t",
    "ttm",
    "timetomaturity",
    "days",
    "dte",
}
_STRIKE = {"strike", "strikes", "strikeprice", "k", "moneyness"}
_VOLATILITY = {"impliedvolatility", "impliedvol", "iv", "volatility", "vol"}
_KIND = {"type", "optiontype", "kind", "callput", "putcall", "cp", "right"}
_PRICE = {"price", "mid", "premium", "optionprice"}
_SIDES = {f"{kind}{side}" for kind in ("call", "put") for side in ("", "s", "price", "mid", "bid", "ask")}
_NAMES = {*_MATURITY, *_STRIKE, *_VOLATILITY, *_KIND, *_PRICE, *_SIDES, "bid", "ask", "forward"}
_MOST_VOLATILITY = 3.0


class OptionQuoteOptions(QuoteOptions):
    spot: float | None = Field(default=None, gt=0)
    index_yield: float = 0.0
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
    """Columns maturity, strike and series; then volatility, or is_call, bid and ask; and perhaps forward."""
    table = open_quotes(options, _NAMES, "strike")
    times = partial(times_in, table, options=options, today=partial(day_in, table))
    maturity, strike, assumptions = column_named(table, _MATURITY), column_named(table, _STRIKE), []
    if maturity is None or strike is None:
        label = table.full_title(0)
        down, across, values = matrix_of(table, options.units or table.unit_of(0) or table.unit_in_titles())
        if maturity is not None or (down and not is_number(down[0][0].cell(down[0][1]))):
            down, across = across, down
        quotes = pd.DataFrame({"maturity": times(across, label), "series": "", "volatility": values})
        strikes = down
    else:
        label, strikes = table.full_title(strike), [(row, strike) for row in table.rows]
        quotes = pd.DataFrame(
            {"maturity": times([(row, maturity) for row in table.rows], table.full_title(maturity)), "series": ""}
        )
        if (forward := column_named(table, {"forward"})) is not None:
            quotes["forward"] = [table.number(row, forward) for row in table.rows]
    quotes["strike"], is_relative = _strikes(table, strikes, label, options)
    spot = options.spot or spot_in(table) or (1.0 if is_relative else None)
    if is_relative:
        quotes["strike"] *= spot
        assumptions.append("Strikes are shares of the spot.")
    if "volatility" not in quotes:
        quotes = _listed(table, quotes, options)
    if "volatility" in quotes and quotes.volatility.median() > _MOST_VOLATILITY:
        raise table.error(
            f"a volatility of {quotes.volatility.median():.4g} is not a decimal. "
            'If it is in percent, set units = "percent".'
        )
    if not options.valuation_date and (day := day_in(table)):
        assumptions.append(f"The quotes are those of {day}.")
    return Quotes.of(table, quotes, assumptions, spot)


def _strikes(
    table: Table, cells: list[tuple[Row, int]], label: str, options: OptionQuoteOptions
) -> tuple[np.ndarray, bool]:
    """And whether they are shares of the spot."""
    strikes = np.array([table.number(row, column) for row, column in cells])
    for (row, column), strike in zip(cells, strikes, strict=True):
        if strike <= 0:
            raise table.error("a strike must be positive.", row, column)
    has_sign, says_so = any(has_own_units(row.cell(column)) for row, column in cells), "moneyness" in label.lower()
    in_percent = options.strike_kind == "percent_of_spot" or (
        says_so and not options.strike_kind and np.median(strikes) > 10
    )
    is_relative = options.strike_kind != "level" and bool(options.strike_kind or has_sign or says_so)
    return strikes / (100 if in_percent and not has_sign else 1), is_relative


def _listed(table: Table, quotes: pd.DataFrame, options: OptionQuoteOptions) -> pd.DataFrame:
    """Prices come before volatilities, which rest on someone else's forward."""
    names = [name_without_remark(table.title(column)) for column in range(table.width)]
    if names.count("bid") == names.count("ask") == 2 and {"calls", "puts"} <= set(names):
        sides = {kind: [names.index(side, names.index(kind)) for side in ("bid", "ask")] for kind in ("calls", "puts")}
        # SPX and SPXW share strikes and dates, but settle at different hours.
        quotes["series"] = [re.sub(r"\d.*", "", row.cell(names.index("calls"))) for row in table.rows]
        return _both_kinds(table, quotes, {kind == "calls": columns for kind, columns in sides.items()})
    by_kind = {
        kind == "call": columns
        for kind in ("call", "put")
        if (columns := _bid_and_ask(table, kind, {kind, f"{kind}s", f"{kind}price", f"{kind}mid"}))
    }
    if by_kind:
        return _both_kinds(table, quotes, by_kind)
    columns, kind = _bid_and_ask(table, "", _PRICE), column_named(table, _KIND)
    if columns and kind is not None:
        for row in (row for row in table.rows if row.cell(kind).lower() not in ("c", "p", "call", "put")):
            raise table.error(f"{row.cell(kind)!r} is neither call nor put.", row, kind)
        is_call = [row.cell(kind).lower()[0] == "c" for row in table.rows]
        return quotes.assign(is_call=is_call, bid=numbers_in(table, columns[0]), ask=numbers_in(table, columns[1]))
    if (column := column_named(table, _VOLATILITY)) is None:
        raise table.error(
            "no column holds quotes. Head one implied_volatility, call or put, or give price with a column type."
        )
    return quotes.assign(
        volatility=numbers_in(table, column, options.units or table.unit_of(column) or table.unit_in_titles())
    )


def _bid_and_ask(table: Table, prefix: str, price_names: set[str]) -> list[int]:
    bid, ask, price = (column_named(table, names) for names in ({f"{prefix}bid"}, {f"{prefix}ask"}, price_names))
    return [bid, ask] if bid is not None and ask is not None else [] if price is None else [price, price]


def _both_kinds(table: Table, quotes: pd.DataFrame, columns: dict[bool, list[int]]) -> pd.DataFrame:
    parts = [
        quotes.assign(is_call=is_call, bid=numbers_in(table, bid), ask=numbers_in(table, ask))
        for is_call, (bid, ask) in columns.items()
    ]
    return pd.concat(parts, ignore_index=True).dropna(subset=["bid", "ask"], how="all")
