"""The jump step: a convolution along the account."""

from typing import NamedTuple

from glwb_dask.arrays import Floats
from glwb_dask.solvers.compilation import kernel
from glwb_dask.solvers.tree_imex.kernels.fourier_filter import filter_by_fft
from glwb_dask.solvers.tree_imex.kernels.lanes import load, spread, store


class Convolution(NamedTuple):
    """u(y) ← Σ weights[i]·u(y + (i − len(below))Δy)."""

    weights: Floats
    below: Floats
    """Rows of padding under the grid, lowest first, as a/a_1."""
    above: Floats
    """Rows of padding over the grid, as (a − a_top)/a_far."""
    spectrum: Floats
    """[frequency, (real, imaginary)] in bit-reversed order, if an FFT is cheaper than the sum. Otherwise empty."""
    twiddles: Floats
    """[k, (cos, sin)] of −2πk/len(spectrum)."""


@kernel
def _pad(column: Floats, padded: Floats, jumps: Convolution) -> None:
    """Rows 1 to top of the column, continued linearly in a on both sides."""
    top, start = len(column) - 2, len(jumps.below)
    empty, lowest, highest, far = load(column, 0), load(column, 1), load(column, top), load(column, top + 1)
    for row in range(start):
        store(padded, row, empty + jumps.below[row] * (lowest - empty))
    for row in range(top):
        store(padded, start + row, load(column, row + 1))
    for row in range(len(jumps.above)):
        store(padded, start + top + row, highest + jumps.above[row] * far)


@kernel
def _sum_directly(padded: Floats, column: Floats, weights: Floats) -> None:
    """Eight rows at a time, so that eight independent sums keep the multipliers busy."""
    top = len(column) - 2
    for unclamped in range(0, top, 8):
        row = min(unclamped, top - 8)
        sum0 = sum1 = sum2 = sum3 = sum4 = sum5 = sum6 = sum7 = spread(0.0)
        for tap in range(len(weights)):
            weight, at = spread(weights[tap]), row + tap
            sum0 += weight * load(padded, at)
            sum1 += weight * load(padded, at + 1)
            sum2 += weight * load(padded, at + 2)
            sum3 += weight * load(padded, at + 3)
            sum4 += weight * load(padded, at + 4)
            sum5 += weight * load(padded, at + 5)
            sum6 += weight * load(padded, at + 6)
            sum7 += weight * load(padded, at + 7)
        store(column, row + 1, sum0)
        store(column, row + 2, sum1)
        store(column, row + 3, sum2)
        store(column, row + 4, sum3)
        store(column, row + 5, sum4)
        store(column, row + 6, sum5)
        store(column, row + 7, sum6)
        store(column, row + 8, sum7)


@kernel
def convolve(column: Floats, jumps: Convolution, padded: Floats, work: Floats) -> None:
    """Apply the jumps in place. They leave the empty and the far account as they are."""
    _pad(column, padded, jumps)
    size, top = len(jumps.spectrum), len(column) - 2
    if size == 0:
        _sum_directly(padded, column, jumps.weights)
        return
    # Overlap-save. The weights are real, so two stretches of the column ride as real and imaginary parts.
    valid, filled = size - len(jumps.weights) + 1, top + len(jumps.weights) - 1
    for start in range(0, top, 2 * valid):
        for part in range(2):
            for row in range(size):
                store(work, 2 * row + part, load(padded, min(start + part * valid + row, filled - 1)))
        filter_by_fft(work, jumps.spectrum, jumps.twiddles)
        for part in range(2):
            for row in range(min(valid, top - start - part * valid)):
                store(column, 1 + start + part * valid + row, load(work, 2 * row + part))
