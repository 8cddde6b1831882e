"""A program as machine code, which works on a block of paths at once.

Numba sees a program as a type. So a kernel that takes one is compiled once for each product, and kept in the cache
under that type's name. `advance` writes the program's operations out as LLVM's, one for one.
"""

import hashlib
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import NativeValue, models, register_model, unbox

from glwb_dask.model.events.recording import Operator
from glwb_dask.solvers.forward.layout import BLOCK, CHUNK, HISTORY_CHANNELS, MARKET_CHANNELS, Singles
from glwb_dask.solvers.forward.program import YEARLY, Branch, Input, Program, Source
from glwb_dask.solvers.lanes import intrinsic

_SINGLE = ir.FloatType()
_LANES = ir.VectorType(_SINGLE, BLOCK)
_LANE_NUMBER = ir.IntType(32)
_LEAST_NUMBER = 1e-30
"""A rule's guard against dividing by 0 must not round to 0."""
_ARITHMETIC = {Operator.ADD: "fadd", Operator.SUBTRACT: "fsub", Operator.MULTIPLY: "fmul", Operator.DIVIDE: "fdiv"}


class _ProgramType(types.Opaque):
    def __init__(self, program: Program) -> None:
        self.program = program
        super().__init__(f"Program_{hashlib.sha256(repr(program).encode()).hexdigest()[:20]}")


register_model(_ProgramType)(models.OpaqueModel)
unbox(_ProgramType)(lambda _, __, unboxing: NativeValue(unboxing.context.get_dummy_value()))


class Compiled:
    """What a kernel is given for a program."""

    def __init__(self, program: Program) -> None:
        self._numba_type_ = _ProgramType(program)


def _is_comparison(value: Any) -> bool:
    return isinstance(getattr(value.type, "element", value.type), ir.IntType)


class _Date:
    """Writes the code of one date. A value is one number or a block of them, or as many comparisons."""

    def __init__(self, builder: Any, program: Program, read: Callable[[Input], Any]) -> None:
        self._builder = builder
        self._program = program
        self._read = read
        self._values: dict[int, Any] = {}

    def write(self, state: dict[str, Any]) -> None:
        builder = self._builder
        done = builder.append_basic_block("done")
        for branch in self._program.branches:
            with builder.if_then(self._as_comparison(self._value(branch.condition))):
                self._update(branch, state)
                builder.branch(done)
        builder.branch(done)
        builder.position_at_end(done)

    def _update(self, branch: Branch, state: dict[str, Any]) -> None:
        known_outside = dict(self._values)
        values = [self._as_lanes(self._as_number(self._value(position))) for _, position in branch.updates]
        for (field, _), value in zip(branch.updates, values, strict=True):
            self._builder.store(value, state[field])
        self._values = known_outside

    def _value(self, position: int) -> Any:
        if position not in self._values:
            operator, operands, number = self._program.operations[position]
            if operator == Operator.NUMBER:
                self._values[position] = _SINGLE(float(np.sign(number) * max(abs(number), _LEAST_NUMBER)))
            elif operator == Operator.TERM:
                self._values[position] = self._read(self._program.inputs[int(number)])
            else:
                self._values[position] = self._combined(operator, *map(self._value, operands))
        return self._values[position]

    def _combined(self, operator: Operator, *operands: Any) -> Any:
        builder = self._builder
        if operator == Operator.DIVIDE and isinstance(operands[1], ir.Constant):
            return self._combined(Operator.MULTIPLY, operands[0], _SINGLE(1 / operands[1].constant))
        if any(isinstance(operand.type, ir.VectorType) for operand in operands):
            operands = tuple(map(self._as_lanes, operands))
        if operator == Operator.WHERE:
            return builder.select(self._as_comparison(operands[0]), *map(self._as_number, operands[1:]))
        if operator == Operator.MULTIPLY and all(map(_is_comparison, operands)):
            return builder.and_(*operands)
        if operator == Operator.SUBTRACT and operands[0] == _SINGLE(1.0) and _is_comparison(operands[1]):
            return builder.not_(operands[1])
        left, right = map(self._as_number, operands)
        if operator in _ARITHMETIC:  # "contract" lets a multiplication and an addition fuse. Nothing is reordered.
            return getattr(builder, _ARITHMETIC[operator])(left, right, flags=["contract"])
        holds = builder.fcmp_ordered("<" if operator == Operator.MINIMUM else ">", left, right)
        return holds if operator == Operator.ABOVE else builder.select(holds, left, right)

    def _as_lanes(self, value: Any) -> Any:
        if isinstance(value.type, ir.VectorType):
            return value
        first = self._builder.insert_element(ir.VectorType(value.type, BLOCK)(None), value, _LANE_NUMBER(0))
        return self._builder.shuffle_vector(first, first, ir.VectorType(_LANE_NUMBER, BLOCK)(None))

    def _as_number(self, value: Any) -> Any:
        if not _is_comparison(value):
            return value
        return self._builder.uitofp(value, _LANES if isinstance(value.type, ir.VectorType) else _SINGLE)

    def _as_comparison(self, value: Any) -> Any:
        return value if _is_comparison(value) else self._builder.fcmp_ordered("!=", value, value.type(None))


def _address(builder: Any, data: Any, *places: tuple[Any, int]) -> Any:
    """Each place is an index and its stride."""
    whole = cgutils.intp_t
    offset = whole(0)
    for index, stride in places:
        offset = builder.add(offset, builder.mul(whole(index) if isinstance(index, int) else index, whole(stride)))
    return builder.gep(data, [offset], inbounds=True)


def _block_at(builder: Any, data: Any, *places: tuple[Any, int]) -> Any:
    return builder.bitcast(_address(builder, data, *places), _LANES.as_pointer())


def _write_dates(builder: Any, program: Program, arrays: list[Any], lane: Any, dates: list[Any]) -> None:
    in_memory, own, yearly, hazards, market, history = arrays
    next_date, first, last = dates
    one, frequency = cgutils.intp_t(1), cgutils.intp_t(program.dates_a_year)
    stored = {name: _block_at(builder, in_memory, (at, CHUNK), (lane, 1)) for at, name in enumerate(program.fields)}
    state = {name: cgutils.alloca_once_value(builder, builder.load(at, align=4)) for name, at in stored.items()}
    numbers = {name: builder.load(_address(builder, own, (at, 1))) for at, name in enumerate(program.own)}
    last_anniversary = builder.udiv(builder.sub(next_date, one), frequency)

    with cgutils.for_range(builder, builder.add(last, one), start=first) as loop:
        step = builder.sub(loop.index, next_date)
        year = builder.udiv(loop.index, frequency)
        earlier_date = builder.sub(loop.index, one)
        anniversaries = {
            Source.HISTORY_BEFORE: builder.add(builder.udiv(earlier_date, frequency), one),
            Source.HISTORY_AFTER: year,
        }

        def read(wanted: Input) -> Any:
            source, key = wanted
            if source == Source.STATE:
                return builder.load(state[str(key)])
            if source == Source.OWN:
                return numbers[str(key)]
            if source == Source.PLACE:
                return builder.sitofp(builder.add(builder.urem(earlier_date, frequency), one), _SINGLE)
            if source == Source.YEARLY:
                return builder.load(_address(builder, yearly, (year, len(YEARLY)), (YEARLY.index(key), 1)))
            if source == Source.HAZARD:
                return builder.load(_address(builder, hazards, (step, 1)))
            data, row = market, (step, MARKET_CHANNELS * CHUNK)
            if source in anniversaries:
                data, row = history, (builder.sub(anniversaries[source], last_anniversary), HISTORY_CHANNELS * CHUNK)
            return builder.load(_block_at(builder, data, row, (key, CHUNK), (lane, 1)), align=4)

        _Date(builder, program, read).write(state)
    for name, at in stored.items():
        builder.store(builder.load(state[name]), at, align=4)


@intrinsic
def _advance(
    _: Any,
    program: Any,
    state: Any,
    own: Any,
    yearly: Any,
    hazards: Any,
    market: Any,
    history: Any,
    lane: Any,
    dates: Any,
) -> Any:
    kinds = state, own, yearly, hazards, market, history

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        *arrays, first_lane, three_dates = arguments[1:]
        data = [context.make_array(kind)(context, builder, own).data for kind, own in zip(kinds, arrays, strict=True)]
        _write_dates(builder, program.program, data, first_lane, cgutils.unpack_tuple(builder, three_dates))

    if all((kind.dtype, kind.layout) == (types.float32, "C") for kind in kinds):
        return types.void(program, *kinds, types.intp, types.UniTuple(types.intp, 3)), generate


@intrinsic
def _block_total(_: Any, row: Any, lane: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(row)(context, builder, arguments[0]).data
        block, width = builder.load(_block_at(builder, data, (arguments[1], 1)), align=4), BLOCK
        while width > 1:
            width //= 2
            upper = ir.VectorType(_LANE_NUMBER, BLOCK)([(at + width) % BLOCK for at in range(BLOCK)])
            block = builder.fadd(block, builder.shuffle_vector(block, block, upper))
        return builder.extract_element(block, _LANE_NUMBER(0))

    return (types.float32(row, types.intp), generate) if row == types.float32[::1] else None


advance: Callable[..., None] = _advance
"""advance(program, state, own, yearly, hazards, market, history, lane, (the policy's next date, first, last))

Carries the block of `state` that starts at `lane` through the dates from first to last.
"""
block_total: Callable[[Singles, int], float] = _block_total
"""row[lane : lane + BLOCK].sum(), in the same order on every processor."""
