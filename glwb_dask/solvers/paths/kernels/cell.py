"""One point in one cell of the table of events: its formulas, the share that takes each action, and what follows."""

from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Floats, Ints
from glwb_dask.model.events.formulas import NOTHING, Formulas
from glwb_dask.model.events.recording import Operator
from glwb_dask.solvers.compilation import inlined_kernel, kernel
from glwb_dask.solvers.lanes import add, aligned_empty, any_positive, copy, load, store, where_positive
from glwb_dask.solvers.paths.kernels.layout import (
    ACCOUNT,
    BASE,
    COUNT,
    FIRST_OTHER_BASE,
    GROUPS,
    VALUE,
    Rules,
    Surfaces,
)
from glwb_dask.solvers.paths.kernels.reading import Reader, aim_at_accounts, read
from glwb_dask.solvers.tree_imex.events.evaluation import arithmetic

_TERM, _NUMBER, _ABOVE, _WHERE = int(Operator.TERM), int(Operator.NUMBER), int(Operator.ABOVE), int(Operator.WHERE)
_TIE = 1e-10
_OTHER_BASES = 2


class Visit(NamedTuple):
    """Scratch space for a point in a cell."""

    cell: Ints
    """[event, status, condition], for which `values` already hold all that is the same on every path."""
    values: Floats
    """[operation, group, lane]."""
    shares: Floats
    """[action, group, lane]."""
    worth: Floats
    """A row: the price per unit of base, where a choice needs it."""
    of_action: Floats
    """A row, for the action at hand."""
    next_ratios: Floats


def new_visit(formulas: Formulas) -> Visit:
    return Visit(
        cell=np.full(3, NOTHING),
        values=aligned_empty(len(formulas.operators), GROUPS),
        shares=aligned_empty(len(formulas.cash), GROUPS),
        worth=aligned_empty(GROUPS),
        of_action=aligned_empty(GROUPS),
        next_ratios=aligned_empty(FIRST_OTHER_BASE + _OTHER_BASES, GROUPS),
    )


@inlined_kernel
def _fill(row: Floats, number: float) -> None:
    for group in range(GROUPS):
        store(row, group, number)


@kernel
def evaluate(rules: Rules, event: int, status: int, condition: int, ratios: Floats, visit: Visit) -> None:
    """Each path is wholly on its own side of a switch."""
    formulas, values, cell = rules.formulas, visit.values, visit.cell
    is_new = cell[0] != event or cell[1] != status or cell[2] != condition
    cell[0], cell[1], cell[2] = event, status, condition
    actions = rules.open_actions[event, status, condition]
    for at in range(len(formulas.operators)):
        if not (formulas.needed_by[at] & actions and (is_new or rules.varies[at])):
            continue
        operator, out = formulas.operators[at], values[at]
        left, right = values[formulas.operands[at, 0]], values[formulas.operands[at, 1]]
        if rules.fields[at] != NOTHING:
            for group in range(GROUPS):
                store(out, group, load(ratios[rules.fields[at]], group))
        elif operator == _TERM:
            _fill(out, rules.amounts[int(formulas.numbers[at]), event, status, condition])
        elif operator == _NUMBER:
            _fill(out, formulas.numbers[at])
        elif operator == _ABOVE:
            for group in range(GROUPS):
                store(out, group, where_positive(load(left, group) - load(right, group), 1.0, 0.0))
        elif operator == _WHERE:
            otherwise = values[formulas.operands[at, 2]]
            for group in range(GROUPS):
                store(out, group, where_positive(load(left, group), load(right, group), load(otherwise, group)))
        else:
            arithmetic(operator, left, right, out, GROUPS)


@kernel
def weigh(
    rules: Rules, state: int, chooses: bool, after: Floats, surfaces: Surfaces, reader: Reader, visit: Visit
) -> None:
    """The share of each action, in the table's order. `after` are the sheets just after the event."""
    formulas, shares = rules.formulas, visit.shares
    actions = rules.open_actions[visit.cell[0], visit.cell[1], visit.cell[2]]
    for action in range(len(formulas.cash)):
        if not actions >> action & 1 or formulas.only_changes_status[action]:
            continue
        if chooses:
            _value_action(rules, action, state, after, surfaces, reader, visit)
        if actions & ((1 << action) - 1) == 0:
            _fill(shares[action], 1.0)
            if chooses:
                copy(visit.of_action, visit.worth)
            continue
        for group in range(GROUPS):
            if formulas.shares[action] != NOTHING:
                share = load(visit.values[formulas.shares[action]], group)
            else:
                share = where_positive(load(visit.of_action, group) - load(visit.worth, group) - _TIE, 1.0, 0.0)
            if chooses:
                add(visit.worth, group, share * (load(visit.of_action, group) - load(visit.worth, group)))
            store(shares[action], group, share)
            for earlier in range(action):
                if actions >> earlier & 1:
                    store(shares[earlier], group, (1 - share) * load(shares[earlier], group))


@kernel
def _value_action(
    rules: Rules, action: int, state: int, after: Floats, surfaces: Surfaces, reader: Reader, visit: Visit
) -> None:
    formulas, values = rules.formulas, visit.values
    event = visit.cell[0]
    following = rules.next_statuses[action, event, visit.cell[1], visit.cell[2]]
    if formulas.cash[action, 0] == NOTHING:
        _fill(visit.of_action, 0.0)
    else:
        copy(values[formulas.cash[action, 0]], visit.of_action)
    for outcome in range(formulas.first_outcomes[action], formulas.first_outcomes[action + 1]):
        chances = values[formulas.chances[outcome]]
        is_taken = False
        for group in range(GROUPS):
            chance = load(chances, group)
            is_taken |= any_positive(chance)
            for base in range(_OTHER_BASES):
                if formulas.next_other_bases[outcome, base] != NOTHING:
                    ratio = load(values[formulas.next_other_bases[outcome, base]], group)
                    store(visit.next_ratios[FIRST_OTHER_BASE + base], group, where_positive(chance, ratio, 0.0))
        if not is_taken:
            continue
        aim_at_accounts(values[formulas.next_accounts[outcome]], surfaces.accounts, reader)
        read(after, following, 0, state, surfaces.dropped_before[event + 1], visit.next_ratios, surfaces, reader)
        for group in range(GROUPS):
            weight = load(chances, group) * load(values[formulas.next_bases[outcome]], group)
            add(visit.of_action, group, weight * load(reader.found[VALUE], group))


@kernel
def share_out_change_of_status(as_it_is: Visit, changed: Visit) -> None:
    """Each path goes wholly to the status that is worth more."""
    for group in range(GROUPS):
        changes = where_positive(load(changed.worth, group) - load(as_it_is.worth, group) - _TIE, 1.0, 0.0)
        for action in range(len(changed.shares)):
            store(as_it_is.shares[action], group, (1 - changes) * load(as_it_is.shares[action], group))
            store(changed.shares[action], group, changes * load(changed.shares[action], group))


@kernel
def take_actions(
    rules: Rules,
    visit: Visit,
    point: Floats,
    outlets: Ints,
    going_on: Floats,
    deflators: Floats,
    base: float,
    cash_weights: Floats,
    ledger: Floats,
) -> None:
    """Book each action's cash, deflated, and add what goes on to its point."""
    formulas, values = rules.formulas, visit.values
    actions = rules.open_actions[visit.cell[0], visit.cell[1], visit.cell[2]]
    for action in range(len(formulas.cash)):
        if not actions >> action & 1 or formulas.only_changes_status[action]:
            continue
        shares, deflated_bases = visit.shares[action], visit.of_action
        for group in range(GROUPS):
            store(deflated_bases, group, load(shares, group) * load(point[BASE], group) * load(deflators, group))
        for layer in range(1, len(rules.cash_rows)):
            if formulas.cash[action, layer] == NOTHING:
                continue
            cash, row = values[formulas.cash[action, layer]], ledger[rules.cash_rows[layer]]
            weight = base * cash_weights[layer]
            for group in range(GROUPS):
                add(row, group, weight * load(deflated_bases, group) * load(cash, group))
        for outcome in range(formulas.first_outcomes[action], formulas.first_outcomes[action + 1]):
            _carry_on(formulas, outcome, values, shares, point, going_on[outlets[action]])


@inlined_kernel
def _carry_on(formulas: Formulas, outcome: int, values: Floats, shares: Floats, point: Floats, target: Floats) -> None:
    chances, growths = values[formulas.chances[outcome]], values[formulas.next_bases[outcome]]
    accounts = values[formulas.next_accounts[outcome]]
    for group in range(GROUPS):
        share = load(shares, group) * load(chances, group)
        next_base = share * load(point[BASE], group) * load(growths, group)
        add(target[COUNT], group, share * load(point[COUNT], group))
        add(target[BASE], group, next_base)
        add(target[ACCOUNT], group, next_base * load(accounts, group))
        for base in range(len(point) - FIRST_OTHER_BASE):
            if formulas.next_other_bases[outcome, base] != NOTHING:
                # An outcome that is not taken may have no ratio.
                amount = next_base * load(values[formulas.next_other_bases[outcome, base]], group)
                add(target[FIRST_OTHER_BASE + base], group, where_positive(next_base, amount, 0.0))
