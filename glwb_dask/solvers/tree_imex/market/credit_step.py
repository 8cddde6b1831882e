"""A policy year of an indexed account. Its credit rests on the rate at both ends, so each branch has its own law."""

from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Floats, Ints
from glwb_dask.solvers.bands import BAND, load_band, spread_band, store_band
from glwb_dask.solvers.compilation import kernel
from glwb_dask.solvers.lanes import LANES, add, aligned_empty, clear, load, spread, store
from glwb_dask.solvers.tree_imex.grid.interpolation import extend, gather_extended
from glwb_dask.solvers.tree_imex.market.translation import EMPTY, FAR, FIRST_TAP


class Credits(NamedTuple):
    weights: Floats
    """[year, to node, block, field, lane], with a translation's fields. They include the branch and its discount."""
    first: int
    """The move of the first tap, in rows."""
    years: Ints
    """Of each period, or NOTHING for one without a credit. Empty if none has one."""


NO_CREDITS = Credits(np.zeros((0, 0, 0, 0, LANES)), 0, np.zeros(0, dtype=np.int64))


def with_nodes_in_lanes(by_branch: Floats) -> Floats:
    """Credits' weights, from [year, to node, node, field]."""
    years, nodes, _, fields = by_branch.shape
    weights = aligned_empty(years, nodes, nodes // LANES, fields)
    weights[:] = by_branch.reshape(years, nodes, nodes // LANES, LANES, fields).swapaxes(3, 4)
    return weights


def reversed_branches(credits: Credits) -> Credits:
    """For `credit_forward`."""
    years, nodes, _, fields, _ = credits.weights.shape
    by_branch = credits.weights.swapaxes(3, 4).reshape(years, nodes, nodes, fields)
    return credits._replace(weights=with_nodes_in_lanes(by_branch.swapaxes(1, 2))) if years else credits


@kernel
def credit_back(
    plane: Floats, out: Floats, block: int, weights: Floats, first: int, growth: float, columns: Floats
) -> None:
    """One block of `out`, with one year's weights."""
    _, blocks, fields, _ = weights.shape
    taps = fields - FIRST_TAP
    top = len(plane) // blocks - 2
    padded, sums = columns[0], columns[1]
    clear(sums[: top + BAND])
    empty = far = spread(0.0)
    for other in range(blocks):
        extend(plane, other, blocks, 1 + first, top + taps + BAND, growth, padded)
        for lane in range(LANES):
            branch = weights[other * LANES + lane, block]
            empty += load(branch, EMPTY) * plane[other, lane]
            far += load(branch, FAR) * plane[(top + 1) * blocks + other, lane]
            for row in range(0, top, BAND):
                band = load_band(sums, row, 1)
                for tap in range(taps):
                    band += load(branch, FIRST_TAP + tap) * spread_band(padded, row + tap, 1, lane)
                store_band(sums, row, 1, band)
    store(out, block, empty)
    store(out, (top + 1) * blocks + block, far)
    for row in range(top):
        store(out, (row + 1) * blocks + block, load(sums, row))


@kernel
def credit_forward(
    masses: Floats, out: Floats, block: int, weights: Floats, first: int, growth: float, padded: Floats
) -> None:
    """The transpose, with `reversed_branches`."""
    nodes, blocks, fields, _ = weights.shape
    taps = fields - FIRST_TAP
    top = len(masses) // blocks - 2
    clear(padded[: top + taps])
    for row in range(top + 2):
        store(out, row * blocks + block, 0.0)
    for node in range(nodes):
        other, lane = divmod(node, LANES)
        branch = weights[node, block]
        add(out, block, load(branch, EMPTY) * masses[other, lane])
        add(out, (top + 1) * blocks + block, load(branch, FAR) * masses[(top + 1) * blocks + other, lane])
        for row in range(top):
            mass = masses[(row + 1) * blocks + other, lane]
            for tap in range(taps):
                add(padded, row + tap, load(branch, FIRST_TAP + tap) * mass)
    gather_extended(padded, 1 + first, top + taps - 1, growth, out, block, blocks)
