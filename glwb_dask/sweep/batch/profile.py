"""Cluster profiles: the TOML files under configs/."""

import datetime
import re
from pathlib import Path
from typing import Any, Literal

from dask.utils import parse_bytes
from pydantic import Field, field_validator

from glwb_dask.errors import InputError, located
from glwb_dask.readers.options import Options
from glwb_dask.readers.toml import read_toml
from glwb_dask.sweep.clusters.base import DEFAULT_WAIT
from glwb_dask.sweep.planning.resources import Needs

_ARRAY_MARGIN = 25
"""Seconds that a shard needs to start, and to flush its results."""
_SLURM_SIGNALS_EARLY = 60
"""By up to so many seconds."""
_WALLTIME = re.compile(r"(?:(\d{1,3})-)?(\d{1,4}):([0-5]\d):([0-5]\d)")


class Profile(Options):
    kind: Literal["local", "slurm", "pbs", "lsf", "sge"]
    workers: int | None = Field(default=None, ge=1)
    """In all for `local`; otherwise in each job."""
    threads: int = Field(default=1, ge=1)
    cores: int = Field(default=1, ge=1)
    memory: str = "2 GB"
    walltime: str = "01:00:00"
    queue: str | None = None
    account: str | None = None
    min_jobs: int = Field(default=1, ge=1)
    max_jobs: int = Field(default=4, ge=1)
    wait: float = Field(default=DEFAULT_WAIT, gt=0)
    directives: list[str] = []
    skip_directives: list[str] = []
    """The options of ours to leave out, like "--mem"."""
    prologue: list[str] = []
    python: str | None = None
    shared_folder: str = "results/jobs"
    scheduler_interface: str | None = None
    scheduler_host: str | None = None
    scheduler_port: int = Field(default=0, ge=0, le=65535)
    worker_interface: str | None = None
    parallel_environment: str = "smp"

    @classmethod
    def read(cls, path: Path) -> "Profile":
        typed, _ = read_toml(path)
        with located(str(path)):
            if "kind" not in map(str.lower, typed):
                raise InputError('this is not a cluster profile: it has no kind, such as kind = "slurm".')
            profile = cls.parse(typed)
            if profile.min_jobs > profile.max_jobs:
                raise InputError(f"min_jobs {profile.min_jobs} is above max_jobs {profile.max_jobs}.")
        return profile

    @field_validator("kind", mode="before")
    @classmethod
    def _any_case(cls, value: Any) -> Any:
        return str(value).strip().lower()

    @field_validator("walltime", mode="before")
    @classmethod
    def _as_hours(cls, value: Any) -> str:
        # TOML reads an unquoted 12:00:00 as a time of day.
        match = _WALLTIME.fullmatch(value.isoformat() if isinstance(value, datetime.time) else str(value).strip())
        if not match or not any(int(part or 0) for part in match.groups()[:3]):
            raise ValueError('write it as "HH:MM:SS", a minute at least')
        return f"{24 * int(match[1] or 0) + int(match[2]):02d}:{match[3]}:{match[4]}"

    @field_validator("memory")
    @classmethod
    def _as_bytes(cls, value: str) -> str:
        if not re.fullmatch(r"\d+(\.\d+)? ?[MGT](i?B)?", value, re.IGNORECASE) or parse_bytes(value) < 2e8:
            raise ValueError('write it like "4 GB", 200 MB at least')
        return value

    @field_validator("queue", "account", "scheduler_interface", "worker_interface", "parallel_environment")
    @classmethod
    def _one_word(cls, value: str) -> str:
        # Schedulers differ on quotes in their directives, so these hold nothing that needs any.
        if not re.fullmatch(r"\w[\w.,@:/+=-]*", value):
            raise ValueError("use only letters, digits and . , @ : / + = _ -")
        return value

    @field_validator("directives")
    @classmethod
    def _single_lines(cls, value: list[str]) -> list[str]:
        if any(re.search(r"[\r\n]", line) for line in value):
            raise ValueError("each directive is one line")
        return value

    def skips(self, directive: str) -> bool:
        """`directive` is one of ours, without the scheduler's prefix."""
        return any(re.match(rf"{re.escape(option.strip())}($|[= ])", directive) for option in self.skip_directives)

    @property
    def seconds(self) -> int:
        hours, minutes, seconds = map(int, self.walltime.split(":"))
        return 3600 * hours + 60 * minutes + seconds

    @property
    def workers_per_job(self) -> int:
        return self.workers or self.cores // self.threads

    @property
    def retiring_margin(self) -> int:
        """Seconds. Workers retire twice this before the wall time, so that Dask does not blame their tasks."""
        return min(self.seconds // 6, 300)

    @property
    def is_warned_by_slurm(self) -> bool:
        """Whether a shard asks for a signal before its wall time. In a short job it could come at the start."""
        return self.kind == "slurm" and self.seconds > 4 * _SLURM_SIGNALS_EARLY

    def check_enough_for(self, needs: Needs, is_array: bool) -> None:
        needs.check_memory(parse_bytes(self.memory), self.workers_per_job, with_client=is_array)
        array_margin = _ARRAY_MARGIN + _SLURM_SIGNALS_EARLY * self.is_warned_by_slurm
        needs.check_time(self.seconds - (array_margin if is_array else 2 * self.retiring_margin), self.threads)

    def with_choices(self, workers: int | None, threads: int | None, wait: float | None) -> "Profile":
        """With what the command line says instead."""
        chosen = {"workers": workers, "threads": threads, "wait": wait}
        profile = self.model_copy(update={name: value for name, value in chosen.items() if value is not None})
        if profile.kind != "local" and max(profile.workers_per_job, 1) * profile.threads > profile.cores:
            raise InputError(
                f"{max(profile.workers_per_job, 1)} workers × {profile.threads} threads do not fit a job's "
                f"{profile.cores} cores. Lower them, or raise cores in the profile."
            )
        return profile
