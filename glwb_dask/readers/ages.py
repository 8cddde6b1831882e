"""The age column of a health or life table."""

import re
from collections.abc import Collection

from glwb_dask.errors import listed
from glwb_dask.model.contract import OLDEST_AGE
from glwb_dask.readers.cells import Row
from glwb_dask.readers.table import Table, cell

AGE_NAMES = {"age", "ages", "x", "agex", "anb", "alb", "attainedage", "ageband", "agegroup", "alter", "eta", "edad"}
BAND_STARTS = {"agefrom", "fromage", "agemin", "minage", "agestart", "startage", "agelow", "agelower"}
BAND_ENDS = {"ageto", "toage", "agemax", "maxage", "ageend", "endage", "agehigh", "ageupper"}
_OLDEST_IN_A_TABLE = 200
_BAND = re.compile(r"(\d{1,4})(?:[.,]0*)?\s*(?:(\+|and over|or more)|(?:-|–|—|to|\.\.)\s*(\d{1,4})(?:[.,]0*)?)?")


def is_age(text: str) -> bool:
    return _BAND.fullmatch(text.lower()) is not None


def ages_of(table: Table, row: Row, column: int, end_column: int | None = None) -> range:
    """One age, a band such as 60-64 with both ends included, or an open band such as 85+."""
    text = cell(row, column).lower()
    if end_column is not None:
        text += f"-{cell(row, end_column)}" if cell(row, end_column) else "+"
    match = _BAND.fullmatch(text)
    if match:
        first = int(match[1])
        last = max(OLDEST_AGE - 1, first) if match[2] else int(match[3] or first)
        if first <= last and first <= _OLDEST_IN_A_TABLE:
            return range(first, min(last, _OLDEST_IN_A_TABLE) + 1)
    raise table.error(
        f"{text!r} is not a whole age up to {_OLDEST_IN_A_TABLE}, or a band like 60-64 or 85+.", row, column
    )


def consecutive(table: Table, ages: Collection[int], column: int, rows: dict[int, Row]) -> range:
    """The ages, which must have no gaps."""
    span = range(min(ages), max(ages) + 1)
    if missing := [age for age in span if age not in ages]:
        after = rows[min(age for age in ages if age > missing[0])]
        raise table.error(
            f"age {listed(missing)} is missing. Give every age, or bands like 60-64.",
            after,
            column,
        )
    return span
