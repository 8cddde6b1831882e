"""Carrying accounts that hold the fund and bonds. The solve has a step at every date that is read."""

from functools import lru_cache

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.model.events.formulas import NOTHING
from glwb_dask.model.projection import MONTH
from glwb_dask.model.scenario import Scenario
from glwb_dask.solvers.paths.carrier import Block, Carrier, Task
from glwb_dask.solvers.paths.kernels.carrying import carry
from glwb_dask.solvers.paths.kernels.layout import Chunks, in_chunks
from glwb_dask.solvers.paths.market.paths import MarketPaths
from glwb_dask.solvers.paths.values.kept import KeptValues
from glwb_dask.solvers.paths.values.wide_tree import RateNodes, wide_timeline
from glwb_dask.solvers.tree_imex.backward.workspace import Stage
from glwb_dask.solvers.tree_imex.grid.grid import Grid
from glwb_dask.solvers.tree_imex.grid.interpolation import account_rows
from glwb_dask.solvers.tree_imex.grid.variance import VarianceNodes
from glwb_dask.solvers.tree_imex.market.step import Periods
from glwb_dask.solvers.tree_imex.market.timeline import Market
from glwb_dask.solvers.tree_imex.market.tree_market import periods_of

_USUAL_RANGE = 8.0
"""Of the account's log. It only decides whether a convolution is worth an FFT."""


class FundCarrier(Carrier):
    def __init__(self, scenario: Scenario, months_to_anniversary: int, task: Task) -> None:
        super().__init__(scenario, months_to_anniversary, task)
        contract, (steps, months, periods) = scenario.contract, self.calendar
        of_market = _periods(
            Market.of(scenario),
            contract.dividend_yield,
            months,
            self.nodes,
            self.grid if self.grid.variance else self._usual_grid(),
        )
        stage = Stage(account_rows(self.grid), of_market)
        is_quiet = steps.events == NOTHING
        events = np.where(is_quiet, steps.next_events, steps.events)
        self._kept = KeptValues(
            self.prepared, stage, self.fee, self.kept_layers, events, periods, is_quiet, self.is_read()
        )
        self._surfaces = self.surfaces(self._kept.slots, self._kept.slot_of, stage.accounts)
        self._rules = self.rules()
        self._market = _chunks(
            task.paths, contract.investment.bond_maturity, contract.dividend_yield, self.grid.variance
        )

    def _usual_grid(self) -> Grid:
        """Without a clock the periods do not depend on the range of accounts, so cohorts share them."""
        return Grid.covering(0, _USUAL_RANGE, self.grid.spacing, self.grid.blocks, 1)

    def carry(self, block: Block, ledger: Floats) -> None:
        steps = self.calendar.steps
        end = int(steps.months.searchsorted(self.task.projection.months, side="right"))
        market = Chunks._make(own[block.chunks] if isinstance(own, np.ndarray) else own for own in self._market)
        shared = steps, market, self._rules, block.histories, self._surfaces, block.policies, ledger, block.scratch
        for segment in self._kept.segments():
            carry(block.points, segment.start, min(segment.stop, end), *shared)
            if segment.stop >= end:
                break


@lru_cache(maxsize=16)
def _periods(market: Market, dividends: float, months: tuple[int, ...], nodes: RateNodes, grid: Grid) -> Periods:
    return periods_of(market, [(wide_timeline(market, dividends, months, nodes), slice(None))], grid)


@lru_cache(maxsize=2)
def _chunks(paths: MarketPaths, bond_maturity: float, dividends: float, variance: VarianceNodes | None) -> Chunks:
    kept = np.exp(-dividends * MONTH)
    return Chunks(
        fund=in_chunks(kept * paths.fund),
        bonds=in_chunks(kept * paths.bond_growths(bond_maturity)),
        fund_levels=in_chunks(np.vstack([np.ones(paths.count), kept * paths.fund]).cumprod(axis=0)),
        deviations=in_chunks(paths.deviations),
        deflators=in_chunks(paths.deflators),
        bond_duration=float(paths.rates.bond_duration(bond_maturity)),
        variance_places=in_chunks(variance.place_of(paths.variances) if variance else paths.deviations[:0]),
    )
