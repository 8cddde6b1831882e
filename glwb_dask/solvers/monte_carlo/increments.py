"""Draws of a fund's log return, less the interest rate."""

import math
from functools import lru_cache

import numpy as np

from glwb_dask.arrays import Floats, Ints
from glwb_dask.errors import Infeasible
from glwb_dask.model.funds import Fund
from glwb_dask.solvers.compilation import cached_kernel

_TAIL = 1e-10
_MOST_POINTS = 2**22
_GUIDE_CELLS = 2**14


def draw_log_growth(
    fund: Fund, random: np.random.Generator, count: int, time: float = 1.0, carried: float = 0.0
) -> Floats:
    """X(time) − K(1)·time, whose exponential has mean 1, less a Brownian part of the variance `carried`."""
    exact = fund.sample(random, count, time, math.sqrt(max(fund.diffusion**2 - carried / time, 0)))
    if exact is not None:
        return exact - time * fund.compensator()
    draws = random.random(count)
    _invert(draws, *_distribution(fund, time, carried))
    return draws


@lru_cache(maxsize=64)
def _distribution(fund: Fund, time: float, carried: float) -> tuple[Floats, Ints, float, float]:
    """The distribution function on a fine grid, by Fourier inversion: values, a search guide, first edge, spacing."""
    deviation, drift = math.sqrt(fund.variance * max(time, 0.1)), fund.compensator()
    low, high = _chernoff_range(fund, drift, time)
    points = 1 << math.ceil(math.log2((high - low) / (deviation / 1000)))
    if points > _MOST_POINTS:
        raise Infeasible("this fund's tails are past the limit of what monte_carlo can invert. Use tree_imex.")
    spacing = (high - low) / points
    frequencies = 2j * np.pi * np.fft.rfftfreq(points, spacing)
    # A blur of two cells stops the ringing of a law with a spike. It adds under 1e-5 of the variance.
    exponent = (
        time * fund.cumulant_along(frequencies)
        - frequencies * (time * drift + low)
        + (2 * spacing * frequencies) ** 2 / 2
    )
    exponent -= carried * frequencies * (frequencies - 1) / 2
    masses = np.maximum(np.fft.irfft(np.exp(exponent).conj(), points), 0)
    cumulative = np.r_[0, masses.cumsum()]
    masses /= cumulative[-1]
    cumulative /= cumulative[-1]
    mean_growth = masses @ np.exp(low + spacing * np.arange(points)) * math.sinh(spacing / 2) / (spacing / 2)
    if not abs(math.log(mean_growth)) < 1e-4:
        raise Infeasible("this fund's right tail is past the limit of what monte_carlo can invert. Use tree_imex.")
    guide = np.searchsorted(cumulative, np.arange(_GUIDE_CELLS) / _GUIDE_CELLS, side="right") - 1
    return cumulative, guide, low - spacing / 2 - math.log(mean_growth) - carried / 2, spacing


def _chernoff_range(fund: Fund, drift: float, time: float) -> tuple[float, float]:
    """Bounds that X(time) − K(1)·time passes with probability below _TAIL."""
    ends = []
    for sign, decay in zip((-1, 1), fund.tail_decay, strict=True):
        tilts = min(decay, 1e4) * np.geomspace(1e-4, 0.99, 60)
        exponents = time * (fund.cumulant(sign * tilts + 0j).real - sign * tilts * drift)
        ends.append(sign * float(((exponents - math.log(_TAIL)) / tilts).min()))
    return ends[0], ends[1]


@cached_kernel
def _invert(draws: Floats, cumulative: Floats, guide: Ints, first_edge: float, spacing: float) -> None:
    """Replace uniform draws u by F⁻¹(u), with F linear in each cell."""
    for path in range(len(draws)):
        uniform = draws[path]
        cell = guide[int(uniform * len(guide))]
        while cumulative[cell + 1] <= uniform:
            cell += 1
        share = (uniform - cumulative[cell]) / (cumulative[cell + 1] - cumulative[cell])
        draws[path] = first_edge + spacing * (cell + share)
