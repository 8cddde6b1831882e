"""Sharing out the items of each step among threads, without the GIL.

Whoever is free takes the next item. So a thread that loses its core holds up the others for one item at most, and
since each item is computed the same way by anyone, the result has the same bits.
"""

import sys
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from glwb_dask.arrays import Ints
from glwb_dask.solvers.compilation import kernel
from glwb_dask.solvers.lanes import intrinsic

CLAIMED, FINISHED, CANCELLED, THREADS, COUNTERS = range(0, 40, 8)
"""A cache line apart."""
NO_ITEM = -1
_SPINS_BEFORE_YIELDING = 2000


def _word(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.gep(context.make_array(signature.args[0])(context, builder, arguments[0]).data, [arguments[1]])


@intrinsic
def _advance_from(_: Any, words: Any, index: Any, expected: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word, following = _word(context, builder, signature, arguments), builder.add(arguments[2], arguments[2].type(1))
        return builder.extract_value(builder.cmpxchg(word, arguments[2], following, "acq_rel", "acquire"), 1)

    return types.boolean(words, types.int64, types.int64), generate


@intrinsic
def _read(_: Any, words: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_word(context, builder, signature, arguments), "acquire", 8)

    return types.int64(words, types.int64), generate


@intrinsic
def _yield_processor(_: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        name = "SwitchToThread" if sys.platform == "win32" else "sched_yield"
        builder.call(cgutils.get_or_insert_function(builder.module, ir.FunctionType(ir.IntType(32), []), name), [])

    return types.void(), generate


@kernel
def next_item(counters: Ints, before: int, count: int, finished: int) -> int:
    """Which of a step's `count` items to do, or NO_ITEM once all are done. Earlier steps had `before` items in all.

    `finished` is the item that this thread has just done, or NO_ITEM.
    """
    if counters[THREADS] == 1:
        return finished + 1 if finished + 1 < count else NO_ITEM
    while finished != NO_ITEM and not _advance_from(counters, FINISHED, _read(counters, FINISHED)):
        pass
    while not _read(counters, CANCELLED):
        item = _read(counters, CLAIMED)
        if item >= before + count:
            break
        if _advance_from(counters, CLAIMED, item):
            return item - before
    spins = 0
    while _read(counters, FINISHED) < before + count and not _read(counters, CANCELLED):
        spins += 1
        if spins > _SPINS_BEFORE_YIELDING:
            _yield_processor()
    return NO_ITEM
