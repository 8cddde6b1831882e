"""Labels, units and numbers as tables and pictures show them."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from glwb_dask.terminal import printable

if TYPE_CHECKING:
    import xarray as xr

_UNITS = {"1": "", "1/year": "per year", "1/year^0.5": "per √year", "1/year^1.5": "year^−1.5"}
_UNITS |= {"1/currency": "per unit of currency", "currency/bp": "currency per bp"}
_DECIMALS = {"currency": 4, "bp": 2}
_SHOCKS = {"account_shock": (100, "%"), "equity_shock": (100, "%"), "rate_shift": (1e4, " bp")}
_SHOCKS |= {"curve_spread": (1e4, " bp")}
_Data = TypeVar("_Data", "xr.DataArray", "xr.Dataset")


def with_units(attrs: dict[Any, Any], name: object = "") -> str:
    units = _UNITS.get(attrs.get("units", "1"), attrs.get("units"))
    return f"{attrs.get('long_name', name)}{f' ({units})' if units else ''}"


def as_sentence(words: str) -> str:
    return f"{words[0].upper()}{words[1:]}." if words else ""


def label_text(label: Any) -> str:
    if isinstance(label, bool | np.bool_):
        return str(label).lower()
    if isinstance(label, float):
        return "" if math.isnan(label) else f"{label:.10g}"
    return printable(label)


def with_shocks_in_words(data: _Data) -> _Data:
    """Their labels as "−20%" and "+100 bp"."""
    for name, (scale, unit) in _SHOCKS.items():
        if name in data.dims and data[name].dtype.kind in "iuf":
            texts = [f"{scale * size:+.6g}{unit}".replace("-", "−") if size else "0" for size in data[name].values]
            data = data.assign_coords({name: (name, np.array(texts, dtype=object), data[name].attrs | {"units": "1"})})
    return data


def decimals_for(values: np.ndarray, attrs: dict[Any, Any]) -> int:
    """One precision for a whole column: its usual one, or more if the values are small."""
    sizes = np.abs(values[np.isfinite(values)])
    largest = sizes.max(initial=0)
    usual = 2 if largest >= 1e4 else _DECIMALS.get(attrs.get("units", ""), 4)
    return min(max(usual, 2 - math.floor(math.log10(largest))), 10) if largest > 1e-10 else usual


def number_text(value: float, decimals: int) -> str:
    return "-" if math.isnan(value) else f"{round(value, decimals) + 0.0:.{decimals}f}"


def amount_decimals(arrays: Iterable["xr.DataArray"]) -> int:
    """One precision for a table of amounts."""
    largest = max((np.abs(np.nan_to_num(array.values)).max(initial=0) for array in arrays), default=0)
    return 0 if largest >= 1e4 else 2 if largest >= 10 else 4


def amount_text(value: float, decimals: int) -> str:
    return "-" if math.isnan(value) else f"{round(value, decimals) + 0.0:,.{decimals}f}"


def base_value(results: "xr.Dataset", setting: object) -> Any:
    return (results.attrs["base_of_axes"] | results.attrs["base"]).get(setting)
