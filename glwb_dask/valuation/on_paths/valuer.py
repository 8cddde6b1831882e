"""The outputs of policies that are carried along paths.

What is estimated is the insurer's side, which varies far less than the price. The price is that, the account, and
what the account earns beyond interest. Greeks are differences on the same draws. An error is the 95% half-width of
the mean of the replicates, which are independent.
"""

import math
from collections.abc import Collection, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Floats, half_width
from glwb_dask.caching import cached_per_instance
from glwb_dask.errors import Infeasible
from glwb_dask.model.accounting import fair_share
from glwb_dask.model.events.flows import COMPONENTS, FLOWS, GUARANTEE, LEGS, RIDER_FEES
from glwb_dask.model.steps import Steps
from glwb_dask.solvers.forward.carrying import Region
from glwb_dask.solvers.forward.engine import TOTALS, Engine, Stress
from glwb_dask.solvers.forward.layout import MOST_REPLICATES
from glwb_dask.solvers.forward.lots import TICKS_A_YEAR, Start
from glwb_dask.solvers.forward.program import EARNINGS
from glwb_dask.valuation.figures import BENEFIT
from glwb_dask.valuation.on_paths.bumps import Bump
from glwb_dask.valuation.on_paths.rows import Rows, Standing
from glwb_dask.valuation.outputs import Labels
from glwb_dask.valuation.valuer import BASIS_POINT, EQUITY_RISE, VOLATILITY_RISE, key_rate_bumps

_UPPER_END = 0.975
_ROUNDING = 2e-6
"""Per unit of base: what single precision may add to an error."""
_MOVE_IN_A_YEAR = 0.1
"""Likewise, for the rounding of the time to the next date."""
_RATE_BUMP = 10 * BASIS_POINT
"""Values jump on a path, as where lapses end. Over a smaller bump too few paths would meet a jump."""
_PAID_FROM_THE_ACCOUNT = [FLOWS.index("surrender"), FLOWS.index("death")]


class Engines:
    """For some rows, under any shocks. Each is prepared on first use."""

    def __init__(self, rows: Rows, threads: int, region: Region | None = None) -> None:
        self.rows = rows
        self._threads = threads
        self._region = region

    @cached_per_instance
    def for_totals(self) -> Engine:
        return Engine(self.rows.lots, False, self._threads, self._region)

    @cached_per_instance
    def by_year(self) -> Engine:
        return Engine(self.rows.lots, True, self._threads, self._region)


class _Derivative(NamedTuple):
    is_in_equity: bool
    """Then an index is moved in place of the account that it credits."""
    is_curvature: bool


_DERIVATIVE_FOR = {
    **dict.fromkeys(("delta", "delta_error", "guarantee_delta"), _Derivative(False, False)),
    "gamma": _Derivative(False, True),
    "equity_delta": _Derivative(True, False),
    "equity_gamma": _Derivative(True, True),
}


class PathValuer:
    """Each output is the method of its name, and has a row for each policy. One that has no rows gets 0."""

    def __init__(self, engines: Engines, standing: Standing, outputs: Collection[str], labels: Labels) -> None:
        self._engines = engines
        self._rows = rows = engines.rows
        self._standing = standing
        self._wanted = set(outputs)
        self._labels = labels
        self._start = rows.start(standing)
        self._is_indexed = rows.by_lot(lambda lot: lot.scenario.contract.investment.is_indexed)

    def price(self) -> Floats:
        return self._in_currency(self._today("price").mean(axis=1))

    def guarantee_value(self) -> Floats:
        return self._in_currency(self._today("guarantee_value").mean(axis=1))

    def market_risk_benefit(self) -> Floats:
        return self._in_currency(self._today(BENEFIT).mean(axis=1))

    def crediting_cost(self) -> Floats:
        return self._in_currency(self._total(EARNINGS) * self._is_indexed)

    def rider_fees(self) -> Floats:
        return self._in_currency(self._total(RIDER_FEES))

    def guarantee_legs(self) -> Floats:
        return self._in_currency(np.stack([self._total(leg) for leg in LEGS], axis=1))

    def claims_and_rider_fees(self) -> Floats:
        return self._in_currency(np.stack([self._total("claims"), self._total(RIDER_FEES)], axis=1))

    def benefit_legs(self) -> Floats:
        return self._in_currency(np.stack(self._benefit_legs(self._totals(self._start)), axis=1).mean(axis=2))

    def fair_attributed_share(self) -> Floats:
        return fair_share(*self.benefit_legs().T)

    def account_fee_bps(self) -> Floats:
        fees = self._rows.by_lot(lambda lot: lot.rates.get("account_fee", lot.scenario.contract.account_fee))
        return (self._of_policies(fees) / BASIS_POINT).round(10)

    def price_error(self) -> Floats:
        return half_width(self.price_error_parts())

    def guarantee_error(self) -> Floats:
        return half_width(self.guarantee_error_parts())

    def price_error_parts(self) -> Floats:
        return self._in_currency(self._error_parts(self._today("price")))

    def guarantee_error_parts(self) -> Floats:
        return self._in_currency(self._error_parts(self._today("guarantee_value")))

    def delta(self) -> Floats:
        return self._of_policies(self._derivative("delta", "price").mean(axis=1))

    def delta_error(self) -> Floats:
        return half_width(self._of_policies(self._error_parts(self._derivative("delta_error", "price"))))

    def gamma(self) -> Floats:
        return self._of_policies(self._derivative("gamma", "price").mean(axis=1)) / self._standing.bases

    def guarantee_delta(self) -> Floats:
        slopes = self._derivative("guarantee_delta", "guarantee_value").mean(axis=1)
        return self._in_currency(self._start.accounts * slopes / 100)

    def equity_delta(self) -> Floats:
        return self._in_currency(self._moved_by_equity * self._derivative("equity_delta").mean(axis=1))

    def equity_gamma(self) -> Floats:
        return self._in_currency(self._moved_by_equity**2 * self._derivative("equity_gamma").mean(axis=1))

    def rho(self) -> Floats:
        return self._in_currency(self._rho)

    def key_rate_rho(self) -> Floats:
        """Their noise leaves a gap to rho, which they share by their size."""
        ups, downs = (key_rate_bumps(self._labels.maturity, size) for size in (_RATE_BUMP, -_RATE_BUMP))
        found = np.stack([self._for_a_basis_point(*bumps) for bumps in zip(ups, downs, strict=True)], axis=1)
        return self._in_currency(found + (self._rho - found.sum(axis=1))[:, None] * _shares_of(abs(found)))

    def vega(self) -> Floats:
        def with_volatility(rise: float) -> tuple[Stress, Start]:
            return lambda market: market._replace(law=market.law.scaled((1 + rise) ** 2)), self._start

        return self._in_currency(self._central(with_volatility(VOLATILITY_RISE), with_volatility(-VOLATILITY_RISE)))

    def decomposition(self) -> Floats:
        return self._in_currency(self._by_year[..., : len(COMPONENTS)].sum(axis=1))

    def discounted_cash_flows(self) -> Floats:
        return self._labels.by_projection_year(self._in_currency(self._by_year[..., : len(FLOWS)]))

    def cash_flows(self) -> Floats:
        return self._labels.by_projection_year(self._in_currency(self._by_year[..., : len(FLOWS)] / self._discounts))

    def run_off(self) -> Floats:
        standings = self._of_policies(self._by_year[..., len(FLOWS) :] / self._discounts)
        return self._labels.by_projection_year(np.clip(standings, 0, 1))

    def _of_policies(self, by_row: Floats) -> Floats:
        if not np.isfinite(by_row).all():
            raise ArithmeticError("the paths returned NaN")
        found = np.zeros((len(self._standing.bases), *by_row.shape[1:]))
        np.add.at(found, self._rows.policies, (by_row.T * self._rows.shares).T)
        return found

    def _in_currency(self, by_row: Floats) -> Floats:
        return (self._of_policies(by_row).T * self._standing.bases).T

    def _error_parts(self, by_replicate: Floats) -> Floats:
        count = by_replicate.shape[1]
        scale = students_quantile(count) / math.sqrt(count * (count - 1))
        parts = np.zeros((len(by_replicate), 1 + MOST_REPLICATES))
        years_rounded = self._rows.by_lot(lambda lot: abs(lot.first_ticks / TICKS_A_YEAR - lot.first_gaps))
        parts[:, 0] = (_ROUNDING + _MOVE_IN_A_YEAR * years_rounded) * np.maximum(self._start.accounts, 1)
        parts[:, 1 : 1 + count] = scale * (by_replicate - by_replicate.mean(axis=1, keepdims=True))
        return parts

    @cached_per_instance
    def _bumps(self) -> dict[_Derivative, Bump]:
        wanted = {derivative for name, derivative in _DERIVATIVE_FOR.items() if name in self._wanted}
        return {
            own: Bump.of(self._rows, self._start, self._is_indexed & own.is_in_equity, own.is_curvature)
            for own in wanted
        }

    @cached_per_instance
    def _totals_by_start(self) -> dict[bytes, Floats]:
        """All distinct ones that are wanted ride on the same paths."""
        starts = [self._start, *(start for bump in self._bumps.values() for start in (bump.below, bump.above))]
        distinct = {_key_of(start): start for start in starts}
        return dict(zip(distinct, self._engines.for_totals.totals(list(distinct.values())), strict=True))

    def _totals(self, start: Start) -> Floats:
        """[row, replicate, TOTALS]."""
        return self._totals_by_start[_key_of(start)]

    def _total(self, name: str) -> Floats:
        return self._totals(self._start)[..., TOTALS.index(name)].mean(axis=1)

    def _today(self, figure: str) -> Floats:
        return self._figure(figure, self._totals(self._start), self._start)

    def _figure(self, name: str, totals: Floats, start: Start) -> Floats:
        """[row, replicate]."""
        if name == BENEFIT:
            claims, fees = self._benefit_legs(totals)
            return claims - self._standing.attributed_shares[self._rows.policies, None] * fees
        guarantee = sum(weight * totals[..., TOTALS.index(leg)] for leg, weight in GUARANTEE)
        return guarantee + (name == "price") * (start.accounts[:, None] + totals[..., TOTALS.index(EARNINGS)])

    def _benefit_legs(self, totals: Floats) -> tuple[Floats, Floats]:
        claims, fees, rider_fees = (
            totals[..., TOTALS.index(f"{leg}_at_spread")] for leg in ("claims", "fees", RIDER_FEES)
        )
        takes_all = self._rows.by_lot(lambda lot: lot.scenario.contract.accounting.attributed_fees == "all")
        return claims, np.where(takes_all[:, None], fees, rider_fees)

    def _figure_of_greeks(self, totals: Floats, start: Start) -> Floats:
        names = self._rows.by_lot(lambda lot: lot.scenario.numerics.greeks_of)
        found = np.zeros(totals.shape[:2])
        for name in {lot.scenario.numerics.greeks_of for lot in self._rows.lots}:
            found[names == name] = self._figure(name, totals, start)[names == name]
        return found

    def _derivative(self, output: str, figure: str | None = None) -> Floats:
        """[row, replicate]: the one that this output needs, of a figure or of that which Greeks are of."""
        derivative = _DERIVATIVE_FOR[output]
        bump = self._bumps[derivative]
        figure_of = partial(self._figure, figure) if figure else self._figure_of_greeks
        values = (figure_of(self._totals(start), start) for start in (bump.below, self._start, bump.above))
        return bump.curvature(*values) if derivative.is_curvature else bump.slope(*values)

    @property
    def _moved_by_equity(self) -> Floats:
        in_the_fund = self._rows.by_lot(lambda lot: lot.equity_shares) * self._start.accounts
        return EQUITY_RISE * np.where(self._is_indexed, 1, in_the_fund)

    @cached_per_instance
    def _rho(self) -> Floats:
        return self._for_a_basis_point(_RATE_BUMP, -_RATE_BUMP)

    def _for_a_basis_point(self, *bumps: float | Steps) -> Floats:
        def shifted(bump: float | Steps) -> tuple[Stress, Start]:
            start = self._rows.start(self._standing, bump)
            return lambda market: market._replace(rates=market.rates.shifted(bump)), start

        return self._central(*map(shifted, bumps)) * BASIS_POINT / _RATE_BUMP

    def _central(self, *up_and_down: tuple[Stress, Start]) -> Floats:
        """Half of the replicates go up and half down, each against itself. So a central difference takes one pass."""
        if any(lot.scenario.contract.has_choices for lot in self._rows.lots):
            raise Infeasible(
                "monte_carlo gives rho, key_rate_rho and vega for the static strategy only: the region of surrender "
                "moves with the market. Use method tree_imex."
            )
        today = self._figure_of_greeks(self._totals(self._start), self._start)
        moves = []
        for (stress, start), replicates in zip(up_and_down, (slice(0, None, 2), slice(1, None, 2)), strict=True):
            totals = self._engines.for_totals.totals([start], stress, replicates)[0]
            moves.append((self._figure_of_greeks(totals, start) - today[:, replicates]).mean(axis=1))
        return (moves[0] - moves[1]) / 2

    @cached_per_instance
    def _by_year(self) -> Floats:
        """[row, year, flows then standings], discounted.

        The components differ from the price by the noise in the account's growth. Those that pay the account out take
        that up, and all share what they cannot.
        """
        found = self._engines.by_year.by_year(self._start)
        price = self._today("price").mean(axis=1)
        components: Sequence[int]
        for components in (_PAID_FROM_THE_ACCOUNT, range(len(COMPONENTS))):
            gaps = price - found[..., : len(COMPONENTS)].sum(axis=(1, 2))
            sizes = found[..., components].sum(axis=(1, 2))
            found[..., components] *= np.clip(1 + gaps / np.where(sizes > 0, sizes, np.inf), 0.5, 2)[:, None, None]
        return found

    @cached_per_instance
    def _discounts(self) -> Floats:
        """[row, year, 1], on today's curve."""
        years = np.arange(self._by_year.shape[1])
        times = [np.maximum(years - lot.durations[:, None] % 1, 0) for lot in self._rows.lots]
        logs = [lot.scenario.rates.log_discount(own) for lot, own in zip(self._rows.lots, times, strict=True)]
        return np.exp(np.concatenate(logs))[..., None]


def students_quantile(replicates: int) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(replicates - 1, _UPPER_END))


def _key_of(start: Start) -> bytes:
    return np.array(start).tobytes()


def _shares_of(sizes: Floats) -> Floats:
    total = sizes.sum(axis=1, keepdims=True)
    return sizes / np.where(total > 0, total, 1)
