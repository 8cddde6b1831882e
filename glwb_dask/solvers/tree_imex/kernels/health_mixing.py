"""Averaging over a year's health transitions."""

from typing import NamedTuple

from glwb_dask.arrays import Floats
from glwb_dask.solvers.compilation import kernel
from glwb_dask.solvers.tree_imex.kernels.lanes import load, spread, store


class Lives(NamedTuple):
    """[anniversary, from, to] for the year that ends there, with death as each life's last state.

    Health states are pairs, in which the second life counts fastest. So the last is that in which both are dead. A life
    that is not there has the one state dead.
    """

    first: Floats
    second: Floats


@kernel
def mix_health(source: Floats, target: Floats, matrix: Floats, stride: int, states: int, start: int, end: int) -> None:
    """V̂(m) = Σ p(m, m′)·V(m′) for the life whose state counts in steps of `stride`. Rows come in fours."""
    for at in range(start, end, 4):
        own = skipped = 0
        for state in range(states):
            sum0 = sum1 = sum2 = sum3 = spread(0.0)
            for later in range(len(matrix)):
                moving, plane = spread(matrix[own, later]), source[state + (later - own) * stride]
                sum0 += moving * load(plane, at)
                sum1 += moving * load(plane, at + 1)
                sum2 += moving * load(plane, at + 2)
                sum3 += moving * load(plane, at + 3)
            plane = target[state]
            store(plane, at, sum0)
            store(plane, at + 1, sum1)
            store(plane, at + 2, sum2)
            store(plane, at + 3, sum3)
            skipped += 1
            if skipped == stride:
                own, skipped = own + 1 if own + 1 < len(matrix) else 0, 0


@kernel
def mix_lives(values: Floats, mixed: Floats, lives: Lives, year: int, states: int, start: int, end: int) -> None:
    """From `values` to the first `states` of `mixed` for one life. For two, one at a time, from `mixed` and back."""
    second = lives.second[year]
    if len(second) > 1:
        mix_health(mixed, values, second, 1, len(values), start, end)
    mix_health(values, mixed, lives.first[year], len(second), states, start, end)
