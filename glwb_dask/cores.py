"""How many cores this process may use."""

import math
import os
import warnings
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from glwb_dask.errors import InputError, Note

_BATCH_VARIABLES = ("SLURM_CPUS_PER_TASK", "NCPUS", "LSB_DJOB_NUMPROC", "NSLOTS")
_MOST_COUNTED = 1_000_000


@cache
def _container_quota(root: Path = Path("/sys/fs/cgroup"), memberships: Path = Path("/proc/self/cgroup")) -> float:
    """The least quota of this process's control group and those above it, such as a systemd slice."""
    groups = {Path()}
    with suppress(OSError):
        for _, controllers, path in (line.split(":", 2) for line in memberships.read_text().splitlines()):
            if not controllers or "cpu" in controllers.split(","):
                groups |= {Path(path.lstrip("/")), *Path(path.lstrip("/")).parents}
    quotas = [math.inf]
    for group in groups:
        for folder, files in ((root, ["cpu.max"]), (root / "cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"])):
            with suppress(OSError, ValueError):
                quota, period = map(int, " ".join((folder / group / name).read_text() for name in files).split())
                quotas += [math.ceil(quota / period)] * (quota > 0)
    return min(quotas)


def granted_cores() -> int:
    """The least of the processor affinity, a container's quota and a batch job's allocation."""
    affinity = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    allocations = [int(value) for name in _BATCH_VARIABLES if (value := os.environ.get(name, "")).isdigit()]
    return max(int(min(affinity, _container_quota(), *allocations)), 1)


def parse_count(name: str, count: Any) -> int:
    with suppress(TypeError, ValueError):
        if not isinstance(count, bool) and float(count).is_integer() and 1 <= float(count) <= _MOST_COUNTED:
            return int(float(count))
    raise InputError(f"{name}: {count!r} is not a whole number from 1 to {_MOST_COUNTED:,}.")


def within_cores(name: str, wanted: int, most: int) -> int:
    """`wanted` workers or threads, or `most` with a note if the cores do not allow more."""
    if parse_count(name, wanted) > most:
        message = (
            f"{name} lowered from {wanted} to {most}: workers × threads must fit the {granted_cores()} cores granted."
        )
        warnings.warn(message, Note, stacklevel=3)
    return min(int(wanted), most)
