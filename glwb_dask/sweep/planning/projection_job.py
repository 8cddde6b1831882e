"""A book's projection, cut into pieces of a second or a few."""

import math
from collections.abc import Mapping

import numpy as np

from glwb_dask.arrays import Floats, Ints
from glwb_dask.model.book import combined_codes
from glwb_dask.model.projection import months_to_anniversary
from glwb_dask.sweep.defining.sweep import Sweep
from glwb_dask.sweep.planning.path_pieces import PathWork
from glwb_dask.sweep.planning.portions import Portions, book_of, sizes_of_policies
from glwb_dask.sweep.planning.projection_checks import values_of_a_cell
from glwb_dask.sweep.planning.running_totals import Combine
from glwb_dask.sweep.planning.summing_plan import cut_into_pieces
from glwb_dask.valuation.books.portion import Piece
from glwb_dask.valuation.outputs import DEFLATOR, OUTPUTS
from glwb_dask.valuation.projections.workload import inner_paths_due, projection_seconds, seconds_on_paths

_PIECE_SECONDS, _PIECE_SECONDS_ON_PATHS = 1.0, 4.0
_MOST_VALUES_OF_A_PIECE = 2**22
_CROWD = 2000
"""Policies to a group."""
_COSTED = 40


class ProjectionJob:
    """Policies that go on paths in every scenario have pieces of their own. The others are cut by cohort."""

    def __init__(self, sweep: Sweep) -> None:
        assert sweep.projection
        book = book_of(sweep)
        self._sweep = sweep
        self._projection = sweep.projection
        self._portions = Portions(sweep)
        self.group_of = book.groups[1]
        sizes = sizes_of_policies(book, sweep.base)
        self.money = np.bincount(self.group_of, sizes).astype(float)
        self.counts = np.bincount(self.group_of, np.nan_to_num(book.counts) + 1).astype(float)
        self.not_summed: Mapping[str, Combine] = {DEFLATOR: np.fmax}
        self._inner_paths = inner_paths_due(sizes, self.group_of)
        self._is_crowd = len(book) >= _CROWD * len(self.money)
        self._on_paths = np.logical_and.reduce(sweep.ways_onto_paths())
        self._work = PathWork(book, next(sweep.settings(sweep.scenarios_of_the_book()[:1])), sweep.outputs)

        cells_at_once = max(_MOST_VALUES_OF_A_PIECE // values_of_a_cell(sweep), 1)
        self.scenarios_at_once = max(cells_at_once // len(self.money), 1)
        bands = self.group_of // cells_at_once
        self._solve_shares = np.zeros(len(book))
        self._seconds = np.zeros(len(book))
        """Of each policy, with its share of a solve."""
        self.pieces = [*self._pieces_on_paths(bands), *self._pieces_by_cohort(bands)]

    def work(self, scenarios: Ints, policies: Ints) -> Piece:
        book, groups = book_of(self._sweep), np.unique(self.group_of[policies])
        cohorts, portion_of = [policies], self._portions.on_paths
        if not self._on_paths[policies[0]]:
            cohorts = np.split(policies, np.flatnonzero(np.diff(book.cohorts[1][policies])) + 1)
            portion_of = self._portions.of
        return Piece(
            terms=[self._sweep.terms_of(own[0], scenarios[0] * len(self.money)) for own in cohorts],
            portions=[portion_of(scenarios, own) for own in cohorts],
            groups=[groups.searchsorted(np.unique(self.group_of[own])) for own in cohorts],
            inner_paths=[self._inner_paths[own] for own in cohorts],
            names=[int(own[0]) for own in cohorts],
            size=len(groups),
            is_crowd=self._is_crowd,
        )

    def cost(self, scenarios: Ints, policies: Ints) -> tuple[int, float]:
        seconds = len(scenarios) * float(self._seconds[policies].sum())
        if not self._on_paths[policies[0]]:
            return round(self._solve_shares[policies].sum()), seconds
        has_outputs_of_today = any(name in OUTPUTS for name in self._sweep.outputs)
        return 1, seconds + has_outputs_of_today * self._work.seconds(policies, len(scenarios))

    def _pieces_on_paths(self, bands: Ints) -> list[Ints]:
        if not len(policies := np.flatnonzero(self._on_paths)):
            return []
        in_order = self._work.in_order(policies)
        in_order = in_order[np.argsort(bands[in_order], kind="stable")]
        years, frequencies, path_counts = self._work.years_dates_and_paths(in_order)
        self._seconds[in_order] = seconds_on_paths(
            self._projection, years, frequencies, path_counts, self._inner_paths[in_order]
        )
        # Rounded, so that all machines cut the same pieces.
        return cut_into_pieces(in_order, self._seconds.round(6), bands, _PIECE_SECONDS_ON_PATHS)

    def _pieces_by_cohort(self, bands: Ints) -> list[Ints]:
        book, base = book_of(self._sweep), self._sweep.base
        if not len(policies := np.flatnonzero(~self._on_paths)):
            return []
        years_past = np.nan_to_num(book.column("duration", base)[policies]) % 1
        clocks = months_to_anniversary(years_past, book.column("payment_frequency", base)[policies].astype(np.int64))
        solve_of = combined_codes([bands[policies], book.cohorts[1][policies], clocks], len(policies))[1]
        self._solve_shares[policies] = 1 / np.bincount(solve_of)[solve_of]
        solve_seconds, policy_seconds = self._typical_seconds(policies[~book.is_bad[policies]])
        self._seconds[policies] = solve_seconds * self._solve_shares[policies] + policy_seconds
        most = max(_PIECE_SECONDS, 4 * solve_seconds)
        return cut_into_pieces(policies[np.argsort(solve_of, kind="stable")], self._seconds, bands, most)

    def _typical_seconds(self, policies: Ints) -> Floats:
        """Of a solve and of a policy. Rounded to a power of two, so that all machines cut the same pieces."""
        sweep, book = self._sweep, book_of(self._sweep)
        sample = policies[np.linspace(0, len(policies) - 1, _COSTED if len(policies) else 0).astype(np.int64)]
        costs = [projection_seconds({**sweep.base, **book.settings_of(policy)}, self._projection) for policy in sample]
        return np.array([2.0 ** round(math.log2(mean + 1e-7)) for mean in np.mean(costs or [(0, 0)], axis=0)])
