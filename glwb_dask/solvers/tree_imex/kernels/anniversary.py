"""The contract's step conditions, backwards: the anniversary, death, and surrender within the year."""

from typing import NamedTuple

from glwb_dask.arrays import Floats, Ints
from glwb_dask.solvers.compilation import inlined_kernel, kernel
from glwb_dask.solvers.lanes import load, spread, store
from glwb_dask.solvers.tree_imex.kernels.actions import (
    CASH,
    DEFER,
    DIE,
    FIRST_FLOW,
    FIRST_ROW,
    FLOWS,
    LAPSES,
    STEPPED,
    STEPPED_BASE,
    SURRENDER,
    Terms,
    is_planned,
    plan_anniversary,
    stays_by,
    surrender_within_year,
)
from glwb_dask.solvers.tree_imex.kernels.interpolation import Accounts, position_of
from glwb_dask.solvers.tree_imex.kernels.shares import choose, choose_across_nodes, follow

DEFERS, SURRENDERS, STARTS, LEAVES_EARLY, CHOICES = range(5)


class Desk(NamedTuple):
    """One thread's plans and scratch space."""

    counters: Ints
    """Shared by the threads."""
    threads: int
    plans: Floats
    """[phase, in claim or not, action, row, field]."""
    planned: Floats
    gain: Floats
    """A plane."""
    columns: Floats
    """Two, with room for padding."""
    spectral: Floats


class Choices(NamedTuple):
    layers: Floats
    """[layer, flow]: what each layer collects."""
    shares: Floats
    """[period, choice, phase, health, row × block, lane]. With one period only, each overwrites the last."""
    keeps_gains: bool
    """Whether `shares` is left with each choice's gain instead, to find boundaries from."""
    across: Floats
    """Empty, unless a choice can rest on the rate alone."""


@kernel
def prepare_plans(desk: Desk, terms: Terms, year: int, now: Accounts, later: Accounts, by_flow: bool) -> None:
    for phase in range(len(desk.plans)):
        needed = terms.first_anniversary[phase] <= year
        if needed and not is_planned(desk.planned[phase], terms, phase, year, later.spacing):
            for claims in range(2 if terms.ltc[year] > 0 else 1):
                plan_anniversary(
                    desk.plans[phase, claims], terms, phase, year, claims * terms.ltc[year], now, later, by_flow
                )


@inlined_kernel
def is_paid_care(terms: Terms, state: int, year: int) -> int:
    return terms.claiming[state] if terms.ltc[year] > 0 else 0


@inlined_kernel
def unit_row(accounts: Accounts) -> int:
    return round(position_of(1.0, accounts))


@inlined_kernel
def _cash(plan: Floats, row: int, layer: int, layers: Floats) -> float:
    if layer == 0:
        return float(plan[row, CASH])
    cash = 0.0
    for flow in range(FLOWS):
        cash += layers[layer, flow] * plan[row, FIRST_FLOW + flow]
    return cash


@kernel
def _value_of_staying(later: Floats, plan: Floats, layer: int, layers: Floats, unit: int, value: Floats) -> None:
    """Cash + b⁺·Ṽ(a⁺/b⁺)."""
    blocks = len(value) // len(plan)
    for block in range(blocks):
        for row in range(len(plan)):
            cash, first = spread(_cash(plan, row, layer, layers)), int(plan[row, FIRST_ROW]) * blocks
            total, at = cash, first + block
            if plan[row, STEPPED] != 1:
                even = cash + plan[row, 0] * load(later, at) + plan[row, 2] * load(later, at + 2 * blocks)
                odd = plan[row, 1] * load(later, at + blocks) + plan[row, 3] * load(later, at + 3 * blocks)
                total = (even + plan[row, 4] * load(later, at + 4 * blocks)) + (
                    odd + plan[row, 5] * load(later, at + 5 * blocks)
                )
            if plan[row, STEPPED] != 0:
                total += plan[row, STEPPED_BASE] * load(later, unit * blocks + block)
            store(value, row * blocks + block, total)


@kernel
def pay(plan: Floats, layer: int, layers: Floats, value: Floats) -> None:
    """The value of an action that ends the contract."""
    blocks = len(value) // len(plan)
    for block in range(blocks):
        for row in range(len(plan)):
            store(value, row * blocks + block, _cash(plan, row, layer, layers))


@kernel
def _weigh(
    value: Floats, other: Floats, gain: Floats, layer: int, shares: Floats, now: Accounts, choices: Choices
) -> None:
    """Between `value` and the `other` action's. The total chooses, and the other layers follow it."""
    for at in range(len(value)):
        store(gain, at, load(other, at) - load(value, at))
    if layer == 0:
        choose(gain, shares, now.values, now.as_printed)
        if len(choices.across):
            choose_across_nodes(gain, shares, len(now.values), choices.across)
    follow(value, gain, shares)
    for at in range(len(gain) if choices.keeps_gains else 0):
        store(shares, at, load(gain, at))


@kernel
def _lapse(value: Floats, plan: Floats, layer: int, layers: Floats) -> None:
    blocks = len(value) // len(plan)
    for row in range(len(plan)):
        staying, leaving = 1 - plan[row, LAPSES], plan[row, LAPSES] * _cash(plan, row, layer, layers)
        for at in range(row * blocks, (row + 1) * blocks):
            store(value, at, leaving + staying * load(value, at))


@kernel
def apply_anniversary(
    continuation: Floats,
    values: Floats,
    state: int,
    year: int,
    slot: int,
    terms: Terms,
    now: Accounts,
    later: Accounts,
    choices: Choices,
    desk: Desk,
) -> None:
    """V_n = 𝒜_n Ṽ_n for one health state, on [phase, layer, health, …] arrays. Phase 0 needs the others done."""
    layers, gain, unit = choices.layers, desk.gain, unit_row(later)
    for phase in range(len(values) - 1, -1, -1):
        plan, (usual, may_defer) = desk.plans[phase, is_paid_care(terms, state, year)], stays_by(terms, phase, year)
        for layer in range(len(layers) if terms.first_anniversary[phase] <= year else 0):
            value = values[phase, layer, state]
            if year == len(terms.ltc) - 1:
                pay(desk.plans[phase, 0, DIE], layer, layers, value)
                continue
            _value_of_staying(continuation[phase, layer, state], plan[usual], layer, layers, unit, value)
            if may_defer:
                _value_of_staying(continuation[phase, layer, state], plan[DEFER], layer, layers, unit, gain)
                _weigh(value, gain, gain, layer, choices.shares[slot, DEFERS, phase, state], now, choices)
            if terms.may_surrender:
                pay(plan[SURRENDER], layer, layers, gain)
                _weigh(value, gain, gain, layer, choices.shares[slot, SURRENDERS, phase, state], now, choices)
            if terms.lapse[year]:
                _lapse(value, plan[SURRENDER], layer, layers)
            if phase == 0 and terms.starts_phase[year]:
                started = values[terms.starts_phase[year], layer, state]
                _weigh(value, started, gain, layer, choices.shares[slot, STARTS, 0, state], now, choices)


@kernel
def apply_early_surrender(
    values: Floats, state: int, penalty: float, shares: Floats, now: Accounts, choices: Choices, gain: Floats
) -> None:
    """V ← max(V, (1 − χ)a) for one phase and health state, on a [layer, health, …] array."""
    blocks, per_unit = len(gain) // len(now.values), surrender_within_year(1.0, penalty)
    for layer in range(len(values)):
        cash = 0.0
        for flow in range(FLOWS):
            cash += choices.layers[layer, flow] * per_unit[flow]
        for row in range(len(now.values)):
            for at in range(row * blocks, (row + 1) * blocks):
                store(gain, at, cash * now.values[row])
        _weigh(values[layer, state], gain, gain, layer, shares, now, choices)
