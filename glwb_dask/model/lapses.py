"""How lapses depend on the account's size against the base."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from glwb_dask.errors import InputError, located
from glwb_dask.model.parameter import Number

Multiplier = str | tuple[tuple[float, float], ...] | None
_EXAMPLE = '"aaa", or points [account over base, multiplier] like [[0.4, 0.2], [1, 1], [1.5, 1.5]]'
_MOST_POINTS = 50


def is_list_of_points(value: Any) -> bool:
    rows = value if isinstance(value, list | tuple | np.ndarray) else []
    return len(rows) > 0 and all(
        isinstance(row, list | tuple | np.ndarray) and len(row) == 2 and not isinstance(row[0], list | tuple)
        for row in rows
    )


class LapseMultiplier:
    def parse(self, value: Any) -> Multiplier:
        if isinstance(value, str) and value.strip().lower() == "aaa":
            return "aaa"
        if not is_list_of_points(value) or len(value) > _MOST_POINTS:
            raise InputError(f"{value!r:.80} will not do. Write {_EXAMPLE}, {_MOST_POINTS} at most.")
        points = []
        for ratio, multiplier in value:
            with located(f"the point [{ratio}, {multiplier}]"):
                points.append((Number(0, 20, percent_of="of the base").parse(ratio), Number(0, 100).parse(multiplier)))
        if len({ratio for ratio, _ in points}) < len(points):
            raise InputError("two points have the same account over base. Keep one.")
        return tuple(sorted(points))

    def __str__(self) -> str:
        return '"aaa", or a list of points'


class Piece(NamedTuple):
    """From `start` on, the multiplier is level + slope·x + over_ratio/x, where x is the account over the base."""

    start: float
    level: float
    slope: float = 0
    over_ratio: float = 0


_ACADEMY = (Piece(0, 0.5), Piece(1 / 1.5, 1 + 1.25 * 1.1, over_ratio=-1.25), Piece(1 / 1.1, 1))
"""min(1, max(0.5, 1 − 1.25(1/x − 1.1))), from the American Academy of Actuaries' C-3 Phase II report."""


def multiplier_pieces(multiplier: Multiplier) -> tuple[Piece, ...]:
    if multiplier is None:
        return (Piece(0, 1),)
    if isinstance(multiplier, str):
        return _ACADEMY
    pieces = [Piece(0, multiplier[0][1])]
    for (start, low), (end, high) in pairwise(multiplier):
        slope = (high - low) / (end - start)
        pieces.append(Piece(start, low - slope * start, slope))
    return (*pieces, Piece(*multiplier[-1]))
