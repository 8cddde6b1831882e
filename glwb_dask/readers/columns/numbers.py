"""A column of text as numbers. Its decimal mark is decided from all its cells."""

import math
import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from glwb_dask.arrays import Bools, Floats
from glwb_dask.readers.cells.numbers import CURRENCY, numeral_in
from glwb_dask.readers.columns.long_table import Arrow

NOTHING = ("", "na", "n/a", "nan", "null", "none", "<na>", "\\n", ".")
"""How programs write that there is no value."""
_DASHES = ("-", "–", "—")
_EITHER_MARK = r"^-?[1-9]\d{0,2}[.,]\d{3}$"
_PLAIN_DECIMAL = r"^-?\d+\.(\d\d?|\d{4,})$"
_SHOWS_A_MARK = re.compile(r"(?!-?[1-9]\d{0,2}[.,]\d{3}$)-?\d*([.,])\d+(?:[eE][+-]?\d+)?")
_CELLS_SAMPLED = 20
_SHOWS = {
    ".": r"^-?(\d*\.\d+|[1-9]\d{0,2}(,\d{3})+(\.\d+)?)$",
    ",": r"^-?(\d*,\d+|[1-9]\d{0,2}(\.\d{3})+(,\d+)?)$",
}


def matches(texts: Arrow, pattern: str) -> Bools:
    return np.asarray(pc.match_substring_regex(texts, pattern).to_numpy(zero_copy_only=False))


def _matches_where(chosen: Bools, texts: Arrow, pattern: str) -> Bools:
    """False elsewhere."""
    found = np.zeros(len(chosen), dtype=bool)
    if chosen.any():
        found[chosen] = matches(texts.filter(chosen), pattern)
    return found


def is_among(texts: Arrow, options: tuple[str, ...]) -> Bools:
    found = pc.is_in(pc.utf8_lower(texts), pa.array(options, texts.type))
    return np.asarray(found.to_numpy(zero_copy_only=False))


def plain_decimals(texts: Arrow, stated_mark: str | None, exponent: int) -> Floats | None:
    """Most columns hold only numbers that Arrow reads, and their first cells show the decimal mark."""
    shown = {match[1] for text in texts[:_CELLS_SAMPLED].to_pylist() if (match := _SHOWS_A_MARK.fullmatch(text))}
    if len(shown) != 1 or stated_mark not in (None, *shown):
        return None
    if "," in shown:
        if pc.any(pc.match_substring(texts, ".")).as_py():
            return None
        texts = pc.replace_substring(texts, ",", ".")
    try:
        values = _as_floats(texts, exponent)
    except pa.ArrowInvalid:
        return None
    return np.where(np.isfinite(values), values, np.nan)


def _as_floats(texts: Arrow, exponent: int) -> Floats:
    if exponent:  # In the text, so that 1.1 percent is the same float as 0.011.
        suffix = pa.scalar(f"e{exponent}", texts.type)
        texts = pc.binary_join_element_wise(texts, suffix, pa.scalar("", texts.type))
    return np.asarray(texts.cast(pa.float64()).to_numpy())


class Numerals(NamedTuple):
    """A column's cells, sorted by how they are written."""

    texts: Arrow
    """Without their currency."""
    currencies: list[str]
    is_whole: Bools
    is_unclear: Bools
    """Like 1.234."""
    shows: dict[str, Bools]
    """For each mark, the cells that can only have it."""
    is_stored: Bools

    @classmethod
    def of(cls, texts: Arrow, is_stored: Bools | None = None) -> "Numerals":
        is_stored = np.zeros(len(texts), dtype=bool) if is_stored is None else is_stored
        currencies = []
        # Most cells are digits, or have a point that can only be decimal. The slower patterns are tried on the rest.
        is_digits = np.asarray(pc.ascii_is_decimal(texts).to_numpy(zero_copy_only=False))
        has_point = _matches_where(~is_digits, texts, _PLAIN_DECIMAL)
        rest = ~(is_digits | has_point)
        if _matches_where(rest, texts, r"[^\d.,-]").any():
            named = pc.struct_field(pc.extract_regex(texts, f"(?P<currency>{CURRENCY})"), 0)
            currencies = sorted(pc.unique(named).drop_null().to_pylist())
            texts = pc.replace_substring_regex(texts, rf"[\s\p{{Zs}}]*(?:{CURRENCY})[\s\p{{Zs}}]*", "")
            for _ in range(2):  # Matches cannot overlap.
                texts = pc.replace_substring_regex(texts, r"(\d)[\p{Zs}'’](\d{3})\b", r"\1\2")
        is_whole = is_digits | _matches_where(rest, texts, r"^-?\d+$")
        is_unclear = _matches_where(rest, texts, _EITHER_MARK) & ~is_stored
        shows = {mark: _matches_where(rest, texts, pattern) & ~is_unclear for mark, pattern in _SHOWS.items()}
        shows["."] |= has_point
        shows[","] &= ~is_stored
        return cls(texts, currencies, is_whole, is_unclear, shows, is_stored)

    @property
    def is_unusual(self) -> Bools:
        """Percentages, exponents, brackets, and what is no number."""
        return ~(self.is_whole | self.is_unclear | self.shows["."] | self.shows[","])

    def marks_shown(self) -> set[str]:
        marks = {mark for mark, cells in self.shows.items() if (cells & ~self.is_stored).any()}
        for text in pc.unique(self.texts.filter(self.is_unusual & ~self.is_stored)).to_pylist():
            numeral = numeral_in(text)
            if numeral and re.search("[.,]", numeral.digits) and numeral.decimal_mark:
                marks.add(numeral.decimal_mark)
        return marks

    def values(self, mark: str | None, exponent: int, dash_is_zero: bool) -> Floats:
        """NaN for what is no number, or is unclear for want of a `mark`."""
        values = np.full(len(self.texts), np.nan)
        for own, thousands in ((".", ","), (",", ".")):
            chosen = self.shows[own] | (self.is_unclear & (mark == own)) | (self.is_whole & (own == "."))
            if chosen.any():
                plain = pc.replace_substring(self.texts.filter(chosen), thousands, "")
                plain = plain if own == "." else pc.replace_substring(plain, own, ".")
                values[chosen] = _as_floats(plain, exponent)
        for chosen, own_mark in ((self.is_unusual & ~self.is_stored, mark), (self.is_unusual & self.is_stored, ".")):
            coded = self.texts.filter(chosen).dictionary_encode()
            distinct = [_value(text, own_mark, exponent, dash_is_zero) for text in coded.dictionary.to_pylist()]
            values[chosen] = np.array(distinct)[coded.indices.to_numpy()]
        return np.where(np.isfinite(values), values, np.nan)


def _value(text: str, mark: str | None, exponent: int, dash_is_zero: bool) -> float:
    if text in _DASHES and dash_is_zero:
        return 0.0
    numeral = numeral_in(text)
    if not numeral or not (own_mark := numeral.decimal_mark or mark):
        return math.nan
    return numeral.value(own_mark, exponent)
