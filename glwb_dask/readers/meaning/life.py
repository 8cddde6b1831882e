"""Life tables, as a health table with one live state."""

import re
from typing import NamedTuple

import numpy as np

from glwb_dask.model.health import HealthTable, life_expectancy, life_table, select_life_table
from glwb_dask.readers.cells.sheet import Row, Sheet
from glwb_dask.readers.checks.mortality import check_common_sense, refuse_wrong_unit
from glwb_dask.readers.finding.ages import AGES
from glwb_dask.readers.finding.finder import find_table, has_named_key
from glwb_dask.readers.finding.table import Table
from glwb_dask.readers.meaning.by_age import AgeColumn, read_age_column
from glwb_dask.readers.meaning.deaths import Deaths, one_year_deaths
from glwb_dask.readers.meaning.health_layouts import looks_like_health_table
from glwb_dask.readers.meaning.improvement import is_improvement_scale, year_columns
from glwb_dask.readers.meaning.life_columns import MEANINGS, READABLE, companions, functions_of
from glwb_dask.readers.meaning.select import SelectRates, select_rates, starts_blank_at_old_ages
from glwb_dask.readers.meaning.society import SocietyFile, society_file
from glwb_dask.readers.options import LifeOptions

_DURATION = re.compile(r"(?:dur\w*\.?|year|yr|t ?=?|d)? ?_?\d{1,2} ?\+?|ult\w*\.?|q.*\[x.*|q_?\(?x ?\+ ?\d+\)?", re.I)


class _Mortality(NamedTuple):
    table: Table
    ultimate: Deaths | None
    select: SelectRates
    source: str


def read_life_table(sheet: Sheet, options: LifeOptions) -> tuple[HealthTable, str]:
    """The table, and what was read in a few words."""
    society = society_file(sheet)
    found = _of_society(society, options) if society else _of_plain_table(sheet, options)
    if options.ultimate:
        if not found.ultimate:
            raise sheet.error("it has select rates only, so ultimate = true leaves nothing.")
        found = found._replace(select={})
    first_age, deaths = found.ultimate or (min(found.select), np.zeros(0))
    check_common_sense(found.table, first_age, deaths, "column, kind and units")
    parts = [found.source]
    if found.select:
        years = max(map(len, found.select.values()))
        sheet.facts["Select"] = f"{years} years, for entry ages {min(found.select)} to {max(found.select)}"
        parts.append(
            f"select for {years} year{'s' * (years > 1)} at entry ages {min(found.select)} to {max(found.select)}"
        )
    if len(deaths):
        age = 65 if first_age <= 65 < first_age + len(deaths) else first_age
        parts.append(f"{'ultimate ' * bool(found.select)}ages {first_age} to {first_age + len(deaths) - 1}")
        parts.append(f"life expectancy {life_expectancy(deaths[age - first_age :]):.1f} at {age}")
    table = select_life_table(sheet.name, first_age, deaths, found.select) if found.select else None
    return table or life_table(sheet.name, first_age, deaths), ", ".join(parts)


def _of_society(file: SocietyFile, options: LifeOptions) -> _Mortality:
    file.check_subject(wanted_scale=False)
    select_parts, rest = file.chosen(options)
    select: SelectRates = {}
    for part in select_parts:
        table = file.table_of([part], options)
        durations = list(range(1, len(part.header.cells)))
        by_attained_age = "q[x-t]+t" in part.description or starts_blank_at_old_ages(table, durations)
        by_attained_age = options.select == "by_attained_age" if options.select else by_attained_age
        select = select_rates(table, durations, by_attained_age, options.units) | select
    source = " ".join(filter(None, [repr(file.name[:60]), options.table and f"table {options.table}"]))  # type: ignore[list-item]
    if not rest:
        return _Mortality(table, None, select, source)
    table = file.table_of(rest, options, "rate")
    values = [table.number_or_nan(row, 1) for row in table.rows]
    known = np.array(values)[np.isfinite(values)]
    is_survivors = len(known) > 1 and known[0] > max(1, known[-1])
    kind = options.kind or (None if rest[0].is_by_year else "lx" if is_survivors else "qx")
    found = _of_columns(table, options.model_copy(update={"kind": kind}))
    return found._replace(select=select, source=source + (f", {found.source}" if rest[0].is_by_year else ""))


def _plain_table(sheet: Sheet, options: LifeOptions) -> Table:
    if options.column is None and looks_like_health_table(sheet):
        raise sheet.error("its columns are moves between health states. Give it as health_table, not as life_table.")
    if not has_named_key(sheet, AGES) and any(map(_lists_ages, sheet.rows[:20])) and options.key_column is None:
        raise sheet.error("its ages run across the sheet. Say transpose = true.")
    if not (table := find_table(sheet, AGES, options)):
        raise sheet.error("no life table was found. The plain form has the header age,qx.")
    if options.table is not None:
        raise sheet.error("table is for the Society of Actuaries' files. Here, choose with column, filter or range.")
    return table


def _of_plain_table(sheet: Sheet, options: LifeOptions) -> _Mortality:
    table = _plain_table(sheet, options)
    columns = table.value_columns(besides=table.apply_filter(options.filter))
    if by_duration := [c for c in table.columns_named({"duration", "policyyear"}) if c in columns]:
        raise table.error(
            "these are select rates with a row for each duration. Give each duration a column of its own, with the "
            "ultimate rates last.",
            None,
            by_duration[0],
        )
    if options.select:
        return _of_select_columns(table, columns, options)
    if options.column is None and len(columns) > 1 and all(_DURATION.fullmatch(table.title(c)) for c in columns):
        raise table.error(
            "its columns look like the years of a select period, with the ultimate rates last. Say select = "
            '"by_entry_age" if a row follows one entrant, or "by_attained_age" if its rates are all for one age. '
            "Or choose one with column."
        )
    return _of_columns(table, options)


def _lists_ages(row: Row) -> bool:
    corner, *rest = row.filled
    return bool(AGES.name_strength(corner)) and len(rest) > 5 and None not in map(AGES.order, rest)


def _of_select_columns(table: Table, columns: list[int], options: LifeOptions) -> _Mortality:
    """The last column holds the ultimate rates."""
    columns = [c for c in columns if not re.fullmatch(r"x ?\+ ?\d+|att.*age", table.title(c), re.IGNORECASE)]
    if len(columns) < 2:
        raise table.error("select needs a column for each select year, and then one of ultimate rates.")
    by_attained_age = options.select == "by_attained_age"
    ultimate = read_age_column(table, columns[-1], options.units)
    first_age, deaths = one_year_deaths(ultimate, "qx", {}, options)
    table.note_extent([table.keys[0], *columns])
    select = select_rates(table, columns[:-1], by_attained_age, options.units)
    ultimate_from = first_age + (0 if by_attained_age else len(columns) - 1)
    return _Mortality(table, Deaths(ultimate_from, deaths), select, f"columns {columns[0] + 1} to {columns[-1] + 1}")


def _of_columns(table: Table, options: LifeOptions) -> _Mortality:
    filtered = table.apply_filter(options.filter)
    functions = functions_of(table, table.value_columns(besides=filtered))
    chosen = _choose_column(table, functions, options)
    if chosen in filtered:
        raise table.error("this column holds a filter, not rates. Positions count from 1.", None, chosen)
    functions.setdefault(chosen, None)
    column = read_age_column(table, chosen, options.units)
    kind = options.kind or _kind(column, functions[chosen])
    if kind != "lx" and not column.units and column.values.max() > 1 and (titled := table.unit_in_titles()):
        table.warn(f'by its title, the rates were read as {titled}. units = "{titled}" confirms it.')
        column = read_age_column(table, chosen, titled)
    if kind in ("qx", "mx") and not options.units:
        refuse_wrong_unit(column, kind)
    deaths = one_year_deaths(column, kind, companions(table, functions | {chosen: kind}, chosen), options)
    table.rows = column.rows
    table.note_extent([table.key_of(chosen), chosen])
    table.facts |= {"Units": column.units or "decimal", "Values": kind}
    unit = f" in {column.units}" if column.units not in (None, "decimal", "as marked in each cell") else ""
    source = f"{'abridged ' * ('Bands' in table.facts)}{kind}{unit} from column {table.column_name(chosen)}"
    return _Mortality(table, deaths, {}, source)


def _choose_column(table: Table, functions: dict[int, str | None], options: LifeOptions) -> int:
    """The functions of one table, like qx, lx and ex, are no choice between tables."""
    candidates = list(functions) if options.column is None else table.columns_matching(options.column)
    if len(candidates) > 1 and year_columns(table, candidates):
        first, last = table.title(candidates[0]), table.title(candidates[-1])
        raise table.error(f'it has a column for each year from {first} to {last}. Choose one, like column = "{last}".')
    return _of_one_table(table, functions, candidates, options)


def _of_one_table(table: Table, functions: dict[int, str | None], candidates: list[int], options: LifeOptions) -> int:
    described = [c for c in candidates if functions.get(c) or not _only_describes(table, c)]
    if all(map(functions.get, described)):
        for kind in [options.kind] if options.kind else READABLE:
            if fitting := [c for c in described if functions[c] == kind]:
                return table.only_column(fitting)
    return table.only_column([c for c in described if functions.get(c) not in MEANINGS] or candidates)


def _only_describes(table: Table, column: int) -> bool:
    """The year of the table, the width of a band, or a commutation function."""
    return bool(re.fullmatch(r"year|n|width|[a-z]_?\(?x\)?", table.title(column), re.IGNORECASE))


def _kind(column: AgeColumn, named: str | None) -> str:
    table, values = column.table, column.values
    if named in MEANINGS:
        raise table.error(f"this column holds {MEANINGS[named]}. Choose one of qx, lx, px or mx.", None, column.column)
    if is_improvement_scale(column):
        raise table.error(
            "this is an improvement scale, not death probabilities. Give it as improvement = ... beside the life "
            'table, with base_year and birth_year. If it does hold deaths, say kind = "qx".',
            None,
            column.column,
        )
    if named:
        return named
    falls = len(values) > 1 and (np.diff(values) <= 0).all() and values[-1] < values[0]
    if (falls and values[0] < 1000 and values[0] not in (1, 100)) or (not falls and values[-1] < values[0] > 0.5):
        raise table.error('the numbers could be several things. Settle it with kind = "qx", "lx", "px" or "mx".')
    kind = "lx" if falls else "qx"
    name = table.column_name(column.column)
    table.warn(f'by its values, column {name} was read as {kind}. kind = "{kind}" confirms it.')
    return kind
