from dataclasses import dataclass

import numpy as np

from glwb_dask.arrays import Complex, Floats
from glwb_dask.model.funds.base import VOLATILITY_UNIT, Fund
from glwb_dask.model.parameter import PER_YEAR, Number, rate, setting


@dataclass(frozen=True)
class Merton(Fund):
    """Brownian motion with volatility σ, plus λ jumps a year of log size N(μ, δ²)."""

    volatility: float = setting(0.1114, rate(0, 1.5), "Diffusion volatility σ", unit=VOLATILITY_UNIT)
    jump_intensity: float = setting(0.5282, Number(0, 100), "Jump intensity λ", unit=PER_YEAR)
    jump_mean: float = setting(-0.1825, Number(-2, 1, percent_of="a jump"), "Mean log jump size μ")
    jump_volatility: float = setting(0.1094, Number(0, 1, percent_of="a jump"), "Volatility of the jump size δ")

    @property
    def diffusion(self) -> float:
        return self.volatility

    @property
    def has_jumps(self) -> bool:
        return self.jump_intensity > 0

    def cumulant(self, z: Complex) -> Complex:
        """K(z) = σ²z²/2 + λ(exp(μz + δ²z²/2) − 1)."""
        jump = np.expm1(z * (self.jump_mean + self.jump_volatility**2 / 2 * z))
        return self.volatility**2 / 2 * z * z + self.jump_intensity * jump

    def jump_quadrature(self, edges: Floats) -> tuple[Floats, Floats]:
        # Points that follow the normal law, which may be far narrower than the gaps between edges.
        per_side = int(np.clip(64 * self.jump_volatility / np.diff(edges[edges < 1]).max(), 32, 100_000))
        scores = np.linspace(-8, 8, 2 * per_side + 1)
        density = np.exp(-(scores**2) / 2)
        return self.jump_mean + self.jump_volatility * scores, self.jump_intensity * density / density.sum()

    def sample(self, random: np.random.Generator, count: int, time: float, diffusion: float) -> Floats:
        if (intensity := self.jump_intensity * time) > 5:
            jumps = random.poisson(intensity, count)
        else:  # The same law, faster: the jumps of all draws together, dealt out at random.
            jumps = np.bincount(random.integers(count, size=random.poisson(intensity * count)), None, count)
        deviation = np.sqrt(diffusion**2 * time + self.jump_volatility**2 * jumps)
        return self.jump_mean * jumps + deviation * random.standard_normal(count)
