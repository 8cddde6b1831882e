"""Deterministic rates have one node, so health states take the lanes. A plane holds states that are paid alike."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Ints
from glwb_dask.model.events.cells import CLAIMING, DEAD, WELL
from glwb_dask.solvers.lanes import LANES
from glwb_dask.solvers.tree_imex.events.health_mixing import EMPTY_LANE

_MOST_STATES_IN_LANES = 128
"""States in lanes are mixed as one chain. For larger pairs of tables that costs more than the lanes gain."""


class LaneLayout(NamedTuple):
    states: Ints
    """[plane, lane]: the health state that is there, with death on a last plane. Empty if the lanes are rate nodes."""
    conditions: Ints
    """Of each plane, with death last."""
    planes: Ints
    lanes: Ints
    """Of each live state. For rate nodes, the lane is the first."""


@lru_cache(maxsize=64)
def lane_layout(claiming: tuple[bool, ...], lanes_are_free: bool) -> LaneLayout:
    count = len(claiming)
    conditions = np.array([*(CLAIMING if claims else WELL for claims in claiming), DEAD], dtype=np.int64)
    if not lanes_are_free or not 1 < count <= _MOST_STATES_IN_LANES:
        no_states = np.zeros((0, LANES), dtype=np.int64)
        return LaneLayout(no_states, conditions, np.arange(count), np.zeros(count, dtype=np.int64))
    alike = [np.flatnonzero(conditions == condition).tolist() for condition in (WELL, CLAIMING, DEAD)]
    groups = [each[start : start + LANES] for each in alike for start in range(0, len(each), LANES)]
    states = np.array([group + [EMPTY_LANE] * (LANES - len(group)) for group in groups], dtype=np.int64)
    planes, lanes = np.array([np.argwhere(states == state)[0] for state in range(count)]).T
    return LaneLayout(states, conditions[states[:, 0]], planes, lanes)
