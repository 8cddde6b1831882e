"""Sobol's points in 16 bits, with their bits reversed, and which of his dimensions to use for what.

Bit k of a coordinate is the parity of some bits of the point's number. In a small set of points there are few such
parities, so some dimensions share theirs, and the product of two such coordinates does not average out. A normal score
takes most of its variance from its first few bits. So the dimensions that matter most are chosen one by one, each to
share as few of those parities as it can with the ones before it.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from glwb_dask.arrays import Floats, Ints

Points = NDArray[np.uint16]

BITS = 16
_CANDIDATES = 1024
_VARIANCE_BY_BIT = np.array([0.637, 0.224, 0.085, 0.033, 0.013])
"""Of a normal score. Scrambling spreads bit k's over the 2ᵏ parities that it makes with the bits before it."""
_SIZES = {2**8: 1.0, 2**10: 0.5, 2**16: 0.5}
"""Of a replicate by default, in a book and alone, each with how much it counts."""


def reversed_bits(points: np.ndarray) -> Points:
    places = np.arange(BITS)
    return ((points[..., None] >> places & 1) << places[::-1]).sum(axis=-1).astype(np.uint16)


def point(directions: Points, number: int) -> Points:
    """[dimension]: the exclusive or of the directions of its number's bits."""
    return np.bitwise_xor.reduce(directions[number >> np.arange(BITS) & 1 == 1])


def directions_for(importance: Floats, dimensions: int) -> Points:
    """[bit, dimension]. The first dimensions have this importance, and the rest have none."""
    directions = _directions()
    parities = _parities(directions)
    variances = np.repeat(
        _VARIANCE_BY_BIT / 2 ** np.arange(len(_VARIANCE_BY_BIT)), 2 ** np.arange(len(_VARIANCE_BY_BIT))
    )
    by_size = {size: parities % size for size in _SIZES}
    loads = {size: np.zeros(size) for size in _SIZES}
    chosen = np.zeros(len(importance), dtype=np.int64)
    taken = np.zeros(_CANDIDATES)
    for position in np.argsort(-importance, kind="stable").tolist():
        overlaps = sum(weight * size * loads[size][by_size[size]] @ variances for size, weight in _SIZES.items())
        chosen[position] = best = np.argmin(np.round(overlaps, 9) + taken)  # Rounded, so that all machines agree.
        taken[best] = np.inf
        for size, load in loads.items():
            np.add.at(load, by_size[size][best], round(importance[position], 6) * variances)
    return np.ascontiguousarray(directions[:, np.append(chosen, np.flatnonzero(taken == 0))[:dimensions]])


@cache
def _directions() -> Points:
    from scipy.stats import qmc

    sobol = qmc.Sobol(_CANDIDATES, scramble=False)
    found = [sobol.fast_forward(2**bit - sobol.num_generated).random(1)[0] for bit in range(BITS)]
    return reversed_bits((np.array(found) * 2**BITS).astype(np.int64))


def _parities(directions: Points) -> Ints:
    """[dimension, parity], each as a mask of the point's number. Bit k has those from 2ᵏ − 1 on."""
    found = np.zeros((directions.shape[1], 1), dtype=np.int64)
    for bit in range(len(_VARIANCE_BY_BIT)):
        own = ((directions >> bit & 1).astype(np.int64) << np.arange(BITS)[:, None]).sum(axis=0)
        found = np.hstack([found, found ^ own[:, None]])
    return found[:, 1:]
