"""An existing store's layout and arrays."""

import math
from typing import Any

import numpy as np
import zarr

from glwb_dask.arrays import Bools
from glwb_dask.errors import InputError
from glwb_dask.store.layout import FORMAT_VERSION, Coordinate, Layout, Variable, is_settled
from glwb_dask.store.location import INPUTS, Location
from glwb_dask.store.names import LABEL
from glwb_dask.store.order import ORDER_KEY, InOneOrder
from glwb_dask.store.releases import EARLIER, RELEASE

GROWING = "__growing"
"""Suffix of a dimension's name in arrays that are longer than the rest while the store is being extended,
or that are changing their order."""
UNFINISHED = f"{INPUTS}/unfinished.npz"
"""Running totals of cells that are still pending, kept so that a run resumes within a total. No reader sees them."""
KnownLabels = dict[str, np.ndarray]
"""Coordinates that the caller has, and so need not be read. A million ids take most of a second."""


def checked_attributes(location: Location) -> dict[str, Any]:
    attributes = location.attributes()
    if attributes is None:
        raise InputError(f"{location}: there is no store here.")
    if (version := attributes.get("format_version")) != FORMAT_VERSION:
        raise InputError(
            f"{location} has store format version {version}, and this release knows versions up to {FORMAT_VERSION}. "
            "It was written by a newer glwb-dask: upgrade to use it."
        )
    if attributes.get("creating"):
        raise InputError(f"{location} is still being created and holds no results. Run its sweep again.")
    return attributes


def is_copy(attributes: dict[str, Any]) -> bool:
    """Saved from a dataset with `to_zarr`, and perhaps selected from or changed before."""
    return "coordinate_names" not in attributes


def dims_of(array: zarr.Array) -> tuple[str, ...]:
    names: Any = getattr(array.metadata, "dimension_names", None) or ()
    return tuple(name.removesuffix(GROWING) for name in names)


class Contents:
    """A dimension is as long as its shortest array, so a half-finished extension is not seen."""

    def __init__(self, location: Location, read_only: bool = True, known_labels: KnownLabels | None = None) -> None:
        self.location, attrs = location, checked_attributes(location)
        self._known_labels = known_labels or {}
        if is_copy(attrs):
            raise InputError(
                f"{location} is a copy that xarray saved. It can be read, but not extended or merged: use the original."
            )
        with location.reading(ORDER_KEY):
            self.store = InOneOrder(location.store(read_only), int(location.read(ORDER_KEY) or 0))
        self.arrays: dict[str, zarr.Array] = {}
        with location.reading():
            dims, outputs, coords = (attrs.pop(key) for key in ("dimensions", "outputs", "coordinate_names"))
        for name in [*coords, "status", "message", *outputs, *[RELEASE] * (EARLIER in attrs)]:
            with location.reading(name):
                self.arrays[name] = zarr.open_array(
                    self.store, path=name, mode="r" if read_only else "r+", zarr_format=3
                )
        coords = [self._under_its_label(name) for name in coords]
        self.sizes: dict[str, int] = {}
        for array in self.arrays.values():
            for dim, size in zip(dims_of(array), array.shape, strict=True):
                self.sizes[dim] = min(size, self.sizes.get(dim, size))
        self.layout = Layout(
            tuple(dims),
            {name: Coordinate(dims_of(self.arrays[name]), self._labels(name), self._attrs(name)) for name in coords},
            {name: Variable(dims_of(self.arrays[name])[len(dims) :], self._attrs(name)) for name in outputs},
            attrs,
        )

    def read(self, name: str) -> np.ndarray:
        array = self.arrays[name]
        shape = tuple(self.sizes[dim] for dim in dims_of(array))
        if not self.location.has_chunks(array.path):
            return np.full(shape, array.fill_value, array.dtype)
        with self.location.reading(name):
            return np.asarray(array[tuple(map(slice, shape))])

    def status(self) -> np.ndarray:
        return self.read("status").reshape(-1)

    def messages(self) -> np.ndarray:
        return self.read("message").reshape(-1)

    def settled(self, other: Layout) -> Bools:
        """For each cell of `other`, whether it is done or infeasible here."""
        return np.append(is_settled(self.status()), False)[other.cells_in(self.layout)]

    def values(self, output: str) -> np.ndarray:
        """[cell, inner position]."""
        return self.read(output).reshape(self.layout.size, -1)

    def incomplete(self, output: str) -> Bools:
        """The cells that lack some of an output's values. A slab at a time, to bound the memory."""
        if not self.location.has_chunks(output):
            return np.ones(self.layout.size, dtype=bool)
        if self.layout.inner_size(output) == 1 or not self.layout.dims:
            return np.isnan(self.values(output)).any(axis=1)
        array, (length, *rest) = self.arrays[output], [self.sizes[dim] for dim in dims_of(self.arrays[output])]
        step, inner = (
            array.chunks[0] * max(2**24 // (array.chunks[0] * math.prod(rest)), 1),
            self.layout.inner_size(output),
        )
        with self.location.reading(output):
            slabs = (array[slice(at, min(at + step, length)), *map(slice, rest)] for at in range(0, length, step))
            return np.concatenate([np.isnan(slab).reshape(-1, inner).any(axis=1) for slab in slabs])

    def inputs(self) -> dict[str, Any]:
        """The parsed content of the sweep's files."""
        with self.location.reading(INPUTS):
            return dict(zarr.open_group(self.store, path=INPUTS, mode="r", zarr_format=3).attrs)

    def _under_its_label(self, name: str) -> str:
        label = str(self.arrays[name].attrs.get(LABEL, name))
        self.arrays[label] = self.arrays.pop(name)
        return label

    def _attrs(self, name: str) -> dict[str, Any]:
        return dict(self.arrays[name].attrs)

    def _labels(self, name: str) -> np.ndarray:
        if name in self._known_labels:
            return self._known_labels[name]
        labels = self.read(name)
        with self.location.reading(name):
            if self.arrays[name].nchunks_initialized == 0:
                raise FileNotFoundError("its labels are gone")
        return labels if labels.dtype.kind in "biuf" else labels.astype(object)
