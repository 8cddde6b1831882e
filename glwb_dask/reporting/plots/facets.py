"""Sharing an array's dimensions between an axis, colours and panels."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from glwb_dask.reporting.plots.canvas import COLOURS
from glwb_dask.reporting.wording import base_value, label_text

_MOST_PANELS = 16


def is_numeric(array: xr.DataArray, dim: Hashable) -> bool:
    return array[dim].dtype.kind in "iuf"


def varying(array: xr.DataArray, besides: Sequence[Hashable] = ()) -> list[Hashable]:
    return [dim for dim in array.dims if array.sizes[dim] > 1 and dim not in besides]


def caption(array: xr.DataArray, position: dict[Any, int]) -> str:
    labels = {dim: array[dim].values[at] for dim, at in position.items()}
    return ", ".join(
        label_text(label) if isinstance(label, str) else f"{dim} = {label_text(label)}" for dim, label in labels.items()
    )


@dataclass(frozen=True)
class Facets:
    hue: Hashable | None
    panels: list[dict[Any, int]]
    held: dict[Any, int]
    """Dimensions of one label, and those for which there is no room."""
    remarks: list[str]

    @classmethod
    def of(
        cls,
        results: xr.Dataset,
        array: xr.DataArray,
        drawn: Sequence[Hashable],
        coloured: bool = True,
        most_panels: int = _MOST_PANELS,
    ) -> "Facets":
        """For the dimensions that the picture itself does not draw."""
        rest = varying(array, drawn)
        candidates = [dim for dim in rest if array.sizes[dim] <= len(COLOURS) and dim != "moment"] if coloured else []
        hue = candidates[0] if candidates else None
        spread = sorted((dim for dim in rest if dim != hue), key=lambda dim: (dim != "moment", array.sizes[dim]))
        while math.prod(array.sizes[dim] for dim in spread) > most_panels:
            spread.pop()
        spread = [dim for dim in rest if dim in spread]
        held = {dim: _nearest_base(results, array, dim) for dim in array.dims if dim not in (*drawn, hue, *spread)}
        shown = ", ".join(f"{dim} = {label_text(array[dim].values[at])}" for dim, at in held.items())
        panels = [dict(zip(spread, at, strict=True)) for at in product(*(range(array.sizes[dim]) for dim in spread))]
        return cls(hue, panels, held, [f"at {shown}"] if shown else [])

    def series(self, array: xr.DataArray, panel: dict[Any, int]) -> list[tuple[str, xr.DataArray]]:
        """A panel's part of the array, as one named piece for each colour."""
        part = array.isel(self.held | panel)
        if self.hue is None:
            return [("", part)]
        return [(label_text(label), part.isel({self.hue: at})) for at, label in enumerate(array[self.hue].values)]


def _nearest_base(results: xr.Dataset, array: xr.DataArray, dim: Hashable) -> int:
    base, labels = base_value(results, dim), array[dim].values
    if is_numeric(array, dim) and isinstance(base, int | float):
        return int(np.abs(labels - base).argmin())
    return labels.tolist().index(base) if base in labels.tolist() else 0
