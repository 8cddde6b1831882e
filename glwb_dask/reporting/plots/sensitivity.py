"""One-at-a-time and sampled sweeps."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from glwb_dask.reporting.plots.canvas import BASE_LINE, COLOURS, MARKERS, Picture
from glwb_dask.reporting.plots.curves import draw_series, finite
from glwb_dask.reporting.plots.facets import Facets, caption
from glwb_dask.reporting.wording import base_value, label_text, with_units
from glwb_dask.store.layout import is_blank

_MOST_DOTS = 2000


def steps_of(array: xr.DataArray, position: int) -> tuple[np.ndarray, xr.DataArray]:
    """One parameter's values, as numbers if they are, and its part of the array."""
    part = array.isel(parameter=position)
    part = part.isel(step=[at for at, value in enumerate(part["value"].values.tolist()) if not is_blank(value)])
    try:
        return part["value"].values.astype(float), part
    except ValueError:
        return part["value"].values, part


def one_at_a_time(results: xr.Dataset, array: xr.DataArray) -> Picture:
    facets = Facets.of(results, array, ["parameter", "step"], most_panels=max(16 // array.sizes["parameter"], 1))

    def draw(panel: dict[Any, int], position: int, axes: Axes) -> None:
        name, (along, part) = array["parameter"].values[position], steps_of(array, position)
        draw_series(axes, along, facets.series(part, panel), base=base_value(results, name), panels=len(panels))
        axes.set(title=caption(array, panel), xlabel=with_units(results.attrs["parameters"][name]))

    panels = [partial(draw, panel, at) for panel in facets.panels for at in range(array.sizes["parameter"])]
    return Picture(
        array.attrs["long_name"], panels, facets.remarks, str(facets.hue or ""), share_y="moment" not in array.dims
    )


def tornado(results: xr.Dataset, array: xr.DataArray) -> Picture:
    """Each parameter's range of results, widest first, with the values that give its two ends."""
    facets = Facets.of(results, array, ["parameter", "step"], coloured=False, most_panels=3)

    def draw(panel: dict[Any, int], axes: Axes) -> None:
        bars, centres = [], []
        for position, name in enumerate(array["parameter"].values):
            along, part = steps_of(facets.series(array, panel)[0][1], position)
            values = finite(part)
            if np.isfinite(values).any():
                ends = np.nanargmin(values), np.nanargmax(values)
                bars.append((np.ptp(values[list(ends)]), name, values[list(ends)], along[list(ends)]))
                centres.append(_at_base(along, values, base_value(results, name)))
        centre = next((value for exact, value in sorted(centres, reverse=True) if np.isfinite(value)), None)
        bars.sort(key=lambda bar: bar[0])
        for row, (_, _, (low, high), settings) in enumerate(bars):
            middle = low if centre is None else np.clip(centre, low, high)
            axes.barh([row, row], [middle - low, high - middle], 0.55, left=[low, middle], color=COLOURS[:2])
            for value, setting, side in ((low, settings[0], -1), (high, settings[1], 1)):
                place: Any = {"ha": "right" if side < 0 else "left", "va": "center", "textcoords": "offset points"}
                axes.annotate(label_text(setting)[:16], (value, row), (3 * side, 0), fontsize=7.5, **place)
        if centre is not None:
            axes.axvline(centre, **BASE_LINE)
        axes.set_yticks(range(len(bars)), [bar[1] for bar in bars])
        axes.use_sticky_edges = False
        axes.margins(x=0.1, y=0.1)
        axes.grid(axis="y", visible=False)
        axes.set(title=caption(array, panel), xlabel=with_units(array.attrs))

    title = f"{array.attrs['long_name']}: range over each setting, with the values at its ends"
    panels, height = [partial(draw, panel) for panel in facets.panels], 0.75 + 0.28 * array.sizes["parameter"]
    return Picture(title, panels, facets.remarks, share_y=False, row_height=height, most_columns=1)


def _at_base(along: np.ndarray, values: np.ndarray, base: Any) -> tuple[bool, float]:
    """The result at the base value, and whether a step lies exactly there."""
    if along.dtype == object or not isinstance(base, int | float):
        matches = values[[label == label_text(base) for label in along.tolist()]]
        return (True, matches[0]) if len(matches) else (False, np.nan)
    return bool((along == base).any()), float(np.interp(base, along, values, left=np.nan, right=np.nan))


def scatter(results: xr.Dataset, array: xr.DataArray, dim: str) -> Picture:
    """The result against each numeric setting that varies along `dim`."""
    array = array.isel({dim: slice(None, None, -(-array.sizes[dim] // _MOST_DOTS))})
    names = numeric_settings(array, dim)[:16]
    facets = Facets.of(results, array, [dim], most_panels=max(16 // len(names), 1))

    def draw(panel: dict[Any, int], name: str, axes: Axes) -> None:
        for index, (label, values) in enumerate(facets.series(array, panel)):
            style: Any = {"color": COLOURS[index], "markersize": 2.5, "alpha": 0.6, "markeredgewidth": 0}
            axes.plot(array[name].values, finite(values), MARKERS[index], label=label, **style)
        if (
            isinstance(base := base_value(results, name), int | float)
            and array[name].min() <= base <= array[name].max()
        ):
            axes.axvline(base, **BASE_LINE)
        axes.locator_params(axis="x", nbins=4)
        axes.set(
            title=caption(array, panel), xlabel=with_units(array[name].attrs, name), ylabel=with_units(array.attrs)
        )

    panels = [partial(draw, panel, name) for panel in facets.panels for name in names]
    return Picture(
        array.attrs["long_name"], panels, facets.remarks, str(facets.hue or ""), share_y="moment" not in array.dims
    )


def numeric_settings(array: xr.DataArray, dim: str) -> list[str]:
    return [str(n) for n in array.coords if n != dim and array[n].dims == (dim,) and array[n].dtype.kind in "iuf"]


def sobol_bars(results: xr.Dataset, indices: xr.Dataset, long_name: str) -> Picture:
    facets = Facets.of(results, indices["total"], ["setting"], coloured=False, most_panels=6)
    rows = np.arange(indices.sizes["setting"])

    def draw(panel: dict[Any, int], axes: Axes) -> None:
        for index, name in enumerate(("first_order", "total")):
            values, errors = (facets.series(indices[own], panel)[0][1].values for own in (name, f"{name}_error"))
            style: Any = {"color": COLOURS[index], "label": indices[name].attrs["long_name"], "error_kw": {"lw": 0.8}}
            axes.barh(-rows + 0.19 - 0.38 * index, values, 0.36, xerr=errors, **style)
        axes.set_yticks(-rows, indices["setting"].values)
        axes.grid(axis="y", visible=False)
        axes.set(title=caption(indices["total"], panel), xlabel="Share of the variance")

    panels = [partial(draw, panel) for panel in facets.panels]
    return Picture(
        f"{long_name}: Sobol indices",
        panels,
        [*facets.remarks, "lines are 95% intervals"],
        row_height=0.7 + 0.4 * len(rows),
        most_columns=3,
    )
