"""Each policy's settings, gathered from its columns, its dates and the lookups."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.errors import located
from glwb_dask.model.book import OWN_NUMBERS, Coded
from glwb_dask.model.contract import OLDEST_AGE
from glwb_dask.model.settings import DEFAULTS, PARAMETERS, ReadFile, Settings
from glwb_dask.readers.books import values
from glwb_dask.readers.books.cells import Cells
from glwb_dask.readers.books.dates import durations_and_ages
from glwb_dask.readers.books.headers import Positions
from glwb_dask.readers.books.options import BookOptions


class Context(NamedTuple):
    """What a book is read against."""

    base: Settings
    given: frozenset[str]
    """The settings that the user set, in the base or on an axis."""
    read_file: ReadFile
    lookup_readers: Mapping[str, ReadFile]
    """Each reads the files that one lookup names."""

    @classmethod
    def bare(cls, read_file: ReadFile) -> "Context":
        return cls(DEFAULTS, frozenset(), read_file, {})


class Policies:
    def __init__(self, cells: Cells, columns: Positions, options: BookOptions, context: Context) -> None:
        self._cells = cells
        self._columns = columns
        self._options = options
        self._context = context
        self.numbers: dict[str, np.ndarray] = {}
        self.terms: dict[str, Coded] = {}
        self.origins: dict[str, str] = {}
        """Where each setting comes from, in words."""
        self.set_for_all: set[str] = set()
        """The settings for which no policy falls back on the base."""
        self._read_columns()
        self._read_dates()
        self._read_lookups()
        if not self.origins:
            raise cells.head.error("no column is a setting or a date. Say which is which under [book.columns].")
        self._fill_new_business()
        for name in (name for name in self.numbers if name in columns):
            kind: Any = PARAMETERS[name].kind
            self.numbers[name] = values.in_range(cells, columns[name][0], self.numbers[name], kind)

    def label(self, name: str) -> Coded:
        if name in self.numbers:
            distinct, codes = np.unique(self.numbers[name], return_inverse=True)
            return Coded(distinct.tolist(), codes)
        keys = self._options.lookup.get(name, {})
        if name in self.terms and not keys and all(isinstance(value, int | float) for value in self.terms[name].values):
            return values.in_sorted_order(self.terms[name])
        if name not in self._columns:
            message = f"{name} is to label policies, but no column is that. Name one under [book.columns]."
            raise self._cells.head.error(message)
        texts, codes = self._cells.coded(self._columns[name][0])
        spellings = {str(key).casefold(): str(key) for key in keys}
        if len(spellings) == len(keys):
            texts = [spellings.get(text.casefold(), text) for text in texts]
        return values.in_sorted_order(values.merged(Coded(texts, codes)))

    def _claim(self, name: str, origin: str, is_for_all: bool = True) -> None:
        if self.origins.setdefault(name, origin) != origin:
            raise self._cells.head.error(f"{name} is set both by {self.origins[name]} and by {origin}. Keep one.")
        if is_for_all:
            self.set_for_all.add(name)

    def _read_columns(self) -> None:
        cells, base = self._cells, self._context.base
        for name, positions in self._columns.items():
            if name not in PARAMETERS or name in self._options.lookup:
                continue
            may_fall_back = bool(PARAMETERS[name].used_when) if name in OWN_NUMBERS else values.is_optional(name)
            falls_back = may_fall_back and cells.is_empty(positions[0]).any()
            self._claim(name, f"column {cells.head.column_name(positions[0])}", not falls_back)
            if name in OWN_NUMBERS:
                numbers = values.summed(cells, positions)
                self.numbers[name] = np.where(np.isnan(numbers), base[name], numbers) if falls_back else numbers
            else:
                self.terms[name] = values.term_in(cells, positions[0], name, base[name], self._context.read_file)

    def _read_dates(self) -> None:
        if "issue_date" in self._columns or "birth_date" in self._columns:
            self._claim("duration", "issue_date")
            self.numbers["duration"], ages = durations_and_ages(self._cells, self._columns, self._options)
            if ages is not None:
                self._claim("entry_age", "birth_date")
                self.terms["entry_age"] = Coded(list(range(OLDEST_AGE)), ages)

    def _read_lookups(self) -> None:
        context = self._context
        for name, entries in self._options.lookup.items():
            read_file = context.lookup_readers.get(name, context.read_file)
            with located(f"lookup.{name}"):
                found, for_all = values.looked_up(
                    self._cells, self._columns[name][0], name, entries, context.base, read_file
                )
            for setting, coded in found.items():
                self._claim(setting, f"lookup.{name}", setting in for_all)
                self.terms[setting] = coded

    def _fill_new_business(self) -> None:
        """A policy issued today has its premium for an account and a base. One in force needs no premium."""
        numbers, base = self.numbers, self._context.base
        balances = [name for name in ("account_value", "benefit_base") if name in numbers]
        if not balances or ("premium" not in numbers and "premium" not in self._context.given):
            return
        premium: Floats = numbers.get("premium", np.full(len(self._cells), base["premium"]))
        is_new = (numbers.get("duration", base["duration"]) == 0) & (premium > 0)
        # No policy has a base of 0, so zeros in both places also say that nothing is booked yet.
        is_unbooked = (numbers.get("benefit_base", 1) == 0) & ~(np.asarray(numbers.get("account_value", 0)) > 0)
        filled = np.zeros(len(premium), dtype=bool)
        for name in balances:
            lacks = is_new & (np.isnan(numbers[name]) | is_unbooked)
            if lacks.any():
                self._cells.fault_cut_rows(self._columns[name][0])
            numbers[name] = np.where(lacks, premium, numbers[name])
            filled |= lacks
        if filled.any():
            self._cells.head.facts["New policies"] = f"{filled.sum():,} have their premium for an account or a base"
        if "premium" in numbers and len(balances) == 2:
            numbers["premium"] = np.where(np.isnan(premium) | (premium == 0), numbers["benefit_base"], premium)
