"""What a run needs of a cluster, wherever it comes from."""

import asyncio
import concurrent.futures
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from distributed import Client

from glwb_dask.errors import RunError
from glwb_dask.sweep.clusters.census import Census, Roll

DEFAULT_WAIT = 600.0
_CLOSING_SECONDS = 3


class Supply(Protocol):
    """Something that can add and remove workers."""

    def adjust(self, worker_names: set[str], items: int, seconds: float | None) -> None: ...

    def state(self) -> str:
        """In a few words, from what is known already."""

    def explanation(self) -> str:
        """Why there are no workers, or why they were lost: from the queue and the logs."""


@dataclass
class Cluster:
    client: Client
    threads: int
    """For each solve."""
    cores_reserved: bool
    wait: float = DEFAULT_WAIT
    supply: Supply | None = None
    advice: str = "Start some with `dask worker`."
    """For when there are no workers, and no supply to ask."""
    _roll: Roll = field(default_factory=Roll, init=False)
    _question: "concurrent.futures.Future[Any] | None" = field(default=None, init=False)

    def ask(self) -> None:
        """For a census. A scheduler that has stopped never answers, so nothing waits for it."""
        if self.client.status != "running":
            raise scheduler_lost(f"the client is {self.client.status}")
        if not self._question:
            self._question = in_background(self.client, lambda: self.client.scheduler.identity(n_workers=-1))

    def answer(self) -> Census | None:
        if not (self._question and self._question.done()):
            return None
        question, self._question = self._question, None
        try:
            return self._roll.census(question.result()["workers"])
        except (OSError, RuntimeError, AttributeError, concurrent.futures.CancelledError):
            return None  # A link that failed may mend. If it does not, the silence ends the run.


def scheduler_lost(cause: str) -> RunError:
    return RunError(f"the Dask scheduler was lost ({cause}). Finished results are stored, and running again resumes.")


def in_background(client: Client, start: Callable[[], Any]) -> "concurrent.futures.Future[Any]":
    """A call to the cluster on the client's own event loop."""

    async def call() -> Any:
        return await start()

    return asyncio.run_coroutine_threadsafe(call(), client.loop.asyncio_loop)  # type: ignore[union-attr]


def close_quickly(client: Client) -> None:
    with suppress(Exception):  # The scheduler may be out of reach.
        client.close(timeout=_CLOSING_SECONDS)


class Work(NamedTuple):
    """What a cluster is first wanted for."""

    solves: int
    is_small: bool = False
    """Whether it takes about a second at most."""


class Provider(ExitStack):
    """Starts its cluster when a sweep first has work for it, and closes it on exit."""

    def __init__(self, start: Callable[[ExitStack, Work], Cluster]) -> None:
        super().__init__()
        self._start = start
        self._cluster: Cluster | None = None

    def cluster(self, work: Work) -> Cluster:
        self._cluster = self._cluster or self._start(self, work)
        return self._cluster
