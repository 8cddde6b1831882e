"""Mortality improvement, by age or by age and calendar year."""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.model.health import HealthTable
from glwb_dask.model.improvement import GenerationalTable, Improvement, improved_table
from glwb_dask.readers.cells.sheet import Sheet
from glwb_dask.readers.finding.ages import AGES
from glwb_dask.readers.finding.finder import find_table
from glwb_dask.readers.finding.table import Table
from glwb_dask.readers.meaning.by_age import AgeColumn, read_age_column
from glwb_dask.readers.meaning.society import society_file
from glwb_dask.readers.options import AgeTableOptions, ImprovedOptions

_SCALE_TITLE = re.compile(r"improvement|projection scale|\bscale\b|\bg2[xy]?\b|\btrend\b", re.IGNORECASE)
_YEAR = re.compile(r"(?:[xy]|≤|<=)? ?((?:18|19|20|21|22|23)\d\d)(?:\.0)? ?(?:\+|and later)?", re.IGNORECASE)
_MOST_BY_AGE, _MOST_IN_ONE_YEAR = 0.1, 0.3


class Scale(NamedTuple):
    table: Table
    ages: range
    first_year: int | None
    """None if the rates are the same in every year."""
    rates: Floats
    """[age, year]. The last year's go on."""


def with_improvement(table: HealthTable, options: ImprovedOptions, scale: Scale) -> tuple[HealthTable, str]:
    """For those born in `birth_year`, or else for a book's lives. Also the scale, in a few words."""
    assert options.base_year is not None
    first_age = min([table.first_age, *getattr(table, "select", ())])
    if (table.end_age - 1 > scale.ages[-1] and scale.rates[-1].any()) or first_age < scale.ages[0]:
        scale.table.warn(f"outside ages {scale.ages[0]} to {scale.ages[-1]}, the nearest improvement rate is used.")
    if scale.first_year and scale.first_year > options.base_year + 1:
        start = options.base_year + 1
        scale.table.warn(f"it starts in {scale.first_year}, so that year's rates are used from {start} too.")
    improvement = Improvement(scale.ages[0], scale.first_year, scale.rates, options.base_year)
    years = f" by year, from {scale.first_year}" if scale.first_year else ""
    words = f"{scale.table.name}{years}, base year {options.base_year}"
    if options.birth_year is None:
        return GenerationalTable.of(table, improvement), f"{words}, for each life's year of birth"
    return improved_table(table, improvement, options.birth_year), f"{words}, born {options.birth_year}"


def is_improvement_scale(column: AgeColumn) -> bool:
    """By its title, or because it is small and falls in old age, as no mortality does."""
    values, ages = column.values, column.starts
    fades = ages[-1] >= 85 and values[-1] < values[ages >= min(60, ages[-1])].max() / 2
    return bool(values.max() < _MOST_BY_AGE and (_SCALE_TITLE.search(column.table.full_title(column.column)) or fades))


def year_columns(table: Table, columns: list[int]) -> dict[int, int]:
    """By calendar year, if all the columns are headed by one."""
    years = {int(match[1]): column for column in columns if (match := _YEAR.fullmatch(table.title(column)))}
    return dict(sorted(years.items())) if len(years) == len(columns) > 1 else {}


def _table_of_scale(sheet: Sheet, options: AgeTableOptions, base_year: int) -> tuple[Table, bool]:
    """And whether it is the Society of Actuaries'."""
    if society := society_file(sheet):
        society.check_subject(wanted_scale=True)
        parts = society.chosen(options)[1] or society.parts
        if parts[0].axes[1:] == ["year"] and parts[0].header.cell(1) == "1":
            sheet.warn(f"its years count from 1, which was taken for the year after the base year, {base_year + 1}.")
            parts[0].header.cells[1:] = [str(base_year + year) for year in range(1, len(parts[0].header.cells))]
        return society.table_of(parts, options, "improvement"), True
    if not (table := find_table(sheet, AGES, options)):
        raise sheet.error("no scale was found. The plain form has the header age,improvement.")
    return table, False


def _columns_by_year(table: Table, options: AgeTableOptions) -> tuple[Collection[int], list[AgeColumn]]:
    """No years, for a scale of one column."""
    candidates = table.value_columns(besides=table.apply_filter(options.filter))
    by_year = table.columns_named({"year", "calendaryear"})[:1]
    if options.column is not None:
        candidates = table.columns_matching(options.column)
    if years := year_columns(table, candidates):
        columns = [read_age_column(table, column, options.units) for column in years.values()]
    elif by_year and by_year[0] not in table.apply_filter(options.filter):
        column = table.only_column([candidate for candidate in candidates if candidate != by_year[0]])
        years, columns = _a_row_per_year(table, by_year[0], column, options.units)
    else:
        columns = [read_age_column(table, table.only_column(candidates), options.units)]
    return years, columns


def read_scale(sheet: Sheet, options: AgeTableOptions, base_year: int) -> Scale:
    table, is_the_societys = _table_of_scale(sheet, options, base_year)
    years, columns = _columns_by_year(table, options)
    if missing := sorted(set(range(min(years, default=0), max(years, default=0))) - set(years)):
        raise table.error(f"the year {missing[0]} is missing. Give every year, up to the last that differs.")
    if uneven := [column for column in columns if column.ages != columns[0].ages]:
        raise table.error("this year does not cover the same ages as the first.", None, uneven[0].column)
    rates = np.array([np.repeat(column.values, column.widths) for column in columns]).T
    if abs(rates).max() > (0.99 if is_the_societys else _MOST_IN_ONE_YEAR if len(columns) > 1 else _MOST_BY_AGE):
        raise table.error(
            f"it reaches {abs(rates).max():g}, too much for a yearly improvement. "
            'Check the column, or say units = "percent".'
        )
    return Scale(table, columns[0].ages, min(years) if len(columns) > 1 else None, rates)


def _a_row_per_year(table: Table, year: int, column: int, units: str | None) -> tuple[dict[int, int], list[AgeColumn]]:
    by_year: dict[int, list] = {}
    for row in table.rows:
        by_year.setdefault(int(table.number(row, year)), []).append(row)
    columns = []
    for _, table.rows in sorted(by_year.items()):
        columns.append(read_age_column(table, column, units))
    return dict.fromkeys(sorted(by_year), column), columns
