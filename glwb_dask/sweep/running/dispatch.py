"""Keeping a Dask cluster busy with a window of tasks, and giving each result its cells."""

import itertools
import pickle
import time
import uuid
import warnings
from collections import Counter, deque
from collections.abc import Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from distributed import Future, KilledWorker, as_completed

from glwb_dask._version import product_version
from glwb_dask.arrays import Ints
from glwb_dask.model.projection import GivenPaths
from glwb_dask.store.layout import Status
from glwb_dask.store.writer import Results
from glwb_dask.sweep.clusters.base import Cluster, scheduler_lost
from glwb_dask.sweep.clusters.census import Census
from glwb_dask.sweep.clusters.versions import WrongVersion
from glwb_dask.sweep.planning.work_plan import Groups, WorkPlan, cost_classes
from glwb_dask.sweep.running.shared_paths import SharedPaths
from glwb_dask.sweep.running.task import Bundle, Solved, solve_bundle
from glwb_dask.sweep.running.watchdog import MOST_TRIES, Watchdog
from glwb_dask.valuation.books.portion import Valued

_SHORTEST_POLL, _LONGEST_POLL, _POLL_FOR_A_SECOND_RUN = 0.002, 0.025, 0.01
"""In seconds. A short run looks for results more often."""
_CENSUS_SECONDS, _CENSUS_SECONDS_PER_WORKER = 1.0, 0.002
_MOST_IN_A_BUNDLE, _MOST_SENT_AT_ONCE = 5000, 250
_SHORTEST_TASK, _LONGEST_TASK, _SECONDS_PER_SLOT = 0.75, 20.0, 0.02
"""A bundle's aim in seconds. It grows with the cluster, to hold the scheduler's rate of tasks down."""
_SHORTEST_LAST_TASK, _LAST_SECONDS_PER_SLOT, _MOST_PROBES = 0.04, 0.002, 64
"""The last bundles are no shorter than the scheduler can serve. The first ones only measure the pace."""
_PROBING_SECONDS = 3.0
"""A new worker first loads its libraries and kernels."""
_STRANDED_SECONDS = 15.0
KILLED_MESSAGE = "the worker died each time it ran this scenario, even alone. Give workers more memory or wall time."
OUTLIVED_MESSAGE = (
    f"this scenario was still running when its worker ended, {MOST_TRIES} times. "
    "Give jobs a longer walltime or more memory, or ask for fewer paths or a coarser resolution."
)


class _Suspicion(IntEnum):
    """Dask blames every task that a dying worker held. Suspects are tried one to a task, then alone."""

    NONE = 0
    SINGLE = 1
    ALONE = 2


class _Kind(NamedTuple):
    calibrating: bool
    wanted: int
    """A bit for each output."""
    cost_class: int


@dataclass(frozen=True)
class _Batch:
    """Solves, or calibrations, that are alike in cost and outputs."""

    items: Ints
    kind: _Kind
    suspicion: _Suspicion = _Suspicion.NONE


class Dispatcher:
    def __init__(self, plan: WorkPlan, cluster: Cluster) -> None:
        self._plan, self._cluster, self._name = plan, cluster, uuid.uuid4().hex[:12]
        self.watchdog = Watchdog(cluster)
        self._completed = as_completed(loop=cluster.client.loop, with_results=True, raise_errors=False)
        self._flying: dict[str, tuple[Future, _Batch]] = {}
        self._alone: deque[_Batch] = deque()
        self._given_up: list[_Batch] = []
        self._tries: Counter[tuple[bool, int]] = Counter()
        self._pace: dict[_Kind, float] = {}
        """Seconds per item."""
        self._slots, self._task_numbers, self._next_census, self._next_rescue = 0, itertools.count(), 0.0, 0.0
        self._started = time.monotonic()
        self._probing_until = 0.0
        self._only_on: list[str] | None = None
        self._unsent = len(plan.solves) + len(plan.calibrations)

        waiting = np.flatnonzero(plan.calibration_of >= 0)
        self._dependants = Groups.by(plan.calibration_of[waiting], waiting, len(plan.calibrations))
        self._fees = np.empty(len(plan.calibrations), dtype=object)
        self._queue = deque(self._batches(np.arange(len(plan.calibrations)), calibrating=True))
        self._queue += self._batches(np.flatnonzero(plan.calibration_of < 0), calibrating=False)

        projection = plan.sweep.projection
        has_files = projection is not None and isinstance(projection.paths, GivenPaths)
        self._paths = SharedPaths(cluster, f"paths-{self._name}", projection) if projection and has_files else None

    @property
    def is_finished(self) -> bool:
        return not (self._queue or self._flying or self._alone or self._given_up)

    def keep_busy(self) -> None:
        """Top up the window of tasks, and wait a moment if none has finished."""
        if time.monotonic() >= self._next_census:
            self._cluster.ask()
            interval = _CENSUS_SECONDS + _CENSUS_SECONDS_PER_WORKER * len(self.watchdog.workers)
            self._next_census = time.monotonic() + interval
        if (workers := self._cluster.answer()) is not None:
            self._take_census(workers)
        self._fill_window()
        if not (self._completed.has_ready() or self._given_up):
            self.watchdog.check()
            poll = _POLL_FOR_A_SECOND_RUN * (time.monotonic() - self._started)
            time.sleep(min(max(poll, _SHORTEST_POLL), _LONGEST_POLL))

    def collect(self, finished: list[tuple[Ints, Results]]) -> None:
        """Add what has finished to `finished`, with its cells."""
        while self._given_up:
            batch = self._given_up.pop()
            finished += self._deliver(batch, batch.items, Results.without_values(1, Status.FAILED, OUTLIVED_MESSAGE))
        while self._completed.has_ready():
            future, outcome = next(self._completed)
            if future.key in self._flying:
                finished += self._settle(self._recall(future.key), outcome)

    def cancel(self) -> None:
        """Leave nothing of ours on a cluster that lives on."""
        self._completed.clear()
        for key in list(self._flying):
            self._recall(key)
        if self._paths:
            self._paths.remove()

    def _recall(self, key: str) -> _Batch:
        future, batch = self._flying.pop(key)
        future.release()
        return batch

    def _take_census(self, workers: Census) -> None:
        for key in self.watchdog.observe(workers):
            if key in self._flying:
                self._count_try(key)
        able = {address: worker.threads for address, worker in workers.items() if worker.status == "running"}
        self._slots, self._only_on = sum(able.values()), list(able) if len(able) < len(workers) else None
        # Dask waits minutes for a silent worker, and for ever for a paused one. Others may have nothing to do.
        patience = min(_STRANDED_SECONDS, self._cluster.wait / 2)
        if self._only_on and self.watchdog.idle_seconds > patience and time.monotonic() > self._next_rescue:
            self._next_rescue = time.monotonic() + patience
            for key in list(self._flying):
                self._requeue(self._recall(key))
        if self._cluster.supply:
            count = self._unsent + sum(len(batch.items) for _, batch in self._flying.values())
            seconds = count * max(self._pace.values()) if self._pace else None
            self._cluster.supply.adjust({worker.name for worker in workers.values()}, count, seconds)

    def _count_try(self, key: str) -> None:
        """Dask starts a task again without end if its workers retire, so the tries of a long solve are counted here."""
        batch = self._flying[key][1]
        self._tries[first := (batch.kind.calibrating, int(batch.items[0]))] += 1
        if self._tries[first] >= MOST_TRIES and len(batch.items) == 1:
            self._given_up.append(self._recall(key))
        elif len(batch.items) > 1 and self._tries[first] > 1:
            self._requeue(replace(self._recall(key), suspicion=_Suspicion.SINGLE))

    def _batches(self, items: Ints, calibrating: bool) -> list[_Batch]:
        plan = self._plan
        classes = cost_classes(plan.sweep, (plan.calibrations if calibrating else plan.solves)[items])
        wanted = np.zeros(len(items), dtype=np.int64) if calibrating else plan.wanted[items]
        return [
            _Batch(items[(classes == cost_class) & (wanted == bits)], _Kind(calibrating, bits, cost_class))
            for cost_class in np.unique(classes).tolist()
            for bits in np.unique(wanted[classes == cost_class]).tolist()
        ]

    def _fill_window(self) -> None:
        batches: list[_Batch] = []
        while self._queue and len(self._flying) + len(batches) < 2 * self._slots + 1 and self._slots:
            if len(batches) == _MOST_SENT_AT_ONCE or self._is_probing(len(self._flying) + len(batches)):
                break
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

    def _is_probing(self, sent: int) -> bool:
        """For a moment only: if no answer comes soon, scenarios are long enough to be a task each."""
        if self._pace or sent < max(_MOST_PROBES, len(self.watchdog.workers)):
            return False
        self._probing_until = self._probing_until or time.monotonic() + _PROBING_SECONDS
        return time.monotonic() < self._probing_until

    @property
    def _task_seconds(self) -> float:
        return min(max(_SECONDS_PER_SLOT * self._slots, _SHORTEST_TASK), _LONGEST_TASK)

    def _bundle_size(self, batch: _Batch) -> int:
        if batch.suspicion or batch.kind not in self._pace:
            return 1
        # Towards the end, bundles shrink so that all workers finish together.
        pace = self._pace[batch.kind]
        shortest = min(max(_LAST_SECONDS_PER_SLOT * self._slots, _SHORTEST_LAST_TASK), _LONGEST_TASK)
        limits = self._task_seconds / pace, max(self._unsent / (2 * self._slots), shortest / pace)
        return max(int(min(*limits, _MOST_IN_A_BUNDLE, self._plan.most_in_bundle(batch.items))), 1)

    def _submit(self, batches: list[_Batch]) -> None:
        """In one graph, so that the tasks share its fixed cost."""
        keys = [
            f"{'calibrate' if batch.kind.calibrating else 'scenarios'}-{self._name}{next(self._task_numbers):08x}"
            for batch in batches
        ]
        versions, bundles = [product_version()] * len(batches), [pickle.dumps(self._bundle(b)) for b in batches]
        placing: dict[str, Any] = {"workers": self._only_on, "allow_other_workers": True} if self._only_on else {}
        try:
            with warnings.catch_warnings():  # Each policy travels once, so scattering them would not help.
                warnings.filterwarnings("ignore", "Sending large graph")
                futures = self._cluster.client.map(solve_bundle, versions, bundles, key=keys, pure=False, **placing)
        except Exception:
            self._cluster.ask()  # Says so if the cause is a lost scheduler.
            raise
        self._flying.update(zip(keys, zip(futures, batches, strict=True), strict=True))
        self._completed.update(futures)

    def _bundle(self, batch: _Batch) -> Bundle:
        plan, calibrating = self._plan, batch.kind.calibrating
        columns, portions = (
            (plan.sweep.columns(plan.calibrations[batch.items]), None) if calibrating else plan.inputs(batch.items)
        )
        waits_for = np.full(1, -1) if calibrating else plan.calibration_of[batch.items]
        fees = [self._fees[at] if at >= 0 else None for at in waits_for] if (waits_for >= 0).any() else None
        return Bundle(
            plan.sweep.base,
            columns,
            len(batch.items),
            ("fair_fee_bps",) if calibrating else plan.outputs_in(batch.kind.wanted),
            plan.labels,
            calibrating,
            fees,  # type: ignore[arg-type]
            self._cluster.threads,
            self._cluster.cores_reserved,
            self._task_seconds + 1,
            portions,
            None if calibrating else self._paths.name if self._paths else plan.sweep.projection,
        )

    def _requeue(self, batch: _Batch) -> None:
        self._unsent += len(batch.items)
        (self._alone if batch.suspicion == _Suspicion.ALONE else self._queue).appendleft(batch)

    def _settle(self, batch: _Batch, outcome: Any) -> list[tuple[Ints, Results]]:
        if isinstance(outcome, Solved):
            self.watchdog.note_finished()
            count = len(outcome.failed)
            pace = max(outcome.seconds / count, 1e-6)
            # Errs short, because the first item also loads the kernels. A bundle's clock bounds the harm.
            self._pace[batch.kind] = min(pace, (pace + self._pace.get(batch.kind, pace)) / 2)
            if count < len(batch.items):
                self._requeue(replace(batch, items=batch.items[count:]))
            messages = np.array(outcome.messages, dtype=object)
            status = np.where(outcome.failed, Status.FAILED, np.where(messages == "", Status.DONE, Status.INFEASIBLE))
            results = Results(status.astype(np.int8), messages, outcome.values)
            return self._deliver(batch, batch.items[:count], results, outcome.portions)

        error = outcome[1] if isinstance(outcome, tuple) else outcome
        if isinstance(error, WrongVersion):
            raise error
        if isinstance(error, ImportError):
            raise WrongVersion(f"a worker cannot load glwb-dask ({error}). Install the same version on all of them.")
        if isinstance(error, CancelledError):
            raise scheduler_lost("or it cancelled our tasks")
        if batch.suspicion < _Suspicion.ALONE:
            self._requeue(replace(batch, suspicion=_Suspicion.SINGLE if len(batch.items) > 1 else _Suspicion.ALONE))
            return []
        message = KILLED_MESSAGE if isinstance(error, KilledWorker) else f"{type(error).__name__}: {error}"
        return self._deliver(batch, batch.items, Results.without_values(1, Status.FAILED, message))

    def _deliver(
        self, batch: _Batch, items: Ints, results: Results, portions: Sequence[Valued | None] = ()
    ) -> list[tuple[Ints, Results]]:
        if batch.kind.calibrating:
            done = results.status == Status.DONE
            self._fees[items] = results.messages
            if done.any():
                self._fees[items[done]] = results.values["fair_fee_bps"][done, 0].tolist()
            items, rows = self._dependants.expand(items)
            failed = results.status[rows] == Status.FAILED
            self._queue.extend(self._batches(items[~failed], calibrating=False))
            self._unsent -= int(failed.sum())
            items, results = items[failed], replace(results, values={}).take(rows[failed])
        return self._plan.deliver(items, results, list(portions))
