"""Many small complex matrices to their exponentials. SciPy's takes ten times as long on so small a matrix."""

import math

import numpy as np

from glwb_dask.arrays import Complex, Floats
from glwb_dask.solvers.compilation import cached_kernel, kernel
from glwb_dask.solvers.lanes import LANES, aligned_zeros, load, spread, store

_TERMS = 4
_LEAST_SQUARINGS = 7
"""Only slow modes need to be exact, and halved so often they are small."""
_REAL, _IMAGINARY = range(2)


def exponentials(matrices: Floats, factors: Complex) -> Complex:
    """[any, from, to]: the exponential of Σ factors[any, term]·matrices[term]."""
    terms, size, _ = matrices.shape
    blocks = -(-size // LANES)
    padded = aligned_zeros(terms, size * blocks)
    padded.reshape(terms, size, -1)[:, :, :size] = matrices
    norms = np.abs(factors) @ np.abs(matrices).sum(axis=2).max(axis=1)
    found = np.empty((len(factors), size, size), dtype=np.complex128)
    _exponentiate(padded, np.ascontiguousarray(factors), norms, aligned_zeros(3, 2, size * blocks), found)
    return found


@cached_kernel
def _exponentiate(matrices: Floats, factors: Complex, norms: Floats, work: Floats, found: Complex) -> None:
    """Taylor's series by Horner's rule, at a small part of the matrix, and then squares."""
    size, small = found.shape[1], work[2]
    blocks = matrices.shape[1] // size
    for at in range(len(found)):
        squarings = max(math.ceil(math.log2(norms[at] + 1)), _LEAST_SQUARINGS)
        for row in range(size * blocks):
            real = imaginary = spread(0.0)
            for term in range(len(matrices)):
                real += factors[at, term].real * load(matrices[term], row)
                imaginary += factors[at, term].imag * load(matrices[term], row)
            store(small[_REAL], row, real * 0.5**squarings)
            store(small[_IMAGINARY], row, imaginary * 0.5**squarings)
            store(work[0, _REAL], row, real * (0.5**squarings / _TERMS))
            store(work[0, _IMAGINARY], row, imaginary * (0.5**squarings / _TERMS))
        for step in range(_TERMS - 1 + squarings):
            before, after = work[step % 2], work[1 - step % 2]
            if step < _TERMS:
                for row in range(size):
                    before[_REAL, row * blocks + row // LANES, row % LANES] += 1
            if step < _TERMS - 1:
                _multiply(small, before, 1 / (_TERMS - 1 - step), size, after)
            else:
                _multiply(before, before, 1.0, size, after)
        last = work[(_TERMS - 1 + squarings) % 2]
        for row in range(size):
            for column in range(size):
                place, lane = row * blocks + column // LANES, column % LANES
                found[at, row, column] = complex(last[_REAL, place, lane], last[_IMAGINARY, place, lane])


@kernel
def _multiply(left: Floats, right: Floats, factor: float, size: int, out: Floats) -> None:
    blocks = out.shape[1] // size
    for row in range(size):
        for block in range(blocks):
            real = imaginary = from_both = from_right = spread(0.0)
            for inner in range(size):
                place, lane = row * blocks + (inner >> 3), inner & 7
                right_real = load(right[_REAL], inner * blocks + block)
                right_imaginary = load(right[_IMAGINARY], inner * blocks + block)
                real += left[_REAL, place, lane] * right_real
                imaginary += left[_IMAGINARY, place, lane] * right_real
                from_right += left[_REAL, place, lane] * right_imaginary
                from_both += left[_IMAGINARY, place, lane] * right_imaginary
            store(out[_REAL], row * blocks + block, factor * (real - from_both))
            store(out[_IMAGINARY], row * blocks + block, factor * (imaginary + from_right))
