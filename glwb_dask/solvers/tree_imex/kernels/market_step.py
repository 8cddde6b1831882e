"""One period of the market, exactly: Ṽ(y, x) = E[e^(−∫r)·V̂(y′, x′)].

Given the rate at both ends, ∫r is a·x + b·x′ plus independent noise, and so is the part of the fund's move that is
correlated with the rate. Backwards, a period is then: the fund's own law, a translation and discount for x′, the
rate's transition, and a translation and discount for x.
"""

from typing import NamedTuple

from glwb_dask.arrays import Bools, Floats, Ints
from glwb_dask.solvers.compilation import kernel
from glwb_dask.solvers.lanes import LANES, load, spread, store
from glwb_dask.solvers.tree_imex.kernels.convolution import Convolutions, convolve
from glwb_dask.solvers.tree_imex.kernels.interpolation import extend, gather_extended
from glwb_dask.solvers.tree_imex.kernels.translation import EMPTY, FAR, Translations, translate

START, END = 0, 1


class Periods(NamedTuple):
    """Each runs from one date on which something can be chosen to the next."""

    years: Ints
    """The anniversary that comes next."""
    ends_year: Bools
    may_leave: bool
    """Whether surrender is open at each one's end, before any anniversary."""
    laws: Ints
    transitions: Floats
    """[period, to node × block, lane]. Empty if rates are deterministic."""
    translations: Translations
    convolutions: Convolutions


@kernel
def through_fund(
    plane: Floats, block: int, period: int, periods: Periods, spacing: float, columns: Floats, work: Floats
) -> None:
    """In place: the fund's law, and the translation for the rate at the period's end."""
    laws, blocks = periods.convolutions, periods.translations.windows.shape[2]
    weights, (first, taps) = (
        periods.translations.weights[period, END, block],
        periods.translations.windows[period, END, block],
    )
    top = len(plane) // blocks - 2
    extend(plane, block, blocks, 1 + first + laws.first, top + taps + laws.weights.shape[1] - 2, spacing, columns[0])
    convolve(columns[0], columns[1], top + taps - 1, laws, periods.laws[period], work)
    translate(columns[1], weights, taps, False, plane, blocks + block, blocks, top)
    _scale_ends(plane, block, blocks, weights, plane, block, blocks)


@kernel
def through_rates(
    plane: Floats, out: Floats, block: int, period: int, periods: Periods, spacing: float, columns: Floats
) -> None:
    """One block of `out`: the rate's transition, and the translation for the rate at the period's start."""
    blocks = periods.translations.windows.shape[2]
    weights = periods.translations.weights[period, START, block]
    first, taps = periods.translations.windows[period, START, block]
    top = len(plane) // blocks - 2
    mix_nodes(plane, periods.transitions[period], block, blocks, columns[0], 0, 1)
    extend(columns[0, : top + 2], 0, 1, 1 + first, top + taps - 1, spacing, columns[1])
    translate(columns[1], weights, taps, False, out, blocks + block, blocks, top)
    _scale_ends(columns[0, : top + 2], 0, 1, weights, out, block, blocks)


@kernel
def _scale_ends(
    source: Floats, block: int, blocks: int, weights: Floats, out: Floats, out_block: int, out_blocks: int
) -> None:
    store(out, out_block, load(weights, EMPTY) * load(source, block))
    store(out, len(out) - out_blocks + out_block, load(weights, FAR) * load(source, len(source) - blocks + block))


@kernel
def mix_nodes(plane: Floats, transition: Floats, block: int, blocks: int, out: Floats, start: int, stride: int) -> None:
    """ū(x) = Σ p(x, x′)·u(x′) for the nodes x of one block. Rows come in fours."""
    for row in range(0, len(plane) // blocks, 4):
        sum0 = sum1 = sum2 = sum3 = spread(0.0)
        for other in range(blocks):
            at = row * blocks + other
            for lane in range(LANES):
                chance = load(transition, (other * LANES + lane) * blocks + block)
                sum0 += chance * plane[at, lane]
                sum1 += chance * plane[at + blocks, lane]
                sum2 += chance * plane[at + 2 * blocks, lane]
                sum3 += chance * plane[at + 3 * blocks, lane]
        at = start + row * stride
        store(out, at, sum0)
        store(out, at + stride, sum1)
        store(out, at + 2 * stride, sum2)
        store(out, at + 3 * stride, sum3)


@kernel
def carry_through(
    plane: Floats, block: int, period: int, end: int, periods: Periods, spacing: float, columns: Floats, work: Floats
) -> None:
    """The transpose of one end's translation, and at END of the fund's law too, in place on a plane of masses.

    `periods` must hold the convolutions reversed.
    """
    laws, blocks = periods.convolutions, periods.translations.windows.shape[2]
    weights, (first, taps) = (
        periods.translations.weights[period, end, block],
        periods.translations.windows[period, end, block],
    )
    top, reach = len(plane) // blocks - 2, laws.weights.shape[1] - 1 if end == END else 0
    padded, moved, margin = columns[0], columns[1], taps - 1 + reach
    for at in range(margin):
        store(padded, at, 0.0)
        store(padded, margin + top + at, 0.0)
    for row in range(top):
        store(padded, margin + row, load(plane, (row + 1) * blocks + block))
        store(plane, (row + 1) * blocks + block, 0.0)
    _scale_ends(plane, block, blocks, weights, plane, block, blocks)
    if end == END:
        convolve(padded, moved, top + margin + taps - 1, laws, periods.laws[period], work)
        padded, moved = moved, padded
    count = top + margin
    translate(padded, weights, taps, True, moved, 0, 1, count + count % 2)
    gather_extended(moved, 1 + first + (laws.first if end == END else 0), count, spacing, plane, block, blocks)
