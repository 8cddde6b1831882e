"""Yield curves: a row per maturity, a row per date, or EIOPA's workbook."""

import re
from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import frozen
from glwb_dask.errors import located
from glwb_dask.model.rates import YieldCurve
from glwb_dask.readers.bootstrap import from_par_yields, from_zero_rates
from glwb_dask.readers.cells import Row
from glwb_dask.readers.dates import keep_date
from glwb_dask.readers.options import CurveOptions
from glwb_dask.readers.table import (
    Table,
    cell,
    has_own_units,
    header_key,
    is_missing,
    is_number,
    key,
    units_in_header,
    words,
)

_MATURITY_WORDS = {"maturity", "maturities", "tenor", "term", "time", "t", "ttm", "year", "years", "month", "months"}
_MATURITY_WORDS |= {"days", "laufzeit", "maturite", "scadenza", "plazo"}
_DATE_NAMES = {"date", "asof", "asofdate", "datum", "curvedate", "valuationdate"}
_TENOR = re.compile(r"(\d+(?:[.,]\d+)?)[\s_-]*(d|days?|w|wks?|weeks?|m|mos?|mths?|months?|y|yrs?|years?)\.?")
_PER_YEAR = {"d": 365, "w": 365 / 7, "m": 12, "y": 1}
_KIND_WORDS = {"discount": {"discount", "df", "discountfactor"}, "zero": {"zero", "spot", "zerorate", "spotrate"}}
_KIND_WORDS["par"] = {"par", "paryield", "swap"}
_COMPOUNDING_WORDS = {
    "continuous": "continu|cc$",
    "semiannual": "semi",
    "quarterly": "quarterly",
    "annual": "annual(ly)?$",
}
_MOST_MATURITIES, _LONGEST, _STEEPEST_FORWARD = 100_000, 1000, 1.0


class _Quote(NamedTuple):
    maturity: float
    row: Row
    column: int


class _Layout(NamedTuple):
    quotes: list[_Quote]
    title: str
    """The words that describe the quotes."""
    conventions: dict[str, str]
    """What the publisher is known to use."""


def looks_like_curve(table: Table) -> bool:
    return any(_is_eiopa_row(cells) or _tenor_columns(cells) or _maturity_columns(cells) for cells in table.top)


def read_curve(table: Table, options: CurveOptions) -> YieldCurve:
    table.drop_footnotes()
    if any(_is_eiopa_row(cells) for _, cells in table.rows[:20]):
        layout = _eiopa(table, options)
    elif table.find_header(lambda cells: bool(_tenor_columns(cells))):
        layout = _row_per_date(table, options)
    else:
        layout = _row_per_maturity(table, options)
    quotes = _in_order(table, layout.quotes)
    kind = options.kind or layout.conventions.get("kind") or _kind(table, layout.title)
    maturities = np.array([quote.maturity for quote in quotes])
    values = _values(table, quotes, kind, options.units or layout.conventions.get("units"), layout.title)
    table.facts["Quotes"] = {"discount": "discount factors", "zero": "zero rates", "par": "par yields, bootstrapped"}[
        kind
    ]
    if kind == "discount":
        log_discounts = np.log(values)
    else:
        compounding = options.compounding or layout.conventions.get("compounding") or _compounding(table, layout.title)
        table.facts["Compounding"] = compounding
        with located(table.name):
            log_discounts = (from_par_yields if kind == "par" else from_zero_rates)(maturities, values, compounding)
    curve = YieldCurve(table.name, frozen(maturities), frozen(log_discounts))
    for quote, forward in zip(quotes, curve.forward(np.r_[0, maturities[:-1]]), strict=True):
        if not abs(forward) <= _STEEPEST_FORWARD:
            message = f"this implies a forward rate of {forward:.0%} a year. Check the value, kind and units."
            raise table.error(message, quote.row, quote.column)
    return curve


def _tenor(text: str) -> float | None:
    match = _TENOR.fullmatch(re.sub(r"\s*[(\[].*", "", text.lower()))
    return float(match[1].replace(",", ".")) / _PER_YEAR[match[2][0]] if match else None


def _tenor_columns(cells: list[str]) -> dict[int, float]:
    tenors = {column: tenor for column, text in enumerate(cells) if (tenor := _tenor(text))}
    return tenors if len(tenors) > 1 else {}


def _maturity_columns(cells: list[str]) -> list[int]:
    if sum(map(bool, cells)) < 2:
        return []
    short = [(column, words(title)) for column, title in enumerate(cells) if len(words(title)) <= 4]
    return [column for column, found in short if _MATURITY_WORDS & set(found[:1]) or "maturity" in found]


def _is_eiopa_row(cells: list[str]) -> bool:
    return "couponfreq" in map(key, cells[:3])


def _eiopa(table: Table, options: CurveOptions) -> _Layout:
    if "shock" in table.sheet.lower():
        raise table.error(
            f"sheet {table.sheet} holds formulas whose saved results can be stale. "
            "Use an RFR_spot sheet with rate_shift, or copy the recalculated values to a file of their own."
        )
    start = next(position for position, (_, cells) in enumerate(table.rows) if _is_eiopa_row(cells))
    labels = [key(text) for text in table.rows[start][1]].index("couponfreq")
    names, codes = table.rows[max(start - 2, 0)][1], table.rows[max(start - 1, 0)][1]
    table.split_at(start, names)
    table.rows = [row for row in table.rows if is_number(cell(row, labels))]
    if not table.rows:
        raise table.error("no maturities were found under EIOPA's parameters.")
    column = table.choose_column(options.column, range(labels + 1, len(names)), codes)
    if column <= labels:
        raise table.error(f"column {column + 1} holds no curve. They start at column {labels + 2}.")
    table.note_extent([labels, column])
    table.facts["Layout"] = f"EIOPA term structure {cell((0, codes), column)}"
    quotes = [_Quote(table.number(row, labels), row, column) for row in table.rows]
    return _Layout(quotes, "", {"kind": "zero", "compounding": "annual", "units": "decimal"})


def _row_per_date(table: Table, options: CurveOptions) -> _Layout:
    table.refuse_ragged_rows()
    tenors, filtered = _tenor_columns(table.header), table.apply_filter(options.filter)
    others = [c for c in range(len(table.header)) if c not in {*tenors, *filtered} and cell(table.rows[0], c)]
    for column in (table.columns_named(_DATE_NAMES) or others)[:1]:
        keep_date(table, column, options)
    if len(table.rows) > 1:
        raise table.duplicate("this date's curve", table.rows[1], table.rows[0], 0, tenors)
    table.note_extent(list(tenors))
    treasury = {"3mo", "1yr", "10yr"} <= set(map(key, table.header)) and options.kind in (None, "par")
    table.facts["Layout"] = "the US Treasury's par yield curves" if treasury else "a column per maturity"
    quotes = [_Quote(tenor, table.rows[0], column) for column, tenor in tenors.items()]
    conventions = {"kind": "par", "compounding": "semiannual"} if treasury else {}
    if treasury and any(is_number(cell(q.row, q.column)) and table.number(q.row, q.column) > 0.2 for q in quotes):
        conventions["units"] = "percent"
    return _Layout(quotes, " ".join(table.header), conventions)


def _row_per_maturity(table: Table, options: CurveOptions) -> _Layout:
    if table.find_header(lambda cells: bool(_maturity_columns(cells))):
        maturity = _maturity_columns(table.header)[0]
    else:
        starts = [p for p, (_, cells) in enumerate(table.rows) if len(cells) > 1 and is_number(cells[-1])]
        if not starts:
            raise table.error("no curve was found. The plain form has the header maturity,discount_factor.")
        table.split_at(starts[0], table.rows[starts[0] - 1][1] if starts[0] else [])
        maturity = next(column for column, text in enumerate(table.rows[0][1]) if text)
        table.assume(f"column {table.column_name(maturity)} was read as maturities in years.")
    table.refuse_ragged_rows()
    used = [maturity, *table.apply_filter(options.filter), *table.columns_named(_DATE_NAMES)]
    for column in table.columns_named(_DATE_NAMES)[:1]:
        keep_date(table, column, options)
    if options.date and "Date" not in table.facts:
        raise table.error("date is given, but the file has no column of dates.")
    numeric = [c for c in table.filled_columns() if c not in {*used, *_maturity_columns(table.header)}]
    column = table.choose_column(options.column, [c for c in numeric if table.title(c)] or numeric)
    unit = set(words(table.title(maturity)))
    per_year = 12 if unit & {"month", "months", "m"} else 365 if "days" in unit else 1
    table.note_extent([maturity, column])
    table.facts["Layout"] = "a row per maturity"
    quotes = [
        _Quote(_tenor(cell(row, maturity)) or table.number(row, maturity) / per_year, row, column) for row in table.rows
    ]
    return _Layout(quotes, table.title(column), {})


def _in_order(table: Table, quotes: list[_Quote]) -> list[_Quote]:
    seen: dict[float, _Quote] = {}
    for quote in quotes:
        if not 0 <= quote.maturity <= _LONGEST:
            raise table.error(
                f"a maturity of {quote.maturity:g} years is outside the limits 0 to {_LONGEST}.", quote.row
            )
        if (earlier := seen.setdefault(round(quote.maturity, 9), quote)) is not quote:
            raise table.duplicate(f"maturity {quote.maturity:g}", quote.row, earlier.row, quote.column, [quote.column])
    blank = [quote.maturity for quote in quotes if is_missing(cell(quote.row, quote.column))]
    given = sorted(q for q in quotes if q.maturity > 0 and not is_missing(cell(q.row, q.column)))
    if not 0 < len(given) <= _MOST_MATURITIES:
        raise table.error(f"it has {len(given):,} quotes. The limits are 1 to {_MOST_MATURITIES:,}.")
    if blank:
        table.assume(f"{len(blank)} maturities have no quote and were left out, the first at {min(blank):.3g} years.")
    return given


def _kind(table: Table, title: str) -> str:
    found = {*words(title), header_key(title)}
    kinds = [kind for kind, names in _KIND_WORDS.items() if found & names]
    if len(kinds) != 1 or found & {"forward", "fwd"} or (kinds == ["discount"] and "rate" in found):
        raise table.error(
            f"{title[:40]!r} does not say what the numbers are. Settle it with kind = "
            '"discount", "zero" or "par", and for rates give compounding too.'
        )
    return kinds[0]


def _compounding(table: Table, title: str) -> str:
    for compounding, pattern in _COMPOUNDING_WORDS.items():
        if any(re.match(pattern, word) for word in words(title)):
            return compounding
    raise table.error(
        'the file does not say how its rates compound. Settle it with compounding = "continuous", "annual", '
        '"semiannual", "quarterly", "monthly" or "simple".'
    )


def _values(table: Table, quotes: list[_Quote], kind: str, units: str | None, title: str) -> np.ndarray:
    units = units or units_in_header(title)
    bare = [abs(table.number(q.row, q.column)) for q in quotes if not has_own_units(cell(q.row, q.column))]
    if not units and bare and kind != "discount":
        if 0.15 < max(bare) < 1 or max(bare) > 50 or len(bare) < len(quotes):
            raise table.error(
                f"rates like {max(bare):g} could be percent or decimal. "
                'Settle it with units = "percent", "decimal" or "bp".'
            )
        units = "percent" if max(bare) >= 1 else "decimal"
        table.assume(
            f'by their size (up to {max(bare):g}) the rates were read as {units}. units = "{units}" confirms it.'
        )
    table.facts["Units"] = (units or "decimal") if bare else "as marked in each cell"
    values = np.array([table.number(quote.row, quote.column, units) for quote in quotes])
    for quote, value in zip(quotes, values, strict=True):
        if not (0 < value < 20 if kind == "discount" else -0.2 < value < 1):
            raise table.error(
                f"{value:g} is not a possible {kind} quote. Check kind and units.", quote.row, quote.column
            )
    return values
