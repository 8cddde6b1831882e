"""Cutting what a task is sent from a sweep's book."""

import numpy as np

from glwb_dask.arrays import Floats, Ints
from glwb_dask.model.book import FEW_SHARES, Book, combined_codes
from glwb_dask.model.settings import Settings
from glwb_dask.sweep.defining.sweep import Sweep
from glwb_dask.valuation.books.portion import Portion, Shock
from glwb_dask.valuation.books.sharing import FEW_DATES


def book_of(sweep: Sweep) -> Book:
    assert sweep.book
    return sweep.book


def solve_classes(sweep: Sweep) -> Ints:
    """For each scenario of the other axes: equal where they differ in their shocks at most."""
    width = sweep.axes[-1].size
    firsts = np.arange(sweep.size // width) * width
    return combined_codes(
        [sweep.codes(name, firsts) for name in sweep.varying if name not in Shock._fields], len(firsts)
    )[1]


def dates_in_cohorts(book: Book) -> Ints:
    """How many different durations each has."""
    firsts, cohort_of = book.cohorts
    if "duration" not in book.numbers:
        return np.ones(len(firsts), dtype=np.int64)
    # A cohort's policies have the same whole years.
    keys = cohort_of + np.nan_to_num(book.numbers["duration"]) % 1 / 2
    return np.bincount(np.unique(keys).astype(np.int64))


def sizes_of_policies(book: Book, base: Settings) -> Floats:
    """The larger of base and account, for all that each row stands for."""
    larger = np.fmax(book.column("account_value", base), book.column("benefit_base", base))
    return np.nan_to_num(larger * book.counts)


class Portions:
    def __init__(self, sweep: Sweep) -> None:
        self._sweep = sweep
        self._book = book_of(sweep)
        self._dates = dates_in_cohorts(self._book)
        self._sizes = np.bincount(self._book.cohorts[1])

    def dates_in_cohort_of(self, policy: int) -> int:
        return int(self._dates[self._book.cohorts[1][policy]])

    def of(self, scenarios: Ints, policies: Ints) -> Portion:
        """Policies of one cohort, under scenarios of the other axes that differ only in their shocks."""
        book, sweep, first = self._book, self._sweep, policies[0]
        firsts, terms = scenarios * sweep.axes[-1].size, book.terms_of(first)
        by_kind = [np.array(sweep.values_of(name))[sweep.codes(name, firsts)] for name in Shock._fields]
        of_book = {name: terms[name] for name in Shock._fields if name in terms}
        return Portion(
            numbers={name: column[policies] for name, column in book.numbers.items()},
            counts=book.known_counts[policies],
            shocks=[Shock(*own)._replace(**of_book) for own in np.transpose(by_kind).tolist()],
            groups=np.unique(book.groups[1][policies], return_inverse=True)[1] if book.is_totalled else None,
            has_few_dates=self.dates_in_cohort_of(first) <= FEW_DATES,
            refusals=[book.refusals[policy] for policy in policies.tolist()] if book.is_bad[first] else None,
            has_few_policies=self._sizes[book.cohorts[1][first]] <= FEW_SHARES,
        )
