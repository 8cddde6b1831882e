"""Percentiles over paths, as bands."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter

from glwb_dask.arrays import Floats
from glwb_dask.reporting.plots.canvas import COLOURS

YEARS = "Years from today"
_BANDS = ((1, 0.15), (5, 0.3), (25, 0.5))
"""Each one's lower percentile, and how dark it looks."""


def draw_fan(axes: Axes, months: Any, values: Floats) -> None:
    """`values` are [path, month]."""
    years = np.asarray(months) / 12
    for lower, shade in _BANDS:
        axes.fill_between(
            years, *np.percentile(values, [lower, 100 - lower], axis=0), color=COLOURS[0], alpha=0.18, linewidth=0
        )
        axes.plot([], [], color=COLOURS[0], alpha=shade, linewidth=7, label=f"{lower}% to {100 - lower}%")
    axes.plot(years, np.median(values, axis=0), color=COLOURS[0], label="median")
    axes.plot(years, values.mean(axis=0), "--", color=COLOURS[6], label="mean")
    axes.set_xlabel(YEARS)


def shorten_amounts(axis: Any, values: Any) -> None:
    """As 1.5M, where they are large."""
    if np.nanmax(np.abs(values), initial=0) >= 1e4:
        axis.set_major_formatter(EngFormatter(sep=""))
