"""The contract's step conditions: the annual operator, and surrender within the year."""

import math
from typing import NamedTuple

from glwb_dask.arrays import Floats, Ints
from glwb_dask.solvers.compilation import inlined_kernel, kernel
from glwb_dask.solvers.tree_imex.kernels.interpolation import CASH, FIRST_ROW, interpolate, set_weights
from glwb_dask.solvers.tree_imex.kernels.lanes import larger, load, store

WITHDRAW, DEFER, SURRENDER = 0, 1, 2


class Terms(NamedTuple):
    """The contract per unit of benefit base. The first four are by anniversary."""

    withdrawal: Floats
    ltc: Floats
    bonus: Floats
    penalty: Floats
    claiming: Ints
    account_fee: float
    base_fee: float
    may_surrender: bool
    may_defer: bool
    step_up: bool


class Accounts(NamedTuple):
    values: Floats
    denominators: Floats
    """[row, i]: 1/∏(a_i − a_j) over the four rows from `row` on."""
    cubic: bool


@inlined_kernel
def _correct_step_up_kink(stencil: Floats, accounts: Accounts, base: float, kept: float, deducted: float) -> None:
    """Remove the error of sampling the step-up's kink, which lies at the same place every year and so adds up.

    A sum over rows misses J·Δy²·B₂(d)/2 of a kink J that is d rows away (Euler–Maclaurin). At that row the two
    branches differ by J·d·Δy, so moving B₂(d)/(2d) further from the branch not taken restores it.
    """
    grid = accounts.values
    spacing, corner = math.log(grid[2] / grid[1]), (base + deducted) / kept
    position, unit_row = 1 + math.log(corner / grid[1]) / spacing, 1 + round(-math.log(grid[1]) / spacing)
    row = int(position) + (1 if position - int(position) < 0.5 else 0)
    ratio, distance = (kept * grid[row] - deducted) / base, abs(row - position)
    if not grid[unit_row - 2] < ratio < grid[unit_row + 2]:
        return
    excess = (distance**2 - distance + 1 / 6) / (2 * distance)
    stepped = 1 + excess if ratio > 1 else -excess
    below = unit_row if ratio > 1 else unit_row - 1
    set_weights(stencil[row], grid, accounts.denominators, below, ratio, (1 - stepped) * base, True)
    stencil[row, unit_row - int(stencil[row, FIRST_ROW])] += stepped * base * ratio


@kernel
def plan_actions(stencils: Floats, terms: Terms, accounts: Accounts, year: int, ltc: float) -> None:
    """For each action and row, the cash L + Y and the weights that give b⁺·Ṽ(a⁺/b⁺).

    After fees and care, a″ = max((1 − α)a − β − L, 0). Withdrawing pays G and leaves a⁺ = max(a″ − G, 0).
    Deferring leaves a″ and a base of 1 + ρ. Surrender pays G + (1 − χ)·max(a″ − G, 0).
    """
    grid = accounts.values
    for action in range(2 if terms.may_defer else 1):
        paid = terms.withdrawal[year] if action == WITHDRAW else 0.0
        base = 1.0 if action == WITHDRAW else 1 + terms.bonus[year]
        kept, deducted = 1 - terms.account_fee, terms.base_fee + ltc + paid
        per_base, below = 1 / base, 0
        for row in range(len(grid)):
            left = max(kept * grid[row] - deducted, 0.0)
            ratio, new_base = (1.0, left) if terms.step_up and left > base else (left * per_base, base)
            while below < len(grid) - 2 and grid[below + 1] <= ratio:
                below += 1
            set_weights(stencils[action, row], grid, accounts.denominators, below, ratio, new_base, accounts.cubic)
            stencils[action, row, CASH] = ltc + paid
            if action == WITHDRAW:
                stencils[SURRENDER, row, CASH] = ltc + paid + (1 - terms.penalty[year]) * left
        if terms.step_up and accounts.cubic and base + deducted < kept * grid[-3]:
            _correct_step_up_kink(stencils[action], accounts, base, kept, deducted)


@kernel
def take_best_action(continuation: Floats, value: Floats, stencils: Floats, terms: Terms) -> None:
    """V = max over the allowed actions of L + Y + Ṽ, for one column."""
    withdraw, defer, surrender = stencils[WITHDRAW], stencils[DEFER], stencils[SURRENDER]
    for row in range(len(value)):
        best = interpolate(continuation, withdraw, row, withdraw[row, CASH])
        if terms.may_defer:
            best = larger(best, interpolate(continuation, defer, row, defer[row, CASH]))
        if terms.may_surrender:
            best = larger(best, surrender[row, CASH])
        store(value, row, best)


@kernel
def surrender_within_year(value: Floats, accounts: Floats, penalty: float) -> None:
    """V ← max(V, (1 − χ)a), for one column."""
    for row in range(len(accounts)):
        store(value, row, larger(load(value, row), (1 - penalty) * accounts[row]))
