"""Lines, dots and heat maps over a grid."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from glwb_dask.reporting.plots.canvas import BASE_LINE, COLOURS, MARKERS, Picture, columns_for, wrapped
from glwb_dask.reporting.plots.facets import Facets, caption, is_numeric
from glwb_dask.reporting.wording import base_value, label_text, with_units

_MOST_MARKERS, _MOST_TICK_LABELS = 15, 40


def finite(array: xr.DataArray) -> np.ndarray:
    return np.where(np.isfinite(array.values), array.values, np.nan)


def label_ticks(axes: Axes, labels: np.ndarray, panels: int = 1) -> None:
    shown = np.arange(0, len(labels), -(-len(labels) // _MOST_TICK_LABELS))
    texts = [wrapped(label_text(label), 24) for label in labels[shown]]
    slanted = len(texts) * (max(map(len, texts)) + 2) > 110 / min(panels, 4)
    slant: dict[str, Any] = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
    axes.set_xticks(shown, texts, **slant)
    axes.set_xlim(-0.6, len(labels) - 0.4)
    axes.grid(axis="x", visible=False)


def draw_series(
    axes: Axes,
    along: np.ndarray,
    series: list[tuple[str, xr.DataArray]],
    errors: list[tuple[str, xr.DataArray]] | None = None,
    base: Any = None,
    joined: bool = False,
    panels: int = 1,
) -> None:
    """Lines over numbers. Over other labels, dots side by side, unless `joined`."""
    numeric = along.dtype.kind in "iuf"
    for index, (name, values) in enumerate(series):
        dodge = 0 if numeric or joined else 0.5 * (index - (len(series) - 1) / 2) / len(series)
        gaps = not np.isfinite(values.values).all()
        axes.errorbar(
            along if numeric else np.arange(len(along)) + dodge,
            finite(values),
            yerr=finite(errors[index][1]) if errors and len(along) <= _MOST_TICK_LABELS else None,
            label=name,
            color=COLOURS[index],
            marker=MARKERS[index],
            markersize=4 if numeric or joined else 5.5,
            markevery=1 if gaps or not numeric else -(-len(along) // _MOST_MARKERS),
            linestyle="-" if numeric or joined else "none",
            elinewidth=1,
        )
    axes.set_ylabel(with_units(series[0][1].attrs))
    if not numeric:
        label_ticks(axes, along, panels)
        return
    axes.update_datalim([(along.min(), 0), (along.max(), 0)], updatey=False)
    bins = {3: 5, 4: 4}.get(columns_for(panels), 7)  # More ticks would collide in a narrow panel.
    axes.xaxis.set_major_locator(MaxNLocator(bins, steps=[1, 2, 2.5, 5, 10], integer=along.dtype.kind == "i"))
    if isinstance(base, int | float) and along.min() <= base <= along.max():
        axes.axvline(base, **BASE_LINE)


def lines(results: xr.Dataset, array: xr.DataArray, x: Hashable | None, errors: xr.DataArray | None) -> Picture:
    facets = Facets.of(results, array, [x])

    def draw(panel: dict[Any, int], axes: Axes) -> None:
        series = [facets.series(part, panel) if part is not None else None for part in (array, errors)]
        if x is None:
            series = [
                [(name, values.expand_dims("only")) for name, values in part] if part else None for part in series
            ]
        along = np.array([""], dtype=object) if x is None else array[x].values
        assert series[0]
        draw_series(axes, along, series[0], series[1], base_value(results, x), x == "resolution", len(facets.panels))
        axes.set(title=caption(array, panel), xlabel="" if x is None else with_units(array[x].attrs, x))
        if all(np.isinf(values.values).all() for _, values in series[0]):
            axes.text(0.5, 0.5, "surrender never pays", ha="center", color="grey", transform=axes.transAxes)
        if "moment" in array.dims:
            axes.set_ylabel("")

    remarks = [
        *facets.remarks,
        *(["no point is drawn where surrender never pays"] if np.isinf(array.values).any() else []),
    ]
    panels = [partial(draw, panel) for panel in facets.panels]
    shared = "moment" not in array.dims
    return Picture(array.attrs["long_name"], panels, remarks, str(facets.hue or ""), share_y=shared)


def heat_map(results: xr.Dataset, array: xr.DataArray, x: Hashable, y: Hashable) -> Picture:
    facets = Facets.of(results, array, [x, y], coloured=False, most_panels=9)
    shown = finite(array.isel(facets.held))
    low, high = (np.nanmin(shown), np.nanmax(shown)) if np.isfinite(shown).any() else (0, 1)

    def draw(panel: dict[Any, int], axes: Axes) -> None:
        values = finite(facets.series(array, panel)[0][1].transpose(y, x))
        axes.set(
            title=caption(array, panel), xlabel=with_units(array[x].attrs, x), ylabel=with_units(array[y].attrs, y)
        )
        axes.grid(False)
        mesh = axes.pcolormesh(array[x], array[y], values, cmap="viridis", vmin=low, vmax=high, rasterized=True)
        if np.isfinite(values).all() and np.ptp(values) > 0:
            axes.clabel(axes.contour(array[x], array[y], values, 6, colors="white", linewidths=0.7), fontsize=7)
        base = [base_value(results, dim) for dim in (x, y)]
        if all(
            is_numeric(array, d) and isinstance(b, int | float) and array[d].min() <= b <= array[d].max()
            for d, b in zip((x, y), base, strict=True)
        ):
            axes.plot(
                *base,
                "o",
                color="white",
                markeredgecolor="black",
                markersize=7,
                clip_on=False,
                label=BASE_LINE["label"],
            )
        if panel is facets.panels[-1]:
            axes.figure.colorbar(mesh, ax=axes.figure.axes, label=with_units(array.attrs))

    return Picture(array.attrs["long_name"], [partial(draw, p) for p in facets.panels], facets.remarks, most_columns=3)
