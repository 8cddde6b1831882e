"""The outputs by Monte Carlo."""

import math

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.caching import cached_per_instance
from glwb_dask.errors import Infeasible
from glwb_dask.model.scenario import Scenario
from glwb_dask.solvers.monte_carlo.paths import FLOWS
from glwb_dask.solvers.monte_carlo.simulate import Estimate, has_jumps, simulate
from glwb_dask.solvers.monte_carlo.years import SurrenderRule
from glwb_dask.solvers.tree_imex.surface.boundary import Boundaries
from glwb_dask.valuation.fair_fee import find_fair_fee, rough_fair_fee
from glwb_dask.valuation.outputs import BY_YEAR
from glwb_dask.valuation.valuer import BASIS_POINT, Valuer

_MOST_REFINED_PATHS = 10**8
_RATE_POINTS = 801
"""Many, because after a step-up the boundary leaves for infinity between two of them."""
_RATE_DEVIATIONS = 4.0
_NEVER = 1e6


class SimulationValuer(Valuer):
    def price(self) -> float:
        return self.base * self._estimate[0].price

    def delta(self) -> float:
        return self._estimate[0].delta

    def guarantee_value(self) -> float:
        return self.base * self._estimate[0].guarantee

    def guarantee_delta(self) -> float:
        return self.account * self._estimate[0].guarantee_slope / 100

    def totals(self) -> Floats:
        return self._estimate[0].totals

    def by_year(self) -> tuple[Floats, Floats]:
        return self._estimate[0].by_year[:, :FLOWS], self._estimate[0].by_year[:, FLOWS:]

    def start_gain(self) -> Floats:
        raise Infeasible("monte_carlo gives no start_gain. Use method tree_imex.")

    def price_error(self) -> float:
        return self.base * self._estimate[0].price_half_width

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
            found = estimate if fee == start.fee else simulate(self.scenario, fee, paths, rule, self.threads)
            return found.price * self.base / self.account

        root = find_fair_fee(price_at, start, closeness=1e-8)
        return root.fee, estimate.price_half_width * self.base / self.account / abs(start.slope)

    def price_of(self, bumped: Scenario) -> float:
        if self.scenario.contract.strategy != "static":
            raise Infeasible(
                "monte_carlo gives rho and vega for the static strategy only: surrenders make them too noisy."
            )
        return simulate(bumped, self.fee, self._estimate[1], None, self.threads).price

    @cached_per_instance
    def _estimate(self) -> tuple[Estimate, int]:
        self._check_strategy()
        wanted = set(self.outputs)
        bumped = "guarantee_delta" in wanted or (bool(wanted & {"delta", "delta_error"}) and has_jumps(self.scenario))
        by_year = bool(wanted & BY_YEAR)
        return self._within_tolerance(self.fee, self._rule(self.fee), bumped, by_year)

    def _within_tolerance(
        self, fee: float, rule: SurrenderRule | None, bumped: bool = False, by_year: bool = False
    ) -> tuple[Estimate, int]:
        paths, tolerance = self.scenario.numerics.paths, (self.scenario.numerics.tolerance or 0) * self.size
        while True:
            estimate = simulate(self.scenario, fee, paths, rule, self.threads, bumped, by_year)
            if not tolerance or 100 * estimate.price_half_width <= tolerance:
                return estimate, paths
            needed = math.ceil(1.1 * paths * (100 * estimate.price_half_width / tolerance) ** 2)
            if needed > _MOST_REFINED_PATHS:
                obstacle = f"it needs {needed:.1e} paths, past the limit of {_MOST_REFINED_PATHS:.0e}"
                self.note_unmet_tolerance(estimate.price_half_width, obstacle)
                return estimate, paths
            paths = needed

    def _check_strategy(self) -> None:
        if self.scenario.contract.withdrawal_start_age == "optimal":
            raise Infeasible(
                'monte_carlo has no rule for withdrawal_start_age = "optimal". Give an age, or use method tree_imex.'
            )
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
        years = range(scenario.contract.next_anniversary, horizon)
        boundaries = Boundaries(scenario, fee, years, self.threads)
        reach = max(_RATE_DEVIATIONS * scenario.rates.rate_deviation(scenario.contract.years_left), 1e-300)
        ranges = np.full((horizon + 1, _RATE_POINTS, scenario.health.live_states, 2), _NEVER)
        for year in years:
            ends = boundaries.surrender_interval(year, np.linspace(-reach, reach, _RATE_POINTS))
            ranges[year] = np.minimum(np.stack(ends, axis=-1), _NEVER)
        return SurrenderRule(ranges, reach)
