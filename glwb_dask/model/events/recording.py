"""Running the rules on placeholders, so that they write themselves down as a list of operations."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin


class Operator(IntEnum):
    ACCOUNT = 0
    TERM = 1
    NUMBER = 2
    ADD = 3
    SUBTRACT = 4
    MULTIPLY = 5
    DIVIDE = 6
    MAXIMUM = 7
    MINIMUM = 8
    ABOVE = 9
    WHERE = 10


UFUNCS: dict[Operator, np.ufunc] = {
    Operator.ADD: np.add,
    Operator.SUBTRACT: np.subtract,
    Operator.MULTIPLY: np.multiply,
    Operator.DIVIDE: np.divide,
    Operator.MAXIMUM: np.maximum,
    Operator.MINIMUM: np.minimum,
    Operator.ABOVE: np.greater,
}
_OPERATORS = {ufunc: operator for operator, ufunc in UFUNCS.items()} | {np.bitwise_and: Operator.MULTIPLY}
"""A comparison is 1 or 0."""
_ALLOWED = "A rule may use + − × ÷, >, <, np.maximum, np.minimum and np.where."


class Operation(NamedTuple):
    operator: Operator
    operands: tuple[int, ...] = ()
    """Earlier operations, by position."""
    number: float = 0.0
    """A number's value, or a term's column."""


class Recording:
    """Operations in the order in which they were first made. None is there twice."""

    def __init__(self) -> None:
        self.operations: list[Operation] = []
        self._positions: dict[Operation, int] = {}

    def formula(self, operation: Operation) -> "Formula":
        if operation not in self._positions:
            self._positions[operation] = len(self.operations)
            self.operations.append(operation)
        return Formula(self, self._positions[operation])

    def position_of(self, value: Any) -> int:
        if isinstance(value, Formula):
            return value.position
        if not isinstance(value, int | float):
            raise TypeError(f"a rule gets what varies from Terms, and not as a {type(value).__name__} of its own.")
        return self.formula(Operation(Operator.NUMBER, number=float(value))).position

    def combine(self, operator: Operator, *operands: Any) -> Any:
        shortcut = _without_work(operator, *operands[:2])
        if shortcut is not None:
            return shortcut
        return self.formula(Operation(operator, tuple(map(self.position_of, operands))))


class Formula(NDArrayOperatorsMixin):
    """Stands for an array. Whatever NumPy is asked to do with it is recorded instead."""

    def __init__(self, recording: Recording, position: int) -> None:
        self.recording = recording
        self.position = position

    @property
    def operation(self) -> Operation:
        return self.recording.operations[self.position]

    @property
    def operands(self) -> list["Formula"]:
        return [Formula(self.recording, position) for position in self.operation.operands]

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **_: Any) -> Any:
        operands = tuple(map(_as_python, operands))
        if ufunc is np.invert:
            ufunc, operands = np.subtract, (1, *operands)
        if ufunc is np.less:
            ufunc, operands = np.greater, operands[::-1]
        if ufunc is np.negative:
            ufunc, operands = np.subtract, (0, *operands)
        if method != "__call__" or ufunc not in _OPERATORS:
            raise TypeError(f"np.{ufunc.__name__} cannot be recorded. {_ALLOWED}")
        return self.recording.combine(_OPERATORS[ufunc], *operands)

    def __array_function__(self, function: Any, _: Any, operands: tuple[Any, ...], __: Any) -> Any:
        if function is not np.where:
            raise TypeError(f"np.{function.__name__} cannot be recorded. {_ALLOWED}")
        if not isinstance(operands[0], Formula):
            return operands[1] if operands[0] else operands[2]
        return self.recording.combine(Operator.WHERE, *operands)

    def __bool__(self) -> bool:
        raise TypeError(
            "an amount differs from cell to cell, so `if` cannot test it. Use np.where, or a flag in Terms."
        )


def _as_python(operand: Any) -> Any:
    return operand.item() if isinstance(operand, np.generic | np.ndarray) and not operand.ndim else operand


def _without_work(operator: Operator, left: Any, right: Any) -> Any:
    """The result of adding 0, multiplying by 1 and the like. None for any other operation."""

    def is_number(value: Any, number: float) -> bool:
        if isinstance(value, Formula):
            return value.operation == Operation(Operator.NUMBER, number=number)
        return isinstance(value, int | float) and value == number

    if operator in (Operator.ADD, Operator.SUBTRACT) and is_number(right, 0):
        return left
    if operator in (Operator.MULTIPLY, Operator.DIVIDE) and (is_number(right, 1) or is_number(left, 0)):
        return left
    if operator == Operator.ADD and is_number(left, 0):
        return right
    if operator == Operator.MULTIPLY and (is_number(left, 1) or is_number(right, 0)):
        return right
    are_one = isinstance(left, Formula) and isinstance(right, Formula) and left.position == right.position
    return 1 if operator == Operator.DIVIDE and are_one else None
