"""The nodes at which a solve holds the bases that a policy carries beside its account, and reading between them.

A sheet is one status at one node of each base, with the last base counting fastest.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Bools, Floats, Ints
from glwb_dask.model.events.formulas import NOTHING
from glwb_dask.model.events.table import EventTable
from glwb_dask.solvers.compilation import kernel
from glwb_dask.solvers.tree_imex.grid.grid import BaseAxis

BONUS_BASE, DEATH_BASE = range(2)
MOST_POINTS = 6
FIRST_NODE, NODE_COUNT = range(2)
ALL_DROPPED = 0b11
_ON_A_NODE = 1e-12


class OtherBases(NamedTuple):
    """Each field but the last two is by base. One that the contract lacks has a single node."""

    columns: Ints
    counts: Ints
    points: Ints
    """Of an interpolation."""
    nodes: Floats
    """[base, node], rising to the most that it can be."""
    denominators: Floats
    """[base, first node, point]: Lagrange's."""
    dropped: Ints
    """For each event, a bit for each base that nothing reads afterwards. Only its last node is then held."""
    is_needed: Bools
    """[event, nodes of all bases together]."""


def other_bases_of(table: EventTable, axes: tuple[BaseAxis, ...]) -> OtherBases:
    times = table.dates.time
    if not table.has_other_bases:
        return _without_any(len(times), len(axes))
    counts = np.array([axis.nodes for axis in axes])
    nodes = np.ones((len(axes), counts.max()))
    denominators = np.ones((len(axes), counts.max(), MOST_POINTS))
    dropped = np.zeros(len(times), dtype=np.int64)
    is_needed = np.ones((len(times), *counts), dtype=bool)
    for base, (axis, column) in enumerate(zip(axes, table.other_base_columns, strict=True)):
        if column == NOTHING:
            dropped |= 1 << base
            continue
        own = table.amounts[column, 0, 0, 0] * np.linspace(0, 1, axis.nodes) ** axis.crowding
        nodes[base, : axis.nodes] = own
        windows = np.lib.stride_tricks.sliding_window_view(own, axis.points)
        gaps = windows[:, :, None] - windows[:, None] + np.eye(axis.points)
        denominators[base, : len(windows), : axis.points] = 1 / gaps.prod(axis=2)
        is_spare = times > table.other_bases_until[base]
        np.moveaxis(is_needed, base + 1, 1)[is_spare, :-1] = False
        dropped[:-1] |= is_spare[1:] << base
    columns, points = np.array(table.other_base_columns), np.array([axis.points for axis in axes])
    return OtherBases(columns, counts, points, nodes, denominators, dropped, is_needed.reshape(len(times), -1))


@lru_cache(maxsize=256)
def _without_any(events: int, bases: int) -> OtherBases:
    ones = np.ones(bases, dtype=np.int64)
    nodes, denominators = np.ones((bases, 1)), np.ones((bases, 1, MOST_POINTS))
    is_needed = np.ones((events, 1), dtype=bool)
    return OtherBases(NOTHING * ones, ones, ones, nodes, denominators, np.full(events, ALL_DROPPED), is_needed)


def weights_of_nodes(bases: OtherBases, ratios: Sequence[Floats] | Floats, event: int) -> Floats:
    """[policy, nodes of all bases together], for policies that come to an event with these ratios to their base."""
    dropped = bases.dropped[event - 1] if event else 0
    together = np.ones((len(ratios[0]), 1))
    for base, values in enumerate(ratios):
        count, points = bases.counts[base], bases.points[base]
        weights = np.zeros((len(values), count))
        if count == 1 or dropped >> base & 1:
            weights[:, -1] = 1
        else:
            nodes = bases.nodes[base, :count]
            first = np.clip(nodes.searchsorted(values) - points // 2, 0, count - points)
            read = first[:, None] + np.arange(points)
            gaps = np.where(np.eye(points), 1, (values[:, None] - nodes[read])[:, None])
            np.put_along_axis(weights, read, gaps.prod(axis=2) * bases.denominators[base, first, :points], axis=1)
        together = (together[:, :, None] * weights[:, None]).reshape(len(values), -1)
    return together


@kernel
def set_node_weights(bases: OtherBases, base: int, ratio: float, weights: Floats, reads: Ints) -> None:
    """As `weights_of_nodes`, for one ratio of one base. reads = (FIRST_NODE, NODE_COUNT)."""
    nodes, count, points = bases.nodes[base], bases.counts[base], bases.points[base]
    above = 0
    while above < count and nodes[above] < ratio - _ON_A_NODE:
        above += 1
    if above < count and nodes[above] <= ratio + _ON_A_NODE:
        weights[0] = 1.0
        reads[FIRST_NODE] = above
        reads[NODE_COUNT] = 1
        return
    first = min(max(above - points // 2, 0), count - points)
    product = 1.0
    for point in range(points):
        product *= ratio - nodes[first + point]
    for point in range(points):
        weights[point] = product / (ratio - nodes[first + point]) * bases.denominators[base, first, point]
    reads[FIRST_NODE] = first
    reads[NODE_COUNT] = points
