"""One period of the market, exactly: Ṽ(y, x) = E[e^(−∫r)·V̂(y′, x′)].

Given the rate at both ends, ∫r is a·x + b·x′ plus independent noise, and so is the part of the fund's move that is
correlated with the rate. Backwards, a period is then: the fund's own law, a translation and discount for x′, the
rate's transition, and a translation and discount for x. With stochastic variance, the fund's law mixes the nodes of ν.
"""

from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Floats, Ints
from glwb_dask.model.events.formulas import NOTHING
from glwb_dask.solvers.bands import BAND, band_within, empty_band, spread_band, store_band
from glwb_dask.solvers.compilation import inlined_kernel, kernel
from glwb_dask.solvers.lanes import LANES, aligned_zeros, copy, load, store
from glwb_dask.solvers.tree_imex.clock.step import Clock, turn_clock
from glwb_dask.solvers.tree_imex.grid.interpolation import extend, gather_extended
from glwb_dask.solvers.tree_imex.market.convolution import Convolutions, convolve
from glwb_dask.solvers.tree_imex.market.credit_step import (
    NO_CREDITS,
    Credits,
    credit_back,
    credit_forward,
    reversed_branches,
)
from glwb_dask.solvers.tree_imex.market.laws import convolutions
from glwb_dask.solvers.tree_imex.market.linear_rows import leave_out_linear_rows, put_back_linear_rows
from glwb_dask.solvers.tree_imex.market.translation import EMPTY, FAR, FIRST_TAP, Translations, translate

START, END = 0, 1
PREPARING, THROUGH_FUND, THROUGH_RATES = range(3)
"""The turns of a period. All blocks must end one before the next starts."""
NO_TRANSITIONS = np.zeros((0, 0, LANES))


class Periods(NamedTuple):
    """Each runs from one event to the next."""

    laws: Ints
    """Each period's, among the convolutions."""
    transitions: Floats
    """[period, to node × block, lane]. Empty if rates are deterministic."""
    translations: Translations
    convolutions: Convolutions
    credits: Credits = NO_CREDITS
    """In a period that has one, it takes the place of the transition and of the translation at the start."""
    clock: Clock | None = None
    """It takes the place of the convolutions. Its kernels are compiled only if there is one."""

    @property
    def blocks(self) -> int:
        return int(self.translations.windows.shape[2])


def transposed(periods: Periods, rows: int) -> Periods:
    """For `step_forward`. The clock is left as it is."""
    nodes = (periods.clock.rate_blocks if periods.clock else periods.blocks) * LANES
    transitions = aligned_zeros(*periods.transitions.shape[:2])
    transitions.reshape(-1, nodes, nodes)[:] = periods.transitions.reshape(-1, nodes, nodes).transpose(0, 2, 1)
    laws = periods.convolutions
    reversed_laws = convolutions(laws.weights[:, ::-1].copy(), laws.first, rows)
    credits = reversed_branches(periods.credits)
    return periods._replace(transitions=transitions, convolutions=reversed_laws, credits=credits)


@inlined_kernel
def _credit_of(periods: Periods, period: int) -> int:
    return periods.credits.years[period] if len(periods.credits.years) else NOTHING


@inlined_kernel
def last_turn_of(periods: Periods) -> int:
    return THROUGH_RATES if len(periods.transitions) else THROUGH_FUND


@inlined_kernel
def _through_clock(
    plane: Floats,
    block: int,
    period: int,
    clock: Clock | None,
    is_forward: bool,
    growth: float,
    columns: Floats,
    work: Floats,
) -> None:
    """Each block of rate nodes at the lowest ν does the work of those above it."""
    if clock is None:
        return
    if block < clock.rate_blocks:
        turn_clock(plane, block, period, clock, is_forward, growth, columns[0], work)


@inlined_kernel
def _rate_blocks(blocks: int, clock: Clock | None) -> int:
    if clock is None:
        return blocks
    return clock.rate_blocks


@inlined_kernel
def step_back(
    later: Floats,
    earlier: Floats,
    left_out: Ints,
    turn: int,
    block: int,
    period: int,
    periods: Periods,
    growth: float,
    columns: Floats,
    spectral: Floats,
) -> None:
    """One turn for one block of a plane. The last writes to `earlier`, and those before it overwrite `later`.

    `left_out` carries one number from the first turn to the others: the plane's linear rows.
    """
    blocks = periods.translations.windows.shape[2]
    if turn == PREPARING:
        _through_clock(later, block, period, periods.clock, False, growth, columns, spectral)
        if block == 0:
            left_out[0] = _rows_left_out(later, period, periods, periods.clock, growth)
        return

    source, target = later[left_out[0] * blocks :], earlier[left_out[0] * blocks :]
    is_last = turn == last_turn_of(periods)
    year = _credit_of(periods, period)
    if turn == THROUGH_FUND:
        _through_fund(source, target if is_last else source, block, period, periods, growth, columns, spectral)
    elif year != NOTHING:
        credit_back(source, target, block, periods.credits.weights[year], periods.credits.first, growth, columns)
    else:
        _through_rates(source, target, block, period, periods, growth, columns)
    if is_last:
        put_back_linear_rows(earlier, block, blocks, growth, left_out[0])


@inlined_kernel
def _rows_left_out(plane: Floats, period: int, periods: Periods, clock: Clock | None, growth: float) -> int:
    """A clock works on whole columns, and other threads may still be turning it."""
    if clock is not None:
        return 0
    windows = periods.translations.windows[period]
    laws, credits = periods.convolutions, periods.credits
    rise = max(laws.first + laws.weights.shape[1] - 1, 0) + _highest_move(windows[START]) + _highest_move(windows[END])
    if _credit_of(periods, period) != NOTHING:
        rise += max(credits.first + credits.weights.shape[3] - FIRST_TAP - 1, 0)
    return leave_out_linear_rows(plane, windows.shape[1], growth, rise)


@inlined_kernel
def _highest_move(windows: Ints) -> int:
    """Of a translation, in rows."""
    highest = 0
    for block in range(len(windows)):
        first, taps = windows[block]
        highest = max(highest, first + taps - 1)
    return highest


@kernel
def step_forward(
    masses: Floats, out: Floats, period: int, periods: Periods, growth: float, columns: Floats, spectral: Floats
) -> None:
    """The transpose of all turns, on `transposed` periods. It overwrites `masses`."""
    blocks = periods.translations.windows.shape[2]
    year = _credit_of(periods, period)
    if year != NOTHING:
        credits = periods.credits
        for block in range(blocks):
            credit_forward(masses, out, block, credits.weights[year], credits.first, growth, columns[0])
    elif len(periods.transitions):
        for block in range(blocks):
            _carry_through(masses, block, period, START, periods, growth, columns, spectral)
        for block in range(blocks):
            mix_nodes(masses, periods, period, block, out, block, blocks)
    else:
        copy(masses, out)
    for block in range(blocks):
        _carry_through(out, block, period, END, periods, growth, columns, spectral)
    for block in range(blocks):
        _through_clock(out, block, period, periods.clock, True, growth, columns, spectral)


@kernel
def _through_fund(
    plane: Floats, out: Floats, block: int, period: int, periods: Periods, growth: float, columns: Floats, work: Floats
) -> None:
    """The fund's law, and the translation for the rate at the period's end."""
    laws = periods.convolutions
    blocks = periods.translations.windows.shape[2]
    weights = periods.translations.weights[period, END, block]
    first, taps = periods.translations.windows[period, END, block]
    top = len(plane) // blocks - 2
    extend(plane, block, blocks, 1 + first + laws.first, top + taps + laws.weights.shape[1] - 2, growth, columns[0])
    convolve(columns[0], columns[1], top + taps - 1, laws, periods.laws[period], work)
    translate(columns[1], weights, taps, False, out, blocks + block, blocks, top)
    _scale_ends(plane, block, blocks, weights, out, block, blocks)


@kernel
def _through_rates(
    plane: Floats, out: Floats, block: int, period: int, periods: Periods, growth: float, columns: Floats
) -> None:
    """The rate's transition, and the translation for the rate at the period's start."""
    blocks = periods.translations.windows.shape[2]
    weights = periods.translations.weights[period, START, block]
    first, taps = periods.translations.windows[period, START, block]
    top = len(plane) // blocks - 2
    mix_nodes(plane, periods, period, block, columns[0], 0, 1)
    extend(columns[0, : top + 2], 0, 1, 1 + first, top + taps - 1, growth, columns[1])
    translate(columns[1], weights, taps, False, out, blocks + block, blocks, top)
    _scale_ends(columns[0, : top + 2], 0, 1, weights, out, block, blocks)


@inlined_kernel
def _scale_ends(
    source: Floats, block: int, blocks: int, weights: Floats, out: Floats, out_block: int, out_blocks: int
) -> None:
    store(out, out_block, load(weights, EMPTY) * load(source, block))
    store(out, len(out) - out_blocks + out_block, load(weights, FAR) * load(source, len(source) - blocks + block))


@kernel
def mix_nodes(plane: Floats, periods: Periods, period: int, block: int, out: Floats, start: int, stride: int) -> None:
    """ū(x) = Σ p(x, x′)·u(x′) for the nodes x of one block, at its own ν."""
    transition, blocks = periods.transitions[period], periods.translations.windows.shape[2]
    rate_blocks = _rate_blocks(blocks, periods.clock)
    own = block % rate_blocks
    rows = len(plane) // blocks
    for next_row in range(0, rows, BAND):
        row = band_within(next_row, rows)
        first_cell = row * blocks + block - own
        sums = empty_band()
        for node in range(rate_blocks * LANES):
            sums += load(transition, node * rate_blocks + own) * spread_band(plane, first_cell, blocks, node)
        store_band(out, start + row * stride, stride, sums)


@kernel
def _carry_through(
    plane: Floats, block: int, period: int, end: int, periods: Periods, growth: float, columns: Floats, work: Floats
) -> None:
    """The transpose of one end's translation, and at END of the fund's law too, in place on a plane of masses.

    `periods` must hold the convolutions reversed.
    """
    laws = periods.convolutions
    blocks = periods.translations.windows.shape[2]
    weights = periods.translations.weights[period, end, block]
    first, taps = periods.translations.windows[period, end, block]
    top = len(plane) // blocks - 2
    reach = laws.weights.shape[1] - 1 if end == END else 0
    margin = taps - 1 + reach
    padded, moved = columns[0], columns[1]
    for at in range(margin):
        store(padded, at, 0.0)
        store(padded, margin + top + at, 0.0)
    for row in range(top):
        store(padded, margin + row, load(plane, (row + 1) * blocks + block))
        store(plane, (row + 1) * blocks + block, 0.0)
    _scale_ends(plane, block, blocks, weights, plane, block, blocks)
    if end == END:
        convolve(padded, moved, top + margin + taps - 1, laws, periods.laws[period], work)
        padded, moved = moved, padded
    count = top + margin
    translate(padded, weights, taps, True, moved, 0, 1, count)
    gather_extended(moved, 1 + first + (laws.first if end == END else 0), count, growth, plane, block, blocks)
