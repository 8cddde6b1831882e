"""What a task is given of a book, and what it gives back."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from glwb_dask.arrays import Floats, Ints
from glwb_dask.model.book import Coded
from glwb_dask.valuation.outputs import BASE_LEFT_OUT, LEFT_OUT, VALUED


class Shock(NamedTuple):
    """The stresses that change today's policies, and no solve."""

    account_shock: float
    equity_shock: float


class Portion(NamedTuple):
    """Policies of one cohort, or any that go on paths."""

    numbers: dict[str, np.ndarray]
    counts: Floats
    shocks: list[Shock]
    """One for each scenario that shares the solves."""
    groups: Ints | None
    """Each policy's, from 0, if totals are wanted."""
    has_few_dates: bool
    """Whether the whole cohort has so few dates that each gets a solve."""
    refusals: list[str] | None
    """For bad rows."""
    has_few_policies: bool = False
    """Whether the whole cohort has so few that each equity share gets a solve."""
    states: Ints | None = None
    """Of the lives together, in place of each one's health. Then one of two may be dead."""
    terms: Mapping[str, Coded] = {}
    """The other settings in which policies on paths differ."""

    @property
    def size(self) -> int:
        return len(self.counts) if self.groups is None else int(self.groups.max()) + 1

    @property
    def pools(self) -> Ints:
        """For each policy under each shock, its flat position in [shock, policy or group]."""
        groups = np.arange(len(self.counts)) if self.groups is None else self.groups
        return (np.arange(len(self.shocks))[:, None] * self.size + groups).ravel()

    @property
    def bad_rows(self) -> dict[int, str]:
        """Their refusals, by position in `pools`."""
        return dict(enumerate((self.refusals or []) * len(self.shocks)))

    def counted(self, left_out: Collection[int], bases: Floats) -> dict[str, Floats]:
        """What stands beside totals, by pool. `left_out` are positions in `pools`, and `bases` are by policy."""
        pools = self.pools
        lacks = np.zeros(len(pools))
        lacks[list(left_out)] = 1
        return {
            VALUED: np.bincount(pools, 1 - lacks).astype(float),
            LEFT_OUT: np.bincount(pools, lacks).astype(float),
            BASE_LEFT_OUT: np.bincount(pools, lacks * np.tile(np.nan_to_num(bases), len(self.shocks))).astype(float),
        }

    def first_reasons(self, reasons: dict[int, str]) -> dict[tuple[int, int], str]:
        """From those by position in `pools`, to those by shock and policy or group."""
        pools = self.pools
        return {divmod(int(pools[member]), self.size): reasons[member] for member in sorted(reasons, reverse=True)}


class Piece(NamedTuple):
    """Portions of several cohorts, which one task sums before it answers."""

    terms: list[dict[str, Any]]
    portions: list[Portion]
    groups: list[Ints]
    """For each portion, where its groups are among the piece's."""
    inner_paths: list[Floats]
    """For each portion, how many each policy is due if it takes any."""
    names: list[int]
    """For each portion, a number that no other of the book has."""
    size: int
    is_crowd: bool
    """Whether the book has so many policies that the errors of rougher ones cancel."""


class Valued(NamedTuple):
    values: dict[str, Floats]
    """[shock, policy or group, inner position]."""
    reasons: dict[tuple[int, int], str]
    """By shock and policy or group: why it is infeasible, or why one of its policies is left out."""
