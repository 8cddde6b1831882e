"""The fund's own move over a period: a convolution along the account."""

from typing import NamedTuple

from glwb_dask.arrays import Floats
from glwb_dask.solvers.bands import BAND, empty_band, load_band, store_band
from glwb_dask.solvers.compilation import kernel
from glwb_dask.solvers.lanes import load, store
from glwb_dask.solvers.tree_imex.market.fourier_filter import filter_by_fft

SPARE_ROWS = 8
"""A column has this many more than it needs, so that a sum need not stop in the middle of a band."""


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
    for row in range(0, count, BAND):
        sums = empty_band()
        for tap in range(len(weights)):
            sums += weights[tap] * load_band(padded, row + tap, 1)
        store_band(out, row, 1, sums)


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
