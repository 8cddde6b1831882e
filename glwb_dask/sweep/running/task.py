"""What runs on a worker. This module is light to import, because the scheduler unpickles tasks too."""

import math
import pickle
import threading
import time
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from glwb_dask._version import product_version
from glwb_dask.arrays import Floats
from glwb_dask.model.projection import Projection
from glwb_dask.model.settings import Settings
from glwb_dask.sweep.clusters.census import reporting_work
from glwb_dask.sweep.clusters.versions import wrong_version
from glwb_dask.sweep.running.shared_paths import projection_named
from glwb_dask.valuation.books.portion import Piece, Portion, Valued
from glwb_dask.valuation.changes.piece import ChangePiece
from glwb_dask.valuation.outputs import Labels

_LONGEST_MESSAGE = 500


@dataclass(frozen=True)
class Bundle:
    """One scenario, or several that are each too short to be worth a task."""

    base: Settings
    columns: dict[str, list[Any]]
    count: int
    outputs: tuple[str, ...]
    labels: Labels
    calibrating: bool
    calibrations: list[float | str] | None
    threads: int
    cores_reserved: bool
    """Whether each of the worker's task slots has `threads` cores to itself."""
    seconds: float
    """After this long, what is not started goes back to the client."""
    portions: list[Portion | Piece | ChangePiece] | None = None
    """For a book, the policies of each item."""
    projection: Projection | str | None = None
    """Or the name under which the worker holds it."""


class Solved(NamedTuple):
    """The first scenarios of a bundle."""

    messages: list[str]
    failed: list[bool]
    values: dict[str, Floats]
    seconds: float
    portions: Sequence[Valued | None] = ()
    """For a book, in place of `values`. None for an item that failed."""


def solve_bundle(version: str, pickled: bytes) -> Solved:
    """The bundle travels as bytes, which Dask neither searches for futures nor unpacks on the scheduler."""
    if version != product_version():
        raise wrong_version("a worker that joined", product_version(), version)
    with reporting_work():
        return _solve(pickle.loads(pickled))


def _solve(bundle: Bundle) -> Solved:
    from glwb_dask.sweep.running.solver import Solver

    projection = projection_named(bundle.projection) if isinstance(bundle.projection, str) else bundle.projection
    solver = Solver(bundle.outputs, bundle.labels, projection)
    names = () if bundle.portions else bundle.outputs
    values = {name: np.full((bundle.count, math.prod(bundle.labels.shape(name))), np.nan) for name in names}
    messages, failed = [""] * bundle.count, [False] * bundle.count
    portions: list[Valued | None] = [None] * len(bundle.portions or ())
    threads, turn = _share_of_worker(bundle)
    with turn:
        start = time.perf_counter()
        for row in range(bundle.count):
            settings = {**bundle.base, **{name: column[row] for name, column in bundle.columns.items()}}
            if bundle.calibrating:
                settings = settings["account_fee"].settings_to_calibrate(settings)
            calibration = bundle.calibrations[row] if bundle.calibrations else None
            try:
                if bundle.portions:
                    portions[row] = solver.portion(settings, bundle.portions[row], threads)
                else:
                    outcome = solver.scenario(settings, threads, calibration)
                    messages[row] = outcome.reason
                    for name, value in outcome.values.items():
                        values[name][row] = value.ravel()
            except Exception as error:
                messages[row], failed[row] = f"{type(error).__name__}: {error}"[:_LONGEST_MESSAGE], True
            if (elapsed := time.perf_counter() - start) > bundle.seconds:
                break
    done = slice(row + 1)
    return Solved(
        messages[done], failed[done], {name: rows[done] for name, rows in values.items()}, elapsed, portions[done]
    )


def _share_of_worker(bundle: Bundle) -> tuple[int, AbstractContextManager[Any]]:
    """On someone else's cluster a worker's threads are its cores, which threaded solves take in turn."""
    if bundle.cores_reserved or bundle.threads == 1:
        return bundle.threads, nullcontext()
    from distributed import get_worker

    cores = get_worker().state.nthreads
    with _TURNS_LOCK:
        return min(bundle.threads, cores), _turns(get_worker().address, max(cores // bundle.threads, 1))


_TURNS_LOCK = threading.Lock()


@cache
def _turns(worker: str, count: int) -> threading.Semaphore:
    return threading.Semaphore(count)
