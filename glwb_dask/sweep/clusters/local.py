"""Clusters that we start: they admit only holders of their temporary TLS credentials."""

import logging
import multiprocessing
import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress

import dask
import distributed.utils
import psutil
from distributed import Client, LocalCluster, Nanny, Security

from glwb_dask.cores import granted_cores, within_cores
from glwb_dask.errors import RunError
from glwb_dask.sweep.clusters.base import DEFAULT_WAIT, Cluster, Provider, Work, close_quickly
from glwb_dask.sweep.clusters.quiet import dask_logs_hidden
from glwb_dask.sweep.clusters.spawning import main_module_hidden, start_method, terminal_signals_blocked
from glwb_dask.terminal import say

LOOPBACK = "127.0.0.1"
_CONFIG = {
    # The run itself sorts the guilty from the innocent, so Dask need not lose more workers to find out.
    "distributed.scheduler.allowed-failures": 1,
    "distributed.worker.profile.enabled": False,
    "distributed.scheduler.http.routes": ["distributed.http.health", "distributed.http.statics"],
    "distributed.worker.http.routes": [],
    # For Dask's scratch folders, which may be on a file system without locks.
    "distributed.worker.use-file-locking": False,
    # Dask has freed memory go straight back to the system. Fetching it again takes a quarter of a book's time.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
}
_STARTING_SECONDS, _CLOSING_SECONDS = 20, 15


def local_size(workers: int | None, threads: int) -> tuple[int, int]:
    """Workers × threads never exceeds the cores granted."""
    threads = within_cores("threads", threads, granted_cores())
    most = granted_cores() // threads
    return most if workers is None else within_cores("workers", workers, most), threads


def local_provider(
    workers: int | None, threads: int, wait: float = DEFAULT_WAIT, several_sweeps: bool = False, dashboard: bool = False
) -> Provider:
    count, threads = local_size(workers, threads)
    # The key takes a tenth of a second, for which the store need not wait.
    maker = ThreadPoolExecutor(1)
    credentials = maker.submit(Security.temporary)
    maker.shutdown(wait=False)

    def start(stack: ExitStack, work: Work) -> Cluster:
        started = count if several_sweeps else min(count, work.solves)
        is_small = not several_sweeps and work.is_small
        client = start_cluster(
            stack, started, credentials.result(), wait, LOOPBACK, is_small=is_small, dashboard=dashboard
        )
        size = f"{started} worker{'s' * (started > 1)} × {threads} thread{'s' * (threads > 1)}"
        say(f"{size}. Dashboard: {client.dashboard_link}" if dashboard else f"{size}.")
        return Cluster(client, threads, cores_reserved=True, wait=wait, advice="They have died. Check the free memory.")

    return Provider(start)


def start_cluster(
    stack: ExitStack,
    workers: int,
    security: Security,
    wait: float,
    host: str,
    port: int = 0,
    is_small: bool = False,
    dashboard: bool = False,
) -> Client:
    """A scheduler in this process, listening on `host`. A dashboard is always on loopback.

    Work that `is_small` would be over before a new interpreter had started. So its workers are in this process too,
    unless they can be forked.
    """
    in_process = is_small and start_method() != "forkserver"
    stack.enter_context(dask_logs_hidden())
    stack.enter_context(_environment_restored())
    stack.enter_context(dask.config.set(_CONFIG | {"distributed.worker.multiprocessing-method": start_method()}))
    stack.enter_context(main_module_hidden())
    if start_method() == "forkserver":
        # Ours is running already. Dask would import pandas for one that it means to start.
        vars(distributed.utils)["_forkserver_preload_set"] = True
    with terminal_signals_blocked():
        try:
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                processes=not in_process,
                memory_limit=0 if in_process else "auto",  # The user's own data would count against it.
                host=host,
                scheduler_port=port,
                protocol="tls://",
                security=security,
                dashboard_address=f"{LOOPBACK}:0",
                scheduler_kwargs={"dashboard": dashboard},
                silence_logs=logging.CRITICAL,
                death_timeout=wait + _STARTING_SECONDS,
            )
        except (OSError, RuntimeError) as error:
            raise RunError(f"the cluster could not be started: {error.__cause__ or error}") from None
        stack.callback(_close, cluster)
        client = Client(cluster, set_as_default=False)
        stack.callback(close_quickly, client)
    return client


@contextmanager
def _environment_restored() -> Iterator[None]:
    """Dask sets its workers' variables in the process that starts them, and leaves them there."""
    names = [*dask.config.get("distributed.nanny.pre-spawn-environ"), "PYTHONHASHSEED"]
    found = {name: os.environ.get(name) for name in names}
    try:
        yield
    finally:
        for name, value in found.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


def _close(cluster: LocalCluster) -> None:
    """A worker that is stopped would hold up the exit."""
    pids = [nanny.pid for nanny in cluster.workers.values() if isinstance(nanny, Nanny)]
    for process in multiprocessing.active_children():
        if process.pid and process.pid in pids and _is_stopped(process.pid):
            process.kill()
    with suppress(TimeoutError):
        cluster.close(timeout=_CLOSING_SECONDS)


def _is_stopped(pid: int) -> bool:
    with suppress(psutil.Error):
        return bool(psutil.Process(pid).status() == psutil.STATUS_STOPPED)
    return False
