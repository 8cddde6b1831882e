"""An event, backwards: the value of each open action, weighed in the table's order."""

from typing import NamedTuple

from glwb_dask.arrays import Floats, Ints
from glwb_dask.model.events.formulas import NOTHING
from glwb_dask.solvers.compilation import inlined_kernel, kernel
from glwb_dask.solvers.lanes import Lanes, add, clear, copy, load, spread, store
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
                    sheets, inner_nodes = continuation[following:], events.other_bases.counts[1]
                    _value_across_bases(cash, outcomes, sheets, layer, plane, inner_nodes, plans, plan, other)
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
            store(value, row * blocks + block, _plus_reading(paid, weights, row, count, later, first + block, blocks))


@inlined_kernel
def _add_outcome(weights: Floats, reads: Ints, later: Floats, blocks: int, value: Floats) -> None:
    for row in range(len(weights)):
        first, count = reads[row, FIRST_ROW] * blocks, reads[row, ROW_COUNT]
        if not count:
            continue
        for block in range(blocks):
            at = row * blocks + block
            store(value, at, _plus_reading(load(value, at), weights, row, count, later, first + block, blocks))


@inlined_kernel
def _plus_reading(found: Lanes, weights: Floats, row: int, count: int, later: Floats, at: int, blocks: int) -> Lanes:
    if count == POINTS:
        for point in range(POINTS):
            found += weights[row, point] * load(later, at + point * blocks)
    elif count:
        found += weights[row, 0] * load(later, at)
    return found


@kernel
def _value_across_bases(
    cash: Floats,
    outcomes: Span,
    sheets: Floats,
    layer: int,
    plane: int,
    inner_nodes: int,
    plans: Plans,
    plan: int,
    value: Floats,
) -> None:
    """The same, where each row is also read between the nodes of the other bases, in the first of `sheets`."""
    rows = plans.weights.shape[2]
    blocks = len(value) // rows
    _start_with_cash(cash, rows, value)
    for outcome in range(outcomes[0], outcomes[1]):
        for row in range(rows):
            weights, reads = plans.weights[plan, outcome, row], plans.reads[plan, outcome, row]
            if not reads[ROW_COUNT]:
                continue
            of_nodes, nodes = plans.node_weights[plan, outcome, row], plans.node_reads[plan, outcome, row]
            for outer in range(nodes[0, NODE_COUNT]):
                first_sheet = (nodes[0, FIRST_NODE] + outer) * inner_nodes + nodes[1, FIRST_NODE]
                for block in range(blocks):
                    at = reads[FIRST_ROW] * blocks + block
                    found = spread(0.0)
                    for inner in range(nodes[1, NODE_COUNT]):
                        later = sheets[first_sheet + inner, layer, plane]
                        on_node = weights[0] * load(later, at)
                        if reads[ROW_COUNT] == POINTS:
                            for point in range(1, POINTS):
                                on_node += weights[point] * load(later, at + point * blocks)
                        found += of_nodes[1, inner] * on_node
                    add(value, row * blocks + block, of_nodes[0, outer] * found)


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
