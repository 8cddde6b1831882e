"""Which cluster the command line asks for."""

import warnings
from dataclasses import dataclass
from pathlib import Path

from glwb_dask.errors import InputError, Note
from glwb_dask.sweep.batch.fleet import fleet_provider
from glwb_dask.sweep.batch.profile import Profile
from glwb_dask.sweep.batch.worker_job import example_script
from glwb_dask.sweep.clusters.base import Provider
from glwb_dask.sweep.clusters.existing import scheduler_provider
from glwb_dask.sweep.clusters.local import local_provider, local_size
from glwb_dask.sweep.clusters.quiet import hide_dask_logs_for_good
from glwb_dask.sweep.defining.sweep import Sweep
from glwb_dask.sweep.planning.resources import Needs


@dataclass(frozen=True)
class ClusterChoice:
    profile: Profile
    scheduler: str | None
    scheduler_file: Path | None
    dashboard: bool

    @classmethod
    def of(
        cls,
        workers: int | None,
        threads: int | None,
        wait: float | None,
        scheduler: str | None,
        scheduler_file: Path | None,
        profile_file: Path | None,
        dashboard: bool,
    ) -> "ClusterChoice":
        if sum(option is not None for option in (scheduler, scheduler_file, profile_file)) > 1:
            raise InputError("--scheduler, --scheduler-file and --cluster exclude each other. Keep one.")
        if scheduler is not None and not scheduler.strip():
            raise InputError("--scheduler needs an address, like tls://head-node:8786.")
        for option, is_given in (("--workers", workers), ("--dashboard", dashboard)):
            if is_given and (scheduler or scheduler_file):
                warnings.warn(f"{option} has no effect on a cluster that is already running.", Note, stacklevel=2)
        profile = Profile.read(profile_file) if profile_file else Profile(kind="local")
        return cls(profile.with_choices(workers, threads, wait), scheduler, scheduler_file, dashboard)

    def check(self, sweep: Sweep) -> None:
        """Before anything is submitted."""
        if self.profile.kind != "local":
            self.profile.check_enough_for(Needs.of(sweep), is_array=False)

    def provider(self, several_sweeps: bool) -> Provider:
        hide_dask_logs_for_good()
        profile = self.profile
        if self.scheduler or self.scheduler_file:
            return scheduler_provider(self.scheduler, self.scheduler_file, profile.threads, profile.wait)
        if profile.kind == "local":
            return local_provider(profile.workers, profile.threads, profile.wait, several_sweeps, self.dashboard)
        return fleet_provider(profile, self.dashboard)

    def describe(self) -> str:
        profile = self.profile
        if self.scheduler or self.scheduler_file:
            return f"cluster: the scheduler at {self.scheduler or self.scheduler_file}"
        if profile.kind == "local":
            return "cluster: local, {} workers × {} threads".format(*local_size(profile.workers, profile.threads))
        jobs = f"{profile.min_jobs} to {profile.max_jobs} {profile.kind} jobs"
        return f"cluster: {jobs} like this\n\n{example_script(profile)}"
