"""The one writer of a store."""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from glwb_dask.arrays import Bools, Floats, Ints
from glwb_dask.errors import COMMAND, InputError, Note, as_typed
from glwb_dask.store import structure
from glwb_dask.store.contents import UNFINISHED, Contents
from glwb_dask.store.extension import differences, extended, with_case_settings
from glwb_dask.store.layout import PADDING_MESSAGE, Layout, Status, chunk_numbers, is_settled
from glwb_dask.store.location import Location
from glwb_dask.store.lock import exclusive
from glwb_dask.store.releases import EARLIER, release_name
from glwb_dask.store.sorting import in_order, orders_of_axes, sort_axes


@dataclass(frozen=True)
class Results:
    """For some cells, or for some solves before they are given their cells."""

    status: np.ndarray
    messages: np.ndarray
    values: Mapping[str, Floats]
    """[cell, inner position]. NaN leaves what is stored as it is."""

    @classmethod
    def without_values(cls, count: int, status: Status, message: str) -> "Results":
        return cls(np.full(count, status, dtype=np.int8), np.full(count, message, dtype=object), {})

    def take(self, rows: Ints) -> "Results":
        return Results(self.status[rows], self.messages[rows], {name: v[rows] for name, v in self.values.items()})


def existing(location: Location, wanted: Layout, read_only: bool = True) -> Contents | None:
    """The store that is there, if any. One that `wanted` may not extend is refused."""
    attributes = location.attributes()
    if attributes is None or attributes.get("creating"):
        return None
    contents = Contents(location, read_only)
    with location.reading():
        found = differences(contents.layout, wanted)
    if found:
        afresh = {"run": "start afresh with --overwrite", "": "start afresh with overwrite=True"}
        raise InputError(
            f"{location} holds results of a different sweep: {'; '.join(found)}. "
            f"Choose another {as_typed('--store', 'store')}, or {afresh.get(COMMAND.get(), 'delete this one')}."
        )
    return contents


@contextmanager
def open_writer(
    location: Location, wanted: Layout, inputs: dict[str, Any], overwrite: bool = False
) -> Iterator["Writer"]:
    """Lock the store, and create or extend it to hold `wanted`."""
    location.attributes()  # Something that is not ours is refused before a lock appears beside it.
    with exclusive(location) as confirm_lock:
        contents = None if overwrite else existing(location, wanted, read_only=False)
        is_new = contents is None
        with location.writing():
            if contents is None:
                structure.create(location, in_order(wanted), inputs)
            else:
                if (described := with_case_settings(contents.layout, wanted)) is not contents.layout:
                    structure.recover(contents)
                    structure.describe_cases(contents, described)
                    contents = Contents(location, read_only=False)
                whole = extended(contents.layout, wanted)
                _prepare_extension(Writer(contents, confirm_lock), whole, inputs)
                if orders_of_axes(whole):
                    confirm_lock()
                    sort_axes(Contents(location, read_only=False))
        known_labels = wanted.policy_labels if is_new else {}
        writer = Writer(Contents(location, read_only=False, known_labels=known_labels), confirm_lock)
        padding = np.flatnonzero(writer.layout.padding() & (writer.status != Status.INFEASIBLE))
        writer.write([(padding, Results.without_values(len(padding), Status.INFEASIBLE, PADDING_MESSAGE))])
        yield writer


def _prepare_extension(writer: "Writer", layout: Layout, inputs: dict[str, Any]) -> None:
    contents, stored = writer.contents, writer.layout
    lost = np.any([contents.incomplete(name) for name in stored.outputs], axis=0) & (writer.status == Status.DONE)
    if lost.any():
        message = f"{contents.location} is damaged: {lost.sum():,} done cells have lost values, and are pending again."
        warnings.warn(message, Note, stacklevel=2)
    more_asked = not all(stored.holds(name, layout) for name in layout.outputs)
    new_steps = "step" in stored.dims and layout.keys(("parameter", "step")) != stored.keys(("parameter", "step"))
    reopened = np.flatnonzero(lost | is_settled(writer.status) & (more_asked | new_steps & stored.padding()))
    structure.recover(contents)
    if stored.attrs["numerics_version"] != layout.attrs["numerics_version"]:
        valued = np.any([~contents.incomplete(name) for name in stored.outputs], axis=0)
        structure.mark_release(contents, is_settled(writer.status) | valued, len(layout.attrs[EARLIER]) - 1)
        message = (
            f"{contents.location} was computed by {release_name(stored.attrs)}. Its cells stay, and what is missing "
            f"is computed by {release_name(layout.attrs)}. The changelog says which numbers have moved: if any of "
            "those are here, overwrite the store."
        )
        warnings.warn(message, Note, stacklevel=2)
    writer.write([(reopened, Results.without_values(len(reopened), Status.PENDING, ""))])
    structure.extend(contents, layout, inputs)


class Writer:
    def __init__(self, contents: Contents, confirm_lock: Callable[[], None]) -> None:
        self.contents, self.layout, self._confirm_lock = contents, contents.layout, confirm_lock
        self.status = contents.status().copy()
        has_any = contents.location.has_chunks(contents.arrays["message"].path)
        self._has_message: Bools = contents.messages() != "" if has_any else np.zeros(len(self.status), dtype=bool)

    def write(self, batches: list[tuple[Ints, Results]]) -> None:
        """Values and messages first, then the status: a cell that says done is whole."""
        batches = [(cells, results) for cells, results in batches if len(cells)]
        if not batches:
            return
        cells = np.concatenate([cells for cells, _ in batches])
        status = np.concatenate([results.status for _, results in batches])
        messages = np.concatenate([results.messages for _, results in batches])
        worded = messages != ""
        changed = worded | self._has_message[cells]
        with self.contents.location.writing():
            self._confirm_lock()
            for name in self.layout.outputs:
                if given := [(at, results.values[name]) for at, results in batches if name in results.values]:
                    self._update(name, *map(np.concatenate, zip(*given, strict=True)))
            self._update("message", cells[changed], messages[changed])
            self._update("status", cells, status)
        self.status[cells], self._has_message[cells] = status, worded

    def describe(self, attrs: dict[str, Any]) -> None:
        with self.contents.location.writing():
            self._confirm_lock()
            structure.describe(self.contents, attrs)

    def keep_unfinished(self, content: bytes) -> None:
        with self.contents.location.writing():
            self._confirm_lock()
            self.contents.location.write(UNFINISHED, content)

    def _update(self, name: str, cells: Ints, values: np.ndarray) -> None:
        """Rewrite each chunk that holds one of the cells. Most of that is waiting, so several are under way at once."""
        if not len(cells):
            return
        numbers = chunk_numbers(cells, self.layout.shape, self.contents.arrays[name].chunks)
        order = np.argsort(numbers, kind="stable")
        chunks = np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1)
        with ThreadPoolExecutor(structure.CHUNKS_AT_ONCE) as pool:
            list(pool.map(lambda rows: self._update_chunk(name, cells[rows], values[rows]), chunks))

    def _update_chunk(self, name: str, cells: Ints, values: np.ndarray) -> None:
        array, shape = self.contents.arrays[name], self.layout.shape
        index = np.unravel_index(cells, shape) if shape else ()
        starts = [int(along[0]) // size * size for along, size in zip(index, array.chunks, strict=False)]
        region = tuple(slice(start, start + size) for start, size in zip(starts, array.chunks, strict=False))
        extent = [min(part.stop, size) - part.start for part, size in zip(region, shape, strict=True)]
        within = np.ravel_multi_index([i - s for i, s in zip(index, starts, strict=True)], extent) if shape else [0]
        has_gaps = values.dtype.kind == "f" and np.isnan(values).any()
        if np.count_nonzero(np.bincount(within)) == math.prod(extent) and not has_gaps:
            block = np.empty((*extent, *array.shape[len(shape) :]), values.dtype)  # Nothing that is there stays.
        else:
            with self.contents.location.reading(name):
                block = np.array(array[region], dtype=values.dtype)
        flat, new = block.reshape(math.prod(extent), -1), values.reshape(len(cells), -1)
        flat[within] = np.where(np.isnan(new), flat[within], new) if has_gaps else new
        array[region] = flat.reshape(block.shape) if block.ndim else flat[0, 0]
