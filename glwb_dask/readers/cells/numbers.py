"""The number in a cell, however it is spelt."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

from glwb_dask.readers.cells.sheet import StoredNumber

CURRENCY = r"(?:US|CA|AU|NZ|HK|[CAR])?\$|[€£¥₹]|USD|EUR|GBP|CHF|CAD|AUD|JPY|SEK|NOK|DKK|PLN|INR"
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "-", "–", "—", ".", "..", "...", "…", ":", "nd"}
_PLAIN = re.compile(r"\d+(?:\.\d+)?", re.ASCII)
_NUMBER = re.compile(r"([+-]?)([\d.,]*\d[.,]?)(?:e([+-]?\d{1,3}))?(%|‰|bps?)?", re.ASCII)
_GROUPED_BY_SPACES = re.compile(r"(?<=\d)[ '’\u00a0\u202f\u2009](?=\d{3}(?!\d))")
_EITHER_MARK = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    ",": re.compile(r"[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
    ".": re.compile(r"(?:[1-9]\d{0,2}(,\d{3})+|[1-9]\d?(,\d\d)+,\d{3})(\.\d*)?"),
}
"""India groups by hundreds above the first thousand."""
_DOTTED_DATE = re.compile(r"\d\d?\.\d\d?\.\d+|\d{4}\.\d\d?\.\d\d?")
_SUFFIX_EXPONENTS = {"%": -2, "‰": -3, "bp": -4, "bps": -4}
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_LONGEST_NUMBER = 400


class Numeral(NamedTuple):
    """A number as it is written."""

    sign: str
    digits: str
    exponent: int
    suffix: str

    def value(self, decimal_mark: str, unit_exponent: int) -> float:
        """NaN if the marks make no sense. Its own suffix comes before the unit."""
        digits = self.digits
        if _GROUPED[decimal_mark].fullmatch(digits):
            digits = digits.replace("." if decimal_mark == "," else ",", "")
        shift = _SUFFIX_EXPONENTS[self.suffix] if self.suffix else unit_exponent
        try:
            return float(f"{self.sign}{digits.replace(',', '.')}e{self.exponent + shift}")
        except ValueError:
            return math.nan

    @property
    def decimal_mark(self) -> str | None:
        """If the digits alone show it."""
        digits = self.digits
        if _EITHER_MARK.fullmatch(digits):
            return None
        comma_is_last = digits.rfind(",") > digits.rfind(".") and digits.count(",") == 1
        return "," if digits.count(".") > 1 or comma_is_last else "."


def numeral_in(cell: str) -> Numeral | None:
    if len(cell) > _LONGEST_NUMBER:
        return None
    if _PLAIN.fullmatch(cell):
        return Numeral("", cell, 0, "")
    cell = cell if cell.isascii() else cell.translate(_FULL_WIDTH)
    text = _GROUPED_BY_SPACES.sub("", cell.lstrip("'").lower().replace("−", "-").replace("–", "-"))
    text = re.sub(r"^\((.*)\)$", r"-\1", re.sub(r"\s+(?=[%‰b])|(?<=[+-])\s+", "", text))
    match = _NUMBER.fullmatch(text)
    return Numeral(match[1], match[2], int(match[3] or 0), match[4] or "") if match else None


def is_number(cell: str) -> bool:
    return numeral_in(cell) is not None


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def has_own_units(cell: str) -> bool:
    return bool((numeral := numeral_in(cell)) and numeral.suffix)


def _has_a_mark(cell: str) -> bool:
    return type(cell) is not StoredNumber and ("," in cell or "." in cell)


def common_decimal_mark(cells: Iterable[str], delimiter: str) -> str | None:
    """The mark that settles numbers like 1.234, if the other cells show one."""
    texts = set(filter(_has_a_mark, cells))
    if delimiter != ";" and not any("," in text or text.count(".") > 1 for text in texts):
        return "."
    marked = [numeral for text in texts if not _DOTTED_DATE.fullmatch(text) and (numeral := numeral_in(text))]
    shown = {numeral.decimal_mark for numeral in marked} - {None}
    if len(shown) == 1:
        return shown.pop()
    return "." if delimiter != ";" and not any("," in numeral.digits for numeral in marked) else None
