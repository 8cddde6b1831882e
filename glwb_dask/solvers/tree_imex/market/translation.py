"""Discounting, and moving each rate node's accounts by its own amount."""

import math
from typing import NamedTuple

from glwb_dask.arrays import Floats, Ints
from glwb_dask.solvers.bands import BAND, band_within, empty_band, load_band, store_band
from glwb_dask.solvers.compilation import cached_kernel, kernel
from glwb_dask.solvers.lanes import LANES, load

POINTS = 5
EMPTY, FAR, FIRST_TAP = 0, 1, 2


class Translations(NamedTuple):
    """By [period, end of the period, block]: u(y) ← discount·u(y + move)."""

    weights: Floats
    """[…, field, lane]: the factors of the empty and the far account, then a weight for each row of the window."""
    windows: Ints
    """[…, (first row, rows)], from the row that is written."""


@cached_kernel
def plan_translations(moves: Floats, discounts: Floats, spacing: float, weights: Floats, windows: Ints) -> None:
    """Lagrange's weights in a, on five rows around each move. All arrays have their leading axes as one."""
    step = math.exp(spacing)
    power0, power1, power3, power4 = 1 / (step * step), 1 / step, step, step * step
    inverse0 = 1 / ((power0 - power1) * (power0 - 1) * (power0 - power3) * (power0 - power4))
    inverse1 = 1 / ((power1 - power0) * (power1 - 1) * (power1 - power3) * (power1 - power4))
    inverse2 = 1 / ((1 - power0) * (1 - power1) * (1 - power3) * (1 - power4))
    inverse3 = 1 / ((power3 - power0) * (power3 - power1) * (power3 - 1) * (power3 - power4))
    inverse4 = 1 / ((power4 - power0) * (power4 - power1) * (power4 - 1) * (power4 - power3))
    for at in range(len(moves)):
        lowest, highest = _range_of_centres(moves[at], spacing)
        windows[at, 0] = lowest - POINTS // 2
        windows[at, 1] = highest - lowest + POINTS
        for lane in range(LANES):
            centre = min(max(round(moves[at, lane] / spacing), lowest), highest)
            discount = discounts[at, lane]
            ratio = math.exp(moves[at, lane] - centre * spacing)
            gap0, gap1, gap2, gap3, gap4 = ratio - power0, ratio - power1, ratio - 1, ratio - power3, ratio - power4
            low = discount * gap0 * gap1
            high = discount * gap3 * gap4
            tap = FIRST_TAP + centre - lowest
            weights[at, EMPTY, lane] = discount
            weights[at, FAR, lane] = discount * (ratio * math.exp(centre * spacing) if centre else ratio)
            weights[at, tap, lane] = gap1 * gap2 * high * inverse0
            weights[at, tap + 1, lane] = gap0 * gap2 * high * inverse1
            weights[at, tap + 2, lane] = low * gap3 * gap4 * inverse2
            weights[at, tap + 3, lane] = low * gap2 * gap4 * inverse3
            weights[at, tap + 4, lane] = low * gap2 * gap3 * inverse4


@kernel
def _range_of_centres(moves: Floats, spacing: float) -> tuple[int, int]:
    """The fewest rows that have each of a block's moves within one row of them.

    That far from its centre, the polynomial is as stable and as accurate as within half a row.
    """
    least = most = moves[0]
    for lane in range(LANES):
        least = min(least, moves[lane])
        most = max(most, moves[lane])
    middle = round((least + most) / (2 * spacing))
    return min(math.floor(least / spacing) + 1, middle), max(math.ceil(most / spacing) - 1, middle)


@kernel
def translate(
    padded: Floats, weights: Floats, taps: int, backwards: bool, out: Floats, start: int, stride: int, count: int
) -> None:
    """out[start + row·stride] = Σ weights[i]·padded[row + i] for `count` rows. `backwards` reverses the weights."""
    first_weight = FIRST_TAP + taps - 1 if backwards else FIRST_TAP
    direction = -1 if backwards else 1
    for next_row in range(0, count, BAND):
        row = band_within(next_row, count)
        sums = empty_band()
        for tap in range(taps):
            sums += load(weights, first_weight + direction * tap) * load_band(padded, row + tap, 1)
        store_band(out, start + row * stride, stride, sums)
