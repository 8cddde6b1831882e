"""Plain named series, for `glwb inspect`."""

from collections.abc import Sequence
from functools import partial

from matplotlib.axes import Axes

from glwb_dask.arrays import Floats
from glwb_dask.reporting.plots.canvas import COLOURS, Picture
from glwb_dask.reporting.plots.fans import draw_fan


def series_picture(title: str, panels: list[tuple[str, str, Floats, dict[str, Floats]]]) -> Picture:
    def draw(x_label: str, y_label: str, along: Floats, series: dict[str, Floats], axes: Axes) -> None:
        handles = [
            axes.plot(along, values, color=colour, linestyle=style)[0]
            for values, colour, style in zip(series.values(), COLOURS, ["-", "--", "-.", ":"] * 2, strict=False)
        ]
        axes.legend(handles, list(series))
        axes.set(xlabel=x_label, ylabel=y_label)

    return Picture(title, [partial(draw, *panel) for panel in panels], share_y=False)


def fans_picture(title: str, fans: Sequence[tuple[str, Floats, bool]]) -> Picture:
    """Each has a label, its values by path and month, and whether it is an index."""

    def draw(label: str, values: Floats, is_an_index: bool, axes: Axes) -> None:
        draw_fan(axes, range(values.shape[1]), values)
        axes.set(ylabel=label, yscale="log" if is_an_index else "linear")
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter("{x:g}" if is_an_index and values.max() < 5 * values.min() else "")

    return Picture(title, [partial(draw, *fan) for fan in fans], share_y=False)
