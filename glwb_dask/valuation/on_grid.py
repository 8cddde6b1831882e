"""The outputs by a backward solve, with error estimates from a second resolution."""

from collections.abc import Callable

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.errors import Infeasible
from glwb_dask.model.scenario import Scenario
from glwb_dask.solvers.tree_imex.boundary import surrender_boundary
from glwb_dask.solvers.tree_imex.grid import PAPER_GRIDS, PRESET_REFINEMENT, cell_steps, check_memory, plan_grid
from glwb_dask.solvers.tree_imex.solve import Solution, Solver
from glwb_dask.valuation.fair_fee import find_fair_fee, rough_fair_fee
from glwb_dask.valuation.valuer import BASIS_POINT, Valuer, cached_per_instance

# Halving the steps moves a value by 3/4 of its error at second order, and by 1/2 at first. Kinks that fall between
# rows make that erratic, hence the margin, and the floor for when two grids happen to agree.
_SAFETY = 2.5
_PRICE_FLOOR, _DELTA_FLOOR = 1e-6, 1e-6
_MOST_REFINED_WORK = 3e10


class GridValuer(Valuer):
    def price(self) -> float:
        return self.premium * self._solution.price

    def delta(self) -> float:
        return self._solution.delta

    def gamma(self) -> float:
        return self._solution.gamma / self.premium

    def decomposition(self) -> Floats:
        return self.premium * np.asarray(self._solution.components)

    def surrender_boundary(self) -> Floats:
        """NaN, with a reason, for a year or a health state that this contract does not have."""
        labels, contract, states = self.labels, self.scenario.contract, self.scenario.health.table.live_states
        boundary = np.full(labels.shape("surrender_boundary"), np.nan)
        health, short_rates = np.array(labels.health), np.array(labels.short_rate)
        solver, known = self._solver(self._refinement), health <= states
        for position, year in enumerate(labels.year):
            if year < contract.horizon and not contract.may_surrender:
                boundary[position, known] = np.inf
            elif year < contract.horizon:
                by_state = surrender_boundary(solver, self._solution, self.fee, year, short_rates)
                boundary[position, known] = by_state[health[known] - 1]
        if np.isnan(boundary).any():
            self.shortfalls.append(
                f"surrender_boundary exists for years 1 to {contract.horizon - 1} and health 1 to {states} only."
            )
        return boundary

    def price_error(self) -> float:
        return self.premium * self._price_error(self._refinement, self.fee)

    def delta_error(self) -> float:
        here, there = (self._solve(level, self.fee) for level in (self._refinement, self._second(self._refinement)))
        return self._error(here.delta - there.delta, _DELTA_FLOOR, self._refinement)

    def fair_fee_error_bps(self) -> float:
        fee, slope, refinement = self.fair_fee
        gap = self._solve(self._second(refinement), fee).price - 1
        return self._error(gap, _PRICE_FLOOR, refinement) / abs(slope) / BASIS_POINT

    @cached_per_instance
    def fair_fee(self) -> tuple[float, ...]:
        def on_grid(refinement: float) -> Callable[[float], float]:
            return lambda fee: self._solve(refinement, fee).price

        root = find_fair_fee(on_grid(1.0), rough_fair_fee(self.scenario))
        refinement = self._refinement_for(root.fee)
        return *(root if refinement == 1 else find_fair_fee(on_grid(refinement), root)), refinement

    def price_of(self, bumped: Scenario) -> float:
        return Solver(bumped, self._solver(self._refinement).grid, self.threads).solve(self.fee).price

    @cached_per_instance
    def _solution(self) -> Solution:
        """The one solve that price, Greeks, decomposition and boundary share."""
        wanted = self.labels.year if "surrender_boundary" in self.outputs else ()
        years, decompose = (
            {year for year in wanted if year < self.scenario.contract.horizon},
            "decomposition" in self.outputs,
        )
        key = (self._refinement, self.fee)
        if years or decompose:
            self._solutions[key] = self._solver(self._refinement).solve(self.fee, decompose, years)
        return self._solve(*key)

    @cached_per_instance
    def _solvers(self) -> dict[float, Solver]:
        return {}

    @cached_per_instance
    def _solutions(self) -> dict[tuple[float, float], Solution]:
        return {}

    def _solver(self, refinement: float) -> Solver:
        if refinement not in self._solvers:
            self._solvers[refinement] = Solver(self.scenario, plan_grid(self.scenario, refinement), self.threads)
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
        while tolerance and (error := self._price_error(refinement, fee)) > tolerance / 100:
            if not self._affordable(max(2 * refinement, self._second(2 * refinement))):
                self.note_unmet_tolerance(error, "a finer grid would pass the limit on one solve's size")
                break
            refinement *= 2
        return refinement

    def _affordable(self, refinement: float) -> bool:
        grid = plan_grid(self.scenario, refinement)
        try:
            check_memory(self.scenario, grid)
        except Infeasible:
            return False
        return cell_steps(self.scenario, grid) <= _MOST_REFINED_WORK

    def _second(self, refinement: float) -> float:
        """The resolution to compare with. The paper's grids are too large to double."""
        return refinement / 2 if self.scenario.numerics.resolution in PAPER_GRIDS else refinement * 2

    def _price_error(self, refinement: float, fee: float) -> float:
        gap = self._solve(refinement, fee).price - self._solve(self._second(refinement), fee).price
        return self._error(gap, _PRICE_FLOOR, refinement)

    def _error(self, gap: float, floor: float, refinement: float) -> float:
        resolution = self.scenario.numerics.resolution
        return _SAFETY * abs(gap) + floor / (refinement * PRESET_REFINEMENT.get(resolution, 4)) ** 2
