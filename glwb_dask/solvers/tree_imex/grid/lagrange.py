"""Polynomial interpolation, outside the kernels."""

import numpy as np

from glwb_dask.arrays import Floats


def lagrange_weights(nodes: Floats, points: Floats) -> Floats:
    """[point, node]: the polynomial through all the nodes."""
    weights = np.ones((len(points), len(nodes)))
    for at, node in enumerate(nodes):
        for other in (*nodes[:at], *nodes[at + 1 :]):
            weights[:, at] *= (points - other) / (node - other)
    return weights


def local_weights(nodes: Floats, points: Floats, count: int) -> Floats:
    """[point, node]: the polynomial through the `count` nearest of some evenly spaced nodes. Flat beyond them."""
    positions = np.clip((points - nodes[0]) / (nodes[1] - nodes[0]), 0, len(nodes) - 1)
    first = np.clip(positions.astype(int) + 1 - count // 2, 0, len(nodes) - count)
    weights = np.zeros((len(points), len(nodes)))
    own = lagrange_weights(np.arange(count, dtype=float), positions - first)
    np.put_along_axis(weights, first[:, None] + np.arange(count), own, axis=1)
    return weights
