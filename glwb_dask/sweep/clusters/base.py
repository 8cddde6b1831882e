"""What a run needs of a cluster, wherever it comes from."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Protocol

from distributed import Client

from glwb_dask.errors import RunError

DEFAULT_WAIT = 600.0


class Supply(Protocol):
    """Something that can add and remove workers."""

    def adjust(self, worker_names: set[str], items: int, seconds: float | None) -> None: ...

    def why_no_workers(self) -> str: ...


@dataclass
class Cluster:
    client: Client
    threads: int
    """For each solve."""
    cores_reserved: bool
    wait: float = DEFAULT_WAIT
    supply: Supply | None = None
    _empty_since: float | None = field(default=None, init=False)

    def census(self, items: int, seconds: float | None) -> int:
        """How many tasks can run at once, now that `items` solves are left, worth `seconds` on one core."""
        try:
            if self.client.status != "running":
                raise OSError(f"the client is {self.client.status}")
            slots = self.client.nthreads()
            if self.supply:
                workers = self.client.scheduler_info(n_workers=-1)["workers"].values()
                self.supply.adjust({str(worker["name"]) for worker in workers}, items, seconds)
        except OSError as error:
            raise RunError(f"the Dask scheduler was lost ({error}). The same command resumes.") from None
        self._empty_since = None if slots else self._empty_since or time.monotonic()
        if self._empty_since and time.monotonic() - self._empty_since > self.wait:
            reason = self.supply.why_no_workers() if self.supply else "Start some with `dask worker`."
            raise RunError(
                f"no workers for {self.wait:g} s, the limit set by --wait. {reason} The same command resumes."
            )
        return sum(slots.values())


class Provider(ExitStack):
    """Starts its cluster when a sweep first has work for it, and closes it on exit."""

    def __init__(self, start: Callable[[ExitStack, int], Cluster]) -> None:
        super().__init__()
        self._start = start
        self._cluster: Cluster | None = None

    def cluster(self, solves: int) -> Cluster:
        self._cluster = self._cluster or self._start(self, solves)
        return self._cluster
