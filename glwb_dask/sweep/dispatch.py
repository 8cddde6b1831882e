"""Keeping a Dask cluster busy with a window of tasks, and giving each result its cells."""

import itertools
import pickle
import time
import uuid
from collections import deque
from concurrent.futures import CancelledError
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from distributed import Future, KilledWorker, as_completed

from glwb_dask.arrays import Ints
from glwb_dask.errors import RunError
from glwb_dask.store.layout import Status
from glwb_dask.store.writer import Results
from glwb_dask.sweep.clusters.base import Cluster
from glwb_dask.sweep.task import Bundle, Solved, WrongVersion, product_version, solve_bundle
from glwb_dask.sweep.todo import Groups, Todo, cost_classes

_POLL_SECONDS, _CENSUS_SECONDS = 0.025, 1.0
_MOST_IN_A_BUNDLE, _MOST_VALUES_IN_A_BUNDLE = 5000, 2**20
_SHORTEST_TASK, _LONGEST_TASK, _SECONDS_PER_SLOT = 0.75, 5.0, 0.005
"""A bundle's aim in seconds. It grows with the cluster, to hold the scheduler's rate of tasks down."""
_SINGLE, _ALONE = 1, 2
KILLED_MESSAGE = "the worker died each time it ran this scenario, even alone. Give workers more memory or wall time."


@dataclass(frozen=True)
class _Batch:
    """Solves, or calibrations, that are alike in cost and outputs."""

    items: Ints
    calibrating: bool
    wanted: int
    cost_class: int
    suspicion: int = 0
    """Dask blames every task that a dying worker held. Suspects are tried one to a task, then alone."""

    @property
    def kind(self) -> tuple[bool, int, int]:
        return self.calibrating, self.wanted, self.cost_class


class Dispatcher:
    def __init__(self, todo: Todo, cluster: Cluster) -> None:
        self._todo, self._cluster, self._name = todo, cluster, uuid.uuid4().hex[:12]
        self._completed = as_completed(loop=cluster.client.loop, with_results=True, raise_errors=False)
        self._flying: dict[Future, _Batch] = {}
        self._alone: deque[_Batch] = deque()
        self._pace: dict[tuple[bool, int, int], float] = {}
        """Seconds per item, by kind."""
        self._slots, self._task_numbers, self._next_census = 0, itertools.count(), 0.0
        self._unsent = len(todo.solves) + len(todo.calibrations)

        waiting = np.flatnonzero(todo.calibration_of >= 0)
        self._dependants = Groups.by(todo.calibration_of[waiting], waiting, len(todo.calibrations))
        self._fees = np.empty(len(todo.calibrations), dtype=object)
        self._queue = deque(self._batches(np.arange(len(todo.calibrations)), calibrating=True))
        self._queue += self._batches(np.flatnonzero(todo.calibration_of < 0), calibrating=False)

    @property
    def is_finished(self) -> bool:
        return not (self._queue or self._flying or self._alone)

    def keep_busy(self) -> None:
        """Top up the window of tasks, and wait a moment if none has finished."""
        if time.monotonic() >= self._next_census:
            self._slots = self._cluster.census(*self._work_left())
            self._next_census = time.monotonic() + _CENSUS_SECONDS
        self._fill_window()
        if not self._completed.has_ready():
            time.sleep(_POLL_SECONDS)

    def collect(self, finished: list[tuple[Ints, Results]]) -> None:
        """Add what has finished to `finished`, with its cells."""
        while self._completed.has_ready():
            future, outcome = next(self._completed)
            finished += self._settle(self._flying.pop(future), outcome)
            future.release()

    def cancel(self) -> None:
        """Leave nothing of ours on a cluster that lives on."""
        self._completed.clear()
        for future in self._flying:
            future.release()

    def _batches(self, items: Ints, calibrating: bool) -> list[_Batch]:
        todo = self._todo
        classes = cost_classes(todo.sweep, (todo.calibrations if calibrating else todo.solves)[items])
        kinds = classes << 16 | (0 if calibrating else todo.wanted[items])
        return [
            _Batch(items[kinds == kind], calibrating, kind & 0xFFFF, kind >> 16) for kind in np.unique(kinds).tolist()
        ]

    def _work_left(self) -> tuple[int, float | None]:
        """How many items, and their seconds on one core once that can be told."""
        count = self._unsent + sum(len(batch.items) for batch in self._flying.values())
        return count, count * max(self._pace.values()) if self._pace else None

    def _fill_window(self) -> None:
        batches: list[_Batch] = []
        while self._queue and len(self._flying) + len(batches) < 2 * self._slots + 1 and self._slots:
            batch = self._queue.popleft()
            size = self._bundle_size(batch)
            if size < len(batch.items):
                self._queue.appendleft(replace(batch, items=batch.items[size:]))
            batches.append(replace(batch, items=batch.items[:size]))
            self._unsent -= len(batches[-1].items)
        if self._alone and not (self._flying or self._queue or batches):
            batches.append(self._alone.popleft())
            self._unsent -= len(batches[-1].items)
        if batches:
            self._submit(batches)

    @property
    def _task_seconds(self) -> float:
        return min(max(_SECONDS_PER_SLOT * self._slots, _SHORTEST_TASK), _LONGEST_TASK)

    def _bundle_size(self, batch: _Batch) -> int:
        if batch.suspicion or batch.kind not in self._pace:
            return 1
        values = sum(int(np.prod(self._todo.labels.shape(name))) for name in self._todo.outputs)
        # Towards the end, bundles shrink so that all workers finish together.
        limits = self._task_seconds / self._pace[batch.kind], self._unsent / (3 * self._slots)
        return max(int(min(*limits, _MOST_IN_A_BUNDLE, _MOST_VALUES_IN_A_BUNDLE / values)), 1)

    def _submit(self, batches: list[_Batch]) -> None:
        """In one graph, so that the tasks share its fixed cost."""
        keys = [
            f"{'calibrate' if batch.calibrating else 'scenarios'}-{self._name}{next(self._task_numbers):08x}"
            for batch in batches
        ]
        versions, bundles = [product_version()] * len(batches), [pickle.dumps(self._bundle(b)) for b in batches]
        futures = self._cluster.client.map(solve_bundle, versions, bundles, key=keys, pure=False)
        self._flying.update(zip(futures, batches, strict=True))
        self._completed.update(futures)

    def _bundle(self, batch: _Batch) -> Bundle:
        todo = self._todo
        scenarios = (todo.calibrations if batch.calibrating else todo.solves)[batch.items]
        waits_for = np.full(1, -1) if batch.calibrating else todo.calibration_of[batch.items]
        fees = [self._fees[at] if at >= 0 else None for at in waits_for] if (waits_for >= 0).any() else None
        return Bundle(
            todo.sweep.base,
            todo.sweep.columns(scenarios),
            len(scenarios),
            ("fair_fee_bps",) if batch.calibrating else todo.outputs_in(batch.wanted),
            todo.labels,
            batch.calibrating,
            fees,  # type: ignore[arg-type]
            self._cluster.threads,
            self._cluster.cores_reserved,
            self._task_seconds + 1,
        )

    def _requeue(self, batch: _Batch) -> None:
        self._unsent += len(batch.items)
        (self._alone if batch.suspicion == _ALONE else self._queue).appendleft(batch)

    def _settle(self, batch: _Batch, outcome: Any) -> list[tuple[Ints, Results]]:
        if isinstance(outcome, Solved):
            count = len(outcome.failed)
            pace = max(outcome.seconds / count, 1e-6)
            # Errs short, because the first item also loads the kernels. A bundle's clock bounds the harm.
            self._pace[batch.kind] = min(pace, (pace + self._pace.get(batch.kind, pace)) / 2)
            if count < len(batch.items):
                self._requeue(replace(batch, items=batch.items[count:]))
            messages = np.array(outcome.messages, dtype=object)
            status = np.where(outcome.failed, Status.FAILED, np.where(messages == "", Status.DONE, Status.INFEASIBLE))
            return self._deliver(batch, batch.items[:count], Results(status.astype(np.int8), messages, outcome.values))

        error = outcome[1] if isinstance(outcome, tuple) else outcome
        if isinstance(error, WrongVersion):
            raise error
        if isinstance(error, ImportError):
            raise WrongVersion(f"a worker cannot load glwb-dask ({error}). Install the same version on all of them.")
        if isinstance(error, CancelledError):
            raise RunError("the Dask scheduler was lost, or cancelled our tasks. The same command resumes.")
        if batch.suspicion < _ALONE:
            self._requeue(replace(batch, suspicion=_SINGLE if len(batch.items) > 1 else _ALONE))
            return []
        message = KILLED_MESSAGE if isinstance(error, KilledWorker) else f"{type(error).__name__}: {error}"
        return self._deliver(batch, batch.items, Results.without_values(1, Status.FAILED, message))

    def _deliver(self, batch: _Batch, items: Ints, results: Results) -> list[tuple[Ints, Results]]:
        if batch.calibrating:
            done = results.status == Status.DONE
            self._fees[items] = results.messages
            if done.any():
                self._fees[items[done]] = results.values["fair_fee_bps"][done, 0].tolist()
            items, rows = self._dependants.expand(items)
            failed = results.status[rows] == Status.FAILED
            self._queue.extend(self._batches(items[~failed], calibrating=False))
            self._unsent -= int(failed.sum())
            items, results = items[failed], replace(results, values={}).take(rows[failed])
        cells, rows = self._todo.cells.expand(items)
        return [(cells, results.take(rows))]
