import math
from dataclasses import dataclass

import numpy as np

from glwb_dask.arrays import Complex, Floats
from glwb_dask.errors import Infeasible
from glwb_dask.model.funds.base import VOLATILITY_UNIT, Fund
from glwb_dask.model.parameter import PER_YEAR, Number, rate, setting


@dataclass(frozen=True)
class VarianceGamma(Fund):
    """Brownian motion with drift θ and volatility σ, on a gamma clock of variance rate κ."""

    kappa: float = setting(0.1753, Number(1e-4, 10), "Variance rate κ of the gamma clock", unit="years")
    theta: float = setting(-0.3150, rate(-5, 5), "Drift θ on the gamma clock", unit=PER_YEAR)
    sigma: float = setting(0.1301, rate(1e-3, 1.5), "Volatility σ on the gamma clock", unit=VOLATILITY_UNIT)

    def __post_init__(self) -> None:
        if self.kappa * (self.theta + self.sigma**2 / 2) >= 1:
            raise Infeasible(
                f"the fund has no finite mean with vg_kappa {self.kappa:g}, vg_theta {self.theta:g} and vg_sigma "
                f"{self.sigma:g}. It needs vg_kappa·(vg_theta + vg_sigma²/2) < 1."
            )

    @property
    def tail_decay(self) -> tuple[float, float]:
        root = math.sqrt(self.theta**2 + 2 * self.sigma**2 / self.kappa)
        return (root + self.theta) / self.sigma**2, (root - self.theta) / self.sigma**2

    def cumulant(self, z: Complex) -> Complex:
        """K(z) = −log(1 − θκz − σ²κz²/2) / κ."""
        return -np.log(1 - self.kappa * z * (self.theta + self.sigma**2 * z / 2)) / self.kappa

    def jump_density(self, size: Floats) -> Floats:
        return np.exp(-np.where(size < 0, *self.tail_decay) * abs(size)) / (self.kappa * abs(size))

    def sample(self, random: np.random.Generator, count: int, time: float, diffusion: float) -> Floats:
        clock = random.gamma(time / self.kappa, self.kappa, count)
        return self.theta * clock + self.sigma * np.sqrt(clock) * random.standard_normal(count)
