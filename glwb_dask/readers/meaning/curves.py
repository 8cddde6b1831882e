"""Yield curves: from a file's quotes to checked discount factors."""

import numpy as np

from glwb_dask.arrays import Floats, frozen
from glwb_dask.errors import located
from glwb_dask.model.rates import YieldCurve
from glwb_dask.readers.cells.numbers import has_own_units, is_missing
from glwb_dask.readers.cells.sheet import Sheet
from glwb_dask.readers.checks.curves import check_against_other_form, check_rates
from glwb_dask.readers.finding.labels import stated_unit
from glwb_dask.readers.finding.table import Table
from glwb_dask.readers.meaning.bootstrap import from_par_yields, from_zero_rates
from glwb_dask.readers.meaning.curve_dates import date_of_curve
from glwb_dask.readers.meaning.curve_layouts import Quote, Quotes, find_quotes
from glwb_dask.readers.meaning.curve_words import compounding_in, kind_in
from glwb_dask.readers.options import CurveOptions

_MOST_MATURITIES, _LONGEST, _STEEPEST_FORWARD = 100_000, 1000, 1.0
_KIND_TEXTS = {"discount": "discount factors", "zero": "zero rates", "par": "par yields"}


def read_curve(sheet: Sheet, options: CurveOptions) -> tuple[YieldCurve, str]:
    """The curve, and what was read in a few words."""
    found = find_quotes(sheet, options)
    table, quotes = found.table, _in_order(found.table, found.quotes)
    maturities, kind = np.array([quote.maturity for quote in quotes]), _kind(found, quotes, options)
    values, compounding = _values(found, quotes, kind, options), None
    table.facts["Quotes"] = _KIND_TEXTS[kind] + ", bootstrapped" * (kind == "par")
    if kind == "discount":
        log_discounts = np.log(values)
    else:
        compounding = table.facts["Compounding"] = _compounding(found, options)
        with located(table.name):
            log_discounts = (from_par_yields if kind == "par" else from_zero_rates)(maturities, values, compounding)
    curve = YieldCurve(table.name, frozen(maturities), frozen(log_discounts), date_of_curve(table, options))
    for quote, forward in zip(quotes, curve.forward(np.r_[0, maturities[:-1]]), strict=True):
        if not abs(forward) <= _STEEPEST_FORWARD:
            message = f"this implies a forward rate of {forward:.0%} a year. Check the value, kind and units."
            raise table.error(message, quote.row, quote.column)
    if found.column is not None and kind != "par":
        rows = [quote.row for quote in quotes]
        check_against_other_form(table, curve, rows, found.column, kind, is_stated=options.units is not None)
    check_rates(
        table,
        curve,
        [quote.row for quote in quotes],
        is_stated=bool(options.units or found.series.units) or kind == "discount",
    )
    return curve, _in_words(found, curve, kind, compounding)


def _in_words(found: Quotes, curve: YieldCurve, kind: str, compounding: str | None) -> str:
    table, at = found.table, min(10.0, curve.maturities[-1])
    where = f"column {table.column_name(found.column)}" if found.column is not None else found.series.name
    zero = -curve.log_discount(np.array([at]))[0] / at
    parts = [
        " ".join(filter(None, [compounding, _KIND_TEXTS[kind], where and f"from {where}"])),
        table.facts.get("Date"),
        f"{len(curve.maturities):,} maturities from {curve.maturities[0]:.3g} to {curve.maturities[-1]:.4g} years",
        f"{at:.3g}-year zero rate {zero:.3%} continuous",
    ]
    return ", ".join(filter(None, parts))


def _refuse_odd_maturities(table: Table, quotes: list[Quote]) -> None:
    seen: dict[float, Quote] = {}
    for quote in quotes:
        if not 0 <= quote.maturity <= _LONGEST:
            raise table.error(
                f"a maturity of {quote.maturity:g} years is outside the limits 0 to {_LONGEST}.", quote.row
            )
        if (earlier := seen.setdefault(round(quote.maturity, 9), quote)) is quote:
            continue
        if earlier.row is quote.row:
            message = f"maturity {quote.maturity:g} is also in column {earlier.column + 1}. Keep to one with range."
            raise table.error(message, quote.row, quote.column)
        raise table.duplicate(f"maturity {quote.maturity:g}", quote.row, earlier.row, quote.column, [quote.column])


def _in_order(table: Table, quotes: list[Quote]) -> list[Quote]:
    _refuse_odd_maturities(table, quotes)
    quoted = [quote for quote in quotes if not is_missing(quote.row.cell(quote.column))]
    given = sorted((quote for quote in quoted if quote.maturity > 0), key=lambda quote: quote.maturity)
    if not 0 < len(given) <= _MOST_MATURITIES:
        raise table.error(f"it has {len(given):,} quotes. The limits are 1 to {_MOST_MATURITIES:,}.")
    if blank := set(quotes) - set(quoted):
        first = min(quote.maturity for quote in blank)
        table.warn(f"{len(blank)} maturities have no quote and were left out, the first at {first:.3g} years.")
    for _, row, column in (quote for quote in quoted if quote.maturity == 0):
        if table.number_or_nan(row, column) not in (0, 1):
            table.warn(
                f"the first quote, {row.cell(column)} in row {row.number}, is at maturity 0 and was left out. If the "
                "column only numbers the rows from 0, every rate is a year early: add a column of maturities."
            )
    return given


def _kind(found: Quotes, quotes: list[Quote], options: CurveOptions) -> str:
    table = found.table
    said = found.series.kind or next(filter(None, map(kind_in, found.labels)), None)
    titled = set(map(kind_in, [*table.titles, table.sheet.title])) - {None}
    said = said or (titled.pop() if len(titled) == 1 else None)
    if options.kind:
        if said not in (None, options.kind):
            table.warn(f'kind = "{options.kind}" was followed, but the file calls these {said} quotes.')
        return options.kind
    if said == "forward":
        raise table.error("these are forward rates. Use the publisher's spot rates, discount factors or par yields.")
    if not said and table.sheet.in_memory and not found.labels and _fall_like_discount_factors(table, quotes):
        table.warn('by their values, these were read as discount factors. kind = "discount" confirms it.')
        return "discount"
    if not said:
        raise table.error(
            f"{' '.join(found.labels)[:40].strip() or 'the file'!r} does not say what the numbers are. Settle it with "
            'kind = "discount", "zero" or "par", and for rates give compounding too.'
        )
    return said


def _fall_like_discount_factors(table: Table, quotes: list[Quote]) -> bool:
    values = np.array([table.number(quote.row, quote.column) for quote in quotes])
    return bool(len(values) > 1 and 0.8 < values[0] <= 1 and (np.diff(values) < 0).all() and values[-1] > 0)


def _compounding(found: Quotes, options: CurveOptions) -> str:
    table = found.table
    titled = {compounding_in(title, is_title=True) for title in table.titles} - {None}
    said = found.series.compounding or next(filter(None, map(compounding_in, found.labels)), None)
    said = said or (titled.pop() if len(titled) == 1 else None)
    if options.compounding and said not in (None, options.compounding):
        table.warn(f'compounding = "{options.compounding}" was followed, but these rates are published as {said}.')
    if compounding := options.compounding or said:
        return compounding
    raise table.error(
        'the file does not say how its rates compound. Settle it with compounding = "continuous", "annual", '
        '"semiannual", "quarterly", "monthly" or "simple".'
    )


def _values(found: Quotes, quotes: list[Quote], kind: str, options: CurveOptions) -> Floats:
    table = found.table
    labelled = next(filter(None, map(stated_unit, found.labels)), None)
    units = options.units or labelled or found.series.units
    bare = [abs(table.number(q.row, q.column)) for q in quotes if not has_own_units(q.row.cell(q.column))]
    if not units and bare and kind != "discount":
        units = _units_by_size(table, max(bare), is_mixed=len(bare) < len(quotes))
    table.facts["Units"] = (units or "decimal") if bare else "as marked in each cell"
    values = np.array([table.number(quote.row, quote.column, units) for quote in quotes])
    for quote, value in zip(quotes, values, strict=True):
        if not (0 < value < 20 if kind == "discount" else -0.2 < value < 1):
            message = f"{value:g} is not a possible {kind} quote. Check kind and units."
            raise table.error(message, quote.row, quote.column)
    return values


def _units_by_size(table: Table, largest: float, is_mixed: bool) -> str:
    titled = table.unit_in_titles()
    if titled in ("percent", "bp") and largest > 0.15 and not is_mixed:
        return titled
    if 0.15 < largest < 1 or largest > 50 or is_mixed or titled in ("percent", "bp"):
        raise table.error(
            f'rates like {largest:g} could be percent or decimal. Settle it with units = "percent", "decimal" or "bp".'
        )
    units = "percent" if largest >= 1 else "decimal"
    table.warn(f'by their size (up to {largest:g}) the rates were read as {units}. units = "{units}" confirms it.')
    return units
