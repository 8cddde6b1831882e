"""The outputs of a policy that starts its withdrawals at several ages, by shares."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.caching import cached_per_instance
from glwb_dask.errors import Infeasible
from glwb_dask.model.accounting import fair_share
from glwb_dask.model.contract_kinds import FairFee
from glwb_dask.model.scenario import Scenario
from glwb_dask.valuation.fair_fee import Root, find_fair_fee, rough_fair_fee
from glwb_dask.valuation.outputs import OF_THE_GRID_ALONE
from glwb_dask.valuation.valuer import BASIS_POINT, Valuer

_SAME_AT_ALL_AGES = ("account_fee_bps", "moments")
_FEE_OUTPUTS = ("fair_fee_bps", "fair_fee_error_bps")


class StartAgesValuer:
    def __init__(self, scenario: Scenario, valuer_of: Callable[[Scenario], Valuer]) -> None:
        self._scenario = scenario
        self._valuer_of = valuer_of
        self._parts = [(share, valuer_of(own)) for share, own in scenario.by_start_age()]

    @property
    def shortfalls(self) -> list[str]:
        return [shortfall for _, valuer in self._parts for shortfall in valuer.shortfalls]

    def output(self, name: str) -> Floats | float:
        first = self._parts[0][1]
        is_calibrated = name == "fair_fee_bps" and self._scenario.contract.account_fee == FairFee()
        if len(self._parts) == 1 or name in _SAME_AT_ALL_AGES or is_calibrated:
            return first.output(name)
        if name in OF_THE_GRID_ALONE:
            raise Infeasible(f"{name} is for one withdrawal_start_age, and not for shares. Give one age.")
        if name == "fair_attributed_share":
            return fair_share(*np.asarray(self.output("benefit_legs")))
        if name not in _FEE_OUTPUTS:
            return np.sum([share * np.asarray(valuer.output(name)) for share, valuer in self._parts], axis=0)
        fee, slope, _ = self._fair_fee
        return (fee if name == "fair_fee_bps" else self._over_account("price_error", fee) / abs(slope)) / BASIS_POINT

    @cached_per_instance
    def _fair_fee(self) -> Root:
        start = rough_fair_fee(self._parts[0][1].scenario)
        return find_fair_fee(lambda fee: self._over_account("price", fee), start)

    def _over_account(self, name: str, fee: float) -> float:
        charged = replace(self._scenario, contract=replace(self._scenario.contract, account_fee=fee))
        total = sum(share * float(self._valuer_of(own).output(name)) for share, own in charged.by_start_age())
        return total / charged.contract.account
