"""Kernels that carry policies along a projection's paths, and value them on inner paths from each stored date.

The lanes are the projection's paths, which are called outer. A row is a policy with one history of health, the same
on all of them. A pair is a row with one inner path. That path's growths are then plain numbers, and the outer rate adds
a factor for each lane and step. Either way a row's own market is written out, and the policy's program runs on it.
"""

from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Floats, Ints
from glwb_dask.solvers.compilation import cached_kernel, inlined_kernel, kernel
from glwb_dask.solvers.forward import layout
from glwb_dask.solvers.forward.carrying import Carried
from glwb_dask.solvers.forward.layout import BLOCK, CHUNK, MOST_REPLICATES, Singles
from glwb_dask.solvers.forward.machine_code import Compiled, advance
from glwb_dask.solvers.forward.market_paths import exp

# A ledger's rows. The legs are since the date before, and deflated. So are the rest but the first three.
IN_FORCE, ACCOUNTS, BASES, FIRST_LEG = range(4)
EQUITY_EXPOSURE = FIRST_LEG + 3
RATE_EXPOSURE = EQUITY_EXPOSURE + 1
FIRST_LIABILITY = RATE_EXPOSURE + 1
LEDGER_ROWS = FIRST_LIABILITY + MOST_REPLICATES

_ONE = np.float32(1)
_EQUITY_BUMP, _RATE_BUMP = 0.01, 0.001
"""Pairs take them up and down in turn, so that one further pass gives a central difference."""
_GROWTH, _VALUE, _BUMPED, WORKING_ROWS = range(4)


class Outer(NamedTuple):
    """[chunk, month, lane]."""

    fund: Singles
    bonds: Singles
    """These two are the growth over each month."""
    fund_levels: Singles
    deflators: Singles
    deviations: Singles

    def take(self, chunks: slice) -> "Outer":
        return Outer._make(own[chunks] for own in self)


class Held(NamedTuple):
    """By policy."""

    groups: Ints
    counts: Floats
    bases: Floats
    """These two are for all that it stands for."""
    first_months: Ints
    """To its next date."""
    equity_shares: Singles
    shares_in_panel: Singles
    dividend_yields: Floats
    figure_weights: Singles
    """[policy, sum]: what the liability is made of."""


class Lived(NamedTuple):
    """By row."""

    policies: Ints
    shares: Floats
    """Of its policy."""
    histories: Singles
    """[row, year, channel]. Without years, if health is not drawn."""


class Pairs(NamedTuple):
    slots: Ints
    """Of its row, among the states."""
    rows: Ints
    replicates: Ints
    lanes: Ints
    """These two say which inner path it has."""
    shares: Floats
    """Of its policy, in its replicate's total."""


class Fields(NamedTuple):
    """Of the program's state. The legs come first."""

    weight: int
    in_force: int
    account: int
    moved: int
    """By the market: the account, or the index's level."""


class Inner(NamedTuple):
    """From one stored date, for policies with one time to their next date."""

    month: int
    paths: Singles
    """As a market, on which x starts at 0."""
    loadings: Singles
    """By step: the interest that each unit of the outer x adds."""
    lane_weights: Singles
    """[chunk, lane]: how much these paths count on each outer one."""
    bond_duration: float
    reads_rate: bool


class Workspace(NamedTuple):
    market: Singles
    history: Singles
    factors: Singles
    """[step, of the discount or the growth, lane]."""
    opening: Singles
    state: Singles
    rows: Singles


@inlined_kernel
def _steps_by(month: int, first_month: int, gap: int) -> int:
    return 0 if month < first_month else (month - first_month) // gap + 1


@inlined_kernel
def _month_of_last(steps: int, first_month: int, gap: int) -> int:
    return first_month + (steps - 1) * gap if steps else 0


@kernel
def _fill(row: Singles, value: np.float32) -> None:
    for lane in range(CHUNK):
        row[lane] = value


@kernel
def _scale(source: Singles, factor: np.float32, found: Singles) -> None:
    for lane in range(CHUNK):
        found[lane] = factor * source[lane]


@kernel
def _ratio(above: Singles, below: Singles, found: Singles) -> None:
    for lane in range(CHUNK):
        found[lane] = above[lane] / below[lane]


@kernel
def _grow(outer: Outer, chunk: int, start: int, end: int, share: np.float32, found: Singles) -> None:
    """An account is rebalanced each month."""
    if share == 1:
        _ratio(outer.fund_levels[chunk, end], outer.fund_levels[chunk, start], found)
        return
    _fill(found, _ONE)
    for month in range(start, end):
        fund, bonds = outer.fund[chunk, month], outer.bonds[chunk, month]
        for lane in range(CHUNK):
            found[lane] *= bonds[lane] + share * (fund[lane] - bonds[lane])


@kernel
def _spread(history: Singles, found: Singles) -> None:
    for year in range(len(history)):
        for channel in range(layout.HEALTH):
            _fill(found[year, channel], history[year, channel])


@inlined_kernel
def _advance(
    program: Compiled, carried: Carried, policy: int, first: int, end: int, state: Singles, work: Workspace
) -> None:
    """Through the steps from `first` to before `end`."""
    own, hazards, next_date = carried.own[policy], carried.hazards[policy], carried.next_dates[policy]
    schedule = carried.schedules[carried.schedule_rows[policy]]
    for lane in range(0, CHUNK, BLOCK):
        dates = next_date, next_date + first, next_date + end - 1
        advance(program, state, own, schedule, hazards, work.market, work.history, lane, dates)


@cached_kernel
def carry_along(
    program: Compiled,
    rows: Ints,
    lived: Lived,
    held: Held,
    carried: Carried,
    fields: Fields,
    starts: Singles,
    outer: Outer,
    months: tuple[int, int, int],
    states: Singles,
    work: Workspace,
    ledger: Floats,
) -> None:
    """To each month in range(*months). `states` is [row, chunk, field, lane], or one that all use in turn.

    Adds to ledger[chunk, stored date, group, row, lane], unless that is empty.
    """
    gap, every = 12 // carried.dates_a_year, months[2]
    for chunk in range(len(outer.fund)):
        for at in range(len(rows)):
            policy, state = lived.policies[rows[at]], states[at % len(states), chunk % states.shape[1]]
            first_month, share = held.first_months[policy], held.equity_shares[policy]
            steps = carried.last_dates[policy] + 1 - carried.next_dates[policy]
            if months[0] == 0:
                for field in range(len(state)):
                    _fill(state[field], starts[policy, field])
            _spread(lived.histories[rows[at]], work.history)
            for month in range(months[0], months[1], every):
                first = _steps_by(month - every, first_month, gap)
                end = min(_steps_by(month, first_month, gap), steps)
                if first >= steps:
                    break
                for step in range(first, end):
                    before, now = _month_of_last(step, first_month, gap), first_month + step * gap
                    _ratio(
                        outer.deflators[chunk, now], outer.deflators[chunk, before], work.market[step, layout.DISCOUNT]
                    )
                    _grow(outer, chunk, before, now, share, work.market[step, layout.GROWTH])
                _advance(program, carried, policy, first, end, state, work)
                if len(ledger):
                    last, growths = _month_of_last(end, first_month, gap), work.rows[_GROWTH]
                    _fill(growths, _ONE)
                    if fields.moved == fields.account:  # The program takes a period's dividends only at its end.
                        _grow(outer, chunk, last, month, share, growths)
                        owed = held.dividend_yields[policy] * (month - first_month - (end - 1) * gap) / 12
                        _scale(growths, np.float32(np.exp(-owed)), growths)
                    sizes = lived.shares[rows[at]] * held.counts[policy], lived.shares[rows[at]] * held.bases[policy]
                    booked = ledger[chunk, month // every, held.groups[policy]]
                    _book(state, fields, growths, outer.deflators[chunk, last], sizes, booked)


@kernel
def _book(
    state: Singles, fields: Fields, growths: Singles, deflators: Singles, sizes: tuple[float, float], booked: Floats
) -> None:
    count, base = sizes
    weights, in_force, accounts = state[fields.weight], state[fields.in_force], state[fields.account]
    for lane in range(CHUNK):
        booked[IN_FORCE, lane] += count * (in_force[lane] / deflators[lane])
    for lane in range(CHUNK):
        booked[BASES, lane] += base * (weights[lane] / deflators[lane])
    for lane in range(CHUNK):
        booked[ACCOUNTS, lane] += base * (weights[lane] / deflators[lane] * accounts[lane] * growths[lane])
    for leg in range(EQUITY_EXPOSURE - FIRST_LEG):
        paid, row = state[leg], booked[FIRST_LEG + leg]
        for lane in range(CHUNK):
            row[lane] += base * paid[lane]
        _fill(paid, np.float32(0))


@cached_kernel
def value_ahead(
    program: Compiled,
    pairs: Pairs,
    lived: Lived,
    held: Held,
    carried: Carried,
    fields: Fields,
    outer: Outer,
    inner: Inner,
    states: Singles,
    work: Workspace,
    ledger: Floats,
) -> None:
    """From states[slot, chunk] after the last date so far, add to ledger[chunk, group, row, lane]."""
    gap, value, bumped = 12 // carried.dates_a_year, work.rows[_VALUE], work.rows[_BUMPED]
    for chunk in range(len(outer.fund)):
        _set_factors(inner.loadings, outer.deviations[chunk, inner.month], work.factors)
        lane_weights = inner.lane_weights[chunk]
        for pair in range(len(pairs.rows)):
            policy = lived.policies[pairs.rows[pair]]
            first_month, share = held.first_months[policy], held.equity_shares[policy]
            first, end = (
                _steps_by(inner.month, first_month, gap),
                carried.last_dates[policy] + 1 - carried.next_dates[policy],
            )
            if first >= end:
                continue
            last = _month_of_last(first, first_month, gap)
            _open(states[pairs.slots[pair], chunk], fields, outer, chunk, last, inner.month, share, work)
            _spread(lived.histories[pairs.rows[pair]], work.history)
            path, lane = inner.paths[pairs.replicates[pair]], pairs.lanes[pair]
            booked, size = ledger[chunk, held.groups[policy]], pairs.shares[pair] * held.bases[policy]
            sign = 1 - 2 * ((lane + pairs.replicates[pair]) & 1)
            for turn in range(2 + inner.reads_rate):
                rate_bump = sign * _RATE_BUMP if turn == 2 else 0.0
                if turn != 1:
                    _lay_out(path, lane, held.shares_in_panel[policy], inner.loadings, rate_bump, first, end, work)
                move = 1 + sign * _EQUITY_BUMP if turn == 1 else np.exp(-(1 - share) * inner.bond_duration * rate_bump)
                _restart(work.opening, len(held.figure_weights[policy]), fields.moved, np.float32(move), work.state)
                _advance(program, carried, policy, first, end, work.state, work)
                _weigh(work.state, held.figure_weights[policy], bumped if turn else value)
                if turn == 0:
                    _add(value, size, lane_weights, booked[FIRST_LIABILITY + pairs.replicates[pair]])
                    continue
                per_bump = sign * size / MOST_REPLICATES * (share / _EQUITY_BUMP if turn == 1 else 1 / _RATE_BUMP)
                row = booked[EQUITY_EXPOSURE if turn == 1 else RATE_EXPOSURE]
                _add(bumped, per_bump, lane_weights, row)
                _add(value, -per_bump, lane_weights, row)


@kernel
def _set_factors(loadings: Singles, deviations: Singles, factors: Singles) -> None:
    for step in range(len(loadings)):
        loading, of_discount, of_growth = loadings[step], factors[step, 0], factors[step, 1]
        for lane in range(CHUNK):
            of_growth[lane] = exp(loading * deviations[lane])
        for lane in range(CHUNK):
            of_discount[lane] = _ONE / of_growth[lane]


@kernel
def _open(
    state: Singles, fields: Fields, outer: Outer, chunk: int, last: int, month: int, share: np.float32, work: Workspace
) -> None:
    """The state as the market has left it at `month`, since the policy's last date."""
    for field in range(len(state)):
        _scale(state[field], _ONE, work.opening[field])
    factors, moved, weights = work.rows[_GROWTH], work.opening[fields.moved], work.opening[fields.weight]
    _grow(outer, chunk, last, month, share, factors)
    for lane in range(CHUNK):
        moved[lane] *= factors[lane]
    _ratio(outer.deflators[chunk, month], outer.deflators[chunk, last], factors)
    for lane in range(CHUNK):
        weights[lane] *= factors[lane]


@kernel
def _lay_out(
    paths: Singles,
    lane: int,
    share: np.float32,
    loadings: Singles,
    rate_bump: float,
    first: int,
    end: int,
    work: Workspace,
) -> None:
    """One inner path, as the market of the policy's steps from `first` on."""
    for step in range(end - first):
        own, factors, market = paths[step], work.factors[step], work.market[first + step]
        growth = own[layout.GROWTH, lane] + share * (
            own[layout.GROWTH + 1, lane] + share * own[layout.GROWTH + 2, lane]
        )
        bump = exp(np.float32(rate_bump) * loadings[step])
        _scale(factors[0], own[layout.DISCOUNT, lane] / bump, market[layout.DISCOUNT])
        _scale(factors[1], growth * bump, market[layout.GROWTH])


@kernel
def _restart(opening: Singles, sums: int, moved: int, move: np.float32, state: Singles) -> None:
    for field in range(len(state)):
        _scale(opening[field], np.float32(0) if field < sums else move if field == moved else _ONE, state[field])


@kernel
def _weigh(state: Singles, weights: Singles, found: Singles) -> None:
    _fill(found, np.float32(0))
    for field in range(len(weights)):
        weight, row = weights[field], state[field]
        for lane in range(CHUNK):
            found[lane] += weight * row[lane]


@kernel
def _add(values: Singles, size: float, lane_weights: Singles, row: Floats) -> None:
    for lane in range(CHUNK):
        row[lane] += size * lane_weights[lane] * values[lane]
