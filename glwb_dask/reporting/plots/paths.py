"""Pictures of a projection: fans, the required assets with their tail, and the worst paths."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from glwb_dask.reporting.capital import LEVELS, summed
from glwb_dask.reporting.plots.canvas import COLOURS, Picture
from glwb_dask.reporting.plots.facets import Facets, caption
from glwb_dask.reporting.plots.fans import YEARS, draw_fan, shorten_amounts
from glwb_dask.reporting.projection_tables import capital_by_hedge, has_capital, on_paths
from glwb_dask.reporting.wording import with_units

_MOST_PANELS, _WORST, _BINS = 9, 5, 40
_STYLES = (":", "--", "-")
Drawing = Callable[[Axes, dict[Any, int]], None]


def path_pictures(results: xr.Dataset) -> list[Picture]:
    """Of the whole book. Without what capital needs, a fan of each output that is there."""
    if not has_capital(results):
        arrays = [summed(results, name) for name in on_paths(results)]
        return [_fans(results, array) for array in arrays if array.notnull().any() and array.values.any()]
    found = capital_by_hedge(results)
    required = found["required_assets"]
    if required.isnull().all():
        return []
    title = "Required assets of the guarantee alone, with the worst 30% marked"
    tail = _picture(results, required, title, partial(_draw_tail, found))
    if "loss" not in found:
        return [*(_fans(results, summed(results, name)) for name in ["projected_accounts"] if name in results), tail]
    worst = _picture(results, found["loss"], "The paths that need the most assets", partial(_draw_worst, found))
    return [_fans(results, summed(results, "projected_liability")), _fans(results, found["loss"]), tail, worst]


def _picture(results: xr.Dataset, array: xr.DataArray, title: str, drawing: Drawing) -> Picture:
    """A panel for each scenario, with hedged beside unhedged."""
    array = array.transpose(..., "hedge", missing_dims="ignore")
    facets = Facets.of(results, array, ["path", "month"], coloured=False, most_panels=_MOST_PANELS)

    def draw(panel: dict[Any, int], axes: Axes) -> None:
        axes.set_title(caption(array, panel))
        if array.isel(facets.held | panel).isnull().any():
            axes.text(0.5, 0.5, "no result", ha="center", transform=axes.transAxes)
        else:
            drawing(axes, facets.held | panel)

    columns = 2 if "hedge" in array.dims else 3
    return Picture(title, [partial(draw, panel) for panel in facets.panels], facets.remarks, most_columns=columns)


def _fans(results: xr.Dataset, array: xr.DataArray) -> Picture:
    def draw(axes: Axes, position: dict[Any, int]) -> None:
        draw_fan(axes, array["month"].values, array.isel(position).transpose("path", "month").values)
        axes.set_ylabel(with_units(array.attrs))
        shorten_amounts(axes.yaxis, array.values)

    return _picture(results, array, f"{array.attrs['long_name']}, over {array.sizes['path']:,} paths", draw)


def _draw_tail(found: xr.Dataset, axes: Axes, position: dict[Any, int]) -> None:
    own, of_all = found.isel(position), found["required_assets"].values
    ordered = np.sort(own["required_assets"].values)
    edges = np.linspace(0, np.nanmax(of_all) or 1, _BINS + 1).tolist()
    parts = np.split(ordered, [round(LEVELS[0] * len(ordered))])
    axes.hist(parts, edges, stacked=True, log=True, color=COLOURS[:2])
    axes.plot([], [], color=COLOURS[1], linewidth=7, label="the worst 30%")
    for level, style in zip(LEVELS, _STYLES, strict=True):
        if np.isfinite(cte := float(own["cte"].sel(level=level))):
            axes.axvline(cte, color="black", linestyle=style, label=f"CTE {100 * level:.0f}")
    axes.set(xlabel=with_units(found["required_assets"].attrs), ylabel="Paths")
    axes.yaxis.set_major_formatter("{x:g}")
    shorten_amounts(axes.xaxis, of_all)


def _draw_worst(found: xr.Dataset, axes: Axes, position: dict[Any, int]) -> None:
    own = found.isel(position)
    worst = own.sortby([own["required_assets"], own["loss"].isel(month=-1)]).isel(path=slice(None, -_WORST - 1, -1))
    lines = axes.plot(own["month"].values / 12, worst["loss"].transpose("month", "path").values)
    for line, colour in zip(lines, COLOURS, strict=False):
        line.set_color(colour)
    axes.legend(lines, [f"path {label}" for label in worst["path"].values], fontsize=7.5, labelspacing=0.2)
    axes.set(xlabel=YEARS, ylabel=with_units(found["loss"].attrs))
    shorten_amounts(axes.yaxis, found["loss"].values)
