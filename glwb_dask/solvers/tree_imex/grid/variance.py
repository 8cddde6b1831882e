"""The nodes of the clock ν: Chebyshev's, in asinh(ν/0.7). They crowd near 0, where ν may spend much of its time."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.solvers.tree_imex.grid.lagrange import lagrange_weights

_UNIT = 0.7


class VarianceNodes(NamedTuple):
    size: int
    top: float
    are_in_lanes: bool
    """With deterministic rates. Otherwise each has a copy of the rate's blocks."""

    @property
    def places(self) -> Floats:
        """From 0 to 1."""
        return (1 - np.cos(np.pi * np.arange(self.size) / (self.size - 1))) / 2

    @property
    def values(self) -> Floats:
        return _UNIT * np.sinh(math.asinh(self.top / _UNIT) * self.places)

    def place_of(self, variances: Any) -> Any:
        return np.minimum(np.arcsinh(variances / _UNIT) / math.asinh(self.top / _UNIT), 1.0)

    def weights(self, variances: Floats) -> Floats:
        """[variance, node]."""
        return lagrange_weights(self.places, self.place_of(variances))


@lru_cache(maxsize=32)
def derivatives(nodes: VarianceNodes) -> tuple[Floats, Floats]:
    """The matrices of ν·f″ and of f′. The top node has no second derivative, for want of a boundary condition."""
    places, span = nodes.places, math.asinh(nodes.top / _UNIT)
    signs = (-1.0) ** np.arange(nodes.size) * np.r_[2, np.ones(nodes.size - 2), 2]
    in_place = np.outer(signs, 1 / signs) / (places[:, None] - places + np.eye(nodes.size))
    in_place -= np.diag(in_place.sum(axis=1))
    stretches = (_UNIT * span * np.cosh(span * places))[:, None]
    first = in_place / stretches
    second = (in_place @ in_place - span * np.tanh(span * places)[:, None] * in_place) / stretches**2
    second[-1] = 0
    return nodes.values[:, None] * second, first
