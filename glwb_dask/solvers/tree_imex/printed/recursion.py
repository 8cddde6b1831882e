"""A period of the printed scheme, as every thread of a solve runs it."""

from glwb_dask.arrays import Bools, Floats
from glwb_dask.solvers.compilation import by_address, cached_recursion, kernel
from glwb_dask.solvers.tree_imex.backward.recursion import groups_of_blocks
from glwb_dask.solvers.tree_imex.backward.work_queue import NO_ITEM, next_item
from glwb_dask.solvers.tree_imex.backward.workspace import Stage, Workspace
from glwb_dask.solvers.tree_imex.printed.step import BLOCKS_AT_ONCE, PrintedSteps, implicit_step, jump


@cached_recursion
def go_through_period(
    later: Floats, earlier: Floats, is_held: Bools, period: int, stage: Stage, steps: PrintedSteps, work: Workspace
) -> None:
    """The jumps, then the steps, to and fro between the two arrays. An item is some blocks of one live plane."""
    stage, steps, work = by_address(stage), by_address(steps), by_address(work)
    sheets, layers, planes, _, _ = later.shape
    blocks = len(steps.deviations)
    groups = groups_of_blocks(blocks, planes - 1, work.threads)
    items = (planes - 1) * groups
    # Threads that share a plane must wait for each other between steps. Otherwise it stays in one core's cache.
    steps_at_once = steps.in_period + 1 if groups == 1 else 1
    done = 0
    for first_step in range(steps.in_period, -1, -steps_at_once):
        item = next_item(work.counters, done, items, NO_ITEM)
        while item != NO_ITEM:
            plane, group = divmod(item, groups)
            start = group * blocks // groups
            end = (group + 1) * blocks // groups
            for sheet in range(sheets):
                if not is_held[sheet]:
                    continue
                for layer in range(layers):
                    own_later, own_earlier = later[sheet, layer, plane], earlier[sheet, layer, plane]
                    for step in range(first_step, first_step - steps_at_once, -1):
                        _take_step(own_later, own_earlier, start, end, period, step, stage, steps, work)
            item = next_item(work.counters, done, items, item)
        done += items


@kernel
def _take_step(
    later: Floats,
    earlier: Floats,
    start: int,
    end: int,
    period: int,
    step: int,
    stage: Stage,
    steps: PrintedSteps,
    work: Workspace,
) -> None:
    """For one plane's blocks from `start` to `end`. The step after the period's last is its jumps."""
    source, target = (earlier, later) if step % 2 else (later, earlier)
    if step == steps.in_period:
        blocks, jumps = len(steps.deviations), stage.periods.convolutions
        for block in range(start, end):
            jump(later, target, block, blocks, jumps, stage.accounts.growth, work.columns, work.spectral)
        return
    number, spacing = period * steps.in_period + step, stage.accounts.spacing
    runs = -(-(end - start) // BLOCKS_AT_ONCE)
    for run in range(runs):
        first = start + run * (end - start) // runs
        last = start + (run + 1) * (end - start) // runs
        implicit_step(source, target, first, last, number, steps, spacing, work.columns[0])
