"""The outputs by a backward solve, with error estimates from a second resolution."""

from collections.abc import Callable
from typing import Any

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.caching import cached_per_instance
from glwb_dask.errors import Infeasible
from glwb_dask.model.events.actions import START
from glwb_dask.model.events.flows import CLAIMS_AND_RIDER_FEES, Weights
from glwb_dask.model.events.table import events_of
from glwb_dask.model.scenario import Scenario
from glwb_dask.solvers.tree_imex.backward.solution import PRICE_ALONE, WITH_EACH_FLOW, Request
from glwb_dask.solvers.tree_imex.forward.projection import Projection
from glwb_dask.solvers.tree_imex.grid.limits import check_memory
from glwb_dask.solvers.tree_imex.grid.planning import PRESET_REFINEMENT
from glwb_dask.solvers.tree_imex.grid.rules import FINEST_SPACING
from glwb_dask.solvers.tree_imex.schemes import Scheme, scheme_of
from glwb_dask.solvers.tree_imex.surface.boundary import Boundaries
from glwb_dask.solvers.tree_imex.surface.policy import PolicySolver, Solution
from glwb_dask.solvers.tree_imex.surface.pools import effects_of_bumps
from glwb_dask.valuation.fair_fee import by_parabolas, fair_fee_near, find_fair_fee, rough_fair_fee
from glwb_dask.valuation.figures import benefit_legs, figure_named, layers_to_solve, scales_to_the_price
from glwb_dask.valuation.from_solves import SolvedValuer
from glwb_dask.valuation.outputs import BY_YEAR
from glwb_dask.valuation.valuer import BASIS_POINT, key_rate_bumps
from glwb_dask.valuation.workload import MOST_BYTES_OF_HISTORY, second_refinement

# The second grid moves a value by half of its error at fourth order, and more at higher ones. Kinks that fall between
# rows make that erratic, hence the margin, and the floor for when two grids happen to agree.
SAFETY = 3.0
PRICE_FLOOR, DELTA_FLOOR = 3e-6, 2e-5
_ROWS_THAT_BLUR = 2.0
_MOST_REFINED_WORK = 2e11
_QUICK_WORK = 2.5e7
"""Multiply-adds. With fewer, preparing a coarse grid to search for a fee on takes longer than it saves."""


def estimated_error(scenario: Scenario, gap: Floats | float, floor: Floats | float, refinement: float = 1) -> Floats:
    return SAFETY * np.abs(gap) + floor / _fineness(scenario, refinement) ** 2


def estimated_price_error(scenario: Scenario, gaps: Floats, accounts: Any, refinement: float = 1) -> Floats:
    """Per unit of base, from gaps[..., derivative] between two grids.

    An account that hardly moves can run straight into a jump of the value, as where lapses end. Both grids then give
    the middle of the jump, and only their slopes tell.
    """
    blur = _ROWS_THAT_BLUR * FINEST_SPACING / _fineness(scenario, refinement)
    gap = abs(gaps[..., 0]) + blur * accounts * abs(gaps[..., 1])
    return estimated_error(scenario, gap, PRICE_FLOOR * np.maximum(accounts, 1), refinement)


def _fineness(scenario: Scenario, refinement: float) -> float:
    return refinement * PRESET_REFINEMENT.get(scenario.numerics.resolution, 4)


def forward_pass_gives_key_rates(scenario: Scenario) -> bool:
    """It knows the price alone, and that interest moves the account."""
    moves_as_price = figure_named(scenario.numerics.greeks_of, scenario.contract).layers == PRICE_ALONE
    return moves_as_price and not scenario.contract.investment.is_indexed


class GridValuer(SolvedValuer):
    def price(self) -> float:
        return self.base * self._solution.price

    def delta(self) -> float:
        return float(self._solution.layers[0, 1])

    def gamma(self) -> float:
        return float(self._solution.layers[0, 2]) / self.base

    def guarantee_value(self) -> float:
        return self.base * float(self._figure("guarantee_value")[0])

    def guarantee_delta(self) -> float:
        return self.account * float(self._figure("guarantee_value")[1]) / 100

    def claims_and_rider_fees(self) -> Floats:
        return self.base * self._values_of(CLAIMS_AND_RIDER_FEES)[:, 0]

    def benefit_legs(self) -> Floats:
        legs = benefit_legs(self.scenario.contract)
        return self.base * legs.terms(self._values_of(legs.layers))[:, 0]

    def slope(self) -> float:
        return float(self._figure(self.scenario.numerics.greeks_of)[1])

    def curvature(self) -> float:
        return float(self._figure(self.scenario.numerics.greeks_of)[2])

    def _figure(self, name: str) -> Floats:
        """Its value, slope and curvature."""
        figure = figure_named(name, self.scenario.contract)
        return figure.of(self._values_of(figure.layers), self.account / self.base)

    def _values_of(self, layers: tuple[Weights, ...]) -> Floats:
        """[layer, derivative]."""
        if layers == PRICE_ALONE:
            return self._solution.layers
        if layers not in self._other_layers:
            self._other_layers[layers] = self._solve_layers(self._solver_for_parts, layers)
        return self._other_layers[layers]

    @cached_per_instance
    def _other_layers(self) -> dict[tuple[Weights, ...], Floats]:
        return {}

    def _solve_layers(self, solver: PolicySolver, layers: tuple[Weights, ...]) -> Floats:
        return solver.solve(self.fee, Request(layers_to_solve(self.scenario.contract, layers))).layers[-len(layers) :]

    def totals(self) -> Floats:
        return self._projection.flows.sum(axis=0) if self._can_keep(Request(choices=True)) else self._layered

    @cached_per_instance
    def _layered(self) -> Floats:
        totals = self._solver_for_parts.solve(self.fee, Request(WITH_EACH_FLOW)).layers[1:, 0]
        return totals * self._scales_to_the_price(totals)

    def _scales_to_the_price(self, totals: Floats) -> Floats | float:
        if self._parts_share_the_solve:
            return 1.0
        return scales_to_the_price(totals, self._solution.price, self.scenario.contract)

    def by_year(self) -> tuple[Floats, Floats]:
        if not self._scheme.can_project:
            raise Infeasible("the printed scheme, tree_imex_paper, has no cash flows or run_off. Use method tree_imex.")
        return self._projection.flows, self._projection.standings

    @cached_per_instance
    def _projection(self) -> Projection:
        projection = self._solution.projection if self._parts_share_the_solve else None
        if projection is None:  # It has a grid of its own, or is too large to be kept for the sake of totals alone.
            request = Request(PRICE_ALONE, choices=True, values=self._keeps_values)
            projection = self._solver_for_parts.solve(self.fee, request, "run_off" in self.outputs).projection
        assert projection
        return projection._replace(flows=projection.flows * self._scales_to_the_price(projection.flows.sum(axis=0)))

    @property
    def _keeps_values(self) -> bool:
        return "key_rate_rho" in self.outputs and self._has_key_rates_in_one_pass

    def key_rates_of_the_curve(self) -> Floats:
        if not self._has_key_rates_in_one_pass:
            return super().key_rates_of_the_curve()
        bumps = key_rate_bumps(self.labels.maturity)
        effects = [effects_of_bumps(bumps, own) for own in self._projection.rate_sensitivities]
        return self.base * np.sum(effects, axis=0)

    def surrender_boundary(self) -> Floats:
        """NaN, with a reason, for a year or a health state that this contract does not have."""
        labels, contract, lives = self.labels, self.scenario.contract, self.scenario.health
        boundary, health = np.full(labels.shape("surrender_boundary"), np.nan), np.array(labels.health)
        known = health <= lives.table.live_states
        years = [year for year in labels.year if contract.next_anniversary <= year < contract.horizon]
        solved = Boundaries(self.scenario, self.fee, years, self.threads) if years and contract.may_surrender else None
        for year in years:
            states, at = lives.state_of(health[known], lives.joint_health), labels.year.index(year)
            boundary[at, known] = (
                solved.surrender_boundary(year, np.array(labels.short_rate))[states] if solved else np.inf
            )
        if np.isnan(boundary).any():
            self.shortfalls.append(
                f"surrender_boundary exists for years {contract.next_anniversary} to {contract.horizon - 1} and health "
                f"1 to {lives.table.live_states} only."
            )
        return boundary

    def start_gain(self) -> Floats:
        """Zero where starting is no choice."""
        contract = self.scenario.contract
        table = events_of(contract)
        gains = np.zeros(self.labels.shape("start_gain"))
        anniversaries = range(contract.next_anniversary, contract.horizon)
        years = [year for year in anniversaries if table.is_open(START, table.event_at(year))]
        if years:
            solved = Boundaries(self.scenario, self.fee, years, self.threads)
            accounts = np.array(self.labels.account_to_base)
            for at, ahead in enumerate(self.labels.projection_year):
                if (year := int(contract.duration) + ahead) in years:
                    gains[at] = solved.start_gain(year, self.scenario.health.initial_state, accounts)
        return gains

    def price_error(self) -> float:
        return self.base * self._price_error(self._refinement, self.fee)

    def guarantee_error(self) -> float:
        figure = figure_named("guarantee_value", self.scenario.contract)
        if figure.layers == PRICE_ALONE:
            return self.price_error()
        scenario = self.scenario.at_any_fee
        grid = self._scheme.plan_grid_for_parts(scenario, self._second(self._refinement), False)
        second = self._solve_layers(PolicySolver(self._scheme.solver(scenario, grid, self.threads)), figure.layers)
        gaps = figure.of(self._values_of(figure.layers) - second)
        return self.base * float(estimated_price_error(self.scenario, gaps, self.account / self.base, self._refinement))

    def delta_error(self) -> float:
        here, there = (self._solve(level, self.fee) for level in (self._refinement, self._second(self._refinement)))
        return self._error(here.layers[0, 1] - there.layers[0, 1], DELTA_FLOOR, self._refinement)

    def fair_fee_error_bps(self) -> float:
        fee, slope, refinement = self.fair_fee
        gap = self._solve(self._second(refinement), fee).price - self.account / self.base
        return (
            self._error(gap, PRICE_FLOOR * self.size, refinement) / abs(slope * self.account / self.base) / BASIS_POINT
        )

    @cached_per_instance
    def fair_fee(self) -> tuple[float, ...]:
        def on_grid(refinement: float) -> Callable[[float], float]:
            return lambda fee: self._solve(refinement, fee).price * self.base / self.account

        root = by_parabolas(on_grid(1.0)) if self.account and self._is_quick_to_solve else None
        root = root or fair_fee_near(on_grid(1.0), rough_fair_fee(self.scenario))
        refinement = self._refinement_for(root.fee)
        root = root if refinement == 1 else find_fair_fee(on_grid(refinement), root)
        return root.fee, root.slope, refinement

    @property
    def _is_quick_to_solve(self) -> bool:
        scenario = self.scenario.at_any_fee
        return self._scheme.multiply_adds(scenario, self._scheme.plan_grid(scenario, 1.0, False)) < _QUICK_WORK

    def figure_of(self, bumped: Scenario) -> float:
        grid = self._solver_for_parts.solver.grid
        figure = figure_named(self.scenario.numerics.greeks_of, self.scenario.contract)
        solver = PolicySolver(self._scheme.solver(bumped.at_any_fee, grid, self.threads))
        return float(figure.of(self._solve_layers(solver, figure.layers))[0])

    @property
    def _has_key_rates_in_one_pass(self) -> bool:
        return forward_pass_gives_key_rates(self.scenario) and self._can_keep(Request(choices=True, values=True))

    @cached_per_instance
    def _scheme(self) -> Scheme:
        return scheme_of(self.scenario)

    @cached_per_instance
    def _solution(self) -> Solution:
        """The one solve that the price, its derivatives and its parts share."""
        wanted = set(self.outputs)
        key = self._refinement, self.fee
        has_flows = bool(wanted & {"decomposition", "guarantee_legs", *BY_YEAR})
        if (
            self._keeps_values or (has_flows and self._can_keep(Request(choices=True)))
        ) and self._parts_share_the_solve:
            request = Request(PRICE_ALONE, choices=True, values=self._keeps_values)
            self._solutions[key] = self._solver_for_parts.solve(self.fee, request, "run_off" in wanted)
        return self._solve(*key)

    @cached_per_instance
    def _solver_for_parts(self) -> PolicySolver:
        scenario = self.scenario.at_any_fee
        grid = self._scheme.plan_grid_for_parts(scenario, self._refinement, False)
        of_the_price = self._solver(self._refinement)
        if grid == of_the_price.solver.grid:
            return of_the_price
        return PolicySolver(self._scheme.solver(scenario, grid, self.threads))

    @property
    def _parts_share_the_solve(self) -> bool:
        return self._solver_for_parts is self._solver(self._refinement)

    def _can_keep(self, request: Request) -> bool:
        solver = self._solver_for_parts.solver
        return self._scheme.can_project and solver.bytes_for(request) <= MOST_BYTES_OF_HISTORY

    @cached_per_instance
    def _solvers(self) -> dict[float, PolicySolver]:
        return {}

    @cached_per_instance
    def _solutions(self) -> dict[tuple[float, float], Solution]:
        return {}

    def _solver(self, refinement: float) -> PolicySolver:
        if refinement not in self._solvers:
            scenario = self.scenario.at_any_fee
            grid = self._scheme.plan_grid(scenario, refinement, False)
            self._solvers[refinement] = PolicySolver(self._scheme.solver(scenario, grid, self.threads))
        return self._solvers[refinement]

    def _solve(self, refinement: float, fee: float) -> Solution:
        if (refinement, fee) not in self._solutions:
            self._solutions[refinement, fee] = self._solver(refinement).solve(fee)
        return self._solutions[refinement, fee]

    @cached_per_instance
    def _refinement(self) -> float:
        return self._refinement_for(self.fee)

    def _refinement_for(self, fee: float) -> float:
        """How much finer than `resolution` the grid must be to meet `tolerance` at this fee."""
        tolerance, refinement = self.scenario.numerics.tolerance, 1.0
        while tolerance and (error := self._price_error(refinement, fee)) > tolerance * self.size / 100:
            if not self._affordable(max(2 * refinement, self._second(2 * refinement))):
                self.note_unmet_tolerance(error, "a finer grid would pass the limit on one solve's size")
                break
            refinement *= 2
        return refinement

    def _affordable(self, refinement: float) -> bool:
        grid = self._scheme.plan_grid(self.scenario.at_any_fee, refinement, False)
        try:
            check_memory(self.scenario, grid)
        except Infeasible:
            return False
        return self._scheme.multiply_adds(self.scenario, grid) <= _MOST_REFINED_WORK

    def _second(self, refinement: float) -> float:
        return refinement * second_refinement(self.scenario)

    def _price_error(self, refinement: float, fee: float) -> float:
        gaps = self._solve(refinement, fee).layers[0] - self._solve(self._second(refinement), fee).layers[0]
        return float(estimated_price_error(self.scenario, gaps, self.account / self.base, refinement))

    def _error(self, gap: float, floor: float, refinement: float) -> float:
        return float(estimated_error(self.scenario, gap, floor, refinement))
