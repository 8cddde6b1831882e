"""A change as tables: its lines, its counts, and the policies that it explains least."""

import xarray as xr

from glwb_dask.reporting.pivot import Pivot
from glwb_dask.reporting.tables import side_by_side
from glwb_dask.reporting.wording import amount_decimals, amount_text, label_text

_MOST_GROUPS = 12
_COUNTS = ("policies_stayed", "policies_left", "policies_new")
MOVEMENTS_IN_WORDS = {
    "opening": "Opening",
    "fees": "Fees collected",
    "claims": "Claims paid",
    "penalties": "Penalties collected",
    "time": "Time",
    "equity": "Equity",
    "rates": "Interest rates",
    "volatility": "Volatility",
    "exits": "Exits",
    "experience": "Other experience",
    "assumptions": "Assumptions",
    "credit_spread": "Credit spread",
    "new_business": "New business",
    "closing": "Closing",
}


def measures_in(results: xr.Dataset) -> list[str]:
    """The figure that is booked comes first."""
    return [name for name in ("market_risk_benefit", "guarantee_value") if name in results]


def in_total(array: xr.DataArray) -> xr.DataArray:
    """NaN while any group is pending or failed."""
    return array.sum("group", skipna=False, keep_attrs=True) if "group" in array.dims else array


def in_words(array: xr.DataArray) -> xr.DataArray:
    return array.assign_coords(movement=[MOVEMENTS_IN_WORDS[name] for name in array["movement"].values.tolist()])


def change_tables(results: xr.Dataset) -> list[Pivot]:
    """The lines in total come first."""
    measures = [in_words(results[name]) for name in measures_in(results)]
    tables = (
        [side_by_side("Why it moved", {own.attrs["long_name"]: in_total(own) for own in measures})] if measures else []
    )
    if counts := [results[name] for name in _COUNTS if name in results]:
        tables.append(side_by_side("Policies", {own.attrs["long_name"]: in_total(own) for own in counts}))
    if unexplained := results.attrs.get("unexplained"):
        tables.append(_unexplained(unexplained))
    for own in measures if results.sizes.get("group", 1) > 1 else ():
        across = "group" if own.sizes["group"] <= _MOST_GROUPS else "movement"
        columns = {label_text(label): own.sel({across: label}, drop=True) for label in own[across].values.tolist()}
        tables.append(side_by_side(f"{own.attrs['long_name']}, by group", columns))
    return tables


def _unexplained(amounts: dict[str, float]) -> Pivot:
    decimals = amount_decimals([xr.DataArray(list(amounts.values()))])
    ordered = sorted(amounts, key=lambda policy: -abs(amounts[policy]))
    rows = [([label_text(policy)], [amount_text(amounts[policy], decimals)]) for policy in ordered]
    remark = "Their closing records differ most from what the contract's rules and the period's returns give."
    return Pivot("The largest unexplained moves", ["policy"], "", ["Other experience"], rows, 0, remark)
