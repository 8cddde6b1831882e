"""Market against model, for a calibration."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from glwb_dask.reporting.plots.canvas import COLOURS, Picture

_MOST_PANELS = 12


def fit_picture(title: str, quotes: pd.DataFrame, unit: str) -> Picture:
    """A panel for each maturity, or for some spread over them."""
    by, along, scale = quotes.columns[0], quotes.columns[1], 1e4 if unit == "bp" else 100
    if by == "expiry" and len(quotes) == quotes.expiry.nunique():  # A diagonal has one quote for each.
        parts, along = [("", quotes)], by
    else:
        parts = [(f"{by} {date:.3g} years", part) for date, part in quotes.groupby(by)]
    shown = [parts[at] for at in np.unique(np.linspace(0, len(parts) - 1, _MOST_PANELS).round().astype(int))]

    def draw(caption: str, part: pd.DataFrame, axes: Axes) -> None:
        part = part.sort_values(along)
        x = part.strike / part.forward if along == "strike" else part[along]
        axes.plot(x, scale * part.market, "o", color=COLOURS[0], label="market")
        axes.plot(x, scale * part.model, ".-", color=COLOURS[1], markersize=2, label="model")
        if "without_clock" in part:
            axes.plot(x, scale * part.without_clock, "--", color=COLOURS[2], label="without the clock")
        axes.locator_params(axis="x", nbins=4)
        xlabel = "Strike over forward" if along == "strike" else f"{along.capitalize()} (years)"
        axes.set(title=caption, xlabel=xlabel, ylabel=f"Volatility ({'bp' if unit == 'bp' else '%'})")

    remarks = [f"{len(shown)} of {len(parts)} maturities"] * (len(shown) < len(parts))
    return Picture(
        title,
        [partial(draw, *part) for part in shown],
        remarks,
        share_y=False,
        row_height=2.1 if len(shown) > 4 else 2.5,
    )
