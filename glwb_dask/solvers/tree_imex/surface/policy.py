"""One policy's values, read off a value surface."""

from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.model.events.outline import outline_of
from glwb_dask.solvers.tree_imex.backward.solution import Request
from glwb_dask.solvers.tree_imex.backward.solver import Solver
from glwb_dask.solvers.tree_imex.forward.projection import Projection
from glwb_dask.solvers.tree_imex.surface.members import Members
from glwb_dask.solvers.tree_imex.surface.reading import Reading
from glwb_dask.solvers.tree_imex.surface.today import Today

_PRICE = Request()
_ONLY_ONE = np.zeros(1, dtype=np.int64)
_ONE_SOLVE = np.ones((1, 1))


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
        self._policy = Members.only(solver.scenario)

    def solve(self, fee: float, request: Request = _PRICE, counts_policies: bool = False) -> Solution:
        """Projects the cash flows if the request keeps the choices."""
        solver, policy = self.solver, self._policy
        surface = solver.solve(fee, request)
        contract = solver.scenario.contract
        today = Today(contract, solver.table, fee, policy.accounts, None if contract.duration else slice(None))
        reading = Reading([solver], [surface], policy._replace(accounts=today.accounts), _ONE_SOLVE)
        values = today.completed(reading.values, request.layers, solver.market.is_open_today)
        if not request.choices:
            return Solution(values[0], None)

        measures = 2 if counts_policies and outline_of(solver.table).base_can_grow else 1
        (later,) = reading.projections(_ONLY_ONE, np.full((1, measures), today.staying[0]))
        flows = np.concatenate([today.flows(), later.flows])
        standings = np.concatenate([today.standings(solver.scenario.health.claiming[policy.states]), later.standings])
        return Solution(values[0], Projection(flows, standings, later.rate_sensitivities))
