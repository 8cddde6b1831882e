"""A store as an xarray dataset."""

import os
import time
import warnings
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from glwb_dask.errors import InputError
from glwb_dask.store.contents import GROWING, Contents, KnownLabels, checked_attributes, is_copy
from glwb_dask.store.layout import Status, is_blank, order_of_labels
from glwb_dask.store.location import Location, located_store
from glwb_dask.store.plain import as_plain, lazy_text
from glwb_dask.store.releases import RELEASE

_ATTEMPTS = 3


def open_results(store: str | os.PathLike[str]) -> xr.Dataset:
    """Open a store, also in mid-run, with its numeric axes sorted.

    Values are read when they are used, and only from the chunks selected. Call `.load()` to keep them in memory.
    `message`, which says why a scenario failed or is infeasible, is a coordinate.
    """
    return as_plain(open_store(store))


def open_store(store: str | os.PathLike[str] | Location, known_labels: KnownLabels | None = None) -> xr.Dataset:
    """With `message` as a variable, so that it does not travel with each output."""
    location = located_store(store)
    if is_copy(checked_attributes(location)):
        return _open_copy(location)
    for _ in range(_ATTEMPTS - 1):
        try:
            return _open(location, known_labels)
        except InputError:  # A writer may have been extending the store just then.
            time.sleep(0.2)
    return _open(location, known_labels)


def load_results(store: str | os.PathLike[str] | Location, results: xr.Dataset | None = None) -> xr.Dataset:
    """Read a store, or a selection from it, into memory. The status comes first, so in mid-run done means whole."""
    location, results = located_store(store), open_store(store) if results is None else results
    for name in ["status", *results.data_vars]:
        with location.reading(str(name)):
            results.variables[name].load()
    done = (results["status"].values == Status.DONE) & (not is_copy(location.attributes() or {}))
    for name in results.attrs["outputs"]:
        if name in results and np.isnan(results[name].values[done]).any():
            raise location.lost_values(name)
    return results


def _open(location: Location, known_labels: KnownLabels | None) -> xr.Dataset:
    contents = Contents(location, known_labels=known_labels)
    layout = contents.layout
    with location.reading(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Object at .* is not recognized")  # A file that is being written.
        raw = xr.open_zarr(
            contents.store,
            consolidated=False,
            chunks=None,
            zarr_format=3,
            decode_timedelta=False,
            drop_variables=list(layout.coords),  # They have been read already.
        )
        variables = {}
        for name in [*layout.outputs, "status", "message", *[RELEASE] * (RELEASE in contents.arrays)]:
            variable = raw.variables[name].copy(deep=False)
            variable.dims = tuple(str(dim).removesuffix(GROWING) for dim in variable.dims)
            variable.encoding = {}
            variables[name] = variable[tuple(slice(contents.sizes[str(dim)]) for dim in variable.dims)]
    variables["message"] = lazy_text(variables["message"], partial(location.has_chunks, "message"))
    coords = {name: (c.dims, c.values, c.attrs) for name, c in layout.coords.items()}
    attrs = layout.attrs | {"dimensions": list(layout.dims), "outputs": list(layout.outputs)}
    return _in_order(xr.Dataset(variables, coords, attrs))


def _open_copy(location: Location) -> xr.Dataset:
    with location.reading():
        copy = xr.open_zarr(location.store(True), consolidated=False, chunks=None, decode_timedelta=False)
    if "status" not in copy or copy["status"].dtype.kind not in "iuf":
        raise InputError(f"{location} is a copy that xarray saved without its status. Open it with xarray.open_zarr.")
    status = copy["status"].fillna(Status.PENDING.value).astype("int8").variable
    messages = copy.variables["message"].astype(object) if "message" in copy else xr.Variable((), np.array("", object))
    texts = {name: copy.variables[name].astype(object) for name in copy.coords if copy[name].dtype.kind in "TU"}
    copy = copy.assign_coords(texts).drop_vars(["message", RELEASE], errors="ignore").drop_encoding()
    copy = copy.assign(status=status, message=messages.set_dims(status.sizes))
    outputs = [name for name in copy.attrs["outputs"] if name in copy]
    return copy.assign_attrs(outputs=outputs, dimensions=list(status.dims))


def _in_order(results: xr.Dataset) -> xr.Dataset:
    for dim in list(results.dims):
        order = order_of_labels(results[dim].values, results.attrs["label_order"].get(dim, []))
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
