"""What a solve returns: the value at any kept date, account, state and short rate. All is per unit of benefit base."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from glwb_dask.arrays import Floats, Ints
from glwb_dask.errors import Infeasible
from glwb_dask.model.events.table import EventTable
from glwb_dask.model.scenario import Scenario
from glwb_dask.solvers.lanes import LANES
from glwb_dask.solvers.tree_imex.backward.route import BEYOND
from glwb_dask.solvers.tree_imex.backward.solution import BackwardSolution, Request
from glwb_dask.solvers.tree_imex.events.lane_layout import LaneLayout
from glwb_dask.solvers.tree_imex.grid.interpolation import POINTS, Accounts
from glwb_dask.solvers.tree_imex.grid.lagrange import lagrange_weights, local_weights
from glwb_dask.solvers.tree_imex.grid.other_bases import OtherBases, weights_of_nodes
from glwb_dask.solvers.tree_imex.market.first_period import FirstPeriods
from glwb_dask.solvers.tree_imex.market.tree_market import TreeMarket
from glwb_dask.solvers.tree_imex.surface.read_off import PolicyStates, read_values


class Gains(NamedTuple):
    """What one choice gains on one date, in one sheet."""

    values: Floats
    """[health, row, node]."""
    accounts: Floats
    """Before the event."""
    deviations: Floats
    """x at each node."""


@dataclass
class ValueSurface:
    scenario: Scenario
    table: EventTable
    market: TreeMarket
    layout: LaneLayout
    other_bases: OtherBases
    fee: float
    request: Request
    stages: list[BackwardSolution]
    """In order of time. The first year may have a stage of its own, on finer rows."""

    @property
    def first_rows(self) -> Accounts:
        return self.stages[0].stage.accounts

    @property
    def conditions(self) -> Ints:
        """Of each live state."""
        return self.layout.conditions[self.layout.planes]

    def entrances(self, sheets: Floats, node: int | None) -> tuple[Floats, tuple[Any, ...]]:
        """A view of the first stage's sheets, and the index of [health, node of other bases, any, row] in it."""
        statuses = self.table.statuses_at(self.market.whole.first)[self.conditions] if self.table.statuses > 1 else 0
        view = sheets.reshape(self.table.statuses, -1, *sheets.shape[1:3], len(self.first_rows.values), self._nodes)
        every = slice(None)
        return view, (statuses, every, every, self.layout.planes, every, self.layout.lanes if node is None else node)

    def at_start(self, start: int, node: int | None) -> Floats:
        """[node of other bases, layer, health, row] where one of today's legs leads."""
        first = self.stages[0]
        view, index = self.entrances(first.values.slots[first.route.starts[start].slot], node)
        values = view[index].transpose(1, 2, 0, 3).copy()
        if not np.isfinite(values).all():
            raise Infeasible("the values overflow on this grid: the rates or the fund are past the solver's limits.")
        return values

    @property
    def _nodes(self) -> int:
        return self.stages[0].stage.periods.blocks * LANES

    def at(self, time: float, accounts: Floats, states: Ints, short_rates: Floats, status: int = 0) -> Floats:
        """[policy, layer, derivative in the account], just after the events of the date `time` from inception.

        `states` count from 0, and other bases are at today's ratios. The solve must have kept its values, on a
        grid `for_reading_between_nodes`.
        """
        date = self.date_of(time)
        if not self.request.values or date == self.market.whole.end - 1:
            raise ValueError(f"the solve has kept no values after {time:g}.")
        solved = self._stage_of(date)
        slot = solved.route.steps.sources[solved.route.dated_steps[date]]
        if slot == BEYOND:
            solved = self.stages[-1]
            slot = solved.route.starts[0].slot
        rows = solved.stage.accounts
        by_node = self._by_node(
            self._with_todays_bases(solved.values.slots[slot], status, self.table.event_at(time) + 1), rows
        )

        mean_rate = self.scenario.rates.mean_rate(np.array([time - self.scenario.contract.duration]))
        blends = node_weights(self.market.deviations(date), short_rates - mean_rate, POINTS)
        ones = np.ones(len(accounts))
        in_place = FirstPeriods(np.ones((1, 1)), 0, np.zeros(len(accounts)), ones, ones, blends)
        policies = PolicyStates(accounts, states, np.arange(len(accounts)))
        return read_values(np.ascontiguousarray(by_node.transpose(3, 0, 1, 2)), rows, in_place, policies)

    def gains(self, time: float, choice: int, sheet: int | None = None, variance: float | None = None) -> Gains:
        """By default in status 0, at today's ν and other bases. The request must have named that date."""
        date = self.date_of(time)
        solved = self._stage_of(date)
        sheets = solved.choices.shares[solved.choices.slots[solved.route.dated_steps[date]], choice]
        planes = self._with_todays_bases(sheets, 0, self.table.event_at(time)) if sheet is None else sheets[sheet]
        rows = solved.stage.accounts
        return Gains(self._by_node(planes[None], rows, variance)[0], rows.values, self.market.deviations(date))

    def date_of(self, time: float) -> int:
        return self.table.date_at(time)

    def _with_todays_bases(self, sheets: Floats, status: int, event: int) -> Floats:
        contract = self.scenario.contract
        (weights,) = weights_of_nodes(
            self.other_bases, np.array([[contract.bonus_ratio], [contract.death_ratio]]), event
        )
        nodes = np.flatnonzero(weights)
        return np.tensordot(weights[nodes], sheets[status * len(weights) + nodes], 1)

    def _stage_of(self, date: int) -> BackwardSolution:
        return next(solved for solved in self.stages if date < solved.stretch.end)

    def _by_node(self, planes: Floats, rows: Accounts, variance: float | None = None) -> Floats:
        """[any, health, row, rate node], from [any, plane, row × block, lane]. By default at today's ν."""
        by_plane = planes.reshape(*planes.shape[:2], len(rows.values), -1)
        if nodes := self.market.variance:
            (weights,) = nodes.weights(
                np.array([self.scenario.fund_law.initial_variance if variance is None else variance])
            )
            by_plane = weights @ by_plane.reshape(*by_plane.shape[:3], nodes.size, -1)
        if self.market.lanes_are_free:
            return by_plane[:, self.layout.planes, :, self.layout.lanes].swapaxes(0, 1)[..., None]
        return by_plane[:, self.layout.planes]


def node_weights(nodes: Floats, deviations: Floats, points: int) -> Floats:
    """[deviation, node], flat beyond the tree. Gauss and Hermite's nodes take one polynomial through them all."""
    if nodes[0] == nodes[-1]:
        return np.repeat(np.eye(1, len(nodes)), len(deviations), axis=0)
    if len(nodes) == LANES and not np.allclose(np.diff(nodes), nodes[1] - nodes[0], atol=0):
        return lagrange_weights(nodes, np.clip(deviations, nodes[0], nodes[-1]))
    return local_weights(nodes, deviations, points)
