"""Preloaded by workers, so that a sweep cannot end before its test has interrupted it, however fast the machine is.

While the file $GLWB_GATE is there, a task solves one scenario, and a worker does only as many tasks as the file says.
"""

import os
import time
from dataclasses import replace
from functools import wraps
from inspect import unwrap
from itertools import count
from pathlib import Path

from distributed import Status, get_worker

from glwb_dask.sweep.running import task

_solve = unwrap(task._solve)  # Dask runs this file twice.
_numbers = count()


def _tasks_allowed():
    try:
        return int(Path(os.environ["GLWB_GATE"]).read_text() or 0)
    except FileNotFoundError:
        return None


@wraps(_solve)
def _solve_at_the_gate(bundle):
    number = next(_numbers)
    while (allowed := _tasks_allowed()) is not None and number >= allowed and get_worker().status == Status.running:
        sum(range(10**5))  # A task that uses no processor time counts as a stall.
        time.sleep(0.02)
    return _solve(bundle if allowed is None else replace(bundle, seconds=0))


task._solve = _solve_at_the_gate
