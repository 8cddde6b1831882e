"""The outputs of one scenario by Monte Carlo: a book of one, with a fair fee and a tolerance beside it."""

import math
from collections.abc import Collection
from dataclasses import replace

from glwb_dask.arrays import Floats
from glwb_dask.caching import cached_per_instance
from glwb_dask.errors import Infeasible
from glwb_dask.solvers.forward.carrying import Region
from glwb_dask.solvers.forward.limits import check_paths_can_value
from glwb_dask.valuation.fair_fee import FIRST_GUESS, Root, check_a_fee_can_be_paid, find_fair_fee, rough_fair_fee
from glwb_dask.valuation.on_paths.region import surrender_region
from glwb_dask.valuation.on_paths.rows import Rows, Standing
from glwb_dask.valuation.on_paths.valuer import Engines, PathValuer
from glwb_dask.valuation.outputs import OF_THE_GRID_ALONE
from glwb_dask.valuation.valuer import BASIS_POINT, Valuer

_MOST_REFINED_PATHS = 10**8
_PATHS_FOR_A_START = 4096


class SimulationValuer(Valuer):
    def output(self, name: str) -> Floats | float:
        if name in OF_THE_GRID_ALONE:
            raise Infeasible(f"monte_carlo gives no {name}. Use method auto or tree_imex.")
        return super().output(name) if hasattr(self, name) else getattr(self._on_paths, name)()[0]

    def fair_fee_error_bps(self) -> float:
        return self.fair_fee[1] / BASIS_POINT

    @cached_per_instance
    def fair_fee(self) -> tuple[float, ...]:
        check_paths_can_value(self.scenario)
        start = self._rough_fair_fee()
        # One region serves all fees tried: near its optimum, its error moves the price only at second order.
        region = surrender_region(self.scenario, start.fee, self.threads)
        at_start, paths = self._within_tolerance(start.fee, region, ())

        def price_at(fee: float) -> float:
            valuer = at_start if fee == start.fee else self._valuer(fee, paths, region, ())
            return float(valuer.price()[0]) / self.account

        root = find_fair_fee(price_at, start, closeness=1e-8)
        return root.fee, float(at_start.price_error()[0]) / self.account / abs(root.slope)

    def _rough_fair_fee(self) -> Root:
        if self.scenario.contract.has_choices:
            return rough_fair_fee(self.scenario)
        check_a_fee_can_be_paid(self.scenario.contract)
        paths = min(self.scenario.numerics.path_count, _PATHS_FOR_A_START)
        return find_fair_fee(
            lambda fee: self._valuer(fee, paths, None, ()).price()[0] / self.account, FIRST_GUESS, 2e-7
        )

    @cached_per_instance
    def _on_paths(self) -> PathValuer:
        check_paths_can_value(self.scenario)
        region = surrender_region(self.scenario, self.fee, self.threads)
        return self._within_tolerance(self.fee, region, self.outputs)[0]

    def _valuer(self, fee: float, paths: int, region: Region | None, outputs: Collection[str]) -> PathValuer:
        contract = replace(self.scenario.contract, account_fee=float(fee))
        scenario = replace(self.scenario, contract=contract, numerics=replace(self.scenario.numerics, paths=paths))
        if region is None:  # No anniversary is left at which to choose.
            scenario = replace(scenario, contract=replace(contract, strategy="static"))
        return PathValuer(
            Engines(Rows.only(scenario), self.threads, region), Standing.only(contract), outputs, self.labels
        )

    def _within_tolerance(self, fee: float, region: Region | None, outputs: Collection[str]) -> tuple[PathValuer, int]:
        paths = self.scenario.numerics.path_count
        tolerance = (self.scenario.numerics.tolerance or 0) * self.size / 100
        while True:
            valuer = self._valuer(fee, paths, region, outputs)
            if not tolerance or (error := float(valuer.price_error()[0]) / self.base) <= tolerance:
                return valuer, paths
            needed = 2 ** math.ceil(math.log2(paths * (error / tolerance) ** 1.5))
            if needed > _MOST_REFINED_PATHS:
                obstacle = f"it needs {needed:.1e} paths, past the limit of {_MOST_REFINED_PATHS:.0e}"
                self.note_unmet_tolerance(error, obstacle)
                return valuer, paths
            paths = needed
