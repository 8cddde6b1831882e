"""Sums over a book's policies or groups, which say what they lack."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from glwb_dask.reporting.pivot import Pivot
from glwb_dask.reporting.stresses import MEASURES, base_position
from glwb_dask.reporting.tables import side_by_side
from glwb_dask.reporting.wording import label_text, with_shocks_in_words, with_units
from glwb_dask.store.layout import Status, is_blank

VALUED, LEFT_OUT = "policies_valued", "policies_left_out"
_MOST_GROUPS, _MOST_ACROSS, _MOST_LEFT_OUT = 60, 12, 50


def book_dim(results: xr.Dataset) -> str | None:
    return next((dim for dim in ("policy", "group") if dim in results.dims and "book" in results.attrs), None)


def steps_as_cases(results: xr.Dataset) -> xr.Dataset:
    """One dimension for `[one_at_a_time]`, without the padding that would count as policies left out."""
    if "step" not in results.dims:
        return results
    values = results["value"].values
    rows, steps = np.nonzero([[not is_blank(value) for value in row] for row in values.tolist()])
    names = [
        f"{results['parameter'].values[row]} = {label_text(values[row, step])}"
        for row, step in zip(rows, steps, strict=True)
    ]
    picked = results.isel(parameter=xr.Variable("case", rows), step=xr.Variable("case", steps))
    return picked.drop_vars(["parameter", "step", "value"]).assign_coords(case=np.array(names, dtype=object))


def groupings(results: xr.Dataset) -> list[str]:
    """The labels that have few enough values to be shown."""
    labels = [name for name in results.attrs["book"]["labels"] if name in results.coords]
    names = ["group", *labels * (len(labels) > 1)] if "group" in results.dims else labels
    return [name for name in names if 1 < len(pd.unique(results[name].values)) <= _MOST_GROUPS]


def totals(results: xr.Dataset, by: str | None = None) -> xr.Dataset:
    """NaN while any part is pending or failed. Policies that are infeasible are counted as left out."""
    dim, status = str(book_dim(results)), results["status"]
    names = [
        n for n in results.attrs["outputs"] if results[n].attrs["units"].startswith("currency") and "error" not in n
    ]
    parts = results[names + ["run_off"] * ("run_off" in results and dim == "group")].reset_coords(drop=True)
    parts = parts.assign_coords({name: status[name].variable for name in status.dims if name != "policy"})
    if dim == "policy":
        is_valued = status == Status.DONE
        parts = parts.drop_vars(dim, errors="ignore").where(is_valued.variable, 0)
        parts = parts.assign({VALUED: 1.0 * is_valued.variable, LEFT_OUT: 1.0 * (status == Status.INFEASIBLE).variable})
    else:
        parts = parts.assign({name: results[name].variable for name in (VALUED, LEFT_OUT)})
    parts = parts.where(((status == Status.DONE) | (status == Status.INFEASIBLE)).variable)
    if by is None:
        summed = parts.sum(dim, skipna=False)
    else:
        codes, labels = pd.factorize(results[by].values, sort=True)
        each = [parts.isel({dim: np.flatnonzero(codes == code)}).sum(dim, skipna=False) for code in range(len(labels))]
        summed = xr.concat(each, xr.DataArray(np.asarray(labels), dims=by, attrs=results[by].attrs)).transpose(..., by)
    for name in summed:
        counted = {"long_name": str(name).replace("_", " ").capitalize(), "units": "policies"}
        summed[name].attrs = dict(results[name].attrs) if name in results else counted
    return summed.assign_attrs(results.attrs)


def shortfall(results: xr.Dataset) -> str:
    """What the totals lack, in words."""
    if waiting := int(((results["status"] == Status.PENDING) | (results["status"] == Status.FAILED)).sum()):
        return f"{waiting:,} values are pending or failed, so totals that need them are not shown"
    left_out = int(
        totals(results[["status", *(n for n in (VALUED, LEFT_OUT) if n in results)]].assign_attrs(outputs=[]))[
            LEFT_OUT
        ].max()
    )
    return f"totals lack up to {left_out:,} policies that are left out" if left_out else ""


def totals_table(summed: xr.Dataset, title: str, base: dict[Hashable, int] | None = None) -> Pivot:
    """A row for each scenario and group, and a column for each output: by its name, if there is no title.

    With the position of the `base`, each figure has its change from that beside it.
    """
    dims, columns = summed[VALUED].dims, {}
    for array in (array for array in summed.values() if "projection_year" not in array.dims):
        inner = [dim for dim in array.dims if dim not in dims]
        name = array.attrs["long_name"] if title else str(array.name)
        if not inner:
            columns[name + " (per bp)" * (bool(title) and array.attrs.get("units") == "currency/bp")] = array
        elif inner != ["maturity"]:
            columns |= {str(label).capitalize(): array.sel({inner[0]: label}) for label in array[inner[0]].values}
        if base and array.name in MEASURES:
            columns[f"{name}: change from base"] = array - array.isel(base, drop=True)
    return side_by_side(title, {name: with_shocks_in_words(own) if title else own for name, own in columns.items()})


def book_tables(results: xr.Dataset) -> tuple[list[Pivot], list[Pivot]]:
    """Those of the whole book, and those with more detail. A two-way grid is a matrix."""
    whole = totals(results)
    dims = whole[VALUED].dims
    base = base_position(results, dims) if whole[VALUED].size > 1 else None
    details = [totals_table(totals(results, by), f"By {by}", base) for by in groupings(results)]
    for array in (array for array in whole.values() if {"maturity", "projection_year"} & set(array.dims)):
        details.append(_matrix(array, with_units(array.attrs)))
    is_two_way = len(dims) == 2 and all(1 < whole.sizes[dim] <= _MOST_ACROSS for dim in dims)
    matrices = []
    for array in (whole[name] for name in MEASURES if name in whole and is_two_way):
        matrices.append(_matrix(array, array.attrs["long_name"]))
        if base:
            change = array - array.isel(base, drop=True)
            matrices.append(_matrix(change, f"{array.attrs['long_name']}: change from base"))
    listed = totals_table(whole, "The whole book", base)
    return (matrices, [listed, *details]) if matrices else ([listed], details)


def _matrix(array: xr.DataArray, title: str) -> Pivot:
    """With the last of its dimensions that is narrow across the top."""
    array = with_shocks_in_words(array)
    narrow = [dim for dim in array.dims if 1 < array.sizes[dim] <= _MOST_ACROSS]
    if not narrow:
        return side_by_side(title, {"Total": array})
    columns = {
        label_text(label): array.isel({narrow[-1]: at}, drop=True) for at, label in enumerate(array[narrow[-1]].values)
    }
    return replace(side_by_side(title, columns), across=str(narrow[-1]))


def left_out_table(results: xr.Dataset) -> list[Pivot]:
    dim = str(book_dim(results))
    messages = results["message"].transpose(..., dim).values.reshape(-1, results.sizes[dim])
    has_reason = messages != ""
    affected = np.flatnonzero(has_reason.any(axis=0))
    rows: list[tuple[list[str], list[str]]] = [
        ([label_text(results[dim].values[at]), str(messages[has_reason[:, at].argmax(), at])], [])
        for at in affected[:_MOST_LEFT_OUT]
    ]
    return [Pivot("Policies left out", [dim, "reason"], "", [], rows, len(affected) - len(rows))] if rows else []
