"""The layouts of a yield curve, each as a list of quotes."""

import re
from collections.abc import Collection
from itertools import groupby, pairwise
from typing import NamedTuple

from glwb_dask.errors import listed
from glwb_dask.readers.cells.dates import is_date, sole_date
from glwb_dask.readers.cells.numbers import is_number
from glwb_dask.readers.cells.sheet import Row, Sheet
from glwb_dask.readers.checks.curves import check_unstated_maturity_unit
from glwb_dask.readers.finding.blocks import rows_of_block
from glwb_dask.readers.finding.finder import HEADER_WITHIN, find_list, find_table, has_named_key
from glwb_dask.readers.finding.labels import normalised_name, words
from glwb_dask.readers.finding.maturities import (
    MATURITIES,
    MATURITY_DATES,
    PER_YEAR,
    date_strength,
    tenor_in,
    time_unit_in,
)
from glwb_dask.readers.finding.table import Table
from glwb_dask.readers.meaning.curve_codes import BANK_OF_ENGLAND_SPOT, TREASURY_PAR, Series, point_named
from glwb_dask.readers.meaning.curve_dates import dates_in_column, keep_date
from glwb_dask.readers.meaning.curve_words import kind_in
from glwb_dask.readers.options import CurveOptions

_LONGEST_BARE_MATURITY = 1000


class Quote(NamedTuple):
    maturity: float
    row: Row
    column: int


class Quotes(NamedTuple):
    table: Table
    quotes: list[Quote]
    labels: list[str]
    """What the header calls them, the nearest label first."""
    series: Series = Series("")
    """What the publisher is known to quote."""
    column: int | None = None
    """If all are in one."""


def looks_like_curve(sheet: Sheet) -> bool:
    top = sheet.rows[:HEADER_WITHIN]
    return any(_is_eiopa_row(row) or _points_across(row) > 1 or _is_sdmx_header(row) for row in top) or any(
        has_named_key(sheet, key) for key in (MATURITIES, MATURITY_DATES)
    )


def find_quotes(sheet: Sheet, options: CurveOptions) -> Quotes:
    top = sheet.rows[:HEADER_WITHIN]
    if any(map(_is_eiopa_row, top)):
        return _eiopa(sheet, options)
    if any(map(_is_sdmx_header, top)) and options.key_column is None:
        return _row_per_observation(sheet, options)
    if options.key_column is None and any(_points_across(row) > 1 for row in top) and not _lists_maturities(sheet):
        return _row_per_date(sheet, options)
    return _row_per_maturity(sheet, options)


def _lists_maturities(sheet: Sheet) -> bool:
    """As under the header Tenor, Euribor 3M, Euribor 6M. A column of dates may be numbers too, but large ones."""
    return has_named_key(sheet, MATURITIES, below=_LONGEST_BARE_MATURITY)


def _is_eiopa_row(row: Row) -> bool:
    return "couponfreq" in map(normalised_name, row.cells[:3])


def _is_sdmx_header(row: Row) -> bool:
    return {"TIME_PERIOD", "OBS_VALUE"} <= {text.upper() for text in row.cells}


def _points_across(row: Row) -> int:
    """How many maturities a row names, if it is a header."""
    corner, *rest = row.filled
    if len(rest) > 1 and all(map(is_number, rest)) and (MATURITIES.name_strength(corner) or date_strength(corner)):
        orders = [MATURITIES.order(text) or 0.0 for text in rest]
        return len(rest) * all(first < second for first, second in pairwise(orders))
    if any(map(is_number, row.cells)):
        return 0
    return len({point[1] for text in row.cells if (point := point_named(text))})


def _eiopa(sheet: Sheet, options: CurveOptions) -> Quotes:
    if "shock" in sheet.title.lower():
        raise sheet.error(
            f"sheet {sheet.title} holds formulas whose saved results can be stale. "
            "Use an RFR_spot sheet with rate_shift, or copy the recalculated values to a file of their own."
        )
    start = next(position for position, row in enumerate(sheet.rows) if _is_eiopa_row(row))
    key = [normalised_name(text) for text in sheet.rows[start].cells].index("couponfreq")
    # Between the names and the rates stand the parameters of the extrapolation.
    header, rates = sheet.rows[max(start - 2, 0) : start], [r for r in sheet.rows[start:] if is_number(r.cell(key))]
    if not rates:
        raise sheet.error("no maturities were found under EIOPA's parameters.")
    width = max(len(row.cells) for row in rates)
    labels = [[row.cell(column) for row in reversed(header) if row.cell(column)] for column in range(width)]
    table = Table(sheet, header, labels, rates, [], options.decimal, [key])
    column = table.only_column(_chosen(table, options, range(key + 1, width)))
    if column <= key:
        raise table.error(f"column {column + 1} holds no curve. They start at column {key + 2}.")
    table.labels = [code_and_name[-1:] for code_and_name in labels]
    table.facts["Layout"] = " ".join(["EIOPA term structure", *labels[column][:-1]])
    table.note_extent([key, column])
    quotes = [Quote(table.number(row, key), row, column) for row in rates]
    return Quotes(table, quotes, [], Series("EIOPA", "zero", "annual", "decimal"), column)


def _chosen(table: Table, options: CurveOptions, candidates: range | list[int]) -> list[int]:
    return list(candidates) if options.column is None else table.columns_matching(options.column)


def _row_per_date(sheet: Sheet, options: CurveOptions) -> Quotes:
    # Of several headers that name the maturities, the lowest.
    table = find_list(sheet, lambda row: _points_across(row) * (10**6 + row.number), options)
    points = _points_in_header(table, options)
    _keep_rows_of_rates(table, points)
    others = _keep_one_row(table, points, options)
    points = _as_one_curve(points) if options.column is None else points
    series = _one_series(table, [series for series, _ in points.values()], options)
    if not series.kind:  # A publisher's other columns are known to be other things.
        _warn_of_columns_left_out(table, others, points, series, options)
    quotes = [Quote(years, table.rows[0], column) for column, (own, years) in points.items() if own == series]
    table.note_extent(quote.column for quote in quotes)
    titles = [table.full_title(at) for at in range(table.width) if at not in points or series == points[at][0]]
    label = " ".join([series.name, *titles, *map(table.rows[0].cell, others)])
    series = _publisher(table, options) or series
    table.facts["Layout"] = ", ".join(filter(None, ["a column per maturity", series.name]))
    return Quotes(table, quotes, [label], series)


def _points_in_header(table: Table, options: CurveOptions) -> dict[int, tuple[Series, float]]:
    header = table.header_rows[0] if options.header_rows is None else table.header_rows[-1]
    points = {column: point for column, text in enumerate(header.cells) if (point := point_named(text))}
    if len(points) >= 2:
        return points
    columns = [column for column, text in enumerate(header.cells) if is_number(text)]
    years = _in_years(table, [table.number(header, column) for column in columns], header.filled[0], options)
    return {column: (Series(""), maturity) for column, maturity in zip(columns, years, strict=True)}


def _keep_rows_of_rates(table: Table, columns: Collection[int]) -> None:
    remarks = [row for row in table.rows if row.cell(0).endswith(":")]  # As in "Unit:" and "Multiplier:".
    table.titles += [" ".join(row.filled) for row in remarks]
    table.rows = [row for row in table.rows if row not in remarks and any(is_number(row.cell(at)) for at in columns)]
    if not table.rows:
        raise table.error("there are no rows of rates under the maturities.")


def _keep_one_row(table: Table, of_rates: Collection[int], options: CurveOptions) -> list[int]:
    """By filter and date. Returns the columns that hold anything else."""
    taken = {*of_rates, *table.apply_filter(options.filter)}
    others = [column for column in range(table.width) if column not in taken and table.rows[0].cell(column)]
    dated = _dated_among(table, others)
    if dated or (others and (options.date is not None or len(table.rows) == 1)):
        keep_date(table, (dated or others)[0], options)
    if len(table.rows) > 1:
        raise table.duplicate("this date's curve", table.rows[1], table.rows[0], min(of_rates), of_rates)
    return [column for column in others if column not in dated]


def _dated_among(table: Table, columns: list[int]) -> list[int]:
    named = [column for column in columns if date_strength(table.title(column))]
    return named or [column for column in columns if is_date(table.rows[0].cell(column))]


def _as_one_curve(points: dict[int, tuple[Series, float]]) -> dict[int, tuple[Series, float]]:
    """Instruments that follow each other along the maturities, like deposits and then swaps, make one curve."""
    in_order = [series for series, _ in sorted(points.values(), key=lambda point: point[1])]
    stretches = [series for series, _ in groupby(in_order)]
    kinds = {series.kind or kind_in(series.name) for series in stretches} - {None}
    has_overlap = len(set(stretches)) < len(stretches) or len({years for _, years in points.values()}) < len(points)
    if len(stretches) == 1 or has_overlap or len(kinds) > 1 or any(series.kind for series in stretches):
        return points
    joined = Series(" and ".join(series.name for series in stretches))
    return {column: (joined, years) for column, (_, years) in points.items()}


def _warn_of_columns_left_out(
    table: Table, others: list[int], points: dict[int, tuple[Series, float]], series: Series, options: CurveOptions
) -> None:
    if unnamed := [column for column in others if is_number(table.rows[0].cell(column)) and table.title(column)]:
        table.warn(f"column {listed(map(table.column_name, unnamed), 4)} names no maturity, and was left out.")
    longest = max(years for own, years in points.values() if own == series)
    longer = [column for column, (_, years) in points.items() if years > longest]
    if longer and options.column is None:
        raise table.error(
            f'"{series.name}" ends at {longest:.3g} years, and column {table.column_name(longer[-1])} goes further. '
            "Choose one curve with column = its name, or keep to the columns of one with range."
        )


def _publisher(table: Table, options: CurveOptions) -> Series | None:
    if any(re.match(r"UK [\w ]*spot curve", title) for title in table.titles):
        return BANK_OF_ENGLAND_SPOT
    if not {"3mo", "1yr", "10yr"} <= {normalised_name(table.title(column)) for column in range(table.width)}:
        return None
    # Others use the Treasury's headers too, so a title or an option comes first. So does the size of the numbers.
    titled = next(filter(None, map(kind_in, [*table.titles, table.sheet.title])), None)
    large = any(table.number_or_nan(table.rows[0], column) > 0.2 for column in table.value_columns()[1:])
    return (
        TREASURY_PAR._replace(units="percent" if large else None) if (options.kind or titled) in (None, "par") else None
    )


def _row_per_observation(sheet: Sheet, options: CurveOptions) -> Quotes:
    """The ECB's downloads, and others in the SDMX standard."""
    table = find_list(sheet, _is_sdmx_header, options)
    table.apply_filter(options.filter)
    keep_date(table, table.columns_named({"timeperiod"})[0], options)
    column = table.columns_named({"obsvalue"})[0]
    points = [(row, point) for row in table.rows for point in [*filter(None, map(point_named, row.cells))][:1]]
    if not points:
        raise table.error("no series names a maturity, like SR_10Y. Say which column has them with key_column.")
    series = _one_series(table, [series for _, (series, _) in points], options)
    quotes = [Quote(years, row, column) for row, (own, years) in points if own == series]
    table.rows = [quote.row for quote in quotes]
    table.note_extent([column])
    table.facts["Layout"] = f"a row per date and maturity, {series.name}"
    return Quotes(table, quotes, [series.name], series, column)


def _one_series(table: Table, found: list[Series], options: CurveOptions) -> Series:
    """By `column`; or else the only one; or else the one of the kind asked for, which is zero rates by default."""
    every = list(dict.fromkeys(found))
    if len(every) == 1:
        return every[0]
    if options.column is not None:
        fitting = [series for series in every if normalised_name(series.name) == normalised_name(options.column)]
    else:
        fitting = [series for series in every if (series.kind or kind_in(series.name)) == (options.kind or "zero")]
    if len(fitting) != 1:
        names = listed((f'"{series.name}"' for series in every), most=12)
        raise table.error(f"it holds several curves: {names}. Choose one with column = its name.")
    return fitting[0]


def _row_per_maturity(sheet: Sheet, options: CurveOptions) -> Quotes:
    by_dates = has_named_key(sheet, MATURITY_DATES) and not _lists_maturities(sheet)
    key_kind = MATURITY_DATES if by_dates else MATURITIES
    if not (table := find_table(sheet, key_kind, options)):
        raise sheet.error("no curve was found. The plain form has the header maturity,discount_factor.")
    dates = _columns_of_dates(table)
    numeric = table.value_columns(besides=[*table.apply_filter(options.filter), *dates])
    if dates:
        keep_date(table, dates[0], options)
    elif options.date and not by_dates:
        raise table.error("date is given, but the file has no column of dates.")
    candidates = _chosen(table, options, numeric)
    kinds = [kind_in(table.title(column)) for column in candidates]
    if len(set(kinds)) == len(kinds) and None not in kinds and (wanted := options.kind or "discount") in kinds:
        candidates = [candidates[kinds.index(wanted)]]  # One curve, in several forms.
    column = table.only_column(candidates)
    if column in table.keys:
        raise table.error("this column holds the maturities. Positions count from 1.", None, column)
    key, table.rows = table.key_of(column), rows_of_block(table, column, key_kind)
    table.note_extent([key, column])
    table.facts["Layout"] = "a row per maturity"
    maturities = _years_until(table, key, options) if by_dates else _maturities(table, key, options)
    quotes = [Quote(maturity, row, column) for maturity, row in zip(maturities, table.rows, strict=True)]
    return Quotes(table, quotes, table.labels[column][::-1], column=column)


def _columns_of_dates(table: Table) -> list[int]:
    """By their header, or else by their cells. A date that goes with each maturity is not the curve's."""

    def holds_dates(column: int) -> bool:
        texts = {row.cell(column) for row in table.rows}
        may_be_numbers = "date" in words(table.title(column))
        are_dates = all(is_date(text) and (may_be_numbers or not text.isdecimal()) for text in texts)
        return are_dates and 2 * len(texts) <= len(table.rows)

    named = [column for column in range(table.width) if date_strength(table.title(column))]
    return named or list(filter(holds_dates, sorted(set(range(table.width)) - {*table.keys, *table.other_keys})))


def _maturities(table: Table, key: int, options: CurveOptions) -> list[float]:
    bare = [table.number(row, key) for row in table.rows if is_number(row.cell(key))]
    in_years = iter(_in_years(table, bare, table.full_title(key), options))
    return [next(in_years) if is_number(row.cell(key)) else tenor_in(row.cell(key)) or 0.0 for row in table.rows]


def _in_years(table: Table, numbers: list[float], label: str, options: CurveOptions) -> list[float]:
    unit = options.key_unit or time_unit_in(label)
    if not unit and numbers:
        check_unstated_maturity_unit(table, numbers, words(" ".join(re.findall(r"[(\[].*", label))))
    if numbers:
        table.facts["Maturities in"] = unit or "years"
    return [number / PER_YEAR[unit or "years"] for number in numbers]


def _years_until(table: Table, key: int, options: CurveOptions) -> list[float]:
    """Actual days over 365."""
    if not (today := sole_date([str(options.date or table.facts.get("Date", ""))], options.date_order)):
        raise table.error('its maturities are dates. Give the day of the curve with date = "YYYY-MM-DD".')
    dates = dates_in_column(table, key, options)
    return [(dates[row.cell(key)] - today).days / 365 for row in table.rows]
