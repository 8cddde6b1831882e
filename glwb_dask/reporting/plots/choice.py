"""Which pictures suit a store's shape."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import xarray as xr

from glwb_dask.errors import InputError, listed
from glwb_dask.reporting.analysis import TWO_WAY_PARTS, IncompleteSample, derived, sobol_indices
from glwb_dask.reporting.book_totals import ERROR_OF, book_dim, shortfall, steps_as_cases
from glwb_dask.reporting.plots.book import book_pictures
from glwb_dask.reporting.plots.by_year import over_years
from glwb_dask.reporting.plots.canvas import COLOURS, Picture
from glwb_dask.reporting.plots.components import stacked
from glwb_dask.reporting.plots.curves import heat_map, lines
from glwb_dask.reporting.plots.facets import is_numeric, varying
from glwb_dask.reporting.plots.paths import path_pictures
from glwb_dask.reporting.plots.sensitivity import (
    moved_settings,
    numeric_settings,
    one_at_a_time,
    scatter,
    sobol_bars,
    steps_of,
    tornado,
)
from glwb_dask.reporting.plots.waterfall import waterfalls
from glwb_dask.reporting.projection_tables import of_today
from glwb_dask.reporting.wording import label_text

ERRORS = ERROR_OF | {"delta": "delta_error", "fair_fee_bps": "fair_fee_error_bps"}
_MOST_LABELLED_CASES = 40


def main_outputs(results: xr.Dataset) -> list[str]:
    """Without the error estimates that are shown beside their output."""
    beside = {error for name, error in ERRORS.items() if name in results}
    return [name for name in results.attrs["outputs"] if name not in beside]


def pictures_of(results: xr.Dataset) -> list[Picture]:
    """For each output that has any value. An error estimate shows as bars on its output."""
    if "change" in results.attrs:
        return waterfalls(results)
    on_paths = path_pictures(steps_as_cases(results)) if "projection" in results.attrs else []
    results = of_today(results)
    if book_dim(results):
        results = steps_as_cases(results)
        lacking = [words] if (words := shortfall(results)) else []
        return [replace(own, remarks=[*own.remarks, *lacking]) for own in (*on_paths, *book_pictures(results))]
    extra = derived(results)
    arrays = [extra[name] for name in extra if name not in TWO_WAY_PARTS]
    if "total" in extra:
        parts = xr.concat([extra[name] for name in list(TWO_WAY_PARTS)[:3]], "component")
        named = parts.assign_coords(component=[text.lower() for text in list(TWO_WAY_PARTS.values())[:3]])
        arrays.append(named.assign_attrs(long_name="Fair fee above gbm with deterministic rates"))
    arrays += [results[name] for name in main_outputs(results)]
    base = results.attrs["base"]
    is_new = all(
        base.get(name) is None and name not in results.attrs["base_of_axes"]
        for name in ("account_value", "benefit_base")
    )
    if is_new and (premium := base.get("premium")):
        money = f"per {premium:,.15g} of premium"
        arrays = [a.assign_attrs(units=money) if a.attrs["units"] == "currency" else a for a in arrays]
    pictures = [p for array in arrays if not np.isnan(array.values).all() for p in _pictures(results, array)]
    pending = int((results["status"] == 0).sum())
    remarks = [f"{pending:,} scenarios are still pending"] if pending else []
    return [replace(picture, remarks=[*picture.remarks, *remarks]) for picture in (*on_paths, *pictures)]


def _pictures(results: xr.Dataset, array: xr.DataArray) -> list[Picture]:
    if "leg" in array.dims:  # What the insurer earns hangs below zero.
        signed = array.copy(data=(array * xr.where(array["leg"] == "claims", 1, -1)).values)
        return _pictures(results, signed.rename(leg="component"))
    if "step" in array.dims:
        if not moved_settings(array):
            return _pictures(results, array.isel(parameter=0, step=0, drop=True))
        if {"component", "short_rate", "projection_year", "maturity"} & set(array.dims):
            return [p for name in moved_settings(array) for p in _pictures(results, _as_axis(results, array, name))]
        return [one_at_a_time(results, array), *([] if "moment" in array.dims else [tornado(results, array)])]
    if "projection_year" in array.dims:
        return over_years(results, array)
    if "maturity" in array.dims:
        return [lines(results, array, "maturity", None)]
    for dim in {"sample", "case"} & set(array.dims):
        many = dim == "sample" or array.sizes[dim] > _MOST_LABELLED_CASES
        if many and numeric_settings(array, dim):
            return _of_sample(results, array, dim)
    if "short_rate" in array.dims and np.isinf(array.values).any():
        array, never = _where_surrender_pays(array)
        if never:
            return [replace(picture, remarks=[*picture.remarks, *never]) for picture in _pictures(results, array)]
    x = _horizontal(array)
    if "component" in array.dims:
        return [stacked(results, array, x)]
    dense = [dim for dim in varying(array, [x]) if is_numeric(array, dim) and array.sizes[dim] > len(COLOURS)]
    if dense and x is not None and is_numeric(array, x):
        return [heat_map(results, array, x, dense[0])]
    if x == "resolution" and np.isfinite(finest := array.isel(resolution=-1, drop=True)).all():
        # Grids differ by far less than scenarios do.
        name = f"{array.attrs['long_name']} less that at {array['resolution'].values[-1]}"
        return [lines(results, (array - finest).assign_attrs(array.attrs, long_name=name), x, None)]
    errors = results.get(ERRORS.get(str(array.name), ""))
    return [lines(results, array, x, errors)]


def _of_sample(results: xr.Dataset, array: xr.DataArray, dim: str) -> list[Picture]:
    dots = scatter(results, array, dim)
    try:
        indices = sobol_indices(results, str(array.name))
    except IncompleteSample as refusal:
        return [replace(dots, remarks=[*dots.remarks, str(refusal)])]
    except InputError:
        return [dots]
    return (
        [dots, sobol_bars(results, indices, array.attrs["long_name"])] if indices["total"].notnull().any() else [dots]
    )


def _where_surrender_pays(boundary: xr.DataArray) -> tuple[xr.DataArray, list[str]]:
    """Without the labels that would get an empty panel, and remarks that name them."""
    remarks = []
    for dim in varying(boundary, ["short_rate"]):
        pays = (boundary < np.inf).any([other for other in boundary.dims if other != dim]).values
        if pays.any() and not pays.all():
            remarks.append(f"surrender never pays at {dim} {listed(map(label_text, boundary[dim].values[~pays]))}")
            boundary = boundary.isel({dim: pays})
    return boundary, remarks


def _horizontal(array: xr.DataArray) -> Hashable | None:
    dims = varying(array, ["component", "moment"])
    for favourite in ("short_rate", "year", "resolution", "case"):
        if favourite in dims:
            return favourite
    crowded = [dim for dim in dims if array.sizes[dim] > len(COLOURS)]
    numeric = [dim for dim in dims if is_numeric(array, dim) and (array.sizes[dim] > 2 or len(dims) == 1)]
    return max([d for d in crowded if d not in numeric] or numeric or dims, key=array.sizes.__getitem__, default=None)


def _as_axis(results: xr.Dataset, array: xr.DataArray, name: str) -> xr.DataArray:
    """One parameter's steps, as a dimension of its name."""
    along, part = steps_of(results, array, name)
    part = part.drop_vars(["parameter", "value"]).rename(step=name)
    return part.assign_coords({name: (name, along, results.attrs["parameters"][name])})
