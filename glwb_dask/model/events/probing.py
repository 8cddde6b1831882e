"""Working out some of a table's formulas in NumPy, on a few accounts in every cell."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.model.events.formulas import Formulas
from glwb_dask.model.events.recording import UFUNCS, Operator


class _Step(NamedTuple):
    position: int
    operator: Operator
    operands: list[int]


class Probe:
    """For the formulas at the `wanted` positions, and those that they need."""

    def __init__(self, formulas: Formulas, wanted: Iterable[int]) -> None:
        needed = set(wanted)
        self._size = len(formulas.operators)
        self._steps: list[_Step] = []
        for position in reversed(range(self._size)):
            operator = Operator(formulas.operators[position])
            if position in needed and (operator in UFUNCS or operator == Operator.WHERE):
                operands = formulas.operands[position, : 3 if operator == Operator.WHERE else 2].tolist()
                needed.update(operands)
                self._steps.insert(0, _Step(position, operator, operands))
        is_needed = np.isin(np.arange(self._size), list(needed))
        self._terms = np.flatnonzero(is_needed & (formulas.operators == Operator.TERM))
        self._columns = formulas.numbers[self._terms].astype(np.int64)
        self._constants = np.flatnonzero(is_needed & (formulas.operators == Operator.NUMBER))
        self._numbers = formulas.numbers[self._constants, None, None]

    def __call__(self, accounts: Floats, amounts: Floats) -> Floats:
        """[position, account, cell], from accounts[account, cell or all] and amounts[column, cell].

        Every operand has the whole shape, since broadcasting takes longer than these few numbers do.
        """
        values = np.empty((self._size, len(accounts), amounts.shape[1]))
        values[0] = accounts
        values[self._terms] = amounts[self._columns, None]
        values[self._constants] = self._numbers
        for position, operator, operands in self._steps:
            if operator == Operator.WHERE:
                values[position] = np.where(*values[operands])
            else:
                UFUNCS[operator](values[operands[0]], values[operands[1]], out=values[position])
        return values
