"""A long table's columns as texts and numbers, with a record of the rows that will not do."""

from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from glwb_dask.arrays import Bools, Floats
from glwb_dask.errors import InputError, listed
from glwb_dask.model.book import Coded
from glwb_dask.readers.cells.numbers import numeral_in
from glwb_dask.readers.cells.sheet import Row
from glwb_dask.readers.columns.long_table import Arrow, LongTable
from glwb_dask.readers.columns.numbers import NOTHING, Numerals, is_among, matches, plain_decimals
from glwb_dask.readers.columns.units import Unit
from glwb_dask.readers.finding.filters import no_such_rows, passes_filter
from glwb_dask.terminal import with_items

_MOST_LISTED = 20
_MOST_ASKED_FOR_A_MARK = 40
_ASK_FOR_MARK = 'could be for decimals or thousands. Set decimal = "." or ",".'


def _is_numeric(array: Arrow) -> bool:
    return bool(pa.types.is_integer(array.type) or pa.types.is_floating(array.type) or pa.types.is_decimal(array.type))


class Cells:
    def __init__(self, source: LongTable, positions: Collection[int], decimal: str | None, skips: bool) -> None:
        """With `skips`, bad rows are recorded and the rest go on."""
        columns = source.load(positions)
        self.head = source.head
        self.skips = skips
        self.rows = columns.rows
        self.other_lines = columns.other_lines
        self._columns = columns
        self._decimal = decimal
        self._numeric: dict[int, tuple[Unit, bool]] = {}
        self._numbers: dict[int, Floats] = {}
        self._is_bad = np.zeros(len(self.rows), dtype=bool)
        self._faults: dict[int, str] = {}

    def __len__(self) -> int:
        return len(self.rows)

    def leave_out(self, rows: Bools, kind: str) -> None:
        """Only before any fault is noted."""
        if not rows.any():
            return
        columns, kept = self._columns, ~rows
        self.other_lines[kind] += int(rows.sum())
        self.rows = self.rows[kept]
        self._is_bad = self._is_bad[kept]
        self._numbers = {at: numbers[kept] for at, numbers in self._numbers.items()}
        columns.arrays = {at: array.filter(kept) for at, array in columns.arrays.items()}
        columns.stored = {at: stored[kept] for at, stored in columns.stored.items()}
        columns.lengths = None if columns.lengths is None else columns.lengths[kept]

    def apply_filter(self, wanted: Mapping[str, Any], columns: Mapping[str, int]) -> None:
        """A misshapen row stays, since its cells may stand under other headers."""
        for name, column in columns.items():
            texts, codes = self.coded(column)
            passes = np.array([passes_filter(text, wanted[name]) for text in texts])
            if not passes.any():
                raise self.head.error(no_such_rows(name, wanted[name], texts))
            self.leave_out(~passes[codes] & ~self.is_misshapen(), "filtered out")

    def fault(self, where: Bools, column: int | None, describe: Callable[[int], str]) -> None:
        """Note the first fault of each row. Unless bad rows are to be skipped, only the first few are put in words."""
        new = np.flatnonzero(where & ~self._is_bad)
        self._is_bad[new] = True
        place = "" if column is None else f", column {self.head.column_name(column)}"
        for at in new[: None if self.skips else _MOST_LISTED].tolist():
            self._faults[at] = f"row {self.rows[at]}{place}: {describe(at)}"

    def is_misshapen(self) -> Bools:
        return np.isin(self.rows, list(self._columns.misshapen))

    def fault_misshapen_rows(self) -> None:
        self.fault(self.is_misshapen(), None, lambda at: self._columns.misshapen[self.rows[at]])

    def refuse_misshapen_rows(self) -> None:
        for number in self.rows[self.is_misshapen()][:1].tolist():
            raise self.head.error(self._columns.misshapen[number], Row(number, []))

    def fault_cut_rows(self, column: int) -> None:
        """For a column whose cells a row cannot just leave off."""
        if (lengths := self._columns.lengths) is not None:
            self.fault(lengths <= column, column, lambda at: f"the row ends after {lengths[at]} cells. Was it cut off?")

    def refusals(self) -> dict[int, str]:
        """Why each bad row is left out. Raises unless bad rows are to be skipped, and some are good."""
        count = int(self._is_bad.sum())
        if count and (not self.skips or count == len(self)):
            first = [self._faults[at] for at in sorted(self._faults)[:_MOST_LISTED]]
            rest = [f"and {count - len(first):,} more."] if count > len(first) else []
            advice = "" if self.skips else " Mend them, or leave them out with skip_bad_rows = true."
            rows = "row is" if count == 1 else "rows are"
            raise self.head.error(with_items(f"{count:,} {rows} bad.{advice}", first + rest))
        return self._faults

    def text(self, column: int) -> Arrow:
        array = self._columns.arrays[column]
        if not self.head.sheet.in_memory:  # Text that was trimmed as it was split.
            return array
        if pa.types.is_timestamp(array.type):
            array = pc.strftime(array, "%Y-%m-%d")
        if pa.types.is_floating(array.type):
            array = pc.if_else(pc.is_nan(array), None, array)
            with suppress(pa.ArrowInvalid):  # Only if all are whole.
                array = array.cast(pa.int64())
        try:
            texts = pc.utf8_trim_whitespace(array.cast(pa.large_string()).fill_null(""))
        except pa.ArrowException:
            raise self.head.error(f"it holds {array.type}, and not text or numbers.", None, column) from None
        if pa.types.is_decimal(array.type):  # Databases pad them with zeros.
            texts = pc.replace_substring_regex(texts, r"^(0)E-\d+$|\.0*$|(\.\d*[1-9])0+$", r"\1\2")
        return texts

    def as_written(self, column: int, at: int) -> str:
        cell = self._columns.arrays[column][at].as_py()
        return "" if cell is None or cell != cell else str(cell).removesuffix(" 00:00:00")

    def shown(self, column: int, at: int) -> str:
        return repr(self._columns.arrays[column][at].as_py())[:60]

    def is_empty(self, column: int) -> Bools:
        """Or NA, or the like."""
        array = self._columns.arrays[column]
        if _is_numeric(array):
            return np.asarray(pc.is_null(array, nan_is_null=True).to_numpy(zero_copy_only=False))
        is_amount = column in self._numeric and self._numeric[column][1]
        return is_among(self.text(column), NOTHING if is_amount else (*NOTHING, "-"))

    def coded(self, column: int) -> Coded:
        encoded = self.text(column).dictionary_encode()
        return Coded(encoded.dictionary.to_pylist(), encoded.indices.to_numpy())

    def parsed(self, column: int, coded: Coded, parse: Callable[[Any], Any], otherwise: Any) -> Coded:
        """Each distinct value is parsed once."""
        values, reasons = [], {}
        for code, value in enumerate(coded.values):
            try:
                values.append(parse(value))
            except InputError as error:
                values.append(otherwise)
                reasons[code] = str(error)
        if reasons:
            self.fault(np.isin(coded.codes, list(reasons)), column, lambda at: reasons[coded.codes[at]])
        return Coded(values, coded.codes)

    def declare_numeric(self, column: int, unit: Unit, is_amount: bool) -> None:
        """For all such columns before any is read, since one may show the decimal mark of another."""
        self._numeric[column] = unit, is_amount

    def unit(self, column: int) -> Unit:
        return self._numeric[column][0]

    def numbers(self, column: int) -> Floats:
        """In our own unit. NaN for a cell that is empty or no number."""
        if column not in self._numbers:
            self._numbers[column] = self._read_numbers(column) / self.unit(column).per_year
        return self._numbers[column]

    def why_no_number(self, column: int, at: int) -> str:
        cell = self._columns.arrays[column][at].as_py()
        if cell is None or cell == "" or cell != cell:
            return "the cell is empty."
        bare = Numerals.of(pa.array([str(cell)], pa.large_string())).texts[0].as_py()
        if (numeral := numeral_in(bare)) and not numeral.decimal_mark:
            return f"the mark in {cell!r} {_ASK_FOR_MARK}"
        return f"{cell!r:.70} is not a number."

    def refuse_unclear_marks(self) -> None:
        """For a reader that would otherwise call such a cell empty."""
        for column, numbers in self._numbers.items():
            for at in np.flatnonzero(np.isnan(numbers))[:1].tolist():
                if (reason := self.why_no_number(column, at)).endswith(_ASK_FOR_MARK):
                    raise self.head.error(reason, Row(int(self.rows[at]), []), column)

    def _read_numbers(self, column: int) -> Floats:
        array, (unit, is_amount) = self._columns.arrays[column], self._numeric[column]
        if _is_numeric(array) and not unit.exponent and array.type != pa.float32():
            return np.array(array.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))
        if (values := plain_decimals(self.text(column), self._decimal, unit.exponent)) is not None:
            return values
        numerals = self._numerals(column)
        if len(numerals.currencies) > 1:
            name = self.head.column_name(column)
            self.head.warn(f"column {name} has amounts in {listed(numerals.currencies)}. They are not converted.")
        return numerals.values(self._decimal_mark(column, numerals), unit.exponent, is_amount)

    def _numerals(self, column: int) -> Numerals:
        is_typed = _is_numeric(self._columns.arrays[column])
        return Numerals.of(
            self.text(column), np.full(len(self), True) if is_typed else self._columns.stored.get(column)
        )

    def _decimal_mark(self, column: int, numerals: Numerals) -> str | None:
        """For numbers like 1.234: the user's, the column's own, or the other columns'."""
        marks = numerals.marks_shown()
        if len(marks) > 1:
            rarer = min(numerals.shows.values(), key=lambda cells: cells.sum() or np.inf)
            at = int(rarer.argmax())
            self.head.warn(
                f"column {self.head.column_name(column)} has both decimal points and decimal commas. "
                f"Check {self.shown(column, at)} in row {self.rows[at]}."
            )
        if self._decimal or marks:
            return self._decimal or (marks.pop() if len(marks) == 1 else None)
        if not (numerals.is_unclear | numerals.is_unusual).any():
            return None
        marks = self._marks_of_the_file
        return (min(marks) if len(marks) == 1 else None) if marks else self._usual_mark(column, numerals)

    @cached_property
    def _marks_of_the_file(self) -> set[str]:
        columns = list(self._numeric)[:_MOST_ASKED_FOR_A_MARK]
        return set().union(*(self._numerals(column).marks_shown() for column in columns))

    def _usual_mark(self, column: int, numerals: Numerals) -> str | None:
        """Where no cell of the file shows it."""
        if numerals.currencies:
            return "." if set(numerals.currencies) <= {"$", "US$", "USD", "£", "GBP"} else None
        if self.head.sheet.delimiter == ";" or matches(numerals.texts, ",").any():
            return None
        if self._numeric[column][1] and numerals.is_unclear.any():  # Money seldom has three decimals.
            if self.head.sheet.delimiter != "," or matches(numerals.texts.filter(numerals.is_unclear), "0$").any():
                return None
            example = self.shown(column, int(numerals.is_unclear.argmax()))
            self.head.warn(f'the point in {example} was read as the decimal mark. decimal = "." confirms it.')
        return "."
