"""Sums over a book's policies or groups, which say what they lack."""

import math
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from glwb_dask.report.tables import Pivot
from glwb_dask.report.wording import label_text, with_units
from glwb_dask.store.layout import Status, is_blank

VALUED, LEFT_OUT = "policies_valued", "policies_left_out"
_MOST_GROUPS, _MOST_ROWS, _MOST_LEFT_OUT = 60, 300, 50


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
    parts = parts.assign_coords({name: status[name].variable for name in status.dims})
    if dim == "policy":
        is_valued = status == Status.DONE
        parts = parts.drop_vars(dim).where(is_valued.variable, 0)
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
        summed[name].attrs = (
            dict(results[name].attrs) if name in results else {"long_name": str(name).replace("_", " ").capitalize()}
        )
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


def _money(value: float, decimals: int) -> str:
    return "-" if math.isnan(value) else f"{round(value, decimals) + 0.0:,.{decimals}f}"


def totals_table(summed: xr.Dataset, title: str) -> Pivot:
    """A row for each scenario and group, and a column for each output: by its name, if there is no title."""
    dims, columns = list(summed[VALUED].dims), {}
    for array in (array for array in summed.values() if "projection_year" not in array.dims):
        inner, name = (
            [dim for dim in array.dims if dim not in dims],
            array.attrs["long_name"] if title else str(array.name),
        )
        if not inner:
            columns[name + " (per bp)" * (bool(title) and array.attrs.get("units") == "currency/bp")] = array
        elif inner != ["maturity"]:
            columns |= {str(label).capitalize(): array.sel({inner[0]: label}) for label in array[inner[0]].values}
    decimals = [0 if a.name in (VALUED, LEFT_OUT) or abs(a).max() >= 1e4 else 2 for a in columns.values()]
    flat = [array.transpose(*dims).values.ravel() for array in columns.values()]
    keys = product(*(summed[dim].values for dim in dims))
    rows = [
        (
            [label_text(label) for label in key],
            [_money(values[at], places) for values, places in zip(flat, decimals, strict=True)],
        )
        for at, key in zip(range(_MOST_ROWS), keys, strict=False)
    ]
    return Pivot(title, list(map(str, dims)), "", list(columns), rows, max(summed[VALUED].size - _MOST_ROWS, 0))


def book_tables(results: xr.Dataset) -> list[Pivot]:
    whole = totals(results)
    tables = [
        totals_table(whole, "The whole book"),
        *(totals_table(totals(results, by), f"By {by}") for by in groupings(results)),
    ]
    for array in (array for array in whole.values() if {"maturity", "projection_year"} & set(array.dims)):
        tables.append(Pivot.of(array.assign_attrs(long_name=with_units(array.attrs), units="1"), _MOST_ROWS))
    return tables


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
