"""One column's values by age."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Floats, Ints
from glwb_dask.readers.cells.numbers import has_own_units, is_missing
from glwb_dask.readers.cells.sheet import Row
from glwb_dask.readers.finding.ages import AGES, Band, bands_of, consecutive
from glwb_dask.readers.finding.blocks import rows_of_block
from glwb_dask.readers.finding.table import Table

_ABRIDGED_STEPS = (4, 5, 10)


class AgeColumn(NamedTuple):
    """In order of age, without gaps."""

    table: Table
    column: int
    rows: list[Row]
    starts: Ints
    widths: Ints
    values: Floats
    units: str | None
    """Unless nothing states them."""
    ends_open: bool
    has_bare_steps: bool
    """Whether the widths come from ages like 60, 65, 70, which may be bands or only every fifth age."""

    @property
    def ages(self) -> range:
        return range(self.starts[0], self.starts[-1] + self.widths[-1])

    def beside(self, column: int) -> Floats:
        """Another column on the same rows, with NaN where it has no number."""
        units = self.table.unit_of(column)
        return np.array([self.table.number_or_nan(row, column, units) for row in self.rows])


def _consecutive_bands(table: Table, column: int) -> tuple[list[tuple[Band, Row]], bool]:
    """And whether single ages were widened to fill the steps between them."""
    key = table.key_of(column)
    if column in table.keys + table.other_keys:
        raise table.error("this column holds ages, not rates. Positions count from 1.", None, column)
    bands = sorted(bands_of(table, rows_of_block(table, column, AGES), key), key=lambda entry: entry[0].first)
    for (before, earlier), (band, row) in pairwise(bands):
        if band.first <= before.last:
            raise table.duplicate(f"age {band.first}", row, earlier, key, [column])
    widened = _widened([band for band, _ in bands])
    has_bare_steps = widened != [band for band, _ in bands]
    bands = [(band, row) for band, (_, row) in zip(widened, bands, strict=True)]
    by_age = {age: row for band, row in bands for age in range(band.first, band.last + 1)}
    consecutive(table, by_age, key, by_age)
    return bands, has_bare_steps


def read_age_column(table: Table, column: int, stated_units: str | None) -> AgeColumn:
    bands, has_bare_steps = _consecutive_bands(table, column)
    given = [at for at, (_, row) in enumerate(bands) if not is_missing(row.cell(column))]
    if not given:
        raise table.error("this column is empty.", None, column)
    if given[0]:
        table.warn(
            f"column {table.column_name(column)} has no value at age {bands[0][0].first}, "
            f"so the table starts at age {bands[given[0]][0].first}."
        )
    kept = bands[given[0] : given[-1] + 1]
    rows, units = [row for _, row in kept], stated_units or table.unit_of(column)
    values = np.array([table.number(row, column, units) for row in rows])
    if len(bands) > given[-1] + 1 and values[-1] not in (0, 1):
        table.warn(f"column {table.column_name(column)} has no value after age {kept[-1][0].last}, so it ends there.")
    marked = all(has_own_units(row.cell(column)) for row in rows)
    starts, ends = (np.array([band[end] for band, _ in kept]) for end in (0, 1))
    units = "as marked in each cell" if marked else units
    return AgeColumn(table, column, rows, starts, ends - starts + 1, values, units, kept[-1][0].is_open, has_bare_steps)


def _widened(bands: list[Band]) -> list[Band]:
    """Ages like 0, 1, 5, 10 start the bands of an abridged table. Any other gap is a missing age."""
    steps = [later.first - band.first for band, later in pairwise(bands)]
    wide = [step for step in steps if step > 1]
    regular = len(wide) > 1 and steps == sorted(steps) and set(wide) <= set(_ABRIDGED_STEPS)
    # Steps that widen at 5, 20 and so on are by design. One double step among them is a lost row.
    if not regular or wide.count(10) == 1 or any(band.last > band.first for band in bands):
        return bands
    last_step = 1 if bands[-1].is_open else steps[-1]
    return [band._replace(last=band.first + step - 1) for band, step in zip(bands, [*steps, last_step], strict=True)]
