"""What one action is worth in each cell: its cash, and the later values where its outcomes lead."""

from glwb_dask.arrays import Floats, Ints
from glwb_dask.solvers.compilation import inlined_kernel, kernel
from glwb_dask.solvers.lanes import Lanes, load, spread, store
from glwb_dask.solvers.tree_imex.events.evaluation import on_row
from glwb_dask.solvers.tree_imex.events.plans import FIRST_ROW, ROW_COUNT, Plans
from glwb_dask.solvers.tree_imex.grid.interpolation import POINTS
from glwb_dask.solvers.tree_imex.grid.other_bases import BONUS_BASE, DEATH_BASE, FIRST_NODE, NODE_COUNT

Span = tuple[int, int]
"""The first of some numbers, and the one after the last."""


@kernel
def value_of(cash: Floats, outcomes: Span, weights: Floats, reads: Ints, later: Floats, value: Floats) -> None:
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
def value_across_bases(
    cash: Floats,
    outcomes: Span,
    sheets: Floats,
    layer: int,
    plane: int,
    plans: Plans,
    plan: int,
    is_read: bool,
    value: Floats,
) -> None:
    """As `value_of`, where each row is also read between the nodes of the other bases, in the first of `sheets`.

    Only the death base's own next value depends on it. So the sheets that differ in it alone share their readings
    between accounts and bonus bases, and `is_read` says whether an earlier one of them has made those.
    """
    _start_with_cash(cash, plans.weights.shape[2], value)
    for outcome in range(outcomes[0], outcomes[1]):
        readings = plans.readings[layer, outcome]
        if not is_read:
            _read_at_each_death_base(sheets, layer, plane, plans, plan, outcome, readings)
        _add_between_death_bases(readings, plans, plan, outcome, value)


@kernel
def _read_at_each_death_base(
    sheets: Floats, layer: int, plane: int, plans: Plans, plan: int, outcome: int, readings: Floats
) -> None:
    weights, reads = plans.weights[plan, outcome], plans.reads[plan, outcome]
    node_weights, node_reads = plans.node_weights[plan, outcome], plans.node_reads[plan, outcome]
    death_nodes, cells, _ = readings.shape
    blocks = cells // len(weights)
    for death_node in range(death_nodes):
        for block in range(blocks):
            for row in range(len(weights)):
                count = reads[row, ROW_COUNT]
                if not count:
                    continue
                at = reads[row, FIRST_ROW] * blocks + block
                first_node = node_reads[row, BONUS_BASE, FIRST_NODE]
                found = spread(0.0)
                for point in range(node_reads[row, BONUS_BASE, NODE_COUNT]):
                    later = sheets[(first_node + point) * death_nodes + death_node, layer, plane]
                    on_node = _plus_reading(spread(0.0), weights[row], count, later, at, blocks)
                    found += node_weights[row, BONUS_BASE, point] * on_node
                store(readings[death_node], row * blocks + block, found)


@kernel
def _add_between_death_bases(readings: Floats, plans: Plans, plan: int, outcome: int, value: Floats) -> None:
    reads = plans.reads[plan, outcome]
    node_weights, node_reads = plans.node_weights[plan, outcome], plans.node_reads[plan, outcome]
    blocks = len(value) // len(reads)
    for block in range(blocks):
        for row in range(len(reads)):
            if not reads[row, ROW_COUNT]:
                continue
            at = row * blocks + block
            first_node = node_reads[row, DEATH_BASE, FIRST_NODE]
            found = load(value, at)
            for point in range(node_reads[row, DEATH_BASE, NODE_COUNT]):
                found += node_weights[row, DEATH_BASE, point] * load(readings[first_node + point], at)
            store(value, at, found)
