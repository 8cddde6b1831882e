"""Shards into one store."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from glwb_dask.errors import InputError, Note
from glwb_dask.store.contents import Contents
from glwb_dask.store.extension import differences
from glwb_dask.store.layout import Layout, Status, is_settled
from glwb_dask.store.location import Location
from glwb_dask.store.releases import EARLIER, release_name
from glwb_dask.store.summary import Summary
from glwb_dask.store.writer import Results, Writer, open_writer


@dataclass(frozen=True)
class Merged:
    summary: Summary
    missing_shards: list[str]
    """Those not given, or not finished, as I/N. Empty if nothing is pending."""


def merge(sources: Sequence[Location], target: Location) -> Merged:
    """Copy every result that the target lacks. The order does not matter, and doing it again changes nothing."""
    shards = [Contents(source) for source in sources]
    for shard in shards[1:]:
        if found := _sweep_differences(shards[0].layout, shard.layout):
            raise InputError(
                f"{shards[0].location} and {shard.location} are shards of different sweeps: {'; '.join(found)}."
            )
    layout = replace(
        shards[0].layout, attrs={k: v for k, v in shards[0].layout.attrs.items() if k not in ("shard", EARLIER)}
    )
    for shard in (shard for shard in shards if EARLIER in shard.layout.attrs):
        message = f"{shard.location} has cells of several releases, which {target} will not tell apart."
        warnings.warn(message, Note, stacklevel=2)
    with open_writer(target, layout, shards[0].inputs()) as writer:
        finished = copy_results(shards, writer)
        summary = Summary.of_contents(writer.contents)
    counts = {shard.layout.attrs["shard"]["count"] for shard in shards if "shard" in shard.layout.attrs}
    missing = [(index, count) for count in sorted(counts) for index in range(count) if (index, count) not in finished]
    return Merged(summary, [f"{index}/{count}" for index, count in missing] if summary.counts["pending"] else [])


def copy_results(shards: Sequence[Contents], writer: Writer) -> set[tuple[int, int]]:
    """Returns the shards, as index and count, that have no scenario left to do."""
    layout, finished = writer.layout, set()
    status, messages = writer.status.copy(), np.full(layout.size, "", dtype=object)
    taken = np.zeros(layout.size, dtype=bool)
    values = {name: np.full((layout.size, layout.inner_size(name)), np.nan) for name in layout.outputs}
    for shard in shards:
        theirs, targets = shard.status(), shard.layout.cells_in(layout)
        rows = np.flatnonzero((theirs != Status.PENDING) & (targets >= 0))
        if (part := shard.layout.attrs.get("shard")) and len(rows) >= part["scenarios"]:
            finished.add((part["index"], part["count"]))
        rows = rows[~is_settled(status[targets[rows]])]
        cells = targets[rows]
        for name, output in shard.layout.outputs.items():
            given = shard.values(name)[rows]
            if np.isnan(given[theirs[rows] == Status.DONE]).any():
                raise shard.location.lost_values(name)
            values[name][np.ix_(cells, shard.layout.positions_in(layout, output.inner_dims, output.inner_dims))] = given
        # A target that holds more outputs than this shard takes its values, and stays pending for the rest.
        if all(shard.layout.holds(name, layout) for name in layout.outputs):
            status[cells], messages[cells] = theirs[rows], shard.messages()[rows]
        taken[cells] = True
    cells = np.flatnonzero(taken)
    writer.write([(cells, Results(status, messages, values).take(cells))])
    return finished


def _sweep_differences(first: Layout, second: Layout) -> list[str]:
    if found := differences(first, second):
        return found
    if first.attrs["numerics_version"] != second.attrs["numerics_version"]:
        one, other = release_name(first.attrs), release_name(second.attrs)
        return [f"one is by {one} and the other by {other}, so merge them one after the other"]
    if first.outputs.keys() != second.outputs.keys():
        return [f"one has the outputs {', '.join(first.outputs)} and the other {', '.join(second.outputs)}"]
    dims = tuple(name for name, coordinate in first.coords.items() if coordinate.dims == (name,) != ("policy",))
    unlike = [axis for axis in first.axes(dims) if set(first.keys(axis)) - {None} != set(second.keys(axis)) - {None}]
    return [f"they have different values of {axis[0]}" for axis in unlike]
