"""A period of the printed scheme, as every thread of a solve runs it."""

from glwb_dask.arrays import Bools, Floats
from glwb_dask.solvers.compilation import cached_kernel
from glwb_dask.solvers.tree_imex.backward.recursion import groups_of_blocks
from glwb_dask.solvers.tree_imex.backward.work_queue import NO_ITEM, next_item
from glwb_dask.solvers.tree_imex.backward.workspace import Stage, Workspace
from glwb_dask.solvers.tree_imex.printed.step import BLOCKS_AT_ONCE, PrintedSteps, implicit_step, jump


@cached_kernel
def go_through_period(
    later: Floats, earlier: Floats, is_held: Bools, period: int, stage: Stage, steps: PrintedSteps, work: Workspace
) -> None:
    """The jumps, then the steps, to and fro between the two arrays. An item is some blocks of one live plane."""
    sheets, layers, planes, _, _ = later.shape
    spacing, jumps = stage.accounts.spacing, stage.periods.convolutions
    blocks = len(steps.deviations)
    groups = max(-(-blocks // BLOCKS_AT_ONCE), groups_of_blocks(blocks, planes - 1, work.threads))
    items = (planes - 1) * groups
    done = 0
    for step in range(steps.in_period, -1, -1):
        source, target = (earlier, later) if step % 2 else (later, earlier)
        item = next_item(work.counters, done, items, NO_ITEM)
        while item != NO_ITEM:
            plane, group = divmod(item, groups)
            start = group * blocks // groups
            end = (group + 1) * blocks // groups
            for sheet in range(sheets):
                if not is_held[sheet]:
                    continue
                for layer in range(layers):
                    out = target[sheet, layer, plane]
                    if step == steps.in_period:
                        for block in range(start, end):
                            jump(
                                later[sheet, layer, plane],
                                out,
                                block,
                                blocks,
                                jumps,
                                stage.accounts.growth,
                                work.columns,
                                work.spectral,
                            )
                    else:
                        number = period * steps.in_period + step
                        implicit_step(
                            source[sheet, layer, plane], out, start, end, number, steps, spacing, work.columns[0]
                        )
            item = next_item(work.counters, done, items, item)
        done += items
