"""Policies as the forward engine's lots. A policy has a row for each age at which it may start its withdrawals."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from glwb_dask.arrays import Floats, Ints
from glwb_dask.model.book import Coded
from glwb_dask.model.contract import Contract
from glwb_dask.model.investment import Investment
from glwb_dask.model.scenario import Scenario
from glwb_dask.model.steps import Steps
from glwb_dask.solvers.forward.lots import Lot, Start


class Standing(NamedTuple):
    """Of each policy today, in one scenario."""

    bases: Floats
    accounts_before_the_market: Floats
    """Over the base: after account_shock, and before the stresses on the fund and the curve."""
    equity_shocks: Floats
    index_returns: Floats
    attributed_shares: Floats

    @classmethod
    def only(cls, contract: Contract) -> "Standing":
        return cls(
            bases=np.array([contract.base]),
            accounts_before_the_market=np.array([contract.account_before_the_market / contract.base]),
            equity_shocks=np.array([contract.investment.equity_shock]),
            index_returns=np.array([contract.investment.index_return]),
            attributed_shares=np.array([contract.accounting.attributed_share]),
        )


class Rows(NamedTuple):
    lots: list[Lot]
    policies: Ints
    shares: Floats
    """These two are by row, through the lots in turn."""

    @classmethod
    def only(cls, scenario: Scenario) -> "Rows":
        contract = scenario.contract
        shares, first_withdrawals = map(np.array, zip(*first_withdrawals_of(contract), strict=True))

        def column(value: Any) -> np.ndarray:
            return np.full(len(shares), value)

        lot = Lot(
            scenario=scenario,
            rates={},
            healths=Coded([scenario.health], column(0)),
            states=column(scenario.health.initial_state),
            entry_ages=column(contract.entry_age),
            first_withdrawals=first_withdrawals,
            horizons=column(contract.horizon),
            durations=column(float(contract.duration)),
            equity_shares=column(contract.investment.equity_share),
            bonus_ratios=column(contract.bonus_ratio),
            death_ratios=column(
                (contract.base if contract.death_base is None else contract.death_base) / contract.base
            ),
        )
        return cls([lot], column(0), shares)

    @classmethod
    def joined(cls, parts: list["Rows"]) -> "Rows":
        lots = [lot for part in parts for lot in part.lots]
        return cls(lots, np.concatenate([own.policies for own in parts]), np.concatenate([own.shares for own in parts]))

    def by_lot(self, value: Callable[[Lot], Any]) -> np.ndarray:
        """By row, from one value for each lot, or a column."""
        return np.concatenate([np.broadcast_to(value(lot), len(lot.states)) for lot in self.lots])

    def start(self, standing: Standing, rate_bump: float | Steps = 0.0) -> Start:
        """A further shift of the curve moves the accounts' bonds."""
        own = Standing._make(column[self.policies] for column in standing)
        shocks = np.split(own.equity_shocks, np.cumsum([len(lot.states) for lot in self.lots])[:-1])
        factors = [
            np.broadcast_to(_after_bump(lot.scenario, rate_bump).account_factor(lot.equity_shares, shock), len(shock))
            for lot, shock in zip(self.lots, shocks, strict=True)
        ]
        accounts = own.accounts_before_the_market * np.concatenate(factors)
        return Start(accounts, (1 + own.index_returns) * (1 + own.equity_shocks))


def _after_bump(scenario: Scenario, bump: float | Steps) -> Investment:
    investment = scenario.contract.investment
    if not bump:
        return investment
    return replace(investment, bond_shock=scenario.rates.shifted(bump).return_on_bonds(investment.bond_maturity))


def first_withdrawals_of(contract: Contract) -> list[tuple[float, int]]:
    """Each share of the start ages, with its anniversary. One that never withdraws starts as the contract ends."""
    if not isinstance(contract.withdrawal_start_age, Steps):
        return [(1.0, contract.first_withdrawal)]
    return [
        (share, own.horizon if own.withdrawal_start_age is None else own.first_withdrawal)
        for share, own in contract.by_start_age()
    ]
