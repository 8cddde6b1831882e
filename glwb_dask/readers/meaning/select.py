"""Select rates: for the first years after entry, by entry age."""

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.readers.cells.numbers import is_missing
from glwb_dask.readers.cells.sheet import Row
from glwb_dask.readers.finding.ages import bands_of
from glwb_dask.readers.finding.table import Table

SelectRates = dict[int, Floats]
"""For each entry age, the death probabilities of the years of the select period."""
_GROUP = 5


def select_rates(table: Table, columns: list[int], by_attained_age: bool, units: str | None) -> SelectRates:
    """`columns` are the durations in order. An entry age whose first year has no rate is not one."""
    rows: dict[int, Row] = {}
    for band, row in bands_of(table, table.rows, table.keys[0]):
        for age in range(band.first, band.last + 1):
            if (earlier := rows.setdefault(age, row)) is not row:
                raise table.duplicate(f"age {age}", row, earlier, table.keys[0], columns)
    rates: SelectRates = {}
    for entry_age in sorted(rows):
        path = []
        for duration, column in enumerate(columns):
            line = rows.get(entry_age + duration * by_attained_age)
            if line is None or is_missing(line.cell(column)):
                break
            path.append(table.number(line, column, units or table.unit_of(column)))
            if not 0 <= path[-1] <= 1:
                raise table.error(f"{path[-1]:g} is not a probability. Check it, and units.", line, column)
        rates |= {entry_age: np.array(path)} if path else {}
    return _spread_over_groups(table, rates)


def starts_blank_at_old_ages(table: Table, columns: list[int]) -> bool:
    """So it is by attained age: those who entered last are still in their select years when nobody enters."""
    last = table.rows[-1]
    return is_missing(last.cell(columns[0])) and not is_missing(last.cell(columns[-1]))


def _spread_over_groups(table: Table, rates: SelectRates) -> SelectRates:
    """Rates at every fifth age stand for groups like 60-64, named by their first or their middle age."""
    if len(rates) < 3 or set(np.diff(list(rates))) != {_GROUP}:
        return rates
    table.warn("its select rates are for five-year groups of entry ages. Each age takes those of its group.")
    return {age - age % _GROUP + offset: path for age, path in rates.items() for offset in range(_GROUP)}
