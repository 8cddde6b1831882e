"""Averaging over a year's health transitions."""

from typing import NamedTuple

from glwb_dask.arrays import Floats, Ints
from glwb_dask.solvers.bands import BAND, band_within, empty_band, load_band, spread_band, store_band
from glwb_dask.solvers.compilation import inlined_kernel, kernel
from glwb_dask.solvers.lanes import LANES, load

EMPTY_LANE = -1


class Lives(NamedTuple):
    """[move, from, to] for each life, with death as each life's last state.

    Health states are pairs, in which the second life counts fastest. So the last is that in which both are dead. A life
    that is not there has the one state dead.
    """

    first: Floats
    second: Floats
    in_lanes: Ints
    """[plane, lane]: the state that is there. Empty if each state has a plane, whose lanes are rate nodes."""


@inlined_kernel
def starts_in_mixed(lives: Lives) -> bool:
    """Whether mixing goes there and back, one life at a time, and so takes its values from where it leaves them."""
    return lives.second.shape[1] > 1 and len(lives.in_lanes) == 0


@kernel
def mix_health(source: Floats, target: Floats, matrix: Floats, stride: int, states: int, start: int, end: int) -> None:
    """V̂(m) = Σ p(m, m′)·V(m′) for the life whose state counts in steps of `stride`."""
    for next_cell in range(start, end, BAND):
        cell = band_within(next_cell, end)
        own = skipped = 0
        for state in range(states):
            sums = empty_band()
            for later in range(len(matrix)):
                if matrix[own, later]:  # Between anniversaries, only deaths happen.
                    sums += matrix[own, later] * load_band(source[state + (later - own) * stride], cell, 1)
            store_band(target[state], cell, 1, sums)
            skipped += 1
            if skipped == stride:
                own, skipped = own + 1 if own + 1 < len(matrix) else 0, 0


@kernel
def _mix_lanes(
    source: Floats, target: Floats, lives: Lives, move: int, plane: int, start: int, end: int, chances: Floats
) -> None:
    """One plane of states that sit in lanes. `chances` is scratch space, with a row for each state."""
    first, second, states = lives.first[move], lives.second[move], lives.in_lanes
    for lane in range(LANES):
        own, partner = divmod(max(states[plane, lane], 0), len(second))
        is_taken = 0.0 if states[plane, lane] == EMPTY_LANE else 1.0
        for later in range(len(first)):
            for other in range(len(second)):
                chances[later * len(second) + other, lane] = is_taken * first[own, later] * second[partner, other]
    for next_cell in range(start, end, BAND):
        cell = band_within(next_cell, end)
        sums = empty_band()
        for later in range(len(states)):
            for lane in range(LANES):
                if states[later, lane] == EMPTY_LANE:
                    break
                sums += load(chances, states[later, lane]) * spread_band(source[later], cell, 1, lane)
        store_band(target, cell, 1, sums)


@inlined_kernel
def mix_lives(
    values: Floats, mixed: Floats, lives: Lives, move: int, planes: int, start: int, end: int, scratch: Floats
) -> None:
    """Into the first `planes` of `mixed`, from `values` unless the mixing `starts_in_mixed`."""
    if len(lives.in_lanes):
        for plane in range(planes):
            _mix_lanes(values, mixed[plane], lives, move, plane, start, end, scratch)
        return
    second = lives.second[move]
    if starts_in_mixed(lives):
        mix_health(mixed, values, second, 1, len(values), start, end)
    mix_health(values, mixed, lives.first[move], len(second), planes, start, end)
