"""A book's projection, cut into pieces of about a second."""

import math
from collections.abc import Mapping

import numpy as np

from glwb_dask.arrays import Ints
from glwb_dask.model.book import combined_codes
from glwb_dask.model.projection import months_to_anniversary
from glwb_dask.sweep.defining.sweep import Sweep
from glwb_dask.sweep.planning.portions import Portions, book_of, sizes_of_policies
from glwb_dask.sweep.planning.projection_checks import values_of_a_cell
from glwb_dask.sweep.planning.running_totals import Combine
from glwb_dask.sweep.planning.summing_plan import cut_into_pieces
from glwb_dask.valuation.books.portion import Piece
from glwb_dask.valuation.outputs import DEFLATOR
from glwb_dask.valuation.projections.workload import projection_seconds

_PIECE_SECONDS = 1.0
_MOST_VALUES_OF_A_PIECE = 2**23
_CROWD = 2000
"""Policies to a group."""
_COSTED = 40


class ProjectionJob:
    def __init__(self, sweep: Sweep) -> None:
        book = book_of(sweep)
        self._sweep = sweep
        self._portions = Portions(sweep)
        self.group_of = book.groups[1]
        self.money = np.bincount(self.group_of, sizes_of_policies(book, sweep.base)).astype(float)
        self.counts = np.bincount(self.group_of, np.nan_to_num(book.counts) + 1).astype(float)
        self.not_summed: Mapping[str, Combine] = {DEFLATOR: np.fmax}

        cells_at_once = max(_MOST_VALUES_OF_A_PIECE // values_of_a_cell(sweep), 1)
        self.scenarios_at_once = max(cells_at_once // len(self.money), 1)
        bands = self.group_of // cells_at_once
        clocks = months_to_anniversary(1 - np.nan_to_num(book.column("duration", sweep.base)) % 1)
        solve_of = combined_codes([bands, book.cohorts[1], clocks], len(book))[1]
        self._solve_shares = 1 / np.bincount(solve_of)[solve_of]
        self._is_crowd = len(book) >= _CROWD * len(self.money)
        self._solve_seconds, self._policy_seconds = self._typical_seconds()
        costs = self._solve_seconds * self._solve_shares + self._policy_seconds
        most = max(_PIECE_SECONDS, 4 * self._solve_seconds)
        self.pieces = cut_into_pieces(np.argsort(solve_of, kind="stable"), costs, bands, most)

    def work(self, scenarios: Ints, policies: Ints) -> Piece:
        book, groups = book_of(self._sweep), np.unique(self.group_of[policies])
        cohorts = np.split(policies, np.flatnonzero(np.diff(book.cohorts[1][policies])) + 1)
        return Piece(
            terms=[self._sweep.terms_of(own[0], scenarios[0] * len(self.money)) for own in cohorts],
            portions=[self._portions.of(scenarios, own) for own in cohorts],
            groups=[groups.searchsorted(np.unique(self.group_of[own])) for own in cohorts],
            size=len(groups),
            is_crowd=self._is_crowd,
        )

    def cost(self, scenarios: Ints, policies: Ints) -> tuple[int, float]:
        solves = float(self._solve_shares[policies].sum())
        return round(solves), solves * self._solve_seconds + len(scenarios) * len(policies) * self._policy_seconds

    def _typical_seconds(self) -> tuple[float, float]:
        """Of a solve and of a policy. Rounded to a power of two, so that all machines cut the same pieces."""
        sweep, book = self._sweep, book_of(self._sweep)
        assert sweep.projection
        good = np.flatnonzero(~book.is_bad)
        sample = good[np.linspace(0, len(good) - 1, _COSTED).astype(np.int64)]
        costs = [
            projection_seconds({**sweep.base, **book.settings_of(policy)}, sweep.projection, self._is_crowd)
            for policy in sample
        ]
        solve, policy = (2.0 ** round(math.log2(mean + 1e-7)) for mean in np.mean(costs, axis=0))
        return solve, policy
