"""What applies to any fund: the speed of its clock, which may be random, and its correlations."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.errors import InputError
from glwb_dask.model.parameter import PER_YEAR, Number, setting
from glwb_dask.model.rates import decayed, twice_decayed
from glwb_dask.model.steps import NumberOrTable, Steps, held


class _VarianceScale(NumberOrTable):
    def parse(self, value: object) -> float | Steps:
        parsed = super().parse(value)
        if isinstance(parsed, Steps) and parsed.points[0][0] != 0:
            raise InputError(f"the table starts at {parsed.points[0][0]:g} years. Start it at 0, like {self.example}.")
        return parsed


class _ClockVolatility(Number):
    def parse(self, value: object) -> float:
        try:
            return super().parse(value)
        except InputError as error:
            raise InputError(f"{error} For Heston's model, write ξ/√θ, which is usually from 1 to 5.") from None


class _InitialVariance(Number):
    def parse(self, value: object) -> float:
        try:
            return super().parse(value)
        except InputError as error:
            raise InputError(f"{error} For Heston's model, write v₀/θ, which is usually near 1.") from None


class Piece(NamedTuple):
    length: float
    scale: float


_YEARS_THAT_MATTER = 10.0
_HAS_CLOCK = {"variance_volatility": bool}, {"initial_variance": lambda variance: variance != 1}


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
    variance_volatility: float = setting(
        0.0, _ClockVolatility(0, 30), "Volatility η of the fund's clock ν", unit="1/year^0.5"
    )
    variance_reversion: float = setting(
        1.0, Number(0.01, 50), "Speed at which ν returns to 1", unit=PER_YEAR, used_when=_HAS_CLOCK
    )
    initial_variance: float = setting(1.0, _InitialVariance(0, 30), "ν today, where 1 is its long-run level")
    fund_variance_correlation: float = setting(
        0.0, Number(-0.95, 0.95, percent_of="correlation"), "Correlation of ν with the fund's Brownian part"
    )

    @property
    def has_clock(self) -> bool:
        """Whether ν is ever other than 1."""
        return self.variance_volatility > 0 or self.initial_variance != 1

    @property
    def tail_of_variance(self) -> float:
        """ν tends to a gamma law, whose tail falls over η²/2κ. This is that scale, within the years that matter."""
        return float(self.variance_volatility**2 / 2 * decayed(self.variance_reversion, _YEARS_THAT_MATTER))

    @property
    def high_clock(self) -> float:
        """∫ν over a year, as high as it often is."""
        if not self.has_clock:
            return 1.0
        excess = max(self.initial_variance - 1, 0) + self.tail_of_variance / 2
        return float(1 + decayed(self.variance_reversion, 1.0) * excess)

    def expected_variance(self, times: Any) -> Any:
        """E ν(t)."""
        return 1 + (self.initial_variance - 1) * np.exp(-self.variance_reversion * times)

    def pieces(self, start: float, length: float) -> tuple[Piece, ...]:
        """A period, cut where variance_scale steps."""
        if not isinstance(scale := self.variance_scale, Steps):
            return (Piece(length, scale),)
        within = scale.keys[(scale.keys > start + 1e-12) & (scale.keys < start + length - 1e-12)]
        edges = np.concatenate([[start], within, [start + length]])
        scales = held(scale, (edges[:-1] + edges[1:]) / 2)
        return tuple(map(Piece, np.diff(edges).round(12).tolist(), scales.tolist()))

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
        return replace(self, variance_scale=Steps(points) if isinstance(scale, Steps) else scale * factor)
