import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from glwb_dask.arrays import Complex, Floats
from glwb_dask.errors import Infeasible
from glwb_dask.model.funds.base import Fund
from glwb_dask.model.parameter import Number, positive, setting


def _quick_log(numbers: Complex) -> Complex:
    """Near the unit circle np.log is slow, for last digits that only a derivative needs."""
    return np.log(np.abs(numbers)) + 1j * np.angle(numbers)


@dataclass(frozen=True)
class Cgmy(Fund):
    """The tempered stable process with Lévy density C·exp(−G|x|)/|x|^(1+Y) for falls, and M for rises."""

    c: float = setting(0.6817, positive(1000), "Jump activity C")
    g: float = setting(18.0293, Number(0.01, 1000), "Decay G of falls")
    m: float = setting(57.625, positive(1000), "Decay M of rises")
    y: float = setting(0.8, Number(0, 2, below_high=True), "Fine structure Y")

    def __post_init__(self) -> None:
        if self.m <= 1:
            raise Infeasible(f"the fund has no finite mean with cgmy_m {self.m:g}. It needs cgmy_m > 1.")

    @property
    def tail_decay(self) -> tuple[float, float]:
        return self.g, self.m

    def cumulant(self, z: Complex) -> Complex:
        """K(z) = CΓ(−Y)[(M − z)^Y − M^Y + (G + z)^Y − G^Y], less its linear term."""
        return self._cumulant(z, np.log)

    def cumulant_along(self, z: Complex) -> Complex:
        return self._cumulant(z, _quick_log)

    def _cumulant(self, z: Complex, log_of: Callable[[Complex], Complex]) -> Complex:
        rises, falls = (self._curvature(u, log_of(1 + u)) for u in (-z / self.m, z / self.g))
        return self.c * math.gamma(2 - self.y) * (self.m**self.y * rises + self.g**self.y * falls)

    def _curvature(self, u: Complex, log: Complex) -> Complex:
        """((1 + u)^Y − 1 − Yu) / (Y(Y − 1)) from log(1 + u), in forms that stay exact through Y = 0 and Y = 1."""
        y = self.y
        if y < 0.5:
            return ((np.expm1(y * log) / y if y > 1e-100 else log) - u) / (y - 1)
        return ((1 + u) * (np.expm1((y - 1) * log) / (y - 1) if y != 1 else log) - u) / y

    def jump_density(self, size: Floats) -> Floats:
        return self.c * np.exp(-np.where(size < 0, self.g, self.m) * abs(size)) / abs(size) ** (1 + self.y)
