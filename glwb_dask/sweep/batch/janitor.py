"""Tidying up after a client that was killed outright."""

import os
import shlex
import socket
import subprocess
from contextlib import suppress
from pathlib import Path

import psutil

from glwb_dask.sweep.batch.systems import clean_environment

# It keeps the last line that it reads, and runs it when the pipe closes, as it does when the client dies.
_WAITER = '(while IFS= read -r line; do last=$line; done; rm -f ./*.pem; eval "$last") <&0 >/dev/null 2>&1 &'
_OWNER = "owner"


class Janitor:
    """A process that outlives the client, to remove the credentials in `folder` and cancel the jobs."""

    def __init__(self, folder: Path) -> None:
        (folder / _OWNER).write_text(f"{socket.gethostname()} {os.getpid()}")
        self._shell = subprocess.Popen(
            ["bash", "-c", _WAITER], stdin=subprocess.PIPE, cwd=folder, env=clean_environment(), start_new_session=True
        )
        self._shell.wait()

    def on_death(self, command: list[str]) -> None:
        assert self._shell.stdin
        with suppress(OSError):
            os.write(self._shell.stdin.fileno(), f"{shlex.join(command)}\n".encode())

    def dismiss(self) -> None:
        assert self._shell.stdin
        self.on_death([])
        self._shell.stdin.close()


def remove_stale_credentials(shared: Path) -> None:
    """Those of runs on this host that ended with their janitor, as in a power cut."""
    for key in shared.glob("*/*.pem"):
        with suppress(OSError, ValueError):
            host, pid = (key.parent / _OWNER).read_text().split()
            if host == socket.gethostname() and not psutil.pid_exists(int(pid)):
                key.unlink()
