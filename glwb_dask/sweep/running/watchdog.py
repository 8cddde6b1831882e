"""The one rule of progress: a run stops once nothing has finished, and nothing was seen working, for `wait`."""

import time
from collections import Counter

from dask.utils import format_bytes

from glwb_dask.errors import RunError, as_typed
from glwb_dask.sweep.clusters.base import Cluster
from glwb_dask.sweep.clusters.census import Census

MOST_TRIES = 3
_HEARTBEAT_SECONDS, _SILENT_SCHEDULER_SECONDS = 3.0, 4.0
_LEAST_WORK = 0.02
"""Processor seconds between two censuses."""


class Watchdog:
    def __init__(self, cluster: Cluster) -> None:
        self._cluster, self.workers = cluster, Census()
        self._finished = self._worked = self._answered = time.monotonic()
        self._busy, self._most_slots = 0, 1
        self._tries_lost, self._workers_lost = 0, 0
        """Since a scenario last finished."""

    def note_finished(self) -> None:
        self._finished, self._tries_lost, self._workers_lost = time.monotonic(), 0, 0

    def discount(self, seconds: float) -> None:
        """Time in which the client was not listening says nothing about the cluster."""
        self._finished += seconds
        self._worked += seconds
        self._answered += seconds

    def observe(self, workers: Census) -> list[str]:
        """Returns the tasks that were running on a worker that has since gone."""
        self._answered, self._busy = time.monotonic(), 0
        for address, worker in workers.items():
            before = self.workers[address].tasks if address in self.workers else {}
            self._busy += sum(seconds - before.get(key, 0) > _LEAST_WORK for key, seconds in worker.tasks.items())
        if self._busy:
            self._worked = self._answered
        gone = [worker for address, worker in self.workers.items() if address not in workers]
        lost = [key for worker in gone for key in worker.tasks]
        self._tries_lost, self._workers_lost = self._tries_lost + len(lost), self._workers_lost + len(gone)
        self.workers, self._most_slots = workers, max(self._most_slots, sum(w.threads for w in workers.values()))
        return lost

    @property
    def idle_seconds(self) -> float:
        """Work that is lost again and again is not progress."""
        in_vain = self._tries_lost >= MOST_TRIES * self._most_slots
        return time.monotonic() - (self._finished if in_vain else max(self._finished, self._worked))

    def check(self) -> None:
        cluster = self._cluster
        if self.idle_seconds > cluster.wait + _HEARTBEAT_SECONDS * bool(self.workers):
            raise RunError(
                f"{self._trouble()} for {cluster.wait:g} s, the limit set by {as_typed('--wait', 'wait')}. "
                f"{self._remedy()} Finished results are stored, and running again resumes."
            )

    def waiting_for(self) -> str:
        """For the progress display. Empty while scenarios finish."""
        if time.monotonic() - self._finished < _HEARTBEAT_SECONDS:
            return ""
        if time.monotonic() - self._worked < 2 * _HEARTBEAT_SECONDS and self.workers and not self._is_unanswered:
            return f"waiting for {max(self._busy, 1)} running task{'s' * (self._busy > 1)}"
        if self._is_unanswered:
            return "waiting for the Dask scheduler to answer"
        supply = self._cluster.supply
        return f"waiting for workers: {self._states() or (supply.state() if supply else 'there are none')}"

    @property
    def _is_unanswered(self) -> bool:
        return time.monotonic() - self._answered > min(_SILENT_SCHEDULER_SECONDS, self._cluster.wait + 1)

    def _states(self) -> str:
        states = Counter(
            worker.status if worker.status != "running" else "busy with other tasks" if worker.other_tasks else "idle"
            for worker in self.workers.values()
        )
        return ", ".join(f"{count} {state}" for state, count in states.items())

    def _trouble(self) -> str:
        if self._is_unanswered:
            return "no answer from the Dask scheduler"
        if self._workers_lost > 1:
            return f"workers keep being lost or restarted ({self._workers_lost} so far), and no scenario has finished"
        return f"no progress from the workers ({self._states()})" if self.workers else "no workers"

    def _remedy(self) -> str:
        cluster, workers = self._cluster, list(self.workers.values())
        if self._is_unanswered:
            return f"Check that the scheduler at {cluster.client.scheduler.address} runs, and can be reached."
        if paused := [worker for worker in workers if worker.status == "paused"]:
            used, limit = format_bytes(int(paused[0].memory)), format_bytes(int(paused[0].memory_limit))
            return f"Dask pauses a worker near its memory limit: one uses {used} of {limit}. Give workers more memory."
        if cluster.supply:
            return cluster.supply.explanation()
        if self._workers_lost > 1:
            return "Dask restarts a worker that passes its memory limit. Give workers more memory, or see their logs."
        if any(worker.status == "silent" for worker in workers):
            return "Check that their hosts run, and can be reached."
        if any(worker.tasks for worker in workers):
            return "A task has started but uses no processor time. Check the workers' file systems and logs."
        return "Wait until they are free, or add some." if workers else cluster.advice
