"""The fund's own move over a period: a convolution along the account."""

from typing import NamedTuple

from glwb_dask.arrays import Floats
from glwb_dask.solvers.compilation import HAS_WIDE_VECTORS, kernel
from glwb_dask.solvers.lanes import load, spread, store
from glwb_dask.solvers.tree_imex.market.fourier_filter import filter_by_fft

SPARE_ROWS = 8
"""A column has this many more than it needs, so that a sum need not stop in the middle of a group of rows."""
_ROWS_AT_ONCE = 8 if HAS_WIDE_VECTORS else 4


class Convolutions(NamedTuple):
    """u(y) ← Σ weights[law, i]·u(y + (first + i)Δy)."""

    weights: Floats
    first: int
    spectra: Floats
    """[law, frequency, (real, imaginary)] in bit-reversed order, if an FFT is cheaper than the sum. Otherwise empty."""
    twiddles: Floats
    """[k, (cos, sin)] of −2πk/len(spectrum)."""


@kernel
def _sum_directly(padded: Floats, out: Floats, count: int, weights: Floats) -> None:
    """As many rows at a time as the registers hold, so that independent sums keep the multipliers busy."""
    for row in range(0, count, _ROWS_AT_ONCE):
        sum0 = sum1 = sum2 = sum3 = sum4 = sum5 = sum6 = sum7 = spread(0.0)
        for tap in range(len(weights)):
            weight, at = spread(weights[tap]), row + tap
            sum0 += weight * load(padded, at)
            sum1 += weight * load(padded, at + 1)
            sum2 += weight * load(padded, at + 2)
            sum3 += weight * load(padded, at + 3)
            if HAS_WIDE_VECTORS:
                sum4 += weight * load(padded, at + 4)
                sum5 += weight * load(padded, at + 5)
                sum6 += weight * load(padded, at + 6)
                sum7 += weight * load(padded, at + 7)
        store(out, row, sum0)
        store(out, row + 1, sum1)
        store(out, row + 2, sum2)
        store(out, row + 3, sum3)
        if HAS_WIDE_VECTORS:
            store(out, row + 4, sum4)
            store(out, row + 5, sum5)
            store(out, row + 6, sum6)
            store(out, row + 7, sum7)


@kernel
def convolve(padded: Floats, out: Floats, count: int, laws: Convolutions, law: int, work: Floats) -> None:
    """out[row] = Σ weights[i]·padded[row + i] for `count` rows."""
    weights, size = laws.weights[law], laws.spectra.shape[1]
    if size == 0:
        _sum_directly(padded, out, count, weights)
        return
    # Overlap-save. The weights are real, so two stretches of the column ride as real and imaginary parts.
    valid, filled = size - len(weights) + 1, count + len(weights) - 1
    for start in range(0, count, 2 * valid):
        for part in range(2):
            for row in range(size):
                store(work, 2 * row + part, load(padded, min(start + part * valid + row, filled - 1)))
        filter_by_fft(work, laws.spectra[law], laws.twiddles)
        for part in range(2):
            for row in range(min(valid, count - start - part * valid)):
                store(out, start + part * valid + row, load(work, 2 * row + part))
