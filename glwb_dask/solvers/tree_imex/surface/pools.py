"""The cash flows of many policies, added up in pools: a policy each, or a group."""

from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Floats, Ints
from glwb_dask.model.events.flows import FLOWS
from glwb_dask.model.scenario import Scenario
from glwb_dask.model.steps import Steps, interpolated
from glwb_dask.solvers.tree_imex.forward.projection import STANDINGS, Projection, RateSensitivities


class Pooling(NamedTuple):
    """Whose cash flows are added together."""

    pools: Ints
    size: int
    amounts: Floats
    """[member, measure]: its base, and its count if standings are wanted."""
    rate_bumps: list[Steps]
    """Shifts of the zero rates, to which each pool's sensitivity is wanted."""

    def of_some(self, members: Ints, weights: Floats) -> "Pooling":
        return self._replace(pools=self.pools[members], amounts=self.amounts[members] * weights[:, None])


def effects_of_bumps(bumps: list[Steps], sensitivities: RateSensitivities) -> Floats:
    """[bump]: the change in price from each shift of the zero rates."""
    starts, ends, derivatives = sensitivities
    added_interest = [interpolated(bump, ends) * ends - interpolated(bump, starts) * starts for bump in bumps]
    return np.array(added_interest) @ derivatives


class Pooled:
    def __init__(self, pooling: Pooling, years: int) -> None:
        self.discounted = np.zeros((pooling.size, years + 1, len(FLOWS)))
        self.undiscounted = np.zeros((pooling.size, years + 1, len(FLOWS)))
        self.standings = np.zeros((pooling.size, years + 1, len(STANDINGS)))
        self.key_rates = np.zeros((pooling.size, len(pooling.rate_bumps)))
        self.pooling = pooling

    def add_today(self, pools: Ints, amounts: Floats, flows: Floats, standings: Floats) -> None:
        np.add.at(self.discounted[:, 0], pools, flows * amounts[:, :1])
        np.add.at(self.undiscounted[:, 0], pools, flows * amounts[:, :1])
        np.add.at(self.standings[:, 0], pools, standings * amounts[:, -1:])

    def add_projection(self, pool: int, projection: Projection, scenario: Scenario) -> None:
        growths = np.exp(-scenario.rates.log_discount(scenario.contract.anniversary_times[1:]))[:, None]
        self.discounted[pool, 1:] += projection.flows
        self.undiscounted[pool, 1:] += growths * projection.flows
        self.standings[pool, 1:] += growths * projection.standings
        for sensitivities in projection.rate_sensitivities:
            self.key_rates[pool] += effects_of_bumps(self.pooling.rate_bumps, sensitivities)
