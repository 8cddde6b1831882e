"""What a task is given of a book, and what it gives back."""

from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Floats, Ints


class Shock(NamedTuple):
    """The stresses that change today's policies, and no solve."""

    account_shock: float
    equity_shock: float


class Portion(NamedTuple):
    """Policies of one cohort."""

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

    @property
    def size(self) -> int:
        return len(self.counts) if self.groups is None else int(self.groups.max()) + 1


class Valued(NamedTuple):
    values: dict[str, Floats]
    """[shock, policy or group, inner position]."""
    reasons: dict[tuple[int, int], str]
    """By shock and policy or group: why it is infeasible, or why one of its policies is left out."""
