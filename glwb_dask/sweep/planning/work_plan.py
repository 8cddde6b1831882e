"""What is left to do: the distinct solves, and the cells that each one fills."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from glwb_dask.arrays import Ints
from glwb_dask.model.contract_kinds import FairFee
from glwb_dask.store.contents import Contents
from glwb_dask.store.layout import Layout, Status, chunk_numbers, is_settled
from glwb_dask.store.writer import Results
from glwb_dask.sweep.defining.sweep import Sweep
from glwb_dask.sweep.planning.storage import stored_labels
from glwb_dask.valuation.books.portion import Valued
from glwb_dask.valuation.outputs import Labels

_COSTLY_SETTINGS = ("method", "resolution", "tolerance", "paths")
_MOST_VALUES_IN_A_BUNDLE = 2**20
_FREE_OF_THE_FEE = {"fair_fee_bps", "fair_fee_error_bps", "moments"}


def cost_classes(sweep: Sweep, scenarios: Ints) -> Ints:
    """Equal where the settings agree that change a solve's time by orders of magnitude."""
    classes = np.zeros(len(scenarios), dtype=np.int64)
    for name in set(_COSTLY_SETTINGS) & set(sweep.varying):
        values = sweep.values_of(name)
        sizes = [v if not isinstance(v, int | float) else int(np.log2(v)) for v in values]
        ranks = {size: rank for rank, size in enumerate(dict.fromkeys(sizes))}
        classes += np.array([ranks[size] for size in sizes])[
            sweep.codes(name, scenarios)
        ] << 8 * _COSTLY_SETTINGS.index(name)
    return classes


@dataclass(frozen=True)
class Groups:
    """For each group, its members."""

    members: Ints
    starts: Ints

    @classmethod
    def by(cls, group_of: Ints, members: Ints, count: int) -> "Groups":
        starts = np.r_[0, np.bincount(group_of, minlength=count).cumsum()]
        return cls(members[np.argsort(group_of, kind="stable")], starts)

    def expand(self, groups: Ints) -> tuple[Ints, Ints]:
        """All members of some groups, and for each member the position of its group among those."""
        sizes = self.starts[groups + 1] - self.starts[groups]
        positions = np.repeat(np.arange(len(groups)), sizes)
        offsets = np.arange(len(positions)) - (sizes.cumsum() - sizes)[positions]
        return self.members[self.starts[groups][positions] + offsets], positions


@dataclass(frozen=True)
class WorkPlan:
    sweep: Sweep
    outputs: tuple[str, ...]
    labels: Labels
    solves: Ints
    """The scenario that stands for each, in the order of the store's chunks, so that a flush touches few."""
    wanted: Ints
    """For each solve, a bit for each output that is not stored yet."""
    cells: Groups
    calibration_of: Ints
    """For each solve, the calibration that it waits for, or −1."""
    calibrations: Ints
    """The scenario that stands for each."""

    @property
    def scenario_count(self) -> int:
        return len(self.cells.members)

    def progress(self, cells_finished: int) -> tuple[int, int]:
        """How much is done, and of how much."""
        return cells_finished, self.scenario_count

    def most_in_bundle(self, items: Ints) -> int:
        return _MOST_VALUES_IN_A_BUNDLE // sum(math.prod(self.labels.shape(name)) for name in self.outputs)

    def inputs(self, items: Ints) -> tuple[dict[str, list[Any]], list[Any] | None]:
        """For a task: the settings that vary, and for a book the policies."""
        return self.sweep.columns(self.solves[items]), None

    def deliver(self, items: Ints, results: Results, portions: list[Valued | None]) -> list[tuple[Ints, Results]]:
        """The cells that these results fill."""
        cells, rows = self.cells.expand(items)
        return [(cells, results.take(rows))]

    def unfinished(self) -> bytes | None:
        """What the store should keep of cells that are half done, if this kind of plan keeps anything."""
        return None

    def outputs_in(self, bits: int) -> tuple[str, ...]:
        return tuple(name for bit, name in enumerate(self.outputs) if bits >> bit & 1)


def missing_outputs(contents: Contents, layout: Layout, cells: Ints) -> Ints:
    """A bit for each of `layout`'s outputs that a cell of `contents` still needs. Cell −1 needs all."""
    everything, stored = (1 << len(layout.outputs)) - 1, contents.layout
    status = np.append(contents.status(), Status.FAILED)[cells]
    settled, bits = is_settled(status), np.where(status == Status.FAILED, everything, 0)
    for bit, name in enumerate(layout.outputs):
        if stored.holds(name, layout):
            bits |= (contents.incomplete(name)[cells] & ~settled).astype(np.int64) << bit
        else:
            bits |= 1 << bit
    # Killed between its values and its status: what the status would have said is not known.
    return np.where((bits == 0) & ~settled, everything, bits)


def plan_work(sweep: Sweep, layout: Layout, scenarios: Ints, cells: Ints, missing: Ints) -> WorkPlan:
    """For `scenarios`, which lie at `cells` of a store with `layout` and lack the `missing` outputs."""
    left = np.flatnonzero(missing)
    left = left[np.argsort(chunk_numbers(cells[left], layout.shape, layout.chunks()), kind="stable")]
    first, solve_of = _distinct(sweep.solve_keys(scenarios[left]))
    solves, wanted = scenarios[left[first]], np.zeros(len(first), dtype=np.int64)
    np.bitwise_or.at(wanted, solve_of, missing[left])

    needs_fee = sum(1 << bit for bit, name in enumerate(layout.outputs) if name not in _FREE_OF_THE_FEE)
    waits = sweep.where("account_fee", lambda fee: isinstance(fee, FairFee), solves) & (wanted & needs_fee > 0)
    calibration_of = np.full(len(solves), -1)
    first, calibration_of[waits] = _distinct(sweep.calibration_keys(solves[waits]))
    groups = Groups.by(solve_of, cells[left], len(solves))
    return WorkPlan(
        sweep,
        tuple(layout.outputs),
        stored_labels(layout),
        solves,
        wanted,
        groups,
        calibration_of,
        solves[waits][first],
    )


def _distinct(keys: Ints) -> tuple[Ints, Ints]:
    """Where each of the keys 0, 1, … first appears, in that order, and each key's number in that order."""
    first = np.full(keys.max(initial=-1) + 1, len(keys))
    np.minimum.at(first, keys, np.arange(len(keys)))
    is_first = np.zeros(len(keys), dtype=bool)
    is_first[first] = True
    return np.flatnonzero(is_first), (is_first.cumsum()[first] - 1)[keys]
