"""Keeping the right number of batch jobs alive.

Dask's adaptive scaling sees only the window of tasks in flight, and never notices a cancelled job. This sizes the
fleet from all the work that is left, and asks the queue which jobs still exist.
"""

import math
import socket
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from distributed import Security
from distributed.utils import get_ip_interface

from glwb_dask.errors import InputError, RunError, listed
from glwb_dask.sweep.batch.janitor import Janitor, remove_stale_credentials
from glwb_dask.sweep.batch.logs import log_ending
from glwb_dask.sweep.batch.profile import Profile
from glwb_dask.sweep.batch.systems import SYSTEMS, JobId, QueueSilent
from glwb_dask.sweep.batch.worker_job import CREDENTIAL_FILES, example_script, worker_script
from glwb_dask.sweep.clusters.base import Cluster, Provider, Work
from glwb_dask.sweep.clusters.local import start_cluster
from glwb_dask.terminal import say

_WORK_PER_WORKER = 30.0
"""Seconds. Less is not worth queueing for."""
_QUEUE_POLL_SECONDS, _SUBMISSIONS_AT_ONCE, _MOST_STILLBORN = 5.0, 8, 3


@dataclass
class _Job:
    name: str
    id: JobId
    submitted: float
    has_worked: bool = False
    state: str = "submitted"


def fleet_provider(profile: Profile, dashboard: bool = False) -> Provider:
    example_script(profile)
    SYSTEMS[profile.kind].require(profile.kind)
    host = _scheduler_host(profile)

    def start(stack: ExitStack, _: Work) -> Cluster:
        security = Security.temporary()
        try:
            (shared := Path(profile.shared_folder).expanduser().absolute()).mkdir(parents=True, exist_ok=True)
            remove_stale_credentials(shared)
            folder = Path(tempfile.mkdtemp(prefix=time.strftime("%Y%m%d-%H%M%S-"), dir=shared))  # Private to the user.
            stack.callback((janitor := Janitor(folder)).dismiss)
            secrets = security.get_tls_config_for_role("worker")
            for option, file in CREDENTIAL_FILES.items():
                (folder / file).touch(mode=0o600)
                stack.callback((folder / file).unlink, missing_ok=True)
                (folder / file).write_text(secrets[option.replace("-", "_")])
        except OSError as error:
            raise RunError(f"{profile.shared_folder} cannot be written: {error.strerror}. Set shared_folder.") from None
        client = start_cluster(stack, 0, security, profile.wait, host, profile.scheduler_port, dashboard=dashboard)
        fleet = Fleet(profile, client.scheduler.address, folder, janitor)
        stack.callback(fleet.cancel_all)
        jobs = f"Up to {profile.max_jobs} {profile.kind} jobs. Logs: {folder}."
        say(f"{jobs} Dashboard: {client.dashboard_link}" if dashboard else jobs)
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
    def __init__(self, profile: Profile, scheduler: str, folder: Path, janitor: Janitor) -> None:
        self._profile, self._scheduler, self._folder, self._janitor = profile, scheduler, folder, janitor
        self._system = SYSTEMS[profile.kind]
        self._jobs: list[_Job] = []
        self._numbered, self._stillborn, self._next_poll, self._is_closing = 0, 0, 0.0, False
        self._complaint, self._last_ended = "", ""
        """What the scheduler last refused, and the name of the job that last ended."""
        # One thread talks to the queue, so a slow answer never delays results, and no signal lands in a submission.
        self._clerk = ThreadPoolExecutor(1)
        self._errand = self._clerk.submit(lambda: None)

    def adjust(self, worker_names: set[str], items: int, seconds: float | None) -> None:
        if self._errand.done():
            self._errand.result()
            self._errand = self._clerk.submit(self._adjust, worker_names, items, seconds)

    def cancel_all(self) -> None:
        self._is_closing = True
        self._clerk.submit(lambda: self._cancel(list(self._jobs))).result()
        self._clerk.shutdown()

    def state(self) -> str:
        states = [f"job {job.id}: {job.state}" for job in self._jobs]
        return listed([*states, *filter(None, [self._complaint])], most=4) or "no job yet"

    def explanation(self) -> str:
        for name in filter(None, [self._last_ended, *(job.name for job in self._jobs)]):
            if ending := self._ending(name):
                return (
                    f"The queue says: {self.state()}. {ending} The jobs must reach {self._scheduler} "
                    "(scheduler_interface in the profile), and have enough memory and walltime."
                )
        return f"The queue says: {self.state()}."

    def _ending(self, name: str) -> str:
        log = self._folder / f"{name}.log"
        ending = log_ending(log, log.with_suffix(".out"))
        return ending and f"{log} ends: {ending}"

    def _adjust(self, worker_names: set[str], items: int, seconds: float | None) -> None:
        profile = self._profile
        connected = {name.rpartition("-")[0] for name in worker_names} | worker_names
        for job in self._jobs:
            job.has_worked |= job.name in connected
        idle = [job for job in self._jobs if job.name not in connected]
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
            if not (self._is_closing or (self._complaint and time.monotonic() < self._next_poll)):
                self._submit()

    def _forget_ended(self, idle: list[_Job]) -> None:
        self._next_poll = time.monotonic() + _QUEUE_POLL_SECONDS
        try:
            queue = {entry.number: entry.words for entry in self._system.queued([job.id for job in self._jobs])}
        except QueueSilent as silence:
            self._complaint = str(silence)
            return
        for job in idle:
            job.state = queue.get(job.id.number, "ended")
            if job.id.number not in queue and time.monotonic() - job.submitted > _QUEUE_POLL_SECONDS:
                self._cancel([job])
                self._last_ended, self._stillborn = job.name, 0 if job.has_worked else self._stillborn + 1
                if self._stillborn >= _MOST_STILLBORN and not any(job.has_worked for job in self._jobs):
                    unseen = f"They leave no log: check that the nodes can write to {self._folder}."
                    raise RunError(f"jobs keep ending before a worker connects. {self._ending(job.name) or unseen}")

    def _submit(self) -> None:
        self._numbered += 1
        name = f"glwb{self._numbered}"
        try:
            (script := self._folder / f"{name}.sh").write_text(
                worker_script(self._profile, self._scheduler, name, self._folder)
            )
            self._jobs.append(_Job(name, self._system.submit(script), time.monotonic()))
        except (RunError, OSError) as refusal:
            self._complaint, self._next_poll = str(refusal), time.monotonic() + 6 * _QUEUE_POLL_SECONDS
            if self._numbered == 1:  # Later refusals are usually a cap on jobs, which the running ones outlast.
                raise RunError(str(refusal)) from None
        else:
            self._complaint, self._next_poll = "", min(self._next_poll, time.monotonic())
            self._tell_janitor()

    def _cancel(self, jobs: list[_Job]) -> None:
        if jobs:
            self._system.cancel([job.id for job in jobs])
            self._jobs = [job for job in self._jobs if job not in jobs]
            self._tell_janitor()

    def _tell_janitor(self) -> None:
        self._janitor.on_death(self._system.cancellation([job.id for job in self._jobs]) if self._jobs else [])
