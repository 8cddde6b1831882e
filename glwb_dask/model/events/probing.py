"""Working out some of a table's formulas in NumPy, on a few accounts in every cell."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.model.events.formulas import Formulas
from glwb_dask.model.events.recording import UFUNCS, Operator


class _Step(NamedTuple):
    position: int
    function: Callable[..., Any]
    operands: list[int]


class Probe:
    """For the formulas at the `wanted` positions, and those that they need."""

    def __init__(self, formulas: Formulas, wanted: Iterable[int]) -> None:
        needed = set(wanted)
        self._numbers = formulas.numbers.tolist()
        self._columns: dict[int, int] = {}
        self._steps: list[_Step] = []
        for position in reversed(range(len(formulas.operators))):
            operator = Operator(formulas.operators[position])
            if position not in needed or operator in (Operator.ACCOUNT, Operator.NUMBER):
                continue
            if operator == Operator.TERM:
                self._columns[position] = int(formulas.numbers[position])
                continue
            operands = formulas.operands[position, : 3 if operator == Operator.WHERE else 2].tolist()
            needed.update(operands)
            self._steps.insert(0, _Step(position, UFUNCS.get(operator, np.where), operands))

    def __call__(self, accounts: Floats, amounts: Floats) -> list[Any]:
        """By position. Each broadcasts to [account, cell], from amounts[column, cell]."""
        values = self._numbers.copy()
        values[0] = accounts
        for position, column in self._columns.items():
            values[position] = amounts[column]
        for position, function, operands in self._steps:
            values[position] = function(*map(values.__getitem__, operands))
        return values
