"""From masses on a value surface's first rows to the cash flows and the run-off of each year."""

from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.model.events.cells import CLAIMING, CONDITIONS
from glwb_dask.model.events.flows import DEPLETED, EACH_FLOW, FLOWS, IN_FORCE, flow_weights
from glwb_dask.solvers.tree_imex.backward.route import plan_route
from glwb_dask.solvers.tree_imex.backward.solver import Solver
from glwb_dask.solvers.tree_imex.backward.workspace import new_values
from glwb_dask.solvers.tree_imex.forward.recursion import Kept, Ledger, project
from glwb_dask.solvers.tree_imex.surface.surface import ValueSurface

STANDINGS = (IN_FORCE, "claiming", DEPLETED)
_LAYERS = (*EACH_FLOW, flow_weights(**{IN_FORCE: 1.0}), flow_weights(**{DEPLETED: 1.0}))
_IN_FORCE_LAYER, _DEPLETED_LAYER = len(FLOWS), len(FLOWS) + 1


class RateSensitivities(NamedTuple):
    """The price's derivatives in ∫r over some periods."""

    starts: Floats
    ends: Floats
    derivatives: Floats


class Projection(NamedTuple):
    """Discounted, for each anniversary from the next, with the year before it."""

    flows: Floats
    standings: Floats
    rate_sensitivities: list[RateSensitivities]
    """Without today's first period. Empty unless the solve kept its values."""


class Arrival(NamedTuple):
    """Masses at the end of one of today's legs."""

    start: int
    node: int | None
    masses: Floats
    """[node of other bases, measure, health, row]."""


def project_masses(solver: Solver, surface: ValueSurface, arrivals: list[Arrival]) -> Projection:
    """The solve must have kept its choices."""
    table, layout = solver.table, solver.layout
    events = solver.events(surface.fee, _LAYERS)
    first, second = (np.ascontiguousarray(matrices.transpose(0, 2, 1)) for matrices in solver.lives[:2])
    lives = solver.lives._replace(first=first, second=second)
    measures = arrivals[0].masses.shape[1]
    routes = [plan_route(solved.stretch, False) for solved in surface.stages]
    masses = [
        new_values(solved.stage, events, route.slots, measures)
        for solved, route in zip(surface.stages, routes, strict=True)
    ]
    for own in masses:
        own.slots[:] = 0
    for start, node, arriving in arrivals:
        view, index = surface.entrances(masses[0].slots[routes[0].starts[start].slot], node)
        view[index] = arriving.transpose(2, 0, 1, 3)

    totals = np.zeros((len(table.dates.time), measures, CONDITIONS, len(_LAYERS)))
    sensitivities = []
    for number, solved in enumerate(surface.stages):
        following = min(number + 1, len(routes) - 1)  # Nothing goes on after the contract's last event.
        beyond = masses[following].slots[routes[following].starts[0].slot], surface.stages[following].stage.accounts
        stage = solver.market.forward_stage(solved.stage, solved.grid, solved.stretch)
        kept = Kept(solved.choices.shares, solved.values.slots if surface.request.values else solved.values.slots[:0])
        ledger = Ledger(totals, np.zeros(len(stage.periods.laws)))
        (workspace,) = solver.forward_workspaces.reused_for(stage, events, layout.states.size, 1)
        project(masses[number], *beyond, routes[number].steps, stage, events, lives, kept, ledger, workspace)
        if surface.request.values:
            starts, ends = solver.market.period_ends(solved.stretch)
            sensitivities.append(RateSensitivities(starts, ends, ledger.rate_sensitivities * (starts > 0)))
    return Projection(*_by_year(totals, table.dates.time), sensitivities)


def _by_year(totals: Floats, times: Floats) -> tuple[Floats, Floats]:
    """The flows of each year, and the standings after its last event."""
    years = np.ceil(times)
    firsts = np.flatnonzero(np.diff(years, prepend=0))
    flows = np.add.reduceat(totals[:, 0, :, : len(FLOWS)].sum(axis=1), firsts)
    counts = totals[np.append(firsts[1:], len(times)) - 1, -1]
    in_force = counts[:, :, _IN_FORCE_LAYER]
    standings = [in_force.sum(axis=1), in_force[:, CLAIMING], counts[:, :, _DEPLETED_LAYER].sum(axis=1)]
    return flows, np.stack(standings, axis=1)
