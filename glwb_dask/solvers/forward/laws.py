"""A fund's growth, less interest, as a function of one normal score.

The distribution of its log comes from the cumulant, by Fourier inversion. So any fund is drawn in the same way. A
period may be of any length on the fund's clock, and the law is held at a ladder of lengths. A period between two rungs
blends their growths at the same score, which keeps the mean at 1.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.errors import Infeasible
from glwb_dask.model.funds import Fund
from glwb_dask.solvers.forward.layout import Singles

HIGHEST_SCORE = 5.5
SCORES = 1024
RUNGS_IN_A_DOUBLING = 8
USUAL_RUNG = 13 * RUNGS_IN_A_DOUBLING
"""That of a whole period. The lowest is an hour of a yearly one."""
_CELLS_IN_A_DEVIATION = 100
_MOST_CELLS = 2**22
_TAIL = 1e-10
_MOST_MEAN_MISSED = 1e-3


class Distribution(NamedTuple):
    """Of a log return. It is even within each cell."""

    cumulative: Floats
    """At the cells' edges."""
    first_edge: float
    spacing: float
    mean_missed: float
    """The share of the mean growth that lay beyond the cells, or that their width added."""


def distribution_of(fund: Fund, time: float, carried: float, cells_in_a_deviation: int) -> Distribution:
    """Of X(time) − K(1)·time, less a Brownian part of the variance `carried`. Its exponential has mean 1."""
    deviation, drift = math.sqrt(fund.variance * max(time, 0.1)), fund.compensator()
    low, high = _chernoff_range(fund, drift, time)
    cells = min(1 << math.ceil(math.log2((high - low) / (deviation / cells_in_a_deviation))), _MOST_CELLS)
    spacing = (high - low) / cells
    frequencies = 2j * np.pi * np.fft.rfftfreq(cells, spacing)
    exponent = time * fund.cumulant_along(frequencies) - frequencies * (time * drift + low)
    exponent -= carried * frequencies * (frequencies - 1) / 2
    # A blur of two cells stops the ringing of a law with a spike. The fund's own Brownian part may do that.
    blur = max((2 * spacing) ** 2 - (time * fund.diffusion**2 - carried), 0)
    masses = np.maximum(np.fft.irfft(np.exp(exponent + blur * frequencies**2 / 2).conj(), cells), 0)
    cumulative = np.r_[0, masses.cumsum()]
    masses /= cumulative[-1]
    mean_growth = masses @ np.exp(low + spacing * np.arange(cells)) * math.sinh(spacing / 2) / (spacing / 2)
    first_edge = low - spacing / 2 - math.log(mean_growth)
    return Distribution(cumulative / cumulative[-1], first_edge, spacing, abs(mean_growth - 1))


def check_tails(mean_missed: float) -> None:
    if not mean_missed < _MOST_MEAN_MISSED:
        raise Infeasible("this fund's tails are past the limit of what paths can be drawn from. Use method tree_imex.")


def _chernoff_range(fund: Fund, drift: float, time: float) -> tuple[float, float]:
    """Bounds that X(time) − K(1)·time passes with probability below _TAIL."""
    ends = []
    for sign, decay in zip((-1, 1), fund.tail_decay, strict=True):
        tilts = min(decay, 1e4) * np.geomspace(1e-4, 0.99, 60)
        with np.errstate(over="ignore", invalid="ignore"):
            exponents = time * (fund.cumulant(sign * tilts + 0j).real - sign * tilts * drift)
        ends.append(sign * float(np.nanmin((exponents - math.log(_TAIL)) / tilts)))
    return ends[0], ends[1]


def time_of_rung(rung: int, usual_time: float) -> float:
    return float(usual_time * 2 ** ((rung - USUAL_RUNG) / RUNGS_IN_A_DOUBLING))


def rungs_of(times: Floats, usual_time: float) -> Floats:
    """With fractions."""
    return np.maximum(USUAL_RUNG + RUNGS_IN_A_DOUBLING * np.log2(times / usual_time), 0).round(6)


@lru_cache(maxsize=4096)
def growths_by_score(fund: Fund, time: float, carried_share: float) -> tuple[Singles, float]:
    """At SCORES even steps, with the share of their mean that had to be made up.

    `carried_share` of the Brownian variance is drawn elsewhere.
    """
    from scipy.special import ndtr

    if fund.variance * time < 1e-16:
        return np.ones(SCORES + 1, dtype=np.float32), 0.0
    carried = carried_share * fund.diffusion**2 * time
    cumulative, first_edge, spacing, missed = distribution_of(fund, time, carried, _CELLS_IN_A_DEVIATION)
    scores = np.linspace(-HIGHEST_SCORE, HIGHEST_SCORE, SCORES + 1)
    growths = np.exp(first_edge + spacing * np.interp(ndtr(scores), cumulative, np.arange(len(cumulative))))
    # Values between the scores are read off chords. This is the weight of each score in their mean.
    step = scores[1] - scores[0]
    chances = np.exp(-(scores**2) / 2) * (1 + step**2 / 12 * (scores**2 - 1))
    mean = growths @ chances / chances.sum()
    return (growths / mean).astype(np.float32), missed + abs(mean - 1)
