"""A run reports its own trouble, in one line. Dask's logs would bury that under tracebacks."""

import logging
from contextlib import AbstractContextManager

from distributed.utils import silence_logging_cmgr

# Dask sets a level on some loggers below its own, so the top one is not enough.
_LOGGERS = ("distributed", "distributed.client", "distributed.gc", "tornado.application", "asyncio")


def dask_logs_hidden() -> AbstractContextManager[None]:
    """Dask's own `silence_logs` ends midway through closing a cluster, while its connections still complain."""
    return silence_logging_cmgr(logging.CRITICAL)


def hide_dask_logs_for_good() -> None:
    """Only for a process that is ours. A cluster that is slow to close goes on logging until the exit."""
    for name in _LOGGERS:
        logging.getLogger(name).setLevel(logging.CRITICAL)
