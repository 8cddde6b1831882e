"""A tree whose nodes stand still, so that it holds the rates of real-world paths from the first month on."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from glwb_dask.arrays import Floats
from glwb_dask.model.projection import MONTH
from glwb_dask.model.rates import HullWhite
from glwb_dask.solvers.lanes import LANES, aligned_zeros
from glwb_dask.solvers.tree_imex.market.branching import RateTree
from glwb_dask.solvers.tree_imex.market.step import END, START
from glwb_dask.solvers.tree_imex.market.timeline import NO_MOVE, Bridge, FundMove, Market, Timeline

_REACH = 3
"""Of a difference, in nodes to each side."""


class RateNodes(NamedTuple):
    """Evenly spaced values of x. With deterministic rates the gap is 0."""

    lowest: float
    gap: float
    size: int

    @property
    def values(self) -> Floats:
        return self.lowest + self.gap * np.arange(self.size)


@lru_cache(maxsize=16)
def wide_timeline(market: Market, dividends: float, months: tuple[int, ...], nodes: RateNodes) -> Timeline:
    """With a period between each two of `months`. Every node prices that period's bond, and the fund, exactly."""
    rates = market.rates
    times, month_counts = MONTH * np.array(months), np.diff(months)
    lengths = MONTH * month_counts
    bridge = Bridge.of(market, times[:-1], lengths)
    described = zip(
        bridge.clock.round(14).tolist(), bridge.extra_variance.round(16).tolist(), lengths.tolist(), strict=True
    )
    known = {NO_MOVE: 0}
    law_of = np.array([known.setdefault(FundMove(*law), len(known)) for law in described])
    deviations = nodes.values
    bonds = np.exp(rates.log_bond(times[:-1, None], lengths[:, None], deviations))
    leaks = dividends * lengths[:, None]
    moves = np.zeros((len(lengths), 2, nodes.size))
    discounts = np.ones((len(lengths), 2, nodes.size))
    if not rates.rate_volatility:
        moves[:, END] = -np.log(bonds) - leaks
        discounts[:, END] = bonds
        return Timeline(times, None, moves, discounts, 0.0, list(known), NO_MOVE, law_of)

    transitions = aligned_zeros(len(lengths), nodes.size * nodes.size // LANES)
    carried = bridge.with_end[:, None] * deviations / rates.rate_volatility
    moves[:, END] = bridge.at_end[:, None] * deviations + carried
    discounts[:, END] = np.exp(-bridge.at_end[:, None] * deviations)
    for count in np.unique(month_counts).tolist():
        alike, branches = month_counts == count, _branches(rates, nodes, count)
        transitions[alike] = branches.reshape(-1, LANES)
        discounts[alike, START] = bonds[alike] / (discounts[alike, END] @ branches)
        moves[alike, START] = -np.log(discounts[alike, START] * (np.exp(carried[alike]) @ branches)) - leaks[alike]
    widest_move = float(np.ptp(moves.reshape(-1, LANES), axis=1).max())
    tree = RateTree(deviations, np.zeros(len(times)), np.full(len(times), 1 / rates.rate_volatility), transitions)
    return Timeline(times, tree, moves, discounts, widest_move, list(known), NO_MOVE, law_of)


@lru_cache(maxsize=32)
def _branches(rates: HullWhite, nodes: RateNodes, months: int) -> Floats:
    """[to, from]: the exponential of −κx ∂ + ½ω² ∂², in differences of sixth order. An edge has the drift alone."""
    generator = np.zeros((nodes.size, nodes.size))
    for node, deviation in enumerate(nodes.values):
        reach = min(node, nodes.size - 1 - node, _REACH)
        first = min(max(node - max(reach, 1), 0), nodes.size - 3)
        read = np.arange(first, first + 2 * max(reach, 1) + 1)
        _, slopes, half_bends, *_ = np.linalg.inv(np.vander(read - node, increasing=True))
        generator[node, read] = -rates.rate_reversion * deviation * slopes / nodes.gap
        if reach:
            generator[node, read] += (rates.rate_volatility / nodes.gap) ** 2 * half_bends
    return np.ascontiguousarray(expm(MONTH * months * generator).T)
