"""Keeping numeric axes in order, so that plain xarray can slice them. `order` explains how a kill is survived."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import product

import numpy as np
import zarr

from glwb_dask.arrays import Ints
from glwb_dask.store.contents import Contents, dims_of
from glwb_dask.store.layout import Layout
from glwb_dask.store.order import NEXT_ORDER, ORDER_KEY, separator_of, with_other_separator
from glwb_dask.store.structure import CHUNKS_AT_ONCE, reshaped, save, write_labels

_IN_THE_ORDER_GIVEN = ("policy", "path")
"""Their positions are those in a file."""


def orders_of_axes(layout: Layout) -> dict[str, Ints]:
    """For each numeric axis that is out of order, the positions that sort it."""
    return {
        dim: np.argsort(own.values, kind="stable")
        for dim, own in layout.coords.items()
        if own.dims == (dim,)
        and dim not in _IN_THE_ORDER_GIVEN
        and own.values.dtype.kind in "iuf"
        and (np.diff(own.values) < 0).any()
    }


def in_order(layout: Layout) -> Layout:
    orders = orders_of_axes(layout)
    coords = {
        name: replace(own, values=own.values[orders[own.dims[0]]]) if own.dims[0] in orders else own
        for name, own in layout.coords.items()
    }
    return replace(layout, coords=coords)


def sort_axes(contents: Contents) -> None:
    """Of a store that is whole. `contents` is out of date afterwards."""
    orders = orders_of_axes(contents.layout)
    labels = in_order(contents.layout).coords
    next_order = contents.store.order + 1
    moved = []
    for name, array in contents.arrays.items():
        if not orders.keys() & set(dims_of(array)):
            continue
        target = zarr.Array.from_dict(array.store_path, with_other_separator(array.metadata.to_dict()))
        if name in labels:
            write_labels(target, labels[name].values)
        elif contents.location.has_chunks(array.path):
            _copy_in_order(array, target, orders)
        moved.append(target)
    # Under another name, a dimension has no labels in plain xarray. So it never shows a cell under a wrong one.
    for target in moved:
        save(reshaped(target, contents.sizes, set(orders)), {NEXT_ORDER: next_order})
    contents.location.write(ORDER_KEY, str(next_order).encode())
    for target in moved:
        save(target)
    for target in moved:
        contents.location.remove_chunks_without(target.path, separator_of(target.metadata.to_dict()))


def _copy_in_order(source: zarr.Array, target: zarr.Array, orders: dict[str, Ints]) -> None:
    def copy(region: tuple[slice, ...]) -> None:
        parts = zip(dims_of(source), region, strict=True)
        target[region] = source.oindex[tuple(orders[dim][part] if dim in orders else part for dim, part in parts)]

    along = zip(source.shape, source.chunks, strict=True)
    regions = product(*([slice(start, start + chunk) for start in range(0, size, chunk)] for size, chunk in along))
    with ThreadPoolExecutor(CHUNKS_AT_ONCE) as pool:
        list(pool.map(copy, regions))
