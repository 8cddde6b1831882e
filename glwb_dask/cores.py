"""How many cores this process may use."""

import math
import os
import warnings
from contextlib import suppress
from functools import cache
from pathlib import Path

from glwb_dask.errors import Note, located
from glwb_dask.model.parameter import Whole

_BATCH_VARIABLES = ("SLURM_CPUS_PER_TASK", "NCPUS", "LSB_DJOB_NUMPROC", "NSLOTS")


@cache
def _container_quota() -> float:
    for files in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):
            quota, period = map(int, " ".join(Path("/sys/fs/cgroup", name).read_text() for name in files).split())
            if quota > 0:
                return math.ceil(quota / period)
    return math.inf


def granted_cores() -> int:
    """The least of the processor affinity, a container's quota and a batch job's allocation."""
    affinity = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    allocations = [int(value) for name in _BATCH_VARIABLES if (value := os.environ.get(name, "")).isdigit()]
    return max(int(min(affinity, _container_quota(), *allocations)), 1)


def parse_count(name: str, count: object) -> int:
    with located(name):
        return Whole(1, 1_000_000).parse(count)


def within_cores(name: str, wanted: int, most: int) -> int:
    """`wanted` workers or threads, or `most` with a note if the cores do not allow more."""
    if parse_count(name, wanted) > most:
        message = (
            f"{name} lowered from {wanted} to {most}: workers × threads must fit the {granted_cores()} cores granted."
        )
        warnings.warn(message, Note, stacklevel=3)
    return min(int(wanted), most)
