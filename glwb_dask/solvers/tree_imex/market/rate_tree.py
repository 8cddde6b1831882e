"""The tree of the Hull–White rate: nodes that spread as its law does, with a branch from each to each.

At time t the nodes are x = ω(m(t) + s(t)·ξ), where ω·s is the rate's standard deviation and m leans to the low rates
that discounting favours. Eight nodes are Gauss and Hermite's, and their branches match seven moments. More are evenly
spaced, and their branches are sixth-order interpolation and diffusion. Some branches have small negative weights.
"""

import math
from functools import cache

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.model.rates import decayed
from glwb_dask.solvers.lanes import LANES, aligned_zeros
from glwb_dask.solvers.tree_imex.market.branching import MIRRORED, RateTree, interpolate_and_diffuse, match_moments


@cache
def _gauss_hermite() -> tuple[Floats, Floats]:
    """The scores, and the matrix from moments to chances with the scores beneath it."""
    scores = np.array(np.polynomial.hermite_e.hermegauss(LANES)[0].tolist())
    return scores, np.vstack([np.linalg.inv(np.vander(scores, increasing=True)), scores])


@cache
def _cosine_modes(nodes: int) -> tuple[Floats, Floats, Floats]:
    """The eigenvectors of the second difference between mirrors, on mirrored nodes too; their inverse; its symbol."""
    waves = np.pi * np.arange(nodes) / nodes
    modes = np.cos(np.outer(np.arange(-MIRRORED, nodes + MIRRORED + 1) + 0.5, waves))
    symbol = -49 / 18 + 3 * np.cos(waves) - 0.3 * np.cos(2 * waves) + np.cos(3 * waves) / 45
    inverse = np.ascontiguousarray(np.linalg.inv(modes[MIRRORED : MIRRORED + nodes]), dtype=np.float64)
    return modes.reshape(len(modes), -1, LANES), inverse.reshape(nodes, -1, LANES), symbol


def build_tree(reversion: float, volatility: float, times: Floats, nodes: int, is_tight: bool) -> RateTree:
    """A tight tree gives up some of the tails for closer nodes, as a choice that rests on the rate alone needs."""
    blocks, reversion, horizon = nodes // LANES, max(reversion, 1e-100), float(times[-1])
    blank = np.zeros(len(times)), np.zeros(len(times)), aligned_zeros(len(times) - 1, nodes * blocks)
    if blocks == 1:
        scores, from_moments = _gauss_hermite()
        match_moments(tree := RateTree(scores, *blank), times, reversion, volatility, from_moments)
        return tree
    # Under each measure that matters, from the fund's to the longest bond's, the nodes must still cover the law.
    lean = volatility * decayed(reversion, horizon) ** 2 / 2 / math.sqrt(decayed(2 * reversion, horizon))
    reach = min(3.2 + nodes / 36, 5.5) + round(0.35 * min(lean, 4.0) + (0 if is_tight else 0.9), 1)
    tree = RateTree(reach * (2 * np.arange(nodes, dtype=np.float64) / (nodes - 1) - 1), *blank)
    interpolate_and_diffuse(tree, times, reversion, volatility, _cosine_modes(nodes), aligned_zeros(4, blocks))
    return tree
