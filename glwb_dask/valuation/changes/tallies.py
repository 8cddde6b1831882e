"""What a change stores beside its lines: the counts of policies, and those that moved most."""

import numpy as np

from glwb_dask.arrays import Floats, Ints

MEASURES = ("guarantee_value", "market_risk_benefit")
STAYED, LEFT, CAME = "policies_stayed", "policies_left", "policies_new"
LARGEST_MOVES = "largest_moves"
RANKS = 20
ENTRIES = ("position", "experience")
"""A policy's position in the closing book counts from 1, and is 0 where there is no policy."""


def largest_moves(positions: Ints, amounts: Floats, groups: Ints, size: int) -> Floats:
    """[group, rank, entry]. `positions` count from 0."""
    moves = np.stack([positions + 1, amounts], axis=1)
    return np.array(
        [with_larger_moves(np.zeros(RANKS * len(ENTRIES)), moves[groups == group]) for group in range(size)]
    )


def with_larger_moves(first: Floats, second: Floats) -> Floats:
    """Flat. Ties go by position, so the order in which pieces come in does not matter."""
    moves = np.concatenate([first.ravel(), second.ravel()]).reshape(-1, len(ENTRIES))
    return moves[np.lexsort((moves[:, 0], -abs(moves[:, 1])))[:RANKS]].ravel()
