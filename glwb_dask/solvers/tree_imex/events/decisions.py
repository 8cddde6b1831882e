"""An event, backwards: the value of each open action, weighed in the table's order."""

from typing import NamedTuple

from glwb_dask.arrays import Floats, Ints
from glwb_dask.model.events.formulas import NOTHING, Formulas
from glwb_dask.solvers.compilation import kernel
from glwb_dask.solvers.lanes import add, copy, load, spread, store
from glwb_dask.solvers.tree_imex.events.evaluation import on_row
from glwb_dask.solvers.tree_imex.events.plans import FIRST_ROW, ROW_COUNT, Events, Plans, plan_for
from glwb_dask.solvers.tree_imex.events.shares import choose, choose_across_nodes, follow
from glwb_dask.solvers.tree_imex.grid.interpolation import POINTS, Accounts


class Choices(NamedTuple):
    shares: Floats
    """[slot, choice, status, plane, row × block, lane]: the share of each cell that makes each choice."""
    slots: Ints
    """For each step of the route. Steps that share a slot overwrite each other."""
    keeps_gains: bool
    """Whether `shares` is left with each choice's gain instead, to find boundaries from."""
    across: Floats
    """Each node's weights for the differences to its neighbours. Empty, unless a choice can rest on the rate alone."""


@kernel
def apply_event(
    continuation: Floats,
    values: Floats,
    plane: int,
    event: int,
    step: int,
    events: Events,
    now: Accounts,
    later: Accounts,
    choices: Choices,
    plans: Plans,
    scratch: Floats,
) -> None:
    """V = 𝒜Ṽ for one plane of [status, layer, plane, …] arrays. Later statuses come first, for others lead to them."""
    formulas = events.formulas
    condition = events.conditions[plane]
    for status in range(len(values) - 1, -1, -1):
        actions = events.open_actions[event, status, condition]
        if not actions:
            continue
        plan = plan_for(events, event, status, condition, now, later, plans)
        for layer in range(values.shape[1]):
            value = values[status, layer, plane]
            is_first = True
            for action in range(len(formulas.cash)):
                if not actions >> action & 1:
                    continue
                following = events.next_statuses[action, event, status, condition]
                other = value if is_first else scratch
                if formulas.only_changes_status[action]:
                    other = values[following, layer, plane]
                else:
                    _value_of(action, layer, continuation[following, layer, plane], formulas, plans, plan, other)

                if is_first:
                    is_first = False
                elif formulas.shares[action] != NOTHING:
                    _take_share(value, other, plans.shares[plan, action], len(now.values))
                else:
                    shares = choices.shares[choices.slots[step], formulas.choices[action], status, plane]
                    _weigh(value, other, scratch, layer, shares, now, choices)


@kernel
def _value_of(
    action: int, layer: int, later: Floats, formulas: Formulas, plans: Plans, plan: int, value: Floats
) -> None:
    """Its cash, and the value of each of its outcomes."""
    rows = plans.weights.shape[2]
    blocks = len(value) // rows
    cash = plans.cash[plan, action, layer]
    first_outcome, end = formulas.first_outcomes[action], formulas.first_outcomes[action + 1]
    if first_outcome == end:
        for block in range(blocks):
            for row in range(rows):
                store(value, row * blocks + block, on_row(cash, row))
    for outcome in range(first_outcome, end):
        weights, reads = plans.weights[plan, outcome], plans.reads[plan, outcome]
        for block in range(blocks):
            for row in range(rows):
                found = spread(on_row(cash, row)) if outcome == first_outcome else load(value, row * blocks + block)
                at = reads[row, FIRST_ROW] * blocks + block
                if reads[row, ROW_COUNT] == POINTS:
                    for point in range(POINTS):
                        found += weights[row, point] * load(later, at + point * blocks)
                elif reads[row, ROW_COUNT]:
                    found += weights[row, 0] * load(later, at)
                store(value, row * blocks + block, found)


@kernel
def _take_share(value: Floats, other: Floats, shares: Floats, rows: int) -> None:
    blocks = len(value) // rows
    for block in range(blocks):
        for row in range(rows):
            at = row * blocks + block
            add(value, at, on_row(shares, row) * (load(other, at) - load(value, at)))


@kernel
def _weigh(
    value: Floats, other: Floats, gain: Floats, layer: int, shares: Floats, now: Accounts, choices: Choices
) -> None:
    """Between `value` and the `other` action's. Layer 0 chooses, and the other layers follow it."""
    for at in range(len(value)):
        store(gain, at, load(other, at) - load(value, at))
    if layer == 0:
        choose(gain, shares, now.values, now.reach)
        if len(choices.across):
            choose_across_nodes(gain, shares, len(now.values), choices.across)
    follow(value, gain, shares)
    if choices.keeps_gains:
        copy(gain, shares)
