"""A barrier that threads pass without taking the GIL."""

import sys
from typing import Any

from numba import types

from glwb_dask.arrays import Ints
from glwb_dask.solvers.compilation import kernel
from glwb_dask.solvers.tree_imex.kernels.lanes import intrinsic

ARRIVALS, CANCELLED = 0, 1
_SPINS_BEFORE_YIELDING = 2000
_yield_processor = types.ExternalFunction("SwitchToThread" if sys.platform == "win32" else "sched_yield", types.int32())


def _word(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.gep(context.make_array(signature.args[0])(context, builder, arguments[0]).data, [arguments[1]])


@intrinsic
def _fetch_and_increment(_: Any, words: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.atomic_rmw("add", _word(context, builder, signature, arguments), arguments[1].type(1), "acq_rel")

    return types.int64(words, types.int64), generate


@intrinsic
def _read(_: Any, words: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_word(context, builder, signature, arguments), "acquire", 8)

    return types.int64(words, types.int64), generate


@kernel
def wait_for_all(barrier: Ints, threads: int) -> None:
    """Return once all `threads` have arrived, or the solve is cancelled."""
    if threads == 1:
        return
    everyone = (_fetch_and_increment(barrier, ARRIVALS) // threads + 1) * threads
    spins = 0
    while _read(barrier, ARRIVALS) < everyone and not _read(barrier, CANCELLED):
        spins += 1
        if spins > _SPINS_BEFORE_YIELDING:
            _yield_processor()
