"""The threads of one solve. Each solve starts its own, so solves in one process never share anything."""

import threading
from collections.abc import Callable

import numpy as np

from glwb_dask.solvers.lanes import aligned_zeros
from glwb_dask.solvers.tree_imex.kernels.actions import ACTIONS, FIELDS, PLAN_KEYS
from glwb_dask.solvers.tree_imex.kernels.anniversary import Desk
from glwb_dask.solvers.tree_imex.kernels.convolution import SPARE_ROWS
from glwb_dask.solvers.tree_imex.kernels.printed_step import FACTOR_ROWS
from glwb_dask.solvers.tree_imex.kernels.recursion import Stage
from glwb_dask.solvers.tree_imex.kernels.tickets import CANCELLED, COUNTERS


def form_team(stage: Stage, blocks: int, phases: int, seats: int, threads: int) -> list[Desk]:
    rows, laws, counters = len(stage.accounts.values), stage.periods.convolutions, np.zeros(COUNTERS, dtype=np.int64)
    padding = 2 * (laws.weights.shape[1] + stage.periods.translations.weights.shape[3] + SPARE_ROWS)
    return [
        Desk(
            counters,
            threads,
            plans=np.empty((phases, 2, ACTIONS, rows, FIELDS)),
            planned=np.zeros((phases, PLAN_KEYS)),
            gain=aligned_zeros(rows * blocks),
            columns=aligned_zeros(2, max(rows + padding, seats, FACTOR_ROWS)),
            spectral=aligned_zeros(2 * len(laws.twiddles) + 1),
        )
        for _ in range(threads)
    ]


def run_together(team: list[Desk], work: Callable[[Desk], None]) -> None:
    """Run `work` for every member at once, the first on this thread."""
    counters, failures = team[0].counters, []
    counters[:] = 0
    for desk in team:
        desk.planned[:] = 0

    def assist(member: Desk) -> None:
        try:
            work(member)
        except BaseException as failure:
            failures.append(failure)
            counters[CANCELLED] = 1

    helpers = [threading.Thread(target=assist, args=(member,), daemon=True) for member in team[1:]]
    try:
        for helper in helpers:
            helper.start()
        work(team[0])
        for helper in helpers:
            helper.join()
    except BaseException:
        counters[CANCELLED] = 1  # Or the helpers would wait for this thread for ever.
        raise
    if failures:
        raise failures[0]
