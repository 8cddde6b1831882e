"""Keeping the right number of batch jobs alive.

Dask's adaptive scaling sees only the window of tasks in flight, and never notices a cancelled job. This sizes the
fleet from all the work that is left, and asks the queue which jobs still exist.
"""

import asyncio
import math
import socket
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from distributed import Security
from distributed.utils import get_ip_interface

from glwb_dask.errors import InputError, RunError, listed
from glwb_dask.sweep.clusters.base import Cluster, Provider
from glwb_dask.sweep.clusters.jobs import CREDENTIAL_FILES, queued_jobs, require_scheduler, worker_job
from glwb_dask.sweep.clusters.local import start_cluster
from glwb_dask.sweep.clusters.profile import Profile
from glwb_dask.sweep.progress import say

_WORK_PER_WORKER = 30.0
"""Seconds. Less is not worth queueing for."""
_QUEUE_POLL_SECONDS, _SUBMISSIONS_AT_ONCE, _MOST_STILLBORN = 5.0, 8, 3


@dataclass
class _Job:
    batch: Any
    submitted: float
    has_worked: bool = False


def example_script(profile: Profile) -> str:
    folder = Path(profile.shared_folder).expanduser().absolute() / "RUN"
    return str(worker_job(profile, "tls://SCHEDULER:PORT", "glwb-JOB", folder).job_script())


def fleet_provider(profile: Profile) -> Provider:
    example_script(profile)
    require_scheduler(profile)
    host = _scheduler_host(profile)

    def start(stack: ExitStack, _: int) -> Cluster:
        security = Security.temporary()
        try:
            (shared := Path(profile.shared_folder).expanduser().absolute()).mkdir(parents=True, exist_ok=True)
            folder = Path(tempfile.mkdtemp(prefix=time.strftime("%Y%m%d-%H%M%S-"), dir=shared))  # Private to the user.
            secrets = security.get_tls_config_for_role("worker")
            for option, file in CREDENTIAL_FILES.items():
                (folder / file).touch(mode=0o600)
                stack.callback((folder / file).unlink, missing_ok=True)
                (folder / file).write_text(secrets[option.replace("-", "_")])
            client = start_cluster(stack, 0, security, host, profile.scheduler_port)
        except (OSError, RuntimeError) as error:
            raise RunError(f"the cluster could not be started: {error}") from None
        fleet = Fleet(profile, client.scheduler.address, folder)
        stack.callback(fleet.cancel_all)
        say(f"Up to {profile.max_jobs} {profile.kind} jobs. Logs: {folder}. Dashboard: {client.dashboard_link}")
        return Cluster(client, profile.threads, cores_reserved=True, wait=profile.wait, supply=fleet)

    return Provider(start)


def _scheduler_host(profile: Profile) -> str:
    """One address, never every interface. Login and compute nodes often name their interfaces differently."""
    try:
        if profile.scheduler_interface:
            return str(get_ip_interface(profile.scheduler_interface))
        return socket.gethostbyname(profile.scheduler_host or socket.gethostname())
    except (OSError, ValueError) as error:
        raise InputError(
            f"no address for the scheduler ({error}). Set scheduler_interface or scheduler_host."
        ) from None


class Fleet:
    def __init__(self, profile: Profile, scheduler: str, folder: Path) -> None:
        self._profile, self._scheduler, self._folder = profile, scheduler, folder
        self._jobs: list[_Job] = []
        self._numbered, self._stillborn, self._next_poll = 0, 0, 0.0
        self._refusal = ""
        # One thread talks to the queue, so a slow answer never delays results, and no signal lands in a submission.
        self._clerk = ThreadPoolExecutor(1)
        self._errand = self._clerk.submit(lambda: None)

    def adjust(self, worker_names: set[str], items: int, seconds: float | None) -> None:
        if self._errand.done():
            self._errand.result()
            self._errand = self._clerk.submit(self._adjust, worker_names, items, seconds)

    def cancel_all(self) -> None:
        self._clerk.submit(lambda: self._cancel(list(self._jobs))).result()
        self._clerk.shutdown()

    def why_no_workers(self) -> str:
        queue = queued_jobs(self._profile.kind) or {}
        states = [f"job {job.batch.job_id}: {queue.get(job.batch.job_id, 'ended')}" for job in self._jobs]
        return (
            f"The queue says: {listed(states, most=4) or self._refusal}. If the jobs run, see their logs in "
            f"{self._folder}, and check that they can reach {self._scheduler} (scheduler_interface in the profile)."
        )

    def _adjust(self, worker_names: set[str], items: int, seconds: float | None) -> None:
        profile = self._profile
        connected = {name.rpartition("-")[0] for name in worker_names} | worker_names
        for job in self._jobs:
            job.has_worked |= job.batch.name in connected
        idle = [job for job in self._jobs if job.batch.name not in connected]
        if idle and time.monotonic() >= self._next_poll:
            self._forget_ended(idle)
        useful = math.ceil(items / profile.workers_per_job)
        needed = math.ceil((seconds or 0) / _WORK_PER_WORKER / profile.workers_per_job)
        if seconds is None and worker_names:  # The first solves are long: grow with the time that they have taken.
            needed = math.ceil((time.monotonic() - self._jobs[0].submitted) / _WORK_PER_WORKER) if self._jobs else 1
        wanted = max(min(max(needed, profile.min_jobs), profile.max_jobs, useful), 1)
        waiting = [job for job in self._jobs if not job.has_worked]
        # Only jobs that still wait in the queue are given up: the others hold tasks, and end with the run.
        self._cancel(waiting[::-1][: max(len(self._jobs) - 2 * wanted, 0)])
        for _ in range(min(wanted - len(self._jobs), _SUBMISSIONS_AT_ONCE)):
            if not (self._refusal and time.monotonic() < self._next_poll):
                self._submit()

    def _forget_ended(self, idle: list[_Job]) -> None:
        self._next_poll = time.monotonic() + _QUEUE_POLL_SECONDS
        queue = queued_jobs(self._profile.kind)
        for job in idle if queue is not None else ():
            if job.batch.job_id not in (queue or {}) and time.monotonic() - job.submitted > _QUEUE_POLL_SECONDS:
                self._cancel([job])
                log = self._folder / f"{job.batch.name}.log"
                self._stillborn = 0 if job.has_worked else self._stillborn + log.exists()
                if self._stillborn >= _MOST_STILLBORN and not any(job.has_worked for job in self._jobs):
                    ending = log.read_text(errors="replace").strip().splitlines()[-3:] if log.exists() else []
                    raise RunError(f"jobs keep ending before a worker connects. {log} ends: {' / '.join(ending)}")

    def _submit(self) -> None:
        self._numbered += 1
        batch = worker_job(self._profile, self._scheduler, f"glwb{self._numbered}", self._folder)
        try:
            asyncio.run(batch.start())
        except (RuntimeError, ValueError) as error:
            self._refusal = " ".join(str(error).rpartition("stderr:")[2].split())
            self._next_poll = time.monotonic() + 6 * _QUEUE_POLL_SECONDS
            if self._numbered == 1:  # Later refusals are usually a cap on jobs, which the running ones outlast.
                raise RunError(f"{self._profile.kind} refused the job: {self._refusal}") from None
        else:
            self._refusal = ""
            self._jobs.append(_Job(batch, time.monotonic()))

    def _cancel(self, jobs: list[_Job]) -> None:
        for job in jobs:
            with suppress(RuntimeError, OSError):
                asyncio.run(job.batch.close())
            self._jobs.remove(job)
