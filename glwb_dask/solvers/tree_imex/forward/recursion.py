"""The backward steps transposed, run forwards. The shares of each choice are those that the backward solve left.

A mass is a discounted probability. That of measure 0 is weighted by the benefit base, and so collects cash. That of
measure 1, if it is there, counts policies. Measures take the place of layers in the arrays.
"""

from typing import NamedTuple

from glwb_dask.arrays import Floats
from glwb_dask.model.events.formulas import NOTHING
from glwb_dask.solvers.compilation import by_address, cached_recursion, kernel
from glwb_dask.solvers.lanes import add, clear, copy, load, spread, store, total
from glwb_dask.solvers.tree_imex.backward.route import BEYOND, COARSE_WEIGHT, FINE_WEIGHT, Steps
from glwb_dask.solvers.tree_imex.backward.workspace import Stage, Values, Workspace
from glwb_dask.solvers.tree_imex.events.health_mixing import Lives, mix_lives, starts_in_mixed
from glwb_dask.solvers.tree_imex.events.plans import Events
from glwb_dask.solvers.tree_imex.forward.events import meet_event
from glwb_dask.solvers.tree_imex.grid.interpolation import Accounts
from glwb_dask.solvers.tree_imex.market.step import step_forward


class Kept(NamedTuple):
    """From the backward solve."""

    shares: Floats
    """[step, choice, sheet, plane, row × block, lane]."""
    values: Floats
    """Its slots, if there is one for each step, last step first. Otherwise empty."""


class Ledger(NamedTuple):
    totals: Floats
    """[event, measure, condition, layer]."""
    rate_sensitivities: Floats
    """[period]: the price's derivative in that period's ∫r."""


@cached_recursion
def project(
    masses: Values,
    beyond: Floats,
    rows_beyond: Accounts,
    steps: Steps,
    stage: Stage,
    events: Events,
    lives: Lives,
    kept: Kept,
    ledger: Ledger,
    work: Workspace,
) -> None:
    """Carry the masses in the route's starts into `beyond`. The stage's matrices and the lives' must be transposed."""
    rows_beyond, stage = by_address(rows_beyond), by_address(stage)
    events, lives, work = by_address(events), by_address(lives), by_address(work)
    sheets, measures, planes, cells, _ = masses.mixed.shape
    for step in range(len(steps.events)):
        event, period = steps.events[step], steps.periods[step]
        is_last = steps.sources[step] == BEYOND
        start = masses.slots[steps.targets[step]]
        onward = beyond if is_last else masses.slots[steps.sources[step]]
        if steps.coarse_sources[step] != NOTHING:
            _split_for_extrapolation(start, onward, masses.slots[steps.coarse_sources[step]])
            continue

        moves_health = events.health_moves[event] != NOTHING
        arrived = masses.unmixed if moves_health and not starts_in_mixed(lives) else masses.mixed
        for sheet in range(sheets):
            for measure in range(measures):
                if not events.is_held[event, sheet]:
                    for plane in range(planes):
                        clear(masses.mixed[sheet, measure, plane])
                    continue
                for plane in range(planes - 1):
                    mass, out = start[sheet, measure, plane], arrived[sheet, measure, plane]
                    if period == NOTHING:
                        copy(mass, out)
                    else:
                        if measure == 0 and len(kept.values):
                            value = kept.values[len(steps.events) - 1 - step, sheet, 0, plane]
                            ledger.rate_sensitivities[period] += _rate_sensitivity(mass, value, stage.accounts)
                        step_forward(
                            mass, out, period, stage.periods, stage.accounts.growth, work.columns, work.spectral
                        )
                    clear(mass)
                clear(arrived[sheet, measure, planes - 1])
                if moves_health:
                    unmixed, mixed = masses.unmixed[sheet, measure], masses.mixed[sheet, measure]
                    mix_lives(unmixed, mixed, lives, events.health_moves[event], planes, 0, cells, work.columns[0])

        later = rows_beyond if is_last else stage.accounts
        for plane in range(planes):
            shares, totals = kept.shares[step], ledger.totals[event]
            meet_event(masses.mixed, onward, plane, event, events, stage.accounts, later, shares, totals, work)


@kernel
def _split_for_extrapolation(masses: Floats, fine: Floats, coarse: Floats) -> None:
    sheets, measures, planes, cells, _ = masses.shape
    for sheet in range(sheets):
        for measure in range(measures):
            for plane in range(planes - 1):
                own = masses[sheet, measure, plane]
                for at in range(cells):
                    mass = load(own, at)
                    store(own, at, 0.0)
                    add(fine[sheet, measure, plane], at, FINE_WEIGHT * mass)
                    add(coarse[sheet, measure, plane], at, COARSE_WEIGHT * mass)


@kernel
def _rate_sensitivity(mass: Floats, value: Floats, accounts: Accounts) -> float:
    """More interest moves the account up and discounts the value: Σ mass·(∂V/∂y − V)."""
    rows = len(accounts.values)
    blocks, found, growth = len(mass) // rows, spread(0.0), accounts.growth
    # Weights of the differences over one and two rows, exact for a and for y.
    near, wide = growth - 1 / growth, growth**2 - 1 / growth**2
    outer = (1 - near / (2 * accounts.spacing)) / (wide - 2 * near)
    inner = 1 / (2 * accounts.spacing) - 2 * outer
    for row in range(rows - 1):
        for at in range(row * blocks, (row + 1) * blocks):
            if 3 <= row < rows - 3:
                slope = inner * (load(value, at + blocks) - load(value, at - blocks))
                slope += outer * (load(value, at + 2 * blocks) - load(value, at - 2 * blocks))
            elif row < 3:
                slope = load(value, at) - load(value, at - row * blocks)
            else:
                slope = (load(value, at) - load(value, at - blocks)) / (1 - 1 / growth)
            found += load(mass, at) * (slope - load(value, at))
    return total(found)
