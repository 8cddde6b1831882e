"""The outputs that follow from a few figures of a backward solve, and from solves that are bumped."""

from dataclasses import replace

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.caching import cached_per_instance
from glwb_dask.model.accounting import fair_share
from glwb_dask.model.scenario import Scenario
from glwb_dask.model.steps import Steps
from glwb_dask.valuation.valuer import (
    BASIS_POINT,
    EQUITY_RISE,
    INDEX_BUMP,
    VOLATILITY_RISE,
    Valuer,
    key_rate_bumps,
    with_volatility,
)


class SolvedValuer(Valuer):
    def crediting_cost(self) -> float:
        if not self.scenario.contract.investment.is_indexed:
            return 0.0
        return float(self.output("price") - self.account - self.output("guarantee_value"))

    def rider_fees(self) -> float:
        return float(self.claims_and_rider_fees()[1])

    def market_risk_benefit(self) -> float:
        claims, fees = self.benefit_legs()
        return float(claims - self.scenario.contract.accounting.attributed_share * fees)

    def fair_attributed_share(self) -> Floats:
        return fair_share(*self.benefit_legs())

    def rho(self) -> float:
        return self._moved_by(BASIS_POINT, -BASIS_POINT) + self._through_bonds(BASIS_POINT)

    def key_rate_rho(self) -> Floats:
        through_bonds = [self._through_bonds(bump) for bump in key_rate_bumps(self.labels.maturity)]
        return self.key_rates_of_the_curve() + np.array(through_bonds)

    def _through_bonds(self, bump: float | Steps) -> float:
        """A shift of the curve moves the account's bonds too."""
        contract = self.scenario.contract
        move = contract.investment.bond_move(contract.investment.equity_share, bump)
        return float(move * contract.account_before_the_market * self.slope()) if move else 0.0

    def key_rates_of_the_curve(self) -> Floats:
        """With today's account held."""
        ups, downs = (key_rate_bumps(self.labels.maturity, size) for size in (BASIS_POINT, -BASIS_POINT))
        return np.array([self._moved_by(up, down) for up, down in zip(ups, downs, strict=True)])

    def _moved_by(self, *bumps: float | Steps) -> float:
        up, down = (self.figure_of(replace(self.scenario, rates=self.scenario.rates.shifted(bump))) for bump in bumps)
        return self.base * (up - down) / 2

    def vega(self) -> float:
        up, down = (
            self.figure_of(with_volatility(self.scenario, rise)) for rise in (VOLATILITY_RISE, -VOLATILITY_RISE)
        )
        return self.base * (up - down) / 2

    def equity_delta(self) -> float:
        if not self.scenario.contract.investment.is_indexed:
            return self._equity * self.slope() * EQUITY_RISE
        down, up = self._with_index_moved
        return self.base * (up - down) / (2 * INDEX_BUMP) * EQUITY_RISE

    def equity_gamma(self) -> float:
        if not self.scenario.contract.investment.is_indexed:
            return self.curvature() / self.base * (self._equity * EQUITY_RISE) ** 2
        bend = sum(self._with_index_moved) - 2 * self.figure_of(self.scenario)
        return self.base * bend * (EQUITY_RISE / INDEX_BUMP) ** 2

    @property
    def _equity(self) -> float:
        """After a shock too, since the account is rebalanced at once."""
        return self.scenario.contract.investment.equity_share * self.account

    @cached_per_instance
    def _with_index_moved(self) -> list[float]:
        level = 1 + self.scenario.contract.investment.equity_shock
        shocks = level * (1 - INDEX_BUMP) - 1, level * (1 + INDEX_BUMP) - 1
        return [self.figure_of(self.scenario.invested(equity_shock=shock)) for shock in shocks]

    def decomposition(self) -> Floats:
        return self.base * self.totals()[: len(self.labels.component)]

    def guarantee_legs(self) -> Floats:
        return self.base * self.totals()[len(self.labels.component) :]

    def discounted_cash_flows(self) -> Floats:
        return self.base * self.labels.by_projection_year(self.by_year()[0])

    def cash_flows(self) -> Floats:
        return self.base * self.labels.by_projection_year(self.by_year()[0] / self._discounts)

    def run_off(self) -> Floats:
        return self.labels.by_projection_year(np.clip(self.by_year()[1] / self._discounts, 0, 1))

    @property
    def _discounts(self) -> Floats:
        return np.exp(self.scenario.rates.log_discount(self.scenario.contract.anniversary_times))[:, None]

    def totals(self) -> Floats:
        """By flow, per unit of base."""
        raise NotImplementedError

    def claims_and_rider_fees(self) -> Floats:
        raise NotImplementedError

    def benefit_legs(self) -> Floats:
        """The claims and F, discounted with the credit spread."""
        raise NotImplementedError

    def by_year(self) -> tuple[Floats, Floats]:
        """[year, flow] per unit of base and [year, standing], both discounted."""
        raise NotImplementedError

    def figure_of(self, bumped: Scenario) -> float:
        """That which Greeks are of, per unit of base and up to a constant, with this scenario's discretisation."""
        raise NotImplementedError

    def slope(self) -> float:
        """Of that figure, in the account."""
        raise NotImplementedError

    def curvature(self) -> float:
        """The same, per unit of base."""
        raise NotImplementedError
