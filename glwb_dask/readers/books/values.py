"""A book's columns as the values of settings, ids and labels."""

import math
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from glwb_dask.arrays import Bools, Floats, Ints
from glwb_dask.errors import InputError, listed, located
from glwb_dask.model.alike import OWN_RATES
from glwb_dask.model.book import Coded
from glwb_dask.model.parameter import Choice, Flag, Number, Whole
from glwb_dask.model.settings import PARAMETERS, ReadFile, Settings, parse_settings, parse_value
from glwb_dask.model.source import FromFile
from glwb_dask.readers.cells.numbers import is_number
from glwb_dask.readers.columns.cells import Cells
from glwb_dask.readers.columns.long_table import Arrow
from glwb_dask.readers.columns.numbers import matches
from glwb_dask.readers.toml import toml_or_text

_AGES = ("entry_age", "joint_age", "withdrawal_start_age")
_NO_AGE = (0, -1, 999, 9999)


def is_numeric(name: str) -> bool:
    if name not in PARAMETERS:
        return name in ("count", "equity_value", "attained_age")
    return not isinstance(PARAMETERS[name].kind, Flag | FromFile | Choice)


def is_optional(name: str) -> bool:
    """Whether an empty cell has the base's value."""
    return PARAMETERS[name].default is None or bool(PARAMETERS[name].used_when)


def ids_in(cells: Cells, column: int) -> Arrow:
    """A bad id is refused even where bad rows are skipped, for it could label nothing."""
    texts = cells.text(column)
    is_missing = matches(texts, r"^(#(N/A|[A-Z/0]+[!?]))?$")
    if len(texts.unique()) < len(texts) or is_missing.any():
        codes = texts.dictionary_encode().indices.to_numpy()
        first = np.unique(codes, return_index=True)[1][codes]
        cells.skips = False
        cells.fault(is_missing, column, lambda _: "the id is missing.")
        cells.fault(
            first != np.arange(len(codes)),
            column,
            lambda at: f"the id {cells.shown(column, at)} is a duplicate of that in row {cells.rows[first[at]]}.",
        )
    return texts


def summed(cells: Cells, positions: list[int]) -> Floats:
    """NaN where all parts are empty. Otherwise an empty part is 0."""
    parts = [cells.numbers(column) for column in positions]
    for column, part in zip(positions, parts, strict=True):
        if np.isnan(part).any():
            if len(positions) > 1:
                cells.fault_cut_rows(column)
            fault_no_number(cells, column, np.isnan(part) & ~cells.is_empty(column))
    if len(parts) == 1:
        return parts[0]
    return np.where(np.isnan(parts).all(axis=0), np.nan, np.nansum(parts, axis=0))


def fault_no_number(cells: Cells, column: int, where: Bools) -> None:
    cells.fault(where, column, lambda at: cells.why_no_number(column, at))


def in_range(cells: Cells, column: int, values: Floats, kind: Number | Whole) -> np.ndarray:
    """A bad row gets a harmless value."""
    if np.isnan(values).any():
        cells.fault_cut_rows(column)
        fault_no_number(cells, column, np.isnan(values))
    if isinstance(kind, Whole):
        fits = (values >= kind.low) & (values <= kind.high) & (values % 1 == 0)
        limits = f"{kind}, in whole numbers"
    else:
        fits = (values > kind.low if kind.above_low else values >= kind.low) & (values <= kind.high)
        limits = str(kind)
    cells.fault(~fits, column, lambda at: f"{values[at]:g} is out of range. The range is {limits}.")
    values = np.where(fits, values, 1)
    return values.astype(np.int64) if isinstance(kind, Whole) else values


def merged(coded: Coded) -> Coded:
    """Different spellings of one value get one code."""
    known: dict[Any, int] = {}
    renumbered = [known.setdefault(value, len(known)) for value in coded.values]
    return Coded(list(known), _narrow(renumbered)[coded.codes])


def _narrow(codes: Sequence[int] | Ints) -> Ints:
    """A book has dozens of such columns. There is room to add an age to a code."""
    return np.array(codes, dtype=np.int16 if len(codes) < 2**14 else np.int64)


def term_in(cells: Cells, column: int, name: str, in_base: Any, read_file: ReadFile) -> Coded:
    """Each distinct value is parsed as a sweep's would be."""
    texts, codes = cells.coded(column)
    example = np.empty(len(texts), dtype=np.int64)
    example[codes] = np.arange(len(codes))
    is_empty = cells.is_empty(column)[example]
    numbers = cells.numbers(column)[example] if is_numeric(name) else np.full(len(texts), np.nan)
    plain = numbers.tolist() if name in OWN_RATES and _all_are_in_range(name, numbers) else [math.nan] * len(texts)

    def parse(code: int) -> Any:
        if not math.isnan(number := plain[code]):
            return number + 0.0
        text = texts[code]
        if is_empty[code] and is_optional(name) and text.lower() != "none":
            return in_base
        if name in _AGES and numbers[code] in _NO_AGE:
            return _for_no_age(name, text)
        if not np.isnan(numbers[code]):
            return _parsed_number(name, float(numbers[code]), has_unit=bool(cells.unit(column).name))
        if not text or (is_numeric(name) and is_number(text)):
            raise InputError(cells.why_no_number(column, example[code]))
        return parse_value(name, toml_or_text(text), read_file)

    return merged(cells.parsed(column, Coded(list(range(len(texts))), codes), parse, in_base))


def _all_are_in_range(name: str, numbers: Floats) -> bool:
    """A million policies may each have a rate of their own, and then only the least and the greatest need a check."""
    try:
        return all(parse_value(name, float(end.reduce(numbers))) is not None for end in (np.fmin, np.fmax))
    except InputError:
        return False


def _for_no_age(name: str, text: str) -> None:
    """Only a second life can be absent."""
    if name != "joint_age":
        raise InputError(f"{text} stands for an unknown age. Write the age, or take this setting from elsewhere.")


def _parsed_number(name: str, number: float, has_unit: bool) -> Any:
    try:
        return parse_value(name, number)
    except InputError as error:
        if has_unit or "percent write" not in str(error):
            raise
        raise InputError(f'{error} For the whole column, write {name} = "percent" under [book.units].') from None


def looked_up(
    cells: Cells, column: int, name: str, entries: Mapping[Any, Mapping[str, Any]], base: Settings, read_file: ReadFile
) -> tuple[dict[str, Coded], dict[str, Bools]]:
    """The settings that a column's values stand for, and for each the policies whose entry lacks it."""
    parsed = {}
    for key, entry in entries.items():
        with located(str(key)):
            parsed[str(key).strip()] = parse_settings(entry, read_file)
    folded = {key.casefold(): entry for key, entry in parsed.items()}
    if len(folded) < len(parsed):  # Letter case tells some of them apart.
        folded = {}

    def find(text: str) -> dict[str, Any]:
        if (entry := parsed.get(text, folded.get(text.casefold()))) is None:
            raise InputError(f"{text!r:.60} has no entry under [book.lookup.{name}], which has {listed(parsed)}.")
        return entry

    found, codes = cells.parsed(column, cells.coded(column), find, None)
    settings = dict.fromkeys(setting for entry in parsed.values() for setting in entry)

    @cache
    def by_policy(by_entry: tuple[int, ...]) -> Ints:
        """Most settings part the entries in the same few ways, and share these arrays."""
        return _narrow(by_entry)[codes]

    terms, lacking = {}, {}
    for setting in settings:
        own = merged(Coded([(entry or {}).get(setting, base[setting]) for entry in found], np.arange(len(found))))
        terms[setting] = Coded(own.values, by_policy(tuple(own.codes.tolist())))
        lacking[setting] = by_policy(tuple(entry is not None and setting not in entry for entry in found)) == 1
    return terms, lacking


def in_sorted_order(coded: Coded) -> Coded:
    """So that groups do not depend on the order of rows."""
    order = sorted(range(len(coded.values)), key=coded.values.__getitem__)
    return Coded([coded.values[at] for at in order], _narrow(np.argsort(order))[coded.codes])
