"""The threads of one solve. Each solve starts its own, so solves in one process never share anything."""

import threading
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from glwb_dask.solvers.tree_imex.grid import Grid
from glwb_dask.solvers.tree_imex.kernels.account_step import FACTORS
from glwb_dask.solvers.tree_imex.kernels.barrier import CANCELLED
from glwb_dask.solvers.tree_imex.kernels.components import LAYERS, SCRATCH_COLUMNS
from glwb_dask.solvers.tree_imex.kernels.convolution import Convolution
from glwb_dask.solvers.tree_imex.kernels.interpolation import STENCIL_FIELDS
from glwb_dask.solvers.tree_imex.kernels.lanes import aligned_zeros
from glwb_dask.solvers.tree_imex.kernels.recursion import Worker


def block_slices(grid: Grid, threads: int) -> tuple[tuple[int, int], ...]:
    """Each thread's first block, and the one after its last."""
    threads = min(threads, grid.blocks)
    return tuple(pairwise(grid.blocks * member // threads for member in range(threads + 1)))


def form_team(grid: Grid, slices: tuple[tuple[int, int], ...], states: int, jumps: Convolution) -> list[Worker]:
    barrier = np.zeros(2, dtype=np.int64)
    edges = np.zeros((2, grid.blocks, 2, LAYERS, states, grid.rows if len(slices) > 1 else 0))
    return [
        Worker(
            first,
            end,
            len(slices),
            barrier,
            edges,
            stencils=np.zeros((2, 3, grid.rows, STENCIL_FIELDS)),
            columns=aligned_zeros(SCRATCH_COLUMNS, grid.rows),
            factors=aligned_zeros(FACTORS),
            padded=aligned_zeros(grid.rows + len(jumps.weights)),
            spectral=aligned_zeros(2 * len(jumps.spectrum) + 1),
        )
        for first, end in slices
    ]


def run_together(team: list[Worker], work: Callable[[Worker], int]) -> int:
    """Run `work` for every member at once, the first on this thread, and return the first's result."""
    barrier, failures = team[0].barrier, []

    def assist(member: Worker) -> None:
        try:
            work(member)
        except BaseException as failure:
            failures.append(failure)
            barrier[CANCELLED] = 1

    helpers = [threading.Thread(target=assist, args=(member,), daemon=True) for member in team[1:]]
    try:
        for helper in helpers:
            helper.start()
        result = work(team[0])
        for helper in helpers:
            helper.join()
    except BaseException:
        barrier[CANCELLED] = 1  # Or the helpers would wait for this thread for ever.
        raise
    if failures:
        raise failures[0]
    return result
