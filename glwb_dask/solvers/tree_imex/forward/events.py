"""An event, forwards: each action takes its share of the masses, collects its cash, and carries the rest on."""

from glwb_dask.arrays import Floats, Ints
from glwb_dask.model.events.formulas import NOTHING
from glwb_dask.solvers.compilation import inlined_kernel, kernel
from glwb_dask.solvers.lanes import LANES, add, load, spread, store, total
from glwb_dask.solvers.tree_imex.backward.workspace import Workspace
from glwb_dask.solvers.tree_imex.events.evaluation import on_row
from glwb_dask.solvers.tree_imex.events.plans import FIRST_ROW, PER_BASE, ROW_COUNT, Events, Plans, plan_for
from glwb_dask.solvers.tree_imex.grid.interpolation import POINTS, Accounts
from glwb_dask.solvers.tree_imex.grid.other_bases import ALL_DROPPED, FIRST_NODE, NODE_COUNT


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
    nodes = events.other_bases.is_needed.shape[1]
    for sheet in range(len(masses)):
        status, node = divmod(sheet, nodes)
        actions = events.open_actions[event, status, condition]
        if not actions or not events.other_bases.is_needed[event, node]:
            continue
        plan = plan_for(events, event, sheet, condition, now, later, plans)
        for measure in range(masses.shape[1]):
            mass = masses[sheet, measure, plane]
            for action in range(len(formulas.cash) - 1, -1, -1):
                if not actions >> action & 1:
                    continue
                taken = work.plane
                if actions & ((1 << action) - 1) == 0:
                    taken = mass
                elif formulas.shares[action] != NOTHING:
                    _take_by_row(mass, plans.shares[plan, action], len(now.values), taken)
                else:
                    _take_by_cell(mass, shares[formulas.choices[action], sheet, plane], taken)

                following = events.next_statuses[action, event, status, condition] * nodes
                if formulas.only_changes_status[action]:
                    for at in range(len(taken)):
                        add(masses[following + node, measure, plane], at, load(taken, at))
                    continue
                cash, collected = plans.cash[plan, action], totals[measure, condition]
                _collect(taken, cash, formulas.cash[action], len(now.values), work.columns[0], collected)
                for outcome in range(formulas.first_outcomes[action], formulas.first_outcomes[action + 1]):
                    _carry_on(taken, plans, plan, outcome, events, event, onward[following:], measure, plane)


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
def _carry_on(
    mass: Floats,
    plans: Plans,
    plan: int,
    outcome: int,
    events: Events,
    event: int,
    sheets: Floats,
    measure: int,
    plane: int,
) -> None:
    """Add each row's mass to the rows that it lands on, at the nodes of the other bases in the first of `sheets`."""
    rows = plans.weights.shape[2]
    blocks = len(mass) // rows
    for row in range(rows):
        weights, reads = plans.weights[plan, outcome, row], plans.reads[plan, outcome, row]
        if not reads[ROW_COUNT]:
            continue
        scale = weights[PER_BASE] if measure else 1.0
        own = mass[row * blocks : (row + 1) * blocks]
        if events.other_bases.dropped[event] == ALL_DROPPED:
            _land(own, scale, weights, reads, sheets[events.other_bases.is_needed.shape[1] - 1, measure, plane])
            continue
        of_nodes, nodes = plans.node_weights[plan, outcome, row], plans.node_reads[plan, outcome, row]
        for outer in range(nodes[0, NODE_COUNT]):
            first_sheet = (nodes[0, FIRST_NODE] + outer) * events.other_bases.counts[1] + nodes[1, FIRST_NODE]
            for inner in range(nodes[1, NODE_COUNT]):
                share = scale * of_nodes[0, outer] * of_nodes[1, inner]
                _land(own, share, weights, reads, sheets[first_sheet + inner, measure, plane])


@inlined_kernel
def _land(mass: Floats, scale: float, weights: Floats, reads: Ints, later: Floats) -> None:
    """One row's blocks."""
    blocks = len(mass)
    for block in range(blocks):
        here = scale * load(mass, block)
        first = reads[FIRST_ROW] * blocks + block
        add(later, first, weights[0] * here)
        if reads[ROW_COUNT] == POINTS:
            for point in range(1, POINTS):
                add(later, first + point * blocks, weights[point] * here)
