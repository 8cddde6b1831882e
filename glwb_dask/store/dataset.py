"""A store as an xarray dataset."""

import os
import time
import warnings
from typing import Any

import numpy as np
import xarray as xr

from glwb_dask.errors import InputError
from glwb_dask.store.contents import GROWING, Contents, checked_attributes
from glwb_dask.store.layout import Status, is_blank
from glwb_dask.store.location import Location

_ATTEMPTS = 3


def open_results(store: str | os.PathLike[str]) -> xr.Dataset:
    """Open a store, also in mid-run, with its numeric axes sorted.

    Values are read when they are used, and only from the chunks selected. Call `.load()` to keep them in memory.
    """
    location = Location(store)
    checked_attributes(location)
    for _ in range(_ATTEMPTS - 1):
        try:
            return _open(location)
        except InputError:  # A writer may have been extending the store just then.
            time.sleep(0.2)
    return _open(location)


def load_results(store: str | os.PathLike[str], results: xr.Dataset | None = None) -> xr.Dataset:
    """Read a store, or a selection from it, into memory. The status comes first, so in mid-run done means whole."""
    location, results = Location(store), open_results(store) if results is None else results
    for name in ["status", *results.data_vars]:
        with location.reading(str(name)):
            results.variables[name].load()
    done = results["status"].values == Status.DONE
    for name in results.attrs["outputs"]:
        if name in results and np.isnan(results[name].values[done]).any():
            raise location.lost_values(name)
    return results


def _open(location: Location) -> xr.Dataset:
    contents = Contents(location)
    layout = contents.layout
    with location.reading(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Object at .* is not recognized")  # A file that is being written.
        raw = xr.open_zarr(contents.store, consolidated=False, chunks=None, zarr_format=3, decode_timedelta=False)
        variables = {}
        for name in [*layout.outputs, "status", "message"]:
            variable = raw.variables[name].copy(deep=False)
            variable.dims = tuple(str(dim).removesuffix(GROWING) for dim in variable.dims)
            variable.encoding = {}
            variables[name] = variable[tuple(slice(contents.sizes[str(dim)]) for dim in variable.dims)]
    coords = {name: (c.dims, c.values, c.attrs) for name, c in layout.coords.items()}
    attrs = layout.attrs | {"dimensions": list(layout.dims), "outputs": list(layout.outputs)}
    return _in_order(xr.Dataset(variables, coords, attrs))


def _in_order(results: xr.Dataset) -> xr.Dataset:
    """Extending appends labels. Numbers are sorted, and other labels take the order of the latest sweep."""
    for dim in list(results.dims):
        labels, typed = results[dim].values, results.attrs["label_order"].get(dim, [])
        rank = {label: position for position, label in enumerate(typed)}
        keys = labels if labels.dtype.kind in "iuf" else [rank.get(label, len(rank)) for label in labels.tolist()]
        order = np.argsort(keys, kind="stable")
        if (np.diff(order) < 0).any():
            results = results.isel({dim: order})
    return _steps_in_order(results) if "step" in results.dims else results


def _steps_in_order(results: xr.Dataset) -> xr.Dataset:
    def rank(value: Any) -> tuple[int, float, str]:
        try:
            return (2, 0, "") if is_blank(value) else (0, float(value), "")
        except ValueError:
            return 1, 0, value

    rows = results["value"].values.tolist()
    orders = [sorted(range(len(row)), key=[rank(value) for value in row].__getitem__) for row in rows]
    if all(order == sorted(order) for order in orders):
        return results
    parts = [results.isel(parameter=[at], step=order).drop_vars("step") for at, order in enumerate(orders)]
    joined = xr.concat(parts, "parameter", data_vars="minimal", coords="minimal", compat="override", join="exact")
    return joined.assign_coords(step=results["step"])
