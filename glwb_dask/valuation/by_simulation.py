"""The outputs by Monte Carlo."""

import math

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.caching import cached_per_instance
from glwb_dask.errors import Infeasible
from glwb_dask.model.events.table import events_of
from glwb_dask.model.scenario import Scenario
from glwb_dask.solvers.monte_carlo.fields import CLAIMS, FLOWS, Leaving
from glwb_dask.solvers.monte_carlo.simulate import Estimate, needs_bumps, simulate
from glwb_dask.solvers.monte_carlo.steps import SurrenderRule
from glwb_dask.solvers.tree_imex.surface.boundary import Boundaries
from glwb_dask.valuation.fair_fee import find_fair_fee, rough_fair_fee
from glwb_dask.valuation.figures import BENEFIT
from glwb_dask.valuation.outputs import BY_YEAR
from glwb_dask.valuation.valuer import BASIS_POINT, Valuer

_MOST_REFINED_PATHS = 10**8
_RATE_POINTS, _FEWEST_RATE_POINTS = 801, 51
"""Many, because after a step-up the boundary leaves for infinity between two of them."""
_RATE_DEVIATIONS = 4.0
_VARIANCE_POINTS = 24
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

    def equity_gamma(self) -> float:
        raise Infeasible("monte_carlo gives no equity_gamma. Use method tree_imex.")

    def slope(self) -> float:
        found = self._estimate[0]
        slopes = {"price": found.delta, "guarantee_value": found.guarantee_slope, BENEFIT: found.benefit_slope}
        return slopes[self.scenario.numerics.greeks_of]

    def claims_and_rider_fees(self) -> Floats:
        return self.base * np.array([self._estimate[0].totals[CLAIMS], self._estimate[0].rider_fees])

    def benefit_legs(self) -> Floats:
        return self.base * self._estimate[0].benefit_legs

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

    def figure_of(self, bumped: Scenario) -> float:
        if self.scenario.contract.strategy != "static":
            raise Infeasible(
                "monte_carlo gives rho, vega and an index's equity_delta for the static strategy only: surrenders "
                "make them too noisy."
            )
        found = simulate(bumped, self.fee, self._estimate[1], {}, self.threads)
        benefit = float(found.benefit_legs @ (1, -bumped.contract.accounting.attributed_share))
        return {"price": found.price, "guarantee_value": found.guarantee, BENEFIT: benefit}[bumped.numerics.greeks_of]

    @cached_per_instance
    def _estimate(self) -> tuple[Estimate, int]:
        self._check_strategy()
        wanted = set(self.outputs)
        of_equity = "equity_delta" in wanted and not self.scenario.contract.investment.is_indexed
        of_bonds = bool(wanted & {"rho", "key_rate_rho"}) and self.scenario.contract.investment.has_bonds
        if of_equity or of_bonds:
            wanted.add("delta" if self.scenario.numerics.greeks_of == "price" else "guarantee_delta")
        bumped = "guarantee_delta" in wanted or (bool(wanted & {"delta", "delta_error"}) and needs_bumps(self.scenario))
        by_year = bool(wanted & BY_YEAR)
        return self._within_tolerance(self.fee, self._rule(self.fee), bumped, by_year)

    def _within_tolerance(
        self, fee: float, rule: SurrenderRule, bumped: bool = False, by_year: bool = False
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

    def _rule(self, fee: float) -> SurrenderRule:
        """The solver's surrender region. Any error in it can only lower the simulated price."""
        contract = self.scenario.contract
        if not contract.may_surrender:
            return {}
        years = range(contract.next_anniversary, contract.horizon)
        boundaries = Boundaries(self.scenario, fee, years, self.threads)
        return {year: self._leaving(boundaries, year) for year in years}

    def _leaving(self, boundaries: Boundaries, year: int) -> Leaving:
        scenario, bases = self.scenario, boundaries.other_bases
        table = events_of(scenario.contract)
        event = table.event_at(year)
        bonus_nodes, death_nodes = (
            nodes[:count].copy() for nodes, count in zip(bases.nodes, bases.counts, strict=True)
        )
        nodes = np.flatnonzero(bases.is_needed[event])
        bonus_nodes = bonus_nodes[-len(nodes) // len(death_nodes) :]

        reach = max(_RATE_DEVIATIONS * scenario.rates.rate_deviation(scenario.contract.years_left), 1e-300)
        variances = np.ones(1)
        if scenario.fund_law.has_clock:
            variances = boundaries.highest_variance * np.linspace(0, 1, _VARIANCE_POINTS) ** 3
        points = max(_RATE_POINTS // (table.statuses * len(variances) * len(nodes)), _FEWEST_RATE_POINTS)
        deviations = np.linspace(-reach, reach, points if scenario.rates.rate_volatility else 2)
        sheets = table.statuses, len(variances), len(nodes)
        ranges = np.full((len(deviations), *sheets, scenario.health.live_states, 2), _NEVER)
        for status, level, at in np.ndindex(sheets):
            if table.is_held[event, status]:
                sheet = status * bases.is_needed.shape[1] + nodes[at]
                ends = boundaries.surrender_interval(year, deviations, sheet, float(variances[level]))
                ranges[:, status, level, at] = np.minimum(np.stack(ends, axis=-1), _NEVER)
        by_sheet = ranges.reshape(len(deviations), -1, *ranges.shape[-2:])
        return Leaving(by_sheet, reach, variances, bonus_nodes, death_nodes)
