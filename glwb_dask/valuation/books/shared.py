"""The outputs of many policies, from solves that they share."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from glwb_dask.arrays import Floats, Ints
from glwb_dask.caching import cached_per_instance
from glwb_dask.model.scenario import Scenario
from glwb_dask.model.steps import Steps
from glwb_dask.solvers.tree_imex.backward.solution import PRICE_ALONE, WITH_EACH_FLOW, WITH_GUARANTEE
from glwb_dask.solvers.tree_imex.grid.planning import plan_grid
from glwb_dask.solvers.tree_imex.surface.cohort import Cohort, Members, Sharing
from glwb_dask.solvers.tree_imex.surface.panels import NODES, OTHER_NODES, panel_edges
from glwb_dask.solvers.tree_imex.surface.pools import Pooled, Pooling
from glwb_dask.valuation.on_grid import DELTA_FLOOR, PRICE_FLOOR, estimated_error
from glwb_dask.valuation.outputs import BY_YEAR, Labels
from glwb_dask.valuation.valuer import BASIS_POINT, VOLATILITY_RISE, key_rate_bumps, with_volatility
from glwb_dask.valuation.workload import second_refinement

_PARTS = {"decomposition", "guarantee_legs"}


class SharedValuer:
    """Each output is the method of its name, and has a row for each pool: a policy, or a total of several."""

    def __init__(
        self,
        scenario: Scenario,
        members: Members,
        amounts: Floats,
        pools: Ints | None,
        has_few_dates: bool,
        outputs: Collection[str],
        labels: Labels,
        threads: int,
    ) -> None:
        """`amounts` is [member, (base, count)]."""
        self._scenario, self._members, self._labels, self._threads = scenario, members, labels, threads
        self._bases, self._counts, self._pools, self._wanted = amounts[:, 0], amounts[:, 1], pools, set(outputs)
        self._sharing = Sharing(panel_edges(scenario), NODES, has_few_dates)
        self._grid = plan_grid(scenario, 1, True)

    def price(self) -> Floats:
        return self._in_currency(self._values[:, 0, 0])

    def delta(self) -> Floats:
        return self._values[:, 0, 1]

    def gamma(self) -> Floats:
        return self._values[:, 0, 2] / self._bases

    def account_fee_bps(self) -> Floats:
        return np.full(len(self._bases), round(self._scenario.contract.account_fee / BASIS_POINT, 10))  # type: ignore[operator]

    def guarantee_value(self) -> Floats:
        has_dividends = self._scenario.contract.dividend_yield
        return self._in_currency(
            self._values[:, -1, 0] if has_dividends else self._values[:, 0, 0] - self._members.accounts
        )

    def guarantee_delta(self) -> Floats:
        slope = self._values[:, -1, 1] if self._scenario.contract.dividend_yield else self._values[:, 0, 1] - 1
        return self._in_currency(self._members.accounts * slope / 100)

    def price_error(self) -> Floats:
        floor, gap = PRICE_FLOOR * np.maximum(self._members.accounts, 1), self._values[:, 0, 0] - self._second[:, 0, 0]
        return self._in_currency(estimated_error(self._scenario, gap, floor))

    def delta_error(self) -> Floats:
        return estimated_error(self._scenario, self._values[:, 0, 1] - self._second[:, 0, 1], DELTA_FLOOR)

    def rho(self) -> Floats:
        return self._moved_by(BASIS_POINT, -BASIS_POINT)

    def vega(self) -> Floats:
        return self._central(*(with_volatility(self._scenario, rise) for rise in (VOLATILITY_RISE, -VOLATILITY_RISE)))

    def key_rate_rho(self) -> Floats:
        if self._pools is not None:
            return self._pooled.key_rates
        ups, downs = (key_rate_bumps(self._labels.maturity, size) for size in (BASIS_POINT, -BASIS_POINT))
        return np.stack([self._moved_by(up, down) for up, down in zip(ups, downs, strict=True)], axis=1)

    def decomposition(self) -> Floats:
        return self._totals[:, : len(self._labels.component)]

    def guarantee_legs(self) -> Floats:
        return self._totals[:, len(self._labels.component) :]

    def discounted_cash_flows(self) -> Floats:
        return self._labels.by_projection_year(self._pooled.discounted)

    def cash_flows(self) -> Floats:
        return self._labels.by_projection_year(self._pooled.undiscounted)

    def run_off(self) -> Floats:
        return np.clip(self._labels.by_projection_year(self._pooled.standings), 0, 1 if self._pools is None else None)

    def _in_currency(self, per_base: Floats) -> Floats:
        amounts = per_base * self._bases * self._counts
        return amounts if self._pools is None else np.bincount(self._pools, amounts).astype(float)

    def _moved_by(self, *bumps: float | Steps) -> Floats:
        return self._central(*(replace(self._scenario, rates=self._scenario.rates.shifted(bump)) for bump in bumps))

    def _central(self, *bumped: Scenario) -> Floats:
        up, down = (self._cohort(scenario).solve(self._members, PRICE_ALONE)[0][:, 0, 0] for scenario in bumped)
        return self._in_currency((up - down) / 2)

    def _cohort(self, scenario: Scenario) -> Cohort:
        return Cohort(scenario, self._grid, self._sharing, self._threads)

    @cached_per_instance
    def _solved(self) -> tuple[Floats, Pooled | None]:
        is_total, pooling = self._pools is not None, None
        with_layer = self._scenario.contract.dividend_yield and self._wanted & {"guarantee_value", "guarantee_delta"}
        if self._wanted & BY_YEAR or (is_total and self._wanted & {*_PARTS, "key_rate_rho"}):
            pools = np.arange(len(self._bases)) if self._pools is None else self._pools
            bumps = key_rate_bumps(self._labels.maturity) if is_total and "key_rate_rho" in self._wanted else []
            measures = [self._bases * self._counts, self._counts if is_total else np.ones(len(pools))]
            pooling = Pooling(
                pools, int(pools.max()) + 1, np.stack(measures[: 1 + ("run_off" in self._wanted)], axis=1), bumps
            )
        return self._cohort(self._scenario).solve(self._members, WITH_GUARANTEE if with_layer else PRICE_ALONE, pooling)

    @property
    def _values(self) -> Floats:
        return self._solved[0]

    @property
    def _pooled(self) -> Pooled:
        assert self._solved[1]
        return self._solved[1]

    @cached_per_instance
    def _totals(self) -> Floats:
        if self._pools is not None:
            return self._pooled.discounted.sum(axis=1)
        layers = self._cohort(self._scenario).solve(self._members, WITH_EACH_FLOW)[0]
        return layers[:, 1:, 0] * (self._bases * self._counts)[:, None]

    @cached_per_instance
    def _second(self) -> Floats:
        """On another grid, and from solves for other dates."""
        grid = plan_grid(self._scenario, second_refinement(self._scenario), True)
        cohort = Cohort(self._scenario, grid, self._sharing._replace(nodes=OTHER_NODES), self._threads)
        return cohort.solve(self._members, PRICE_ALONE)[0]
