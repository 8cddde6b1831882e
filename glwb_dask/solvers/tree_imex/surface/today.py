"""What happens to policies today, before the first period: the fees at inception, and perhaps surrender."""

from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Bools, Floats
from glwb_dask.model.events.actions import AT_INCEPTION, LEAVE, Action
from glwb_dask.model.events.flows import FLOWS, Weights
from glwb_dask.model.events.rules import Policy
from glwb_dask.model.events.table import EventTable
from glwb_dask.solvers.tree_imex.surface.read_off import DERIVATIVES

_SCALES = np.array([[1], [1 + 2.0**-16]])
_SHIFTS = np.array([[0], [2.0**-30]])
"""The rules are straight between their switches, so a second account close by gives their slopes."""
_ORDERS = np.arange(DERIVATIVES, dtype=np.float64)
_TIE = 1e-10


def with_nudged(accounts: Floats) -> Floats:
    """[2, policy]."""
    return _SCALES * accounts + _SHIFTS


class _Applied(NamedTuple):
    """An action, on each policy's account and on one a little larger."""

    after: Policy
    step: Floats

    def with_slope(self, amounts: Floats | float) -> Floats:
        """[policy, derivative]."""
        found = np.zeros((len(self.step), DERIVATIVES))
        if isinstance(amounts, np.ndarray):
            found[:, 0] = amounts[0]
            found[:, 1] = (amounts[1] - amounts[0]) / self.step
        return found

    def cash(self, layer: Weights) -> Floats:
        return self.with_slope(
            sum(weight * self.after.flows[flow] for flow, weight in layer if flow in self.after.flows)
        )

    def flows(self) -> Floats:
        """[policy, flow]."""
        return np.stack([self.with_slope(self.after.flows.get(flow, 0))[:, 0] for flow in FLOWS], axis=1)


class Today:
    def __init__(self, table: EventTable, fee: float, accounts: Floats, at_inception: Bools | slice | None) -> None:
        """`accounts` are per unit of base. `at_inception` picks out those that have yet to pay their first fees."""
        self._table = table
        self._fee = fee
        self._at_inception = at_inception
        self._inception: _Applied | None = None
        self._leaving: _Applied | None = None
        self.leaves = np.zeros(len(accounts), dtype=bool)
        self.accounts = accounts
        """After those fees."""
        if at_inception is not None:
            self._inception = self._applied(AT_INCEPTION, accounts[at_inception])
            self.accounts = accounts.copy()
            self.accounts[at_inception] = self._inception.after.account[0]

    def completed(self, values: Floats, layers: tuple[Weights, ...], may_leave: bool) -> Floats:
        """values[policy, layer, derivative] with today's flows added, and in the account before those."""
        if may_leave:
            self._leaving = self._applied(LEAVE, self.accounts)
            cash = np.stack([self._leaving.cash(layer) for layer in layers], axis=1)
            self.leaves = cash[:, 0, 0] > values[:, 0, 0] + _TIE
            values[self.leaves] = cash[self.leaves]
        if inception := self._inception:
            accounts = inception.after.account
            slopes = (accounts[1] - accounts[0]) / inception.step
            values[self._at_inception] *= slopes[:, None, None] ** _ORDERS
            for number, layer in enumerate(layers):
                if any(flow in inception.after.flows for flow, _ in layer):
                    values[self._at_inception, number] += inception.cash(layer)
        return values

    def flows(self) -> Floats:
        """[policy, flow], once the values are completed."""
        flows = np.zeros((len(self.accounts), len(FLOWS)))
        if self._inception:
            flows[self._at_inception] = self._inception.flows()
        if self._leaving:
            flows[self.leaves] += self._leaving.flows()[self.leaves]
        return flows

    def standings(self, is_claiming: Bools) -> Floats:
        """[policy, standing], once the values are completed."""
        stays = ~self.leaves
        return np.array([stays, stays & is_claiming, stays & (self.accounts == 0)], dtype=float).T

    def _applied(self, action: Action, accounts: Floats) -> _Applied:
        tried = with_nudged(accounts)
        return _Applied(action.applied(Policy(tried), self._table.terms_at(0, self._fee)), tried[1] - tried[0])
