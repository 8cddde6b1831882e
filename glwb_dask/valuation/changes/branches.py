"""Policies in the course of a period. A branch is one policy with one history of health."""

from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Bools, Floats, Ints


class Branches(NamedTuple):
    """Amounts are in currency, for one policy."""

    policies: Ints
    expected: Floats
    """The chance that it is in force."""
    if_staying: Floats
    """Its chance, given that the policy is in force."""
    states: Ints
    statuses: Ints
    care_years_used: Ints
    durations: Floats
    health_seen_at: Floats
    accounts: Floats
    bases: Floats
    bonus_bases: Floats
    death_bases: Floats
    index_levels: Floats

    def take(self, chosen: Ints | Bools) -> "Branches":
        return Branches._make(column[chosen] for column in self)

    def where(self, is_other: Bools, other: "Branches") -> "Branches":
        return Branches._make(np.where(is_other, *pair) for pair in zip(other, self, strict=True))


def joined(parts: list[Branches]) -> Branches:
    return Branches._make(map(np.concatenate, zip(*parts, strict=True)))
