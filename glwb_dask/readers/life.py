"""Life tables, as a health table with one live state."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Floats, frozen
from glwb_dask.errors import InputError, located
from glwb_dask.model.health import HealthTable
from glwb_dask.readers.ages import AGE_NAMES, ages_of, consecutive, is_age
from glwb_dask.readers.cells import Row
from glwb_dask.readers.options import LifeOptions, TableOptions
from glwb_dask.readers.table import (
    Table,
    cell,
    has_own_units,
    header_key,
    is_missing,
    is_number,
    units_in_header,
    words,
)
from glwb_dask.readers.text import locate, read_bytes
from glwb_dask.readers.xtbml import is_xml, read_xtbml

_KIND_NAMES = {"qx": {"qx", "qy", "q"}, "lx": {"lx", "ly", "survivors"}, "px": {"px", "py"}, "mx": {"mx", "my", "mux"}}
_SCALE_TITLE = re.compile(r"improvement|projection scale|\bscale\b|\bg2[xy]?\b|\btrend\b", re.IGNORECASE)


class AgeColumn(NamedTuple):
    ages: range
    values: Floats
    rows: list[Row]
    column: int
    title: str
    """The header with any group label above it."""
    has_units: bool


def open_table(path: Path, options: TableOptions) -> Table:
    content = read_bytes(path)
    return read_xtbml(content, path.name) if is_xml(content) else Table.read(path, options, content)


def read_life_table(table: Table, options: LifeOptions, path: Path, folder: Path) -> HealthTable:
    column = read_age_column(table, options)
    deaths = _death_probabilities(table, column, options)
    if options.improvement is not None:
        deaths = _improved(table, deaths, column.ages.start, options, path, folder)
    elif options.birth_year is not None or options.base_year is not None:
        raise table.error("birth_year and base_year need an improvement scale. Give improvement, or leave them out.")
    matrices = np.zeros((len(deaths), 2, 2))
    matrices[:, 0, 0], matrices[:, 0, 1], matrices[:, 1, 1] = 1 - deaths, deaths, 1
    return HealthTable(table.name, column.ages.start, frozen(matrices), ())


def read_age_column(table: Table, options: TableOptions) -> AgeColumn:
    table.drop_footnotes()
    age, titles = _find_headers(table)
    table.refuse_ragged_rows()
    unused = {*table.apply_filter(options.filter), *table.columns_named(AGE_NAMES), age}
    numeric = [c for c in table.filled_columns() if c not in unused and (cell((0, titles), c) or not any(titles))]
    by_name = [c for c in numeric if _named_kind(table.title(c)) == (getattr(options, "kind", None) or "qx")]
    # The standard columns of one table (qx, lx, dx, ex) are no choice between tables.
    standard = all(re.fullmatch("[a-z]x|year", header_key(table.title(c))) for c in numeric)
    column = table.choose_column(options.column, by_name if standard and by_name else numeric, titles)
    if column in unused:
        raise table.error("this column holds ages or a filter, not rates. Positions count from 1.", None, column)

    rows: dict[int, Row] = {}
    for row in table.rows:
        band = ages_of(table, row, age)
        for years in band[:1] if cell(row, age).endswith("+") else band:
            if years in rows:
                raise table.duplicate(f"age {years}", row, rows[years], age, numeric if len(numeric) == 1 else [column])
            rows[years] = row
    given = [years for years in consecutive(table, rows, age, rows) if not is_missing(cell(rows[years], column))]
    if not given:
        raise table.error("this column is empty.", None, column)
    ages, title = range(given[0], given[-1] + 1), cell((0, titles), column)
    table.rows = [rows[years] for years in ages]
    table.note_extent([age, column])
    units = options.units or units_in_header(title)
    marked = [has_own_units(cell(row, column)) for row in table.rows]
    table.facts["Units"] = "as marked in each cell" if all(marked) else units or "decimal"
    values = np.array([table.number(row, column, units) for row in table.rows])
    return AgeColumn(ages, values, table.rows, column, title, bool(units) or all(marked))


def is_improvement_scale(column: AgeColumn) -> bool:
    """By its title, or because it is small and falls in old age, as no mortality does."""
    values, ages = column.values, np.array(column.ages)
    fades = ages[-1] >= 85 and values.max() < 0.1 and values[-1] < values[ages >= min(60, ages[-1])].max() / 2
    return bool((_SCALE_TITLE.search(column.title) and values.max() < 0.1) or fades)


def _find_headers(table: Table) -> tuple[int, list[str]]:
    """The age column, and each column's title with the group label that stands over it or to its left."""
    if table.find_header(lambda cells: sum(map(bool, cells)) > 1 and any(header_key(c) in AGE_NAMES for c in cells)):
        age = table.columns_named(AGE_NAMES)[0]
        # A second header row, such as qx under Male.
        while len(table.rows) > 1 and not cell(table.rows[0], age) and not any(map(is_number, table.rows[0][1])):
            upper, lower = table.header, table.rows.pop(0)
            table.preamble.append(lower)
            table.header = [cell(lower, c) or cell((0, upper), c) for c in range(max(len(upper), len(lower[1])))]
    else:
        starts = [p for p, (_, cells) in enumerate(table.rows) if sum(is_number(c) or is_age(c) for c in cells) > 1]
        if not starts:
            raise table.error("no life table was found. The plain form has the header age,qx.")
        table.split_at(starts[0], table.rows[starts[0] - 1][1] if starts[0] else [])
        age = next(column for column, text in enumerate(table.rows[0][1]) if text)
        table.assume(f"column {table.column_name(age)} was read as ages.")
    groups = table.preamble[-2][1] if len(table.preamble) > 1 and any(table.preamble[-2][1][age + 1 :]) else []
    titles, group = [], ""
    for column, title in enumerate(table.header):
        group = "" if header_key(title) in AGE_NAMES else cell((0, groups), column) or group
        titles.append(f"{group} {title}".strip())
    return age, titles


def _named_kind(title: str) -> str | None:
    found = {*words(title), header_key(title)}
    return next((kind for kind, names in _KIND_NAMES.items() if found & names), None)


def _death_probabilities(table: Table, column: AgeColumn, options: LifeOptions) -> Floats:
    values, kind = column.values, options.kind or _named_kind(column.title)
    if not options.kind and is_improvement_scale(column):
        raise table.error(
            "this is an improvement scale, not death probabilities. Give it as improvement = ... beside the life "
            'table, with base_year and birth_year. If it does hold deaths, say kind = "qx".',
            None,
            column.column,
        )
    if kind is None:
        falls = len(values) > 1 and (np.diff(values) <= 0).all() and values[-1] < values[0]
        if (falls and values[0] < 1000 and values[0] not in (1, 100)) or (not falls and values[-1] < values[0] > 0.5):
            raise table.error('the numbers could be several things. Settle it with kind = "qx", "lx", "px" or "mx".')
        kind = "lx" if falls else "qx"
        table.assume(
            f'by its values, column {table.column_name(column.column)} was read as {kind}. kind = "{kind}" confirms it.'
        )
    table.facts["Values"] = kind

    def refuse_first(faulty: np.ndarray, message: str) -> None:
        for position in np.flatnonzero(faulty)[:1]:
            raise table.error(f"{values[position]:g} {message}", column.rows[position], column.column)

    refuse_first(values < 0, "is negative.")
    if kind == "lx":
        refuse_first(np.diff(values, prepend=np.inf) > 0, "survivors are more than at the age before.")
        if len(values) < 2 or values[0] == 0:
            raise table.error("survivors are needed at two ages at least.", None, column.column)
        alive = values[:-1] > 0
        return 1 - values[1:][alive] / values[:-1][alive]
    if kind == "mx":
        return -np.expm1(-values)
    hint = "" if column.has_units else ' If these are not decimals, say units = "percent" or "per_mille".'
    refuse_first(values > 1, f"is not a probability.{hint}")
    return values if kind == "qx" else 1 - values


def _improved(table: Table, deaths: Floats, first_age: int, options: LifeOptions, path: Path, folder: Path) -> Floats:
    """q(x) · (1 − G(x))^(birth_year + x − base_year)."""
    if options.base_year is None or options.birth_year is None:
        raise table.error("an improvement scale needs base_year, the year of the table, and birth_year.")
    if not (1800 <= options.base_year <= 2200 and 1800 <= options.birth_year <= 2200):
        raise table.error("base_year and birth_year are calendar years, from 1800 to 2200.")
    typed = {"column": options.improvement} if isinstance(options.improvement, int) else options.improvement
    with located("improvement"):
        if isinstance(typed, dict) and "file" not in typed:  # Another column of the same file.
            typed = {"file": str(path.absolute()), "sheet": options.sheet, "filter": options.filter, **typed}
        scale_options = TableOptions.parse(typed)
        scale_table = open_table(locate(scale_options.file, folder), scale_options)
        scale = read_age_column(scale_table, scale_options)
        if abs(scale.values).max() > 0.1:
            raise InputError(
                f"{scale_table.name} reaches {abs(scale.values).max():g}, too much for a yearly improvement. "
                'Check the column, or say units = "percent".'
            )
    ages = first_age + np.arange(len(deaths))
    if (ages[-1] > scale.ages[-1] and scale.values[-1] != 0) or ages[0] < scale.ages[0]:
        scale_table.assume(f"outside ages {scale.ages[0]} to {scale.ages[-1]}, the nearest improvement rate is used.")
    table.facts["Improvement"] = f"{scale_table.name}, from {options.base_year}, born {options.birth_year}"
    factors = (1 - np.interp(ages, scale.ages, scale.values)) ** (options.birth_year + ages - options.base_year)
    return np.where(deaths < 1, np.minimum(deaths * factors, 1), 1)
