"""An event, backwards: the value of each open action, weighed in the table's order."""

from typing import NamedTuple

from glwb_dask.arrays import Floats, Ints
from glwb_dask.model.events.formulas import NOTHING
from glwb_dask.solvers.compilation import inlined_kernel, kernel
from glwb_dask.solvers.lanes import LANES, Lanes, add, clear, copy, load, spread, store
from glwb_dask.solvers.tree_imex.events.evaluation import on_row
from glwb_dask.solvers.tree_imex.events.plans import FIRST_ROW, ROW_COUNT, Events, Plans, plan_for
from glwb_dask.solvers.tree_imex.events.shares import choose, choose_across_nodes, follow, rows_without_choice
from glwb_dask.solvers.tree_imex.grid.interpolation import POINTS, Accounts
from glwb_dask.solvers.tree_imex.grid.other_bases import ALL_DROPPED, FIRST_NODE, NODE_COUNT

Span = tuple[int, int]
"""The first of some numbers, and the one after the last."""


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
    sheet_size = continuation[0].size // LANES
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
                    _start_with_cash(cash, len(now.values), other)
                    onward, inner_nodes = continuation[following, layer, plane], events.other_bases.counts[1]
                    for outcome in range(outcomes[0], outcomes[1]):
                        _add_across_bases(onward, sheet_size, inner_nodes, plans, plan, outcome, other)
                else:
                    onward = continuation[following + nodes - 1, layer, plane]
                    _value_of(cash, outcomes, plans.weights[plan], plans.reads[plan], onward, other)

                if is_first:
                    is_first = False
                elif formulas.shares[action] != NOTHING:
                    _take_share(value, other, plans.shares[plan, action], len(now.values))
                else:
                    shares = choices.shares[choices.slots[step], formulas.choices[action], sheet, plane]
                    _weigh(value, other, scratch, layer, shares, now, choices)


@kernel
def _value_of(cash: Floats, outcomes: Span, weights: Floats, reads: Ints, later: Floats, value: Floats) -> None:
    """An action's cash, and the value of each of its outcomes. `weights` and `reads` are a plan's."""
    rows = weights.shape[1]
    blocks = len(value) // rows
    first, end = outcomes
    if first == end:
        _start_with_cash(cash, rows, value)
    elif blocks == 1:  # The usual case, which is a third quicker for being compiled apart.
        _start_with_outcome(cash, weights[first], reads[first], later, 1, value)
    else:
        _start_with_outcome(cash, weights[first], reads[first], later, blocks, value)
    for outcome in range(first + 1, end):
        _add_outcome(weights[outcome], reads[outcome], later, blocks, value)


@kernel
def _start_with_cash(cash: Floats, rows: int, value: Floats) -> None:
    blocks = len(value) // rows
    for block in range(blocks):
        for row in range(rows):
            store(value, row * blocks + block, on_row(cash, row))


@inlined_kernel
def _start_with_outcome(cash: Floats, weights: Floats, reads: Ints, later: Floats, blocks: int, value: Floats) -> None:
    for row in range(len(weights)):
        paid = spread(on_row(cash, row))
        first, count = reads[row, FIRST_ROW] * blocks, reads[row, ROW_COUNT]
        for block in range(blocks):
            store(value, row * blocks + block, _plus_reading(paid, weights[row], count, later, first + block, blocks))


@inlined_kernel
def _add_outcome(weights: Floats, reads: Ints, later: Floats, blocks: int, value: Floats) -> None:
    for row in range(len(weights)):
        first, count = reads[row, FIRST_ROW] * blocks, reads[row, ROW_COUNT]
        if not count:
            continue
        for block in range(blocks):
            at = row * blocks + block
            store(value, at, _plus_reading(load(value, at), weights[row], count, later, first + block, blocks))


@inlined_kernel
def _plus_reading(found: Lanes, weights: Floats, count: int, later: Floats, at: int, blocks: int) -> Lanes:
    if count:
        found += weights[0] * load(later, at)
    if count == POINTS:
        found += weights[1] * load(later, at + blocks)
        found += weights[2] * load(later, at + 2 * blocks)
        found += weights[3] * load(later, at + 3 * blocks)
        found += weights[4] * load(later, at + 4 * blocks)
        found += weights[5] * load(later, at + 5 * blocks)
    return found


@kernel
def _add_across_bases(
    later: Floats, sheet_size: int, inner_nodes: int, plans: Plans, plan: int, outcome: int, value: Floats
) -> None:
    """One outcome, where each row is also read between the nodes of the other bases.

    `later` is the plane at their first node. Those at the others follow it, `sheet_size` cells apart.
    """
    weights, reads = plans.weights[plan, outcome], plans.reads[plan, outcome]
    node_weights, node_reads = plans.node_weights[plan, outcome], plans.node_reads[plan, outcome]
    blocks = len(value) // len(weights)
    for block in range(blocks):
        for row in range(len(weights)):
            count, own = reads[row, ROW_COUNT], weights[row]
            if not count:
                continue
            of_nodes, nodes = node_weights[row], node_reads[row]
            found = load(value, row * blocks + block)
            for outer in range(nodes[0, NODE_COUNT]):
                first_sheet = (nodes[0, FIRST_NODE] + outer) * inner_nodes + nodes[1, FIRST_NODE]
                at = first_sheet * sheet_size + reads[row, FIRST_ROW] * blocks + block
                on_outer = spread(0.0)
                for inner in range(nodes[1, NODE_COUNT]):
                    on_node = _plus_reading(spread(0.0), own, count, later, at + inner * sheet_size, blocks)
                    on_outer += of_nodes[1, inner] * on_node
                found += of_nodes[0, outer] * on_outer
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
