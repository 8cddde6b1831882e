"""Rows of cells, with what the file knew of them, and the record of how they were read."""

import datetime
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from glwb_dask.errors import InputError

MOST_CELLS = 20_000_000
_RANGE = re.compile(r"\$?([A-Z]{0,3})\$?(\d{0,8}):\$?([A-Z]{0,3})\$?(\d{0,8})")


class StoredNumber(str):
    """A number that the file held as one. Its point is the decimal mark, whatever the text around it uses."""

    __slots__ = ()


@dataclass(slots=True, eq=False)
class Row:
    number: int
    """As an editor shows it."""
    cells: list[str]
    shift: int = 0
    """How many columns further right the cells stand in the file, if they come from a continued block."""

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def filled(self) -> list[str]:
        return [text for text in self.cells if text]


class Merged(NamedTuple):
    """A merged range: row numbers from 1, columns from 0."""

    rows: range
    columns: range


class Area(NamedTuple):
    """What `range` keeps: row numbers from 1, columns from 0."""

    rows: range
    columns: range

    @classmethod
    def of(cls, cell_range: str, name: str) -> "Area":
        if not (match := _RANGE.fullmatch(cell_range.upper().replace(" ", ""))):
            raise InputError(
                f'{name}: range = {cell_range!r} is not a range. Write it like "B5:F120", "5:120" or "B:F".'
            )
        first_row = int(match[2] or 0)
        last_row = int(match[4] or EVERYTHING.rows.stop)
        first_column = column_number(match[1] or "A")
        last_column = column_number(match[3] or "ZZZZ")
        return cls(range(first_row, last_row + 1), range(first_column - 1, last_column))

    def crop(self, cells: list[str]) -> list[str]:
        return [""] * self.columns.start + cells[self.columns.start : self.columns.stop]


EVERYTHING = Area(range(10**10), range(10**9))


@dataclass
class Sheet:
    name: str
    """The file's."""
    rows: list[Row]
    delimiter: str = ""
    title: str = ""
    """The name of a workbook's sheet."""
    merged: list[Merged] = field(default_factory=list)
    comments: list[str] = field(default_factory=list)
    in_memory: bool = False
    is_transposed: bool = False
    counts_days_from_1904: bool = False
    facts: dict[str, str] = field(default_factory=dict)
    """How the file was understood, for `glwb inspect`."""
    warnings: list[str] = field(default_factory=list)

    def warn(self, message: str) -> None:
        if (worded := f"{self.name}: {message}") not in self.warnings:
            self.warnings.append(worded)

    def error(self, message: str) -> InputError:
        return InputError(f"{self.name}: {message}")

    def cropped(self, cell_range: str) -> "Sheet":
        """Cells outside the range become empty, so that those inside keep their addresses."""
        area = Area.of(cell_range, self.name)
        inside = ((row.number, area.crop(row.cells)) for row in self.rows if row.number in area.rows)
        if not (rows := tidy_rows(inside)):
            raise self.error(f"range = {cell_range!r} holds no cells. The last row is {self.rows[-1].number}.")
        self.facts["Range"] = cell_range
        return replace(self, rows=rows)

    def transposed(self) -> "Sheet":
        width, by_number = max(len(row.cells) for row in self.rows), {row.number: row for row in self.rows}
        refuse_past_limit(self.name, width * self.rows[-1].number)
        lines = [by_number.get(number, Row(number, [])) for number in range(1, self.rows[-1].number + 1)]
        rows = tidy_rows((column + 1, [line.cell(column) for line in lines]) for column in range(width))
        return replace(self, rows=rows, merged=[], delimiter="", is_transposed=True)


def column_number(letters: str) -> int:
    """From 1."""
    return sum((ord(letter) - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def refuse_past_limit(name: str, cells: int, advice: str = "") -> None:
    if cells > MOST_CELLS:
        raise InputError(f"{name}: the table is past the limit of {MOST_CELLS:,} cells. {advice}".strip())


def value_as_cell(value: Any) -> str:
    """A typed value of a workbook or a DataFrame."""
    if isinstance(value, float | int) and not isinstance(value, bool):
        return StoredNumber(repr(value).removesuffix(".0"))
    return value.isoformat()[:10] if isinstance(value, datetime.date) else "" if value is None else str(value)


def tidy_rows(rows: Iterable[tuple[int, Iterable[str]]]) -> list[Row]:
    """Without spaces around cells, empty cells at the end, or empty rows."""
    tidied = []
    for number, raw in rows:
        cells = [cell if type(cell) is StoredNumber else cell.strip().strip("\u200b") for cell in raw]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            tidied.append(Row(number, cells))
    return tidied
