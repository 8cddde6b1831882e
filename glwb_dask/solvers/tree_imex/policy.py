"""One policy's values, read off a solve."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.model.scenario import Scenario
from glwb_dask.solvers.tree_imex.grid import Grid
from glwb_dask.solvers.tree_imex.kernels.actions import FEES, PENALTIES, SURRENDERED
from glwb_dask.solvers.tree_imex.kernels.interpolation import POINTS, Accounts
from glwb_dask.solvers.tree_imex.kernels.read_off import DERIVATIVES, Dates, Holdings, place_masses, read_off
from glwb_dask.solvers.tree_imex.laws import period_law
from glwb_dask.solvers.tree_imex.market import NO_FIRST_PERIOD, first_dates
from glwb_dask.solvers.tree_imex.solve import PRICE, Request, Solver

_ORDERS = np.arange(DERIVATIVES, dtype=np.float64)


def read_values(openings: Floats, accounts: Accounts, dates: Dates, holdings: Holdings) -> Floats:
    """[policy, layer, derivative], from openings[solve, layer, health, row]."""
    values = np.empty((len(holdings.accounts), openings.shape[1], DERIVATIVES))
    read_off(openings, accounts, dates, holdings, np.empty((4, dates.weights.shape[1] + POINTS)), values)
    return values


def opening_masses(amounts: Floats, states: int, accounts: Accounts, dates: Dates, holdings: Holdings) -> Floats:
    """[solve, measure, health, row], from amounts[policy, measure]."""
    masses = np.zeros((dates.blends.shape[1], amounts.shape[1], states, len(accounts.values)))
    place_masses(amounts, accounts, dates, holdings, np.empty((4, dates.weights.shape[1] + POINTS)), masses)
    return masses


class Today(NamedTuple):
    """What happens before the first period: the fees at inception, and perhaps surrender."""

    accounts: Floats
    """After those fees, per unit of base."""
    slopes: Floats
    flows: Floats
    """[policy, flow]."""

    @classmethod
    def of(cls, scenario: Scenario, fee: float, accounts: Floats, at_inception: np.ndarray | bool) -> "Today":
        kept = 1 - fee * at_inception
        charged = np.maximum(kept * accounts - scenario.contract.base_fee * at_inception, 0.0)
        flows = np.zeros((len(accounts), PENALTIES + 1))
        flows[:, FEES] = accounts - charged
        return cls(charged, np.where(charged > 0, kept, 1.0 - at_inception), flows)

    def completed(
        self, scenario: Scenario, values: Floats, layers: Floats, may_leave: bool
    ) -> tuple[Floats, np.ndarray]:
        """`values` from the read-off, with today's flows and in the account before them; and who leaves today."""
        leaves = np.zeros(len(values), dtype=bool)
        if may_leave:
            penalty, per_unit = (
                scenario.contract.schedule.penalty[scenario.contract.next_anniversary - 1],
                0 * layers[0],
            )
            per_unit[SURRENDERED], per_unit[PENALTIES] = 1 - penalty, penalty
            leaves = (1 - penalty) * self.accounts > values[:, 0, 0] + 1e-10
            values[leaves] = (layers @ per_unit)[:, None] * np.stack([self.accounts, leaves, 0 * leaves], 1)[
                leaves, None
            ]
            self.flows[leaves] += self.accounts[leaves, None] * per_unit
        values *= self.slopes[:, None, None] ** _ORDERS
        if len(layers) > 1:
            values[:, :, 0] += self.flows[:, FEES, None] * layers[:, FEES]
            values[:, :, 1] += (1 - self.slopes[:, None]) * layers[:, FEES]
        return values, leaves


@dataclass(frozen=True)
class Solution:
    """Per unit of benefit base."""

    layers: Floats
    """[layer, (value, slope, curvature)] in the account."""
    flows: Floats
    standings: Floats
    """Discounted, by year from today. Empty without a projection."""
    rate_sensitivities: list[tuple[Floats, Floats]]
    """Times, and the price's derivatives in ∫r between them."""

    @property
    def price(self) -> float:
        return float(self.layers[0, 0])


def densities(scenario: Scenario, grid: Grid) -> dict[int, float]:
    """Surrender within the year converges at first order in its dates, so it is solved twice and extrapolated."""
    return {1: -1.0, 2: 2.0} if scenario.contract.leaves_within_year and not grid.as_printed else {1: 1.0}


class PolicySolver:
    def __init__(self, scenario: Scenario, grid: Grid, threads: int = 1) -> None:
        self.scenario, self.grid = scenario, grid
        self.solvers = [
            (weight, Solver(scenario, grid, threads, times)) for times, weight in densities(scenario, grid).items()
        ]
        self._dates = [self._first_period(solver) for _, solver in self.solvers]

    def _first_period(self, solver: Solver) -> Dates:
        if not solver.timeline:
            return NO_FIRST_PERIOD
        scenario, length = self.scenario, np.array([solver.first_period])
        spacing = self.grid.for_first_year(scenario.contract.first_year).spacing
        law = period_law(scenario.fund, spacing, *solver.timeline.first_law, 1.0)
        return first_dates(
            scenario, (law.weights[None].copy(), law.first), NO_FIRST_PERIOD.laws, length, NO_FIRST_PERIOD.blends
        )

    def solve(self, fee: float, request: Request = PRICE, counts_policies: bool = False) -> Solution:
        """Projects the cash flows if the request keeps the choices."""
        scenario, contract = self.scenario, self.scenario.contract
        today = Today.of(scenario, fee, np.array([contract.account / contract.base]), contract.duration == 0)
        holdings = Holdings(today.accounts, np.array([scenario.health.initial_state]), np.zeros(1, dtype=np.int64))
        years = contract.years_left + 1 if request.choices else 0
        values, flows, standings = (
            np.zeros((1, len(request.layers), DERIVATIVES)),
            np.zeros((years, 7)),
            np.zeros((years, 3)),
        )
        sensitivities = []
        for (weight, solver), dates in zip(self.solvers, self._dates, strict=True):
            rolled = solver.solve(fee, request)
            values += weight * (own := read_values(solver.opening(rolled)[None], rolled.accounts, dates, holdings))
            if request.choices and solver.timeline:
                amounts = np.ones((1, 1 + (counts_policies and contract.base_can_grow)))
                masses = opening_masses(amounts, scenario.health.live_states, rolled.accounts, dates, holdings)[0]
                ledger = solver.project(rolled, masses, request.values)
                flows[1:] += weight * ledger.flows[contract.next_anniversary :]
                standings[1:] += weight * ledger.standings[contract.next_anniversary :]
                # The opening's rows may be sharply kinked, and the read-off has their slope already.
                ledger.rate_sensitivities[0] = today.accounts[0] * own[0, 0, 1] - own[0, 0, 0]
                sensitivities.append((solver.timeline.calendar.times, weight * ledger.rate_sensitivities))
        may_leave = contract.may_surrender_any_time and (self.grid.as_printed or contract.leaves_within_year)
        values, (leaves,) = today.completed(scenario, values, request.layers, may_leave)
        if years:
            flows, standings = flows * (not leaves), standings * (not leaves)
            flows[0] = today.flows[0]
            standings[0] = np.array([1, scenario.health.claiming[holdings.states[0]], today.accounts[0] == 0]) * (
                not leaves
            )
        return Solution(values[0], flows, standings, [] if leaves else sensitivities)
