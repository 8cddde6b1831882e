"""A cell of the table of events, laid out on a grid's rows: each action's cash, and where it leads."""

import math
from typing import NamedTuple

from glwb_dask.arrays import Bools, Floats, Ints
from glwb_dask.model.events.cells import CONDITIONS
from glwb_dask.model.events.formulas import NOTHING, Formulas
from glwb_dask.solvers.compilation import inlined_kernel, kernel
from glwb_dask.solvers.lanes import clear, copy
from glwb_dask.solvers.tree_imex.events.evaluation import evaluate, on_row
from glwb_dask.solvers.tree_imex.grid.interpolation import POINTS, Accounts, set_weights
from glwb_dask.solvers.tree_imex.grid.other_bases import (
    ALL_DROPPED,
    FIRST_NODE,
    NODE_COUNT,
    OtherBases,
    set_node_weights,
)

PER_BASE = POINTS
WEIGHT_FIELDS = 8
"""A cache line: the weights of six rows, and what makes them count policies and not bases."""
FIRST_ROW, ROW_COUNT = range(2)
KEY_EXTRAS = 4
_ON_A_ROW = 1e-13


class Events(NamedTuple):
    """The table of events, as kernels take it. The first three are as in EventTable."""

    amounts: Floats
    open_actions: Ints
    next_statuses: Ints
    is_held: Bools
    """[event, sheet]: whether a policy can come to the event there."""
    other_bases: OtherBases
    formulas: Formulas
    health_moves: Ints
    """For each event, which of the lives' matrices comes before it, or NOTHING."""
    conditions: Ints
    """Of each plane. The last is death."""


class Plans(NamedTuple):
    """One for each condition, and as a rule each sheet. Without indexation most last for years, which saves a fifth."""

    keys: Floats
    """[plan, column]: the amounts that it was made from, its sheet and actions, and the rows and bases ahead."""
    cash: Floats
    """[plan, action, layer, group of rows, lane]."""
    shares: Floats
    """[plan, action, group of rows, lane]."""
    weights: Floats
    """[plan, outcome, row, field]. They include the outcome's chance and its next base."""
    reads: Ints
    """[plan, outcome, row, (FIRST_ROW, ROW_COUNT)]: the rows that the weights apply to."""
    node_weights: Floats
    """[plan, outcome, row, other base, point]. Without rows, if the contract has no other bases."""
    node_reads: Ints
    """[plan, outcome, row, other base, (FIRST_NODE, NODE_COUNT)]."""
    formula_values: Floats
    readings: Floats
    """These two are scratch space. [layer, outcome, node of the death base, row × block, lane], with other bases."""


@kernel
def plan_for(
    events: Events, event: int, sheet: int, condition: int, now: Accounts, later: Accounts, plans: Plans
) -> int:
    """The number of this cell's plan, which is made unless one of its sheet is there already."""
    bases = events.other_bases
    status, node = divmod(sheet, bases.is_needed.shape[1])
    amounts = events.amounts[:, event, status, condition]
    actions = events.open_actions[event, status, condition]
    first_plan = sheet * CONDITIONS % len(plans.keys)
    for plan in range(first_plan, first_plan + CONDITIONS):
        if _was_made_from(plans.keys[plan], amounts, sheet, actions, later.spacing, bases.dropped[event]):
            return plan

    plan = first_plan + condition
    key = plans.keys[plan]
    for column in range(len(amounts)):
        key[column] = amounts[column]
    key[-4] = sheet
    key[-3] = actions
    key[-2] = later.spacing
    key[-1] = bases.dropped[event]

    formulas, values = events.formulas, plans.formula_values
    _put_nodes_in(key, bases, node)
    evaluate(formulas, key, actions, now, values)
    _put_nodes_in(key, bases, bases.is_needed.shape[1] - 1)  # The table's own amounts.
    for action in range(len(formulas.cash)):
        if not actions >> action & 1:
            continue
        for layer in range(formulas.cash.shape[1]):
            if formulas.cash[action, layer] != NOTHING:
                copy(values[formulas.cash[action, layer]], plans.cash[plan, action, layer])
            else:
                clear(plans.cash[plan, action, layer])
        if formulas.shares[action] != NOTHING:
            copy(values[formulas.shares[action]], plans.shares[plan, action])
        for outcome in range(formulas.first_outcomes[action], formulas.first_outcomes[action + 1]):
            chances = values[formulas.chances[outcome]]
            accounts = values[formulas.next_accounts[outcome]]
            growths = values[formulas.next_bases[outcome]]
            _plan_outcome(chances, accounts, growths, later, plans.weights[plan, outcome], plans.reads[plan, outcome])
            if bases.dropped[event] != ALL_DROPPED:
                weights, reads = plans.node_weights[plan, outcome], plans.node_reads[plan, outcome]
                ratios = formulas.next_other_bases[outcome]
                _plan_nodes(values, chances, ratios, bases, bases.dropped[event], weights, reads)
    return plan


@inlined_kernel
def _put_nodes_in(amounts: Floats, bases: OtherBases, node: int) -> None:
    for base in range(len(bases.counts) - 1, -1, -1):
        node, own = divmod(node, bases.counts[base])
        if bases.columns[base] != NOTHING:
            amounts[bases.columns[base]] = bases.nodes[base, own]


@kernel
def _plan_nodes(
    values: Floats, chances: Floats, ratios: Ints, bases: OtherBases, dropped: int, weights: Floats, reads: Ints
) -> None:
    """`ratios` are the formulas of the other bases after one outcome. Rows that never take it are left as they are."""
    for base in range(len(ratios)):
        known, known_ratio = 0, math.nan
        for row in range(len(weights)):
            if on_row(chances, row) == 0:
                continue
            if dropped >> base & 1:
                weights[row, base, 0] = 1.0
                reads[row, base, FIRST_NODE] = bases.counts[base] - 1
                reads[row, base, NODE_COUNT] = 1
            elif on_row(values[ratios[base]], row) == known_ratio:
                for point in range(reads[known, base, NODE_COUNT]):
                    weights[row, base, point] = weights[known, base, point]
                reads[row, base, FIRST_NODE] = reads[known, base, FIRST_NODE]
                reads[row, base, NODE_COUNT] = reads[known, base, NODE_COUNT]
            else:
                known, known_ratio = row, on_row(values[ratios[base]], row)
                set_node_weights(bases, base, known_ratio, weights[row, base], reads[row, base])


@inlined_kernel
def _was_made_from(key: Floats, amounts: Floats, sheet: int, actions: int, spacing: float, dropped: int) -> bool:
    is_same = key[-4] == sheet and key[-3] == actions and key[-2] == spacing and key[-1] == dropped
    for column in range(len(amounts)):
        is_same = is_same and key[column] == amounts[column]
    return is_same


@kernel
def _plan_outcome(
    chances: Floats, accounts: Floats, bases: Floats, later: Accounts, weights: Floats, reads: Ints
) -> None:
    """The value of going on is chance·b⁺·Ṽ(a⁺/b⁺)."""
    rows = later.values
    below = 0
    for row in range(len(weights)):
        chance, account, base = on_row(chances, row), on_row(accounts, row), on_row(bases, row)
        if chance == 0:
            reads[row, ROW_COUNT] = 0
            continue
        while below > 0 and rows[below] > account:
            below -= 1
        while below < len(rows) - 2 and rows[below + 1] <= account:
            below += 1
        weights[row, PER_BASE] = 1 / base
        nearest = below + (rows[below + 1] - account < account - rows[below])
        if abs(account - rows[nearest]) <= _ON_A_ROW * account:
            weights[row, 0] = chance * base
            reads[row, FIRST_ROW] = nearest
            reads[row, ROW_COUNT] = 1
        else:
            reads[row, FIRST_ROW] = set_weights(weights[row], below, account, chance * base, later)
            reads[row, ROW_COUNT] = POINTS
