"""The arrays that a solve works in."""

from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Floats, Ints
from glwb_dask.model.events.cells import CONDITIONS
from glwb_dask.solvers.lanes import LANES, aligned_empty, aligned_zeros
from glwb_dask.solvers.tree_imex.backward.work_queue import COUNTERS
from glwb_dask.solvers.tree_imex.events.plans import KEY_EXTRAS, WEIGHT_FIELDS, Events, Plans
from glwb_dask.solvers.tree_imex.grid.interpolation import Accounts
from glwb_dask.solvers.tree_imex.grid.other_bases import MOST_POINTS
from glwb_dask.solvers.tree_imex.market.convolution import SPARE_ROWS
from glwb_dask.solvers.tree_imex.market.step import Periods


class Stage(NamedTuple):
    """Periods that share a grid of accounts."""

    accounts: Accounts
    periods: Periods


class Values(NamedTuple):
    """[sheet, layer, plane, row × block, lane] each, with a last plane for death."""

    slots: Floats
    """A route says what each of them holds."""
    unmixed: Floats
    mixed: Floats
    """After an event, and after the moves of health before it."""


class Workspace(NamedTuple):
    """One thread's plans and scratch space."""

    counters: Ints
    """Of the work queue, which the threads share."""
    threads: int
    plans: Plans
    plane: Floats
    columns: Floats
    """Two, with room for padding."""
    spectral: Floats


def new_values(stage: Stage, events: Events, slots: int, layers: int) -> Values:
    """With nothing in them."""
    cells = len(stage.accounts.values) * stage.periods.blocks
    arrays = aligned_empty(slots + 2, events.is_held.shape[1], layers, len(events.conditions), cells)
    return Values(arrays[2:], arrays[0], arrays[1])


def new_workspaces(stage: Stage, events: Events, least_column: int, threads: int) -> list[Workspace]:
    rows = len(stage.accounts.values)
    laws = stage.periods.convolutions
    taps = laws.weights.shape[1] + stage.periods.translations.weights.shape[3] + stage.periods.credits.weights.shape[3]
    spectral = 2 * len(laws.twiddles) + 1
    if clock := stage.periods.clock:
        taps += clock.taps
        spectral = 2 * clock.columns * (clock.matrices.shape[1] + 1)
    padding = 2 * (taps + SPARE_ROWS)
    counters = np.zeros(COUNTERS, dtype=np.int64)
    return [
        Workspace(
            counters=counters,
            threads=threads,
            plans=_new_plans(events, rows, len(stage.periods.laws)),
            plane=aligned_empty(rows * stage.periods.blocks),
            columns=aligned_zeros(2, max(rows + padding, least_column)),
            spectral=aligned_zeros(spectral),
        )
        for _ in range(threads)
    ]


def _new_plans(events: Events, rows: int, periods: int) -> Plans:
    formulas = events.formulas
    # Plans that serve once can overwrite each other. In a book with other bases that saves a third of the time.
    serves_once = periods == 1 and len(events.conditions) <= CONDITIONS
    plans = CONDITIONS if serves_once else CONDITIONS * events.is_held.shape[1]
    groups = -(-rows // LANES)
    outcomes = len(formulas.chances)
    bases = events.other_bases
    by_base = plans, outcomes, rows * (bases.is_needed.shape[1] > 1), len(bases.counts)
    return Plans(
        keys=np.zeros((plans, len(events.amounts) + KEY_EXTRAS)),
        cash=np.empty((plans, *formulas.cash.shape, groups, LANES)),
        shares=np.empty((plans, len(formulas.shares), groups, LANES)),
        weights=np.empty((plans, outcomes, rows, WEIGHT_FIELDS)),
        reads=np.empty((plans, outcomes, rows, 2), dtype=np.int64),
        node_weights=np.empty((*by_base, MOST_POINTS)),
        node_reads=np.empty((*by_base, 2), dtype=np.int64),
        formula_values=aligned_empty(len(formulas.operators), groups),
    )
