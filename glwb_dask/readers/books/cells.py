"""A book's columns as texts, numbers and dates, with a record of the cells that will not do."""

import math
import re
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from glwb_dask.arrays import Bools, Floats
from glwb_dask.errors import InputError
from glwb_dask.model.book import Coded
from glwb_dask.readers.books.columns import LongTable
from glwb_dask.readers.cells.dates import DATE_ORDERS, parse_date
from glwb_dask.readers.cells.numbers import common_decimal_mark, numeral_in
from glwb_dask.readers.options import UNIT_EXPONENTS

_MOST_LISTED = 20
_CURRENCY = re.compile(r"\s*(?:[$€£¥]|USD|EUR|GBP|CHF|CAD)\s*")


class Cells:
    def __init__(self, source: LongTable, positions: Collection[int], skips_bad_rows: bool) -> None:
        self.head, self._decimal, self.skips = source.head, source.decimal, skips_bad_rows
        self._columns, self.rows = source.load(positions)
        self._is_bad = np.zeros(len(self.rows), dtype=bool)
        self._faults: dict[int, str] = {}

    def fault(self, where: Bools, column: int, describe: Callable[[int], str]) -> None:
        """Note the first fault of each row. Unless bad rows are to be skipped, only the first few are put in words."""
        new = np.flatnonzero(where & ~self._is_bad)
        self._is_bad[new], name = True, self.head.column_name(column)
        for at in new[: None if self.skips else _MOST_LISTED].tolist():
            self._faults[at] = f"row {self.rows[at]}, column {name}: {describe(at)}"

    def refusals(self) -> dict[int, str]:
        count, first = int(self._is_bad.sum()), [self._faults[at] for at in sorted(self._faults)[:_MOST_LISTED]]
        if count and (not self.skips or count == len(self.rows)):
            advice = "" if self.skips else " Mend them, or leave them out with skip_bad_rows = true."
            rest = f"\n  and {count - len(first):,} more." if count > len(first) else ""
            rows = "row is" if count == 1 else "rows are"
            raise self.head.error(f"{count:,} {rows} bad.{advice}\n  " + "\n  ".join(first) + rest)
        return self._faults

    def text(self, column: int) -> Any:
        """As an Arrow array."""
        array = self._columns[column]
        if pa.types.is_timestamp(array.type):
            array = pc.strftime(array, "%Y-%m-%d")
        if pa.types.is_floating(array.type) and pc.all(pc.equal(array, pc.floor(array))).as_py():
            with suppress(pa.ArrowInvalid):
                array = array.cast(pa.int64())
        try:
            return pc.utf8_trim_whitespace(array.cast(pa.large_string()).fill_null(""))
        except pa.ArrowException:
            raise self.head.error(f"it holds {array.type}, and not text or numbers.", None, column) from None

    def shown(self, column: int, at: int) -> str:
        return repr(self._columns[column][at].as_py())[:60]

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

    def number_reader(self, column: int, texts: list[str], with_units: bool) -> Callable[[str], float]:
        is_typed = not pa.types.is_large_string(self._columns[column].type)
        mark = self._decimal or common_decimal_mark(texts[:10_000], self.head.sheet.delimiter)
        exponent = UNIT_EXPONENTS[(with_units and self.head.unit_of(column)) or "decimal"]

        def read(text: str) -> float:
            if not (numeral := numeral_in(_CURRENCY.sub("", text))):
                raise InputError(f"{text!r:.60} is not a number.")
            if not (own := "." if is_typed else numeral.decimal_mark or mark):
                raise InputError(f'the mark in {text!r} could be for decimals or thousands. Set decimal = "." or ",".')
            if not math.isfinite(number := numeral.value(own, exponent)):
                raise InputError(f"{text!r:.60} is not a number.")
            return number

        return read

    def numbers(self, column: int) -> Floats:
        """NaN for an empty or a bad cell."""
        array = self._columns[column]
        if pa.types.is_integer(array.type) or pa.types.is_floating(array.type) or pa.types.is_decimal(array.type):
            return np.array(array.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))
        if self._decimal == ".":
            with suppress(pa.ArrowException):
                if np.isfinite(plain := np.array(array.cast(pa.float64()).to_numpy())).all():
                    return plain
        coded = self.coded(column)
        read = self.number_reader(column, coded.values, False)
        values, codes = self.parsed(column, coded, lambda text: read(text) if text else math.nan, math.nan)
        return np.array(values)[codes]

    def dates(self, columns: list[int], order: str | None) -> list[np.ndarray]:
        """NaT for a bad cell. A file has one order of day and month, which any of its dates may show."""
        coded = {column: self.coded(column) for column in columns}
        texts = sorted({text for values, _ in coded.values() for text in values})
        readings = {way: {text: parse_date(text, way) for text in texts} for way in ([order] if order else DATE_ORDERS)}
        if not order:
            pairs = [(text, *(readings[way][text] for way in DATE_ORDERS)) for text in texts]
            shown = [next((t for t, *both in pairs if both[at] and not both[1 - at]), "") for at in range(2)]
            either = next((text for text, first, second in pairs if first and second and first != second), "")
            if either and bool(shown[0]) == bool(shown[1]):
                conflict = f" {shown[0]!r} is day first, and {shown[1]!r} month first." * bool(shown[0])
                raise self.head.error(
                    f"dates like {either!r} read both day first and month first.{conflict} "
                    'Set date_order = "day_first" or "month_first".'
                )
            order = DATE_ORDERS[bool(shown[1]) and not shown[0]]
            self.head.facts |= {"Date order": order} if any(shown) else {}

        def read(text: str) -> Any:
            if not (date := readings[order][text]):
                raise InputError(f"{text!r:.60} is not a date." if text else "the cell is empty.")
            return date

        found = (self.parsed(column, coded[column], read, None) for column in columns)
        return [np.array(values, dtype="datetime64[D]")[codes] for values, codes in found]
