"""Drawing holds the GIL, so processes share it out."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context, parent_process
from typing import TypeVar

from glwb_dask.cores import granted_cores

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def map_on_cores(work: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
    """Only a fork starts soon enough to pay, and other threads make one unsafe. The work is then done here."""
    processes = min(len(items), granted_cores())
    if processes < 2 or sys.platform != "linux" or threading.active_count() > 1:
        return [work(item) for item in items]
    pool = ProcessPoolExecutor(processes, get_context("fork"), _end_with_parent)
    try:
        return list(pool.map(work, items))
    finally:
        pool.shutdown(cancel_futures=True)


def _end_with_parent() -> None:
    def watch() -> None:
        if parent := parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
