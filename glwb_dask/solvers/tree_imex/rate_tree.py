"""The Hull–White trinomial tree, and its fit to the discount curve."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from glwb_dask.arrays import Floats, Ints, frozen
from glwb_dask.model.rates import HullWhite
from glwb_dask.solvers.tree_imex.grid import node_spacing
from glwb_dask.solvers.tree_imex.kernels.account_step import Branches
from glwb_dask.solvers.tree_imex.kernels.lanes import LANES


@dataclass(frozen=True)
class RateTree:
    deviations: Floats
    """x at each node."""
    probabilities: Floats
    """[node, (down, middle, up)]."""
    root: int
    convexity: Floats
    """For each year, the φ at which the tree would price a curve of zero rates."""
    nodes: Ints
    """[block, lane]: which node is there."""
    branches: Branches
    no_branches: Branches

    def fitted_shifts(self, rates: HullWhite) -> Floats:
        """One φ_n a year, so that the tree prices every P(0, n + 1) exactly."""
        return self.convexity - np.diff(rates.log_discount(np.arange(len(self.convexity) + 1.0)))

    def by_node(self, by_lane: Floats) -> Floats:
        """[block, …, lane] to [node, …]."""
        blocks, lanes = np.divmod(np.argsort(self.nodes, axis=None), LANES)
        return by_lane[blocks, ..., lanes]

    def at_root(self, by_lane: Floats) -> Floats:
        """[block, …, lane] to the node x = 0."""
        block, lane = np.argwhere(self.nodes == self.root)[0]
        return by_lane[block, ..., lane]


@lru_cache(maxsize=64)
def build_tree(
    reversion: float, volatility: float, steps: int, lowest_node: int, slices: tuple[tuple[int, int], ...], years: int
) -> RateTree:
    """Branches match the exact one-step mean and variance of x. At the tree's edge they match the mean."""
    nodes = np.arange(lowest_node, lowest_node + slices[-1][1] * LANES)
    deviations: Floats = nodes.astype(float) * node_spacing(
        HullWhite(rate_reversion=reversion, rate_volatility=volatility), steps
    )
    mean_move = np.clip(nodes * math.expm1(-reversion / steps), -1, 1)
    moving = np.minimum(1 / 3 + mean_move**2, 1)
    moving[[0, -1]] = abs(mean_move[[0, -1]])
    probabilities = np.stack([(moving - mean_move) / 2, 1 - moving, (moving + mean_move) / 2], axis=1)

    # For each block: the first block of its thread, how many that thread has, and its own place among them.
    first, count = np.array([(start, end - start) for start, end in slices for _ in range(start, end)]).T[:, :, None]
    place = np.arange(len(first))[:, None] - first
    layout = LANES * first + place + count * np.arange(LANES)
    lane_shifts, successors = np.divmod(place + np.array([-1, 0, 1]), count)
    foreign = (lane_shifts[:, ::2] != 0) & np.hstack([first > 0, first + count < len(first)])
    by_lane = probabilities[layout].transpose(0, 2, 1).copy()
    staying = np.zeros_like(by_lane) + np.array([[0], [1], [0]])
    return RateTree(
        frozen(deviations),
        frozen(probabilities),
        -lowest_node,
        frozen(_convexity(deviations, probabilities, -lowest_node, steps, years)),
        frozen(layout),
        Branches(by_lane, first + successors, lane_shifts, foreign),
        Branches(staying, np.tile(first + place, 3), np.zeros_like(lane_shifts), foreign),
    )


def _convexity(deviations: Floats, probabilities: Floats, root: int, steps: int, years: int) -> Floats:
    """Forward induction with φ = 0, discounting by the trapezoid rule as the backward steps do."""
    half = np.exp(-deviations / (2 * steps))
    tree = np.diag(probabilities[1:, 0], -1) + np.diag(probabilities[:, 1]) + np.diag(probabilities[:-1, 2], 1)
    one_year = np.linalg.matrix_power(half[:, None] * tree * half, steps)
    state_prices = np.zeros((years + 1, len(deviations)))
    state_prices[0, root] = 1
    for year in range(years):
        np.dot(state_prices[year], one_year, out=state_prices[year + 1])
    return np.diff(np.log(state_prices.sum(axis=1)))
