"""Sums over a book's policies or groups, which say what they lack."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from glwb_dask.arrays import half_width
from glwb_dask.reporting.pivot import ON_ERRORS, Pivot
from glwb_dask.reporting.stresses import MEASURES, base_position
from glwb_dask.reporting.tables import side_by_side
from glwb_dask.reporting.wording import (
    as_sentence,
    label_text,
    with_shocks_in_words,
    with_units,
)
from glwb_dask.store.layout import BASE, Status, is_blank, is_summed, may_lack_policies

VALUED = "policies_valued"
LEFT_OUT = "policies_left_out"
BASE_LEFT_OUT = "base_left_out"
ERROR_OF = {"price": "price_error", "guarantee_value": "guarantee_error"}
_COUNTED = {
    VALUED: {"long_name": "Policies valued", "units": "policies"},
    LEFT_OUT: {"long_name": "Policies left out", "units": "policies"},
    BASE_LEFT_OUT: {"long_name": "Base left out", "units": "currency"},
}
_MOST_GROUPS, _MOST_ACROSS, _MOST_LEFT_OUT = 60, 12, 50


def book_dim(results: xr.Dataset) -> str | None:
    return next((dim for dim in ("policy", "group") if dim in results.dims and "book" in results.attrs), None)


def steps_as_cases(results: xr.Dataset) -> xr.Dataset:
    """One dimension for `[one_at_a_time]`, without the padding that would count as policies left out."""
    if "step" not in results.dims:
        return results
    values = results["value"].values
    rows, steps = np.nonzero([[not is_blank(value) for value in row] for row in values.tolist()])
    moves = zip(results["parameter"].values[rows], values[rows, steps], strict=True)
    names = [BASE if name == BASE else f"{name} = {label_text(value)}" for name, value in moves]
    picked = results.isel(parameter=xr.Variable("case", rows), step=xr.Variable("case", steps))
    return picked.drop_vars(["parameter", "step", "value"]).assign_coords(case=np.array(names, dtype=object))


def groupings(results: xr.Dataset) -> list[str]:
    """The labels that have few enough values to be shown."""
    labels = [name for name in results.attrs["book"]["labels"] if name in results.coords]
    names = ["group", *labels * (len(labels) > 1)] if "group" in results.dims else labels
    return [name for name in names if 1 < len(pd.unique(results[name].values)) <= _MOST_GROUPS]


def totals(results: xr.Dataset, by: str | None = None) -> xr.Dataset:
    """NaN while any part is pending or failed. So is a total that lacks a policy, unless the book allows that."""
    dim, status = str(book_dim(results)), results["status"]
    names = [name for name in results.attrs["outputs"] if is_summed(name, results[name].attrs) and name not in _COUNTED]
    errors = {name: f"{name}_parts" for name in ERROR_OF.values() if name in results}
    names += [name for pair in errors.items() for name in pair if name in results]
    parts = results[names + ["run_off"] * ("run_off" in results and dim == "group")].reset_coords(drop=True)
    parts = parts.assign_coords({name: status[name].variable for name in status.dims if name != "policy"})
    is_done = (status == Status.DONE).variable
    is_left_out = (status == Status.INFEASIBLE).variable
    parts = parts.drop_vars("policy", errors="ignore")
    if not may_lack_policies(results.attrs):
        parts = parts.where(is_done)
    elif dim == "policy":
        parts = parts.where(is_done, 0)
    parts = parts.assign(_counts(results)).where(is_done | is_left_out)
    if by is None:
        summed = parts.sum(dim, skipna=False)
    else:
        codes, labels = pd.factorize(results[by].values, sort=True)
        each = [parts.isel({dim: np.flatnonzero(codes == code)}).sum(dim, skipna=False) for code in range(len(labels))]
        summed = xr.concat(each, xr.DataArray(np.asarray(labels), dims=by, attrs=results[by].attrs)).transpose(..., by)
    # Errors with no parts are the grid's, which are added up.
    for name, in_parts in ((name, own) for name, own in errors.items() if own in summed):
        summed[name] = xr.apply_ufunc(half_width, summed[in_parts], input_core_dims=[["error_part"]])
    summed = summed.drop_dims("error_part", errors="ignore")
    for name in map(str, summed):
        summed[name].attrs = dict(results[name].attrs if name in results else _COUNTED[name])
    return summed.assign_attrs(results.attrs)


def _counts(results: xr.Dataset) -> dict[str, xr.Variable]:
    """What stands beside totals, for each policy or group."""
    if book_dim(results) == "group":
        return {name: results[name].variable for name in _COUNTED if name in results}
    is_left_out = (results["status"] == Status.INFEASIBLE).variable
    counts = {VALUED: 1.0 * (results["status"] == Status.DONE).variable, LEFT_OUT: 1.0 * is_left_out}
    if may_lack_policies(results.attrs) and "total_base" in results.coords and is_left_out.any():
        counts[BASE_LEFT_OUT] = is_left_out * results["total_base"].variable.fillna(0)
    return counts


def shortfall(results: xr.Dataset) -> str:
    """What the totals lack, in words."""
    if waiting := int(((results["status"] == Status.PENDING) | (results["status"] == Status.FAILED)).sum()):
        return f"{waiting:,} values are pending or failed, so totals that need them are not shown"
    counts = xr.Dataset(_counts(results)).sum(book_dim(results))
    if not (most := int(counts[LEFT_OUT].max())):
        return ""
    lacking = f"{'up to ' * bool(counts[LEFT_OUT].min() < most)}{most:,} {'policy' if most == 1 else 'policies'}"
    if not may_lack_policies(results.attrs):
        return f"{lacking} could not be valued, so totals that need them are not shown"
    if BASE_LEFT_OUT not in counts:
        return f"totals lack {lacking}"
    base = float(counts[BASE_LEFT_OUT].max())
    unread = results.attrs["book"].get("bases_unread")
    if unread and not base:
        return f"totals lack {lacking}, whose base cannot be read"
    unknown = f", not counting {unread:,} whose base cannot be read" if unread else ""
    return f"totals lack {lacking}, with a base of {base:,.{0 if base >= 100 else 2}f}{unknown}"


def with_shortfall(tables: list[Pivot], results: xr.Dataset) -> list[Pivot]:
    """Each table of totals says what they lack."""
    sentence = as_sentence(shortfall(results))
    return [replace(table, remark=f"{table.remark} {sentence}".strip()) for table in tables]


def totals_table(summed: xr.Dataset, title: str, base: dict[Hashable, int] | None = None) -> Pivot:
    """A row for each scenario and group, and a column for each output: by its name, if there is no title.

    With the position of the `base`, each figure has its change from that beside it.
    """
    dims, columns, margins = summed[VALUED].dims, {}, {}
    beside = {name: error for name, error in ERROR_OF.items() if name in summed and error in summed}
    for array in (own for own in summed.drop_vars(beside.values()).values() if "projection_year" not in own.dims):
        inner = [dim for dim in array.dims if dim not in dims]
        name = array.attrs["long_name"] if title else str(array.name)
        if not inner:
            columns[name + " (per bp)" * (bool(title) and array.attrs.get("units") == "currency/bp")] = array
        elif inner != ["maturity"]:
            columns |= {str(label).capitalize(): array.sel({inner[0]: label}) for label in array[inner[0]].values}
        if array.name in beside:
            margins[name] = summed[beside[str(array.name)]]
        if base and array.name in MEASURES:
            columns[f"{name}: change from base"] = array - array.isel(base, drop=True)
    shown = {name: with_shocks_in_words(own) if title else own for name, own in columns.items()}
    return side_by_side(title, shown, margins, ON_ERRORS * bool(margins))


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
