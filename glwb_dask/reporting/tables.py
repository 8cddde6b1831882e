"""Results as tables."""

from collections.abc import Mapping
from itertools import islice, product

import numpy as np
import pandas as pd
import xarray as xr

from glwb_dask.errors import InputError
from glwb_dask.reporting.pivot import Pivot, aligned
from glwb_dask.reporting.wording import amount_decimals, amount_text, label_text
from glwb_dask.store.layout import PADDING_MESSAGE, Status

SPREAD_DIMS = ("component", "moment", "leg", "flow", "standing", "maturity")
"""Their labels become columns."""
_MOST_PRINTED_ROWS = 5000
_MOST_ROWS = 300


def long_table(results: xr.Dataset) -> pd.DataFrame:
    """A row a scenario, or a row a boundary point, a year, or a path and month."""
    dims = {dim for name in results.attrs["outputs"] for dim in results[name].dims}
    if "path" in dims and dims & {"projection_year", "short_rate"}:
        raise InputError("outputs by path cannot share a table with those by year. Choose one kind with --output.")
    columns: dict[str, xr.DataArray] = {}
    for name in results.attrs["outputs"]:
        if "rank" in results[name].dims and "movement" in dims:  # A list, which has a table of its own.
            continue
        if "error_part" in results[name].dims:  # They serve totals alone.
            continue
        spread = [dim for dim in SPREAD_DIMS if dim in results[name].dims]
        labels = results[spread[0]].values.tolist() if spread else []
        columns |= {f"{name}_{label}": results[name].sel({spread[0]: label}, drop=True) for label in labels}
        columns |= {} if spread else {name: results[name]}
    frame = as_frame(xr.Dataset({**columns, "status": results["status"], "message": results["message"]}))
    frame["status"] = np.array([status.name.lower() for status in Status], dtype=object)[frame["status"]]
    return frame[frame["message"] != PADDING_MESSAGE]


def as_frame(data: xr.Dataset) -> pd.DataFrame:
    """Dimensions, then other coordinates, then variables."""
    dims = list(dict.fromkeys(dim for name in ("status", *data.data_vars) if name in data for dim in data[name].dims))
    shape = {dim: data.sizes[dim] for dim in dims}
    names = [*dims, *(name for name in data.coords if name not in dims), *data.data_vars]
    flat = {name: data.variables[name].set_dims(shape).values.reshape(-1) for name in names}
    return pd.DataFrame(
        {name: values.astype(object) if values.dtype.kind == "T" else values for name, values in flat.items()}
    )


def long_text(frame: pd.DataFrame) -> str:
    shown = frame.head(_MOST_PRINTED_ROWS).drop(columns=[] if (frame["message"] != "").any() else ["message"])
    cells = [[label_text(value) or "-" * (name != "message") for value in shown[name].tolist()] for name in shown]
    right = [shown[name].dtype.kind in "iuf" for name in shown]
    text = aligned([list(map(str, shown.columns)), *map(list, zip(*cells, strict=True))], right)
    rest = len(frame) - len(shown)
    return text + (f"\n... and {rest:,} more rows. Narrow them with --where, or export all with --to." if rest else "")


def side_by_side(
    title: str,
    columns: Mapping[str, xr.DataArray],
    errors: Mapping[str, xr.DataArray] | None = None,
    remark: str = "",
) -> Pivot:
    """Amounts with the same dimensions, in one precision. A column with no value at all is left out."""
    first = next(iter(columns.values()))
    dims = list(first.dims)
    of_amounts = amount_decimals(array for array in columns.values() if not _is_a_count(array))

    def texts(array: xr.DataArray) -> list[str]:
        decimals = 0 if _is_a_count(array) else of_amounts
        return [amount_text(value, decimals) for value in array.transpose(*dims).values.ravel()[:_MOST_ROWS]]

    cells = {name: texts(array) for name, array in columns.items() if array.notnull().any()}
    for name, margins in (errors or {}).items():
        if name in cells:
            pairs = zip(cells[name], texts(margins), strict=True)
            cells[name] = [value if margin == "-" else f"{value} ± {margin}" for value, margin in pairs]
    keys = product(*([label_text(label) for label in first[dim].values] for dim in dims))
    rows = [(list(key), [own[at] for own in cells.values()]) for at, key in enumerate(islice(keys, _MOST_ROWS))]
    return Pivot(title, list(map(str, dims)), "", list(cells), rows, first.size - len(rows), remark)


def _is_a_count(array: xr.DataArray) -> bool:
    return array.attrs.get("units") == "policies" and not (array % 1 > 0).any()
