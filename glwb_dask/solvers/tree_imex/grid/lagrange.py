"""Polynomial interpolation."""

import numpy as np

from glwb_dask.arrays import Floats

SIX_POINT_POLYNOMIALS = np.linalg.inv(np.vander(np.arange(-2.0, 4))).T.copy()
"""[point, power], highest power first: the weights of the points −2 to 3, for kernels."""


def lagrange_weights(nodes: Floats, points: Floats) -> Floats:
    """[point, node]: the polynomial through all the nodes."""
    gaps = points - nodes[:, None]
    before, after = np.ones((2, *gaps.shape))
    for node in range(1, len(nodes)):
        np.multiply(before[node - 1], gaps[node - 1], out=before[node])
        np.multiply(after[-node], gaps[-node], out=after[-node - 1])
    denominators = (nodes[:, None] - nodes + np.eye(len(nodes))).prod(axis=1)
    return np.ascontiguousarray((before * after).T) / denominators


def local_weights(nodes: Floats, points: Floats, count: int) -> Floats:
    """[point, node]: the polynomial through the `count` nearest of some evenly spaced nodes. Flat beyond them."""
    positions = np.clip((points - nodes[0]) / (nodes[1] - nodes[0]), 0, len(nodes) - 1)
    first = np.clip(positions.astype(int) + 1 - count // 2, 0, len(nodes) - count)
    weights = np.zeros((len(points), len(nodes)))
    own = lagrange_weights(np.arange(count, dtype=float), positions - first)
    np.put_along_axis(weights, first[:, None] + np.arange(count), own, axis=1)
    return weights
