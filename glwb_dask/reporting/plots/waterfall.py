"""A change as a waterfall, from the opening figure to the closing one."""

from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from glwb_dask.reporting.change_tables import MOVEMENTS_IN_WORDS, in_total, measures_in
from glwb_dask.reporting.plots.canvas import COLOURS, Picture
from glwb_dask.reporting.plots.fans import shorten_amounts
from glwb_dask.reporting.wording import amount_decimals, amount_text, with_units

_HEIGHT = 3.6
_ROOM_FOR_LABELS = 0.16


def waterfalls(results: xr.Dataset) -> list[Picture]:
    dates = results.attrs["change"]
    return [
        Picture(
            f"{lines.attrs['long_name']}, from {dates['opening_date']} to {dates['closing_date']}",
            [partial(_draw, lines)],
            row_height=_HEIGHT,
        )
        for lines in (in_total(results[name]) for name in measures_in(results))
        if lines.notnull().all() and "movement" in lines.dims
    ]


def _draw(lines: xr.DataArray, axes: Axes) -> None:
    names, amounts = lines["movement"].values.tolist(), lines.values
    is_total = np.isin(names, ["opening", "closing"])
    starts, rows = np.where(is_total, 0, amounts.cumsum() - amounts), np.arange(len(names))
    kinds = {"total": (is_total, COLOURS[0]), "rise": (~is_total & (amounts >= 0), COLOURS[1])}
    kinds["fall"] = ~is_total & (amounts < 0), COLOURS[2]
    for kind, (chosen, colour) in kinds.items():
        if chosen.any():
            axes.barh(rows[chosen], amounts[chosen], 0.7, starts[chosen], color=colour, label=kind)
    ends, decimals = starts + amounts, amount_decimals([lines])
    axes.vlines(ends[:-1], rows[:-1], rows[1:], color="#666666", linewidth=0.6)
    for row, amount, right in zip(rows, amounts, np.maximum(starts, ends), strict=True):
        axes.annotate(
            amount_text(amount, decimals), (right, row), (4, 0), textcoords="offset points", va="center", size=8
        )
    low, high = min(ends.min(), 0), max(ends.max(), 0)
    span = high - low or 1
    axes.set_yticks(rows, [MOVEMENTS_IN_WORDS[name] for name in names])
    axes.set(
        xlim=(low - 0.02 * span, high + _ROOM_FOR_LABELS * span), xlabel=with_units(lines.attrs), ylabel="Movement"
    )
    axes.invert_yaxis()
    axes.grid(False, axis="y")
    shorten_amounts(axes.xaxis, amounts)
