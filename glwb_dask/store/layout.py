"""What a store holds: its dimensions, labels, variables and attributes."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from glwb_dask.arrays import Ints
from glwb_dask.store.names import STORED_AS

PRODUCT, FORMAT_VERSION = "glwb-dask", 1
ONE_AT_A_TIME = ("parameter", "step")
"""These two dimensions form one axis, whose positions are known by the coordinate `value`."""
BASE = "base"
"""The `parameter` that moves nothing. It is there if no step is the base's own value, and has one step, of value 0."""
PADDING_MESSAGE = "padding: this parameter has fewer steps than the longest"
_CELLS_PER_CHUNK, _VALUES_PER_CHUNK = 4096, 2**18
_CHUNKS_OF_A_SWEEP = 128
"""Past this many, chunks grow instead: a file costs far more than its values."""
_CHUNKS_OF_A_BOOK = 4
"""Few, because each flush rewrites them all."""


class Status(IntEnum):
    PENDING = 0
    DONE = 1
    FAILED = 2
    INFEASIBLE = 3


def is_settled(status: np.ndarray) -> np.ndarray:
    return (status == Status.DONE) | (status == Status.INFEASIBLE)


@dataclass(frozen=True)
class Coordinate:
    dims: tuple[str, ...]
    values: np.ndarray
    attrs: dict[str, Any]


@dataclass(frozen=True)
class Variable:
    inner_dims: tuple[str, ...]
    attrs: dict[str, Any]


@dataclass(frozen=True)
class Layout:
    dims: tuple[str, ...]
    """Of the scenarios. A cell is a flat index into them."""
    coords: dict[str, Coordinate]
    outputs: dict[str, Variable]
    attrs: dict[str, Any]

    def sizes(self, dims: tuple[str, ...]) -> tuple[int, ...]:
        return tuple(len(self.coords[dim].values) for dim in dims)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.sizes(self.dims)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def array_name(self, coordinate: str) -> str:
        return str(self.coords[coordinate].attrs.get(STORED_AS, coordinate))

    def describing_arrays(self) -> str:
        """The coordinates that are no dimension, as xarray lists them."""
        return " ".join(self.array_name(name) for name, own in self.coords.items() if own.dims != (name,))

    def inner_size(self, output: str) -> int:
        return math.prod(self.sizes(self.outputs[output].inner_dims))

    def holds(self, output: str, wanted: "Layout") -> bool:
        """Whether this has the output, with as many boundary points as `wanted`. One must extend the other."""
        return output in self.outputs and self.inner_size(output) >= wanted.inner_size(output)

    def axes(self, dims: tuple[str, ...]) -> list[tuple[str, ...]]:
        return [ONE_AT_A_TIME if dim == "parameter" else (dim,) for dim in dims if dim != "step"]

    def keys(self, axis: tuple[str, ...]) -> list[Any]:
        """What identifies each position of an axis. None marks padding."""
        labels = self.coords[axis[0]].values.tolist()
        if axis != ONE_AT_A_TIME:
            return labels
        rows = zip(labels, self.coords["value"].values.tolist(), strict=True)
        return [None if is_blank(value) else (parameter, value) for parameter, row in rows for value in row]

    def positions_in(self, other: "Layout", dims: tuple[str, ...], other_dims: tuple[str, ...]) -> Ints:
        """For each flat index into `dims` here, the flat index into `other_dims` there, or −1."""
        other_shape = other.sizes(other_dims)
        flat = np.zeros((), dtype=np.int64)
        for axis in self.axes(dims):
            stride = math.prod(other_shape[other_dims.index(axis[-1]) + 1 :])
            if len(axis) == 1 and same_labels(labels := self.coords[axis[0]].values, other.coords[axis[0]].values):
                flat = flat[..., None] + stride * np.arange(len(labels))
                continue
            there = {key: position * stride for position, key in enumerate(other.keys(axis)) if key is not None}
            flat = flat[..., None] + np.array([there.get(key, -(2**50)) for key in self.keys(axis)], dtype=np.int64)
        return np.maximum(flat.ravel(), -1)

    @property
    def policy_labels(self) -> dict[str, np.ndarray]:
        """The ids of a book's policies, and all that describes them."""
        return {name: own.values for name, own in self.coords.items() if own.dims == ("policy",)}

    def cells_in(self, other: "Layout") -> Ints:
        return self.positions_in(other, self.dims, other.dims)

    def padding(self) -> np.ndarray:
        """Which cells only square off the one-at-a-time axis."""
        return self.cells_in(self) < 0 if "step" in self.dims else np.zeros(self.size, dtype=bool)

    def chunks(self, inner_dims: tuple[str, ...] = ()) -> tuple[int, ...]:
        """Near-cubic, so that any one label reads few chunks. Spare room lets a small sweep grow without many files."""
        inner = self.sizes(inner_dims)
        cells = max(_CELLS_PER_CHUNK, self.size // (_CHUNKS_OF_A_BOOK if "policy" in self.dims else _CHUNKS_OF_A_SWEEP))
        budget, chunk = min(cells, _VALUES_PER_CHUNK // math.prod(inner)), [1] * len(self.dims)
        for limits in (self.shape, [budget] * len(chunk)):
            while growable := [
                at
                for at, limit in enumerate(limits)
                if chunk[at] < limit and math.prod(chunk) // chunk[at] * min(2 * chunk[at], limit) <= budget
            ]:
                at = min(growable, key=chunk.__getitem__)
                chunk[at] = min(2 * chunk[at], limits[at])
        return (*chunk, *inner)


def may_lack_policies(attrs: Mapping[Any, Any]) -> bool:
    """Whether a total of a book is then that of the rest. In stores of 0.3.0 and before, every total is."""
    return bool(attrs.get("book", {}).get("skip_bad_rows", True))


def is_summed(output: str, attrs: Mapping[Any, Any]) -> bool:
    """Whether tables add it up over a book's policies."""
    return str(attrs["units"]).startswith("currency") and "error" not in output


def same_labels(first: np.ndarray, second: np.ndarray) -> bool:
    """Quick even for a book's millions."""
    return first is second or np.array_equal(first, second, equal_nan=first.dtype.kind == second.dtype.kind == "f")


def order_of_labels(labels: np.ndarray, typed: list[Any]) -> Ints:
    """Numbers are sorted. Other labels, which extending appends, take the order that the latest sweep `typed`."""
    if labels.dtype.kind in "iuf":
        return np.argsort(labels, kind="stable")
    if not typed:
        return np.arange(len(labels))
    rank = {label: position for position, label in enumerate(typed)}
    return np.argsort([rank.get(label, len(rank)) for label in labels.tolist()], kind="stable")


def value_as_label(value: Any) -> str:
    """A value of the attribute `base`, as an axis of text has it."""
    if isinstance(value, dict) and "digest" in value:
        return f"table {value['digest']}"
    return "none" if value is None else value if isinstance(value, str) else json.dumps(value)


def is_blank(value: object) -> bool:
    return value == "" or (isinstance(value, float) and math.isnan(value))


def chunk_numbers(cells: Ints, shape: tuple[int, ...], chunks: tuple[int, ...]) -> Ints:
    """Which chunk each cell lies in."""
    numbers = np.zeros(len(cells), dtype=np.int64)
    for at, size in enumerate(shape):
        numbers = numbers * -(-size // chunks[at]) + cells // math.prod(shape[at + 1 :]) % size // chunks[at]
    return numbers
