"""A progress bar on a terminal, and plain lines anywhere else. All on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta

_LINE_SECONDS = 5.0


def say(line: str) -> None:
    with suppress(OSError, ValueError):  # The terminal may be gone, which must not cost a result.
        print(line, file=sys.stderr, flush=True)


@contextmanager
def show_progress(name: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yields a function to call, often, with the number of scenarios finished."""
    if not sys.stderr.isatty():
        yield _Lines(name, total)
        return
    from rich import progress
    from rich.console import Console

    columns = (progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeElapsedColumn())
    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        *columns,
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        refresh_per_second=4,
    )
    task = bar.add_task(name, total=total)
    bar.start()
    try:
        yield lambda finished: bar.update(task, completed=finished)
    finally:
        with suppress(OSError):
            bar.stop()


class _Lines:
    def __init__(self, name: str, total: int) -> None:
        self._name, self._total, self._start = name, total, time.monotonic()
        self._last, self._ended = self._start, False

    def __call__(self, finished: int) -> None:
        now = time.monotonic()
        elapsed = now - self._start
        # Lines thin out as a run goes on, so a log of days stays short.
        if self._ended or (finished < self._total and now - self._last < min(max(_LINE_SECONDS, elapsed / 20), 300)):
            return
        self._last, self._ended = now, finished == self._total
        left = f", about {_clock(elapsed * (self._total / finished - 1))} left" if 0 < finished < self._total else ""
        say(f"{self._name}: {finished:,}/{self._total:,} ({finished / self._total:.0%}) in {_clock(elapsed)}{left}")


def _clock(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))
