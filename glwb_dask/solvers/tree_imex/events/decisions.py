"""An event, backwards: the value of each open action, weighed in the table's order."""

from typing import NamedTuple

from glwb_dask.arrays import Floats, Ints
from glwb_dask.model.events.formulas import NOTHING
from glwb_dask.solvers.compilation import kernel
from glwb_dask.solvers.lanes import add, clear, copy, load, store
from glwb_dask.solvers.tree_imex.events.action_values import value_across_bases, value_of
from glwb_dask.solvers.tree_imex.events.evaluation import on_row
from glwb_dask.solvers.tree_imex.events.plans import Events, Plans, plan_for
from glwb_dask.solvers.tree_imex.events.shares import choose, choose_across_nodes, follow, rows_without_choice
from glwb_dask.solvers.tree_imex.grid.interpolation import Accounts
from glwb_dask.solvers.tree_imex.grid.other_bases import ALL_DROPPED, DEATH_BASE


class Choices(NamedTuple):
    shares: Floats
    """[slot, choice, sheet, plane, row × block, lane]: the share of each cell that makes each choice."""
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
    """V = 𝒜Ṽ for one plane of [sheet, layer, plane, …] arrays. Later statuses come first, for others lead to them."""
    formulas = events.formulas
    condition = events.conditions[plane]
    nodes = events.other_bases.is_needed.shape[1]
    death_nodes = events.other_bases.counts[DEATH_BASE]
    for sheet in range(len(values) - 1, -1, -1):
        status, node = divmod(sheet, nodes)
        actions = events.open_actions[event, status, condition]
        if not actions or not events.other_bases.is_needed[event, node]:
            continue
        plan = plan_for(events, event, sheet, condition, now, later, plans)
        for layer in range(values.shape[1]):
            value = values[sheet, layer, plane]
            is_first = True
            for action in range(len(formulas.cash)):
                if not actions >> action & 1:
                    continue
                following = events.next_statuses[action, event, status, condition] * nodes
                other = value if is_first else scratch
                cash = plans.cash[plan, action, layer]
                outcomes = formulas.first_outcomes[action], formulas.first_outcomes[action + 1]
                if formulas.only_changes_status[action]:
                    other = values[following + node, layer, plane]
                elif events.other_bases.dropped[event] != ALL_DROPPED:
                    is_read = node % death_nodes < death_nodes - 1
                    sheets = continuation[following:]
                    value_across_bases(cash, outcomes, sheets, layer, plane, plans, plan, is_read, other)
                else:
                    onward = continuation[following + nodes - 1, layer, plane]
                    value_of(cash, outcomes, plans.weights[plan], plans.reads[plan], onward, other)

                if is_first:
                    is_first = False
                elif formulas.shares[action] != NOTHING:
                    _take_share(value, other, plans.shares[plan, action], len(now.values))
                else:
                    shares = choices.shares[choices.slots[step], formulas.choices[action], sheet, plane]
                    _weigh(value, other, scratch, layer, shares, now, choices)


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
    if layer:
        follow(value, gain, shares)
        return
    row = rows_without_choice(gain, len(now.values))
    cell = row * (len(value) // len(now.values))
    clear(shares[:cell])
    if row < len(now.values):
        choose(gain[cell:], shares[cell:], now.values[row:], now.reach)
        if len(choices.across):
            choose_across_nodes(gain[cell:], shares[cell:], len(now.values) - row, choices.across)
        follow(value[cell:], gain[cell:], shares[cell:])
    if choices.keeps_gains:
        copy(gain, shares)
