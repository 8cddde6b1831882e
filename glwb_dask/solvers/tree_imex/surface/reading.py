"""Policies' values and cash flows, read off the surfaces of solves that differ in the time to the next date."""

from collections.abc import Iterator, Sequence

import numpy as np

from glwb_dask.arrays import Floats, Ints
from glwb_dask.solvers.tree_imex.backward.solver import Solver
from glwb_dask.solvers.tree_imex.forward.projection import Arrival, Projection, RateSensitivities, project_masses
from glwb_dask.solvers.tree_imex.grid.other_bases import weights_of_nodes
from glwb_dask.solvers.tree_imex.market.first_period import FirstPeriods, Leg, Newcomers
from glwb_dask.solvers.tree_imex.surface.members import Members
from glwb_dask.solvers.tree_imex.surface.read_off import PolicyStates, first_masses, read_values
from glwb_dask.solvers.tree_imex.surface.still_year import StillYear
from glwb_dask.solvers.tree_imex.surface.surface import ValueSurface


class Reading:
    def __init__(
        self,
        solvers: Sequence[Solver],
        surfaces: Sequence[ValueSurface],
        members: Members,
        blends: Floats,
        longest: float | None = None,
    ) -> None:
        """`blends` and `longest` are as in Newcomers. The members have paid what is due today."""
        self._solvers = solvers
        self._surfaces = surfaces
        self._blends = blends
        first = surfaces[0]
        newcomers = Newcomers(members.first_years, blends, longest, members.index_levels)
        self._legs = first.market.legs(first.first_rows.spacing, newcomers, [surface.market for surface in surfaces])
        self._still = StillYear(first, members) if first.market.whole.first else None
        self._members = self._still.arriving[0] if self._still else members
        self._by_leg = self._read(self._members)
        self.values: Floats = sum(self._by_leg[1:], self._by_leg[0].copy())
        """[policy, layer, derivative]."""
        if self._still:
            nudged = np.sum(self._read(self._still.arriving[1]), axis=0)
            self.values = self._still.completed(self.values, nudged, first.request.layers)

    def projections(self, chosen: Ints, amounts: Floats) -> list[Projection]:
        """For each solve, of the chosen policies together, with amounts[chosen, measure] of each."""
        first = self._surfaces[0]
        arriving = amounts * self._still.survival[chosen, None] if self._still else amounts
        arrivals: list[list[Arrival]] = [[] for _ in self._surfaces]
        for leg, periods, policies in self._ways(self._members):
            own = PolicyStates._make(column[chosen] for column in policies)
            masses = first_masses(arriving, len(first.conditions), first.first_rows, periods, own)
            for of_solve, part in zip(arrivals, np.split(masses, len(arrivals)), strict=True):
                of_solve.append(Arrival(leg.start, leg.node, part))
        found = list(map(project_masses, self._solvers, self._surfaces, arrivals))
        for projection, blends in zip(found, self._blends[chosen].T, strict=True):
            if self._still:
                projection.flows[0] += (amounts[:, 0] * blends) @ self._still.flows[chosen]
        if first.request.values:
            found[0].rate_sensitivities.extend(self._first_sensitivities(chosen, amounts[:, 0]))
        return found

    def _first_sensitivities(self, chosen: Ints, amounts: Floats) -> Iterator[RateSensitivities]:
        """The first rows may be sharply kinked, and the readings have their slope already."""
        for leg, values in zip(self._legs, self._by_leg, strict=True):
            derivatives = amounts * (self._members.accounts[chosen] * values[chosen, 0, 1] - values[chosen, 0, 0])
            yield RateSensitivities(np.zeros(len(chosen)), leg.lengths[leg.period_of[chosen]], derivatives)

    def _read(self, members: Members) -> list[Floats]:
        found = []
        for leg, periods, policies in self._ways(members):
            by_solve = [surface.at_start(leg.start, leg.node) for surface in self._surfaces]
            at_start = by_solve[0] if len(by_solve) == 1 else np.concatenate(by_solve)
            found.append(read_values(at_start, self._surfaces[0].first_rows, periods, policies))
        return found

    def _ways(self, members: Members) -> Iterator[tuple[Leg, FirstPeriods, PolicyStates]]:
        """Each leg's periods blend the solves, and within each the nodes of the other bases."""
        first = self._surfaces[0]
        if not first.table.has_other_bases:
            for leg in self._legs:
                yield leg, leg.periods, PolicyStates(members.accounts, members.states, leg.period_of)
            return
        of_nodes = weights_of_nodes(first.other_bases, members.other_bases, first.market.whole.first)
        blends = (self._blends[:, :, None] * of_nodes[:, None]).reshape(len(of_nodes), -1)
        policies = PolicyStates(members.accounts, members.states, np.arange(len(of_nodes)))
        for leg in self._legs:
            weights, first_tap, laws, growths, discounts, _ = leg.periods
            own = leg.period_of
            yield leg, FirstPeriods(weights, first_tap, laws[own], growths[own], discounts[own], blends), policies
