"""Many policies with the same terms and the same anniversary ahead, read off a few value surfaces.

From that anniversary on, values are smooth in the time to it, so they are solved for three such times and interpolated.
The first period is not smooth in it, and is applied to each policy with its own length.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Bools, Floats, Ints
from glwb_dask.model.events.cells import CONDITIONS
from glwb_dask.model.events.flows import Weights
from glwb_dask.model.events.outline import outline_of
from glwb_dask.model.events.table import events_of
from glwb_dask.model.scenario import Scenario
from glwb_dask.solvers.tree_imex.backward.solution import Request
from glwb_dask.solvers.tree_imex.backward.solver import Solver
from glwb_dask.solvers.tree_imex.forward.projection import RateSensitivities, project_masses
from glwb_dask.solvers.tree_imex.grid.grid import FINER_FIRST_ROWS, Grid
from glwb_dask.solvers.tree_imex.grid.lagrange import lagrange_weights
from glwb_dask.solvers.tree_imex.grid.traits import leaves_between_dates
from glwb_dask.solvers.tree_imex.market.first_period import FirstPeriods, first_laws, first_periods
from glwb_dask.solvers.tree_imex.market.timeline import Market
from glwb_dask.solvers.tree_imex.surface.pools import Pooled, Pooling
from glwb_dask.solvers.tree_imex.surface.read_off import DERIVATIVES, PolicyStates, first_masses, read_values
from glwb_dask.solvers.tree_imex.surface.surface import ValueSurface
from glwb_dask.solvers.tree_imex.surface.today import Today

_LAWS_IN_A_YEAR = 1024
_FEWEST_LAWS = 384
"""A first period takes the nearest of so many laws, evenly spaced in the root of its length."""
_NEAR_A_JUMP = 8
"""In rows of the middling first grid."""


class Members(NamedTuple):
    accounts: Floats
    """Per unit of base."""
    states: Ints
    first_years: Floats
    at_inception: Bools


class Sharing(NamedTuple):
    """Which times to the anniversary are solved for."""

    edges: Floats
    """Of the panels."""
    nodes: Floats
    """Within each, from 0 to 1."""
    has_few_dates: bool
    """Then each date has a solve of its own."""


class _Reading(NamedTuple):
    """Some of a panel's members, read off its surfaces. The lists by start are as the surfaces' starts."""

    within: Ints
    policies: PolicyStates
    solvers: list[Solver]
    surfaces: list[ValueSurface]
    first_periods: list[FirstPeriods]
    lengths: list[Floats]
    values: list[Floats]
    """Each with its start's weight."""


class Cohort:
    def __init__(self, scenario: Scenario, grid: Grid, sharing: Sharing, threads: int = 1) -> None:
        fee = scenario.contract.account_fee
        assert isinstance(fee, float)
        self._scenario = scenario
        self._fee = fee
        self._table = events_of(scenario.contract)
        self._grid = grid
        self._sharing = sharing
        self._threads = threads
        self._may_leave_today = leaves_between_dates(scenario)

    def solve(
        self, members: Members, layers: tuple[Weights, ...], pooling: Pooling | None = None
    ) -> tuple[Floats, Pooled | None]:
        """[member, layer, derivative] per unit of base, and the pools' projections."""
        values = np.zeros((len(members.accounts), len(layers), DERIVATIVES))
        pooled = Pooled(pooling, self._scenario.contract.years_left) if pooling else None
        request = Request(layers, choices=bool(pooling), values=bool(pooling and pooling.rate_bumps))
        for solved_years, chosen in self._panels(members.first_years):
            own = Members._make(column[chosen] for column in members)
            today = Today(self._table, self._fee, own.accounts, own.at_inception if own.at_inception.any() else None)
            readings = list(self._read(solved_years, own._replace(accounts=today.accounts), request))
            found = np.empty((len(chosen), len(layers), DERIVATIVES))
            for reading in readings:
                found[reading.within] = sum(reading.values)
            values[chosen] = today.completed(found, layers, self._may_leave_today)

            if pooling and pooled:
                pools, amounts = pooling.pools[chosen], pooling.amounts[chosen]
                pooled.add_today(
                    pools, amounts, today.flows(), today.standings(self._scenario.health.claiming[own.states])
                )
                staying = amounts * ~today.leaves[:, None]
                for reading in readings:
                    self._project(reading, pools[reading.within], staying[reading.within], pooled)
        return values, pooled

    def _panels(self, first_years: Floats) -> Iterator[tuple[Floats, Ints]]:
        """The first years to solve for, with the members that they serve."""
        if self._sharing.has_few_dates or self._may_leave_today:
            for length in np.unique(first_years):
                yield np.array([length]), np.flatnonzero(first_years == length)
            return
        for low, high in pairwise(self._sharing.edges):
            if len(chosen := np.flatnonzero((first_years > low) & (first_years <= high))):
                yield low + (high - low) * self._sharing.nodes, chosen

    def _read(self, solved_years: Floats, members: Members, request: Request) -> Iterator[_Reading]:
        scenario = self._scenario
        contracts = [scenario.contract.with_first_year(length) for length in solved_years.tolist()]
        solvers = [Solver(replace(scenario, contract=own), self._grid, self._threads, self._table) for own in contracts]
        later = [solver.solve_later_dates(self._fee, request) for solver in solvers]
        longest_served = self._first_grids(members)
        for longest in np.unique(longest_served).tolist():
            within = np.flatnonzero(longest_served == longest)
            grid = self._grid.for_first_period(longest / 2)
            surfaces = [
                solver.solve_first_date(grid, self._fee, request, rest)
                for solver, rest in zip(solvers, later, strict=True)
            ]
            if len(solvers) == 1:
                starts = range(len(surfaces[0].start_weights))
                periods = [solvers[0].market.first_period(start, grid.spacing) for start in starts]
                lengths = [np.full(len(within), length) for length in solvers[0].market.first_lengths]
                period_of = np.zeros(len(within), dtype=np.int64)
            else:
                lengths = [members.first_years[within]]
                periods = [self._first_periods(lengths[0], solved_years, grid.spacing, longest)]
                period_of = np.arange(len(within))
            policies = PolicyStates(members.accounts[within], members.states[within], period_of)
            values = []
            for start, weight in enumerate(surfaces[0].start_weights):
                at_start = np.array([surface.at_start(start) for surface in surfaces])
                values.append(weight * read_values(at_start, surfaces[0].first_rows, periods[start], policies))
            yield _Reading(within, policies, solvers, surfaces, periods, lengths, values)

    def _first_grids(self, members: Members) -> Floats:
        """For each member, the longest first year that its grid for the first date is made for."""
        (longest, _), (middling, factor), (shortest, _) = FINER_FIRST_ROWS
        served = np.where(members.first_years < middling, middling, longest)
        needs_finest = members.first_years < shortest
        # The finest costs most of a solve. Kinks do without it, but jumps do not, and a choice may hide one.
        if needs_finest.any() and not self._table.choice_count:
            jumps = outline_of(self._table).jump_points[:, :CONDITIONS]
            reach = _NEAR_A_JUMP * self._grid.spacing / factor
            needs_finest &= (abs(members.accounts[:, None] / jumps[jumps > 0] - 1) < reach).any(axis=1)
        return np.where(needs_finest, shortest, served)

    def _first_periods(self, lengths: Floats, solved_years: Floats, spacing: float, longest: float) -> FirstPeriods:
        weights, first = _law_table(Market.of(self._scenario), spacing, longest)
        laws = np.maximum(np.rint(len(weights) * np.sqrt(lengths / longest)).astype(np.int64) - 1, 0)
        periods = first_periods(self._scenario, weights, first, lengths)
        return periods._replace(laws=laws, blends=lagrange_weights(solved_years, lengths))

    def _project(self, reading: _Reading, pools: Ints, amounts: Floats, pooled: Pooled) -> None:
        states = self._scenario.health.live_states
        first = reading.surfaces[0]
        order = np.argsort(pools, kind="stable")
        for own in np.split(order, np.flatnonzero(np.diff(pools[order])) + 1):
            pool = pools[own[0]]
            policies = PolicyStates._make(column[own] for column in reading.policies)
            by_start = [
                first_masses(weight * amounts[own], states, first.first_rows, periods, policies)
                for weight, periods in zip(first.start_weights, reading.first_periods, strict=True)
            ]
            for solver, surface, *masses in zip(reading.solvers, reading.surfaces, *by_start, strict=True):
                pooled.add_projection(pool, project_masses(solver, surface, masses), solver.scenario)
            if first.request.values:
                for lengths, values in zip(reading.lengths, reading.values, strict=True):
                    derivatives = amounts[own, 0] * (policies.accounts * values[own, 0, 1] - values[own, 0, 0])
                    pooled.add_sensitivities(pool, RateSensitivities(np.zeros(len(own)), lengths[own], derivatives))


@lru_cache(maxsize=64)
def _law_table(market: Market, spacing: float, longest: float) -> tuple[Floats, int]:
    count = max(round(_LAWS_IN_A_YEAR * longest**0.5), _FEWEST_LAWS)
    return first_laws(market, spacing, longest * (np.arange(1, count + 1) / count) ** 2)
