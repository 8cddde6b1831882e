"""Plain named series, for `glwb inspect`."""

from functools import partial

from matplotlib.axes import Axes

from glwb_dask.arrays import Floats
from glwb_dask.report.plots.canvas import COLOURS, Picture


def series_picture(title: str, panels: list[tuple[str, str, Floats, dict[str, Floats]]]) -> Picture:
    def draw(x_label: str, y_label: str, along: Floats, series: dict[str, Floats], axes: Axes) -> None:
        handles = [
            axes.plot(along, values, color=colour, linestyle=style)[0]
            for values, colour, style in zip(series.values(), COLOURS, ["-", "--", "-.", ":"] * 2, strict=False)
        ]
        axes.legend(handles, list(series))
        axes.set(xlabel=x_label, ylabel=y_label)

    return Picture(title, [partial(draw, *panel) for panel in panels], share_y=False)
