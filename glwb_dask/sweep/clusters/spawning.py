"""How local worker processes come into being. Light to import, so that they can get a head start."""

import multiprocessing
import signal
import sys
import threading
import types
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing import forkserver, resource_tracker

_start_method = "spawn"


def start_method() -> str:
    return _start_method


def preload_workers() -> None:
    """Have a fork server import the workers' libraries while this process imports its own.

    Only for the command line: the server lasts as long as its process, which a library should not impose.
    """
    global _start_method
    if sys.platform == "linux":
        multiprocessing.set_forkserver_preload(["glwb_dask.sweep.clusters.preload"])
        # Its socket needs a short path, which a long TMPDIR is not. Workers are then spawned.
        with suppress(OSError), terminal_signals_blocked():
            forkserver.ensure_running()
            _start_method = "forkserver"


@contextmanager
def main_module_hidden() -> Iterator[None]:
    """A new worker would run the user's script again, unless it has a `__main__` guard. Our tasks never need it."""
    main, sys.modules["__main__"] = sys.modules["__main__"], types.ModuleType("__main__")
    sys.modules["__main__"].__dict__.update({k: v for k, v in vars(main).items() if k not in ("__file__", "__spec__")})
    try:
        yield
    finally:
        sys.modules["__main__"] = main


@contextmanager
def terminal_signals_blocked() -> Iterator[None]:
    """Workers inherit the block. So a signal to the whole process group reaches the client alone, which closes them."""
    if not hasattr(signal, "pthread_sigmask") or threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGHUP})
    try:
        resource_tracker.ensure_running()  # Starting it unblocks SIGINT, so that comes second.
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous)
