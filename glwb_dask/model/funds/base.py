"""What every fund model provides."""

import math
from dataclasses import dataclass

import numpy as np

from glwb_dask.arrays import Complex, Floats
from glwb_dask.caching import cached_per_instance

VOLATILITY_UNIT = "1/year^0.5"
_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(6)
_CIRCLE = np.exp(2j * np.pi * np.arange(48) / 48)


@dataclass(frozen=True)
class Fund:
    """A Lévy process X. The fund grows by exp(∫(r − q) + X_t − K(1)t), so X's own drift does not matter."""

    @property
    def diffusion(self) -> float:
        """The volatility of the Brownian part."""
        return 0.0

    @property
    def has_jumps(self) -> bool:
        return True

    @property
    def tail_decay(self) -> tuple[float, float]:
        """The exponential rates at which falls and rises thin out: K(z) is finite for −first < z < second."""
        return math.inf, math.inf

    def cumulant(self, z: Complex) -> Complex:
        """K(z) = log E exp(z·X_1)."""
        raise NotImplementedError

    def cumulant_along(self, z: Complex) -> Complex:
        """The same, where z is evenly spaced along its last axis."""
        return self.cumulant(z)

    def jump_density(self, size: Floats) -> Floats:
        """The density of the Lévy measure."""
        raise NotImplementedError

    def sample(self, random: np.random.Generator, count: int, time: float, diffusion: float) -> Floats | None:
        """Exact draws of X(time) with `diffusion` for its Brownian part's volatility, or None to invert numerically."""
        return None

    def jump_quadrature(self, edges: Floats) -> tuple[Floats, Floats]:
        """Jump sizes and their intensities, to integrate what is smooth between ±edges against the Lévy measure."""
        half = np.diff(edges)[:, None] / 2
        sizes, widths = (edges[:-1, None] + half * (1 + _GAUSS_NODES)).ravel(), (half * _GAUSS_WEIGHTS).ravel()
        sizes, widths = np.concatenate([-sizes, sizes]), np.concatenate([widths, widths])
        return sizes, widths * self.jump_density(sizes)

    def compensator(self) -> float:
        """K(1)."""
        return self._compensator_and_variance[0]

    @property
    def variance(self) -> float:
        """To five digits or more, which is quicker than `cumulants`."""
        return self._compensator_and_variance[1]

    @cached_per_instance
    def _compensator_and_variance(self) -> tuple[float, float]:
        wave = min(1.0, *self.tail_decay) / 200
        at_one, near_zero = self.cumulant(np.array([1, 1j * wave])).real.tolist()
        return at_one, max(-2 * near_zero / wave**2, 0.0)

    def cumulants(self) -> Floats:
        """The first four cumulants of X_1, by Cauchy's integral of K around 0."""
        radius = min(1.0, min(self.tail_decay) / 2)
        series = np.fft.fft(self.cumulant(radius * _CIRCLE)).real[1:5] / len(_CIRCLE)
        return series * [1, 2, 6, 24] / radius ** np.arange(1, 5)
