"""What all methods share: one method or property per output, computed on first use."""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any, Generic, TypeVar

from glwb_dask.arrays import Floats
from glwb_dask.errors import Infeasible
from glwb_dask.model.contract import FairFee
from glwb_dask.model.scenario import Scenario
from glwb_dask.valuation.moments import log_return_moments
from glwb_dask.valuation.outputs import Labels

BASIS_POINT = 1e-4
_Value = TypeVar("_Value")

Calibration = float | str
"""The fee in basis points that a `fair` or `fair_at` account_fee stands for, or why there is none."""


class cached_per_instance(Generic[_Value]):
    """A property computed on first use. Python 3.11's cached_property holds one lock for all threads' solves."""

    def __init__(self, compute: Callable[[Any], _Value]) -> None:
        self._compute = compute

    def __get__(self, owner: object, _: type | None = None) -> _Value:
        value = owner.__dict__[self._compute.__name__] = self._compute(owner)
        return value


class Valuer:
    """Each output is the method of the same name. One that has no answer raises Infeasible."""

    def __init__(
        self,
        scenario: Scenario,
        outputs: Collection[str],
        labels: Labels,
        threads: int,
        calibration: Calibration | None,
    ) -> None:
        self.scenario, self.outputs, self.labels, self.threads = scenario, outputs, labels, threads
        self.premium = scenario.contract.premium
        self.shortfalls: list[str] = []
        """Why an output that was returned is less than what was asked for."""
        self._calibration = calibration

    @cached_per_instance
    def fee(self) -> float:
        fee = self.scenario.contract.account_fee
        if not isinstance(fee, FairFee):
            return fee
        if not isinstance(self._calibration, float):
            raise Infeasible(f"account_fee: {self._calibration}")
        return self._calibration * BASIS_POINT

    def account_fee_bps(self) -> float:
        return round(self.fee / BASIS_POINT, 10)

    def fair_fee_bps(self) -> float:
        if self.scenario.contract.account_fee == FairFee() and isinstance(self._calibration, float):
            return self._calibration
        return self.fair_fee[0] / BASIS_POINT

    def moments(self) -> Floats:
        return log_return_moments(self.scenario)

    def rho(self) -> float:
        rates = self.scenario.rates
        up, down = (
            self.price_of(replace(self.scenario, rates=replace(rates, rate_shift=rates.rate_shift + bump)))
            for bump in (BASIS_POINT, -BASIS_POINT)
        )
        return self.premium * (up - down) / 2

    def note_unmet_tolerance(self, error: float, obstacle: str) -> None:
        self.shortfalls.append(
            f"tolerance {self.scenario.numerics.tolerance:g} could not be met: {obstacle}. "
            f"The values given have an estimated price error of {100 * error:.2g} per 100."
        )

    @cached_per_instance
    def fair_fee(self) -> tuple[float, ...]:
        """The fee, then whatever else the method needs to estimate its error."""
        raise NotImplementedError

    def price_of(self, bumped: Scenario) -> float:
        """Per unit of premium, with the same discretisation as this scenario's price."""
        raise NotImplementedError
