"""Parts of a total, as stacked bars."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from glwb_dask.reporting.plots.canvas import COLOURS, Picture
from glwb_dask.reporting.plots.curves import label_ticks
from glwb_dask.reporting.plots.facets import Facets, caption
from glwb_dask.reporting.wording import with_units

_MOST_BARS = 60


def stacked(results: xr.Dataset, array: xr.DataArray, x: Hashable | None) -> Picture:
    """Along the dimension `component`. Negative parts hang below zero."""
    if x is not None and array.sizes[x] > _MOST_BARS:
        array = array.isel({x: np.linspace(0, array.sizes[x] - 1, _MOST_BARS).round().astype(int)})
    facets = Facets.of(results, array, [x, "component"], coloured=False)
    labels = np.array([""]) if x is None else array[x].values

    def draw(panel: dict[Any, int], axes: Axes) -> None:
        parts = facets.series(array, panel)[0][1].transpose("component", ...)
        above, below = np.zeros(len(labels)), np.zeros(len(labels))
        for name, colour, heights in zip(parts["component"].values, COLOURS, np.nan_to_num(parts.values), strict=False):
            bottoms = np.where(heights < 0, below, above)
            axes.bar(
                range(len(labels)),
                heights,
                0.7,
                bottom=bottoms,
                color=colour,
                edgecolor="white",
                linewidth=0.5,
                label=name,
            )
            above, below = above + np.maximum(heights, 0), below + np.minimum(heights, 0)
        axes.use_sticky_edges = not below.any()
        label_ticks(axes, labels, len(facets.panels))
        xlabel = "" if x is None else with_units(array[x].attrs, x)
        axes.set(title=caption(array, panel), xlabel=xlabel, ylabel=with_units(array.attrs))

    return Picture(array.attrs["long_name"], [partial(draw, panel) for panel in facets.panels], facets.remarks)
