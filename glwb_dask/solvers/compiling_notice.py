"""Saying that kernels are being compiled, so that the user knows what is being waited for."""

import math
import time
from collections.abc import Callable
from pathlib import Path

from numba.core import event

from glwb_dask.terminal import say

_NOTICE = "Compiling kernels for this processor. This takes up to half a minute, and they are kept for later runs."
_SECONDS_BETWEEN_NOTICES = 120


class _Notice(event.Listener):
    def __init__(self, cache_folder: Callable[[], Path | None]) -> None:
        self._cache_folder = cache_folder
        self._quiet_until = -math.inf

    def on_start(self, started: event.Event) -> None:
        is_ours = str(started.data["dispatcher"].py_func.__module__).startswith("glwb_dask.")
        if is_ours and time.monotonic() > self._quiet_until:
            self._quiet_until = time.monotonic() + _SECONDS_BETWEEN_NOTICES
            if self._is_first_to_notice():
                say(_NOTICE)

    def on_end(self, ended: event.Event) -> None:
        pass

    def _is_first_to_notice(self) -> bool:
        """Of the workers that share the cache."""
        try:
            if folder := self._cache_folder():
                (folder / f"compiling-{time.time() // _SECONDS_BETWEEN_NOTICES:.0f}").touch(exist_ok=False)
        except OSError as error:
            return not isinstance(error, FileExistsError)
        return True


def announce_compilations(cache_folder: Callable[[], Path | None]) -> None:
    event.register("numba:compile", _Notice(cache_folder))
