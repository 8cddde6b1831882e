"""Deterministic rates have one node, so health states take the lanes. A plane holds states that are paid alike."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Ints
from glwb_dask.solvers.lanes import LANES
from glwb_dask.solvers.tree_imex.kernels.health_mixing import EMPTY_SEAT

MOST_SEATED = 128
"""Seated lives are mixed as one chain. For larger pairs of tables that costs more than the lanes gain."""


class Seating(NamedTuple):
    seats: Ints
    """[plane, lane]: the state that is there, with death on a last plane. Empty if the lanes are rate nodes."""
    claiming: Ints
    """Of each plane."""
    planes: Ints
    lanes: Ints
    """Of each live state. For rate nodes, the lane is the first."""


@lru_cache(maxsize=64)
def seating_of(claiming: tuple[bool, ...], lanes_are_free: bool) -> Seating:
    states = len(claiming)
    if not lanes_are_free or not 1 < states <= MOST_SEATED:
        unseated = np.zeros((0, LANES), dtype=np.int64)
        return Seating(
            unseated, np.array(claiming, dtype=np.int64), np.arange(states), np.zeros(states, dtype=np.int64)
        )
    alike = [[state for state in range(states) if claiming[state] == claims] for claims in (False, True)]
    groups = [each[start : start + LANES] for each in alike for start in range(0, len(each), LANES)]
    seats = np.array([group + [EMPTY_SEAT] * (LANES - len(group)) for group in [*groups, [states]]], dtype=np.int64)
    planes, lanes = np.array([np.argwhere(seats == state)[0] for state in range(states)]).T
    return Seating(seats, np.array([claiming[group[0]] for group in groups], dtype=np.int64), planes, lanes)
