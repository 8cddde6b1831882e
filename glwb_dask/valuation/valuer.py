"""What all methods share: one method or property per output, computed on first use."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from glwb_dask.arrays import Floats
from glwb_dask.caching import cached_per_instance
from glwb_dask.errors import Infeasible
from glwb_dask.model.contract_kinds import FairFee
from glwb_dask.model.scenario import Scenario
from glwb_dask.model.steps import Steps
from glwb_dask.valuation.moments import log_return_moments
from glwb_dask.valuation.outputs import Labels

BASIS_POINT = 1e-4
VOLATILITY_RISE = 0.01
EQUITY_RISE = 0.01
INDEX_BUMP = 0.0025
"""An index's Greeks are differences over this much to each side."""

Calibration = float | str
"""The fee in basis points that a `fair` or `fair_at` account_fee stands for, or why there is none."""


def key_rate_bumps(maturities: Sequence[float], size: float = BASIS_POINT) -> list[Steps]:
    return [Steps(tuple((float(key), size * (key == bumped)) for key in maturities)) for bumped in maturities]


def with_volatility(scenario: Scenario, rise: float) -> Scenario:
    if scenario.numerics.method == "tree_imex_paper":
        raise Infeasible("the printed scheme, tree_imex_paper, has no vega. Use method tree_imex.")
    return replace(scenario, fund_law=scenario.fund_law.scaled((1 + rise) ** 2))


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
        self.base, self.account = scenario.contract.base, scenario.contract.account
        self.size = max(self.account / self.base, 1.0)
        """Per unit of base, as all values inside are: what errors and tolerances are stated per 100 of."""
        self.shortfalls: list[str] = []
        """Why an output that was returned is less than what was asked for."""
        self._calibration = calibration

    def output(self, name: str) -> Floats | float:
        found: Floats | float = getattr(self, name)()
        return found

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

    def note_unmet_tolerance(self, error: float, obstacle: str) -> None:
        self.shortfalls.append(
            f"tolerance {self.scenario.numerics.tolerance:g} could not be met: {obstacle}. "
            f"The values given have an estimated price error of {100 * error / self.size:.2g} per 100."
        )

    @cached_per_instance
    def fair_fee(self) -> tuple[float, ...]:
        """The fee, then whatever else the method needs to estimate its error."""
        raise NotImplementedError
