"""A projection in a few figures: its tails, and its means over the paths."""

import xarray as xr

from glwb_dask.reporting.capital import LEVELS, RISK_MONTH, capital_of, has_liability, needed_for_capital, summed
from glwb_dask.reporting.pivot import Pivot
from glwb_dask.reporting.tables import side_by_side
from glwb_dask.store.summary import note_on_readings_outside

_MONTHS_SHOWN = (0, 12, 24, 60, 120, 180, 240, 360, 480, 600)
_AVERAGED = {
    "projected_liability": "Liability",
    "projected_accounts": "Accounts",
    "projected_bases": "Benefit bases",
    "projected_in_force": "Policies in force",
}
_OUTSIDE, _ERROR = "readings_outside", "projected_error"


def on_paths(results: xr.Dataset) -> list[str]:
    """The outputs that are by path."""
    return [name for name in results.attrs["outputs"] if "path" in results[name].dims]


def of_today(results: xr.Dataset) -> xr.Dataset:
    """Without what a projection adds."""
    if "projection" not in results.attrs:
        return results
    names = [name for name in results.attrs["outputs"] if name not in (*on_paths(results), _OUTSIDE, _ERROR)]
    return results.drop_dims(["path", "month"], errors="ignore").assign_attrs(outputs=names)


def has_capital(results: xr.Dataset) -> bool:
    has_outputs = "projection" in results.attrs and all(name in results for name in needed_for_capital(results))
    return has_outputs and results.attrs["projection"]["of"] == "guarantee_value" and results["month"].values[0] == 0


def capital_by_hedge(results: xr.Dataset) -> xr.Dataset:
    """If there is a hedge, with a dimension `hedge` that has it beside none."""
    hedge = results.attrs["projection"]["hedge"]
    if hedge == "none":
        return capital_of(results, is_hedged=False)
    both = [capital_of(results, is_hedged) for is_hedged in (False, True)]
    return xr.concat(both, xr.DataArray(["unhedged", f"{hedge} hedge"], dims="hedge"))


def projection_tables(results: xr.Dataset) -> list[Pivot]:
    """The tails come first, where there are any."""
    tables = [_tails(results)] if has_capital(results) else []
    names = [name for name in _AVERAGED if name in on_paths(results)]
    if names:
        months = results["month"].values
        shown = results.sel(month=[month for month in months if month in (*_MONTHS_SHOWN, months[0], months[-1])])
        means = {_AVERAGED[name]: summed(shown, name).mean("path", skipna=False, keep_attrs=True) for name in names}
        errors, remark = {}, ""
        if "Liability" in means and _ERROR in shown and (shown[_ERROR] > 0).any():
            errors["Liability"] = summed(shown.assign({_ERROR: shown[_ERROR] ** 2}), _ERROR) ** 0.5
            remark = "After ±: the 95% half-width that inner paths leave on a typical path."
        tables.append(side_by_side("Means over the paths", means, errors, remark))
    return tables


def projection_warnings(results: xr.Dataset) -> list[str]:
    count = float(results[_OUTSIDE].sum()) if _OUTSIDE in results else 0
    return [note_on_readings_outside(count)] if count else []


def _tails(results: xr.Dataset) -> Pivot:
    found = capital_by_hedge(results)
    columns, errors = {}, {}
    if has_liability(results):
        today = summed(results, "projected_liability").isel(month=0, path=0, drop=True)
        columns["Liability today"] = today.broadcast_like(found["value_at_risk"])
    for level in LEVELS:
        at_level = found.sel(level=level, drop=True)
        columns[f"CTE {100 * level:.0f}"], errors[f"CTE {100 * level:.0f}"] = at_level["cte"], at_level["cte_error"]
    if has_liability(results) and RISK_MONTH in results["month"].values:
        name = "One-year VaR 99.5"
        columns[name], errors[name] = found["value_at_risk"], found["value_at_risk_error"]
    remark = f"After ±: the standard error from {results.sizes['path']:,} paths. CTE is of the required assets."
    remark += " Counted are claims, fees and penalties, and not the cost of an index's credits."
    remark += " A figure is left out if its tail has under five paths." * (results.sizes["path"] < 1000)
    return side_by_side("Reserves and capital of the guarantee alone", columns, errors, remark)
