"""Where surrender pays, from a solve's continuation values."""

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.solvers.tree_imex.solve import Solution, Solver

_TRUSTED_DEVIATIONS = 2.5
"""Further out, the tree's cut-off edge begins to show in the values."""
_TIE = 1e-9


def surrender_boundary(solver: Solver, solution: Solution, fee: float, year: int, short_rates: Floats) -> Floats:
    """a*_n(r)/B as [health, short rate]: the least account, after fees and LTC, at which surrender is best."""
    rates = solver.scenario.rates
    reach = _TRUSTED_DEVIATIONS * rates.rate_deviation(solver.scenario.contract.horizon)
    continuations = [
        between_nodes(solver, solution.continuations[year], np.array([deviation]))[0]
        if abs(deviation) < reach
        else solver.continuation_given(fee, year, deviation)
        for deviation in short_rates - rates.mean_rate(np.array([float(year)]))
    ]
    return surrender_interval(solver, np.stack(continuations, axis=1), year)[0]


def between_nodes(solver: Solver, continuation: Floats, deviations: Floats) -> Floats:
    """Cubic interpolation of [node, health, row] to [deviation, health, row]."""
    nodes = solver.tree.deviations
    if nodes[0] == nodes[-1]:
        return np.repeat(continuation[solver.tree.root][None], len(deviations), axis=0)
    position = (deviations - nodes[0]) / (nodes[1] - nodes[0])
    first = np.clip(np.floor(position).astype(int) - 1, 0, len(nodes) - 4)
    weights = np.zeros((len(deviations), len(nodes)))
    lagrange = np.vander(position - first, 4) @ np.linalg.inv(np.vander(np.arange(4.0)))
    np.put_along_axis(weights, first[:, None] + np.arange(4), lagrange, axis=1)
    return np.tensordot(weights, continuation, 1)


def surrender_interval(solver: Solver, continuation: Floats, year: int) -> tuple[Floats, Floats]:
    """The ends of the range of a″/B in which surrender beats every other action, for each [..., row] column.

    The gain from surrender is concave in the account, so it is positive on one interval. +inf marks none, or no end.
    """
    schedule, left = solver.schedule, solver.accounts.values
    withdrawal = schedule.withdrawal[year]
    staying = withdrawal + _value_after(solver, continuation, left, 1.0)
    if solver.scenario.contract.may_defer:
        staying = np.maximum(staying, _value_after(solver, continuation, left + withdrawal, 1 + schedule.bonus[year]))
    gain = withdrawal + (1 - schedule.penalty[year]) * left - staying - _TIE * (1 + left)
    pays = gain > 0

    def crossing(above: np.ndarray) -> Floats:
        row = np.clip(above, 1, len(left) - 1)
        before, after = (np.take_along_axis(gain, index[..., None], -1)[..., 0] for index in (row - 1, row))
        share = np.clip(before / np.where(before == after, 1, before - after), 0, 1)
        return withdrawal + left[row - 1] + share * (left[row] - left[row - 1])

    ever = pays.any(axis=-1)
    lower, upper = crossing(pays.argmax(axis=-1)), crossing(len(left) - pays[..., ::-1].argmax(axis=-1))
    return np.where(ever, lower, np.inf), np.where(ever & ~pays[..., -1], upper, np.inf)


def _value_after(solver: Solver, continuation: Floats, accounts: Floats, base: float) -> Floats:
    """b·Ṽ(a/b), after any step-up."""
    rows = solver.accounts.values
    bases = np.maximum(accounts, base) if solver.scenario.contract.step_up else np.full(len(accounts), base)
    below = np.clip(np.searchsorted(rows, accounts / bases, side="right") - 1, 0, len(rows) - 2)
    share = (accounts / bases - rows[below]) / (rows[below + 1] - rows[below])
    return bases * ((1 - share) * continuation[..., below] + share * continuation[..., below + 1])
