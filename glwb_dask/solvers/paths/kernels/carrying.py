"""Carrying policies along the paths: the market moves their accounts, events happen, and dates are recorded."""

from typing import NamedTuple

from glwb_dask.arrays import Floats
from glwb_dask.model.events.formulas import NOTHING, Formulas
from glwb_dask.solvers.compilation import by_address, cached_kernel, inlined_kernel, kernel
from glwb_dask.solvers.lanes import Lanes, add, aligned_empty, load, spread, store
from glwb_dask.solvers.paths.calendar import PathSteps
from glwb_dask.solvers.paths.kernels.cell import (
    Visit,
    evaluate,
    new_visit,
    share_out_change_of_status,
    take_actions,
    weigh,
)
from glwb_dask.solvers.paths.kernels.layout import (
    ACCOUNT,
    ACCOUNTS,
    BASE,
    BASES,
    BY_LOG_ACCOUNT,
    BY_RATE,
    COUNT,
    EQUITY_EXPOSURE,
    GROUPS,
    IN_FORCE,
    LIABILITY,
    RATE_EXPOSURE,
    VALUE,
    Chunks,
    Histories,
    Policies,
    Rules,
    Surfaces,
)
from glwb_dask.solvers.paths.kernels.reading import (
    Reader,
    aim_at_accounts,
    aim_at_rates,
    aim_at_variances,
    new_reader,
    read,
    set_ratios,
)
from glwb_dask.solvers.tree_imex.grid.grid import Grid


class Scratch(NamedTuple):
    arrived: Floats
    """[policy, arrival, field, group, lane]."""
    ratios: Floats
    growths: Floats
    as_it_is: Visit
    changed: Visit
    reader: Reader


def new_scratch(formulas: Formulas, policies: int, arrivals: int, fields: int, grid: Grid, reads_rate: bool) -> Scratch:
    return Scratch(
        arrived=aligned_empty(policies, arrivals, fields, GROUPS),
        ratios=aligned_empty(fields, GROUPS),
        growths=aligned_empty(GROUPS),
        as_it_is=new_visit(formulas),
        changed=new_visit(formulas),
        reader=new_reader(grid, reads_rate),
    )


@cached_kernel
def carry(
    points: Floats,
    first: int,
    end: int,
    steps: PathSteps,
    market: Chunks,
    rules: Rules,
    histories: Histories,
    surfaces: Surfaces,
    policies: Policies,
    ledger: Floats,
    scratch: Scratch,
) -> None:
    """Take points[chunk, policy, point, field] through some steps, and add to ledger[chunk, date, group, row]."""
    market, rules, histories = by_address(market), by_address(rules), by_address(histories)
    surfaces, policies, scratch = by_address(surfaces), by_address(policies), by_address(scratch)
    reads_liability = policies.layer_weights.shape[1] > 0
    has_choices = False
    for choice in rules.formulas.choices:
        has_choices |= choice != NOTHING
    for chunk in range(len(points)):
        own = points[chunk]
        for step in range(first, end):
            month, event = steps.months[step], steps.events[step]
            after, rows = surfaces.slots[surfaces.slot_of[step]], ledger[chunk, steps.dates[step]]
            if step and len(market.fund):
                held = _held_before(histories, steps.next_events[step - 1])
                _grow(own, held, market, chunk, steps.months[step - 1], month, policies, scratch.growths)
            if (steps.is_stored[step] and reads_liability) or (event != NOTHING and has_choices):
                aim_at_rates(market.deviations[chunk, month], surfaces.nodes, scratch.reader)
                aim_at_variances(market.variance_places, chunk, month, scratch.reader.variance)
            if event != NOTHING:
                _move_health(own, event, rules, histories, scratch.arrived)
                deflators = market.deflators[chunk, month]
                _meet_event(own, event, after, deflators, rules, histories, surfaces, policies, rows, scratch)
            if steps.is_stored[step]:
                _record(own, steps.next_events[step], histories, policies, rows)
            if steps.is_stored[step] and reads_liability:
                next_event = steps.next_events[step]
                _read_liability(
                    own, next_event, after, market.bond_duration, histories, surfaces, policies, rows, scratch
                )


@inlined_kernel
def _held_before(histories: Histories, event: int) -> int:
    return histories.held_starts[event + 1] - histories.held_starts[event]


@kernel
def _grow(
    points: Floats, held: int, market: Chunks, chunk: int, start: int, end: int, policies: Policies, growths: Floats
) -> None:
    """An account is rebalanced each month."""
    for policy in range(len(points)):
        share = policies.equity_shares[policy]
        if policy == 0 or share != policies.equity_shares[policy - 1]:
            for group in range(GROUPS):
                store(growths, group, _growth(market, chunk, group, start, end, share))
        for point in range(held):
            accounts = points[policy, point, ACCOUNT]
            for group in range(GROUPS):
                store(accounts, group, load(growths, group) * load(accounts, group))


@inlined_kernel
def _growth(market: Chunks, chunk: int, group: int, start: int, end: int, share: float) -> Lanes:
    if share == 1:
        return load(market.fund_levels[chunk, end], group) / load(market.fund_levels[chunk, start], group)
    growth = spread(1.0)
    for month in range(start, end):
        growth *= share * load(market.fund[chunk, month], group) + (1 - share) * load(market.bonds[chunk, month], group)
    return growth


@inlined_kernel
def _clear(points: Floats, count: int) -> None:
    for point in range(count):
        for field in range(points.shape[1]):
            for group in range(GROUPS):
                store(points[point, field], group, 0.0)


@kernel
def _move_health(points: Floats, event: int, rules: Rules, histories: Histories, arrived: Floats) -> None:
    """From the points that are held to those that arrive. That leaves the first free for those that go on."""
    first_held, first_arrival = histories.held_starts[event], histories.arrival_starts[event]
    move = rules.health_moves[event]
    for policy in range(len(points)):
        _clear(arrived[policy], histories.arrival_starts[event + 1] - first_arrival)
        for link in range(histories.link_starts[event], histories.link_starts[event + 1]):
            source, target = histories.link_sources[link], histories.link_targets[link]
            before, now = histories.held_states[first_held + source], histories.arrival_states[first_arrival + target]
            chance = 1.0 if move == NOTHING else rules.moves[move, before, now]
            for field in range(points.shape[2]):
                for group in range(GROUPS):
                    add(arrived[policy, target, field], group, chance * load(points[policy, source, field], group))
        _clear(points[policy], _held_before(histories, event + 1))


@kernel
def _meet_event(
    points: Floats,
    event: int,
    after: Floats,
    deflators: Floats,
    rules: Rules,
    histories: Histories,
    surfaces: Surfaces,
    policies: Policies,
    rows: Floats,
    scratch: Scratch,
) -> None:
    first = histories.arrival_starts[event]
    for arrival in range(first, histories.arrival_starts[event + 1]):
        status, state = histories.arrival_statuses[arrival], histories.arrival_states[arrival]
        condition = histories.conditions[state]
        chooses, changed = _choices_in(rules, event, status, condition)
        ways = 1 if changed == NOTHING else 2
        for policy in range(len(points)):
            point = scratch.arrived[policy, arrival - first]
            set_ratios(point, scratch.ratios)
            evaluate(rules, event, status, condition, scratch.ratios, scratch.as_it_is)
            weigh(rules, state, chooses, after, surfaces, scratch.reader, scratch.as_it_is)
            if changed != NOTHING:
                evaluate(rules, event, changed, condition, scratch.ratios, scratch.changed)
                weigh(rules, state, chooses, after, surfaces, scratch.reader, scratch.changed)
                share_out_change_of_status(scratch.as_it_is, scratch.changed)
            for way in range(ways):
                take_actions(
                    rules,
                    scratch.changed if way else scratch.as_it_is,
                    point,
                    histories.outlets[arrival, way],
                    points[policy],
                    deflators,
                    policies.bases[policy],
                    policies.cash_weights[policy],
                    rows[policies.groups[policy]],
                )


@inlined_kernel
def _choices_in(rules: Rules, event: int, status: int, condition: int) -> tuple[bool, int]:
    """Whether the cell has a choice, and the status that one may change to, or NOTHING."""
    actions = rules.open_actions[event, status, condition]
    chooses, changed = False, NOTHING
    for action in range(len(rules.formulas.choices)):
        if actions >> action & 1 and actions & ((1 << action) - 1) and rules.formulas.choices[action] != NOTHING:
            chooses = True
            if rules.formulas.only_changes_status[action]:
                changed = rules.next_statuses[action, event, status, condition]
    return chooses, changed


@kernel
def _record(points: Floats, next_event: int, histories: Histories, policies: Policies, rows: Floats) -> None:
    for policy in range(len(points)):
        own = rows[policies.groups[policy]]
        for point in range(_held_before(histories, next_event)):
            for group in range(GROUPS):
                add(own[IN_FORCE], group, policies.counts[policy] * load(points[policy, point, COUNT], group))
                add(own[ACCOUNTS], group, policies.bases[policy] * load(points[policy, point, ACCOUNT], group))
                add(own[BASES], group, policies.bases[policy] * load(points[policy, point, BASE], group))


@kernel
def _read_liability(
    points: Floats,
    next_event: int,
    sheets: Floats,
    bond_duration: float,
    histories: Histories,
    surfaces: Surfaces,
    policies: Policies,
    rows: Floats,
    scratch: Scratch,
) -> None:
    """Of the points that are held before an event, where the reader is aimed at each path's rate."""
    found, first = scratch.reader.found, histories.held_starts[next_event]
    dropped = surfaces.dropped_before[next_event]
    for point in range(_held_before(histories, next_event)):
        status, state = histories.held_statuses[first + point], histories.held_states[first + point]
        for policy in range(len(points)):
            own, share = rows[policies.groups[policy]], policies.equity_shares[policy]
            set_ratios(points[policy, point], scratch.ratios)
            aim_at_accounts(scratch.ratios[ACCOUNT], surfaces.accounts, scratch.reader)
            for part in range(policies.layer_weights.shape[1]):
                layer = surfaces.first_layer + part
                read(sheets, status, layer, state, dropped, scratch.ratios, surfaces, scratch.reader)
                weight = policies.bases[policy] * policies.layer_weights[policy, part]
                for group in range(GROUPS):
                    amount = weight * load(points[policy, point, BASE], group)
                    by_account = amount * load(found[BY_LOG_ACCOUNT], group)
                    add(own[LIABILITY], group, amount * load(found[VALUE], group))
                    add(own[EQUITY_EXPOSURE], group, share * by_account)
                    through_bonds = (1 - share) * bond_duration * by_account
                    add(own[RATE_EXPOSURE], group, amount * load(found[BY_RATE], group) - through_bonds)


@cached_kernel
def read_credited(
    points: Floats,
    next_event: int,
    sheets: Floats,
    growths: Floats,
    deviations: Floats,
    histories: Histories,
    surfaces: Surfaces,
    policies: Policies,
    found: Floats,
    scratch: Scratch,
) -> None:
    """Add to found[chunk, growth, group, row] the liability with each account multiplied by each growth."""
    histories, surfaces = by_address(histories), by_address(surfaces)
    policies, scratch = by_address(policies), by_address(scratch)
    for chunk in range(len(points)):
        aim_at_rates(deviations[chunk, 0], surfaces.nodes, scratch.reader)
        for at in range(len(growths)):
            _scale_accounts(points[chunk], _held_before(histories, next_event), growths[at], scratch.arrived)
            credited = scratch.arrived[: points.shape[1]]
            _read_liability(credited, next_event, sheets, 0.0, histories, surfaces, policies, found[chunk, at], scratch)


@inlined_kernel
def _scale_accounts(points: Floats, held: int, growth: float, scaled: Floats) -> None:
    for policy in range(len(points)):
        for point in range(held):
            for field in range(points.shape[2]):
                factor = growth if field == ACCOUNT else 1.0
                for group in range(GROUPS):
                    store(scaled[policy, point, field], group, factor * load(points[policy, point, field], group))
