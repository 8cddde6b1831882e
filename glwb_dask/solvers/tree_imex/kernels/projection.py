"""The backward steps transposed, run forwards: from today's policies to every year's cash flows.

A mass is a discounted probability. That of measure 0 is weighted by the benefit base, and so collects cash. That of
measure 1, if it is there, counts policies. The shares of each choice are those that the backward solve left.
"""

from typing import NamedTuple

from glwb_dask.arrays import Floats
from glwb_dask.solvers.compilation import cached_kernel, kernel
from glwb_dask.solvers.lanes import add, load, spread, store, total
from glwb_dask.solvers.tree_imex.kernels.actions import (
    DEFER,
    DEPLETED,
    DIE,
    FIRST_FLOW,
    FIRST_ROW,
    FLOWS,
    LAPSES,
    STEPPED,
    STEPPED_BASE,
    SURRENDER,
    Terms,
    base_after,
    stays_by,
    surrender_within_year,
)
from glwb_dask.solvers.tree_imex.kernels.anniversary import (
    DEFERS,
    LEAVES_EARLY,
    STARTS,
    SURRENDERS,
    Desk,
    is_paid_care,
    prepare_plans,
    unit_row,
)
from glwb_dask.solvers.tree_imex.kernels.health_mixing import Lives, mix_lives, starts_in_mixed
from glwb_dask.solvers.tree_imex.kernels.interpolation import POINTS, Accounts
from glwb_dask.solvers.tree_imex.kernels.market_step import END, START, carry_through, mix_nodes
from glwb_dask.solvers.tree_imex.kernels.recursion import Stage, Values, copy

IN_FORCE, CLAIMING, IS_DEPLETED, STANDINGS = range(4)


class Ledger(NamedTuple):
    flows: Floats
    """[anniversary, flow]."""
    standings: Floats
    """[anniversary, standing], of the last measure."""
    rate_sensitivities: Floats
    """[period]: the price's derivative in that period's ∫r."""


@kernel
def _collect(mass: Floats, plan: Floats, flows: Floats) -> None:
    blocks = len(mass) // len(plan)
    sum0 = sum1 = sum2 = sum3 = sum4 = sum5 = sum6 = spread(0.0)
    for row in range(len(plan)):
        taken = load(mass, row * blocks)
        for block in range(1, blocks):
            taken += load(mass, row * blocks + block)
        sum0, sum1 = sum0 + plan[row, FIRST_FLOW] * taken, sum1 + plan[row, FIRST_FLOW + 1] * taken
        sum2, sum3 = sum2 + plan[row, FIRST_FLOW + 2] * taken, sum3 + plan[row, FIRST_FLOW + 3] * taken
        sum4, sum5 = sum4 + plan[row, FIRST_FLOW + 4] * taken, sum5 + plan[row, FIRST_FLOW + 5] * taken
        sum6 += plan[row, FIRST_FLOW + 6] * taken
    sums = total(sum0), total(sum1), total(sum2), total(sum3), total(sum4), total(sum5), total(sum6)
    for flow in range(FLOWS):
        flows[flow] += sums[flow]


@kernel
def _split(mass: Floats, shares: Floats, taken: Floats) -> None:
    """Move each cell's share of `mass` to `taken`."""
    for at in range(len(mass)):
        part = load(shares, at) * load(mass, at)
        store(taken, at, part)
        store(mass, at, load(mass, at) - part)


@kernel
def _carry_on(mass: Floats, plan: Floats, scale: float, counts: bool, unit: int, later: Floats) -> tuple[float, float]:
    """Add the mass that stays to the rows that it lands on. Returns its sum, and that of its depleted part."""
    blocks, staying, depleted = len(mass) // len(plan), spread(0.0), spread(0.0)
    for block in range(blocks):
        stepped = spread(0.0)
        for row in range(len(plan)):
            here, first = load(mass, row * blocks + block), int(plan[row, FIRST_ROW]) * blocks + block
            staying, depleted = staying + here, depleted + plan[row, DEPLETED] * here
            stepped += plan[row, STEPPED if counts else STEPPED_BASE] * here
            if plan[row, STEPPED] != 1:
                here *= scale
                for point in range(POINTS):
                    add(later, first + point * blocks, plan[row, point] * here)
        if unit >= 0:
            add(later, unit * blocks + block, stepped)
    return total(staying), total(depleted)


@kernel
def _anniversary(
    masses: Floats,
    onward: Floats,
    state: int,
    year: int,
    shares: Floats,
    terms: Terms,
    unit: int,
    desk: Desk,
    ledger: Ledger,
) -> None:
    """The choices of one health state in their order: starting, lapsing, surrendering, deferring."""
    taken, flows, measures = desk.gain, ledger.flows[year], masses.shape[1]
    for phase in range(len(masses)):
        plan, (usual, may_defer) = desk.plans[phase, is_paid_care(terms, state, year)], stays_by(terms, phase, year)
        for measure in range(measures if terms.first_anniversary[phase] <= year else 0):
            mass, blocks = masses[phase, measure, state], len(taken) // plan.shape[1]
            if phase == 0 and terms.starts_phase[year]:
                _split(mass, shares[STARTS, 0, state], taken)
                for at in range(len(mass)):
                    add(masses[terms.starts_phase[year], measure, state], at, load(taken, at))
            if terms.may_surrender or terms.lapse[year]:
                for row in range(plan.shape[1]):
                    lapsing = plan[SURRENDER, row, LAPSES] if terms.lapse[year] else 0.0
                    for at in range(row * blocks, (row + 1) * blocks):
                        staying = (1 - lapsing) * load(mass, at)
                        if terms.may_surrender:
                            staying *= 1 - load(shares[SURRENDERS, phase, state], at)
                        store(taken, at, load(mass, at) - staying)
                        store(mass, at, staying)
                if measure == 0:
                    _collect(taken, plan[SURRENDER], flows)
            if may_defer:
                _split(mass, shares[DEFERS, phase, state], taken)
            for action in range(usual, DEFER + 1 if may_defer else usual + 1):
                part = mass if action == usual else taken
                scale = 1 / base_after(action, terms, phase, year) if measure else 1.0
                staying, depleted = _carry_on(
                    part, plan[action], scale, measure > 0, unit, onward[phase, measure, state]
                )
                if measure == 0:
                    _collect(part, plan[action], flows)
                if measure == measures - 1:
                    ledger.standings[year, IN_FORCE] += staying
                    ledger.standings[year, CLAIMING] += staying * terms.claiming[state]
                    ledger.standings[year, IS_DEPLETED] += depleted


@kernel
def _leave_early(mass: Floats, shares: Floats, accounts: Floats, taken: Floats) -> float:
    """Returns the accounts that leave."""
    _split(mass, shares, taken)
    blocks, leaving = len(mass) // len(accounts), spread(0.0)
    for row in range(len(accounts)):
        for at in range(row * blocks, (row + 1) * blocks):
            leaving += accounts[row] * load(taken, at)
    return total(leaving)


@kernel
def _rate_sensitivity(mass: Floats, value: Floats, accounts: Accounts) -> float:
    """More interest moves the account up and discounts the value: Σ mass·(∂V/∂y − V)."""
    rows = len(accounts.values)
    blocks, found, growth = len(mass) // rows, spread(0.0), accounts.powers[1]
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


@kernel
def _through_market(masses: Floats, out: Floats, period: int, stage: Stage, desk: Desk) -> None:
    periods, spacing = stage.periods, stage.accounts.spacing
    blocks = periods.translations.windows.shape[2]
    if len(periods.transitions):
        for block in range(blocks):
            carry_through(masses, block, period, START, periods, spacing, desk.columns, desk.spectral)
        for block in range(blocks):
            mix_nodes(masses, periods.transitions[period], block, blocks, out, block, blocks)
    else:
        copy(masses, out)
    for block in range(blocks):
        carry_through(out, block, period, END, periods, spacing, desk.columns, desk.spectral)


@kernel
def _clear(planes: Floats) -> None:
    for plane in range(len(planes)):
        for at in range(planes.shape[1]):
            store(planes[plane], at, 0.0)


@cached_kernel
def project(
    masses: Values,
    beyond: Floats,
    later: Accounts,
    stage: Stage,
    terms: Terms,
    lives: Lives,
    values: Floats,
    shares: Floats,
    desk: Desk,
    ledger: Ledger,
) -> None:
    """Carry masses.by_period[0] through a stage, into `beyond`, which has the rows `later`.

    The stage's matrices and the lives' must be transposed. `values` are those of each period, or empty.
    """
    periods, states, now = stage.periods, len(terms.claiming), masses.by_period[0]
    arrived = masses.mixed if starts_in_mixed(lives) else masses.unmixed
    for period in range(len(periods.years)):
        year, is_last = periods.years[period], period == len(periods.years) - 1
        for phase in range(len(now)):
            for measure in range(now.shape[1]):
                if terms.first_anniversary[phase] >= year:
                    _clear(masses.mixed[phase, measure, : states * (terms.first_anniversary[phase] == year)])
                    continue
                _clear(arrived[phase, measure, states:])
                for state in range(states):
                    mass, out = now[phase, measure, state], arrived[phase, measure, state]
                    if measure == 0 and len(values):
                        ledger.rate_sensitivities[period] += _rate_sensitivity(
                            mass, values[period, phase, 0, state], stage.accounts
                        )
                    _through_market(mass, out, period, stage, desk)
                    if periods.may_leave:
                        leaving = _leave_early(
                            out, shares[period, LEAVES_EARLY, phase, state], stage.accounts.values, desk.gain
                        )
                        flows = surrender_within_year(leaving, terms.penalty[year - 1])
                        for flow in range(FLOWS if measure == 0 else 0):
                            ledger.flows[year, flow] += flows[flow]
                    if not periods.ends_year[period]:
                        copy(out, mass)
        if periods.ends_year[period]:
            onward, rows = (beyond, later) if is_last else (now, stage.accounts)
            _settle(masses, onward, rows, year, stage.accounts, terms, lives, shares[period], desk, ledger)


@kernel
def _settle(
    masses: Values,
    onward: Floats,
    later: Accounts,
    year: int,
    now: Accounts,
    terms: Terms,
    lives: Lives,
    shares: Floats,
    desk: Desk,
    ledger: Ledger,
) -> None:
    """The year's health transitions, deaths, and the anniversary."""
    states, mixed, ends = len(terms.claiming), masses.mixed, year == len(terms.ltc) - 1
    prepare_plans(desk, terms, year, now, later, True)
    for phase in range(len(mixed)):
        for measure in range(mixed.shape[1]):
            _clear(onward[phase, measure])
            if terms.first_anniversary[phase] < year:
                before, after = masses.unmixed[phase, measure], mixed[phase, measure]
                mix_lives(before, after, lives, year, states + 1, 0, mixed.shape[3], desk.columns[0])
                for state in range(0 if ends else states, states + 1 if measure == 0 else 0):
                    _collect(mixed[phase, 0, state], desk.plans[phase, 0, DIE], ledger.flows[year])
    for state in range(0 if ends else states):
        _anniversary(mixed, onward, state, year, shares, terms, unit_row(later) if terms.step_up else -1, desk, ledger)
