"""The backward recursion, as every thread of a solve runs it."""

from typing import NamedTuple

from glwb_dask.arrays import Floats
from glwb_dask.solvers.compilation import cached_kernel, inlined_kernel, kernel
from glwb_dask.solvers.lanes import load, store
from glwb_dask.solvers.tree_imex.kernels.actions import DIE, Terms
from glwb_dask.solvers.tree_imex.kernels.anniversary import (
    LEAVES_EARLY,
    Choices,
    Desk,
    apply_anniversary,
    apply_early_surrender,
    pay,
    prepare_plans,
)
from glwb_dask.solvers.tree_imex.kernels.health_mixing import Lives, mix_lives, starts_in_mixed
from glwb_dask.solvers.tree_imex.kernels.interpolation import Accounts
from glwb_dask.solvers.tree_imex.kernels.market_step import Periods, through_fund, through_rates
from glwb_dask.solvers.tree_imex.kernels.printed_step import BLOCKS_AT_ONCE, PrintedSteps, implicit_step, jump
from glwb_dask.solvers.tree_imex.kernels.tickets import next_item

_ROWS_MIXED_AT_ONCE = 128


class Stage(NamedTuple):
    """Periods that share a grid of accounts."""

    accounts: Accounts
    periods: Periods
    printed: PrintedSteps


class Values(NamedTuple):
    """[phase, layer, health, row × block, lane] each. If health states sit in lanes, `health` counts planes."""

    by_period: Floats
    """Ṽ at the start of each period. With room for one only, each overwrites the last."""
    unmixed: Floats
    mixed: Floats
    """These two have a last health state for death."""


@kernel
def _anniversary(
    continuation: Floats,
    later: Accounts,
    period: int,
    stage: Stage,
    terms: Terms,
    lives: Lives,
    values: Values,
    choices: Choices,
    desk: Desk,
    done: int,
) -> int:
    """V̂ = ℋ𝒜Ṽ, into values.mixed. Like the other steps, it takes and returns the number of items done so far."""
    year, states, slot = stage.periods.years[period], len(terms.claiming), period % len(choices.shares)
    before_mixing = values.mixed if starts_in_mixed(lives) else values.unmixed
    item = next_item(desk.counters, done, states + 1, -1)
    while item >= 0:
        prepare_plans(desk, terms, year, stage.accounts, later, len(choices.layers) > 1)
        if item < states:
            apply_anniversary(
                continuation, before_mixing, item, year, slot, terms, stage.accounts, later, choices, desk
            )
        for phase in range(len(before_mixing) if item == states else 0):
            for layer in range(len(choices.layers) if terms.first_anniversary[phase] < year else 0):
                pay(desk.plans[phase, 0, DIE], layer, choices.layers, before_mixing[phase, layer, states])
        item = next_item(desk.counters, done, states + 1, item)
    done += states + 1

    size = values.mixed.shape[3]
    pieces = -(-size // _ROWS_MIXED_AT_ONCE)
    item = next_item(desk.counters, done, pieces, -1)
    while item >= 0:
        start, end = item * _ROWS_MIXED_AT_ONCE, min((item + 1) * _ROWS_MIXED_AT_ONCE, size)
        for phase in range(len(values.mixed)):
            for layer in range(len(choices.layers) if terms.first_anniversary[phase] < year else 0):
                unmixed, mixed = values.unmixed[phase, layer], values.mixed[phase, layer]
                mix_lives(unmixed, mixed, lives, year, states, start, end, desk.columns[0])
        item = next_item(desk.counters, done, pieces, item)
    return done + pieces


@kernel
def _within_year(
    continuation: Floats,
    period: int,
    stage: Stage,
    terms: Terms,
    mixed: Floats,
    choices: Choices,
    desk: Desk,
    done: int,
) -> int:
    """Into `mixed`, unless an anniversary has put the values there. Then surrender, if it is open."""
    periods, states = stage.periods, len(terms.claiming)
    year, slot = periods.years[period], period % len(choices.shares)
    item = next_item(desk.counters, done, states, -1)
    while item >= 0:
        for phase in range(len(mixed)):
            if terms.first_anniversary[phase] >= year:
                continue
            for layer in range(0 if periods.ends_year[period] else len(choices.layers)):
                copy(continuation[phase, layer, item], mixed[phase, layer, item])
            if periods.may_leave:
                shares, penalty = choices.shares[slot, LEAVES_EARLY, phase, item], terms.penalty[year - 1]
                apply_early_surrender(mixed[phase], item, penalty, shares, stage.accounts, choices, desk.gain)
        item = next_item(desk.counters, done, states, item)
    return done + states


@kernel
def copy(source: Floats, target: Floats) -> None:
    for at in range(len(source)):
        store(target, at, load(source, at))


@inlined_kernel
def _groups_of_blocks(blocks: int, terms: Terms, desk: Desk) -> int:
    """As few for each health state as keep the threads busy: those that share a plane pass its rows between cores."""
    return min(max(-(-4 * (desk.threads - 1) // len(terms.claiming)), 1), blocks)


@kernel
def _propagate(mixed: Floats, earlier: Floats, period: int, stage: Stage, terms: Terms, desk: Desk, done: int) -> int:
    """Ṽ = ℱV̂. An item is some blocks of a health state. The rate's transition needs the fund's step on all of them."""
    periods, spacing = stage.periods, stage.accounts.spacing
    blocks = mixed.shape[3] // len(stage.accounts.values)
    groups = _groups_of_blocks(blocks, terms, desk)
    items, turns = len(terms.claiming) * groups, 1 if groups == 1 else 2
    for turn in range(turns):
        item = next_item(desk.counters, done, items, -1)
        while item >= 0:
            state, group = divmod(item, groups)
            start, end = group * blocks // groups, (group + 1) * blocks // groups
            for phase in range(len(mixed)):
                for layer in range(mixed.shape[1] if terms.first_anniversary[phase] < periods.years[period] else 0):
                    plane, out = mixed[phase, layer, state], earlier[phase, layer, state]
                    for block in range(start, end if turn == 0 else start):
                        through_fund(plane, block, period, periods, spacing, desk.columns, desk.spectral)
                    for block in range(start, end if turn == turns - 1 else start):
                        if len(periods.transitions):
                            through_rates(plane, out, block, period, periods, spacing, desk.columns)
                        else:
                            copy(plane, out)
            item = next_item(desk.counters, done, items, item)
        done += items
    return done


@kernel
def _propagate_as_printed(
    mixed: Floats, earlier: Floats, period: int, stage: Stage, terms: Terms, desk: Desk, done: int
) -> int:
    """The jumps, then the steps, to and fro between the two arrays. An item is some blocks of one health state."""
    periods, steps, spacing = stage.periods, stage.printed, stage.accounts.spacing
    blocks = len(steps.deviations)
    groups = max(-(-blocks // BLOCKS_AT_ONCE), _groups_of_blocks(blocks, terms, desk))
    items = len(terms.claiming) * groups
    for step in range(steps.in_period, -1, -1):
        source, target = (earlier, mixed) if step % 2 else (mixed, earlier)
        item = next_item(desk.counters, done, items, -1)
        while item >= 0:
            state, group = divmod(item, groups)
            start, end = group * blocks // groups, (group + 1) * blocks // groups
            for phase in range(len(mixed)):
                for layer in range(mixed.shape[1] if terms.first_anniversary[phase] < periods.years[period] else 0):
                    out = target[phase, layer, state]
                    if step < steps.in_period:
                        plane, number = source[phase, layer, state], period * steps.in_period + step
                        implicit_step(plane, out, start, end, number, steps, spacing, desk.columns[0])
                        continue
                    for block in range(start, end):
                        plane, laws = mixed[phase, layer, state], periods.convolutions
                        jump(plane, out, block, blocks, laws, spacing, desk.columns, desk.spectral)
            item = next_item(desk.counters, done, items, item)
        done += items
    return done


@cached_kernel
def roll_back(
    continuation: Floats,
    later: Accounts,
    start: int,
    end: int,
    stage: Stage,
    terms: Terms,
    lives: Lives,
    values: Values,
    choices: Choices,
    desk: Desk,
) -> None:
    """From the `continuation` value at the end of period `end` − 1, on the rows `later`, to the start of `start`."""
    periods, done = stage.periods, 0
    for period in range(end - 1, start - 1, -1):
        earlier = values.by_period[period % len(values.by_period)]
        if periods.ends_year[period]:
            done = _anniversary(continuation, later, period, stage, terms, lives, values, choices, desk, done)
        if periods.may_leave or not periods.ends_year[period]:
            done = _within_year(continuation, period, stage, terms, values.mixed, choices, desk, done)
        if stage.accounts.as_printed:
            done = _propagate_as_printed(values.mixed, earlier, period, stage, terms, desk, done)
        else:
            done = _propagate(values.mixed, earlier, period, stage, terms, desk, done)
        continuation, later = earlier, stage.accounts
