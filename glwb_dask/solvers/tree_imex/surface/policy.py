"""One policy's values, read off a value surface."""

from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.model.events.outline import outline_of
from glwb_dask.solvers.tree_imex.backward.solution import Request
from glwb_dask.solvers.tree_imex.backward.solver import Solver
from glwb_dask.solvers.tree_imex.forward.projection import Projection, RateSensitivities, project_masses
from glwb_dask.solvers.tree_imex.market.first_period import FirstPeriods
from glwb_dask.solvers.tree_imex.surface.read_off import PolicyStates, first_masses, read_values
from glwb_dask.solvers.tree_imex.surface.surface import ValueSurface
from glwb_dask.solvers.tree_imex.surface.today import Today

_PRICE = Request()
_ONLY_ONE = np.zeros(1, dtype=np.int64)


class Solution(NamedTuple):
    """Per unit of benefit base."""

    layers: Floats
    """[layer, (value, slope, curvature)] in the account."""
    projection: Projection | None
    """With today as its year 0."""

    @property
    def price(self) -> float:
        return float(self.layers[0, 0])


class PolicySolver:
    def __init__(self, solver: Solver) -> None:
        self.solver = solver
        self._first_periods: list[FirstPeriods] = []

    def solve(self, fee: float, request: Request = _PRICE, counts_policies: bool = False) -> Solution:
        """Projects the cash flows if the request keeps the choices."""
        solver = self.solver
        contract = solver.scenario.contract
        surface = solver.solve(fee, request)
        rows, weights = surface.first_rows, surface.start_weights
        if not self._first_periods:
            self._first_periods = [solver.market.first_period(start, rows.spacing) for start in range(len(weights))]

        account = np.array([contract.account / contract.base])
        today = Today(solver.table, fee, account, None if contract.duration else slice(None))
        policy = PolicyStates(today.accounts, np.array([solver.scenario.health.initial_state]), _ONLY_ONE)
        readings = [
            weights[start] * read_values(surface.at_start(start)[None], rows, first_period, policy)
            for start, first_period in enumerate(self._first_periods)
        ]
        values = today.completed(sum(readings[1:], readings[0].copy()), request.layers, solver.market.is_open_today)
        if not request.choices:
            return Solution(values[0], None)
        return Solution(values[0], self._projected(surface, today, policy, readings, counts_policies))

    def _projected(
        self, surface: ValueSurface, today: Today, policy: PolicyStates, readings: list[Floats], counts_policies: bool
    ) -> Projection:
        solver = self.solver
        health = solver.scenario.health
        measures = 2 if counts_policies and outline_of(solver.table).base_can_grow else 1
        staying = np.full((1, measures), float(not today.leaves[0]))
        masses = [
            first_masses(weight * staying, health.live_states, surface.first_rows, first_period, policy)[0]
            for weight, first_period in zip(surface.start_weights, self._first_periods, strict=True)
        ]
        flows, standings, sensitivities = project_masses(solver, surface, masses)
        if surface.request.values and not today.leaves[0]:
            # The first rows may be sharply kinked, and the readings have their slope already.
            derivatives = np.array([today.accounts[0] * reading[0, 0, 1] - reading[0, 0, 0] for reading in readings])
            sensitivities.append(RateSensitivities(np.zeros(len(readings)), solver.market.first_lengths, derivatives))
        return Projection(
            np.concatenate([today.flows(), flows]),
            np.concatenate([today.standings(health.claiming[policy.states]), standings]),
            sensitivities,
        )
