"""Several rows of lanes that Numba treats as one number.

A sum over taps, nodes or states is one chain of dependent additions. A band holds as many such chains as the registers
do, which keeps the multipliers busy.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from glwb_dask.arrays import Floats
from glwb_dask.solvers.compilation import HAS_WIDE_VECTORS, inlined_kernel
from glwb_dask.solvers.lanes import VECTOR, LanesType, address_of, as_vector, intrinsic, is_rows

BAND = 8 if HAS_WIDE_VECTORS else 4
"""Rows."""
Band = Any
"""In annotations, a value of the Numba type below."""

_ROWS = ir.ArrayType(VECTOR, BAND)
_FUSED = ["contract"]


class _BandType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Band")


_band = _BandType()


@register_model(_BandType)
class _BandModel(models.PrimitiveModel):
    def __init__(self, manager: Any, front_type: Any) -> None:
        super().__init__(manager, front_type, _ROWS)


def _joined(builder: Any, rows: list[Any]) -> Any:
    band = _ROWS(None)
    for number, row in enumerate(rows):
        band = builder.insert_value(band, row, number)
    return band


def _split(builder: Any, band: Any) -> list[Any]:
    return [builder.extract_value(band, number) for number in range(BAND)]


def _addresses(context: Any, builder: Any, signature: Any, arguments: Any, lane: Any = None) -> list[Any]:
    """For the arguments (array, first row, stride)."""
    first, stride = address_of(context, builder, signature, arguments, lane), arguments[2]
    return [builder.gep(first, [builder.mul(stride, stride.type(number))], inbounds=True) for number in range(BAND)]


@intrinsic
def _empty_band(_: Any) -> Any:
    return _band(), lambda *_: _ROWS(None)


@intrinsic
def _load_band(_: Any, array: Any, row: Any, stride: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        addresses = _addresses(context, builder, signature, arguments)
        return _joined(builder, [builder.load(address, align=8) for address in addresses])

    return (_band(array, types.intp, types.intp), generate) if is_rows(array) else None


@intrinsic
def _spread_band(_: Any, array: Any, row: Any, stride: Any, lane: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        addresses = _addresses(context, builder, signature, arguments, arguments[3])
        numbers = [builder.load(builder.bitcast(address, ir.DoubleType().as_pointer())) for address in addresses]
        return _joined(builder, [as_vector(context, builder, number, types.float64) for number in numbers])

    return (_band(array, types.intp, types.intp, types.intp), generate) if is_rows(array) else None


@intrinsic
def _store_band(_: Any, array: Any, row: Any, stride: Any, band: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        addresses = _addresses(context, builder, signature, arguments)
        for address, vector in zip(addresses, _split(builder, arguments[3]), strict=True):
            builder.store(vector, address, align=8)

    return (types.void(array, types.intp, types.intp, _band), generate) if is_rows(array) else None


@lower_builtin(operator.add, _BandType, _BandType)
def _sum(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    pairs = zip(_split(builder, arguments[0]), _split(builder, arguments[1]), strict=True)
    return _joined(builder, [builder.fadd(left, right, flags=_FUSED) for left, right in pairs])


@lower_builtin(operator.mul, LanesType, _BandType)
@lower_builtin(operator.mul, types.Float, _BandType)
def _product(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    factor = as_vector(context, builder, arguments[0], signature.args[0])
    return _joined(builder, [builder.fmul(factor, row, flags=_FUSED) for row in _split(builder, arguments[1])])


for _operator in (operator.add, operator.iadd, operator.mul):
    type_callable(_operator)(lambda _: lambda left, right: _band if right == _band else None)

empty_band: Callable[[], Band] = _empty_band
"""Of zeros. `band += weight * other` is all its arithmetic, with lanes or one number as the weight."""
load_band: Callable[[Floats, int, int], Band] = _load_band
"""array[row::stride]."""
spread_band: Callable[[Floats, int, int, int], Band] = _spread_band
"""array[row::stride, lane], with each row's number in all its lanes."""
store_band: Callable[[Floats, int, int, Band], None] = _store_band
"""array[row::stride] = band."""


@inlined_kernel
def band_within(row: int, end: int) -> int:
    """Where a band starts that must stop by `end`. The last overlaps the one before, so it must not work in place."""
    return min(row, end - BAND)
