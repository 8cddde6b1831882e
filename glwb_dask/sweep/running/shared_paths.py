"""Paths from files reach each worker once, also one that joins later. Tasks only name them."""

import asyncio
import pickle
import time
from contextlib import suppress
from functools import cached_property

from distributed import Scheduler, SchedulerPlugin, WorkerPlugin, get_worker

from glwb_dask.model.projection import Projection
from glwb_dask.sweep.clusters.base import Cluster, in_background

_REMOVING_SECONDS = 3
_ARRIVING_SECONDS = 300
_POLL_SECONDS = 0.01


class _Holder(WorkerPlugin):
    def __init__(self, pickled: bytes) -> None:
        self._pickled = pickled

    @cached_property
    def projection(self) -> Projection:
        projection: Projection = pickle.loads(self._pickled)
        self._pickled = b""
        return projection


class _Sweeper(SchedulerPlugin):
    """Removes the paths of a client that was killed before it could."""

    def __init__(self, name: str, client: str) -> None:
        self._name = name
        self._client = client

    def remove_client(self, scheduler: Scheduler, client: str) -> None:
        if client == self._client:
            scheduler.remove_plugin(name=self._name)
            if self._name in scheduler.worker_plugins:
                scheduler.loop.add_callback(scheduler.unregister_worker_plugin, None, self._name)


def projection_named(name: str) -> Projection:
    """On a worker. A task can overtake the paths, since the client does not wait for every worker to have them."""
    plugins = get_worker().plugins
    deadline = time.monotonic() + _ARRIVING_SECONDS
    while not isinstance(holder := plugins.get(name), _Holder):
        if time.monotonic() > deadline:
            raise TimeoutError(f"the projection's paths did not reach this worker in {_ARRIVING_SECONDS} s")
        time.sleep(_POLL_SECONDS)
    return holder.projection


class SharedPaths:
    """Nothing here waits for long, since a worker that is silent would never answer."""

    def __init__(self, cluster: Cluster, name: str, projection: Projection) -> None:
        self.name = name
        self._client = cluster.client
        holder = pickle.dumps(_Holder(pickle.dumps(projection)))
        in_background(self._client, lambda: self._send(holder))

    async def _send(self, holder: bytes) -> None:
        scheduler = self._client.scheduler
        sweeper = pickle.dumps(_Sweeper(self.name, self._client.id))
        await scheduler.register_scheduler_plugin(plugin=sweeper, name=self.name, idempotent=False)
        await scheduler.register_worker_plugin(plugin=holder, name=self.name, idempotent=False)

    def remove(self) -> None:
        scheduler = self._client.scheduler

        def unregister() -> "asyncio.Future[object]":
            return asyncio.gather(  # type: ignore[return-value]
                scheduler.unregister_worker_plugin(name=self.name),
                scheduler.unregister_scheduler_plugin(name=self.name),
            )

        with suppress(Exception):  # The scheduler may be out of reach.
            in_background(self._client, unregister).result(_REMOVING_SECONDS)
