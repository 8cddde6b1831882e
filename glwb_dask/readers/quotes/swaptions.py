"""At-the-money swaption volatilities, as a list or as a matrix of expiries by tenors."""

import math
import re
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from pydantic import Field, field_validator

from glwb_dask.arrays import Floats
from glwb_dask.model.parameter import rate, to_number
from glwb_dask.readers.cells.numbers import has_own_units, is_missing
from glwb_dask.readers.finding.labels import words
from glwb_dask.readers.finding.maturities import PER_YEAR, tenor_in
from glwb_dask.readers.quotes.table import Place, QuoteOptions, Quotes, QuoteTable, column_option, option
from glwb_dask.readers.quotes.times import bare_numbers, may_be_date, unit_named, years_in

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
_KINDS = ("", "normal", "black", "lognormal", "shifted", "shiftedblack", "shiftedlognormal", "implied", "atm")
_NAMES = {
    "expiry": _EXPIRY,
    "volatility": {"atm", *(kind + name for kind in _KINDS for name in ("vol", "volatility"))},
    "tenor": {"tenor", "swaptenor", "swapterm", "swaplength", "term", "underlying"},
    "strike": {"strike", "strikeoffset", "offset", "strikespread", "relativestrike", "moneyness"},
    "forward": {"forward", "forwardrate", "atmrate", "atmstrike"},
    "shift": {"shift", "displacement", "blackshift", "lognormalshift"},
}
_TRADING_DAYS = 252
_MOST_AS_DECIMAL = {"normal": 0.05, "black": 2.5}
_LEAST_BP_A_YEAR = 0.0015
_SHIFT = rate(0, 0.1)
_SHIFT_IN_WORDS = re.compile(r"shift\w*\D{0,25}?(\d[\d.]* ?(?:%|bps?))|(\d[\d.]* ?(?:%|bps?))\W{0,2}shift")
_OFFSET_HEADER = re.compile(r"(atm ?)?[+-] ?\d+ ?(bps?)?", re.IGNORECASE)


class SwaptionOptions(QuoteOptions):
    volatility_kind: Literal["normal", "black", "shifted_black"] | None = None
    shift: float | None = None
    units: Literal["decimal", "percent", "bp", "bp_per_day"] | None = None
    payments_per_year: int = Field(default=1, ge=1, le=12)

    @field_validator("shift", mode="before")
    @classmethod
    def _as_rate(cls, value: Any) -> float | None:
        return None if value is None else _SHIFT.parse(value)


class _Layout(NamedTuple):
    """Where each quote and its two times stand."""

    quotes: list[Place]
    expiries: list[Place]
    tenors: list[Place]
    described_by: int
    """The column whose header describes the quotes."""
    expiry_label: str
    tenor_label: str


def read_swaptions(options: SwaptionOptions) -> tuple[Quotes, str]:
    """Columns expiry, tenor, market and shift; and whether the volatilities are normal or black."""
    found = QuoteTable(options, _NAMES, "expiry")
    table = found.table
    is_list = not found.is_matrix() or bool(found.candidates("expiry") and found.candidates("tenor"))
    layout = _list(found) if is_list else _matrix(found)
    described = " ".join([*table.titles, table.full_title(layout.described_by)]).lower().replace("_", " ")
    shift_column = found.column("shift") if is_list else None
    kind = _kind(found, options, described, is_shifted=shift_column is not None or options.shift is not None)

    expiry_unit = options.key_unit or unit_named(layout.expiry_label)
    quotes = pd.DataFrame({"expiry": years_in(found, layout.expiries, expiry_unit)})
    quotes["tenor"] = _tenors(found, layout, expiry_unit)
    quotes["market"] = _volatilities(found, options, layout, described, kind)
    if kind == "black" and np.any(shifts := _shifts(found, options, shift_column, described)):
        quotes["shift"] = shifts
        sizes = " to ".join(dict.fromkeys(f"{size:.2%}" for size in (np.min(shifts), np.max(shifts))))
        found.assumptions.append(f"Rates are shifted by {sizes}.")
    if is_list:
        found.refuse_repeats(list(zip(quotes.expiry, quotes.tenor, strict=True)), "swaptions")
    return found.quotes(quotes), kind


def _list(found: QuoteTable) -> _Layout:
    expiry, volatility, tenor = (_needed(found, name) for name in ("expiry", "volatility", "tenor"))
    _keep_at_the_money(found, expiry, tenor)
    table = found.table
    wings = [at for at in range(table.width) if at != volatility and _OFFSET_HEADER.fullmatch(table.title(at))]
    found.rows_left_out["away from the money"] += sum(not is_missing(row.cell(c)) for c in wings for row in found.rows)
    return _Layout(
        quotes=found.places(volatility),
        expiries=found.places(expiry),
        tenors=found.places(tenor),
        described_by=volatility,
        expiry_label=table.full_title(expiry),
        tenor_label=table.full_title(tenor),
    )


def _needed(found: QuoteTable, name: str) -> int:
    if (column := found.column(name)) is None:
        raise found.missing(name)
    return column


def _keep_at_the_money(found: QuoteTable, expiry: int, tenor: int) -> None:
    table = found.table
    for column in found.candidates("strike"):
        central = [
            row for row in found.rows if row.cell(column).upper() == "ATM" or not table.number_or_nan(row, column)
        ]
        if not central and (forward := found.column("forward")) is not None:
            gaps = [abs(table.number(row, column) / table.number(row, forward) - 1) for row in found.rows]
            central = [row for row, gap in zip(found.rows, gaps, strict=True) if gap < 1e-3]
        has_smile = len({(row.cell(expiry), row.cell(tenor)) for row in found.rows}) < len(found.rows)
        if central:
            found.keep(central, "away from the money")
        elif has_smile or words(table.title(column))[:2] in (("strike", "offset"), ("offset",), ("strike", "spread")):
            raise table.error(
                "only swaptions at the money are fitted, and no row says 0 or ATM here. If these are rates, name the "
                f"column of forward rates with {column_option('forward')}.",
                None,
                column,
            )
        else:
            found.assumptions.append(f"The strikes in column {table.column_name(column)} are taken as at the money.")


def _matrix(found: QuoteTable) -> _Layout:
    key, down, across, cells = found.matrix()
    expiries, tenors = (down, across) if _rows_are_expiries(found, key, down, across) else (across, down)
    corner = found.table.full_title(key)
    parts = re.split(r"[\\/|]| by | x ", corner)
    for_tenors = " ".join(part for part in parts if _axis_named(part) == "tenor")
    for_expiries = " ".join(part for part in parts if _axis_named(part) != "tenor")
    return _Layout(cells, expiries, tenors, key, for_expiries, for_tenors)


def _axis_named(label: str) -> str | None:
    said = set(words(label))
    if said & {"expiry", "expiries", "expiration", "option", "exp"}:
        return "expiry"
    return "tenor" if said & {"tenor", "tenors", "swap", "underlying", "term", "tail"} else None


def _rows_are_expiries(found: QuoteTable, key: int, down: list[Place], across: list[Place]) -> bool:
    """By what the user says, what the labels can be, or else what the corner calls them."""
    for name in ("expiry", "tenor"):
        if found.is_named_by_user(name):
            return name == "expiry"

    def must_be_expiries(places: list[Place]) -> bool:
        """No swap is shorter than a year, or is named by a date."""
        texts = {row.cell(column) for row, column in places}
        is_short = any((tenor_in(text) or 1) < 1 for text in texts) or min(bare_numbers(found, places), default=1) < 1
        return is_short or any(map(may_be_date, texts))

    if must_be_expiries(down) != must_be_expiries(across):
        return must_be_expiries(down)
    corner = found.table.full_title(key)
    named = [axis for part in re.split(r"[\\/|]| by | x ", corner) if (axis := _axis_named(part))]
    if len(set(named)) == 2 or named[:1] == ["expiry"]:
        return named[0] == "expiry"
    choice = (
        f"Say {column_option('expiry', key + 1)} if its rows are expiries, "
        f"or {column_option('tenor', key + 1)} if they are tenors."
    )
    if named:
        raise found.table.error(f"{corner!r} may head the rows of its matrix or its columns. {choice}")
    found.table.warn(f"the rows of its matrix were read as expiries, as is usual. {choice}")
    return True


def _tenors(found: QuoteTable, layout: _Layout, expiry_unit: str | None) -> Floats:
    """The expiries' unit holds for the tenors only if it makes them whole years."""
    unit = unit_named(layout.tenor_label)
    if not unit and expiry_unit:
        are_whole_years = all(number % PER_YEAR[expiry_unit] == 0 for number in bare_numbers(found, layout.tenors))
        unit = expiry_unit if are_whole_years else "years"
    tenors = years_in(found, layout.tenors, unit)
    for (row, column), years in zip(layout.tenors, tenors, strict=True):
        if years <= 0:
            raise found.table.error("a swap's tenor must be positive.", row, column)
    if tenors.min() < 0.25:
        found.table.warn("a swap's tenor is under three months. Are expiries and tenors the right way round?")
    return tenors


def _kind(found: QuoteTable, options: SwaptionOptions, described: str, is_shifted: bool) -> str:
    if options.volatility_kind == "normal" and options.shift:
        raise found.table.error("shift is for Black volatilities, and these are normal. Leave it out.")
    if options.volatility_kind:
        return options.volatility_kind.removeprefix("shifted_")
    is_normal = bool(re.search(r"(?<!log)(?<!log.)normal|bachelier", described))
    is_black = bool(re.search(r"black|log.?normal|shifted", described)) or (is_shifted and not is_normal)
    if is_normal == is_black:
        raise found.table.error(
            f"normal and Black volatilities look alike. Say which these are, with {option('volatility_kind')}normal, "
            "black or shifted_black."
        )
    return "normal" if is_normal else "black"


def _volatilities(found: QuoteTable, options: SwaptionOptions, layout: _Layout, described: str, kind: str) -> Floats:
    table = found.table
    says_daily = not options.units and bool(re.search(r"\bdaily\b|(per|a|/) ?day\b", described))
    is_daily = options.units == "bp_per_day" or says_daily
    units = "bp" if is_daily else options.units or table.unit_of(layout.described_by) or table.unit_in_titles()
    values = found.numbers(layout.quotes, units)
    is_stated = bool(units) or any(has_own_units(row.cell(column)) for row, column in layout.quotes)
    _refuse_unclear_unit(found, values, kind, is_stated, is_chosen=bool(options.units or is_daily))
    unit = f"bp a day, with {_TRADING_DAYS} days a year" if is_daily else units or "decimals"
    found.assumptions.append(f"Volatilities are {kind}, in {unit}.")
    return values * (math.sqrt(_TRADING_DAYS) if is_daily else 1)


def _shifts(found: QuoteTable, options: SwaptionOptions, column: int | None, described: str) -> Floats | float:
    table = found.table
    if options.shift is not None:
        return options.shift
    if column is not None:
        shifts = np.array([table.number(row, column, table.unit_of(column)) for row in found.rows])
        for row in (row for row, shift in zip(found.rows, shifts, strict=True) if shift not in _SHIFT):
            message = f"the unit of this shift is unclear. Head the column shift (%), or say {option('shift', '2%')}."
            raise table.error(message, row, column)
        return shifts
    if match := _SHIFT_IN_WORDS.search(described):
        return to_number(match[1] or match[2])
    if options.volatility_kind == "shifted_black" or re.search(r"(?<!un)shift|displaced", described):
        raise table.error(f"its volatilities are shifted, but not by how much. Say so, like {option('shift', '2%')}.")
    return 0.0


def _refuse_unclear_unit(found: QuoteTable, values: Floats, kind: str, is_stated: bool, is_chosen: bool) -> None:
    """`is_stated` by the file or the user, and `is_chosen` if that also settles days or years."""
    typical = float(np.nanmedian(values)) if np.isfinite(values).any() else 0.0
    is_too_large = not is_stated and typical > _MOST_AS_DECIMAL[kind]
    may_be_daily = kind == "normal" and is_stated and not is_chosen and typical < _LEAST_BP_A_YEAR
    if is_too_large or may_be_daily:
        choices = '"bp" (a year), "bp_per_day" or "percent"' if kind == "normal" else '"percent" or "decimal"'
        raise found.table.error(f"the unit of its {kind} volatilities is unclear. Set units = {choices}.")
