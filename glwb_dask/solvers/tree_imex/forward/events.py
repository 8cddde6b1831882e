"""An event, forwards: each action takes its share of the masses, collects its cash, and carries the rest on."""

from glwb_dask.arrays import Floats, Ints
from glwb_dask.model.events.formulas import NOTHING
from glwb_dask.solvers.compilation import kernel
from glwb_dask.solvers.lanes import LANES, add, load, spread, store, total
from glwb_dask.solvers.tree_imex.backward.workspace import Workspace
from glwb_dask.solvers.tree_imex.events.evaluation import on_row
from glwb_dask.solvers.tree_imex.events.plans import FIRST_ROW, PER_BASE, ROW_COUNT, Events, plan_for
from glwb_dask.solvers.tree_imex.grid.interpolation import POINTS, Accounts


@kernel
def meet_event(
    masses: Floats,
    onward: Floats,
    plane: int,
    event: int,
    events: Events,
    now: Accounts,
    later: Accounts,
    shares: Floats,
    totals: Floats,
    work: Workspace,
) -> None:
    """For one plane. The last action in the table's order has the first pick, and the first takes what is left."""
    formulas, plans = events.formulas, work.plans
    condition = events.conditions[plane]
    for status in range(len(masses)):
        actions = events.open_actions[event, status, condition]
        if not actions:
            continue
        plan = plan_for(events, event, status, condition, now, later, plans)
        for measure in range(masses.shape[1]):
            mass = masses[status, measure, plane]
            for action in range(len(formulas.cash) - 1, -1, -1):
                if not actions >> action & 1:
                    continue
                taken = work.plane
                if actions & ((1 << action) - 1) == 0:
                    taken = mass
                elif formulas.shares[action] != NOTHING:
                    _take_by_row(mass, plans.shares[plan, action], len(now.values), taken)
                else:
                    _take_by_cell(mass, shares[formulas.choices[action], status, plane], taken)

                following = events.next_statuses[action, event, status, condition]
                if formulas.only_changes_status[action]:
                    for at in range(len(taken)):
                        add(masses[following, measure, plane], at, load(taken, at))
                    continue
                cash, collected = plans.cash[plan, action], totals[measure, condition]
                _collect(taken, cash, formulas.cash[action], len(now.values), work.columns[0], collected)
                for outcome in range(formulas.first_outcomes[action], formulas.first_outcomes[action + 1]):
                    weights, reads = plans.weights[plan, outcome], plans.reads[plan, outcome]
                    _carry_on(taken, weights, reads, measure > 0, onward[following, measure, plane])


@kernel
def _take_by_cell(mass: Floats, shares: Floats, taken: Floats) -> None:
    for at in range(len(mass)):
        part = load(shares, at) * load(mass, at)
        store(taken, at, part)
        store(mass, at, load(mass, at) - part)


@kernel
def _take_by_row(mass: Floats, shares: Floats, rows: int, taken: Floats) -> None:
    blocks = len(mass) // rows
    for block in range(blocks):
        for row in range(rows):
            at = row * blocks + block
            part = on_row(shares, row) * load(mass, at)
            store(taken, at, part)
            store(mass, at, load(mass, at) - part)


@kernel
def _collect(mass: Floats, cash: Floats, cash_formulas: Ints, rows: int, by_row: Floats, totals: Floats) -> None:
    """totals[layer] += Σ mass·cash[layer]. Cash does not depend on the lane, so those are summed first."""
    blocks = len(mass) // rows
    groups = cash.shape[1]
    store(by_row, groups - 1, 0.0)
    for row in range(rows):
        lanes = load(mass, row * blocks)
        for block in range(1, blocks):
            lanes += load(mass, row * blocks + block)
        by_row[row // LANES, row % LANES] = total(lanes)
    for layer in range(len(totals)):
        if cash_formulas[layer] != NOTHING:
            collected = spread(0.0)
            for group in range(groups):
                collected += load(by_row, group) * load(cash[layer], group)
            totals[layer] += total(collected)


@kernel
def _carry_on(mass: Floats, weights: Floats, reads: Ints, counts_policies: bool, later: Floats) -> None:
    """Add each row's mass to the rows that it lands on."""
    blocks = len(mass) // len(weights)
    for block in range(blocks):
        for row in range(len(weights)):
            here = load(mass, row * blocks + block)
            if counts_policies:
                here *= weights[row, PER_BASE]
            first = reads[row, FIRST_ROW] * blocks + block
            if reads[row, ROW_COUNT] == POINTS:
                for point in range(POINTS):
                    add(later, first + point * blocks, weights[row, point] * here)
            elif reads[row, ROW_COUNT]:
                add(later, first, weights[row, 0] * here)
