"""Policies that are read off the same surfaces."""

from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Bools, Floats, Ints
from glwb_dask.model.scenario import Scenario


class Members(NamedTuple):
    """Amounts are per unit of base."""

    accounts: Floats
    states: Ints
    first_years: Floats
    at_inception: Bools
    bonus_ratios: Floats
    death_ratios: Floats
    index_levels: Floats
    equity_shares: Floats

    @classmethod
    def only(cls, scenario: Scenario) -> "Members":
        contract, investment = scenario.contract, scenario.contract.investment
        numbers = [contract.account / contract.base, contract.first_year, contract.bonus_ratio, contract.death_ratio]
        account, first_year, *others = np.array([*numbers, investment.index_level, investment.equity_share])[:, None]
        state, at_inception = np.array([scenario.health.initial_state]), np.array([contract.duration == 0])
        return cls(account, state, first_year, at_inception, *others)

    @property
    def other_bases(self) -> tuple[Floats, Floats]:
        return self.bonus_ratios, self.death_ratios

    def take(self, chosen: Ints | Bools) -> "Members":
        return Members._make(column[chosen] for column in self)
