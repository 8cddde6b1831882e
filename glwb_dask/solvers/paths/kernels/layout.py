"""The arrays that the kernels work on.

A chunk is 64 paths, held as eight groups of eight lanes. A row holds one number for each path of a chunk.
A point is one weighted history of a policy. Its fields are totals over its chance, so merging points is adding them.
"""

from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Bools, Floats, Ints
from glwb_dask.model.events.formulas import Formulas
from glwb_dask.solvers.lanes import LANES, aligned_empty
from glwb_dask.solvers.paths.values.wide_tree import RateNodes
from glwb_dask.solvers.tree_imex.grid.interpolation import Accounts
from glwb_dask.solvers.tree_imex.grid.other_bases import OtherBases

GROUPS = 8
CHUNK = GROUPS * LANES

COUNT, ACCOUNT, BASE, FIRST_OTHER_BASE = range(4)
"""A point's fields. Amounts are per unit of today's base."""
IN_FORCE, ACCOUNTS, BASES, LIABILITY, EQUITY_EXPOSURE, RATE_EXPOSURE, FIRST_CASH = range(7)
"""A ledger's rows. An exposure is the liability's derivative in the fund's log, or in x."""
VALUE, BY_LOG_ACCOUNT, BY_RATE, READING_ROWS = range(4)


class Histories(NamedTuple):
    """Points are held before each event. Links lead from them, by a move of health, to the points that arrive at it."""

    conditions: Ints
    """Of each health state, with death last."""
    held_starts: Ints
    held_statuses: Ints
    held_states: Ints
    link_starts: Ints
    link_sources: Ints
    link_targets: Ints
    arrival_starts: Ints
    arrival_statuses: Ints
    arrival_states: Ints
    outlets: Ints
    """[arrival, as it is or once its status has changed, action]: the point that goes on."""


class Rules(NamedTuple):
    """The table of events. Layer 0 of the formulas is the price."""

    amounts: Floats
    open_actions: Ints
    next_statuses: Ints
    health_moves: Ints
    moves: Floats
    """[move, from, to]."""
    formulas: Formulas
    fields: Ints
    """For each operation, the field of a point whose ratio to the base it is, or NOTHING."""
    varies: Bools
    """For each operation, whether it differs from path to path."""
    cash_rows: Ints
    """For each layer but the first, its row of the ledger."""


class Surfaces(NamedTuple):
    """What the backward solve has kept."""

    slots: Floats
    """[slot, sheet, layer, plane, row × block, lane]."""
    slot_of: Ints
    """By step."""
    accounts: Accounts
    nodes: RateNodes
    planes: Ints
    lane_masks: Floats
    """These two are by health state. With deterministic rates, each has a lane."""
    other_bases: OtherBases
    dropped_before: Ints
    """For each event, a bit for each other base that nothing reads from there on."""
    first_layer: int
    """Of those that make up the liability."""


class Policies(NamedTuple):
    groups: Ints
    counts: Floats
    bases: Floats
    """These two are for all that a row of the book stands for."""
    equity_shares: Floats
    layer_weights: Floats
    """[policy, layer of the liability]."""
    cash_weights: Floats
    """[policy, layer of the formulas]."""


class Chunks(NamedTuple):
    """The market, as [chunk, month, group, lane]."""

    fund: Floats
    bonds: Floats
    """These two are growths over a month, less any dividend yield."""
    fund_levels: Floats
    """The fund's growths since month 0."""
    deviations: Floats
    deflators: Floats
    bond_duration: float
    variance_places: Floats
    """Among the nodes of ν, from 0 to 1. Without months, if the fund has no clock."""


def in_chunks(by_path: Floats) -> Floats:
    """From [any, path]. The last chunk is filled up with the last path."""
    chunks = -(-by_path.shape[1] // CHUNK)
    padded = np.pad(by_path, ((0, 0), (0, chunks * CHUNK - by_path.shape[1])), mode="edge")
    found = aligned_empty(chunks, len(by_path), GROUPS)
    found[:] = padded.reshape(len(by_path), chunks, GROUPS, LANES).swapaxes(0, 1)
    return found
