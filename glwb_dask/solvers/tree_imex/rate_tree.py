"""The tree of the Hull–White rate: nodes that spread as its law does, with a branch from each to each.

At time t the nodes are x = ω(m(t) + s(t)·ξ), where ω·s is the rate's standard deviation and m leans to the low rates
that discounting favours. Eight nodes are Gauss and Hermite's, and their branches match seven moments. More are evenly
spaced, and their branches are sixth-order interpolation and diffusion. Some branches have small negative weights.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.model.rates import decayed
from glwb_dask.solvers.compilation import cached_kernel
from glwb_dask.solvers.tree_imex.kernels.lanes import LANES, load, spread, store

_YEARS_LEANED_TO = 6.0
_POINTS = np.arange(-2, 4)
_INVERSE_VANDERMONDE = np.linalg.inv(np.vander(_POINTS.astype(float), increasing=True))


@dataclass(frozen=True)
class RateTree:
    scores: Floats
    """ξ."""
    centres: Floats
    spreads: Floats
    """m and s at each time, for ω = 1."""
    transitions: Floats
    """[period, from, to]."""


@cache
def _scores(nodes: int, widening: float) -> Floats:
    if nodes == LANES:
        return np.array(np.polynomial.hermite_e.hermegauss(LANES)[0].tolist())
    reach = min(3.2 + nodes / 36, 5.5) + widening
    return reach * (2 * np.arange(nodes, dtype=np.float64) / (nodes - 1) - 1)


@cache
def _from_moments() -> Floats:
    return np.ascontiguousarray(np.linalg.inv(np.vander(_scores(LANES, 0), increasing=True)), dtype=np.float64)


@cache
def _cosine_modes(nodes: int) -> tuple[Floats, Floats, Floats]:
    """The eigenvectors of the second difference between mirrors, on mirrored nodes too; their inverse; its symbol."""
    waves = np.pi * np.arange(nodes) / nodes
    modes = np.cos(np.outer(np.arange(-3, nodes + 4) + 0.5, waves))
    symbol = -49 / 18 + 3 * np.cos(waves) - 0.3 * np.cos(2 * waves) + np.cos(3 * waves) / 45
    return modes, np.linalg.inv(modes[3:-4]), symbol


def build_tree(reversion: float, volatility: float, times: Floats, nodes: int, is_tight: bool) -> RateTree:
    """A tight tree gives up some of the tails for closer nodes, as a choice that rests on the rate alone needs."""
    lengths, variances = times[1:] - times[:-1], decayed(2 * reversion, times)
    spreads, leaned = np.sqrt(variances), decayed(reversion, np.minimum(times[-1] - times, _YEARS_LEANED_TO))
    centres = -volatility * (decayed(reversion, times) ** 2 / 2 + variances * leaned)
    # Under each measure that matters, from the fund's to the longest bond's, the nodes must still cover the law.
    widening = 0.35 * min(-float(centres[-1] / spreads[-1]), 4.0) + (0 if is_tight else 0.9)
    scores = _scores(nodes, round(widening, 1) if nodes > LANES else 0)
    kept = np.exp(-reversion * lengths)
    means = ((kept * centres[:-1] - centres[1:])[:, None] + (kept * spreads[:-1])[:, None] * scores) / spreads[1:, None]
    noise = decayed(2 * reversion, lengths) / variances[1:]
    branch = _matching_moments if nodes == LANES else _interpolating
    return RateTree(scores, centres, spreads, branch(scores, means, noise[:, None]))


def _matching_moments(_: Floats, means: Floats, variances: Floats) -> Floats:
    transitions = np.empty((*means.shape, LANES))
    _match(means, variances, _from_moments(), transitions.reshape(-1, LANES))
    return transitions


@cached_kernel
def _match(means: Floats, variances: Floats, from_moments: Floats, chances: Floats) -> None:
    for period in range(len(means)):
        for node in range(LANES):
            before, moment, row = 0.0, 1.0, spread(0.0)
            for power in range(LANES):
                row += moment * load(from_moments, power)
                before, moment = moment, means[period, node] * moment + power * variances[period, 0] * before
            store(chances, period * LANES + node, row)


def _interpolating(scores: Floats, means: Floats, variances: Floats) -> Floats:
    nodes, step = len(scores), scores[1] - scores[0]
    modes, inverse, symbol = _cosine_modes(nodes)
    positions = np.clip((means - scores[0]) / step, 0, nodes - 1).ravel()
    below = positions.astype(np.int64)
    weights = np.zeros((len(below), len(modes)))
    lagrange = np.vander(positions - below, len(_POINTS), increasing=True) @ _INVERSE_VANDERMONDE
    weights[np.arange(len(below))[:, None], below[:, None] + _POINTS + 3] = lagrange
    diffused = (weights @ modes).reshape(*means.shape, nodes) * np.exp(variances / (2 * step**2) * symbol)[:, None]
    return (diffused.reshape(-1, nodes) @ inverse).reshape(*means.shape, nodes)
