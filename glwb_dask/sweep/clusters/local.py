"""Clusters that we start: they admit only holders of their temporary TLS credentials."""

import logging
from contextlib import ExitStack

import dask
from distributed import Client, LocalCluster, Security

from glwb_dask.cores import granted_cores, within_cores
from glwb_dask.sweep.clusters.base import Cluster, Provider
from glwb_dask.sweep.clusters.spawning import main_module_hidden, start_method, terminal_signals_blocked
from glwb_dask.sweep.progress import say

LOOPBACK = "127.0.0.1"
_CONFIG = {
    # The run itself sorts the guilty from the innocent, so Dask need not lose more workers to find out.
    "distributed.scheduler.allowed-failures": 1,
    "distributed.worker.profile.enabled": False,
    "distributed.scheduler.http.routes": ["distributed.http.health", "distributed.http.statics"],
    "distributed.worker.http.routes": [],
}


def local_size(workers: int | None, threads: int) -> tuple[int, int]:
    """Workers × threads never exceeds the cores granted."""
    threads = within_cores("threads", threads, granted_cores())
    most = granted_cores() // threads
    return most if workers is None else within_cores("workers", workers, most), threads


def local_provider(workers: int | None, threads: int, several_sweeps: bool = False) -> Provider:
    count, threads = local_size(workers, threads)

    def start(stack: ExitStack, solves: int) -> Cluster:
        started = count if several_sweeps else min(count, solves)
        client = start_cluster(stack, started, Security.temporary(), host=LOOPBACK)
        size = f"{started} worker{'s' * (started > 1)} × {threads} thread{'s' * (threads > 1)}"
        say(f"{size}. Dashboard: {client.dashboard_link}")
        return Cluster(client, threads, cores_reserved=True, wait=120)

    return Provider(start)


def start_cluster(stack: ExitStack, workers: int, security: Security, host: str, port: int = 0) -> Client:
    """A scheduler in this process, listening on `host`. Its dashboard is always on loopback."""
    stack.enter_context(dask.config.set(_CONFIG | {"distributed.worker.multiprocessing-method": start_method()}))
    stack.enter_context(main_module_hidden())
    with terminal_signals_blocked():
        cluster = LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            processes=True,
            host=host,
            scheduler_port=port,
            protocol="tls://",
            security=security,
            dashboard_address=f"{LOOPBACK}:0",
            worker_dashboard_address=f"{LOOPBACK}:0",
            silence_logs=logging.CRITICAL,
        )
        stack.callback(cluster.close)
        client = Client(cluster, set_as_default=False)
        stack.callback(client.close)
    return client
