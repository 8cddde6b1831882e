"""The account fee at which the price equals the premium."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from glwb_dask.errors import Infeasible
from glwb_dask.model.contract import FEE_RANGE
from glwb_dask.model.method import Numerics
from glwb_dask.model.scenario import Scenario
from glwb_dask.solvers.tree_imex.grid import plan_grid
from glwb_dask.solvers.tree_imex.solve import Solver

_OVERSHOOT = 1.25
_SMALLEST_STEP = 1e-7
_MOST_SOLVES = 100


class Root(NamedTuple):
    fee: float
    slope: float
    """Of the price per unit of premium, in the fee."""


_FIRST_GUESS = Root(0.003, -8.0)


def rough_fair_fee(scenario: Scenario) -> Root:
    """A start from the coarsest grid. It depends on the scenario alone, never on what was solved before."""
    draft = replace(scenario, numerics=Numerics(resolution="draft"))
    solver = Solver(draft, plan_grid(draft))
    try:
        return find_fair_fee(lambda fee: solver.solve(fee).price, _FIRST_GUESS, closeness=2e-7)
    except Infeasible:  # The real grid decides that.
        return Root(FEE_RANGE.high, -1e-3)


def find_fair_fee(price_at: Callable[[float], float], start: Root, closeness: float = 1e-9) -> Root:
    """The root of price_at(fee) = 1, interpolated between two fees whose prices lie on either side of it.

    Each step aims a little past the root, so a good start is bracketed by the second solve. The interpolation's
    error is about 100·(fee − low)·(high − fee); `closeness` bounds that product.
    """
    low = high = previous = None
    fee, slope = start
    for _ in range(_MOST_SOLVES):
        excess = price_at(fee) - 1
        if excess == 0:
            return Root(fee, slope)
        if fee == (FEE_RANGE.high if excess > 0 else FEE_RANGE.low):
            raise Infeasible(
                f"no fee makes the contract fair: with account_fee at {fee:.0%} it is still worth "
                f"{100 * (1 + excess):.2f} per 100 of premium."
            )
        if previous:
            # The price falls with the fee. Where rounding hides that, stride on.
            slope = min((excess - previous[1]) / (fee - previous[0]), slope / 100)
        previous = (fee, excess)
        low, high = (previous, high) if excess > 0 else (low, previous)

        step = -_OVERSHOOT * excess / slope
        fee += math.copysign(max(abs(step), _SMALLEST_STEP), excess)
        if low and high:
            root = low[0] + (high[0] - low[0]) * low[1] / (low[1] - high[1])
            if (root - low[0]) * (high[0] - root) <= closeness and high[0] - low[0] <= 30 * math.sqrt(closeness):
                return Root(root, (high[1] - low[1]) / (high[0] - low[0]))
            if not low[0] < fee < high[0]:
                fee = (low[0] + high[0]) / 2
        fee = min(max(fee, FEE_RANGE.low), FEE_RANGE.high)
    raise ArithmeticError(f"the search for the fair fee did not settle in {_MOST_SOLVES} solves")
