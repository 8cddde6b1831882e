"""One backward solve."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.errors import Infeasible
from glwb_dask.model.rates import decayed
from glwb_dask.model.scenario import Scenario
from glwb_dask.solvers.tree_imex.grid import Grid, check_memory
from glwb_dask.solvers.tree_imex.kernels.anniversary import Terms
from glwb_dask.solvers.tree_imex.kernels.components import LAYERS, TOTAL
from glwb_dask.solvers.tree_imex.kernels.lanes import aligned_zeros
from glwb_dask.solvers.tree_imex.kernels.recursion import Market, roll_back
from glwb_dask.solvers.tree_imex.market import account_rows, build_market, rate_tree
from glwb_dask.solvers.tree_imex.team import block_slices, form_team, run_together

_CELL_STEPS_PER_CALL = 5e8
"""Compiled code cannot be interrupted, so a large solve returns to Python about this often."""


@dataclass(frozen=True)
class Solution:
    """Per unit of premium."""

    price: float
    delta: float
    gamma: float
    components: Floats | None
    """Withdrawals, LTC, surrender and death."""
    continuations: dict[int, Floats]
    """Ṽ_n as [rate node, health, row], for the years asked for."""


class Solver:
    """A scenario prepared on a grid, to be solved at any account fee."""

    def __init__(self, scenario: Scenario, grid: Grid, threads: int = 1) -> None:
        check_memory(scenario, grid)
        self.scenario, self.grid = scenario, grid
        slices = block_slices(grid, threads)
        self.tree = rate_tree(scenario, grid, slices)
        self.market: Market = build_market(scenario, grid, self.tree)
        self.accounts = account_rows(grid.spacing, grid.lowest_row, grid.rows, not grid.as_printed)
        self.schedule = scenario.contract.schedule()
        self._transitions = scenario.health.transitions(scenario.contract.entry_age, scenario.contract.max_age)
        self._claiming = scenario.health.claiming.astype(np.int64)
        self._team = form_team(grid, slices, len(self._claiming), self.market.jumps)

    def solve(self, fee: float, decompose: bool = False, keep_years: Collection[int] = ()) -> Solution:
        continuations = {}
        for year, values in self._roll_back(fee, LAYERS if decompose else 1, self.market, {0, *keep_years}):
            if year in keep_years:
                continuations[year] = self.tree.by_node(values[:, TOTAL])
        at_root = self.tree.at_root(values[:, :, self.scenario.health.initial_health - 1])
        if not np.isfinite(at_root).all():
            raise Infeasible("the values overflow on this grid: the rates or the fund are past the solver's limits.")
        layer_values, slope, curvature = self._read_at(at_root, max(1 - fee - self.scenario.contract.base_fee, 0.0))
        price, parts = float(layer_values[TOTAL]), layer_values[1:]
        components = np.append(parts, price - parts.sum()) if decompose else None
        return Solution(price, slope * (1 - fee), curvature * (1 - fee) ** 2, components, continuations)

    def continuation_given(self, fee: float, year: int, deviation: float) -> Floats:
        """Ṽ_year as [health, row] given x = `deviation` then, for an x that the tree does not reach.

        From that year on, x is the tree's process started at 0, plus the deviation's decay.
        """
        reversion, shifts = self.scenario.rates.rate_reversion, self.market.shifts.copy()
        shifts[year:] += deviation * np.diff(decayed(reversion, np.arange(len(shifts) - year + 1.0)))[:, None]
        *_, (_, values) = self._roll_back(fee, 1, self.market._replace(shifts=shifts), {year})
        return self.tree.at_root(values[:, TOTAL])

    def _roll_back(self, fee: float, layers: int, market: Market, stops: set[int]) -> Iterator[tuple[int, Floats]]:
        """Ṽ at each of `stops` and perhaps between, latest first. Each array is overwritten by the next."""
        contract, grid = self.scenario.contract, self.grid
        check_memory(self.scenario, grid, layers)
        flags = contract.may_surrender, contract.may_defer, contract.step_up
        terms = Terms(*self.schedule, self._claiming, float(fee), contract.base_fee, *flags)
        values = aligned_zeros(2, grid.blocks, layers, len(self._claiming), grid.rows)
        years_per_call = max(1, int(_CELL_STEPS_PER_CALL / (values[0].size * len(market.steps.lengths))))
        year, side = contract.horizon, 0
        for stop in sorted({*range(min(stops), year, years_per_call), *stops}, reverse=True):
            work = partial(roll_back, values, side, year, stop, terms, self._transitions, market, self.accounts)
            year, side = stop, run_together(self._team, work)
            yield year, values[side]

    def _read_at(self, layers: Floats, account: float) -> tuple[Floats, float, float]:
        """Each layer's value after the fees at inception, and the total's first two derivatives in the account."""
        rows = self.accounts.values
        if account <= rows[1]:
            slopes = (layers[:, 1] - layers[:, 0]) / rows[1]
            return layers[:, 0] + slopes * account, float(slopes[TOTAL]) if account else 0.0, 0.0
        first = max(int(np.searchsorted(rows, account)) - 3, 1)
        scale = account * self.grid.spacing
        offsets = (rows[first : first + 6] - account) / scale
        # Summed in a fixed order, so that the price has the same bits with and without the other layers.
        weights = np.linalg.inv(np.vander(offsets, increasing=True))
        polynomial: Any = sum(np.outer(weights[:3, row], layers[:, first + row]) for row in range(6))
        return polynomial[0], float(polynomial[1, TOTAL] / scale), float(2 * polynomial[2, TOTAL] / scale**2)
