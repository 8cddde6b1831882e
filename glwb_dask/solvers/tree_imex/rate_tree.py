"""The Hull–White trinomial tree, and its fit to the discount curve."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from glwb_dask.arrays import Floats, frozen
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
    branches: Branches
    no_branches: Branches

    def fitted_shifts(self, rates: HullWhite) -> Floats:
        """One φ_n a year, so that the tree prices every P(0, n + 1) exactly."""
        return self.convexity - np.diff(rates.log_discount(np.arange(len(self.convexity) + 1.0)))


def to_lanes(by_node: Floats) -> Floats:
    """[node, …] to [block, …, lane]."""
    return np.ascontiguousarray(np.moveaxis(by_node.reshape(LANES, -1, *by_node.shape[1:]), 0, -1))


def to_nodes(by_lane: Floats) -> Floats:
    """[block, …, lane] to [node, …]."""
    return np.moveaxis(by_lane, -1, 0).copy().reshape(-1, *by_lane.shape[1:-1])


@lru_cache(maxsize=64)
def build_tree(reversion: float, volatility: float, steps: int, lowest_node: int, blocks: int, years: int) -> RateTree:
    """Branches match the exact one-step mean and variance of x. At the tree's edge they match the mean."""
    nodes = np.arange(lowest_node, lowest_node + blocks * LANES)
    deviations: Floats = nodes.astype(float) * node_spacing(
        HullWhite(rate_reversion=reversion, rate_volatility=volatility), steps
    )
    mean_move = np.clip(nodes * math.expm1(-reversion / steps), -1, 1)
    moving = np.minimum(1 / 3 + mean_move**2, 1)
    moving[[0, -1]] = abs(mean_move[[0, -1]])
    probabilities = np.stack([(moving - mean_move) / 2, 1 - moving, (moving + mean_move) / 2], axis=1)

    own = np.arange(blocks)[:, None]
    lane_shifts, successors = np.divmod(own + np.array([-1, 0, 1]), blocks)
    staying = to_lanes(np.tile([0.0, 1.0, 0.0], (len(nodes), 1)))
    return RateTree(
        frozen(deviations),
        frozen(probabilities),
        -lowest_node,
        frozen(_convexity(deviations, probabilities, -lowest_node, steps, years)),
        Branches(to_lanes(probabilities), successors, lane_shifts),
        Branches(staying, np.tile(own, 3), np.zeros_like(lane_shifts)),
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
