"""Running a sweep into its store."""

import time
import warnings
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from glwb_dask.arrays import Ints
from glwb_dask.errors import InputError, Note
from glwb_dask.model.method import PATHS
from glwb_dask.store.contents import UNFINISHED, Contents
from glwb_dask.store.extension import extended
from glwb_dask.store.layout import Layout
from glwb_dask.store.location import Location
from glwb_dask.store.summary import Summary, note_on_readings_outside
from glwb_dask.store.writer import Results, Writer, existing, open_writer
from glwb_dask.sweep.clusters.base import Cluster, Provider, Work
from glwb_dask.sweep.defining.sweep import Sweep
from glwb_dask.sweep.planning.book_plan import plan_book, why_slow
from glwb_dask.sweep.planning.estimate import describe_plan, is_small
from glwb_dask.sweep.planning.methods import as_stored, in_words
from glwb_dask.sweep.planning.projection_job import ProjectionJob
from glwb_dask.sweep.planning.shards import Shard, assign_shards
from glwb_dask.sweep.planning.storage import fingerprint, inputs_of, layout_of
from glwb_dask.sweep.planning.summing_plan import Job, SummingPlan, plan_sums
from glwb_dask.sweep.planning.work_plan import WorkPlan, missing_outputs, plan_work
from glwb_dask.sweep.running.dispatch import Dispatcher
from glwb_dask.sweep.running.progress import show_progress
from glwb_dask.sweep.running.signals import Interruptions
from glwb_dask.terminal import say
from glwb_dask.valuation.outputs import BASE_LEFT_OUT, READINGS_OUTSIDE

_FLUSH_SECONDS, _BOOK_CELLS_PER_SECOND = 1.0, 400_000
_LONGEST_GAP_OF_SUMS = 60.0
_UNASKED_SINCE_0_4 = {BASE_LEFT_OUT, "projected_bases", "projected_error"}
"""An earlier store goes on without these. To add them, all its totals would be computed again."""
_GAP_FOR_A_SECOND_OF_WRITING = 15


@dataclass(frozen=True)
class Run:
    """A sweep, or one shard of it, bound for a store."""

    sweep: Sweep
    location: Location
    layout: Layout
    scenarios: Ints
    overwrite: bool

    @classmethod
    def of(
        cls,
        sweep: Sweep,
        location: Location,
        overwrite: bool = False,
        shard: Shard | None = None,
        merged: Location | None = None,
    ) -> "Run":
        """Refuses a store that the sweep does not fit. A shard leaves out what the `merged` store already has."""
        for store in filter(None, [merged, None if overwrite else location]):
            sweep = as_stored(sweep, store)
        layout, scenarios = layout_of(sweep), sweep.scenarios()
        if shard:
            scenarios = scenarios[assign_shards(sweep, scenarios, shard.parts) == shard.part]
        if merged and (contents := existing(merged, layout)):
            scenarios = scenarios[~contents.settled(layout)[scenarios]]
        if shard:
            part = {"index": shard.part, "count": shard.parts, "scenarios": len(scenarios)}
            layout = replace(layout, attrs=layout.attrs | {"shard": part})
        if sweep.book and (cause := why_slow(sweep)):
            warnings.warn(cause, Note, stacklevel=2)
        if overwrite:
            location.check_replaceable()
        elif contents := existing(location, layout):
            lacking = _UNASKED_SINCE_0_4 - contents.layout.outputs.keys()
            layout = replace(layout, outputs={name: own for name, own in layout.outputs.items() if name not in lacking})
        return cls(sweep, location, layout, scenarios, overwrite)

    def describe(self) -> list[str]:
        """What running would do, without touching the store."""
        contents = None if self.overwrite else existing(self.location, self.layout)
        plan = self._plan(contents, extended(contents.layout, self.layout) if contents else self.layout)
        return describe_plan(plan, self.layout, len(self.scenarios), str(self.location))

    def execute(self, provider: Provider, interruptions: Interruptions) -> Summary:
        """Compute what is pending or failed. Returns the state of this run's own scenarios."""
        with open_writer(self.location, self.layout, inputs_of(self.sweep), self.overwrite) as writer:
            plan = self._plan(writer.contents, writer.layout)
            if len(plan.solves):
                if "book" in self.layout.attrs or PATHS in self.layout.attrs["methods"]:
                    say(f"{in_words(self.layout.attrs['methods'])}.")
                _stream(plan, provider.cluster(Work(len(plan.solves), is_small(plan))), writer, interruptions)
            del plan  # The summary needs as much memory again.
            cells = self.layout.cells_in(writer.layout)[self.scenarios]
            self._conclude(writer, cells)
            return Summary.of_contents(writer.contents, cells)

    def _conclude(self, writer: Writer, cells: Ints) -> None:
        if READINGS_OUTSIDE in self.layout.outputs and (
            outside := np.nansum(writer.contents.values(READINGS_OUTSIDE)[cells])
        ):
            warnings.warn(note_on_readings_outside(outside), Note, stacklevel=2)

    def _summing_job(self) -> Job | None:
        return ProjectionJob(self.sweep) if self.sweep.book and self.sweep.projection else None

    def _plan(self, contents: Contents | None, layout: Layout) -> WorkPlan:
        if contents:
            missing = missing_outputs(contents, layout, self.layout.cells_in(contents.layout)[self.scenarios])
        else:
            missing = np.full(len(self.scenarios), (1 << len(layout.outputs)) - 1)
        sweep, cells = self.sweep, self.layout.cells_in(layout)[self.scenarios]
        if job := self._summing_job():
            unfinished, is_left = self.location.read(UNFINISHED) if contents else b"", missing > 0
            return plan_sums(job, sweep, layout, self.scenarios[is_left], cells[is_left], unfinished)
        return (plan_book if sweep.book else plan_work)(sweep, layout, self.scenarios, cells, missing)


def _stream(plan: WorkPlan, cluster: Cluster, writer: Writer, interruptions: Interruptions) -> None:
    dispatcher, stored, due = Dispatcher(plan, cluster), 0, time.monotonic() + _FLUSH_SECONDS
    finished: list[tuple[Ints, Results]] = []
    # A cohort's policies lie all over a book, so each flush rewrites all of its chunks.
    longest_gap = max(4.0, plan.scenario_count / _BOOK_CELLS_PER_SECOND if plan.sweep.book else 0)
    longest_gap = _LONGEST_GAP_OF_SUMS if isinstance(plan, SummingPlan) else longest_gap

    def flush() -> int:
        batches, finished[:] = list(finished), []
        writer.write(batches)
        if (unfinished := plan.unfinished()) is not None:
            writer.keep_unfinished(unfinished)
        return sum(len(cells) for cells, _ in batches)

    with show_progress(plan.sweep.name, plan.progress(0)[1]) as report:
        try:
            while not dispatcher.is_finished:
                dispatcher.keep_busy()
                with interruptions.deferred():
                    dispatcher.collect(finished)
                    if (start := time.monotonic()) >= due:
                        stored += flush()
                        dispatcher.watchdog.discount(taken := time.monotonic() - start)
                        # A slow store is written less often, so that the client's time goes to the cluster.
                        due = time.monotonic() + min(
                            max(_FLUSH_SECONDS, _GAP_FOR_A_SECOND_OF_WRITING * taken), longest_gap
                        )
                done, _ = plan.progress(stored + sum(len(cells) for cells, _ in finished))
                report(done, dispatcher.watchdog.waiting_for())
        finally:
            with interruptions.deferred():
                dispatcher.cancel()
                flush()


def default_store(sweep: Sweep, shard: Shard | None = None, folder: str = "results") -> str:
    return f"{folder}/{sweep.name}{f'.shard-{shard.part}-of-{shard.parts}' if shard else ''}.zarr"


def store_for_unnamed(sweep: Sweep) -> str:
    """For a sweep that has no file to be named after: the default store, unless that holds anything else."""
    default = default_store(sweep)
    with suppress(InputError):
        own = layout_of(as_stored(sweep, Location(default)))
        contents = existing(Location(default), own)
        whole = extended(contents.layout, own) if contents else own
        if whole.size == own.size and all(own.holds(name, whole) for name in whole.outputs):
            return default
    return default.replace(".zarr", f"-{fingerprint(layout_of(sweep))}.zarr")
