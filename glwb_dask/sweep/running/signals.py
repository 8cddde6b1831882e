"""Ctrl-C, SIGTERM and a dropped login all stop a run, but never in the middle of a write."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_STOPPING = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGUSR2") if hasattr(signal, name)]
"""LSF sends the last at a job's run limit."""
_INSISTENT = 3


class Interruptions:
    """While active, each of the signals raises KeyboardInterrupt: at once, or when a deferred block ends."""

    def __init__(self) -> None:
        self.received, self._deferring = 0, False
        self._previous: dict[int, object] = {}

    def __enter__(self) -> "Interruptions":
        if threading.current_thread() is threading.main_thread():
            for number in _STOPPING:
                if number != getattr(signal, "SIGHUP", None) or signal.getsignal(number) != signal.SIG_IGN:  # nohup
                    self._previous[number] = signal.signal(number, self._receive)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)  # type: ignore[arg-type]

    def _receive(self, *_: object) -> None:
        self.received += 1
        # After the first, the run is already cleaning up, and only insistence cuts that short.
        if (self.received == 1 and not self._deferring) or self.received >= _INSISTENT:
            raise KeyboardInterrupt

    @contextmanager
    def deferred(self) -> Iterator[None]:
        before, self._deferring = self.received, True
        try:
            yield
        finally:
            self._deferring = False
        if self.received and not before:
            raise KeyboardInterrupt
