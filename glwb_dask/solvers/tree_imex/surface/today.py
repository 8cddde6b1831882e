"""What happens to policies today, before the first period: a mass lapse, the fees at inception, and surrender."""

from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Bools, Floats
from glwb_dask.model.contract import Contract
from glwb_dask.model.events.actions import AT_INCEPTION, LEAVE, Action
from glwb_dask.model.events.flows import FLOWS, PRICE, Weights
from glwb_dask.model.events.rules import Policy
from glwb_dask.model.events.table import EventTable
from glwb_dask.model.events.terms import Terms
from glwb_dask.model.schedule import schedule_of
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
    terms: Terms
    step: Floats

    def with_slope(self, amounts: Floats | float) -> Floats:
        """[policy, derivative]."""
        found = np.zeros((len(self.step), DERIVATIVES))
        if isinstance(amounts, np.ndarray):
            found[:, 0] = amounts[0]
            found[:, 1] = (amounts[1] - amounts[0]) / self.step
        return found

    def cash(self, layer: Weights) -> Floats:
        return self.with_slope(self.after.cash(layer, self.terms))

    def flows(self) -> Floats:
        """[policy, flow]."""
        return np.stack([self.with_slope(self.after.flows.get(flow, 0))[:, 0] for flow in FLOWS], axis=1)


class Today:
    def __init__(
        self, contract: Contract, table: EventTable, fee: float, accounts: Floats, at_inception: Bools | slice | None
    ) -> None:
        """`accounts` are per unit of base. `at_inception` picks out those that have yet to pay their first fees."""
        self._contract = contract
        self._table = table
        self._fee = fee
        self._at_inception = at_inception
        self._inception: _Applied | None = None
        self._leaving: _Applied | None = None
        self._lapsing = self._applied(LEAVE, accounts) if contract.mass_lapse else None
        self._before_fees = accounts
        self._leaves = np.zeros(len(accounts), dtype=bool)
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
            self._leaves = cash[:, 0, 0] > values[:, 0, 0] + _TIE
            values[self._leaves] = cash[self._leaves]
        if inception := self._inception:
            accounts = inception.after.account
            slopes = (accounts[1] - accounts[0]) / inception.step
            values[self._at_inception] *= slopes[:, None, None] ** _ORDERS
            for number, layer in enumerate(layers):
                if layer != PRICE:
                    values[self._at_inception, number] += inception.cash(layer)
        if self._lapsing:
            cash = np.stack([self._lapsing.cash(layer) for layer in layers], axis=1)
            values += self._lapsed[:, None, None] * (cash - values)
        return values

    @property
    def _lapsed(self) -> Floats:
        return np.where(self._before_fees > 0, self._contract.mass_lapse, 0.0)

    @property
    def staying(self) -> Floats:
        """The share of each policy that goes on, once the values are completed."""
        return (1 - self._lapsed) * ~self._leaves

    def flows(self) -> Floats:
        """[policy, flow], once the values are completed."""
        flows = np.zeros((len(self.accounts), len(FLOWS)))
        if self._inception:
            flows[self._at_inception] = self._inception.flows()
        if self._leaving:
            flows[self._leaves] += self._leaving.flows()[self._leaves]
        if self._lapsing:
            flows += self._lapsed[:, None] * (self._lapsing.flows() - flows)
        return flows

    def standings(self, is_claiming: Bools) -> Floats:
        """[policy, standing], once the values are completed."""
        staying = self.staying
        return np.array([staying, staying * is_claiming, staying * (self.accounts == 0)]).T

    def _applied(self, action: Action, accounts: Floats) -> _Applied:
        tried, terms = with_nudged(accounts), self._table.terms_at(0, self._fee)
        # The table's first terms are those of the next date.
        penalty = schedule_of(self._contract).penalty[int(self._contract.duration)] if action is LEAVE else 0.0
        terms = terms._replace(penalty=penalty, spread_discount=None)
        return _Applied(action.applied(Policy(tried), terms), terms, tried[1] - tried[0])
