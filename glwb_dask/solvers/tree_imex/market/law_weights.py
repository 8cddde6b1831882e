"""From a cumulant's values to a short list of weights."""

import math

from glwb_dask.arrays import Complex, Floats
from glwb_dask.solvers.compilation import cached_kernel, kernel

_UNDERFLOW = -45.0


@cached_kernel
def fold_spectrum(
    cumulants: Complex, z: Complex, shares: Floats, clock: float, compensator: float, variance: float, out: Complex
) -> None:
    """The transform of X(clock) + N(0, variance), compensated, at z[alias, frequency], summed over the aliases."""
    for frequency in range(len(out)):
        out[frequency] = 0
        for alias in range(len(z)):
            at = z[alias, frequency]
            exponent = clock * (cumulants[alias, frequency] - at * compensator) + variance / 2 * at * (at - 1)
            if not exponent.real < _UNDERFLOW:
                out[frequency] += (
                    shares[alias, frequency]
                    * math.exp(exponent.real)
                    * complex(math.cos(exponent.imag), math.sin(exponent.imag))
                )


@kernel
def _negligible_rows(weights: Floats, growths: Floats, start: int, step: int, allowed: float) -> int:
    """From one end. Summing three times gives Σ weight·distance²/2 beyond each row."""
    rows, mass, moment, second_moment = 0, 0.0, 0.0, 0.0
    while rows < len(weights) // 2 - 2:
        mass += abs(weights[start + step * rows]) * max(growths[start + step * rows], 1.0)
        moment += mass
        second_moment += moment
        if second_moment >= allowed:
            break
        rows += 1
    return rows


@cached_kernel
def trim_tails(weights: Floats, spacing: float, is_tilted: bool, allowed: float, growths: Floats) -> tuple[int, int]:
    """The range to keep of weights centred on no move. In place, a tilt of e^(y/2) goes and the ends are mended."""
    for at in range(len(weights)):
        root = math.exp(spacing / 2 * (at - len(weights) // 2))
        growths[at] = root * root
        weights[at] /= root if is_tilted else 1.0
    start = _negligible_rows(weights, growths, 0, 1, allowed)
    last = len(weights) - 1 - _negligible_rows(weights, growths, len(weights) - 1, -1, allowed)
    # The two end weights take up what was cut off, in mass and in mean of e^y.
    mass = mean = 1.0
    for at in range(start, last + 1):
        mass, mean = mass - weights[at], mean - weights[at] * growths[at]
    highest = (mean - mass * growths[start]) / (growths[last] - growths[start])
    weights[start] += mass - highest
    weights[last] += highest
    return start, last + 1
