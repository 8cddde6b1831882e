"""Quasi-random draws: Sobol's points, scrambled by a hash as they are used.

A draw is known by a key and a dimension, and never by what was drawn before. So a policy gets the same paths in any
book. The hash is of Laine and Karras's kind, as Burley (2020) uses for Owen's scrambling: each bit is flipped by a
function of the bits that matter more. Points are held with their bits reversed, since arithmetic carries upwards.

The most even dimensions go to the principal components of a series' running sum, weighted by
the chance that a policy is still there. That fixes the yearly sums, and a bridge shares each out among its periods.
"""

import hashlib
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.solvers.compilation import inlined_kernel, kernel
from glwb_dask.solvers.forward.layout import CHUNK, Singles
from glwb_dask.solvers.forward.sobol import BITS, Points, directions_for, point, reversed_bits

FUND, RATE, VARIANCE, HEALTH, BESIDE_THE_RATE, BESIDE_THE_VARIANCE, _SERIES = range(7)
ROTATED_YEARS = 32
_YEARS_OF_DECAY = 12.0
_IMPORTANCE = {FUND: 1.0, RATE: 0.25, VARIANCE: 0.5, HEALTH: 0.3}
_LEADING = len(_IMPORTANCE) * ROTATED_YEARS
_DIMENSIONS = 512
"""Further draws use the later ones again, with a scrambling of their own."""
_CELLS = 2**BITS
_CHUNKS_IN_A_NET = _CELLS // CHUNK


class Draws(NamedTuple):
    """For one chunk of paths."""

    points: Points
    """[dimension, lane]."""
    normals: Singles
    uniforms: Singles
    """These two are by scrambled point."""
    rotation: Singles
    """[year, component]."""


def key_of(*whole_numbers: int) -> np.uint64:
    return np.uint64(int.from_bytes(hashlib.blake2b(repr(whole_numbers).encode(), digest_size=8).digest()))


def net_of(chunk: int) -> int:
    """Sobol's points end after so many chunks. They then start again, and the key must differ."""
    return chunk // _CHUNKS_IN_A_NET


@lru_cache(maxsize=16)
def draws_of(chunk: int, has_variance: bool) -> Draws:
    directions, first_points = _points(has_variance)
    points = first_points ^ point(directions, chunk % _CHUNKS_IN_A_NET * CHUNK)[:, None]
    return Draws(points, *_quantiles(), _rotation()[0])


@cache
def _points(has_variance: bool) -> tuple[Points, Points]:
    """The directions, and the first chunk."""
    importance = _IMPORTANCE | ({} if has_variance else {VARIANCE: 0.0})
    directions = directions_for(np.outer(list(importance.values()), _rotation()[1]).ravel(), _DIMENSIONS)
    return directions, np.stack([point(directions, lane) for lane in range(CHUNK)], axis=1)


@cache
def _quantiles() -> tuple[Singles, Singles]:
    from scipy.special import ndtri

    uniforms = (reversed_bits(np.arange(_CELLS)) + 0.5) / _CELLS
    normals = ndtri(uniforms)
    return (normals / normals.std()).astype(np.float32), uniforms.astype(np.float32)


@cache
def _rotation() -> tuple[Singles, Floats]:
    """With each component's size."""
    weighted_sums = np.exp(-np.arange(ROTATED_YEARS) / _YEARS_OF_DECAY)[:, None] * np.tri(ROTATED_YEARS)
    _, sizes, components = np.linalg.svd(weighted_sums)
    components *= np.sign(components[:, :1])  # Libraries differ in their signs.
    return np.ascontiguousarray(components.T, dtype=np.float32), sizes.round(6)


@inlined_kernel
def mixed(key: np.uint64, number: int) -> np.uint64:
    """Another key, by Steele, Lea and Flood's SplitMix."""
    bits = key + np.uint64(number + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ bits >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return bits ^ bits >> np.uint64(31)


@inlined_kernel
def dimension_of(series: int, component: int) -> int:
    return series * ROTATED_YEARS + component if component < ROTATED_YEARS else minor_dimension(series, component)


@inlined_kernel
def minor_dimension(series: int, number: int) -> int:
    return _LEADING + (number * _SERIES + series)


@inlined_kernel
def _row_of(dimension: int) -> int:
    return dimension if dimension < _LEADING else _LEADING + (dimension - _LEADING) % (_DIMENSIONS - _LEADING - 1)


@inlined_kernel
def _scrambled(bits: np.uint16, salt: np.uint64) -> np.uint16:
    bits = np.uint16(bits ^ np.uint16(bits * np.uint16(salt >> np.uint64(48) << np.uint64(1))))
    bits = np.uint16((bits + np.uint16(salt)) * np.uint16(salt >> np.uint64(16) | np.uint64(1)))
    bits = np.uint16(bits ^ np.uint16(bits * np.uint16(salt >> np.uint64(32) << np.uint64(1))))
    return np.uint16(bits ^ np.uint16(bits * np.uint16(0x2864)))


@inlined_kernel
def uniform(draws: Draws, key: np.uint64, dimension: int, lane: int) -> float:
    return draws.uniforms[_scrambled(draws.points[_row_of(dimension), lane], mixed(key, dimension))]


@kernel
def draw(quantiles: Singles, points: Points, key: np.uint64, dimension: int, found: Singles) -> None:
    """One for each lane, of `normals` or `uniforms`."""
    row, salt = points[_row_of(dimension)], mixed(key, dimension)
    cells = found.view(np.int32)
    for lane in range(CHUNK):  # Without the lookup, this loop is done on vectors.
        cells[lane] = _scrambled(row[lane], salt)
    for lane in range(CHUNK):
        found[lane] = quantiles[cells[lane]]


@kernel
def draw_series(draws: Draws, key: np.uint64, series: int, a_year: int, found: Singles, scratch: Singles) -> None:
    """Independent standard normals, found[period, lane], for whole years with `a_year` periods each."""
    components, noise = scratch[:ROTATED_YEARS], scratch[ROTATED_YEARS]
    for component in range(ROTATED_YEARS):
        draw(draws.normals, draws.points, key, dimension_of(series, component), components[component])
    for year in range(len(found) // a_year):
        last = (year + 1) * a_year - 1
        left = found[last]
        if year < ROTATED_YEARS:
            _rotate(draws.rotation[year], components, left)
        else:
            draw(draws.normals, draws.points, key, minor_dimension(series, last), left)
        for periods in range(a_year, 1, -1):
            # `left` is the sum of the periods that are left, over the root of their number.
            period = last + 1 - periods
            draw(draws.normals, draws.points, key, minor_dimension(series, period), noise)
            own = np.float32(np.sqrt(1 / periods))
            others = np.float32(np.sqrt(1 - 1 / periods))
            first = found[period]
            for lane in range(CHUNK):
                first[lane] = own * left[lane] + others * noise[lane]
                left[lane] = others * left[lane] - own * noise[lane]


@inlined_kernel
def _rotate(weights: Singles, components: Singles, found: Singles) -> None:
    for lane in range(CHUNK):
        found[lane] = 0
    for first in range(0, ROTATED_YEARS, 4):
        a, b, c, d = components[first], components[first + 1], components[first + 2], components[first + 3]
        of_a, of_b, of_c, of_d = weights[first], weights[first + 1], weights[first + 2], weights[first + 3]
        for lane in range(CHUNK):
            found[lane] += (of_a * a[lane] + of_b * b[lane]) + (of_c * c[lane] + of_d * d[lane])
