"""Which scenario is the base, and the others beside it."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from glwb_dask.reporting.wording import base_value

MEASURES = ("market_risk_benefit", "guarantee_value", "price")
"""In the order in which one of them is the figure of a report."""


def base_position(results: xr.Dataset, dims: tuple[Hashable, ...]) -> dict[Hashable, int] | None:
    """On each of the dimensions, the scenario that stresses nothing. None if some dimension has none."""
    position = {}
    for dim in dims:
        labels = results[dim].values.tolist()
        if dim != "case":
            is_base = np.array([label == base_value(results, dim) for label in labels])
        else:
            is_base = np.array([str(label).lower() == "base" for label in labels])
            is_base = is_base if is_base.any() else _changes_nothing(results)
        if not is_base.any():
            return None
        position[dim] = int(is_base.argmax())
    return position


def _changes_nothing(results: xr.Dataset) -> np.ndarray:
    varied = [
        name for name in results.attrs["base_of_axes"] if name in results.coords and results[name].dims == ("case",)
    ]
    same = [[value == base_value(results, name) for value in results[name].values.tolist()] for name in varied]
    return np.all(same, axis=0) if same else np.zeros(results.sizes["case"], dtype=bool)
