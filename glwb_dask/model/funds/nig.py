import math
from dataclasses import dataclass

import numpy as np

from glwb_dask.arrays import Complex, Floats
from glwb_dask.errors import Infeasible
from glwb_dask.model.funds.base import Fund
from glwb_dask.model.parameter import Number, positive, setting


@dataclass(frozen=True)
class NormalInverseGaussian(Fund):
    """Brownian motion with drift β, on an inverse Gaussian clock."""

    alpha: float = setting(15.0, positive(1000), "Tail steepness α")
    beta: float = setting(-5.0, Number(-1000, 1000), "Asymmetry β")
    delta: float = setting(0.5, positive(100), "Scale δ")

    def __post_init__(self) -> None:
        if not -self.alpha + 0.01 <= self.beta < self.alpha - 1:
            raise Infeasible(
                f"the fund has no finite mean and variance with nig_alpha {self.alpha:g} and nig_beta {self.beta:g}. "
                "It needs 0.01 − nig_alpha ≤ nig_beta < nig_alpha − 1."
            )

    @property
    def tail_decay(self) -> tuple[float, float]:
        return self.alpha + self.beta, self.alpha - self.beta

    @property
    def _gamma(self) -> float:
        return math.sqrt(self.alpha**2 - self.beta**2)

    def cumulant(self, z: Complex) -> Complex:
        """K(z) = δ(√(α² − β²) − √(α² − (β + z)²))."""
        return self.delta * z * (2 * self.beta + z) / (self._gamma + np.sqrt(self.alpha**2 - (self.beta + z) ** 2))

    def jump_density(self, size: Floats) -> Floats:
        from scipy.special import k1e

        scaled = self.alpha * abs(size)
        return self.delta * self.alpha / (np.pi * abs(size)) * k1e(scaled) * np.exp(self.beta * size - scaled)

    def sample(self, random: np.random.Generator, count: int, time: float, diffusion: float) -> Floats:
        clock = random.wald(self.delta * time / self._gamma, (self.delta * time) ** 2, count)
        return self.beta * clock + np.sqrt(clock) * random.standard_normal(count)
