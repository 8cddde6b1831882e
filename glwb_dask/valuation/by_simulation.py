"""The outputs by Monte Carlo."""

import math

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.errors import Infeasible
from glwb_dask.model.scenario import Scenario
from glwb_dask.solvers.monte_carlo.simulate import Estimate, SurrenderRule, simulate
from glwb_dask.solvers.tree_imex.boundary import between_nodes, surrender_interval
from glwb_dask.solvers.tree_imex.grid import plan_grid
from glwb_dask.solvers.tree_imex.solve import Solver
from glwb_dask.valuation.fair_fee import find_fair_fee, rough_fair_fee
from glwb_dask.valuation.valuer import BASIS_POINT, Valuer, cached_per_instance

_MOST_REFINED_PATHS = 10**8
_RATE_POINTS, _RATE_DEVIATIONS = 49, 4.0
_NEVER = 1e6


class SimulationValuer(Valuer):
    def price(self) -> float:
        return self.premium * self._estimate[0].price

    def delta(self) -> float:
        return self._estimate[0].delta

    def decomposition(self) -> Floats:
        return self.premium * self._estimate[0].components

    def price_error(self) -> float:
        return self.premium * self._estimate[0].price_half_width

    def delta_error(self) -> float:
        return self._estimate[0].delta_half_width

    def fair_fee_error_bps(self) -> float:
        return self.fair_fee[1] / BASIS_POINT

    def gamma(self) -> float:
        raise Infeasible("monte_carlo gives no gamma. Use method tree_imex.")

    def surrender_boundary(self) -> Floats:
        raise Infeasible("monte_carlo follows a surrender boundary but does not find one. Use method tree_imex.")

    @cached_per_instance
    def fair_fee(self) -> tuple[float, ...]:
        self._check_strategy()
        start = rough_fair_fee(self.scenario)
        # One rule serves all fees tried: near its optimum, a rule's error moves the price only at second order.
        rule = self._rule(start.fee)
        estimate, paths = self._within_tolerance(start.fee, rule)

        def price_at(fee: float) -> float:
            return (estimate if fee == start.fee else simulate(self.scenario, fee, paths, rule, self.threads)).price

        root = find_fair_fee(price_at, start, closeness=1e-8)
        return root.fee, estimate.price_half_width / abs(start.slope)

    def price_of(self, bumped: Scenario) -> float:
        if self.scenario.contract.strategy != "static":
            raise Infeasible("monte_carlo gives rho for the static strategy only: surrenders make it too noisy.")
        return simulate(bumped, self.fee, self._estimate[1], None, self.threads).price

    @cached_per_instance
    def _estimate(self) -> tuple[Estimate, int]:
        self._check_strategy()
        return self._within_tolerance(self.fee, self._rule(self.fee))

    def _within_tolerance(self, fee: float, rule: SurrenderRule | None) -> tuple[Estimate, int]:
        paths, tolerance = self.scenario.numerics.paths, self.scenario.numerics.tolerance
        while True:
            estimate = simulate(self.scenario, fee, paths, rule, self.threads)
            if not tolerance or 100 * estimate.price_half_width <= tolerance:
                return estimate, paths
            needed = math.ceil(1.1 * paths * (100 * estimate.price_half_width / tolerance) ** 2)
            if needed > _MOST_REFINED_PATHS:
                obstacle = f"it needs {needed:.1e} paths, past the limit of {_MOST_REFINED_PATHS:.0e}"
                self.note_unmet_tolerance(estimate.price_half_width, obstacle)
                return estimate, paths
            paths = needed

    def _check_strategy(self) -> None:
        if self.scenario.contract.may_defer:
            raise Infeasible(
                f"monte_carlo values the static and mixed strategies, not {self.scenario.contract.strategy}: "
                "it has no rule for when to defer a withdrawal. Use method tree_imex."
            )

    def _rule(self, fee: float) -> SurrenderRule | None:
        """The solver's surrender region. Any error in it can only lower the simulated price."""
        scenario, horizon = self.scenario, self.scenario.contract.horizon
        if not scenario.contract.may_surrender:
            return None
        solver = Solver(scenario, plan_grid(scenario), self.threads)
        reach = max(_RATE_DEVIATIONS * scenario.rates.rate_deviation(horizon), 1e-300)
        deviations = np.linspace(-reach, reach, _RATE_POINTS)
        ranges = np.full((horizon + 1, _RATE_POINTS, scenario.health.table.live_states, 2), _NEVER)
        for year, continuation in solver.solve(fee, keep_years=range(1, horizon)).continuations.items():
            ends = surrender_interval(solver, between_nodes(solver, continuation, deviations), year)
            ranges[year] = np.minimum(np.stack(ends, axis=-1), _NEVER)
        return SurrenderRule(ranges, reach)
