"""The outputs of many policies, from solves that they share."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from glwb_dask.arrays import Floats, Ints
from glwb_dask.caching import cached_per_instance
from glwb_dask.errors import Infeasible
from glwb_dask.model.accounting import fair_share
from glwb_dask.model.events.flows import CLAIMS_AND_RIDER_FEES, EACH_FLOW, PRICE, Weights
from glwb_dask.model.events.table import events_of
from glwb_dask.model.scenario import Scenario
from glwb_dask.model.steps import Steps
from glwb_dask.solvers.tree_imex.backward.solution import PRICE_ALONE
from glwb_dask.solvers.tree_imex.grid.limits import plane_bytes
from glwb_dask.solvers.tree_imex.grid.planning import plan_grid, plan_grid_for_parts
from glwb_dask.solvers.tree_imex.grid.rules import parts_need_nodes_of_their_own
from glwb_dask.solvers.tree_imex.grid.traits import traits_of
from glwb_dask.solvers.tree_imex.surface.cohort import Cohort, Sharing
from glwb_dask.solvers.tree_imex.surface.members import Members
from glwb_dask.solvers.tree_imex.surface.panels import NODES, OTHER_NODES, panel_edges
from glwb_dask.solvers.tree_imex.surface.pools import Pooled, Pooling
from glwb_dask.solvers.tree_imex.surface.read_off import DERIVATIVES
from glwb_dask.valuation.books.members import Served, SolvesRefused
from glwb_dask.valuation.books.parts import parts_of
from glwb_dask.valuation.figures import (
    BENEFIT,
    Figure,
    benefit_legs,
    figure_named,
    layers_to_solve,
    scales_to_the_price,
)
from glwb_dask.valuation.on_grid import (
    DELTA_FLOOR,
    estimated_error,
    estimated_price_error,
    forward_pass_gives_key_rates,
)
from glwb_dask.valuation.outputs import BY_YEAR, Labels, as_bound
from glwb_dask.valuation.valuer import (
    BASIS_POINT,
    EQUITY_RISE,
    INDEX_BUMP,
    VOLATILITY_RISE,
    key_rate_bumps,
    with_volatility,
)
from glwb_dask.valuation.workload import MOST_BYTES_OF_HISTORY, second_refinement

_PARTS = {"decomposition", "guarantee_legs"}
_FLOWS_AT_ONCE = 2
"""Where other bases make each layer large."""
_ROOM_FOR_PARTS = 8
"""Three solves are held at once, and a low equity share has a finer grid."""


class SharedValuer:
    """Each output is the method of its name, and has a row for each pool: a policy, or a total of several."""

    def __init__(
        self, served: Served, pools: Ints | None, outputs: Collection[str], labels: Labels, threads: int
    ) -> None:
        self._scenario = served.scenario
        self._members = served.members
        self._bases = served.bases
        self._counts = served.counts
        self._attributed_shares = served.attributed_shares
        self._accounts_before_the_market = served.accounts_before_the_market
        self._spread = served.spread
        self._pools = pools
        self._wanted = set(outputs)
        self._labels = labels
        self._threads = threads
        self._greeks_of = self._scenario.numerics.greeks_of
        self._other_layers: dict[tuple[Weights, ...], Floats] = {}

    def price(self) -> Floats:
        return self._in_currency(self._values[:, 0, 0])

    def delta(self) -> Floats:
        return self._values[:, 0, 1]

    def gamma(self) -> Floats:
        return self._values[:, 0, 2] / self._bases

    def account_fee_bps(self) -> Floats:
        return np.full(len(self._bases), round(self._scenario.contract.account_fee / BASIS_POINT, 10))  # type: ignore[operator]

    def guarantee_value(self) -> Floats:
        return self._in_currency(self._figure("guarantee_value")[:, 0])

    def crediting_cost(self) -> Floats:
        if not self._scenario.contract.investment.is_indexed:
            return self._in_currency(np.zeros(len(self._bases)))
        return self.price() - self._in_currency(self._members.accounts) - self.guarantee_value()

    def guarantee_delta(self) -> Floats:
        return self._in_currency(self._members.accounts * self._figure("guarantee_value")[:, 1] / 100)

    def rider_fees(self) -> Floats:
        return self._in_currency(self._values_of(CLAIMS_AND_RIDER_FEES[1:])[:, 0, 0])

    def market_risk_benefit(self) -> Floats:
        return self._in_currency(self._figure(BENEFIT)[:, 0])

    def fair_attributed_share(self) -> Floats:
        return fair_share(*self._values_of(benefit_legs(self._scenario.contract).layers)[:, :, 0].T)

    def equity_delta(self) -> Floats:
        if not self._scenario.contract.investment.is_indexed:
            return self._in_currency(self._moved_equity * self._figure(self._greeks_of)[:, 1])
        down, _, up = self._with_index_moved
        return self._in_currency((up - down) / (2 * INDEX_BUMP) * EQUITY_RISE)

    def equity_gamma(self) -> Floats:
        if not self._scenario.contract.investment.is_indexed:
            return self._in_currency(self._moved_equity**2 * self._figure(self._greeks_of)[:, 2])
        down, middle, up = self._with_index_moved
        return self._in_currency((up - 2 * middle + down) * (EQUITY_RISE / INDEX_BUMP) ** 2)

    def price_error(self) -> Floats:
        gaps = self._values[:, 0] - self._second[:, 0]
        return self._in_currency(estimated_price_error(self._scenario, gaps, self._members.accounts))

    def guarantee_error(self) -> Floats:
        figure = self._named("guarantee_value")
        if figure.layers == PRICE_ALONE:
            return self.price_error()
        gaps = figure.of(self._values_of(figure.layers) - self._second_of_the_guarantee)
        return self._in_currency(estimated_price_error(self._scenario, gaps, self._members.accounts))

    def price_error_parts(self) -> Floats:
        return as_bound(self.price_error(), self._labels)

    def guarantee_error_parts(self) -> Floats:
        return as_bound(self.guarantee_error(), self._labels)

    def delta_error(self) -> Floats:
        return estimated_error(self._scenario, self._values[:, 0, 1] - self._second[:, 0, 1], DELTA_FLOOR)

    def rho(self) -> Floats:
        return self._moved_by(BASIS_POINT, -BASIS_POINT) + self._through_bonds(BASIS_POINT)

    def vega(self) -> Floats:
        return self._central(*(with_volatility(self._scenario, rise) for rise in (VOLATILITY_RISE, -VOLATILITY_RISE)))

    def key_rate_rho(self) -> Floats:
        through_bonds = [self._through_bonds(bump) for bump in key_rate_bumps(self._labels.maturity)]
        return self._key_rates_of_the_curve() + np.stack(through_bonds, axis=1)

    def _through_bonds(self, bump: float | Steps) -> Floats:
        """A shift of the curve moves the account's bonds too."""
        moves = self._scenario.contract.investment.bond_move(self._members.equity_shares, bump)
        slopes = self._figure(self._greeks_of)[:, 1] if moves.any() else 0
        return self._in_currency(moves * self._accounts_before_the_market * slopes)

    def _key_rates_of_the_curve(self) -> Floats:
        """With today's accounts held."""
        if self._has_key_rates_in_one_pass:
            return self._pooled.key_rates
        ups, downs = (key_rate_bumps(self._labels.maturity, size) for size in (BASIS_POINT, -BASIS_POINT))
        return np.stack([self._moved_by(up, down) for up, down in zip(ups, downs, strict=True)], axis=1)

    def decomposition(self) -> Floats:
        return self._totals[:, : len(self._labels.component)]

    def guarantee_legs(self) -> Floats:
        return self._totals[:, len(self._labels.component) :]

    def discounted_cash_flows(self) -> Floats:
        return self._by_year(self._pooled.discounted)

    def cash_flows(self) -> Floats:
        return self._by_year(self._pooled.undiscounted)

    def _by_year(self, flows: Floats) -> Floats:
        scales = self._scales_to_the_price(self._pooled.discounted.sum(axis=1))
        return self._labels.by_projection_year(flows * scales[:, None])

    def _scales_to_the_price(self, totals: Floats) -> Floats:
        if self._parts_share_the_solve:
            return np.ones(totals.shape)
        return scales_to_the_price(totals, self.price(), self._scenario.contract)

    @cached_per_instance
    def _parts_share_the_solve(self) -> bool:
        scenarios = (scenario for _, scenario in self._scenario.by_start_age())
        return not any(parts_need_nodes_of_their_own(traits_of(scenario, True)) for scenario in scenarios)

    def run_off(self) -> Floats:
        return np.clip(self._labels.by_projection_year(self._pooled.standings), 0, 1 if self._pools is None else None)

    def _in_currency(self, per_base: Floats) -> Floats:
        amounts = per_base * self._bases * self._counts
        return amounts if self._pools is None else np.bincount(self._pools, amounts).astype(float)

    def _named(self, name: str) -> Figure:
        return figure_named(name, self._scenario.contract, 1 - self._members.first_years, self._attributed_shares)

    def _figure(self, name: str) -> Floats:
        """[member, derivative]."""
        figure = self._named(name)
        return figure.of(self._values_of(figure.layers), self._members.accounts)

    def _values_of(self, layers: tuple[Weights, ...]) -> Floats:
        """[member, layer, derivative]."""
        if layers == PRICE_ALONE:
            return self._values[:, :1]
        if layers == self._with_the_price:
            return self._values[:, 1:]
        if layers not in self._other_layers:
            self._other_layers[layers] = self._solve(layers)
        return self._other_layers[layers]

    @property
    def _moved_equity(self) -> Floats:
        return self._members.equity_shares * self._members.accounts * EQUITY_RISE

    @cached_per_instance
    def _with_index_moved(self) -> Floats:
        """[down, as it is or up, member], from one set of solves."""
        factors = np.array([1 - INDEX_BUMP, 1, 1 + INDEX_BUMP])
        members = self._members.take(np.tile(np.arange(len(self._bases)), len(factors)))
        members = members._replace(index_levels=members.index_levels * factors.repeat(len(self._bases)))
        figure = self._named(self._greeks_of)
        values = self._solve(figure.layers, members=members)
        return figure.of(values.reshape(len(factors), -1, *values.shape[1:]))[..., 0]

    def _moved_by(self, *bumps: float | Steps) -> Floats:
        return self._central(*(replace(self._scenario, rates=self._scenario.rates.shifted(bump)) for bump in bumps))

    def _central(self, *bumped: Scenario) -> Floats:
        figure = self._named(self._greeks_of)
        up, down = (figure.of(self._solve(figure.layers, market))[:, 0] for market in bumped)
        return self._in_currency((up - down) / 2)

    def _solve(
        self,
        layers: tuple[Weights, ...],
        market: Scenario | None = None,
        members: Members | None = None,
        pooled: Pooled | None = None,
        is_second: bool = False,
    ) -> Floats:
        """[member, layer, derivative]. A bumped `market` keeps the grid. A second valuation changes all nodes."""
        members = members or self._members
        refinement = second_refinement(self._scenario) if is_second else 1
        solved = layers_to_solve(self._scenario.contract, layers)
        values = np.zeros((len(members.accounts), len(solved), DERIVATIVES))
        is_for_parts = layers != PRICE_ALONE or market is not None or pooled is not None
        refused: dict[int, str] = {}
        for scenario, own, weights in parts_of(self._scenario, members, self._spread.share_nodes(is_second)):
            try:
                grid = (plan_grid_for_parts if is_for_parts else plan_grid)(scenario, refinement, True)
                sharing = Sharing(
                    panel_edges(scenario), OTHER_NODES if is_second else NODES, self._spread.has_few_dates
                )
                if market:
                    scenario = replace(scenario, rates=market.rates, fund_law=market.fund_law)
                pooling = pooled.pooling.of_some(own, weights) if pooled else None
                cohort = Cohort(scenario, grid, sharing, self._threads)
                values[own] += weights[:, None, None] * cohort.solve(members.take(own), solved, pooling, pooled)
            except Infeasible as refusal:
                # `members` may be several copies of those served.
                refused |= dict.fromkeys((own % len(self._bases)).tolist(), str(refusal))
        if refused:
            raise SolvesRefused(refused)
        return values[:, -len(layers) :]

    @cached_per_instance
    def _solved(self) -> tuple[Floats, Pooled | None]:
        is_total, pooled = self._pools is not None, None
        with_key_rates = "key_rate_rho" in self._wanted and self._has_key_rates_in_one_pass
        if self._wanted & BY_YEAR or (is_total and self._wanted & _PARTS) or with_key_rates:
            pools = np.arange(len(self._bases)) if self._pools is None else self._pools
            bumps = key_rate_bumps(self._labels.maturity) if with_key_rates else []
            measures = [self._bases * self._counts, self._counts if is_total else np.ones(len(pools))]
            amounts = np.stack(measures[: 1 + ("run_off" in self._wanted)], axis=1)
            pooled = Pooled(Pooling(pools, int(pools.max()) + 1, amounts, bumps), self._scenario.contract.years_left)
        values = self._solve((PRICE, *self._with_the_price), pooled=pooled)
        return self._solve(PRICE_ALONE) if pooled and not self._parts_share_the_solve else values, pooled

    @cached_per_instance
    def _with_the_price(self) -> tuple[Weights, ...]:
        """The benefit's layers share the price's solve, unless other bases make each layer large."""
        contract = self._scenario.contract
        has_price = bool(self._wanted & {"price", "guarantee_value", "guarantee_delta"})
        if not (has_price and BENEFIT in self._wanted and self._parts_share_the_solve):
            return ()
        return () if events_of(contract).has_other_bases else benefit_legs(contract).layers

    @property
    def _has_key_rates_in_one_pass(self) -> bool:
        return self._pools is not None and forward_pass_gives_key_rates(self._scenario) and self._can_keep_values

    @cached_per_instance
    def _can_keep_values(self) -> bool:
        """At every date."""
        contract = self._scenario.contract
        is_plain = contract.payment_frequency == 1 and not events_of(contract).has_other_bases
        history = contract.dates_left * plane_bytes(self._scenario, plan_grid_for_parts(self._scenario, 1, True))
        return is_plain or _ROOM_FOR_PARTS * history < MOST_BYTES_OF_HISTORY

    @property
    def _values(self) -> Floats:
        return self._solved[0]

    @property
    def _pooled(self) -> Pooled:
        assert self._solved[1]
        return self._solved[1]

    @cached_per_instance
    def _totals(self) -> Floats:
        totals = self._totals_of_policies() if self._pools is None else self._pooled.discounted.sum(axis=1)
        return totals * self._scales_to_the_price(totals)

    def _totals_of_policies(self) -> Floats:
        at_once = _FLOWS_AT_ONCE if events_of(self._scenario.contract).has_other_bases else len(EACH_FLOW)
        groups = [EACH_FLOW[first : first + at_once] for first in range(0, len(EACH_FLOW), at_once)]
        flows = np.hstack([self._solve(group)[:, :, 0] for group in groups])
        return flows * (self._bases * self._counts)[:, None]

    @cached_per_instance
    def _second(self) -> Floats:
        return self._solve(PRICE_ALONE, is_second=True)

    @cached_per_instance
    def _second_of_the_guarantee(self) -> Floats:
        return self._solve(self._named("guarantee_value").layers, is_second=True)
