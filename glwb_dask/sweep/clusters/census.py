"""What a cluster's workers are doing, as their heartbeats tell the scheduler."""

import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

_METRIC = "glwb_tasks"
_SILENT_SECONDS = 12.0
"""Heartbeats are at most 5 s apart."""
_running: dict[str, dict[str, int]] = {}
"""On a worker: by its address, the clock of each of our tasks."""


class WorkerState(NamedTuple):
    name: str
    threads: int
    status: str
    """Dask's word for it, or "silent"."""
    tasks: Mapping[str, float]
    """The processor seconds of the thread of each of our tasks there."""
    other_tasks: int
    memory: float
    memory_limit: float


Census = dict[str, WorkerState]
"""By address."""


class Roll:
    """Turns the scheduler's answers into censuses. Silence is timed here, because clocks differ between hosts."""

    def __init__(self) -> None:
        self._heard: dict[str, tuple[float, float]] = {}

    def census(self, workers: Mapping[str, Any]) -> Census:
        now, before, census = time.monotonic(), self._heard, {}
        self._heard = {}
        for address, worker in workers.items():
            stamp, since = before.get(address, (None, now))
            self._heard[address] = (worker["last_seen"], since := since if stamp == worker["last_seen"] else now)
            metrics = worker.get("metrics", {})
            tasks = metrics.get(_METRIC, {})
            census[address] = WorkerState(
                str(worker["name"]),
                worker["nthreads"],
                "silent" if now - since > _SILENT_SECONDS else worker["status"],
                tasks,
                max(metrics.get("task_counts", {}).get("executing", 0) - len(tasks), 0),
                metrics.get("memory", 0),
                worker["memory_limit"] or 0,
            )
        return census


@contextmanager
def reporting_work() -> Iterator[None]:
    """In a task: let the worker's heartbeats carry this thread's processor time. A task that hangs uses none."""
    from distributed import get_worker

    worker = get_worker()
    key, clocks = str(worker.get_current_task()), _running.setdefault(worker.address, {})
    own_clock = getattr(time, "pthread_getcpuclockid", None)
    clocks[key] = own_clock(threading.get_ident()) if own_clock else -1
    worker.metrics[_METRIC] = lambda _: {
        key: time.process_time() if clock == -1 else time.clock_gettime(clock) for key, clock in list(clocks.items())
    }
    try:
        yield
    finally:
        del clocks[key]
