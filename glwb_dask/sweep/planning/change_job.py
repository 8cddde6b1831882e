"""A change, cut into pieces. Its rows are the opening book's policies, and then the closing book's."""

import math
from collections.abc import Mapping

import numpy as np

from glwb_dask.arrays import Ints
from glwb_dask.errors import Infeasible, InputError
from glwb_dask.model.book import combined_codes
from glwb_dask.model.scenario import Scenario
from glwb_dask.sweep.defining.change import Change
from glwb_dask.sweep.defining.sweep import Sweep
from glwb_dask.sweep.planning.checks import seconds_for
from glwb_dask.sweep.planning.portions import Portions, book_of, sizes_of_policies
from glwb_dask.sweep.planning.running_totals import Combine
from glwb_dask.valuation.changes.piece import ChangePiece, Cohort, Side
from glwb_dask.valuation.changes.tallies import LARGEST_MOVES, with_larger_moves

_SOLVES_OF_A_COHORT = 21
_PIECE_SECONDS = 4.0
_MOST_COHORTS, _MOST_POLICIES = 16, 20_000
"""In a piece. Cohorts of neighbouring years share their solves at the closing date."""
_COSTED = 20
_ONLY_SCENARIO = np.zeros(1, dtype=np.int64)


class ChangeJob:
    scenarios_at_once = 1

    def __init__(self, change: Change) -> None:
        opening, closing = change.books
        self._change = change
        self._first_closing = len(opening)
        self._portions = Portions(change.opening), Portions(change.closing)
        stayed = np.flatnonzero(change.partners >= 0)
        self._later = np.full(len(opening), -1)
        """For each opening policy, its position in the closing book."""
        self._later[change.partners[stayed]] = stayed
        self.group_of = change.groups[1]
        sizes = [sizes_of_policies(opening, change.opening.base), sizes_of_policies(closing, change.closing.base)]
        self.money = np.bincount(self.group_of, np.concatenate(sizes)).astype(float)
        self.counts = np.bincount(self.group_of).astype(float)
        self.not_summed: Mapping[str, Combine] = {LARGEST_MOVES: with_larger_moves}

        self._cohort_seconds = _SOLVES_OF_A_COHORT * _typical_seconds(change)
        cohorts = int(np.clip(_PIECE_SECONDS / self._cohort_seconds, 1, _MOST_COHORTS))
        of_opening = _runs(change.opening, np.arange(len(opening)), cohorts)
        of_new = _runs(change.closing, np.flatnonzero(change.partners < 0), 4 * cohorts)
        self.pieces = [np.append(rows, len(opening) + self._stayers(rows)) for rows in of_opening]
        self.pieces += [len(opening) + rows for rows in of_new]

    def work(self, scenarios: Ints, policies: Ints) -> ChangePiece:
        """A policy that changed its group is sent whole, even if one of its two groups is done."""
        change, first = self._change, self._first_closing
        closing_rows = policies[policies >= first] - first
        partners = change.partners[closing_rows]
        opening_rows = np.union1d(policies[policies < first], partners[partners >= 0])
        closing_rows = np.union1d(closing_rows, self._stayers(opening_rows))
        partners = change.partners[closing_rows]

        wanted = np.unique(self.group_of[policies])
        places = np.full(len(self.money), -1)
        places[wanted] = np.arange(len(wanted))
        return ChangePiece(
            period=change.period,
            opening_base=change.opening.base,
            opening=Side(self._cohorts(0, opening_rows), places[self.group_of[opening_rows]]),
            closing=Side(self._cohorts(1, closing_rows), places[self.group_of[first + closing_rows]]),
            size=len(wanted),
            end_durations=change.end_durations[opening_rows],
            partners=np.where(partners < 0, -1, opening_rows.searchsorted(partners)),
            positions=closing_rows,
            record_settings=change.record_settings,
            has_start_dates="first_withdrawal_date" in change.books[1].columns,
        )

    def cost(self, scenarios: Ints, policies: Ints) -> tuple[int, float]:
        """At most: a step that changes nothing is not solved."""
        is_opening = policies < self._first_closing
        book, rows = (
            self._change.books[not is_opening.any()],
            policies[is_opening] if is_opening.any() else policies - self._first_closing,
        )
        cohorts = len(np.unique(book.cohorts[1][rows]))
        return cohorts * _SOLVES_OF_A_COHORT, cohorts * self._cohort_seconds

    def _stayers(self, opening_rows: Ints) -> Ints:
        later = self._later[opening_rows]
        return later[later >= 0]

    def _cohorts(self, end: int, policies: Ints) -> list[Cohort]:
        book = self._change.books[end]
        cohort_of = book.cohorts[1][policies]
        order = np.argsort(cohort_of, kind="stable")
        return [
            Cohort(book.terms_of(policies[rows[0]]), self._portions[end].of(_ONLY_SCENARIO, policies[rows]), rows)
            for rows in np.split(order, np.flatnonzero(np.diff(cohort_of[order])) + 1)
            if len(rows)
        ]


def refuse_infeasible_cohorts(change: Change) -> None:
    for end, sweep in (("opening", change.opening), ("closing", change.closing)):
        book = book_of(sweep)
        for policy in book.cohorts[0].tolist():
            try:
                Scenario.of({**sweep.base, **book.settings_of(policy), "in_book": True})
            except Infeasible as refusal:
                raise InputError(f"the {end} book's policy {book.ids[policy]} cannot be valued: {refusal}") from None


def _typical_seconds(change: Change) -> float:
    """Of one solve. Rounded to a power of two, so that all machines cut the same pieces."""
    book = change.books[0]
    sample = np.linspace(0, len(book) - 1, _COSTED).astype(np.int64)
    costs = [
        seconds_for({**change.opening.base, **book.settings_of(policy), "in_book": True}, change.measures)
        for policy in sample
    ]
    return float(2.0 ** round(math.log2(np.mean(costs))))


def _runs(sweep: Sweep, policies: Ints, most_cohorts: int) -> list[Ints]:
    """The policies in runs that have the same terms, in order of duration."""
    book = book_of(sweep)
    kinds = combined_codes([codes[policies] for _, codes in book.terms.values()], len(policies))[1]
    durations = book.column("duration", sweep.base)[policies]
    order = np.lexsort((durations, kinds))
    edges = np.diff(kinds[order]) | np.diff(durations[order].astype(np.int64) // most_cohorts)
    runs = np.split(policies[order], np.flatnonzero(edges) + 1)
    return [part for run in runs if len(run) for part in np.array_split(run, math.ceil(len(run) / _MOST_POLICIES))]
