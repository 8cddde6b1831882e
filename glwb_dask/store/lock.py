"""One writer at a time. A writer that was killed never leaves the lock in the way."""

import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import filelock
import psutil

from glwb_dask.errors import InputError, RunError
from glwb_dask.store.location import Location

LEASE_SECONDS = 60.0


class StoreBusy(InputError):
    def __init__(self, location: Location, holder: str = "") -> None:
        super().__init__(
            f"{location} is locked: another run{holder} is writing to it. Wait for it, or choose another store."
        )


@contextmanager
def exclusive(location: Location) -> Iterator[Callable[[], None]]:
    """Hold the lock. The function yielded raises if it has been lost."""
    if location.is_remote:
        with _Lease(location) as lease:
            yield lease.confirm
        return
    # The operating system drops this lock when its holder dies. It is beside the store, which --overwrite replaces.
    folder = Path(location.path)
    lock = filelock.FileLock(folder.with_name(f".{folder.name}.lock"), blocking=False)
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise StoreBusy(location) from None
    except OSError as error:
        raise InputError(f"{location} cannot be written: {error.strerror}. Choose another store.") from None
    try:
        yield lambda: None
    finally:
        lock.release()


class _Lease:
    """An object beside the store, created by a conditional PUT and renewed while its holder lives."""

    def __init__(self, location: Location) -> None:
        self._location, self._key, self._files = location, f"{location.path}.lock", location.files
        self._identity = {"host": socket.gethostname(), "pid": os.getpid(), "token": uuid.uuid4().hex}
        self._ended = threading.Event()
        self._renewer = threading.Thread(target=self._keep_renewing, daemon=True)

    def __enter__(self) -> "_Lease":
        try:
            with self._location.writing():
                if (holder := self._holder()) and self._is_abandoned(holder):
                    self._files.rm_file(self._key)
                if not self._write("create"):
                    holder = self._holder() or {}
                    raise StoreBusy(
                        self._location,
                        f" (process {holder.get('pid')} on {holder.get('host')}; if it was killed, "
                        f"its lock lapses within {LEASE_SECONDS:.0f} s)",
                    )
        except RunError as error:
            raise InputError(f"{self._location} cannot be written: {error.__cause__}") from None
        self._renewer.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        self._renewer.join()
        with suppress(Exception):  # If the service is out of reach, the lease lapses by itself.
            self.confirm()
            self._files.rm_file(self._key)

    def confirm(self) -> None:
        if (self._holder() or {}).get("token") != self._identity["token"]:
            raise RunError(f"{self._location}: another run has taken over the lock, so this one stops writing.")

    def _holder(self) -> dict[str, Any] | None:
        try:
            return dict(json.loads(self._files.cat_file(self._key)))
        except FileNotFoundError:
            return None

    def _is_abandoned(self, holder: dict[str, Any]) -> bool:
        gone = holder["host"] == self._identity["host"] and not psutil.pid_exists(holder["pid"])
        return gone or time.time() - holder["renewed"] > LEASE_SECONDS

    def _write(self, mode: str) -> bool:
        with suppress(FileExistsError):
            self._files.pipe_file(self._key, json.dumps(self._identity | {"renewed": time.time()}).encode(), mode=mode)
            return True
        return False

    def _keep_renewing(self) -> None:
        while not self._ended.wait(LEASE_SECONDS / 6):
            with suppress(Exception):  # The next flush confirms the lease, and reports a loss.
                self.confirm()
                self._write("overwrite")
