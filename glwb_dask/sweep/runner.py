"""Running a sweep into its store."""

import time
from dataclasses import dataclass, replace

import numpy as np

from glwb_dask.arrays import Ints
from glwb_dask.store.contents import Contents
from glwb_dask.store.extension import extended
from glwb_dask.store.layout import Layout
from glwb_dask.store.location import Location
from glwb_dask.store.summary import Summary
from glwb_dask.store.writer import Results, Writer, existing, open_writer
from glwb_dask.sweep.clusters.base import Cluster, Provider
from glwb_dask.sweep.definition import Sweep
from glwb_dask.sweep.dispatch import Dispatcher
from glwb_dask.sweep.progress import show_progress
from glwb_dask.sweep.shards import Shard, assign_shards
from glwb_dask.sweep.signals import Interruptions
from glwb_dask.sweep.storage import inputs_of, layout_of
from glwb_dask.sweep.todo import Todo, missing_outputs, plan

_FLUSH_SECONDS = 1.0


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
        layout, scenarios = layout_of(sweep), sweep.scenarios()
        if shard:
            scenarios = scenarios[assign_shards(sweep, scenarios, shard.parts) == shard.part]
        if merged and (contents := existing(merged, layout)):
            scenarios = scenarios[~contents.settled(layout)[scenarios]]
        if shard:
            part = {"index": shard.part, "count": shard.parts, "scenarios": len(scenarios)}
            layout = replace(layout, attrs=layout.attrs | {"shard": part})
        location.attributes() if overwrite else existing(location, layout)
        return cls(sweep, location, layout, scenarios, overwrite)

    def preview(self) -> Todo:
        """What running would do, without touching the store."""
        contents = None if self.overwrite else existing(self.location, self.layout)
        return self._todo(contents, extended(contents.layout, self.layout) if contents else self.layout)

    def execute(self, provider: Provider, interruptions: Interruptions) -> Summary:
        """Compute what is pending or failed. Returns the state of this run's own scenarios."""
        with open_writer(self.location, self.layout, inputs_of(self.sweep), self.overwrite) as writer:
            todo = self._todo(writer.contents, writer.layout)
            if len(todo.solves):
                _stream(todo, provider.cluster(len(todo.solves)), writer, interruptions)
            cells = self.layout.cells_in(writer.layout)[self.scenarios]
            return Summary.of(writer.status[cells], writer.contents.messages()[cells])

    def _todo(self, contents: Contents | None, layout: Layout) -> Todo:
        if contents:
            missing = missing_outputs(contents, layout, self.layout.cells_in(contents.layout)[self.scenarios])
        else:
            missing = np.full(len(self.scenarios), (1 << len(layout.outputs)) - 1)
        return plan(self.sweep, layout, self.scenarios, self.layout.cells_in(layout)[self.scenarios], missing)


def _stream(todo: Todo, cluster: Cluster, writer: Writer, interruptions: Interruptions) -> None:
    dispatcher, stored, due = Dispatcher(todo, cluster), 0, time.monotonic() + _FLUSH_SECONDS
    finished: list[tuple[Ints, Results]] = []

    def flush() -> int:
        batches, finished[:] = list(finished), []
        writer.write(batches)
        return sum(len(cells) for cells, _ in batches)

    with show_progress(todo.sweep.name, todo.scenario_count) as report:
        try:
            while not dispatcher.is_finished:
                dispatcher.keep_busy()
                with interruptions.deferred():
                    dispatcher.collect(finished)
                    if (start := time.monotonic()) >= due:
                        stored += flush()
                        # A slow store is written less often, so that the client's time goes to the cluster.
                        due = time.monotonic() + min(max(_FLUSH_SECONDS, 4 * (time.monotonic() - start)), 4.0)
                report(stored + sum(len(cells) for cells, _ in finished))
        finally:
            with interruptions.deferred():
                dispatcher.cancel()
                flush()


def default_store(sweep: Sweep, shard: Shard | None = None, folder: str = "results") -> str:
    return f"{folder}/{sweep.name}{f'.shard-{shard.part}-of-{shard.parts}' if shard else ''}.zarr"
