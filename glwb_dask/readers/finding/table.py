"""A table that has been found: labelled columns and rows of data, with errors that give file, row and column."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from glwb_dask.errors import InputError, listed, unknown
from glwb_dask.readers.cells.numbers import common_decimal_mark, is_number, numeral_in
from glwb_dask.readers.cells.sheet import Row, Sheet, StoredNumber
from glwb_dask.readers.finding.filters import no_such_rows, passes_filter
from glwb_dask.readers.finding.labels import is_unit_alone, name_without_remark, normalised_name, stated_unit
from glwb_dask.readers.options import UNIT_EXPONENTS


class Section(NamedTuple):
    """Rows of data between two headings."""

    heading: str
    first_row: int
    last_row: int

    def __str__(self) -> str:
        return f'range = "{self.first_row}:{self.last_row}"' + (f" ({self.heading[:40]})" if self.heading else "")


@dataclass
class Table:
    sheet: Sheet
    header_rows: list[Row]
    labels: list[list[str]]
    """For each column, its headers from the top down, with those of the group that it stands in."""
    rows: list[Row]
    titles: list[str]
    """The text above the header."""
    decimal: str | None = None
    keys: list[int] = field(default_factory=list)
    """The key column of each block that stands side by side."""
    other_keys: list[int] = field(default_factory=list)
    """Columns that repeat a key in another form."""
    folded: dict[int, int] = field(default_factory=dict)
    """For each column of a continued block, the column that it continues."""
    sections: list[Section] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.name, self.facts, self.warn = self.sheet.name, self.sheet.facts, self.sheet.warn
        self._all_rows = self.rows

    @property
    def width(self) -> int:
        return len(self.labels)

    def title(self, column: int) -> str:
        """The lowest label that is more than a unit."""
        labels = self.labels[column] if column < self.width else []
        return next((label for label in reversed(labels) if not is_unit_alone(label)), labels[-1] if labels else "")

    def full_title(self, column: int) -> str:
        return " ".join(self.labels[column]) if column < self.width else ""

    def unit_of(self, column: int) -> str | None:
        return next(filter(None, map(stated_unit, reversed(self.labels[column]))), None)

    def unit_in_titles(self) -> str | None:
        units = set(map(stated_unit, self.titles)) - {None}
        return units.pop() if len(units) == 1 else None

    def column_name(self, column: int, shift: int = 0) -> str:
        title = " ".join(self.full_title(column).split())
        return f"{column + shift + 1}" + (f" ({title if len(title) < 60 else '…' + title[-58:]})" if title else "")

    def error(self, message: str, row: Row | None = None, column: int | None = None) -> InputError:
        down, across = ("column", "row") if self.sheet.is_transposed else ("row", "column")
        where = self.name + (f", {down} {row.number}" if row else "")
        where += "" if column is None else f", {across} {self.column_name(column, row.shift if row else 0)}"
        return InputError(f"{where}: {message}")

    def note_extent(self, columns: Iterable[int]) -> None:
        numbers = [row.number for row in self.rows]
        self.facts["Rows"] = f"{min(numbers)} to {max(numbers)} ({len(numbers):,} used)"
        self.facts["Columns"] = listed(map(self.column_name, sorted(set(columns))), most=16)

    def key_of(self, column: int) -> int:
        """The key column of the block that a column stands in."""
        return max((key for key in self.keys if key <= column), default=self.keys[0])

    def columns_named(self, names: Collection[str]) -> list[int]:
        """The columns whose title, less any remark in brackets, is one of `names`."""
        return [column for column in range(self.width) if name_without_remark(self.title(column)) in names]

    def value_columns(self, besides: Collection[int] = ()) -> list[int]:
        """Those with a number, other than the keys. Where some have a label, only they count."""
        taken = {*besides, *self.keys, *self.other_keys}
        numeric = [c for c in range(self.width) if c not in taken and any(is_number(r.cell(c)) for r in self.rows)]
        labelled = [column for column in numeric if self.labels[column]]
        for column in numeric if labelled else ():
            if column not in labelled and column > min(self.keys, default=-1):
                self.warn(f"column {column + 1} has numbers but no header, and is left out unless column names it.")
        return labelled or numeric

    def columns_matching(self, wanted: int | str) -> list[int]:
        """A number is a position from 1, and text a header. Either may stand for the other where it fits nothing."""
        text, columns = str(wanted).strip(), range(self.width)
        found = self._columns_headed(text)
        if (isinstance(wanted, int) or not found) and text.isdecimal() and 1 <= int(text) <= self.width:
            if found and found != [int(text) - 1]:
                self.warn(f'{text} was taken as a position. For the column headed {text}, write "{text}" in quotes.')
            found = [int(text) - 1]
        if not found and text.lstrip("-").isdecimal():
            raise self.error(f"there is no column {text}. Positions run from 1 to {self.width}.")
        if not found:
            raise self.error(str(unknown("column", wanted, filter(None, map(self.full_title, columns)))))
        return sorted({self.folded.get(column, column) for column in found})

    def _columns_headed(self, text: str) -> list[int]:
        spelling = normalised_name(text)
        exact = [column for column in range(self.width) if self.title(column) == text]
        return exact or [column for column in range(self.width) if spelling and spelling in self._spellings(column)]

    def _spellings(self, column: int) -> set[str]:
        labels = [normalised_name(label) for label in self.labels[column]]
        pairs = {first + second for first in labels for second in labels if first != second}
        return {*labels, *pairs, "".join(labels), name_without_remark(self.title(column))}

    def only_column(self, candidates: Sequence[int], option: str = "column") -> int:
        if not candidates:
            raise self.error("no column of numbers was found.")
        if len(candidates) > 1:
            raise self.error(
                f"it could be any of the columns {listed(map(self.column_name, candidates), most=12)}. "
                f"Choose one with {option} = its header or position."
            )
        return candidates[0]

    def apply_filter(self, wanted: Mapping[str, Any]) -> list[int]:
        """Keep the rows with the given values, and return the columns tested."""
        columns = []
        for name, value in wanted.items():
            columns.append(column := self.only_column(self.columns_matching(name), "a filter whose key"))
            present = [row.cell(column) for row in self.rows]
            self.rows = [row for row in self.rows if passes_filter(row.cell(column), value)]
            if not self.rows:
                raise self.error(no_such_rows(name, value, present))
            self.facts[f"Filter {name}"] = str(value)
        return columns

    def duplicate(self, what: str, row: Row, earlier: Row, column: int, values: Collection[int]) -> InputError:
        """The error for a repeated entry, with the option that would tell the two apart."""
        differing = [c for c in range(self.width) if c not in values and row.cell(c) != earlier.cell(c)]
        telling = [c for c in differing if c not in self.keys and self.title(c) and self._is_category(c)]
        if telling:
            choice = f'filter = {{ "{self.title(telling[0])}" = "{earlier.cell(telling[0])}" }}'
            hint = f"Choose its rows, as with {choice}."
        elif any(earlier.number <= section.last_row < row.number for section in self.sections):
            hint = f"The sheet holds several tables. Choose one: {listed(self.sections, most=6)}."
        else:
            hint = f'Remove the duplicate, or if a second table starts there, keep to range = "1:{row.number - 1}".'
        return self.error(f"{what} is given twice, first in row {earlier.number}. {hint}", row, column)

    def _is_category(self, column: int) -> bool:
        """A sex or a year, and not a second column of rates."""
        return all(text.isdecimal() or not is_number(text) for text in {row.cell(column) for row in self.rows}) and (
            2 * len({row.cell(column) for row in self.rows}) <= max(len(self.rows), 4)
        )

    def number(self, row: Row, column: int, units: str | None = None) -> float:
        """A cell's number. Its own %, ‰ or bp applies, and otherwise `units`."""
        text = row.cell(column)
        if not (numeral := numeral_in(text)):
            raise self.error(f"{text!r} is not a number." if text else "the cell is empty.", row, column)
        mark = "." if type(text) is StoredNumber else numeral.decimal_mark or self._decimal_mark
        if not mark:
            message = f'the mark in {text!r} could be for decimals or thousands. Settle it with decimal = "." or ",".'
            raise self.error(message, row, column)
        if not math.isfinite(value := numeral.value(mark, UNIT_EXPONENTS[units or "decimal"])):
            raise self.error(f"{text!r} is not a number.", row, column)
        return value

    def number_or_nan(self, row: Row, column: int, units: str | None = None) -> float:
        """For a column that is only compared with, whose faults are not the user's concern."""
        try:
            return self.number(row, column, units)
        except InputError:
            return math.nan

    @cached_property
    def _decimal_mark(self) -> str | None:
        cells = (cell for row in self._all_rows for cell in row.cells)
        return self.decimal or common_decimal_mark(cells, self.sheet.delimiter)
