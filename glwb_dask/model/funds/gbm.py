from dataclasses import dataclass

import numpy as np

from glwb_dask.arrays import Complex, Floats
from glwb_dask.model.funds.base import VOLATILITY_UNIT, Fund
from glwb_dask.model.parameter import rate, setting


@dataclass(frozen=True)
class GeometricBrownian(Fund):
    """The Black–Scholes fund."""

    volatility: float = setting(0.1361, rate(0, 1.5), "Volatility σ", unit=VOLATILITY_UNIT)

    @property
    def diffusion(self) -> float:
        return self.volatility

    @property
    def has_jumps(self) -> bool:
        return False

    def cumulant(self, z: Complex) -> Complex:
        """K(z) = σ²z²/2."""
        return (self.volatility * z) ** 2 / 2

    def cumulants(self) -> Floats:
        return np.array([0, self.volatility**2, 0, 0])

    def sample(self, random: np.random.Generator, count: int, time: float, diffusion: float) -> Floats:
        return diffusion * time**0.5 * random.standard_normal(count)
