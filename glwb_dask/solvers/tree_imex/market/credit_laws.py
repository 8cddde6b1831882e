"""From the law of an index's return to the weights by which its credit moves an account."""

import math
from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Floats, Ints
from glwb_dask.model.investment import Investment
from glwb_dask.solvers.compilation import cached_kernel
from glwb_dask.solvers.tree_imex.grid.interpolation import POINTS
from glwb_dask.solvers.tree_imex.grid.lagrange import SIX_POINT_POLYNOMIALS, lagrange_weights

_GAUSS = 0.5 + np.array([-0.5, 0.5]) / math.sqrt(3)
_LEAST_KEPT = 1e-4
"""Of an account. With less, it is as good as empty."""


class IndexLaws(NamedTuple):
    """Of the index's log return, before a shift."""

    weights: Floats
    """[law, tap]."""
    first: int
    spacing: float


class _Quadrature(NamedTuple):
    """Over the index's log return, with panels that end where the credit bends."""

    places: Floats
    """In the laws' spacings."""
    widths: Floats
    first_taps: Ints
    weights: Floats
    """[place, point]: Lagrange's in the account, on the rows around the credited one."""


class CreditLaws:
    def __init__(self, investment: Investment, laws: IndexLaws, shifts: Floats, row_spacing: float) -> None:
        """For shifts within the range of `shifts`."""
        self._laws = laws
        self._padded = np.zeros((len(laws.weights), laws.weights.shape[1] + 2 * POINTS))
        self._padded[:, POINTS:-POINTS] = laws.weights
        low = math.floor(shifts.min() / laws.spacing) + laws.first - POINTS
        high = math.ceil(shifts.max() / laws.spacing) + laws.first + laws.weights.shape[1] + POINTS
        kinks = np.log1p(investment.credit_kinks) / laws.spacing
        edges = np.union1d(np.arange(low, high + 1), kinks[(kinks > low) & (kinks < high)])
        widths = np.diff(edges)
        places = (edges[:-1, None] + widths[:, None] * _GAUSS).ravel()

        growths = np.maximum(1 + investment.credit(np.expm1(places * laws.spacing)), _LEAST_KEPT)
        first_rows = np.floor(np.log(growths) / row_spacing).astype(np.int64) - (POINTS // 2 - 1)
        weights = lagrange_weights(np.exp(row_spacing * np.arange(POINTS)), growths / np.exp(row_spacing * first_rows))
        self.first = int(first_rows.min())
        """The move of the first tap, in rows."""
        self.taps = int(first_rows.max()) + POINTS - self.first
        self._quadrature = _Quadrature(places, widths.repeat(len(_GAUSS)), first_rows - self.first, weights)

    def weights(self, laws: Ints, shifts: Floats) -> Floats:
        """[item, tap], for each item's law with its shift."""
        found = np.zeros((len(shifts), self.taps))
        starts = shifts / self._laws.spacing + (self._laws.first - POINTS)
        _integrate(self._padded, laws, starts, self._quadrature, found)
        return found


@cached_kernel
def _integrate(densities: Floats, laws: Ints, starts: Floats, quadrature: _Quadrature, out: Floats) -> None:
    """`starts` are the places of each item's first density."""
    for item in range(len(out)):
        density, weights = densities[laws[item]], out[item]
        total = 0.0
        for at in range(len(quadrature.places)):
            position = quadrature.places[at] - starts[item]
            if not 2 <= position < len(density) - 3:
                continue
            below = int(position)
            mass = 0.0
            for point in range(POINTS):
                weight = 0.0
                for power in range(POINTS):
                    weight = weight * (position - below) + SIX_POINT_POLYNOMIALS[point, power]
                mass += weight * density[below - 2 + point]
            mass *= quadrature.widths[at]
            total += mass
            for point in range(POINTS):
                weights[quadrature.first_taps[at] + point] += mass * quadrature.weights[at, point]
        for tap in range(len(weights)):
            weights[tap] /= total
