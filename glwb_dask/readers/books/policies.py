"""Each policy's settings, gathered from its columns, its dates and the lookups."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from glwb_dask.arrays import Bools, Floats, Ints
from glwb_dask.errors import located
from glwb_dask.model.ages import OLDEST_AGE
from glwb_dask.model.book import FEW_SHARES, OWN_NUMBERS, Coded
from glwb_dask.model.parameter import Number
from glwb_dask.model.settings import DEFAULTS, PARAMETERS, ReadFile, Settings
from glwb_dask.model.steps import Steps
from glwb_dask.readers.books import values
from glwb_dask.readers.books.dates import PolicyDates
from glwb_dask.readers.books.headers import DATES, Positions
from glwb_dask.readers.books.lives import needs_birth_years, tables_by_birth_year
from glwb_dask.readers.books.options import BookOptions
from glwb_dask.readers.cells.dates import valuation_date
from glwb_dask.readers.columns.cells import Cells

_ROUNDING_OF_AMOUNTS = 1e-3
_ROUNDING_OF_YEARS = 0.011
_AGE_TODAY = Number(1, OLDEST_AGE - 1)


class Context(NamedTuple):
    """What a book is read against."""

    base: Settings
    given: frozenset[str]
    """The settings that the user set, in the base or on an axis."""
    read_file: ReadFile
    lookup_readers: Mapping[str, ReadFile]
    """Each reads the files that one lookup names."""
    shown_policy: str | None = None
    """The id of one whose row is to be kept as it was read."""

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
        self.left_to_the_base: dict[str, Bools] = {}
        """For each setting that some policies take from the base: which they are."""
        self._dates = PolicyDates(cells, columns, options) if columns.keys() & DATES else None
        self._read_columns()
        self._read_dates()
        self._read_lookups()
        self._read_attained_ages()
        self._read_start_ages()
        if not self.origins:
            raise cells.head.error("no column is a setting or a date. Say which is which under [book.columns].")
        self._fill_new_business()
        self._fill_other_bases()
        for name in (name for name in self.numbers if name in columns):
            kind: Any = PARAMETERS[name].kind
            self.numbers[name] = values.in_range(cells, columns[name][0], self.numbers[name], kind)
        self._read_equity_shares()
        self._give_each_life_its_table()

    @property
    def issue_dates(self) -> np.ndarray | None:
        return self._dates.issued if self._dates else None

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

    def _claim(self, name: str, origin: str, is_left_to_the_base: Bools | None = None) -> None:
        if self.origins.setdefault(name, origin) != origin:
            raise self._cells.head.error(f"{name} is set both by {self.origins[name]} and by {origin}. Keep one.")
        if is_left_to_the_base is not None and is_left_to_the_base.any():
            self.left_to_the_base[name] = is_left_to_the_base

    def _read_columns(self) -> None:
        cells, base = self._cells, self._context.base
        for name, positions in self._columns.items():
            if name not in PARAMETERS or name in self._options.lookup:
                continue
            may_fall_back = bool(PARAMETERS[name].used_when) if name in OWN_NUMBERS else values.is_optional(name)
            is_empty = cells.is_empty(positions[0]) if may_fall_back else None
            self._claim(name, f"column {cells.head.column_name(positions[0])}", is_empty)
            if name in OWN_NUMBERS:
                numbers = values.summed(cells, positions)
                if name in self.left_to_the_base and base[name] is not None:
                    numbers = np.where(np.isnan(numbers), base[name], numbers)
                self.numbers[name] = numbers
            else:
                self.terms[name] = values.term_in(cells, positions[0], name, base[name], self._context.read_file)

    def _term(self, name: str) -> Coded:
        return self.terms.get(name) or Coded([self._context.base[name]], np.zeros(len(self._cells), dtype=np.int64))

    def _column(self, name: str) -> Floats:
        """NaN where it is not set."""
        if name in self.numbers:
            return self.numbers[name]
        distinct, codes = self._term(name)
        return np.array(distinct, dtype=float)[codes]

    def _amount(self, name: str) -> Floats:
        return np.where(np.isnan(own := self._column(name)), self._column("premium"), own)

    def _read_dates(self) -> None:
        if not (dates := self._dates):
            return
        self._claim("duration", "issue_date")
        self.numbers["duration"] = dates.durations()
        if "birth_date" in dates:
            self._claim("entry_age", "birth_date")
            self.terms["entry_age"] = Coded(list(range(OLDEST_AGE)), dates.ages_at_issue("birth_date"))
        if "joint_birth_date" in dates:
            self._claim("joint_age", "joint_birth_date")
            codes = np.where(dates.is_given("joint_birth_date"), dates.ages_at_issue("joint_birth_date"), OLDEST_AGE)
            self.terms["joint_age"] = Coded([*range(OLDEST_AGE), None], codes)

    def _read_attained_ages(self) -> None:
        """A whole age is that at the last anniversary. Beside another source of entry_age, it is only a label."""
        if "attained_age" not in self._columns:
            return
        if "entry_age" in self.origins and "attained_age" not in self._options.columns:
            return
        cells, column = self._cells, self._columns["attained_age"][0]
        if "duration" not in self.origins and "duration" not in self._context.given:
            raise cells.head.error("attained_age gives the entry age only with duration or issue_date. Name one too.")
        self._claim("entry_age", "attained_age")
        ages = values.in_range(cells, column, values.summed(cells, [column]), _AGE_TODAY)
        durations = np.nan_to_num(self._column("duration"))
        if (ages % 1).any():
            to_nearest = 0.5 * (self._options.age_basis == "nearest")
            entry_ages = np.floor(ages - durations + to_nearest + _ROUNDING_OF_YEARS)
        else:
            entry_ages = ages - np.floor(durations)
        cells.fault(
            entry_ages < 1, column, lambda at: f"an age of {ages[at]:g} does not fit a duration of {durations[at]:.4g}."
        )
        self.terms["entry_age"] = Coded(list(range(OLDEST_AGE)), entry_ages.clip(0, OLDEST_AGE - 1).astype(np.int64))

    def _read_start_ages(self) -> None:
        """A date of the first withdrawal overrides any start age, which then holds for those that have not started."""
        if not self._dates or "first_withdrawal_date" not in self._dates:
            return
        name = "withdrawal_start_age"
        self.origins.setdefault(name, "first_withdrawal_date")
        entry_ages = self._column("entry_age").astype(np.int64)
        next_ages = entry_ages + self.numbers["duration"].astype(np.int64) + 1
        planned, codes = self._term(name)
        is_an_age = np.array([not isinstance(start, str | Steps) for start in planned])[codes]
        planned_ages = np.array([start if isinstance(start, int) else 0 for start in planned])[codes]
        has_started = self._dates.is_given("first_withdrawal_date")
        self.left_to_the_base[name] = ~has_started
        started_ages = entry_ages + self._dates.anniversaries_of_first_withdrawal()
        ages = np.minimum(np.where(has_started, started_ages, np.maximum(planned_ages, next_ages)), OLDEST_AGE)
        # One that has not started by its last anniversary never will, as with shares that are all past.
        past_shares = Steps(((0, 1.0),))
        is_due = ~has_started & (planned_ages < next_ages)
        choices = [*range(OLDEST_AGE + 1), past_shares, *planned]
        ages = np.where(is_due & (next_ages >= self._column("max_age")), OLDEST_AGE + 1, ages)
        self.terms[name] = values.merged(
            Coded(choices, np.where(has_started | is_an_age, ages, OLDEST_AGE + 2 + codes))
        )

    def _fill_other_bases(self) -> None:
        for name in (name for name in ("bonus_base", "death_base") if name in self.numbers):
            is_empty = np.isnan(self.numbers[name])
            self.numbers[name] = np.where(is_empty, np.nan_to_num(self._amount("benefit_base")), self.numbers[name])

    def _read_equity_shares(self) -> None:
        if positions := self._columns.get("equity_value"):
            self._claim("equity_share", "equity_value")
            self.numbers["equity_share"] = self._shares_from_values(positions)
        if "equity_share" in self.numbers and len(np.unique(self.numbers["equity_share"][:1000])) <= FEW_SHARES:
            distinct, codes = np.unique(self.numbers["equity_share"], return_inverse=True)
            if len(distinct) <= FEW_SHARES:
                del self.numbers["equity_share"]
                self.terms["equity_share"] = Coded(distinct.tolist(), codes)

    def _shares_from_values(self, positions: list[int]) -> Floats:
        """An indexed account holds no fund, and an empty one has nothing to share out. Both get 1."""
        cells, accounts = self._cells, self._amount("account_value")
        equity = np.nan_to_num(values.summed(cells, positions))
        kinds, codes = self._term("crediting")
        has_share = (accounts > 0) & np.array([kind == "fund" for kind in kinds])[codes]
        cells.fault(
            has_share & ((equity < 0) | (equity > accounts * (1 + _ROUNDING_OF_AMOUNTS))),
            positions[0],
            lambda at: f"equity_value {equity[at]:g} is no part of account_value {accounts[at]:g}. Check their units.",
        )
        return np.where(has_share, np.clip(equity / np.where(has_share, accounts, 1), 0, 1), 1.0)

    def _give_each_life_its_table(self) -> None:
        if not needs_birth_years(self.terms, self._context.base):
            return
        has_second = ~np.isnan(self._column("joint_age"))
        first = self._birth_years("birth_date", "entry_age")
        second = self._birth_years("joint_birth_date", "joint_age") * has_second if has_second.any() else None
        self.terms |= tables_by_birth_year(self.terms, self._context.base, first, second)

    def _birth_years(self, date: str, age: str) -> Ints:
        """Without a date of birth, the year of issue less the age."""
        dates, options = self._dates, self._options
        if dates and date in dates:
            return dates.calendar_years(date)
        if dates:
            issued = dates.calendar_years("issue_date")
        elif options.valuation_date:
            today = valuation_date(options.valuation_date, options.date_order)
            issued = np.floor(today.year + (today.timetuple().tm_yday - 0.5) / 366 - self._column("duration"))
        else:
            raise self._cells.head.error(
                "an improvement scale without birth_year needs each life's year of birth. Name a column birth_date "
                "with issue_date, or give valuation_date."
            )
        return (issued - np.nan_to_num(self._column(age))).astype(np.int64)

    def _read_lookups(self) -> None:
        context = self._context
        for name, entries in self._options.lookup.items():
            read_file = context.lookup_readers.get(name, context.read_file)
            with located(f"lookup.{name}"):
                found, left_to_the_base = values.looked_up(
                    self._cells, self._columns[name][0], name, entries, context.base, read_file
                )
            for setting, coded in found.items():
                self._claim(setting, f"lookup.{name}", left_to_the_base[setting])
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
