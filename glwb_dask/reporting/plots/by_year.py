"""Pictures over the years of a policy: cash flows, run-off, and where to start withdrawals."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from glwb_dask.reporting.plots.canvas import COLOURS, Picture
from glwb_dask.reporting.plots.facets import Facets, caption
from glwb_dask.reporting.wording import with_units

_YEAR, _MOST_PANELS, _UNSEEN = "projection_year", 9, 1e-3
_PAID = ["withdrawals", "ltc", "surrender", "death"]
_MOST_YEARS_TO_START, _TIE = 35, 1e-7
_STYLES = ("-", "--", ":")


def over_years(results: xr.Dataset, array: xr.DataArray) -> list[Picture]:
    """Without the last years, in which nothing shows."""
    sizes = abs(array).max([dim for dim in array.dims if dim != _YEAR]).fillna(0).values
    if not sizes.any():
        return []
    array = array.isel({_YEAR: slice(max(np.flatnonzero(sizes > _UNSEEN * sizes.max())[-1] + 1, 2))})
    name = array.attrs["long_name"]
    if "standing" in array.dims:
        return [_picture(results, array, "standing", "Run-off", _draw_lines)]
    if "account_to_base" in array.dims:
        for dim in set(array.dims) - {_YEAR, "account_to_base"}:  # Only the scenarios in which starting is a choice.
            array = array.isel({dim: abs(array).max([other for other in array.dims if other != dim]).values > 0})
        array = array.isel({_YEAR: slice(_MOST_YEARS_TO_START + 1)})
        title = "Where it is best to start withdrawals, in today's health and at the expected short rate"
        return [_picture(results, array, "account_to_base", title, _draw_region)]
    return [
        _picture(results, array.sel(flow=_PAID), "flow", f"{name} to the policyholder", _draw_bars),
        _picture(results, array.drop_sel(flow=_PAID), "flow", f"{name} of the insurer", _draw_lines),
    ]


def _picture(results: xr.Dataset, array: xr.DataArray, within: str, title: str, drawing: Any) -> Picture:
    facets = Facets.of(results, array, [_YEAR, within], coloured=False, most_panels=_MOST_PANELS)

    def draw(panel: dict[Any, int], axes: Axes) -> None:
        axes.set(title=caption(array, panel), xlabel=with_units(array[_YEAR].attrs), ylabel=with_units(array.attrs))
        drawing(axes, facets.series(array, panel)[0][1].transpose(within, _YEAR))

    return Picture(title, [partial(draw, panel) for panel in facets.panels], facets.remarks, most_columns=3)


def _draw_bars(axes: Axes, parts: xr.DataArray) -> None:
    heights = np.nan_to_num(parts.values)
    for name, colour, height, top in zip(parts["flow"].values, COLOURS, heights, heights.cumsum(axis=0), strict=False):
        axes.bar(parts[_YEAR].values, height, 0.9, bottom=top - height, color=colour, label=name)


def _draw_lines(axes: Axes, parts: xr.DataArray) -> None:
    for name, colour, style, values in zip(parts[parts.dims[0]].values, COLOURS, _STYLES, parts.values, strict=False):
        axes.plot(parts[_YEAR].values, values, style, color=colour, label=name.replace("_", " "))


def _draw_region(axes: Axes, gain: xr.DataArray) -> None:
    """Only in the years in which starting is a choice."""
    ratios, gains = gain["account_to_base"].values, np.nan_to_num(gain.values)
    for name, colour, chosen in (("start", COLOURS[0], gains > _TIE), ("wait", COLOURS[4], gains < -_TIE)):
        row, column = np.nonzero(chosen)
        step = ratios[1] - ratios[0]
        if len(row):
            years, bottoms = gain[_YEAR].values[column], ratios[row] - step / 2
            axes.bar(years, step, 1, bottom=bottoms, color=colour, label=name, antialiased=False)
    axes.set(ylabel="Account over base, before fees", ylim=(0, ratios[-1]))
    axes.grid(False)
