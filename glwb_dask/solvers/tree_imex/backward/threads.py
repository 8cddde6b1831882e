"""The threads of one solve. Each solve starts its own, so solves in one process never share anything."""

import threading
from collections.abc import Callable

from glwb_dask.solvers.tree_imex.backward.work_queue import CANCELLED, THREADS
from glwb_dask.solvers.tree_imex.backward.workspace import Workspace


def run_together(workspaces: list[Workspace], work: Callable[[Workspace], None]) -> None:
    """Run `work` in every workspace at once, the first on this thread."""
    counters = workspaces[0].counters
    counters[THREADS] = len(workspaces)
    if len(workspaces) == 1:
        work(workspaces[0])
        return
    counters[:THREADS] = 0
    failures = []

    def assist(workspace: Workspace) -> None:
        try:
            work(workspace)
        except BaseException as failure:
            failures.append(failure)
            counters[CANCELLED] = 1

    helpers = [threading.Thread(target=assist, args=(workspace,), daemon=True) for workspace in workspaces[1:]]
    try:
        for helper in helpers:
            helper.start()
        work(workspaces[0])
        for helper in helpers:
            helper.join()
    except BaseException:
        counters[CANCELLED] = 1  # Or the helpers would wait for this thread for ever.
        raise
    if failures:
        raise failures[0]
