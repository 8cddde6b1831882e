"""The account fee at which the price equals the account."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from glwb_dask.errors import Infeasible
from glwb_dask.model.contract import Contract
from glwb_dask.model.contract_kinds import FEE_RANGE
from glwb_dask.model.method import GRID, Numerics
from glwb_dask.model.scenario import Scenario
from glwb_dask.solvers.tree_imex.backward.solver import Solver
from glwb_dask.solvers.tree_imex.grid.planning import plan_grid
from glwb_dask.solvers.tree_imex.surface.policy import PolicySolver

_OVERSHOOT = 1.25
_SMALLEST_STEP = 1e-7
_MOST_SOLVES, _MOST_QUICK_SOLVES = 100, 7
_ROUGH_REFINEMENT = 0.47
_LAST_STEP, _FLATTEST_TRUSTED, _MOST_BEND = 2e-5, -1.0, 0.03


class Root(NamedTuple):
    fee: float
    slope: float
    """Of the price over the account, in the fee."""
    is_tangent: bool = False
    """Whether that slope is the one at the root, and not a chord's."""


FIRST_GUESS = Root(0.003, -8.0)


def check_a_fee_can_be_paid(contract: Contract) -> None:
    if contract.account == 0:
        raise Infeasible("no fee makes the contract fair: the account is empty, so it pays none.")


def rough_fair_fee(scenario: Scenario) -> Root:
    """A start from a coarse grid. It depends on the scenario alone, never on what was solved before."""
    contract, coarse = scenario.contract, replace(scenario.at_any_fee, numerics=Numerics(GRID))
    check_a_fee_can_be_paid(contract)
    solver = PolicySolver(Solver(coarse, plan_grid(coarse, _ROUGH_REFINEMENT)))

    def price_at(fee: float) -> float:
        return solver.solve(fee).price * contract.base / contract.account

    try:
        return by_parabolas(price_at) or find_fair_fee(price_at, FIRST_GUESS, closeness=2e-7)
    except Infeasible:  # The real grid decides that.
        return Root(FEE_RANGE.high, -1e-3)


def by_parabolas(price_at: Callable[[float], float]) -> Root | None:
    """Newton's steps, with the slope of the parabola through the last three prices. None if they do not settle."""
    fee, slope, before = FIRST_GUESS.fee, FIRST_GUESS.slope, 0.0
    fees: list[float] = []
    chords = []
    for _ in range(_MOST_QUICK_SOLVES):
        excess, bend = price_at(fee) - 1, 0.0
        if fees:
            chords.append((excess - before) / (fee - fees[-1]))
            bend = (chords[-1] - chords[-2]) / (fee - fees[-2]) if len(fees) > 1 and fee != fees[-2] else 0.0
            slope = chords[-1] + bend * (fee - fees[-1])
        if not slope < _FLATTEST_TRUSTED:
            return None
        step = -excess / slope
        step *= 1 + min(max(-bend * step / slope, -0.5), 0.5)
        if len(fees) > 1 and abs(step) < 2 * _LAST_STEP and abs(slope / chords[-1] - 1) < _MOST_BEND:
            return Root(fee + step, slope + 2 * bend * step, True)
        fees.append(fee)
        fee, before = fee + math.copysign(max(abs(step), _SMALLEST_STEP), step), excess
        if fee not in FEE_RANGE:
            return None
    return None


def fair_fee_near(price_at: Callable[[float], float], start: Root) -> Root:
    """From a coarse grid's root. If that is close, its slope is good enough for the last step."""
    step = (1 - price_at(start.fee)) / start.slope
    if start.is_tangent and abs(step) < _LAST_STEP and start.fee + step in FEE_RANGE:
        return Root(start.fee + step, start.slope)
    return find_fair_fee(price_at, start)


def find_fair_fee(price_at: Callable[[float], float], start: Root, closeness: float = 1e-9) -> Root:
    """The root of price_at(fee) = 1, interpolated between two fees whose prices lie on either side of it.

    Each step aims a little past the root, so a good start is bracketed by the second solve. The interpolation's
    error is about 100·(fee − low)·(high − fee); `closeness` bounds that product.
    """
    low = high = previous = None
    fee, slope = start.fee, start.slope
    for _ in range(_MOST_SOLVES):
        excess = price_at(fee) - 1
        if excess == 0:
            return Root(fee, slope)
        if fee == (FEE_RANGE.high if excess > 0 else FEE_RANGE.low):
            raise Infeasible(
                f"no fee makes the contract fair: with account_fee at {fee:.0%} it is still worth "
                f"{100 * (1 + excess):.2f} per 100 of account."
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
