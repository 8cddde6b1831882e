"""The arrays that a solve works in."""

from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Floats, Ints
from glwb_dask.model.events.cells import CONDITIONS
from glwb_dask.model.events.formulas import Formulas
from glwb_dask.solvers.lanes import LANES, aligned_empty, aligned_zeros
from glwb_dask.solvers.tree_imex.backward.work_queue import COUNTERS
from glwb_dask.solvers.tree_imex.events.plans import KEY_EXTRAS, WEIGHT_FIELDS, Events, Plans
from glwb_dask.solvers.tree_imex.grid.interpolation import Accounts
from glwb_dask.solvers.tree_imex.grid.other_bases import DEATH_BASE, MOST_POINTS
from glwb_dask.solvers.tree_imex.market.convolution import SPARE_ROWS
from glwb_dask.solvers.tree_imex.market.step import Periods

_COLUMN_STEP = 50
"""Lengths are rounded up, so that like stages agree."""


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
    left_out: Ints
    """Shared too. [sheet, layer, plane, 1]: how many of its lowest rows the current period need not work on."""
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


class _Sizes(NamedTuple):
    rows: int
    blocks: int
    column: int
    spectral: int
    has_one_period: bool
    threads: int


class LastWorkspaces:
    """For solves that follow each other on one table of events and one grid. Each can use the last one's plans."""

    def __init__(self) -> None:
        self._sizes: _Sizes | None = None
        self._formulas: Formulas | None = None
        self._workspaces: list[Workspace] = []

    def reused_for(self, stage: Stage, events: Events, least_column: int, threads: int) -> list[Workspace]:
        sizes = _sizes_for(stage, least_column, threads)
        if sizes != self._sizes or events.formulas is not self._formulas:
            self._workspaces = _new_workspaces(sizes, events)
            self._sizes = sizes
            self._formulas = events.formulas
        return self._workspaces


def _sizes_for(stage: Stage, least_column: int, threads: int) -> _Sizes:
    rows, periods = len(stage.accounts.values), stage.periods
    laws = periods.convolutions
    taps = laws.weights.shape[1] + periods.translations.weights.shape[3] + periods.credits.weights.shape[3]
    spectral = 2 * len(laws.twiddles) + 1
    if clock := periods.clock:
        taps += clock.taps
        spectral = 2 * clock.columns * (clock.matrices.shape[1] + 1)
    column = max(rows + 2 * (taps + SPARE_ROWS), least_column)
    column += -column % _COLUMN_STEP
    return _Sizes(rows, periods.blocks, column, spectral, len(periods.laws) == 1, threads)


def _new_workspaces(sizes: _Sizes, events: Events) -> list[Workspace]:
    counters = np.zeros(COUNTERS, dtype=np.int64)
    layers = events.formulas.cash.shape[1]
    left_out = np.empty((events.is_held.shape[1], layers, len(events.conditions), 1), dtype=np.int64)
    return [
        Workspace(
            counters=counters,
            left_out=left_out,
            threads=sizes.threads,
            plans=_new_plans(events, sizes),
            plane=aligned_empty(sizes.rows * sizes.blocks),
            columns=aligned_zeros(2, sizes.column),
            spectral=aligned_zeros(sizes.spectral),
        )
        for _ in range(sizes.threads)
    ]


def _new_plans(events: Events, sizes: _Sizes) -> Plans:
    formulas, rows = events.formulas, sizes.rows
    # Plans that serve once can overwrite each other. In a book with other bases that saves a third of the time.
    serves_once = sizes.has_one_period and len(events.conditions) <= CONDITIONS
    plans = CONDITIONS if serves_once else CONDITIONS * events.is_held.shape[1]
    groups = -(-rows // LANES)
    outcomes = len(formulas.chances)
    bases = events.other_bases
    rows_by_base = rows if bases.is_needed.shape[1] > 1 else 0
    by_base = plans, outcomes, rows_by_base, len(bases.counts)
    layers, death_nodes = formulas.cash.shape[1], int(bases.counts[DEATH_BASE])
    return Plans(
        keys=np.zeros((plans, len(events.amounts) + KEY_EXTRAS)),
        cash=np.empty((plans, *formulas.cash.shape, groups, LANES)),
        shares=np.empty((plans, len(formulas.shares), groups, LANES)),
        weights=np.empty((plans, outcomes, rows, WEIGHT_FIELDS)),
        reads=np.empty((plans, outcomes, rows, 2), dtype=np.int64),
        node_weights=np.empty((*by_base, MOST_POINTS)),
        node_reads=np.empty((*by_base, 2), dtype=np.int64),
        formula_values=aligned_empty(len(formulas.operators), groups),
        readings=aligned_empty(layers, outcomes, death_nodes, rows_by_base * sizes.blocks),
    )
