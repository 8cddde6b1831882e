"""Circular convolution by FFT, of complex rows held as (real, imaginary) pairs of rows.

A library FFT would need the lanes transposed. Decimation in frequency there and in time back needs no reordering.
"""

from glwb_dask.arrays import Floats
from glwb_dask.solvers.compilation import inlined_kernel, kernel
from glwb_dask.solvers.lanes import Lanes, load, store

_FITS_FIRST_CACHE = 128


@inlined_kernel
def _get(work: Floats, row: int) -> tuple[Lanes, Lanes]:
    return load(work, 2 * row), load(work, 2 * row + 1)


@inlined_kernel
def _put(work: Floats, row: int, number: tuple[Lanes, Lanes]) -> None:
    store(work, 2 * row, number[0])
    store(work, 2 * row + 1, number[1])


@inlined_kernel
def _times(number: tuple[Lanes, Lanes], factors: Floats, index: int, sign: float) -> tuple[Lanes, Lanes]:
    """The product with factors[index], or with its conjugate if the sign is −1."""
    cos, sin = factors[index, 0], sign * factors[index, 1]
    return cos * number[0] - sin * number[1], cos * number[1] + sin * number[0]


@kernel
def _split_in_four(work: Floats, start: int, end: int, span: int, twiddles: Floats) -> None:
    """Each span x becomes four quarters, y_m[k] = w^(mk)·Σ_j (−i)^(mj)·x[k + j·span/4], for m = 0, 2, 1, 3."""
    quarter, stride = span // 4, len(twiddles) // span
    for group in range(start, end, span):
        for k in range(quarter):
            at, turn = group + k, k * stride
            (a, ai), (b, bi) = _get(work, at), _get(work, at + quarter)
            (c, ci), (d, di) = _get(work, at + 2 * quarter), _get(work, at + 3 * quarter)
            a, ai, c, ci = a + c, ai + ci, a - c, ai - ci
            b, bi, d, di = b + d, bi + di, b - d, bi - di
            _put(work, at, (a + b, ai + bi))
            _put(work, at + quarter, _times((a - b, ai - bi), twiddles, 2 * turn, 1.0))
            _put(work, at + 2 * quarter, _times((c + di, ci - d), twiddles, turn, 1.0))
            _put(work, at + 3 * quarter, _times((c - di, ci + d), twiddles, 3 * turn, 1.0))


@kernel
def _join_four(work: Floats, start: int, end: int, span: int, twiddles: Floats) -> None:
    """Four times the inverse of `_split_in_four`."""
    quarter, stride = span // 4, len(twiddles) // span
    for group in range(start, end, span):
        for k in range(quarter):
            at, turn = group + k, k * stride
            a, ai = _get(work, at)
            b, bi = _times(_get(work, at + quarter), twiddles, 2 * turn, -1.0)
            c, ci = _times(_get(work, at + 2 * quarter), twiddles, turn, -1.0)
            d, di = _times(_get(work, at + 3 * quarter), twiddles, 3 * turn, -1.0)
            a, ai, b, bi = a + b, ai + bi, a - b, ai - bi
            c, ci, d, di = c + d, ci + di, c - d, ci - di
            _put(work, at, (a + c, ai + ci))
            _put(work, at + quarter, (b - di, bi + d))
            _put(work, at + 2 * quarter, (a - c, ai - ci))
            _put(work, at + 3 * quarter, (b + di, bi - d))


@kernel
def _multiply(work: Floats, start: int, end: int, span: int, spectrum: Floats) -> None:
    """The product with the spectrum. If spans of two are left, their split and join are done on the way."""
    for at in range(start, end, span):
        if span == 1:
            _put(work, at, _times(_get(work, at), spectrum, at, 1.0))
        else:
            (a, ai), (b, bi) = _get(work, at), _get(work, at + 1)
            c, ci = _times((a + b, ai + bi), spectrum, at, 1.0)
            d, di = _times((a - b, ai - bi), spectrum, at + 1, 1.0)
            _put(work, at, (c + d, ci + di))
            _put(work, at + 1, (c - d, ci - di))


@kernel
def filter_by_fft(work: Floats, spectrum: Floats, twiddles: Floats) -> None:
    """x ← n·ifft(spectrum·fft(x)), with the spectrum in bit-reversed order and twiddles[k] = w^k = e^(−2πik/n)."""
    size = piece = len(spectrum)
    while piece > _FITS_FIRST_CACHE:
        _split_in_four(work, 0, size, piece, twiddles)
        piece //= 4
    for start in range(0, size, piece):
        span = piece
        while span >= 4:
            _split_in_four(work, start, start + piece, span, twiddles)
            span //= 4
        _multiply(work, start, start + piece, span, spectrum)
        while span < piece:
            span *= 4
            _join_four(work, start, start + piece, span, twiddles)
    while piece < size:
        piece *= 4
        _join_four(work, 0, size, piece, twiddles)


@kernel
def to_frequencies(work: Floats, twiddles: Floats) -> None:
    """x ← fft(x), in bit-reversed order."""
    span = size = len(twiddles)
    while span >= 4:
        _split_in_four(work, 0, size, span, twiddles)
        span //= 4
    if span == 2:
        _sums_and_differences(work, size)


@kernel
def from_frequencies(work: Floats, twiddles: Floats) -> None:
    """n times the inverse of `to_frequencies`."""
    span = size = len(twiddles)
    while span >= 4:
        span //= 4
    if span == 2:
        _sums_and_differences(work, size)
    while span < size:
        span *= 4
        _join_four(work, 0, size, span, twiddles)


@kernel
def _sums_and_differences(work: Floats, size: int) -> None:
    for at in range(0, size, 2):
        (a, ai), (b, bi) = _get(work, at), _get(work, at + 1)
        _put(work, at, (a + b, ai + bi))
        _put(work, at + 1, (a - b, ai - bi))
