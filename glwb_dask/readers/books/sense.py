"""Whether a book makes sense, and what it leaves to defaults. Each doubt is a warning."""

import datetime
import re

import numpy as np

from glwb_dask.arrays import Bools
from glwb_dask.errors import listed
from glwb_dask.model.book import Book
from glwb_dask.model.settings import as_text
from glwb_dask.readers.books.headers import AGE_TODAY, Positions, unused_columns
from glwb_dask.readers.books.policies import Context, Policies
from glwb_dask.readers.books.units import AMOUNTS, HIGHEST_USUAL, scale_in
from glwb_dask.readers.cells.dates import DATE_ORDERS, parse_date
from glwb_dask.readers.columns.cells import Cells
from glwb_dask.readers.finding.labels import normalised_name, words

_MAY_MEAN = {
    "entry_age": {
        "attained_age": AGE_TODAY,
        "entry_age": r"(issue|entry|eintritts) ?(age|alter)|age (at )?(issue|entry)",
        "birth_date": r"birth|\bdob\b|\bborn|geb(urt)?\b|naiss|nacim",
    },
    "duration": {
        "duration": r"\bdur|policy (year|month)|in force|elapsed|dauer",
        "issue_date": r"issue(?! age)|incept|effective|\bstart( date)?$|begin|entry (date|year)|date of entry",
    },
    "account_value": {"account_value": r"\b(av|cv|mv)\b|account|fund(?! (fee|num|set|index))|guthaben|balance"},
    "benefit_base": {"benefit_base": r"\bbase\b(?! fee)|\b(bb|gwb|gb|gmwb|glwb|wb)\b|benefit|guarant|assured"},
}
"""For each setting, the columns that can give it, with what their headers often say."""
_USUAL_ENTRY_AGES = (18, 95)
_OLDEST_USUAL_AGE = 110
_LONGEST_USUAL_DURATION = 45
_USUAL_ACCOUNTS_OVER_BASE = (0.02, 10)
_LOWEST_USUAL = {
    "account_fee": 2e-4,
    "base_fee": 2e-4,
    "withdrawal_rate": 0.003,
    "ltc_rate": 0.002,
    "bonus_rate": 0.002,
}
_DATE_OF_THE_EXPORT = re.compile(r"(valuation|val|asof|asat|extract|current|report(ing)?|run)(date|dt)|asof|stichtag")


class Doubts:
    def __init__(self, book: Book, cells: Cells, columns: Positions, context: Context) -> None:
        self._book = book
        self._cells = cells
        self._table = cells.head
        self._columns = columns
        self._context = context

    def of_defaults(self) -> None:
        book, base, given = self._book, self._context.base, self._context.given
        for name, candidates in _MAY_MEAN.items():
            if name in book.settings or name in given:
                continue
            if name not in AMOUNTS:
                value = f"the default, {as_text(base[name]).removesuffix('.0')}"
            elif "premium" in book.settings:
                value = "its premium"
            else:
                value = f"the premium, {base['premium']:g}"
            hints = [
                f'{ours} = "{self._table.title(at)}"'
                for at in unused_columns(self._table, self._columns)
                for ours, pattern in candidates.items()
                if re.search(pattern, " ".join(words(self._table.title(at))))
            ]
            if name == "entry_age" and not hints:
                hints = self._either_age()
            advice = f"If a column that is not used has it, write it under [book.columns]: {' or '.join(hints[:3])}."
            self._table.warn(
                f"no column is {' or '.join(candidates)}, so each policy's {name} is {value}. "
                + (advice if hints else "Name a column under [book.columns], or set it under [base].")
            )

    def _either_age(self) -> list[str]:
        titles = (self._table.title(at) for at in unused_columns(self._table, self._columns))
        return [
            f'entry_age = "{title}" for the age at issue, or attained_age = "{title}" for the age today'
            for title in titles
            if re.search(r"\bage\b|alter|\bedad", " ".join(words(title)))
        ]

    def of_overridden(self, policies: Policies) -> None:
        for name in sorted((policies.origins.keys() - policies.left_to_the_base.keys()) & self._context.given):
            self._table.warn(f"{name} is set under [base], but no policy uses it: {policies.origins[name]} sets it.")

    def of_ages_and_durations(self) -> None:
        ages, durations = (self._book.column(name, self._context.base) for name in ("entry_age", "duration"))
        if "entry_age" in self._book.settings:
            is_odd = (ages < _USUAL_ENTRY_AGES[0]) | (ages > _USUAL_ENTRY_AGES[1])
            self._warn_of(is_odd, ages, "an entry age of {:g}", "Is the date of birth known, and the column right?")
        if "duration" not in self._book.settings:
            return
        advice = "Check the dates."
        if "duration" in self._columns:
            advice = 'If the column is in months or days, say so under [book.units], like duration = "months".'
        is_long = durations > _LONGEST_USUAL_DURATION
        self._warn_of(is_long, durations, "a duration of {:.4g} years", advice)
        is_old = (ages + durations > _OLDEST_USUAL_AGE) & ~is_long & (ages <= _USUAL_ENTRY_AGES[1])
        self._warn_of(
            is_old, ages + durations, "an age today of {:.0f}", f"If the age is today's, name it attained_age. {advice}"
        )

    def of_amounts(self) -> None:
        accounts, bases = (self._book.column(name, self._context.base) for name in AMOUNTS[:2])
        ratios = accounts / bases
        low, high = _USUAL_ACCOUNTS_OVER_BASE
        advice = "Check that both columns are meant, and in one unit."
        self._warn_of(ratios > high, ratios, "an account of {:,.0f} times its base", advice)
        funded = ratios[(ratios > 0) & ~self._book.is_bad]
        if len(funded) and np.median(funded) < low:
            self._table.warn(f"most accounts are under {low:.0%} of their base. {advice}")
        scale = next(filter(None, map(scale_in, self._table.titles)), None)
        bare = [name for name in AMOUNTS if name in self._columns and not self._cells.unit(self._columns[name][0]).name]
        if scale and bare:
            self._table.warn(
                f"a line above the header speaks of {scale}, but {listed(bare)} are read as they stand. To scale them, "
                f'write {bare[0]} = "{scale}" under [book.units]; "ones" confirms that they are not.'
            )

    def of_rates(self) -> None:
        for name in (name for name in HIGHEST_USUAL if name in self._columns and name in self._book.terms):
            values, codes = self._book.terms[name]
            rates = np.array([value if isinstance(value, float) else 0.0 for value in values])[codes]
            advice = f'If the column is in percent, write {name} = "percent" under [book.units].'
            self._warn_of(rates > HIGHEST_USUAL[name], rates, name + " at {:.1%} a year", advice)
            if 0 < rates.max() < _LOWEST_USUAL[name]:
                self._table.warn(
                    f"no policy's {name} is above {rates.max():.4%} a year. If the column holds decimals, "
                    f'write {name} = "decimal" under [book.units].'
                )

    def of_dates(self, today: datetime.date) -> None:
        for at in unused_columns(self._table, self._columns):
            if _DATE_OF_THE_EXPORT.fullmatch(normalised_name(self._table.title(at))) and self._table.rows:
                text = self._table.rows[0].cell(at)
                days = {parse_date(text, order) for order in DATE_ORDERS} - {None}
                if days and today not in days:
                    self._table.warn(f"valuation_date is {today}, but column {self._table.column_name(at)} has {text}.")

    def _warn_of(self, where: Bools, values: np.ndarray, what: str, advice: str) -> None:
        rows = np.flatnonzero(where & ~self._book.is_bad)
        if len(rows):
            others = f", and {len(rows) - 1:,} more are as unusual" if len(rows) > 1 else ""
            self._table.warn(f"row {self._cells.rows[rows[0]]} has {what.format(values[rows[0]])}{others}. {advice}")
