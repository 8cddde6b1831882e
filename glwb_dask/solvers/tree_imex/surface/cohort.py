"""Many policies with the same terms and the same anniversary ahead, read off a few value surfaces.

From the next date on, values are smooth in the time to it, so they are solved for three such times and interpolated.
The first period is not smooth in it, and is applied to each policy with its own length.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Bools, Floats, Ints
from glwb_dask.model.contract import ON_THE_DATE
from glwb_dask.model.events.flows import Weights
from glwb_dask.model.events.outline import outline_of
from glwb_dask.model.events.table import EventTable, events_of
from glwb_dask.model.scenario import Scenario
from glwb_dask.solvers.tree_imex.backward.solution import Request
from glwb_dask.solvers.tree_imex.backward.solver import Solver
from glwb_dask.solvers.tree_imex.backward.workspace import LastWorkspaces
from glwb_dask.solvers.tree_imex.grid.grid import FINER_FIRST_ROWS, SHORT_YEARS, Grid
from glwb_dask.solvers.tree_imex.grid.lagrange import lagrange_weights
from glwb_dask.solvers.tree_imex.grid.traits import leaves_between_dates
from glwb_dask.solvers.tree_imex.surface.members import Members
from glwb_dask.solvers.tree_imex.surface.pools import Pooled, Pooling
from glwb_dask.solvers.tree_imex.surface.read_off import DERIVATIVES
from glwb_dask.solvers.tree_imex.surface.reading import Reading
from glwb_dask.solvers.tree_imex.surface.today import Today

_NEAR_A_SWITCH = 8
"""In rows of the middling first grid."""
_READ_AT_ONCE, _INDEXED_READ_AT_ONCE = 10_000, 500
"""Each may have a law of its own."""


class Sharing(NamedTuple):
    """Which times to the anniversary are solved for."""

    edges: Floats
    """Of the panels. Times before the first have a solve each."""
    nodes: Floats
    """Within each, from 0 to 1."""
    has_few_dates: bool
    """Then each date has a solve of its own."""


class Cohort:
    def __init__(self, scenario: Scenario, grid: Grid, sharing: Sharing, threads: int = 1) -> None:
        fee = scenario.contract.account_fee
        assert isinstance(fee, float)
        self._scenario = scenario
        self._fee = fee
        self._grid = grid
        self._sharing = sharing
        self._threads = threads
        self._may_leave_today = leaves_between_dates(scenario)

    def solve(
        self,
        members: Members,
        layers: tuple[Weights, ...],
        pooling: Pooling | None = None,
        pooled: Pooled | None = None,
    ) -> Floats:
        """[member, layer, derivative] per unit of base. With a pooling, their projections are added to `pooled`."""
        values = np.zeros((len(members.accounts), len(layers), DERIVATIVES))
        request = Request(layers, choices=bool(pooling), values=bool(pooling and pooling.rate_bumps))
        for solved_years, in_panel in self._panels(members.first_years):
            solvers = self._solvers(solved_years)
            for within, today, reading in self._read(solvers, solved_years, members.take(in_panel), request):
                chosen = in_panel[within]
                values[chosen] = today.completed(reading.values, layers, self._may_leave_today)
                if pooling and pooled:
                    pools, amounts = pooling.pools[chosen], pooling.amounts[chosen]
                    is_claiming = self._scenario.health.claiming[members.states[chosen]]
                    pooled.add_today(pools, amounts, today.flows(), today.standings(is_claiming))
                    _project(reading, solvers, pools, amounts * today.staying[:, None], pooled)
        return values

    def _panels(self, first_years: Floats) -> Iterator[tuple[Floats, Ints]]:
        """The first years to solve for, with the members that they serve."""
        frequency = self._scenario.contract.payment_frequency
        places = first_years
        if frequency > 1:  # A policy that is on a date is past it, as it is alone.
            places = np.maximum(first_years - ON_THE_DATE / frequency, first_years / 2)
        is_shared = (places > self._sharing.edges[0]) & (not (self._sharing.has_few_dates or self._may_leave_today))
        for length in sorted(set(first_years[~is_shared].tolist())):
            yield np.array([length]), np.flatnonzero(first_years == length)
        for low, high in pairwise(self._sharing.edges):
            if len(chosen := np.flatnonzero(is_shared & (places > low) & (places <= high))):
                yield low + (high - low) * self._sharing.nodes, chosen

    def _solvers(self, solved_years: Floats) -> list[Solver]:
        scenario = self._scenario
        contracts = [scenario.contract.with_first_year(length) for length in solved_years.tolist()]
        is_as_at_start = contracts[0].next_date == scenario.contract.next_date
        table = events_of(scenario.contract if is_as_at_start else contracts[0])
        shared = self._grid, self._threads, table, LastWorkspaces()
        return [Solver(replace(scenario, contract=own), *shared) for own in contracts]

    def _read(
        self, solvers: list[Solver], solved_years: Floats, members: Members, request: Request
    ) -> Iterator[tuple[Ints, Today, Reading]]:
        table, is_indexed = solvers[0].table, self._scenario.contract.investment.is_indexed
        later = [solver.solve_later_dates(self._fee, request) for solver in solvers]
        longest_served = self._first_grids(members, table)
        at_once = _INDEXED_READ_AT_ONCE if is_indexed else _READ_AT_ONCE
        blends = lagrange_weights(solved_years, members.first_years)
        for longest in reversed(SHORT_YEARS):
            (served,) = (longest_served == longest).nonzero()
            if not len(served):
                continue
            grid = self._grid.for_first_year(longest / 2)
            surfaces = [
                solver.solve_first_year(grid, self._fee, request, rest)
                for solver, rest in zip(solvers, later, strict=True)
            ]
            tabled_for = longest if len(solvers) > 1 else None
            for start in range(0, len(served), at_once):
                within = served[start : start + at_once]
                own = members.take(within)
                at_inception = own.at_inception if own.at_inception.any() else None
                today = Today(self._scenario.contract, table, self._fee, own.accounts, at_inception)
                own = own._replace(accounts=today.accounts)
                yield within, today, Reading(solvers, surfaces, own, blends[within], tabled_for)

    def _first_grids(self, members: Members, table: EventTable) -> Floats:
        """For each member, the longest first year that its grid for the first year is made for."""
        longest, middling, shortest = SHORT_YEARS
        served = np.where(members.first_years < middling, middling, longest)
        needs_finest = members.first_years < shortest
        # The finest costs most of a solve. A choice may hide a jump anywhere.
        if needs_finest.any() and not table.choice_count and not self._scenario.contract.investment.is_indexed:
            needs_finest &= self._is_near_a_sharp_switch(members, table)
        return np.where(needs_finest, shortest, served)

    def _is_near_a_sharp_switch(self, members: Members, table: EventTable) -> Bools:
        """A few days of diffusion smooth a kink, but not a jump. A bonus base jumps at a switch of its own."""
        outline, scenario = outline_of(table), self._scenario
        is_any_sharp = table.structure.terms.bonus_base is not None or not scenario.holding.diffusion
        switches = outline.switches if is_any_sharp else outline.jump_points
        anniversary = table.event_at(scenario.contract.next_anniversary)
        places = switches.reshape(len(switches), *table.open_actions.shape)[:, anniversary]
        reach = _NEAR_A_SWITCH * self._grid.spacing / FINER_FIRST_ROWS[2]
        return np.asarray((abs(members.accounts[:, None] / places[places > 0] - 1) < reach).any(axis=1))


def _project(reading: Reading, solvers: list[Solver], pools: Ints, amounts: Floats, pooled: Pooled) -> None:
    order = np.argsort(pools, kind="stable")
    for own in np.split(order, np.flatnonzero(np.diff(pools[order])) + 1):
        for solver, projection in zip(solvers, reading.projections(own, amounts[own]), strict=True):
            pooled.add_projection(pools[own[0]], projection, solver.scenario)
