"""An account that keeps a constant share in a fund, as a Lévy process of its own."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Complex, Floats
from glwb_dask.caching import cached_per_instance
from glwb_dask.model.funds.base import Fund
from glwb_dask.model.funds.gbm import GeometricBrownian

_NEAR_EDGES = np.array([0.002, 0.008, 0.025, 0.06, 0.12, 0.2, 0.3, 0.42, 0.56, 0.75, 1.0])
"""Of the jump sizes' panels. Smaller jumps count as diffusion."""
_LARGEST_JUMP = 200.0
_LEAST_EFFECT = 1e-9
_STEEPEST_TAIL = 50.0


class _Jumps(NamedTuple):
    sizes: Floats
    """In the account's log."""
    intensities: Floats
    small_variance: float


@dataclass(frozen=True)
class Mix(Fund):
    """A jump x of the fund's log moves the account by share·(eˣ − 1). The jump measure is taken by quadrature."""

    fund: Fund
    share: float

    @property
    def diffusion(self) -> float:
        return self.share * self.fund.diffusion

    @property
    def tail_decay(self) -> tuple[float, float]:
        falls, rises = self.fund.tail_decay
        return min(falls, _STEEPEST_TAIL), min(rises, _STEEPEST_TAIL)

    def cumulant(self, z: Complex) -> Complex:
        """K(z) = share²σ²z²/2 + ∫((1 + share·(eˣ − 1))ᶻ − 1)ν(dx)."""
        jumps = self._jumps
        return self._normal_variance / 2 * z * z + np.expm1(z[..., None] * jumps.sizes) @ jumps.intensities

    def cumulant_along(self, z: Complex) -> Complex:
        """Each exponential is the product of a coarse step's and a fine one's. That is ten times quicker."""
        jumps, count = self._jumps, z.shape[-1]
        width = math.isqrt(count) + 1
        step = (z.flat[count - 1] - z.flat[0]) / (count - 1)
        coarse = np.exp(z[..., ::width, None] * jumps.sizes) * jumps.intensities
        fine = np.empty((width, len(jumps.sizes)), dtype=complex)
        fine[0] = 1
        fine[1:] = np.exp(step * jumps.sizes)
        sums = (coarse @ fine.cumprod(axis=0).T).reshape(*z.shape[:-1], -1)[..., :count]
        return self._normal_variance / 2 * z * z + (sums - jumps.intensities.sum())

    @property
    def _normal_variance(self) -> float:
        return self.diffusion**2 + self.share**2 * self._jumps.small_variance

    @cached_per_instance
    def _jumps(self) -> _Jumps:
        sizes, intensities, small_variance = _jumps_of(self.fund)
        return _Jumps(np.log1p(self.share * np.expm1(sizes)), intensities, small_variance)


@lru_cache(maxsize=64)
def _jumps_of(fund: Fund) -> _Jumps:
    falls, rises = fund.tail_decay
    reach = min(25 / min(falls, rises - 1), _LARGEST_JUMP)
    far_panels = math.ceil(2 * math.log2(max(reach, 1)))
    sizes, intensities = fund.jump_quadrature(np.append(_NEAR_EDGES, 2 ** (np.arange(1, far_panels + 1) / 2)))
    matters = intensities * np.expm1(sizes) ** 2 > _LEAST_EFFECT
    small_variance = fund.variance - fund.diffusion**2 - intensities @ sizes**2
    return _Jumps(sizes[matters], intensities[matters], max(float(small_variance), 0.0))


@lru_cache(maxsize=256)
def mix_of(fund: Fund, share: float) -> Fund:
    if share == 1:
        return fund
    return Mix(fund, share) if fund.has_jumps and share else GeometricBrownian(share * fund.diffusion)
