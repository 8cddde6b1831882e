"""At-the-money swaption volatilities, as a list or as a matrix of expiries by tenors."""

import math
import re
from typing import Literal

import numpy as np
import pandas as pd
from pydantic import Field

from glwb_dask.errors import as_typed
from glwb_dask.readers.cells.numbers import has_own_units
from glwb_dask.readers.finding.table import Table
from glwb_dask.readers.quotes.table import (
    QuoteOptions,
    Quotes,
    column_named,
    matrix_of,
    numbers_in,
    open_quotes,
    times_in,
)

_EXPIRY = {
    "expiry",
    "expiries",
    "expiration",
    "optionexpiry",
    "optiontenor",
    "optionterm",
    "optionmaturity",
    "maturity",
}
_TENOR = {"tenor", "swaptenor", "swapterm", "term", "underlying"}
_VOLATILITY = {f"{kind}{name}" for kind in ("", "normal", "black", "implied", "atm") for name in ("vol", "volatility")}
_TRADING_DAYS = 252
_MOST_AS_DECIMAL = {"normal": 0.05, "black": 2.5}
_LEAST_BP_A_YEAR = 0.0015


class SwaptionOptions(QuoteOptions):
    volatility_kind: Literal["normal", "black"] | None = None
    units: Literal["decimal", "percent", "bp", "bp_per_day"] | None = None
    payments_per_year: int = Field(default=1, ge=1, le=12)


def read_swaptions(options: SwaptionOptions) -> tuple[Quotes, str]:
    """Columns expiry, tenor and market; and the kind of volatility."""
    table = open_quotes(options, _EXPIRY | _TENOR | _VOLATILITY, "expiry")
    expiry, tenor, column = (column_named(table, names) for names in (_EXPIRY, _TENOR, _VOLATILITY))
    described = " ".join([*table.titles, table.full_title(column or 0)]).lower().replace("_", " ")
    kind, stated = (
        options.volatility_kind or _kind_in(table, described),
        table.unit_of(column or 0) or table.unit_in_titles(),
    )
    is_daily = options.units == "bp_per_day" or (
        not options.units and bool(re.search(r"\bdaily\b|(per|a|/) ?day\b", described))
    )
    units = "bp" if is_daily else options.units or stated
    if expiry is not None and tenor is not None and column is not None:
        places, labels = (
            [[(row, at) for row in table.rows] for at in (expiry, tenor)],
            [table.full_title(at) for at in (expiry, tenor)],
        )
        values = numbers_in(table, column, units)
    else:
        down, across, values = matrix_of(table, units)
        places, labels = [across, down] if tenor == 0 else [down, across], [table.full_title(0)] * 2
    expiries, tenors = (times_in(table, cells, label, options) for cells, label in zip(places, labels, strict=True))
    for (row, at), years in zip(places[1], tenors, strict=True):
        if years <= 0:
            raise table.error("a swap's tenor must be positive.", row, at)
    typical = float(np.nanmedian(values)) if np.isfinite(values).any() else 0.0
    is_stated = bool(units) or any(has_own_units(cell) for cell in table.rows[0].cells)
    if (not is_stated and typical > _MOST_AS_DECIMAL[kind]) or (
        kind == "normal" and is_stated and not (options.units or is_daily) and typical < _LEAST_BP_A_YEAR
    ):
        choices = '"bp" (a year), "bp_per_day" or "percent"' if kind == "normal" else '"percent" or "decimal"'
        raise table.error(f"the unit of its {kind} volatilities is unclear. Set units = {choices}.")
    quotes = pd.DataFrame(
        {"expiry": expiries, "tenor": tenors, "market": values * (math.sqrt(_TRADING_DAYS) if is_daily else 1)}
    )
    unit = f"bp a day, with {_TRADING_DAYS} days a year" if is_daily else units or "decimals"
    said = f"Volatilities are {kind}, in {unit}."
    return Quotes.of(table, quotes, [said]), kind


def _kind_in(table: Table, described: str) -> str:
    is_normal, is_black = (
        bool(re.search(words, described)) for words in (r"(?<!log)(?<!log.)normal|bachelier", r"black|log.?normal")
    )
    if is_normal == is_black:
        option = as_typed("--set volatility_kind=", "volatility_kind=")
        raise table.error(
            f"normal and Black volatilities look alike. Say which these are, with {option}normal or black."
        )
    return "normal" if is_normal else "black"
