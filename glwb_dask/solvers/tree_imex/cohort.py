"""Many policies with the same terms and the same anniversary ahead, read off a few solves.

From that anniversary on, values are smooth in the time to it, so they are solved for three such times and interpolated.
The first period is not smooth in it, and is applied to each policy with its own length.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Bools, Floats, Ints
from glwb_dask.model.scenario import Scenario
from glwb_dask.solvers.tree_imex.grid import SHORT_FIRST_YEAR, Grid
from glwb_dask.solvers.tree_imex.kernels.actions import FLOWS
from glwb_dask.solvers.tree_imex.kernels.projection import STANDINGS
from glwb_dask.solvers.tree_imex.kernels.read_off import DERIVATIVES, Dates, Holdings
from glwb_dask.solvers.tree_imex.market import first_dates, first_laws
from glwb_dask.solvers.tree_imex.panels import NODES
from glwb_dask.solvers.tree_imex.policy import Today, densities, opening_masses, read_values
from glwb_dask.solvers.tree_imex.solve import Request, Rolled, Solver
from glwb_dask.solvers.tree_imex.timeline import Market

_LAWS = 1024
"""A first period takes the nearest of this many laws, evenly spaced in the root of its length."""


class Members(NamedTuple):
    accounts: Floats
    """Per unit of base."""
    states: Ints
    first_years: Floats
    at_inception: Bools


class Pooling(NamedTuple):
    """Whose cash flows are added together."""

    pools: Ints
    size: int
    amounts: Floats
    """[member, measure]: its base, and its count if standings are wanted."""
    rate_weights: "RateWeights | None"


@dataclass
class Pooled:
    discounted: Floats
    undiscounted: Floats
    """[pool, year, flow] each."""
    standings: Floats
    key_rates: Floats


class RateWeights(NamedTuple):
    bumps: list[tuple[Floats, Floats]]
    """Each is the keys and the values of a shift of the zero rates."""

    def at(self, times: Floats) -> Floats:
        """[bump, time]: what it adds to ∫r up to then."""
        return np.array([np.interp(times, *bump) * times for bump in self.bumps])


@lru_cache(maxsize=64)
def _law_table(market: Market, spacing: float, short: bool) -> tuple[Floats, int]:
    steps = np.arange(1, _LAWS * (SHORT_FIRST_YEAR**0.5 if short else 1) + 1)
    return first_laws(market, spacing, (steps / _LAWS) ** 2)


class Cohort:
    def __init__(self, scenario: Scenario, grid: Grid, has_few_dates: bool, edges: Floats, threads: int = 1) -> None:
        self._scenario, self._grid, self._edges, self._threads = scenario, grid, edges, threads
        self._solves_each_date = has_few_dates or scenario.contract.leaves_within_year

    def solve(self, members: Members, layers: Floats, pooling: Pooling | None = None) -> tuple[Floats, Pooled | None]:
        """[member, layer, derivative] per unit of base, and the pools' projections."""
        scenario, contract, fee = self._scenario, self._scenario.contract, self._scenario.contract.account_fee
        assert isinstance(fee, float)
        values, pooled = np.zeros((len(members.accounts), len(layers), DERIVATIVES)), None
        if pooling:
            shape, bumps = (
                (pooling.size, contract.years_left + 1),
                pooling.rate_weights.bumps if pooling.rate_weights else [],
            )
            flows = np.zeros((2, *shape, FLOWS))
            pooled = Pooled(flows[0], flows[1], np.zeros((*shape, STANDINGS)), np.zeros((pooling.size, len(bumps))))
        request = Request(layers, bool(pooling), bool(pooling and pooling.rate_weights))
        for nodes, chosen in self._panels(members.first_years):
            today = Today.of(scenario, fee, members.accounts[chosen], members.at_inception[chosen])
            readings = list(self._read(nodes, members, chosen, today, request))
            found = np.zeros((len(chosen), *values.shape[1:]))
            for reading in readings:
                found[reading.within] += reading.weight * reading.values
            values[chosen], leaves = today.completed(scenario, found, layers, contract.leaves_within_year)
            if pooling and pooled:
                pools, amounts = pooling.pools[chosen], pooling.amounts[chosen]
                standing = np.stack([~leaves, scenario.health.claiming[members.states[chosen]], today.accounts == 0], 1)
                for flows in (pooled.discounted, pooled.undiscounted):
                    np.add.at(flows[:, 0], pools, today.flows * amounts[:, :1])
                np.add.at(pooled.standings[:, 0], pools, standing * (~leaves * amounts[:, -1])[:, None])
                for reading in readings:
                    staying = (amounts * ~leaves[:, None])[reading.within]
                    self._project(reading, pools[reading.within], staying, pooling.rate_weights, pooled)
        return values, pooled

    def _panels(self, first_years: Floats) -> Iterator[tuple[Floats, Ints]]:
        """The first years to solve for, with the members that they serve."""
        if self._solves_each_date:
            for length in np.unique(first_years):
                yield np.array([length]), np.flatnonzero(first_years == length)
            return
        for low, high in pairwise(self._edges):
            if len(chosen := np.flatnonzero((first_years > low) & (first_years <= high))):
                yield low + (high - low) * NODES, chosen

    def _read(
        self, nodes: Floats, members: Members, chosen: Ints, today: Today, request: Request
    ) -> Iterator["_Reading"]:
        scenario, contract, first_years = self._scenario, self._scenario.contract, members.first_years[chosen]
        fee = float(contract.account_fee)  # type: ignore[arg-type]
        dated = [replace(scenario, contract=contract.with_first_year(float(length))) for length in nodes]
        for density, weight in densities(scenario, self._grid).items():
            solvers = [Solver(one, self._grid, self._threads, density) for one in dated]
            later = [solver.after_first_year(fee, request) for solver in solvers]
            for short in (False, True):
                if not len(within := np.flatnonzero((first_years < SHORT_FIRST_YEAR) == short)):
                    continue
                grid = self._grid.for_first_year(SHORT_FIRST_YEAR / (1 + short))
                rolled = [
                    solver.first_year(grid, fee, request, rest) for solver, rest in zip(solvers, later, strict=True)
                ]
                lengths = first_years[within] if len(nodes) > 1 else np.full(len(within), solvers[0].first_period)
                dates = self._dates(grid.spacing, short, nodes, lengths)
                holdings = Holdings(today.accounts[within], members.states[chosen[within]], np.arange(len(within)))
                openings = np.array([solver.opening(own) for solver, own in zip(solvers, rolled, strict=True)])
                values = read_values(openings, rolled[0].accounts, dates, holdings)
                yield _Reading(weight, within, values, lengths, solvers, rolled, dates, holdings)

    def _dates(self, spacing: float, short: bool, nodes: Floats, lengths: Floats) -> Dates:
        scenario = self._scenario
        market = Market.of(scenario), spacing
        if len(nodes) == 1:
            laws, law_of = first_laws(*market, lengths[:1]), np.zeros(len(lengths), dtype=np.int64)
        else:
            laws, law_of = (
                _law_table(*market, short),
                np.maximum(np.rint(_LAWS * np.sqrt(lengths)).astype(np.int64) - 1, 0),
            )
        blends = np.ones((len(lengths), len(nodes)))
        for at, node in enumerate(nodes):
            for other in np.delete(nodes, at):
                blends[:, at] *= (lengths - other) / (node - other)
        return first_dates(scenario, laws, law_of, lengths, blends)

    def _project(
        self, reading: "_Reading", pools: Ints, amounts: Floats, rate_weights: RateWeights | None, pooled: Pooled
    ) -> None:
        scenario, ahead, order = (
            self._scenario,
            self._scenario.contract.next_anniversary,
            np.argsort(pools, kind="stable"),
        )
        for own in np.split(order, np.flatnonzero(np.diff(pools[order])) + 1):
            pool, holdings = pools[own[0]], Holdings._make(column[own] for column in reading.holdings)
            masses = opening_masses(
                amounts[own], scenario.health.live_states, reading.rolled[0].accounts, reading.dates, holdings
            )
            for solver, rolled, mass in zip(reading.solvers, reading.rolled, masses, strict=True):
                ledger, times = (
                    solver.project(rolled, mass, bool(rate_weights)),
                    solver.scenario.contract.anniversary_times,
                )
                growth = reading.weight * np.exp(-scenario.rates.log_discount(times[1:]))[:, None]
                pooled.discounted[pool, 1:] += reading.weight * ledger.flows[ahead:]
                pooled.undiscounted[pool, 1:] += growth * ledger.flows[ahead:]
                pooled.standings[pool, 1:] += growth * ledger.standings[ahead:]
                if rate_weights and solver.timeline:
                    moves = np.diff(rate_weights.at(solver.timeline.calendar.times[1:]))
                    pooled.key_rates[pool] += reading.weight * moves @ ledger.rate_sensitivities[1:]
            if rate_weights:
                first = amounts[own, 0] * (holdings.accounts * reading.values[own, 0, 1] - reading.values[own, 0, 0])
                pooled.key_rates[pool] += reading.weight * rate_weights.at(reading.lengths[own]) @ first


class _Reading(NamedTuple):
    """Some of a panel's members, read off its solves at one density of dates."""

    weight: float
    within: Ints
    values: Floats
    lengths: Floats
    solvers: list[Solver]
    rolled: list[Rolled]
    dates: Dates
    holdings: Holdings
