"""From a fund's Lévy measure to convolution weights on the account grid."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from glwb_dask.arrays import Floats, Ints, frozen
from glwb_dask.model.funds import Fund

_REACH = 10.0
"""A jump larger than this, in log size, lands where values are linear in the account."""
_TRIMMED_TAIL = 3e-4
"""Times Δy²: the variance that gathering a kernel's tails at its ends may lose in a year."""
_NEAR = np.array([-2, -1, 1, 2])


@dataclass(frozen=True)
class JumpWeights:
    """weights[i] belongs to a move of first + i rows, and first ≤ 0."""

    weights: Floats
    first: int
    implicit_variance: float
    """The part of the fund's variance that is left to the account step."""


def no_jumps(fund: Fund) -> JumpWeights:
    return JumpWeights(frozen(np.ones(1)), 0, fund.diffusion**2)


@lru_cache(maxsize=64)
def exponential_weights(fund: Fund, spacing: float, length: float, implicit_variance: float) -> JumpWeights:
    """exp(length·J), where J·1 = J·e^y = 0 and J has the fund's cumulants 2 to 4, less `implicit_variance`."""
    moves, generator = _generator(fund, spacing, fund.diffusion**2 - implicit_variance)
    # Tilting by e^(y/2) makes both tails decay, so neither wraps around the FFT nor drowns in its rounding.
    size, tilt = 1 << (2 * len(moves)).bit_length(), np.exp(moves * spacing / 2)
    wrapped = np.zeros(size)
    wrapped[moves] = generator * tilt
    weights = np.fft.irfft(np.exp(length * np.fft.rfft(wrapped)), size)[moves] / tilt
    weights, first = _trimmed(moves, weights, spacing, length)
    return JumpWeights(frozen(weights), first, implicit_variance)


@lru_cache(maxsize=16)
def explicit_weights(fund: Fund, spacing: float, length: float) -> JumpWeights:
    """I + length·J of the printed scheme. Small jumps join the diffusion until that step is monotone.

    J's compensating drift is a translation: as an explicit central difference it would be unstable without diffusion.
    """
    sizes, intensities, variance = _measure(fund, spacing)
    largest_first = np.argsort(-abs(sizes))
    retained = largest_first[np.cumsum(intensities[largest_first]) * length <= 1]
    chances = length * intensities[retained]
    sizes, chances = np.append(sizes[retained], 0), np.append(chances, 1 - chances.sum())
    moves, weights = _spread_on_rows(sizes - math.log(chances @ np.exp(sizes)), chances, spacing)
    weights, first = _trimmed(moves, weights, spacing, length)
    jump = np.arange(first, first + len(weights)) * spacing
    left_over = max(variance - (weights @ jump**2 - (weights @ jump) ** 2) / length, 0.0)
    return JumpWeights(frozen(weights), first, fund.diffusion**2 + left_over)


def _measure(fund: Fund, spacing: float) -> tuple[Floats, Floats, float]:
    """Jump sizes within reach, their intensities, and the variance of all jumps, the tiniest included."""
    if not fund.has_jumps:
        return np.zeros(0), np.zeros(0), 0.0
    reach = math.ceil(_REACH / spacing)
    edges = spacing * np.r_[2.0 ** np.arange(-16, 0), 1 : reach + 1, reach * 1.3 ** np.arange(1, 28)]
    sizes, intensities = fund.jump_quadrature(edges)
    sizes, intensities = sizes[intensities > 0], intensities[intensities > 0]
    variance = fund.cumulants()[1] - fund.diffusion**2 - intensities @ sizes**2
    within = np.clip(sizes, -reach * spacing, reach * spacing)
    # A rise beyond reach keeps its share of the fund's mean.
    intensities = np.exp(np.log(intensities) + np.maximum(sizes - within, 0))
    return within, intensities, float(variance + intensities @ within**2)


def _spread_on_rows(sizes: Floats, intensities: Floats, spacing: float) -> tuple[Ints, Floats]:
    """Hat functions, linear in the account, share each jump between the rows on either side."""
    reach = math.ceil(_REACH / spacing)
    below = np.clip(np.floor(sizes / spacing).astype(np.int64), -reach, reach - 1)
    upper = intensities * np.expm1(sizes - below * spacing) / math.expm1(spacing)
    weights = np.bincount(np.r_[below, below + 1] + reach, np.r_[intensities - upper, upper], 2 * reach + 1)
    return np.arange(-reach, reach + 1), weights.astype(float)


def _generator(fund: Fund, spacing: float, diffusion_variance: float) -> tuple[Ints, Floats]:
    sizes, intensities, variance = _measure(fund, spacing)
    large = abs(sizes) > spacing
    moves, weights = _spread_on_rows(sizes[large], intensities[large], spacing)
    centre, squares, scaled = len(moves) // 2, moves.astype(float) ** 2, sizes / spacing
    weighted = intensities * scaled * scaled
    missing = np.array(
        [
            -weights @ np.expm1(moves * spacing),
            (variance + diffusion_variance) / spacing**2 - weights @ squares,
            weighted @ scaled - weights @ (squares * moves),
            weighted @ (scaled * scaled) - weights @ (squares * squares),
        ]
    )
    conditions = np.array([np.expm1(_NEAR * spacing), _NEAR**2, _NEAR**3, _NEAR**4])
    weights[centre + _NEAR] += np.linalg.solve(conditions, missing)
    weights[centre] -= weights.sum()

    # No frequency may grow. Giving up ε of the fourth moment lowers the symbol by ε·(2/3)·sin⁴(k/2).
    size = 1 << (2 * len(moves)).bit_length()
    wrapped = np.zeros(size)
    wrapped[moves] = weights
    symbol = np.fft.rfft(wrapped).real[1:] - 1e-12 * abs(weights[centre])
    excess = (symbol / (2 / 3 * np.sin(np.pi * np.arange(1, size // 2 + 1) / size) ** 4)).max()
    if excess > 0:
        weights[centre + _NEAR] += np.linalg.solve(conditions, [0, 0, 0, -excess])
        weights[centre] -= weights.sum()
    return moves, weights


def _trimmed(moves: Ints, weights: Floats, spacing: float, length: float) -> tuple[Floats, int]:
    """Cut the tails where they no longer matter. A rise counts in proportion to the account that it leads to."""
    importance = abs(weights) * np.exp(np.maximum(moves, 0) * spacing)
    allowed, centre = _TRIMMED_TAIL * length * max(spacing, 0.005) ** 2, len(moves) // 2

    def negligible_rows(tail: Floats) -> int:
        # Summing three times gives Σ weight·distance²/2 beyond each row.
        lost_variance = 2 * spacing**2 * tail.cumsum().cumsum().cumsum()
        return min(int(np.searchsorted(lost_variance, allowed)), centre - 2)

    start, end = negligible_rows(importance), len(moves) - negligible_rows(importance[::-1])
    weights, first = weights[start:end].copy(), int(moves[start])

    # The two end weights take up what was cut off, in mass and in mean of e^y.
    growth = np.exp(np.arange(first, first + len(weights)) * spacing)
    mass, mean = 1 - weights.sum(), 1 - weights @ growth
    highest = (mean - mass * growth[0]) / (growth[-1] - growth[0])
    weights[[0, -1]] += mass - highest, highest
    return weights, first
