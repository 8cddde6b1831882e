"""Panels, colours and files."""

import io
import math
import re
import textwrap
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from glwb_dask.errors import Note, listed
from glwb_dask.terminal import printable

# Okabe and Ito's palette for colour-blind readers. Markers differ too, for print in grey.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
MARKERS = "os^Dv<>P"
BASE_LINE: dict[str, Any] = {"color": "#444444", "linestyle": ":", "linewidth": 1.2, "label": "base value"}
_STYLE: Any = {
    "text.parse_math": False,  # Users' labels are text, dollar signs and all.
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "lines.markersize": 4,
    "lines.linewidth": 1.4,
    "xtick.minor.visible": False,
}
_WIDTH, _ROW_HEIGHT, _MARGINS = 9.0, 2.5, 1.1
_MOST_COLUMNS = 4


def columns_for(panels: int, most: int = _MOST_COLUMNS) -> int:
    return math.ceil(panels / math.ceil(panels / most))


@dataclass(frozen=True)
class Picture:
    title: str
    panels: Sequence[Callable[[Axes], None]]
    remarks: Sequence[str] = ()
    legend_title: str = ""
    share_y: bool = True
    row_height: float = _ROW_HEIGHT
    most_columns: int = _MOST_COLUMNS

    @property
    def columns(self) -> int:
        return columns_for(len(self.panels), self.most_columns)

    @property
    def rows(self) -> int:
        return math.ceil(len(self.panels) / self.columns)

    @property
    def height(self) -> float:
        return _MARGINS + self.row_height * self.rows + (self.columns <= 2 and self.row_height == _ROW_HEIGHT) * 0.8


def wrapped(text: str, width: int) -> str:
    return textwrap.fill(printable(text), width, max_lines=3, placeholder="…")


class ShownFigure(Figure):
    """A notebook shows it, even if pyplot has never been imported."""

    def _repr_png_(self) -> bytes:
        self.savefig(image := io.BytesIO(), format="png", dpi=110)
        return image.getvalue()


def save(pictures: Sequence[Picture], target: Any, file_format: str = "png", dpi: int = 170) -> Figure:
    """The pictures one under another, to a path or a stream if there is one."""
    with mpl.rc_context(_STYLE), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        heights = [picture.height for picture in pictures]
        figure = ShownFigure(figsize=(_WIDTH, sum(heights)), dpi=dpi, layout="constrained")
        parts: Any = figure.subfigures(len(pictures), squeeze=False, height_ratios=heights)
        for picture, part in zip(pictures, parts[:, 0], strict=True):
            _draw(picture, part)
        # Laid out here, or savefig would draw everything once more to do it.
        ConstrainedLayoutEngine().execute(figure)
        figure.set_layout_engine(None)
        if target is not None:
            figure.savefig(target, format=file_format, dpi=dpi)
    glyphs = [re.match(r"Glyph (\d+) .*missing", str(warning.message)) for warning in caught]
    for warning in (warning for warning, glyph in zip(caught, glyphs, strict=True) if not glyph):
        warnings.warn(warning.message, stacklevel=2)
    if missing := dict.fromkeys(chr(int(glyph[1])) for glyph in glyphs if glyph):
        message = f"the font has no {listed(missing)}, so pictures show boxes. Set font.family in a matplotlibrc file."
        warnings.warn(message, Note, stacklevel=2)
    return figure


def _draw(picture: Picture, figure: Any) -> None:
    grid = figure.subplots(picture.rows, picture.columns, squeeze=False, sharey=picture.share_y)
    legend: dict[str, Any] = {}
    for position, axes in enumerate(grid.flat):
        if position >= len(picture.panels):
            axes.set_visible(False)
            continue
        picture.panels[position](axes)
        width = 130 // picture.columns
        axes.set_title(wrapped(axes.get_title(), width))
        axes.set_xlabel(wrapped(axes.get_xlabel(), width))
        axes.set_ylabel("" if picture.share_y and position % picture.columns else wrapped(axes.get_ylabel(), 34))
        # Not get_legend_handles_labels, which drops users' labels that start with an underscore.
        for artist in [*axes.containers, *axes.lines]:
            if artist.get_label() and not artist.get_label().startswith(("_child", "_nolegend", "_container")):
                legend.setdefault(artist.get_label(), artist)
    heading = [wrapped(picture.title, 95), *(wrapped(remark, 95) for remark in picture.remarks)]
    figure.suptitle("\n".join(heading), fontsize=11)
    if legend:
        names = sorted(legend, key=lambda name: name == BASE_LINE["label"])
        figure.legend(
            [legend[name] for name in names],
            [f" {wrapped(name, 40)}" for name in names],
            title=picture.legend_title,
            loc="outside lower center",
            ncols=max(min(len(names), 100 // (max(map(len, names)) + 6)), 1),
        )
