"""What applies to any fund: the speed of its clock, and its correlation with the short rate."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.errors import InputError
from glwb_dask.model.parameter import Number, setting
from glwb_dask.model.rates import decayed, twice_decayed
from glwb_dask.model.steps import NumberOrTable, Steps


class _VarianceScale(NumberOrTable):
    def parse(self, value: object) -> float | Steps:
        parsed = super().parse(value)
        if isinstance(parsed, Steps) and parsed.points[0][0] != 0:
            raise InputError(f"the table starts at {parsed.points[0][0]:g} years. Start it at 0, like {self.example}.")
        return parsed


@dataclass(frozen=True)
class FundLaw:
    variance_scale: float | Steps = setting(
        1.0,
        _VarianceScale(Number(0, 100, above_low=True), Number(0, 200), "years from today", "{ 0 = 1.5, 2 = 1 }"),
        "Multiplier on the fund's cumulant",
    )
    fund_rate_correlation: float = setting(
        0.0, Number(-0.9, 0.9, percent_of="correlation"), "Correlation of the fund's and the rate's Brownian parts"
    )

    @property
    def scale_range(self) -> tuple[float, float]:
        scale = self.variance_scale
        return (float(scale.values.min()), float(scale.values.max())) if isinstance(scale, Steps) else (scale, scale)

    def clock(self, starts: Floats, lengths: Floats) -> Floats:
        """∫ scale dt over each period."""
        return self._integrated(starts, lengths, 1, lambda left: left)

    def volatility_clock(self, starts: Floats, lengths: Floats) -> Floats:
        """∫ √scale dt over each period."""
        return self._integrated(starts, lengths, 0.5, lambda left: left)

    def rate_covariances(self, reversion: float, starts: Floats, lengths: Floats) -> tuple[Floats, Floats]:
        """Of ∫√scale dW over each period with x at its end and with ∫x, where dx = −κx dt + dW."""
        return (
            self._integrated(starts, lengths, 0.5, lambda left: decayed(reversion, left)),
            self._integrated(starts, lengths, 0.5, lambda left: twice_decayed(reversion, left)),
        )

    def _integrated(self, starts: Floats, lengths: Floats, power: float, weight: Callable[[Floats], Floats]) -> Floats:
        """Of scale^power, where `weight` gives the weight of all of a period's last stretch of some length."""
        if not isinstance(scale := self.variance_scale, Steps):
            return weight(lengths) * scale**power
        left = np.clip((starts + lengths)[:, None] - np.append(scale.keys, np.inf), 0, lengths[:, None])
        return -np.diff(weight(left)) @ scale.values**power

    def scaled(self, factor: float) -> "FundLaw":
        scale = self.variance_scale
        points = tuple((time, value * factor) for time, value in scale.points) if isinstance(scale, Steps) else ()
        return FundLaw(Steps(points) if isinstance(scale, Steps) else scale * factor, self.fund_rate_correlation)
