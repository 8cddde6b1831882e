"""Two valuations of a book, checked and matched policy by policy."""

import datetime
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from glwb_dask.arrays import Floats, Ints
from glwb_dask.errors import InputError, as_typed, listed, located
from glwb_dask.model.book import Book, combined_codes
from glwb_dask.model.care import Care
from glwb_dask.model.contract import Contract
from glwb_dask.model.contract_kinds import FairFee
from glwb_dask.model.investment import Investment
from glwb_dask.model.parameter import Number, declared
from glwb_dask.model.period import Period
from glwb_dask.readers.books.dates import durations_at
from glwb_dask.readers.files import FileReader
from glwb_dask.sweep.defining.book_axis import BookTable
from glwb_dask.sweep.defining.file import SweepSource, load_sweep
from glwb_dask.sweep.defining.stated_terms import refuse_unstated_terms
from glwb_dask.sweep.defining.sweep import Sweep
from glwb_dask.valuation.changes.tallies import MEASURES

_DAYS_A_YEAR, _MOST_DAYS = 365, 3 * 366
_LEAST_OVERLAP = 0.2
"""Of the smaller book."""
_RETURN = Number(-1, 1, above_low=True, below_high=True, percent_of="for the period")
_STRESSES = ("account_shock", "equity_shock", "mass_lapse")
_STANDING = ("premium", "duration", "account_value", "benefit_base", "bonus_base", "death_base", "index_return")
_HEALTH = ("initial_health", "joint_health")
_OF_A_RECORD = ("entry_age", "joint_age", "ltc_years_used", "withdrawal_start_age", "equity_share", "attributed_share")
"""These belong to a policy's record where a column gives them."""
_BEHAVIOUR = ("strategy", "withdrawal_use", "lapse_rate", "lapse_multiplier", "lapse_scale", "max_age")
_OF_THE_FUND = ("dividend_yield", "bond_maturity")
_PRODUCT_TERMS = [
    parameter.name
    for component in (Contract, Care, Investment)
    for parameter in declared(component)
    if parameter.name not in (*_STANDING, *_OF_A_RECORD, *_BEHAVIOUR, *_OF_THE_FUND, *_STRESSES)
]


@dataclass(frozen=True)
class Change:
    opening: Sweep
    closing: Sweep
    """Each has its book as its only axis."""
    period: Period
    measures: tuple[str, ...]
    partners: Ints
    """For each closing policy, its position in the opening book, or −1 if it is new."""
    remarks: tuple[str, ...]

    @property
    def books(self) -> tuple[Book, Book]:
        assert self.opening.book and self.closing.book
        return self.opening.book, self.closing.book

    @cached_property
    def end_durations(self) -> Floats:
        """Of the opening policies at the closing date: by the calendar, where they have dates of issue."""
        opening, closing = self.books
        if opening.issue_dates is None:
            return opening.column("duration", self.opening.base) + self.period.years
        return durations_at(opening.issue_dates, np.datetime64(closing.valuation_date, "D"))

    @cached_property
    def record_settings(self) -> tuple[str, ...]:
        origins = self.books[1].origins
        from_columns = [
            name
            for name in _OF_A_RECORD
            if not origins.get(name, "lookup").startswith(("lookup", "first_withdrawal_date"))
        ]
        return *_STANDING, *_HEALTH, *from_columns

    @cached_property
    def groups(self) -> tuple[dict[str, list[Any]], Ints]:
        """Each label's value in each group, and the group of each opening policy and then of each closing one."""
        opening, closing = self.books
        values, codes = {}, []
        for name in closing.by:
            before, after = opening.labels[name], closing.labels[name]
            values[name] = sorted({*before.values, *after.values}, key=lambda value: (isinstance(value, str), value))
            rank = {value: at for at, value in enumerate(values[name])}
            codes.append(
                np.concatenate([np.array([rank[value] for value in own.values])[own.codes] for own in (before, after)])
            )
        firsts, group_of = combined_codes(codes, len(opening) + len(closing))
        by_group = zip(values.items(), codes, strict=True)
        return {name: [known[code] for code in own[firsts]] for (name, known), own in by_group}, group_of

    def notes(self) -> list[str]:
        changed = [name for name in _PRODUCT_TERMS if self._has_changed(name)]
        on_terms = f"the product's terms changed in the period: {listed(changed, 20)}. That is part of assumptions."
        return [on_terms] * bool(changed)

    def _has_changed(self, name: str) -> bool:
        """For any policy that stayed."""
        stayed = np.flatnonzero(self.partners >= 0)
        ends = []
        for sweep, book, rows in zip(
            (self.opening, self.closing), self.books, (self.partners[stayed], stayed), strict=True
        ):
            values, codes = book.terms.get(name) or ([sweep.base[name]], None)
            ends.append((values, 0 if codes is None else codes[rows]))
        (before, then), (after, now) = ends
        pairs = np.unique(then * len(after) + now).tolist()
        return any(before[pair // len(after)] != after[pair % len(after)] for pair in pairs)


def load_change(opening: SweepSource, closing: SweepSource, equity_return: Any, bond_return: Any) -> Change:
    """All that can be refused is refused here, before any solve."""
    option = as_typed("--equity-return", "equity_return")
    if equity_return is None:
        raise InputError(f'{option} is missing. Give the fund\'s total return for the period, like "4.2%".')
    with located(option):
        equity = _RETURN.parse(equity_return)
    with located(as_typed("--bond-return", "bond_return")):
        bonds = None if bond_return is None else _RETURN.parse(bond_return)

    files = FileReader()
    after = load_sweep(closing, None, files)
    by = _book_in(after, "closing").by
    before = load_sweep(opening, None, files, BookTable(further_labels=by))
    books = _book_in(before, "opening"), _book_in(after, "closing")
    days = _days_between(books[0].valuation_date, books[1].valuation_date, has_returns=bool(equity or bonds))
    if not (measures := tuple(name for name in MEASURES if name in after.outputs)):
        raise InputError(f"{after.name}: its outputs have neither {' nor '.join(MEASURES)}. Add the one to explain.")
    ends = {"opening": before, "closing": after}
    for sweep in ends.values():
        refuse_unstated_terms(sweep)
    remarks = [
        f"The change is that of [base], without the stresses of the {end} file."
        for end, sweep in ends.items()
        if len(sweep.axes) > 1
    ]
    before, after = (replace(sweep, axes=sweep.axes[-1:], projection=None) for sweep in ends.values())
    return Change(before, after, Period(days / _DAYS_A_YEAR, equity, bonds), measures, _matched(*books), tuple(remarks))


def _book_in(sweep: Sweep, end: str) -> Book:
    with located(f"the {end} file, {sweep.name}"):
        if not (book := sweep.book):
            raise InputError("it has no [book].")
        if "policy" not in book.columns:
            raise InputError("its policies have no ids to be matched by. Name the column policy under [book.columns].")
        if not book.valuation_date:
            raise InputError("its [book] has no valuation_date.")
        if book.refusals:
            raise InputError(f"a change can leave no bad row out. The first is {book.refusals[min(book.refusals)]}")
        if grid := [axis.dims[0] for axis in sweep.axes[:-1] if axis.dims[0] not in ("case", "parameter")]:
            raise InputError(
                f"it has an axis {grid[0]}, and a change is between two single valuations. Put it in [base]."
            )
        _refuse_what_does_not_roll(sweep, book)
    return book


def _refuse_what_does_not_roll(sweep: Sweep, book: Book) -> None:
    def values_of(name: str) -> list[Any]:
        return book.terms[name].values if name in book.terms else [sweep.base[name]]

    if stresses := [name for name in _STRESSES if any(values_of(name))]:
        raise InputError(f"it sets {stresses[0]}, and a change is between books as they are. Put the stress in a case.")
    if set(values_of("method")) & {"tree_imex_paper"} or any(values_of("tolerance")):
        raise InputError("a change takes no tolerance and no tree_imex_paper: its steps must share a grid or paths.")
    if "monte_carlo" in values_of("method") and (
        set(values_of("strategy")) != {"static"} or "optimal" in values_of("withdrawal_start_age")
    ):
        raise InputError('a change takes monte_carlo only for policies with no choice. Write method = "auto".')
    if any(isinstance(fee, FairFee) for fee in values_of("account_fee")):
        raise InputError("a change needs the account_fee that is charged, and not a fair one.")


def _days_between(opening: datetime.date | None, closing: datetime.date | None, has_returns: bool) -> int:
    assert opening and closing
    days = (closing - opening).days
    if days < 0 or (days == 0 and has_returns):
        raise InputError(f"the dates are out of order: the closing {closing} is not after the opening {opening}.")
    if days > _MOST_DAYS:
        raise InputError(f"from {opening} to {closing} is past the limit of three years. Take it in several periods.")
    return days


def _matched(opening: Book, closing: Book) -> Ints:
    partners: Ints = pd.Index(opening.ids, dtype=object).get_indexer(pd.Index(closing.ids, dtype=object))
    if (stayed := int((partners >= 0).sum())) < _LEAST_OVERLAP * min(len(opening), len(closing)):
        raise InputError(
            f"the ids hardly overlap: {stayed:,} are in both books, of {len(opening):,} and {len(closing):,}. "
            f"The opening ids start with {listed(opening.ids[:3])}, and the closing with {listed(closing.ids[:3])}."
        )
    return partners
