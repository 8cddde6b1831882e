"""A progress bar on a terminal, and plain lines anywhere else. All on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta

from glwb_dask.terminal import printable, say

_LINE_SECONDS = 5.0


@contextmanager
def show_progress(name: str, total: int) -> Iterator[Callable[[int, str], None]]:
    """Yields a function to call, often, with the number of scenarios finished and what the run waits for."""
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
        progress.TextColumn("{task.fields[waiting]}", markup=False),
        console=Console(stderr=True),
        refresh_per_second=4,
    )
    task = bar.add_task(printable(name), total=total, waiting="")
    bar.start()
    try:
        yield lambda finished, waiting: bar.update(task, completed=finished, waiting=printable(waiting))
    finally:
        with suppress(OSError):
            bar.stop()


class _Lines:
    def __init__(self, name: str, total: int) -> None:
        self._name, self._total, self._start = name, total, time.monotonic()
        self._last, self._ended = self._start, False

    def __call__(self, finished: int, waiting: str) -> None:
        now = time.monotonic()
        elapsed = now - self._start
        # Lines thin out as a run goes on, so a log of days stays short.
        if self._ended or (finished < self._total and now - self._last < min(max(_LINE_SECONDS, elapsed / 20), 300)):
            return
        self._last, self._ended = now, finished == self._total
        left = f"about {_clock(elapsed * (self._total / finished - 1))} left" if 0 < finished < self._total else ""
        done = f"{self._name}: {finished:,}/{self._total:,} ({finished / self._total:.0%}) in {_clock(elapsed)}"
        say(", ".join(filter(None, [done, left if self._ended else waiting or left])))


def _clock(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))
