"""From a fund's cumulant to convolution weights on the account grid."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Floats, Ints, frozen
from glwb_dask.model.funds import Fund
from glwb_dask.solvers.tree_imex.kernels.convolution import Convolutions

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
def _frequencies(size: int) -> tuple[Floats, Floats, Ints]:
    """Each frequency of a grid and its first alias, in radians a row, with the share that each gets; and the moves.

    The shares are flat to eighth order at 0 and 2π. So smooth values see the true law, and a law with a sharp peak
    does not ring, as it would if its characteristic function were cut off.
    """
    own = np.linspace(0, np.pi, size // 2 + 1)
    both = np.array([own, own - 2 * np.pi])
    x = np.sin(both / 4) ** 2
    return both, 1 - x**4 * (35 - 84 * x + 70 * x**2 - 20 * x**3), np.arange(1 - size // 2, size // 2)


@lru_cache(maxsize=8192)
def period_law(fund: Fund, spacing: float, clock: float, extra_variance: float, length: float) -> Law:
    """The law of X(clock) + N(0, extra_variance), with the drift that gives e^y a mean of 1.

    The extra variance may be negative, to take out the part of the fund's diffusion that the rate carries.
    """
    light_tails = min(fund.tail_decay) > 3 and fund.variance * clock < 0.1 and fund.variance < 0.1
    size = 1 << math.ceil(math.log2((2 if light_tails else 8) * REACH / spacing))
    frequencies, shares, moves = _frequencies(size)
    # Tilting by e^(y/2) makes both tails decay, so neither wraps around the FFT nor drowns in its rounding.
    z = 0.5 - 1j / spacing * frequencies
    exponent = clock * (fund.cumulant(z) - z * fund.compensator()) + extra_variance / 2 * z * (z - 1)
    tilted = np.fft.irfft((np.exp(exponent) * shares).sum(axis=0), size)
    moves = moves[abs(moves) * spacing <= REACH] if size * spacing > 2 * REACH else moves
    weights = tilted[moves] * np.exp(-spacing / 2 * moves)
    return trimmed(moves, weights, spacing, length)


def trimmed(moves: Ints, weights: Floats, spacing: float, length: float) -> Law:
    """Cut the tails where they no longer matter. A rise counts in proportion to the account that it leads to."""
    importance = abs(weights) * np.exp(np.maximum(moves, 0) * spacing)
    allowed, centre = _TRIMMED_VARIANCE * length * (max(spacing, 0.01) / _TRIMMED_AT) ** 2, len(moves) // 2

    def negligible_rows(tail: Floats) -> int:
        # Summing three times gives Σ weight·distance²/2 beyond each row.
        return min(int(tail.cumsum().cumsum().cumsum().searchsorted(allowed / (2 * spacing**2))), centre - 2)

    start, end = negligible_rows(importance), len(moves) - negligible_rows(importance[::-1])
    weights, first = weights[start:end].copy(), int(moves[start])

    # The two end weights take up what was cut off, in mass and in mean of e^y.
    growth = np.exp(moves[start:end] * spacing)
    mass, mean = 1 - weights.sum(), 1 - weights @ growth
    highest = (mean - mass * growth[0]) / (growth[-1] - growth[0])
    weights[0] += mass - highest
    weights[-1] += highest
    return Law(frozen(weights), first)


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
    bit_reversed = np.arange(size).reshape((2,) * (size.bit_length() - 1)).T.ravel()
    spectra = np.ascontiguousarray((np.fft.fft(weights, size).conj() / size)[:, bit_reversed])
    twiddles = np.exp(-2j * np.pi * np.arange(size) / size)
    return Convolutions(weights, first, spectra.view(float).reshape(-1, size, 2), twiddles.view(float).reshape(-1, 2))


def _fft_size(taps: int, rows: int) -> int:
    """The one that convolves a column in the fewest multiply-adds, or 0 if the direct sum takes fewer."""
    options = [(float(taps * rows), 0)]
    for bits in range(taps.bit_length(), taps.bit_length() + 4) if taps > 40 else ():
        size = 1 << bits
        options.append((math.ceil(rows / (2 * (size - taps + 1))) * size * (bits + 2) * _FFT_COST, size))
    return min(options)[1]
