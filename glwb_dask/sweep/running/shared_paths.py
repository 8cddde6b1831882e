"""Paths from files reach each worker once, also one that joins later. Tasks only name them."""

import pickle
from contextlib import suppress
from functools import cached_property

from distributed import WorkerPlugin, get_worker

from glwb_dask.model.projection import Projection
from glwb_dask.sweep.clusters.base import Cluster, in_background

_REMOVING_SECONDS = 3


class _Holder(WorkerPlugin):
    def __init__(self, pickled: bytes) -> None:
        self._pickled = pickled

    @cached_property
    def projection(self) -> Projection:
        projection: Projection = pickle.loads(self._pickled)
        self._pickled = b""
        return projection


def projection_named(name: str) -> Projection:
    """On a worker."""
    holder = get_worker().plugins[name]
    assert isinstance(holder, _Holder)
    return holder.projection


class SharedPaths:
    """Nothing here waits, since a worker that is silent would never answer."""

    def __init__(self, cluster: Cluster, name: str, projection: Projection) -> None:
        self.name = name
        self._client = client = cluster.client
        plugin = pickle.dumps(_Holder(pickle.dumps(projection)))
        self._sending = in_background(
            client, lambda: client.scheduler.register_worker_plugin(plugin=plugin, name=name, idempotent=False)
        )

    @property
    def have_arrived(self) -> bool:
        return self._sending.done()

    def remove(self) -> None:
        client = self._client
        with suppress(Exception):  # The scheduler may be out of reach.
            in_background(client, lambda: client.scheduler.unregister_worker_plugin(name=self.name)).result(
                _REMOVING_SECONDS
            )
