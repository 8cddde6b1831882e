"""The forward engine's arrays, and their words.

A run has a few replicates: independent sets of paths, whose spread gives its error. Each is made and used in chunks,
and a path is a lane of its chunk. Step 0 is a policy's next date. Amounts on paths are in single precision.

    market   [replicate, step, channel, lane]   the period that ends at each step
    history  [replicate, year, channel, lane]   health, by anniversary from the last one
    state    [field, lane]                      one policy, as its `Program` lays it out
"""

import math

import numpy as np
from numpy.typing import NDArray

Singles = NDArray[np.float32]

MOST_REPLICATES = 8
_MOST_PATHS_IN_FOUR_REPLICATES = 1024
CHUNK = 128
"""The market of a whole life, on so many paths, stays in the processor's cache while policies are carried along it."""
BLOCK = 64
"""So many lanes are one number to a program."""

# The market's channels. With an equity share below 1, the growth is a parabola in it, and takes three.
DISCOUNT = 0
GROWTH = 1
SHARE_NODES = 3
RATE = GROWTH + SHARE_NODES
VARIANCE = RATE + 1
MARKET_CHANNELS = VARIANCE + 1

# A history's channels: the chance of death in the year up to the anniversary, and then the health from it on.
# HEALTH is the state only at the first anniversary, and for a policyholder who chooses.
DEATHS, IS_CLAIMING, HEALTH, HISTORY_CHANNELS = range(4)

_LINE_BYTES = 64


def replicates_of(paths: int) -> int:
    """More of them give a steadier error bar, and fewer give a smaller error."""
    return 4 if paths <= _MOST_PATHS_IN_FOUR_REPLICATES else MOST_REPLICATES


def aligned(*shape: int) -> Singles:
    """Zeros, with a last axis of CHUNK lanes. A block never straddles more cache lines than it must."""
    size = math.prod(shape) * CHUNK
    memory = np.zeros(size + _LINE_BYTES, dtype=np.float32)
    first = -memory.ctypes.data % _LINE_BYTES // memory.itemsize
    return memory[first : first + size].reshape(*shape, CHUNK)
