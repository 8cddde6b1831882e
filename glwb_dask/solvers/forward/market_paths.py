"""Kernels that make one chunk of the market's paths, by the formulas of `market`.

On a random clock, ∫ν over a short step is drawn from an inverse Gaussian law, and ν and its Brownian part follow from
that (Abi Jaber's implicit scheme, 2024). ν stays positive and the fund a martingale, however badly Feller's condition
fails.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from glwb_dask.arrays import Ints
from glwb_dask.solvers.compilation import cached_kernel, inlined_kernel, kernel
from glwb_dask.solvers.forward import draws as series
from glwb_dask.solvers.forward import layout, market
from glwb_dask.solvers.forward.draws import Draws, draw, draw_series, minor_dimension, mixed
from glwb_dask.solvers.forward.laws import HIGHEST_SCORE, RUNGS_IN_A_DOUBLING, SCORES, USUAL_RUNG
from glwb_dask.solvers.forward.layout import CHUNK, Singles
from glwb_dask.solvers.forward.market import Periods

_ZERO, _HALF, _ONE, _TWO = np.float32(0), np.float32(0.5), np.float32(1), np.float32(2)
_MIDDLE_CELL = np.float32(SCORES / 2)
_CELLS_IN_A_SCORE = np.float32(SCORES / 2 / HIGHEST_SCORE)
_LAST_PLACE = np.float32(SCORES - 1e-3)

# Rows of scratch space, after those that a series needs.
_SECOND, _INTEREST, _CLOCK, _BROWNIAN, _RUNG, _UNIFORM, _FRACTION = range(
    series.ROTATED_YEARS + 1, series.ROTATED_YEARS + 8
)
_ROWS = _FRACTION + 1


class Scratch(NamedTuple):
    fund_scores: Singles
    rate_scores: Singles
    variance_scores: Singles
    rows: Singles
    """These four are [period or row, lane]."""
    cells: NDArray[np.int32]
    """Of the fund's scores in one period, among those of its law."""

    @classmethod
    def for_(cls, periods: Periods) -> "Scratch":
        steps = periods.numbers.shape[1] + periods.dates_a_year
        return cls(
            fund_scores=layout.aligned(steps),
            rate_scores=layout.aligned(steps),
            variance_scores=layout.aligned(steps * periods.substeps),
            rows=layout.aligned(_ROWS),
            cells=np.zeros(CHUNK, np.int32),
        )


@cached_kernel
def make_paths(
    periods: Periods,
    gap: int,
    draws: Draws,
    key: np.uint64,
    replicates: Ints,
    steps: int,
    paths: Singles,
    scratch: Scratch,
) -> None:
    """Fills paths[replicate, :steps], for the time to the first date at position `gap`."""
    frequency, substeps, rows = periods.dates_a_year, periods.substeps, scratch.rows
    in_whole_years = -(-steps // frequency) * frequency
    for at in range(len(replicates)):
        own_key, own = mixed(key, replicates[at]), paths[at]
        draw_series(draws, own_key, series.FUND, frequency, scratch.fund_scores[:in_whole_years], rows)
        if periods.has_random_rates:
            draw_series(draws, own_key, series.RATE, frequency, scratch.rate_scores[:in_whole_years], rows)
        if substeps:
            scores = scratch.variance_scores[: in_whole_years * substeps]
            draw_series(draws, own_key, series.VARIANCE, frequency * substeps, scores, rows)
        for step in range(steps):
            numbers, now = periods.numbers[gap, step], own[step]
            _carry_over(own, step, layout.RATE, 0.0)
            if periods.has_random_rates:
                draw(draws.normals, draws.points, own_key, minor_dimension(series.BESIDE_THE_RATE, step), rows[_SECOND])
            _move_rate(numbers, scratch.rate_scores[step], now[layout.RATE], rows[_INTEREST], now[layout.DISCOUNT])
            if substeps:
                _carry_over(own, step, layout.VARIANCE, periods.initial_variance)
                _run_clock(periods, gap, step, draws, own_key, now[layout.VARIANCE], scratch)
            _find_cells(scratch.fund_scores[step], scratch.cells, rows[_FRACTION])
            for node in range(len(periods.growths)):
                _grow(periods, numbers, node, scratch.rate_scores[step], scratch, now[layout.GROWTH + node])
            if len(periods.growths) > 1:
                _as_parabola(now[layout.GROWTH], now[layout.GROWTH + 1], now[layout.GROWTH + 2])


@kernel
def _carry_over(paths: Singles, step: int, channel: int, today: float) -> None:
    now, before = paths[step, channel], paths[max(step - 1, 0), channel]
    if step:
        for lane in range(CHUNK):
            now[lane] = before[lane]
    else:
        for lane in range(CHUNK):
            now[lane] = today


@inlined_kernel
def exp(power: np.float32) -> np.float32:
    """Taylor's series at a 16th of it, squared four times. LLVM has no exp for vectors. The 1 is kept out till last."""
    part = power * np.float32(1 / 16)
    excess = np.float32(1 / 24) + part * np.float32(1 / 120)
    excess = part + part * part * (_HALF + part * (np.float32(1 / 6) + part * excess))
    for _ in range(4):
        excess *= _TWO + excess
    return _ONE + excess


@kernel
def _move_rate(numbers: Singles, scores: Singles, deviations: Singles, interest: Singles, discounts: Singles) -> None:
    mean, loading, shared = numbers[market.MEAN], numbers[market.LOADING], numbers[market.SHARED]
    decay, noise = numbers[market.DECAY], numbers[market.NOISE]
    for lane in range(CHUNK):
        interest[lane] = mean + loading * deviations[lane] + shared * scores[lane]
        deviations[lane] = decay * deviations[lane] + noise * scores[lane]
    for lane in range(CHUNK):
        discounts[lane] = exp(-interest[lane])


@kernel
def _run_clock(
    periods: Periods, gap: int, step: int, draws: Draws, key: np.uint64, variances: Singles, scratch: Scratch
) -> None:
    """Leaves ∫scale·ν dt, ∫√(scale·ν) dW and the first one's rung in their rows."""
    numbers, uniforms = periods.numbers[gap, step], scratch.rows[_UNIFORM]
    clocks, brownian = scratch.rows[_CLOCK], scratch.rows[_BROWNIAN]
    length, kept, gained = numbers[market.SUBSTEP], numbers[market.KEPT], numbers[market.GAINED]
    reversion = np.float32(periods.variance_reversion)
    volatility = np.float32(periods.variance_volatility)
    for lane in range(CHUNK):
        clocks[lane] = brownian[lane] = 0
    for substep in range(step * periods.substeps, (step + 1) * periods.substeps):
        draw(draws.uniforms, draws.points, key, minor_dimension(series.BESIDE_THE_VARIANCE, substep), uniforms)
        scores, scale = scratch.variance_scores[substep], periods.scales[gap, substep]
        root_of_scale = np.sqrt(scale)
        for lane in range(CHUNK):
            # Michael, Schucany and Haas's method. Its low root is the likelier, so a score below 0 always takes it.
            mean, size = variances[lane] * kept + gained, abs(scores[lane])
            half = _HALF * volatility * kept * size
            high = half + np.sqrt(mean + half * half)
            is_low = (scores[lane] < 0) | ((_ONE + uniforms[lane]) * (mean + high * high) < _TWO * high * high)
            root = -mean / high if is_low else high
            clocks[lane] += scale * root * root
            brownian[lane] += root_of_scale * size * root
            variances[lane] = max(
                variances[lane] + reversion * (length - root * root) + volatility * size * root, _ZERO
            )
    highest = periods.growths.shape[1] - 2
    for lane in range(CHUNK):
        rung = USUAL_RUNG + RUNGS_IN_A_DOUBLING * math.log2(clocks[lane] / np.float32(periods.usual_time))
        scratch.rows[_RUNG, lane] = min(max(rung, 0), highest)


@kernel
def _find_cells(scores: Singles, cells: NDArray[np.int32], fractions: Singles) -> None:
    for lane in range(CHUNK):
        place = min(max(_MIDDLE_CELL + _CELLS_IN_A_SCORE * scores[lane], _ZERO), _LAST_PLACE)
        cells[lane] = np.int32(place)
        fractions[lane] = place - np.float32(np.int32(place))


@inlined_kernel
def _in_cell(growths: Singles, cell: int, fraction: np.float32) -> np.float32:
    return growths[cell] + fraction * (growths[cell + 1] - growths[cell])


@inlined_kernel
def _between_rungs(growths: Singles, rung: np.float32, cell: int, fraction: np.float32) -> np.float32:
    below = np.int32(rung)
    lower = _in_cell(growths[below], cell, fraction)
    return lower + (rung - np.float32(below)) * (_in_cell(growths[below + 1], cell, fraction) - lower)


@kernel
def _grow(
    periods: Periods, numbers: Singles, node: int, rate_scores: Singles, scratch: Scratch, found: Singles
) -> None:
    first, second = numbers[market.WITH_THE_RATE + 2 * node], numbers[market.WITH_THE_RATE + 2 * node + 1]
    drift = -_HALF * (first * first + second * second)
    interest, second_scores = scratch.rows[_INTEREST], scratch.rows[_SECOND]
    for lane in range(CHUNK):
        found[lane] = exp(interest[lane] + drift + first * rate_scores[lane] + second * second_scores[lane])
    if node == 0 and periods.starts_at_no_equity:
        return
    growths, rung = periods.growths[node], numbers[market.RUNG]
    cells, fractions = scratch.cells, scratch.rows[_FRACTION]
    if periods.substeps:
        loading = periods.with_variance[node]
        brownian, clocks, rungs = scratch.rows[_BROWNIAN], scratch.rows[_CLOCK], scratch.rows[_RUNG]
        for lane in range(CHUNK):
            found[lane] *= exp(loading * (brownian[lane] - _HALF * loading * clocks[lane]))
        for lane in range(CHUNK):
            found[lane] *= _between_rungs(growths, rungs[lane], cells[lane], fractions[lane])
    elif rung != np.floor(rung):
        for lane in range(CHUNK):
            found[lane] *= _between_rungs(growths, rung, cells[lane], fractions[lane])
    else:
        at_rung = growths[np.int32(rung)]
        for lane in range(CHUNK):
            found[lane] *= _in_cell(at_rung, cells[lane], fractions[lane])


@kernel
def _as_parabola(low: Singles, middle: Singles, high: Singles) -> None:
    """From its values at 0, ½ and 1 to its coefficients."""
    for lane in range(CHUNK):
        bend = _TWO * ((high[lane] - middle[lane]) - (middle[lane] - low[lane]))
        middle[lane] = (high[lane] - low[lane]) - bend
        high[lane] = bend
