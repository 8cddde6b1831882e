"""Draws of a fund's log return, less the interest rate."""

import math
from functools import lru_cache

import numpy as np

from glwb_dask.arrays import Floats, Ints
from glwb_dask.model.funds import Fund
from glwb_dask.solvers.compilation import cached_kernel
from glwb_dask.solvers.forward.laws import check_tails, distribution_of

_CELLS_IN_A_DEVIATION = 1000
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
    cumulative, first_edge, spacing, missed = distribution_of(fund, time, carried, _CELLS_IN_A_DEVIATION)
    check_tails(missed)
    guide = np.searchsorted(cumulative, np.arange(_GUIDE_CELLS) / _GUIDE_CELLS, side="right") - 1
    return cumulative, guide, first_edge - carried / 2, spacing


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
