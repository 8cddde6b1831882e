"""The backward recursion, as every thread of a solve runs it.

Each part hands out its items through the work queue. It takes and returns the number of items that are done so far.
"""

from glwb_dask.arrays import Bools, Floats, Ints
from glwb_dask.model.events.formulas import NOTHING
from glwb_dask.solvers.compilation import by_address, cached_recursion, inlined_kernel, kernel
from glwb_dask.solvers.lanes import copy, load, store
from glwb_dask.solvers.tree_imex.backward.route import BEYOND, COARSE_WEIGHT, FINE_WEIGHT, Steps
from glwb_dask.solvers.tree_imex.backward.work_queue import NO_ITEM, next_item
from glwb_dask.solvers.tree_imex.backward.workspace import Stage, Values, Workspace
from glwb_dask.solvers.tree_imex.events.decisions import Choices, apply_event
from glwb_dask.solvers.tree_imex.events.health_mixing import Lives, mix_lives, starts_in_mixed
from glwb_dask.solvers.tree_imex.events.plans import Events
from glwb_dask.solvers.tree_imex.grid.interpolation import Accounts
from glwb_dask.solvers.tree_imex.market.step import PREPARING, last_turn_of, step_back

_CELLS_MIXED_AT_ONCE = 128


@cached_recursion
def roll_back(
    beyond: Floats,
    rows_beyond: Accounts,
    first: int,
    end: int,
    steps: Steps,
    stage: Stage,
    events: Events,
    lives: Lives,
    values: Values,
    choices: Choices,
    work: Workspace,
) -> None:
    """The steps from `end` − 1 down to `first`. `beyond` holds the values after the route's last."""
    rows_beyond, stage = by_address(rows_beyond), by_address(stage)
    events, lives, choices, work = by_address(events), by_address(lives), by_address(choices), by_address(work)
    counters = work.counters
    done = 0
    for step in range(end - 1, first - 1, -1):
        event, period = steps.events[step], steps.periods[step]
        is_held = events.is_held[event]
        is_last = steps.sources[step] == BEYOND
        source = beyond if is_last else values.slots[steps.sources[step]]
        target = values.slots[steps.targets[step]]
        if steps.coarse_sources[step] != NOTHING:
            done = _extrapolate(source, values.slots[steps.coarse_sources[step]], target, is_held, counters, done)
            continue

        before_event = target if period == NOTHING else values.mixed
        if steps.is_quiet[step]:
            done = _copy_held(source, before_event, is_held, counters, done)
        else:
            move = events.health_moves[event]
            decided = values.unmixed if move != NOTHING and not starts_in_mixed(lives) else before_event
            later = rows_beyond if is_last else stage.accounts
            done = _decide(source, decided, event, step, events, stage.accounts, later, choices, work, done)
            if move != NOTHING:
                done = _mix_health(values.unmixed, before_event, is_held, lives, move, work.columns[0], counters, done)
        if period != NOTHING:
            done = _go_through_market(before_event, target, is_held, period, stage, work, done)


@inlined_kernel
def _decide(
    source: Floats,
    target: Floats,
    event: int,
    step: int,
    events: Events,
    now: Accounts,
    later: Accounts,
    choices: Choices,
    work: Workspace,
    done: int,
) -> int:
    """V = 𝒜Ṽ. An item is a plane."""
    planes = len(events.conditions)
    plane = next_item(work.counters, done, planes, NO_ITEM)
    while plane != NO_ITEM:
        apply_event(source, target, plane, event, step, events, now, later, choices, work.plans, work.plane)
        plane = next_item(work.counters, done, planes, plane)
    return done + planes


@kernel
def _copy_held(source: Floats, target: Floats, is_held: Bools, counters: Ints, done: int) -> int:
    """An item is a live plane."""
    sheets, layers, planes, _, _ = source.shape
    plane = next_item(counters, done, planes - 1, NO_ITEM)
    while plane != NO_ITEM:
        for sheet in range(sheets):
            if is_held[sheet]:
                for layer in range(layers):
                    copy(source[sheet, layer, plane], target[sheet, layer, plane])
        plane = next_item(counters, done, planes - 1, plane)
    return done + planes - 1


@kernel
def _mix_health(
    unmixed: Floats, mixed: Floats, is_held: Bools, lives: Lives, move: int, scratch: Floats, counters: Ints, done: int
) -> int:
    """V̂ = ℋV. An item is a stretch of cells in all planes."""
    sheets, layers, planes, cells, _ = mixed.shape
    items = max(cells // _CELLS_MIXED_AT_ONCE, 1)
    item = next_item(counters, done, items, NO_ITEM)
    while item != NO_ITEM:
        start = item * _CELLS_MIXED_AT_ONCE
        end = start + _CELLS_MIXED_AT_ONCE if item < items - 1 else cells
        for sheet in range(sheets):
            if not is_held[sheet]:
                continue
            for layer in range(layers):
                source, target = unmixed[sheet, layer], mixed[sheet, layer]
                mix_lives(source, target, lives, move, planes - 1, start, end, scratch)
        item = next_item(counters, done, items, item)
    return done + items


@inlined_kernel
def groups_of_blocks(blocks: int, planes: int, threads: int) -> int:
    """As few for each plane as keep the threads busy: those that share a plane pass its rows between cores."""
    return min(max(-(-4 * (threads - 1) // planes), 1), blocks)


@kernel
def _go_through_market(
    later: Floats, earlier: Floats, is_held: Bools, period: int, stage: Stage, work: Workspace, done: int
) -> int:
    """Ṽ = ℱV̂, which overwrites V̂. An item is some blocks of a live plane."""
    growth = stage.accounts.growth
    sheets, layers, planes, cells, _ = later.shape
    blocks = cells // len(stage.accounts.values)
    groups = groups_of_blocks(blocks, planes - 1, work.threads)
    items = (planes - 1) * groups
    turns = last_turn_of(stage.periods) + 1
    # Threads that share a plane must wait for each other between the step's turns.
    turns_at_once = turns if groups == 1 else 1
    for first_turn in range(PREPARING, turns, turns_at_once):
        item = next_item(work.counters, done, items, NO_ITEM)
        while item != NO_ITEM:
            plane, group = divmod(item, groups)
            for sheet in range(sheets):
                if not is_held[sheet]:
                    continue
                for layer in range(layers):
                    source, target = later[sheet, layer, plane], earlier[sheet, layer, plane]
                    left_out = work.left_out[sheet, layer, plane]
                    for turn in range(first_turn, first_turn + turns_at_once):
                        for block in range(group * blocks // groups, (group + 1) * blocks // groups):
                            step_back(
                                source,
                                target,
                                left_out,
                                turn,
                                block,
                                period,
                                stage.periods,
                                growth,
                                work.columns,
                                work.spectral,
                            )
            item = next_item(work.counters, done, items, item)
        done += items
    return done


@kernel
def _extrapolate(fine: Floats, coarse: Floats, target: Floats, is_held: Bools, counters: Ints, done: int) -> int:
    """An item is a live plane."""
    sheets, layers, planes, cells, _ = target.shape
    plane = next_item(counters, done, planes - 1, NO_ITEM)
    while plane != NO_ITEM:
        for sheet in range(sheets):
            if not is_held[sheet]:
                continue
            for layer in range(layers):
                dense = fine[sheet, layer, plane]
                sparse = coarse[sheet, layer, plane]
                out = target[sheet, layer, plane]
                for at in range(cells):
                    store(out, at, FINE_WEIGHT * load(dense, at) + COARSE_WEIGHT * load(sparse, at))
        plane = next_item(counters, done, planes - 1, plane)
    return done + planes - 1
