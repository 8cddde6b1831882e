"""Working out the table's formulas on every row of a grid. Values by row are held as [group of rows, lane]."""

import math

from glwb_dask.arrays import Floats
from glwb_dask.model.events.formulas import Formulas
from glwb_dask.model.events.recording import Operator
from glwb_dask.solvers.compilation import inlined_kernel, kernel
from glwb_dask.solvers.lanes import LANES, larger, load, load_one, smaller, store, where_positive
from glwb_dask.solvers.tree_imex.events.shares import share_above
from glwb_dask.solvers.tree_imex.grid.interpolation import Accounts, position_of

_ACCOUNT, _TERM, _NUMBER, _ADD, _SUBTRACT, _MULTIPLY, _DIVIDE, _MAXIMUM, _MINIMUM, _ABOVE, _WHERE = map(int, Operator)


@inlined_kernel
def on_row(values: Floats, row: int) -> float:
    return load_one(values, 0, row)


@kernel
def evaluate(formulas: Formulas, amounts: Floats, actions: int, accounts: Accounts, values: Floats) -> None:
    """values[operation], for those that the `actions` need. `amounts` are one cell's, by column."""
    groups = values.shape[1]
    for at in range(len(formulas.operators)):
        if not formulas.needed_by[at] & actions:
            continue
        operator, out = formulas.operators[at], values[at]
        left, right = values[formulas.operands[at, 0]], values[formulas.operands[at, 1]]
        if operator == _ACCOUNT:
            for group in range(groups):
                store(out, group, load(accounts.in_groups, group))
        elif operator in (_TERM, _NUMBER):
            number = amounts[int(formulas.numbers[at])] if operator == _TERM else formulas.numbers[at]
            for group in range(groups):
                store(out, group, number)
        elif operator == _ABOVE:
            _share_above(left, right, accounts, out)
        elif operator == _WHERE:
            otherwise = values[formulas.operands[at, 2]]
            for group in range(groups):
                share = load(left, group)
                store(out, group, share * load(right, group) + (1 - share) * load(otherwise, group))
        else:
            arithmetic(operator, left, right, out, groups)


@inlined_kernel
def arithmetic(operator: int, left: Floats, right: Floats, out: Floats, groups: int) -> None:
    """Each has a loop of its own, so that the operator is looked at once."""
    if operator == _ADD:
        for group in range(groups):
            store(out, group, load(left, group) + load(right, group))
    elif operator == _SUBTRACT:
        for group in range(groups):
            store(out, group, load(left, group) - load(right, group))
    elif operator == _MULTIPLY:
        for group in range(groups):
            store(out, group, load(left, group) * load(right, group))
    elif operator == _DIVIDE:
        for group in range(groups):
            store(out, group, load(left, group) / load(right, group))
    elif operator == _MAXIMUM:
        for group in range(groups):
            store(out, group, larger(load(left, group), load(right, group)))
    else:
        for group in range(groups):
            store(out, group, smaller(load(left, group), load(right, group)))


@kernel
def _share_above(left: Floats, right: Floats, accounts: Accounts, out: Floats) -> None:
    """The share of each row's cell in which left > right. The empty and the far account are points, not cells."""
    for group in range(len(out)):
        store(out, group, where_positive(load(left, group) - load(right, group), 1.0, 0.0))
    rows = accounts.values
    top = len(rows) - 2
    was_above = on_row(left, 0) > on_row(right, 0)
    for above in range(1, top + 2):
        is_above = on_row(left, above) > on_row(right, above)
        if is_above == was_above:
            continue
        was_above = is_above
        # Formulas are straight above their last kink, which may lie in this cell. So the line comes from above.
        near = min(above, top)
        gap = on_row(left, near) - on_row(right, near)
        rise = on_row(left, near + 1) - on_row(right, near + 1) - gap
        root = rows[near] - gap * (rows[near + 1] - rows[near]) / rise if rise else rows[above]
        switch = position_of(min(max(root, rows[above - 1], 1e-300), rows[above]), accounts)
        first = max(math.ceil(switch) - accounts.reach, 1)
        last = min(math.floor(switch) + accounts.reach, top)
        for row in range(first, last + 1):
            correction = share_above(row - switch) - (row >= above)
            out[row // LANES, row % LANES] += correction if is_above else -correction
