"""The one table reader: cells to numbers and columns, with errors that give file, row and column."""

import math
import re
import unicodedata
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from glwb_dask.errors import InputError, Note, listed, unknown
from glwb_dask.readers.cells import Row, is_workbook, text_rows, workbook_rows
from glwb_dask.readers.options import UNIT_EXPONENTS, FileOptions
from glwb_dask.readers.text import read_bytes

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "-", "–", "—", ".", "nd"}
_NUMBER = re.compile(r"([+-]?)([\d.,]*\d[.,]?)(?:e([+-]?\d{1,3}))?(%|‰|bps?)?", re.ASCII)
_GROUPED_BY_SPACES = re.compile(r"(?<=\d)[ '’\u00a0\u202f\u2009](?=\d{3}(?!\d))")
_EITHER_MARK = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {",": re.compile(r"[1-9]\d{0,2}(\.\d{3})+(,\d*)?"), ".": re.compile(r"[1-9]\d{0,2}(,\d{3})+(\.\d*)?")}
_SUFFIX_EXPONENTS = {"%": -2, "‰": -3, "bp": -4, "bps": -4}
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_UNIT = re.compile(r"[(\[]?(in )?(|-|%|‰|bps?|percent|per mille|decimal|years?|months?|days?|p\.? ?a\.?)[)\]]?")
_HEADER_WITHIN = 60


def words(text: str) -> list[str]:
    """Lower-case words without accents: "ZeroRate (%)" gives zero, rate."""
    plain = "".join(char for char in unicodedata.normalize("NFKD", text) if not unicodedata.combining(char))
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", plain).lower())


def key(text: object) -> str:
    """A name, without its letter case, spaces and punctuation."""
    return "".join(words(str(text)))


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def _match_number(cell: str) -> re.Match[str] | None:
    cell = cell if cell.isascii() else cell.translate(_FULL_WIDTH)
    text = _GROUPED_BY_SPACES.sub("", cell.lstrip("'").lower().replace("−", "-").replace("–", "-"))
    text = re.sub(r"^\((.*)\)$", r"-\1", re.sub(r"\s+(?=[%‰b])|(?<=[+-])\s+", "", text))
    return _NUMBER.fullmatch(text)


def is_number(cell: str) -> bool:
    return _match_number(cell) is not None


def units_in_header(header: str) -> str | None:
    found = set(words(header))
    if "%" in header or found & {"percent", "pct", "percentage"}:
        return "percent"
    if "‰" in header or found & {"mille", "permille", "1000", "1000qx"}:
        return "per_mille"
    return "bp" if found & {"bp", "bps"} else "decimal" if "decimal" in found else None


@dataclass
class Table:
    name: str
    rows: list[Row]
    delimiter: str = ""
    decimal: str | None = None
    sheet: str = ""
    header: list[str] = field(default_factory=list)
    preamble: list[Row] = field(default_factory=list)
    """The rows above the data, header included."""
    facts: dict[str, str] = field(default_factory=dict)
    """How the file was understood, for `glwb inspect`."""

    @classmethod
    def read(cls, path: Path, options: FileOptions, content: bytes | None = None) -> "Table":
        content = read_bytes(path) if content is None else content
        if is_workbook(content):
            rows, sheet = workbook_rows(content, path.name, options.sheet)
            table = cls(path.name, rows, decimal=options.decimal, sheet=sheet, facts={"Sheet": sheet})
        else:
            rows, delimiter = text_rows(content, path.name, options.encoding)
            table = cls(path.name, rows, delimiter, options.decimal, facts={"Delimiter": repr(delimiter)})
        if not rows:
            raise InputError(f"{path.name}: the file is empty.")
        return table

    def error(self, message: str, row: Row | None = None, column: int | None = None) -> InputError:
        where = self.name + (f", row {row[0]}" if row else "")
        return InputError(f"{where}{'' if column is None else ', column ' + self.column_name(column)}: {message}")

    def assume(self, message: str) -> None:
        warnings.warn(f"{self.name}: {message}", Note, stacklevel=2)

    @property
    def top(self) -> list[list[str]]:
        """The rows among which a header is looked for."""
        return [cells for _, cells in self.rows[:_HEADER_WITHIN]]

    def title(self, column: int) -> str:
        return self.header[column] if column < len(self.header) else ""

    def column_name(self, column: int) -> str:
        title = self.title(column)
        return f"{column + 1} ({title})" if title else str(column + 1)

    def find_header(self, is_header: Callable[[list[str]], bool]) -> bool:
        """Take the first row that passes as the header, and drop the titles above it."""
        for position, cells in enumerate(self.top):
            if is_header(cells):
                self.split_at(position + 1, cells)
                return True
        return False

    def split_at(self, position: int, header: list[str]) -> None:
        self.header, self.preamble = header, self.rows[:position]
        self.rows = [row for row in self.rows[position:] if row[1] != header]
        if len(self.rows) > 1 and all(_UNIT.fullmatch(text.lower()) for text in self.rows[0][1]):
            units = [cell(self.rows[0], column).strip("-()[]") for column in range(len(header))]
            self.header = [f"{title} ({unit})" if unit else title for title, unit in zip(header, units, strict=True)]
            self.rows = self.rows[1:]
        if not self.rows:
            raise self.error("there are no rows under the header.")

    def drop_footnotes(self) -> None:
        """Lines of words under the data, such as a source."""
        while len(self.rows) > 1 and not any(is_number(cell) for cell in self.rows[-1][1]):
            if sum(map(bool, self.rows[-1][1])) > 2 or re.match(r"\s*\d", "".join(self.rows[-1][1])):
                break
            self.rows.pop()

    def refuse_ragged_rows(self) -> None:
        for row in self.rows:
            if self.header and len(row[1]) > len(self.header) and any(map(is_number, row[1][len(self.header) :])):
                raise self.error(
                    f"{len(row[1])} cells under a header of {len(self.header)}. "
                    "Decimal commas need semicolons between the cells.",
                    row,
                )

    def note_extent(self, columns: Sequence[int]) -> None:
        numbers = [number for number, _ in self.rows]
        self.facts["Rows"] = f"{min(numbers)} to {max(numbers)} ({len(numbers):,} used)"
        self.facts["Columns"] = listed(map(self.column_name, sorted(set(columns))), most=16)

    def columns_named(self, names: Collection[str]) -> list[int]:
        """The columns whose header, less any remark in brackets, is one of `names`."""
        return [column for column, title in enumerate(self.header) if header_key(title) in names]

    def filled_columns(self) -> list[int]:
        return sorted({column for _, cells in self.rows for column, cell in enumerate(cells) if is_number(cell)})

    def choose_column(self, wanted: int | str | None, candidates: Sequence[int], aliases: Sequence[str] = ()) -> int:
        """The column that the `column` option names, or the only candidate. `aliases` are second headers."""
        width = max(len(self.header), *(len(cells) for _, cells in self.rows))
        if isinstance(wanted, str):
            exact = [column for column, title in enumerate(self.header) if title == wanted.strip()]
            titles = [*enumerate(self.header), *enumerate(aliases)]
            candidates = exact or sorted({column for column, title in titles if key(title) == key(wanted)})
            if not candidates and not wanted.strip().isdecimal():
                raise self.error(str(unknown("column", wanted, filter(None, self.header))))
            wanted = wanted if candidates else int(wanted)
        if isinstance(wanted, int):
            if not 1 <= wanted <= width:
                raise self.error(f"there is no column {wanted}. Positions run from 1 to {width}.")
            return wanted - 1
        if not candidates:
            raise self.error("no column of numbers was found.")
        if len(candidates) > 1:
            raise self.error(
                f"it could be any of the columns {listed(map(self.column_name, candidates), most=12)}. "
                "Choose one with column = its header or position."
            )
        return candidates[0]

    def apply_filter(self, wanted: Mapping[str, Any]) -> list[int]:
        """Keep the rows with the given values, and return the columns tested."""
        columns = []
        for name, value in wanted.items():
            columns.append(self.choose_column(name, []))
            present = list(dict.fromkeys(cell(row, columns[-1]) for row in self.rows))
            self.rows = [row for row in self.rows if cell(row, columns[-1]).casefold() == str(value).strip().casefold()]
            if not self.rows:
                raise self.error(f"no row has {name} = {value!r}. The values are {listed(present)}.")
            self.facts[f"Filter {name}"] = str(value)
        return columns

    def duplicate(self, what: str, row: Row, earlier: Row, column: int, values: Collection[int]) -> InputError:
        """The error for a repeated entry, with the filter that would tell the two apart."""
        differing = [at for at in range(len(self.header)) if at not in values and cell(row, at) != cell(earlier, at)]
        worded = [at for at in differing if not is_number(cell(row, at))] or differing
        hint = "Remove the duplicate."
        if worded and self.header[worded[0]]:
            hint = f'Remove the duplicate, or choose with filter = {{ "{self.header[worded[0]]}" = '
            hint += f'"{cell(earlier, worded[0])}" }}.'
        return self.error(f"{what} is given twice, first in row {earlier[0]}. {hint}", row, column)

    def number(self, row: Row, column: int, units: str | None = None) -> float:
        """A cell's number. Its own %, ‰ or bp applies, and otherwise `units`."""
        text = cell(row, column)
        if not (match := _match_number(text)):
            raise self.error(f"{text!r} is not a number." if text else "the cell is empty.", row, column)
        sign, digits, exponent, suffix = match.groups()
        mark = self._decimal_mark(digits) or self._file_decimal_mark
        if not mark:
            raise self.error(
                f'the mark in {text!r} could be for decimals or thousands. Settle it with decimal = "." or ",".',
                row,
                column,
            )
        if _GROUPED[mark].fullmatch(digits):
            digits = digits.replace("." if mark == "," else ",", "")
        shift = _SUFFIX_EXPONENTS[suffix] if suffix else UNIT_EXPONENTS[units or "decimal"]
        try:
            value = float(f"{sign}{digits.replace(',', '.')}e{int(exponent or 0) + shift}")
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.error(f"{text!r} is not a number.", row, column)
        return value

    @staticmethod
    def _decimal_mark(digits: str) -> str | None:
        """The decimal mark, if the digits alone show it."""
        if _EITHER_MARK.fullmatch(digits):
            return None
        return (
            "," if digits.count(".") > 1 or (digits.rfind(",") > digits.rfind(".") and digits.count(",") == 1) else "."
        )

    @cached_property
    def _file_decimal_mark(self) -> str | None:
        if self.decimal:
            return self.decimal
        marked = [m[2] for _, cells in self.rows for m in map(_match_number, cells) if m and not m[2].isdigit()]
        marked = [digits for digits in marked if not re.fullmatch(r"\d\d?\.\d\d?\.\d+", digits)]  # Dates.
        shown = {self._decimal_mark(digits) for digits in marked} - {None}
        if len(shown) == 1:
            return shown.pop()
        # Where commas part the cells and no number has one, the point is the decimal mark.
        return "." if self.delimiter != ";" and not any("," in digits for digits in marked) else None


def cell(row: Row, column: int) -> str:
    return row[1][column] if column < len(row[1]) else ""


def header_key(title: str) -> str:
    return key(re.sub(r"[(\[].*", "", title) or title)


def has_own_units(text: str) -> bool:
    return bool((match := _match_number(text)) and match[4])
