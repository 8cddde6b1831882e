"""One writer at a time. A writer that was killed never leaves the lock in the way."""

import errno
import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from glwb_dask.errors import InputError, RunError
from glwb_dask.store.location import Location, write_durably

LEASE_SECONDS = 60.0


class StoreBusy(InputError):
    def __init__(self, location: Location, holder: str = "") -> None:
        super().__init__(
            f"{location} is locked: another run{holder} is writing to it. Wait for it, or choose another store."
        )


@contextmanager
def exclusive(location: Location) -> Iterator[Callable[[], None]]:
    """Hold the lock. The function yielded raises if it has been lost."""
    with ExitStack() as stack:
        # The lock is beside the store, because overwriting replaces the store.
        beside = Path(location.path).with_name(f".{Path(location.path).name}")
        if location.is_remote:
            yield stack.enter_context(_Lease(location, f"{location.path}.lock")).confirm
        elif location.is_in_memory or _lock_file(stack, location, Path(f"{beside}.lock")):
            yield lambda: None
        else:
            yield stack.enter_context(_Lease(location, f"{beside}.lease")).confirm


def _lock_file(stack: ExitStack, location: Location, path: Path) -> bool:
    """The operating system drops this lock when its holder dies. False if the file system has no such locks."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = stack.enter_context(path.open("ab"))  # NFS locks only a file that is open for writing.
    except OSError as error:
        raise InputError(f"{location} cannot be written: {error.strerror}. Choose another store.") from None
    try:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (ImportError, OSError) as error:
        if getattr(error, "errno", None) in (errno.EAGAIN, errno.EACCES):
            raise StoreBusy(location) from None
        return False
    return True


class _Lease:
    """A file or an object that is created only if it is absent, and renewed while its holder lives."""

    def __init__(self, location: Location, key: str) -> None:
        self._location, self._key, self._files = location, key, location.files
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
        except ValueError:  # Its holder is between creating and writing it, or died there.
            return {"host": "", "renewed": self._files.modified(self._key).timestamp()}

    def _is_abandoned(self, holder: dict[str, Any]) -> bool:
        gone = holder["host"] == self._identity["host"] and not _is_alive(holder["pid"])
        return gone or time.time() - holder["renewed"] > LEASE_SECONDS

    def _write(self, mode: str) -> bool:
        content = json.dumps(self._identity | {"renewed": time.time()}).encode()
        with suppress(FileExistsError):
            if self._location.is_remote:
                self._files.pipe_file(self._key, content, mode=mode)
            elif mode == "create":
                with Path(self._key).open("xb") as file:
                    file.write(content)
            else:
                write_durably(Path(self._key), content)
            return True
        return False

    def _keep_renewing(self) -> None:
        while not self._ended.wait(LEASE_SECONDS / 6):
            with suppress(Exception):  # The next flush confirms the lease, and reports a loss.
                self.confirm()
                self._write("overwrite")


def _is_alive(pid: int) -> bool:
    with suppress(psutil.NoSuchProcess):
        return bool(psutil.Process(pid).status() != psutil.STATUS_ZOMBIE)
    return False
