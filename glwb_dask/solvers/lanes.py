"""Eight doubles that Numba treats as one number.

Interpolation and recurrences along the account defeat automatic vectorisation, so kernels work on eight rate nodes,
health states or paths at a time explicitly. LLVM maps the type to AVX-512, AVX2, SSE or NEON, as the processor has.
"""

import math
import operator
from collections.abc import Callable
from ctypes import addressof, c_char
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic as numba_intrinsic
from numba.extending import lower_builtin, models, register_model, type_callable

from glwb_dask.arrays import Floats
from glwb_dask.solvers.compilation import inlined_kernel

intrinsic: Callable[[Any], Any] = numba_intrinsic
"""Callers in kernels do not pass the first argument, which a type checker cannot know."""

LANES = 8
Lanes = Any
"""In annotations, a value of the Numba type below."""

_LINE_BYTES = 64
_SPARE_LINES = 3
_DOUBLE = np.dtype(np.float64)
VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)


class LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = LanesType()


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, front_type: Any) -> None:
        super().__init__(manager, front_type, VECTOR)


def aligned_zeros(*shape: int) -> Floats:
    """An array of rows of lanes. Each row is one cache line, and a load may overhang either end by a lane."""
    return _aligned(np.zeros((math.prod(shape) + _SPARE_LINES) * LANES), shape)


def aligned_empty(*shape: int) -> Floats:
    if not (rows := math.prod(shape)):
        return np.empty((*shape, LANES))
    return _aligned(np.empty((rows + _SPARE_LINES) * LANES), shape)


def _aligned(memory: Floats, shape: tuple[int, ...]) -> Floats:
    to_next_line = -addressof(c_char.from_buffer(memory)) % _LINE_BYTES  # type: ignore[arg-type]
    return np.ndarray((*shape, LANES), _DOUBLE, memory, _LINE_BYTES + to_next_line)


def as_vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _lanes:
        return value
    first = builder.insert_element(VECTOR(None), context.cast(builder, value, kind, types.float64), _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, LANES)(None))


def address_of(context: Any, builder: Any, signature: Any, arguments: Any, shift: Any = None) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    offset = builder.mul(arguments[1], arguments[1].type(LANES))
    address = builder.gep(data, [offset if shift is None else builder.add(offset, shift)], inbounds=True)
    return builder.bitcast(address, VECTOR.as_pointer())


def is_rows(array: Any) -> bool:
    return isinstance(array, types.Array) and (array.dtype, array.ndim, array.layout) == (types.float64, 2, "C")


@intrinsic
def _load(_: Any, array: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(address_of(context, builder, signature, arguments), align=8)

    return (_lanes(array, types.intp), generate) if is_rows(array) else None


@intrinsic
def _load_shifted(_: Any, array: Any, row: Any, shift: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(address_of(context, builder, signature, arguments, arguments[2]), align=8)

    return (_lanes(array, types.intp, types.intp), generate) if is_rows(array) else None


@intrinsic
def _store(_: Any, array: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = as_vector(context, builder, arguments[2], signature.args[2])
        builder.store(vector, address_of(context, builder, signature, arguments), align=8)

    return (types.void(array, types.intp, value), generate) if is_rows(array) else None


@intrinsic
def _spread(_: Any, value: Any) -> Any:
    return _lanes(value), lambda context, builder, _, arguments: as_vector(context, builder, arguments[0], value)


@intrinsic
def _add(_: Any, array: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = address_of(context, builder, signature, arguments)
        builder.store(builder.fadd(builder.load(address, align=8), arguments[2], flags=["contract"]), address, align=8)

    return (types.void(array, types.intp, _lanes), generate) if is_rows(array) else None


def _own_addresses(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """For each lane, of its place in its own row."""
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    rows = builder.fptosi(arguments[1], ir.VectorType(_INDEX, LANES))
    word = ir.IntType(64)
    addresses = []
    for lane in range(LANES):
        row = builder.add(builder.sext(builder.extract_element(rows, _INDEX(lane)), word), arguments[2])
        addresses.append(builder.gep(data, [builder.add(builder.mul(row, word(LANES)), word(lane))], inbounds=True))
    return addresses


@intrinsic
def _load_each(_: Any, array: Any, rows: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = VECTOR(None)
        for lane, address in enumerate(_own_addresses(context, builder, signature, arguments)):
            vector = builder.insert_element(vector, builder.load(address), _INDEX(lane))
        return vector

    return (_lanes(array, _lanes, types.intp), generate) if is_rows(array) else None


@intrinsic
def _load_at(_: Any, numbers: Any, positions: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        whole, vector = builder.fptosi(arguments[1], ir.VectorType(_INDEX, LANES)), VECTOR(None)
        for lane in map(_INDEX, range(LANES)):
            address = builder.gep(data, [builder.extract_element(whole, lane)], inbounds=True)
            vector = builder.insert_element(vector, builder.load(address), lane)
        return vector

    return (_lanes(numbers, _lanes), generate) if numbers == types.float64[::1] else None


@intrinsic
def _load_one(_: Any, array: Any, row: Any, lane: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = address_of(context, builder, signature, arguments, arguments[2])
        return builder.load(builder.bitcast(address, ir.DoubleType().as_pointer()))

    return (types.float64(array, types.intp, types.intp), generate) if is_rows(array) else None


@intrinsic
def _add_each(_: Any, array: Any, rows: Any, offset: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        for lane, address in enumerate(_own_addresses(context, builder, signature, arguments)):
            own = builder.extract_element(arguments[3], _INDEX(lane))
            builder.store(builder.fadd(builder.load(address), own), address)

    return (types.void(array, _lanes, types.intp, _lanes), generate) if is_rows(array) else None


def _is_positive(builder: Any, vector: Any) -> Any:
    return builder.fcmp_ordered(">", vector, VECTOR(None))


@intrinsic
def _any_positive(_: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(_is_positive(builder, arguments[0]), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(_lanes), generate


@intrinsic
def _where_positive(_: Any, test: Any, then: Any, otherwise: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        test, *options = (as_vector(context, builder, *pair) for pair in zip(arguments, signature.args, strict=True))
        return builder.select(_is_positive(builder, test), *options)

    return _lanes(_lanes, then, otherwise), generate


@intrinsic
def _magnitude(_: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        words = ir.VectorType(ir.IntType(64), LANES)
        return builder.bitcast(builder.and_(builder.bitcast(arguments[0], words), words([2**63 - 1] * LANES)), VECTOR)

    return _lanes(_lanes), generate


@intrinsic
def _total(_: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, width = arguments[0], LANES
        while width > 1:  # In halves, which is three additions and not seven.
            width //= 2
            upper = ir.VectorType(_INDEX, LANES)([(lane + width) % LANES for lane in range(LANES)])
            vector = builder.fadd(vector, builder.shuffle_vector(vector, vector, upper))
        return builder.extract_element(vector, _INDEX(0))

    return types.float64(_lanes), generate


@intrinsic
def _row_totals(_: Any, array: Any, first: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def row(number: int) -> Any:
            return builder.load(
                address_of(context, builder, signature, arguments, arguments[1].type(number * LANES)), align=8
            )

        def folded(left: Any, right: Any, width: int) -> Any:
            """Each run of 2·width lanes in both becomes one of `width`, the left's and the right's in turn."""
            starts = [start + side for start in range(0, LANES, 2 * width) for side in (0, LANES)]
            lower = [start + lane for start in starts for lane in range(width)]
            halves = (ir.VectorType(_INDEX, LANES)([lane + shift for lane in lower]) for shift in (0, width))
            return builder.fadd(*(builder.shuffle_vector(left, right, half) for half in halves))

        rows, width = [row(number) for number in range(LANES)], LANES // 2
        while width:
            rows = [folded(rows[at], rows[at + width], width) for at in range(width)]
            width //= 2
        return rows[0]

    return (_lanes(array, types.intp), generate) if is_rows(array) else None


@intrinsic
def _split_exponent(_: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        words = ir.VectorType(ir.IntType(64), LANES)
        bits = builder.bitcast(arguments[0], words)
        fraction = builder.and_(bits, words([2**52 - 1] * LANES))
        mantissa = builder.bitcast(builder.or_(fraction, words([1023 << 52] * LANES)), VECTOR)
        biased = builder.trunc(builder.lshr(bits, words([52] * LANES)), ir.VectorType(_INDEX, LANES))
        exponent = builder.fsub(builder.sitofp(biased, VECTOR), VECTOR([1023.0] * LANES))
        return context.make_tuple(builder, signature.return_type, [mantissa, exponent])

    return types.UniTuple(_lanes, 2)(_lanes), generate


def _generator(emit: Callable[[Any, Any, Any], Any]) -> Callable[..., Any]:
    """For an operation on two operands, each lanes or a plain number."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        operands = zip(arguments, signature.args, strict=True)
        return emit(builder, *(as_vector(context, builder, *operand) for operand in operands))

    return generate


def _lanewise(emit: Callable[[Any, Any, Any], Any]) -> Any:
    return intrinsic(lambda _, left, right: (_lanes(left, right), _generator(emit)))


def _type_of_result(left: Any, right: Any) -> Any:
    are_numbers = all(isinstance(operand, LanesType | types.Number) for operand in (left, right))
    return _lanes if are_numbers and _lanes in (left, right) else None


def _define_operator(python_operators: list[Any], instruction: str) -> None:
    # "contract" lets a multiplication and an addition fuse. Nothing is reordered.
    generate = _generator(lambda builder, left, right: getattr(builder, instruction)(left, right, flags=["contract"]))
    for python_operator in python_operators:
        type_callable(python_operator)(lambda _: _type_of_result)
        for operands in ((LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)):
            lower_builtin(python_operator, *operands)(generate)


_define_operator([operator.add, operator.iadd], "fadd")
_define_operator([operator.sub, operator.isub], "fsub")
_define_operator([operator.mul, operator.imul], "fmul")
_define_operator([operator.truediv], "fdiv")

load: Callable[[Floats, int], Lanes] = _load
"""array[row]."""
load_shifted: Callable[[Floats, int, int], Lanes] = _load_shifted
"""array[row], with lane i taken from lane i + shift. The overhanging lane holds some other finite value."""
store: Callable[[Floats, int, Lanes], None] = _store
"""array[row] = value."""
add: Callable[[Floats, int, Lanes], None] = _add
"""array[row] += value."""
load_each: Callable[[Floats, Lanes, int], Lanes] = _load_each
"""array[rows + offset], where each lane has a row of its own."""
load_at: Callable[[Floats, Lanes], Lanes] = _load_at
"""numbers[position] for the whole part of each lane's position."""
load_one: Callable[[Floats, int, int], float] = _load_one
"""array[row, lane], without the work of allowing for any width of row and for negative indices."""
add_each: Callable[[Floats, Lanes, int, Lanes], None] = _add_each
"""array[rows + offset] += value, likewise."""
any_positive: Callable[[Lanes], bool] = _any_positive
where_positive: Callable[[Lanes, Lanes, Lanes], Lanes] = _where_positive
magnitude: Callable[[Lanes], Lanes] = _magnitude
total: Callable[[Lanes], float] = _total
row_totals: Callable[[Floats, int], Lanes] = _row_totals
"""Lane i has the total of array[first + i]. That takes a third of the work of eight totals."""
split_exponent: Callable[[Lanes], tuple[Lanes, Lanes]] = _split_exponent
"""m from 1 to 2 and e, of a positive m·2ᵉ."""
spread: Callable[[float], Lanes] = _spread
"""One number in every lane."""
larger = _lanewise(lambda builder, left, right: builder.select(builder.fcmp_ordered(">", left, right), left, right))
smaller = _lanewise(lambda builder, left, right: builder.select(builder.fcmp_ordered("<", left, right), left, right))


@inlined_kernel
def copy(source: Floats, target: Floats) -> None:
    for at in range(len(source)):
        store(target, at, load(source, at))


@inlined_kernel
def clear(rows: Floats) -> None:
    for at in range(len(rows)):
        store(rows, at, 0.0)
