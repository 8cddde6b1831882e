"""Losses, required assets and their tails, from a projection."""

import math
import warnings
from collections.abc import Callable

import numpy as np
import xarray as xr

from glwb_dask.errors import InputError, Note
from glwb_dask.reporting.book_totals import book_dim, shortfall
from glwb_dask.store.layout import Status, may_lack_policies

LEVELS = (0.7, 0.9, 0.98)
_RISK_PER_MILLE, RISK_MONTH = 995, 12
_FEWEST_IN_A_TAIL = 5
_NEEDED = ("projected_liability", "projected_legs", "deflator", "hedge_gains")
_NAMES = {
    "loss": "Loss so far, deflated",
    "required_assets": "Required assets",
    "cte": "Conditional tail expectation",
    "cte_error": "Its standard error",
    "value_at_risk": "One-year value at risk, 99.5%",
    "value_at_risk_error": "Its standard error",
}


def capital(results: xr.Dataset) -> xr.Dataset:
    """Losses, required assets, tail expectations and value at risk from a projection's results, summed over groups.

    `loss` is by path and month, `required_assets` by path, and `cte` and `cte_error` by level. `value_at_risk` and
    `value_at_risk_error` are for month 12. A scenario is NaN while any of its groups is pending or failed, or
    lacks a policy without `skip_bad_rows`. All are of the guarantee alone, without the cost of an index's credits.
    A figure is NaN if its tail has under five paths. With `liability = false` there is no loss and no value at risk.
    """
    if not isinstance(results, xr.Dataset) or "projection" not in results.attrs:
        raise InputError("capital needs the results of a sweep with a [projection], as run or open_results gives them.")
    if (measure := results.attrs["projection"]["of"]) != "guarantee_value":
        raise InputError(f'capital needs a projection with of = "guarantee_value", and this one is of {measure}.')
    if lacking := [name for name in (*needed_for_capital(results), "status") if name not in results]:
        raise InputError(f"capital needs {lacking[0]}, which this selection of the results lacks.")
    if not {"path", "month"} <= set(results.dims) or results["month"].values[0] != 0:
        raise InputError("capital needs the dimensions path and month, from month 0.")
    if (results["status"].isin([Status.PENDING.value, Status.FAILED.value])).any():
        warnings.warn("some results are pending or failed, so their figures are NaN.", Note, stacklevel=2)
    elif book_dim(results) and "policies_left_out" in results and (words := shortfall(results)):
        warnings.warn(f"{words}.", Note, stacklevel=2)
    return capital_of(results, is_hedged=True)


def has_liability(results: xr.Dataset) -> bool:
    return bool(results.attrs["projection"].get("liability", True))


def needed_for_capital(results: xr.Dataset) -> tuple[str, ...]:
    return _NEEDED if has_liability(results) else ("projected_legs",)


def summed(results: xr.Dataset, name: str) -> xr.DataArray:
    """Over groups. NaN unless all are settled, and lack no policy that the book does not allow them to."""
    states = [Status.DONE, Status.INFEASIBLE] if may_lack_policies(results.attrs) else [Status.DONE]
    is_settled = results["status"].isin([state.value for state in states]).variable
    array = results[name].reset_coords([own for own in ("message", "release") if own in results.coords], drop=True)
    if "group" not in array.dims:
        return array.where(is_settled)
    if name == "deflator":
        return array.max("group", keep_attrs=True).where(is_settled.all("group"))
    has_policies = results["policies_valued"].variable != 0 if "policies_valued" in results else True
    return array.where(has_policies, 0).where(is_settled).sum("group", skipna=False, keep_attrs=True)


def capital_of(results: xr.Dataset, is_hedged: bool) -> xr.Dataset:
    legs = summed(results, "projected_legs")
    claims, fees, penalties = (legs.sel(leg=leg, drop=True) for leg in ("claims", "fees", "penalties"))
    outgo, left = claims - fees - penalties, 0 * claims
    if has_liability(results):
        outgo = outgo - is_hedged * summed(results, "hedge_gains")
        left = summed(results, "deflator") * summed(results, "projected_liability")
    loss = outgo + left - (outgo + left).isel(month=0, drop=True)
    at_the_end = (outgo + left.clip(min=0)).isel(month=-1, drop=True)
    required = outgo.max("month", skipna=False).clip(min=at_the_end).clip(min=0)

    levels = xr.DataArray(list(LEVELS), dims="level", attrs={"long_name": "Level", "units": "1"})
    tails = [_over_paths(_tail_expectation, required, level) for level in LEVELS]
    cte, cte_error = (xr.concat(part, levels).transpose(..., "level") for part in zip(*tails, strict=True))
    in_a_year = loss.reindex(month=[RISK_MONTH]).isel(month=0, drop=True)
    found = loss, required, cte, cte_error, *_over_paths(_value_at_risk, in_a_year)
    return xr.Dataset(
        {
            name: array.drop_attrs(deep=False).assign_attrs(long_name=long_name, units="currency")
            for (name, long_name), array in zip(_NAMES.items(), found, strict=True)
            if has_liability(results) or not name.startswith(("loss", "value_at_risk"))
        }
    )


def _over_paths(
    statistic: Callable[..., tuple[np.ndarray, np.ndarray]], array: xr.DataArray, *arguments: float
) -> tuple[xr.DataArray, xr.DataArray]:
    """An estimate and its error, from the values in rising order."""
    found = xr.apply_ufunc(
        lambda values: statistic(np.sort(values), *arguments),
        array,
        input_core_dims=[["path"]],
        output_core_dims=[[], []],
    )
    is_known = array.notnull().all("path")
    return found[0].where(is_known), found[1].where(is_known)


def _tail_expectation(ordered: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
    """With a part of a path at the tail's edge. The error is Manistre and Hancock's (2005)."""
    count = ordered.shape[-1]
    size = round(count * (1 - level), 9)
    if size < _FEWEST_IN_A_TAIL:
        return np.full(ordered.shape[:-1], np.nan), np.full(ordered.shape[:-1], np.nan)
    weights = np.clip(size - np.arange(count)[::-1], 0, 1) / size
    mean = ordered @ weights
    variance = (ordered - mean[..., None]) ** 2 @ weights
    quantile = ordered[..., count - math.floor(size) - 1]
    return mean, np.sqrt((variance + level * (mean - quantile) ** 2) / size)


def _value_at_risk(ordered: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    count, level = ordered.shape[-1], _RISK_PER_MILLE / 1000
    if round(count * (1 - level), 9) < _FEWEST_IN_A_TAIL:
        return np.full(ordered.shape[:-1], np.nan), np.full(ordered.shape[:-1], np.nan)
    rank = -(-_RISK_PER_MILLE * count // 1000)
    reach = max(round(math.sqrt(level * (1 - level) * count)), 1)
    below, above = max(rank - reach, 1), min(rank + reach, count)
    return ordered[..., rank - 1], (ordered[..., above - 1] - ordered[..., below - 1]) / 2
