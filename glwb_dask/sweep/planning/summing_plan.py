"""What is left to do of a job that only gives totals: a task's item is a piece of the book, summed on its worker."""

import json
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from glwb_dask.arrays import Floats, Ints
from glwb_dask.store.layout import Layout, may_lack_policies
from glwb_dask.store.writer import Results
from glwb_dask.sweep.defining.sweep import Sweep
from glwb_dask.sweep.planning.portions import solve_classes
from glwb_dask.sweep.planning.running_totals import Combine, RunningTotals
from glwb_dask.sweep.planning.storage import fingerprint, stored_labels
from glwb_dask.sweep.planning.work_plan import Groups, WorkPlan
from glwb_dask.valuation.books.portion import Valued


class Job(Protocol):
    """Its pieces depend on the sweep alone, never on what is stored already."""

    pieces: list[Ints]
    """Each one's policies."""
    group_of: Ints
    money: Floats
    counts: Floats
    """These two are the usual size of each group's totals."""
    scenarios_at_once: int
    not_summed: Mapping[str, Combine]

    def work(self, scenarios: Ints, policies: Ints) -> Any:
        """What a task is sent."""

    def cost(self, scenarios: Ints, policies: Ints) -> tuple[int, float]:
        """Solves and core-seconds."""


class _Item(NamedTuple):
    scenarios: Ints
    """Of the other axes."""
    piece: int
    policies: Ints
    """Those of the piece whose totals are wanted."""
    cells: Ints
    """[scenario, group of those policies]: the cell that waits for it, or −1."""


@dataclass(frozen=True)
class SummingPlan(WorkPlan):
    job: Job
    items: list[_Item]
    totals: RunningTotals
    awaited: Counter[int]
    """By cell, the number of items that have still to add to it."""
    members: Counter[str]

    @property
    def scenario_count(self) -> int:
        return len(self.awaited)

    def progress(self, cells_finished: int) -> tuple[int, int]:
        return self.members["added"], self.members["wanted"]

    def most_in_bundle(self, items: Ints) -> int:
        return 1

    def inputs(self, items: Ints) -> tuple[dict[str, list[Any]], list[Any] | None]:
        chosen = [self.items[item] for item in items]
        return self.sweep.columns(self.solves[items]), [self.job.work(own.scenarios, own.policies) for own in chosen]

    def deliver(self, items: Ints, results: Results, portions: list[Valued | None]) -> list[tuple[Ints, Results]]:
        messages = np.broadcast_to(results.messages, len(items))
        answers = zip(items.tolist(), portions or [None] * len(items), messages, strict=True)
        return [whole for item, valued, failure in answers for whole in self._add(self.items[item], valued, failure)]

    def unfinished(self) -> bytes | None:
        return self.totals.saved()

    def workload(self) -> tuple[int, float]:
        solves, seconds = np.sum(
            [(0, 0.0), *(self.job.cost(own.scenarios, own.policies) for own in self.items)], axis=0
        )
        return round(solves), float(seconds)

    def _add(self, item: _Item, valued: Valued | None, failure: str) -> list[tuple[Ints, Results]]:
        """A total is given out only once every item has added to it."""
        job, whole = self.job, []
        groups = np.unique(job.group_of[item.policies])
        self.members["added"] += len(item.scenarios) * len(item.policies)
        for shock, at in np.argwhere(item.cells >= 0).tolist():
            cell = int(item.cells[shock, at])
            if valued:
                values = {name: found[shock, at] for name, found in valued.values.items()}
                sizes = job.money[groups[at]], job.counts[groups[at]]
                self.totals.add(cell, item.piece, values, valued.reasons.get((shock, at), ""), *sizes)
            else:
                self.totals.fail(cell, failure)
            self.awaited[cell] -= 1
            if not self.awaited[cell]:
                whole.append((np.array([cell]), self.totals.finish(cell)))
        return whole


def plan_sums(job: Job, sweep: Sweep, layout: Layout, scenarios: Ints, cells: Ints, unfinished: bytes) -> SummingPlan:
    """For the `scenarios` that are not done, which lie at `cells` of the store."""
    width = sweep.axes[-1].size
    cell_of = np.full((sweep.size // width, width), -1)
    cell_of.ravel()[scenarios] = cells
    identity = json.dumps([fingerprint(layout), layout.attrs["versions"]])
    totals = RunningTotals(identity, job.not_summed, may_lack_policies(layout.attrs))
    totals.restore(unfinished, set(cells.tolist()).__contains__)

    classes, pending, items = solve_classes(sweep), np.flatnonzero((cell_of >= 0).any(axis=1)), []
    for number in np.unique(classes[pending]):
        alike = pending[classes[pending] == number]
        for first in range(0, len(alike), job.scenarios_at_once):
            items += _items(job, alike[first : first + job.scenarios_at_once], cell_of, totals)

    solves = np.array([item.scenarios[0] * width + job.group_of[item.policies[0]] for item in items], dtype=np.int64)
    nothing = np.zeros(0, dtype=np.int64)
    return SummingPlan(
        sweep=sweep,
        outputs=tuple(layout.outputs),
        labels=stored_labels(layout),
        solves=solves,
        wanted=np.full(len(items), (1 << len(layout.outputs)) - 1),
        cells=Groups(nothing, nothing),
        calibration_of=np.full(len(items), -1),
        calibrations=nothing,
        job=job,
        items=items,
        totals=totals,
        awaited=Counter(cell for item in items for cell in item.cells[item.cells >= 0].tolist()),
        members=Counter(wanted=sum(len(item.scenarios) * len(item.policies) for item in items)),
    )


def _items(job: Job, scenarios: Ints, cell_of: Ints, totals: RunningTotals) -> list[_Item]:
    items = []
    for piece, policies in enumerate(job.pieces):
        groups, group_of = np.unique(job.group_of[policies], return_inverse=True)
        cells = cell_of[np.ix_(scenarios, groups)]
        waits = np.array([[cell >= 0 and not totals.has(cell, piece) for cell in row] for row in cells.tolist()])
        if waits.any():
            rows, columns = waits.max(axis=1), waits.max(axis=0)
            waiting = np.where(waits, cells, -1)[np.ix_(rows, columns)]
            items.append(_Item(scenarios[rows], piece, policies[columns[group_of]], waiting))
    return items


def cut_into_pieces(in_order: Ints, costs: Floats, bands: Ints, most: float) -> list[Ints]:
    """Runs of the policies `in_order` that cost about `most`, and lie in one band. The other arrays are by policy."""
    numbers = (costs[in_order].cumsum() // most).astype(np.int64)
    return np.split(in_order, np.flatnonzero(np.diff(numbers) | np.diff(bands[in_order])) + 1)
