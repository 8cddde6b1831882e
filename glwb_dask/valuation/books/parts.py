"""The scenarios that a cohort is solved for, and each policy's weight in each.

Values are sums over start ages, and are smooth in the equity share. So a few solves serve any number of policies.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Floats, Ints
from glwb_dask.model.book import FEW_SHARES
from glwb_dask.model.contract import MOST_OTHER_BASE
from glwb_dask.model.scenario import Scenario
from glwb_dask.solvers.tree_imex.grid.lagrange import lagrange_weights
from glwb_dask.solvers.tree_imex.surface.members import Members

SHARE_NODES = (1 - np.cos(np.pi * (np.arange(FEW_SHARES) + 0.5) / FEW_SHARES)) / 2
"""Chebyshev's, on a panel from 0 to 1."""
OTHER_SHARE_NODES = np.array([0, 0.25, 0.75, 1])
"""For an error estimate's second solve."""
_SHARE_EDGES = (0.0, 0.1, 0.3, 1.0)
"""Values bend more sharply as the account's volatility goes to 0."""
_MOST_RATIOS = np.array([1, 1.25, 2, MOST_OTHER_BASE])
"""A solve holds another base up to one of these, so that a policy's nodes do not depend on the other policies."""


class Spread(NamedTuple):
    """How the policies of a whole cohort differ."""

    has_few_dates: bool
    in_shares: bool
    """Whether each has an equity share of its own."""
    has_few_policies: bool

    def share_nodes(self, is_second: bool) -> Floats | None:
        if not self.in_shares:
            return None
        return np.zeros(0) if self.has_few_policies else OTHER_SHARE_NODES if is_second else SHARE_NODES


class Part(NamedTuple):
    scenario: Scenario
    members: Ints
    weights: Floats


def parts_of(scenario: Scenario, members: Members, share_nodes: Floats | None) -> list[Part]:
    """`share_nodes` are given if the policies have equity shares of their own. If empty, each share has a solve."""
    everyone = np.arange(len(members.accounts))
    parts = [Part(own, everyone, np.full(len(everyone), share)) for share, own in scenario.by_start_age()]
    if scenario.contract.bonus_kind == "simple":
        parts = [own for part in parts for own in _by_most(part, "bonus_base", members.bonus_ratios)]
    if scenario.contract.death_ratio:
        parts = [own for part in parts for own in _by_most(part, "death_base", members.death_ratios)]
    if share_nodes is not None:
        parts = [own for part in parts for own in _by_equity_share(part, members.equity_shares, share_nodes)]
    return parts


def _by_most(part: Part, name: str, ratios: Floats) -> Iterator[Part]:
    most = _MOST_RATIOS[_MOST_RATIOS.searchsorted(ratios[part.members])]
    for ratio in np.unique(most).tolist():
        scenario = replace(part.scenario, contract=replace(part.scenario.contract, **{name: ratio}))
        yield Part(scenario, part.members[most == ratio], part.weights[most == ratio])


def _by_equity_share(part: Part, shares: Floats, nodes: Floats) -> Iterator[Part]:
    shares = shares[part.members]
    if not len(nodes):
        for share in np.unique(shares).tolist():
            scenario = part.scenario.invested(equity_share=share)
            yield Part(scenario, part.members[shares == share], part.weights[shares == share])
        return
    panels = np.searchsorted(_SHARE_EDGES[1:-1], shares, side="right")
    for panel, (low, high) in enumerate(pairwise(_SHARE_EDGES)):
        if (is_within := panels == panel).any():
            solved = low + (high - low) * nodes
            for share, weights in zip(solved.tolist(), lagrange_weights(solved, shares[is_within]).T, strict=True):
                scenario = part.scenario.invested(equity_share=share)
                yield Part(scenario, part.members[is_within], part.weights[is_within] * weights)
