"""The rate tree's nodes and branches, and its fit to the curve. Transitions are [period, to node × block, lane]."""

import math
from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.solvers.compilation import cached_kernel, inlined_kernel, kernel
from glwb_dask.solvers.lanes import LANES, add, load, load_one, spread, store
from glwb_dask.solvers.tree_imex.grid.lagrange import SIX_POINT_POLYNOMIALS
from glwb_dask.solvers.tree_imex.market.step import END, START

AT_START, AT_END, WITH_END = range(3)
MIRRORED = 3
"""Nodes beyond the lower edge."""
_YEARS_LEANED_TO = 6.0
_POLYNOMIALS_IN_LANES = np.pad(SIX_POINT_POLYNOMIALS, [(0, LANES - len(SIX_POINT_POLYNOMIALS)), (0, 0)]).T.copy()
"""[power, point]."""


class RateTree(NamedTuple):
    scores: Floats
    """ξ."""
    centres: Floats
    spreads: Floats
    """m and s at each time, for ω = 1."""
    transitions: Floats


@inlined_kernel
def _decayed(speed: float, time: float) -> float:
    return -math.expm1(-speed * time) / speed


@kernel
def _step(tree: RateTree, period: int, times: Floats, kappa: float, omega: float) -> tuple[float, float, float]:
    """Place the nodes at the period's end. There ξ′ is normal: returns its mean at ξ = 0, slope in ξ and variance."""
    time, length = times[period + 1], times[period + 1] - times[period]
    variance, leaned = _decayed(2 * kappa, time), _decayed(kappa, min(times[-1] - time, _YEARS_LEANED_TO))
    centre, width = -omega * (_decayed(kappa, time) ** 2 / 2 + variance * leaned), math.sqrt(variance)
    tree.centres[period + 1], tree.spreads[period + 1], kept = centre, width, math.exp(-kappa * length)
    offset, slope = (kept * tree.centres[period] - centre) / width, kept * tree.spreads[period] / width
    return offset, slope, _decayed(2 * kappa, length) / variance


@cached_kernel
def match_moments(tree: RateTree, times: Floats, kappa: float, omega: float, from_moments: Floats) -> None:
    """Fill in a tree of zeros with one block of nodes. `from_moments` is [power, node], and then the scores."""
    for period in range(len(times) - 1):
        offset, slope, variance = _step(tree, period, times, kappa, omega)
        mean, before, moment = offset + slope * load(from_moments, LANES), spread(0.0), spread(1.0)
        for power in range(LANES):
            for node in range(LANES):
                add(tree.transitions[period], node, from_moments[power, node] * moment)
            before, moment = moment, mean * moment + power * variance * before


@cached_kernel
def interpolate_and_diffuse(
    tree: RateTree, times: Floats, kappa: float, omega: float, cosines: tuple[Floats, Floats, Floats], work: Floats
) -> None:
    """Fill in a tree of zeros with evenly spaced nodes. `work` is [4, block, lane]."""
    modes, inverse, symbol = cosines
    damping, of_points, by_mode, chances = work[0], work[1], work[2], work[3]
    nodes, blocks, gap = len(tree.scores), len(damping), tree.scores[1] - tree.scores[0]
    for period in range(len(times) - 1):
        offset, slope, variance = _step(tree, period, times, kappa, omega)
        for mode in range(nodes):
            damping[mode // LANES, mode % LANES] = math.exp(variance / (2 * gap**2) * symbol[mode])
        for node in range(nodes):
            position = min(max((offset + slope * tree.scores[node] - tree.scores[0]) / gap, 0.0), nodes - 1.0)
            below = int(position)
            weights = spread(0.0)
            for power in range(len(_POLYNOMIALS_IN_LANES)):
                weights = weights * (position - below) + load(_POLYNOMIALS_IN_LANES, power)
            store(of_points, 0, weights)
            for block in range(blocks):
                found = spread(0.0)
                for point in range(len(SIX_POINT_POLYNOMIALS)):
                    found += of_points[0, point] * load(modes[below + point + MIRRORED - 2], block)
                store(by_mode, block, found * load(damping, block))
            for block in range(blocks):
                even = odd = spread(0.0)
                for mode in range(0, nodes, 2):
                    even += load_one(by_mode, 0, mode) * load(inverse[mode], block)
                    odd += load_one(by_mode, 0, mode + 1) * load(inverse[mode + 1], block)
                store(chances, block, even + odd)
            for to in range(nodes):
                tree.transitions[period, to * blocks + node // LANES, node % LANES] = load_one(chances, 0, to)


@cached_kernel
def fit_to_curve(
    tree: RateTree,
    omega: float,
    bridges: Floats,
    interest: Floats,
    leaks: Floats,
    moves: Floats,
    discounts: Floats,
    work: Floats,
) -> float:
    """Fill in moves and discounts, [period, end, node], so that the tree prices every bond and the fund exactly.

    `bridges` is [field, period], and `work` is [3, node] of zeros. Returns the widest range of one block's moves.
    """
    nodes, prices, arriving, growths = len(tree.scores), work[0], work[1], work[2]
    prices[0], widest = 1.0, 0.0
    for period in range(len(moves)):
        move, discount, bond = moves[period], discounts[period], 0.0
        for node in range(nodes):
            move[START, node] = omega * bridges[AT_START, period] * tree.spreads[period] * tree.scores[node]
            discount[START, node], growths[node] = math.exp(-move[START, node]), 0.0
            prices[node] *= discount[START, node]
        for to in range(nodes):
            later = tree.spreads[period + 1] * tree.scores[to]
            integral, carried = omega * bridges[AT_END, period] * later, bridges[WITH_END, period] * later
            move[END, to], discount[END, to] = integral + carried, math.exp(-integral)
            price, growth = 0.0, math.exp(carried)
            for node in range(nodes):
                chance = tree.transitions[period, to * (nodes // LANES) + node // LANES, node % LANES]
                price, growths[node] = price + prices[node] * chance, growths[node] + chance * growth
            arriving[to] = price * discount[END, to]
            bond += arriving[to]
        shift = interest[period] + math.log(bond)
        fall = math.exp(-shift)
        for node in range(nodes):
            prices[node] = arriving[node] / bond
            move[START, node] += shift - leaks[period] - math.log(max(growths[node], 1e-300))
            discount[START, node] *= fall
            for other in range(node - node % LANES, node):
                for end in range(2):
                    widest = max(widest, abs(move[end, node] - move[end, other]))
    return widest
