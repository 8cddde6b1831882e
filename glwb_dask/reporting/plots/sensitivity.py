"""One-at-a-time and sampled sweeps."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from glwb_dask.reporting.plots.canvas import BASE_LINE, COLOURS, MARKERS, Picture
from glwb_dask.reporting.plots.curves import draw_series, finite
from glwb_dask.reporting.plots.facets import Facets, caption
from glwb_dask.reporting.wording import base_value, label_text, with_units
from glwb_dask.store.layout import BASE, is_blank, value_as_label

_MOST_DOTS = 2000


def moved_settings(array: xr.DataArray) -> list[str]:
    return [name for name in array["parameter"].values.tolist() if name != BASE]


def steps_of(results: xr.Dataset, array: xr.DataArray, name: str) -> tuple[np.ndarray, xr.DataArray]:
    """One setting's values, as numbers if they are, and its part of the array. Numbers get the base among them."""
    part = array.sel(parameter=name)
    part = part.isel(step=[at for at, value in enumerate(part["value"].values.tolist()) if not is_blank(value)])
    try:
        along = part["value"].values.astype(float)
    except ValueError:
        return part["value"].values, part
    base, at_base = base_value(results, name), _at_base(results, array)
    if at_base is None or not isinstance(base, int | float) or base in along:
        return along, part
    place = int(along.searchsorted(base))
    part = part.transpose("step", *at_base.dims)
    longer = part.isel(step=[*range(len(along)), 0])
    return np.insert(along, place, base), longer.copy(data=np.insert(part.values, place, at_base.values, axis=0))


def _at_base(results: xr.Dataset, array: xr.DataArray) -> xr.DataArray | None:
    """The scenario that moves nothing. Stores of 0.3.0 and before may have none."""
    for name, steps in zip(array["parameter"].values, array["value"].values.tolist(), strict=True):
        base = base_value(results, name)
        for step, value in enumerate(steps):
            if not is_blank(value) and (name == BASE or value in (base, value_as_label(base))):
                return array.sel(parameter=name).isel(step=step)
    return None


def one_at_a_time(results: xr.Dataset, array: xr.DataArray) -> Picture:
    names = moved_settings(array)
    facets = Facets.of(results, array, ["parameter", "step"], most_panels=max(16 // len(names), 1))

    def draw(panel: dict[Any, int], name: str, axes: Axes) -> None:
        along, part = steps_of(results, array, name)
        draw_series(axes, along, facets.series(part, panel), base=base_value(results, name), panels=len(panels))
        axes.set(title=caption(array, panel), xlabel=with_units(results.attrs["parameters"][name]))

    panels = [partial(draw, panel, name) for panel in facets.panels for name in names]
    return Picture(
        array.attrs["long_name"], panels, facets.remarks, str(facets.hue or ""), share_y="moment" not in array.dims
    )


class _Bar(NamedTuple):
    setting: str
    results: np.ndarray
    values: np.ndarray
    """These two are the lowest result and the highest, and the values of the setting that give them."""


def tornado(results: xr.Dataset, array: xr.DataArray) -> Picture:
    """Each parameter's range of results, widest first, with the values that give its two ends."""
    facets = Facets.of(results, array, ["parameter", "step"], coloured=False, most_panels=3)

    def draw(panel: dict[Any, int], axes: Axes) -> None:
        own, bars = facets.series(array, panel)[0][1], []
        for name in moved_settings(array):
            along, part = steps_of(results, own, name)
            if np.isfinite(found := finite(part)).any():
                ends = [np.nanargmin(found), np.nanargmax(found)]
                bars.append(_Bar(name, found[ends], along[ends]))
        bars.sort(key=lambda bar: np.ptp(bar.results))
        at_base = _at_base(results, own)
        centre = float(at_base) if at_base is not None and np.isfinite(at_base) else None
        for row, bar in enumerate(bars):
            _draw_bar(axes, row, bar, centre)
        if centre is not None:
            axes.axvline(centre, **BASE_LINE)
        axes.set_yticks(range(len(bars)), [bar.setting for bar in bars])
        axes.use_sticky_edges = False
        axes.margins(x=0.1, y=0.1)
        axes.grid(axis="y", visible=False)
        axes.set(title=caption(array, panel), xlabel=with_units(array.attrs))

    title = f"{array.attrs['long_name']}: range over each setting, with the values at its ends"
    panels, height = [partial(draw, panel) for panel in facets.panels], 0.75 + 0.28 * len(moved_settings(array))
    return Picture(title, panels, facets.remarks, share_y=False, row_height=height, most_columns=1)


def _draw_bar(axes: Axes, row: int, bar: _Bar, centre: float | None) -> None:
    low, high = bar.results
    middle = low if centre is None else np.clip(centre, low, high)
    axes.barh([row, row], [middle - low, high - middle], 0.55, left=[low, middle], color=COLOURS[:2])
    for result, value, side in zip(bar.results, bar.values, (-1, 1), strict=True):
        place: Any = {"ha": "right" if side < 0 else "left", "va": "center", "textcoords": "offset points"}
        axes.annotate(label_text(value)[:16], (result, row), (3 * side, 0), fontsize=7.5, **place)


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
