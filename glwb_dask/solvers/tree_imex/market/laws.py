"""From a fund's cumulant to convolution weights on the account grid."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Complex, Floats, Ints, frozen
from glwb_dask.model.funds import Fund
from glwb_dask.solvers.tree_imex.market.convolution import Convolutions
from glwb_dask.solvers.tree_imex.market.law_weights import fold_spectrum, trim_tails

REACH = 10.0
"""A move larger than this, in log size, lands where values are linear in the account."""
_TRIMMED_VARIANCE, _TRIMMED_AT = 4e-7, 0.08
"""What gathering a law's tails at its ends may lose in a year, on a grid of that spacing."""
_FFT_COST = 8.0
"""What an FFT there and back costs per row and bit of its size, in multiply-adds of the direct sum."""


class Law(NamedTuple):
    """weights[i] belongs to a move of first + i rows."""

    weights: Floats
    first: int


STAYING = Law(frozen(np.ones(1)), 0)


@lru_cache(maxsize=32)
def frequencies_of(size: int) -> tuple[Complex, Floats, Ints]:
    """Each frequency of a grid and its first alias, as −i·radians a row, with the share that each gets; and the moves.

    The shares are flat to eighth order at 0 and 2π. So smooth values see the true law, and a law with a sharp peak
    does not ring, as it would if its characteristic function were cut off.
    """
    own = np.linspace(0, np.pi, size // 2 + 1)
    both = np.array([own, own - 2 * np.pi])
    x = np.sin(both / 4) ** 2
    return -1j * both, 1 - x**4 * (35 - 84 * x + 70 * x**2 - 20 * x**3), np.arange(1 - size // 2, size // 2)


@lru_cache(maxsize=8192)
def period_law(fund: Fund, spacing: float, clock: float, extra_variance: float, length: float) -> Law:
    """The law of X(clock) + N(0, extra_variance), with the drift that gives e^y a mean of 1.

    The extra variance may be negative, to take out the part of the fund's diffusion that the rate carries.
    """
    light_tails = min(fund.tail_decay) > 3 and fund.variance * clock < 0.1 and fund.variance < 0.1
    size = 1 << math.ceil(math.log2((2 if light_tails else 8) * REACH / spacing))
    frequencies, shares, moves = frequencies_of(size)
    # Tilting by e^(y/2) makes both tails decay, so neither wraps around the FFT nor drowns in its rounding.
    z, spectrum = frequencies * (1 / spacing) + 0.5, np.empty(size // 2 + 1, dtype=np.complex128)
    fold_spectrum(fund.cumulant_along(z), z, shares, clock, fund.compensator(), extra_variance, spectrum)
    beyond = max(size // 2 - 1 - int(REACH / spacing), 0)
    return trimmed(np.fft.irfft(spectrum, size)[moves[beyond : len(moves) - beyond]], spacing, length, is_tilted=True)


def trimmed(weights: Floats, spacing: float, length: float, is_tilted: bool = False) -> Law:
    """Cut the tails where they no longer matter. A rise counts in proportion to the account that it leads to.

    The middle weight is that of no move.
    """
    start, end = trim_tails(weights, spacing, is_tilted, negligible_variance(spacing, length), np.empty(len(weights)))
    return Law(frozen(weights[start:end].copy()), start - len(weights) // 2)


def negligible_variance(spacing: float, length: float) -> float:
    """What each tail may lose, as Σ weight·rows²/2."""
    return _TRIMMED_VARIANCE * length * (max(spacing, 0.01) / _TRIMMED_AT) ** 2 / (2 * spacing**2)


def side_by_side(laws: list[Law]) -> tuple[Floats, int]:
    """[law, tap], and the move of the first tap."""
    first, end = min(law.first for law in laws), max(law.first + len(law.weights) for law in laws)
    weights = np.zeros((len(laws), end - first))
    for row, law in zip(weights, laws, strict=True):
        row[law.first - first : law.first - first + len(law.weights)] = law.weights
    return weights, first


def convolutions(weights: Floats, first: int, rows: int) -> Convolutions:
    if (size := _fft_size(weights.shape[1], rows)) == 0:
        return Convolutions(weights, first, np.zeros((len(weights), 0, 2)), np.zeros((0, 2)))
    spectra = np.ascontiguousarray((np.fft.fft(weights, size).conj() / size)[:, bit_reversed(size)])
    return Convolutions(weights, first, spectra.view(float).reshape(-1, size, 2), twiddles_of(size))


def bit_reversed(size: int) -> Ints:
    return np.arange(size).reshape((2,) * (size.bit_length() - 1)).T.ravel()


def twiddles_of(size: int) -> Floats:
    return np.exp(-2j * np.pi * np.arange(size) / size).view(float).reshape(-1, 2)


def _fft_size(taps: int, rows: int) -> int:
    """The one that convolves a column in the fewest multiply-adds, or 0 if the direct sum takes fewer."""
    options = [(float(taps * rows), 0)]
    for bits in range(taps.bit_length(), taps.bit_length() + 4) if taps > 40 else ():
        size = 1 << bits
        options.append((math.ceil(rows / (2 * (size - taps + 1))) * size * (bits + 2) * _FFT_COST, size))
    return min(options)[1]
