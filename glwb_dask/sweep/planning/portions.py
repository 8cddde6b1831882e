"""Cutting what a task is sent from a sweep's book."""

from functools import cached_property

import numpy as np

from glwb_dask.arrays import Floats, Ints
from glwb_dask.model.book import FEW_SHARES, SCALES, Book, combined_codes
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

    @cached_property
    def _dates(self) -> Ints:
        return dates_in_cohorts(self._book)

    @cached_property
    def _sizes(self) -> Ints:
        return np.bincount(self._book.cohorts[1])

    def dates_in_cohort_of(self, policy: int) -> int:
        return int(self._dates[self._book.cohorts[1][policy]])

    def of(self, scenarios: Ints, policies: Ints) -> Portion:
        """Policies of one cohort, under scenarios of the other axes that differ only in their shocks."""
        book, first = self._book, policies[0]
        of_book = {name: value for name, value in book.terms_of(first).items() if name in Shock._fields}
        portion = self._of_any(scenarios, policies)
        return portion._replace(
            shocks=[shock._replace(**of_book) for shock in portion.shocks],
            has_few_dates=self.dates_in_cohort_of(first) <= FEW_DATES,
            refusals=[book.refusals[policy] for policy in policies.tolist()] if book.is_bad[first] else None,
            has_few_policies=self._sizes[book.cohorts[1][first]] <= FEW_SHARES,
        )

    def on_paths(self, scenarios: Ints, policies: Ints) -> Portion:
        """Any policies, likewise. The scenario's scales multiply the book's."""
        sweep = self._sweep
        terms = {name: coded.take(policies) for name, coded in self._book.terms.items()}
        for name in (name for name in SCALES if name in terms and name in sweep.varying):
            factor = sweep.columns(scenarios[:1] * sweep.axes[-1].size)[name][0]
            terms[name] = terms[name]._replace(values=[value * factor for value in terms[name].values])
        return self._of_any(scenarios, policies)._replace(terms=terms)

    def _of_any(self, scenarios: Ints, policies: Ints) -> Portion:
        book, sweep = self._book, self._sweep
        firsts = scenarios * sweep.axes[-1].size
        by_kind = [np.array(sweep.values_of(name))[sweep.codes(name, firsts)] for name in Shock._fields]
        return Portion(
            numbers={name: column[policies] for name, column in book.numbers.items()},
            counts=book.known_counts[policies],
            shocks=[Shock(*own) for own in np.transpose(by_kind).tolist()],
            groups=np.unique(book.groups[1][policies], return_inverse=True)[1] if book.is_totalled else None,
            has_few_dates=False,
            refusals=None,
        )
