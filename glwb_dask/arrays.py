"""Array types used across the package."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Complex = NDArray[np.inexact[Any]]

_Array = TypeVar("_Array", bound=NDArray[Any])


def frozen(array: _Array) -> _Array:
    """Make an array read-only, so that it can be cached and shared between threads."""
    array.setflags(write=False)
    return array


def positions_by_code(codes: Ints) -> list[tuple[int, Ints]]:
    """Each code that occurs, from the lowest, with its positions in order."""
    order = np.argsort(codes, kind="stable")
    runs = np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
    return [(int(codes[run[0]]), run) for run in runs if len(run)]


def half_width(parts: Floats) -> Floats:
    """Of an error, from parts[..., part]: a bound, and then independent deviations. Parts add up over policies."""
    return parts[..., 0] + np.sqrt((parts[..., 1:] ** 2).sum(axis=-1))
