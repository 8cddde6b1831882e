"""The printed scheme's solve. It applies events with the default scheme's kernel, and the market with its own."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.model.events.formulas import NOTHING
from glwb_dask.model.events.table import EventTable
from glwb_dask.model.scenario import Scenario
from glwb_dask.solvers.lanes import LANES, aligned_zeros
from glwb_dask.solvers.tree_imex.backward.recursion import roll_back
from glwb_dask.solvers.tree_imex.backward.route import BEYOND, Stretch
from glwb_dask.solvers.tree_imex.backward.solution import BackwardSolution
from glwb_dask.solvers.tree_imex.backward.solver import Solver
from glwb_dask.solvers.tree_imex.backward.threads import run_together
from glwb_dask.solvers.tree_imex.backward.workspace import Stage, Workspace
from glwb_dask.solvers.tree_imex.events.plans import Events
from glwb_dask.solvers.tree_imex.grid.grid import Grid
from glwb_dask.solvers.tree_imex.grid.interpolation import account_rows
from glwb_dask.solvers.tree_imex.market.first_period import NO_FIRST_PERIOD, Leg, Newcomers
from glwb_dask.solvers.tree_imex.market.laws import convolutions, side_by_side
from glwb_dask.solvers.tree_imex.market.step import NO_TRANSITIONS, Periods
from glwb_dask.solvers.tree_imex.market.translation import Translations
from glwb_dask.solvers.tree_imex.market.tree_market import TreeMarket
from glwb_dask.solvers.tree_imex.printed.market import printed_market
from glwb_dask.solvers.tree_imex.printed.recursion import go_through_period
from glwb_dask.solvers.tree_imex.printed.step import FACTOR_ROWS


class _PrintedMarket(TreeMarket):
    """Its steps go all the way to today."""

    def __init__(self, scenario: Scenario, table: EventTable, grid: Grid) -> None:
        self.steps, self._jumps = printed_market(scenario, grid)
        self.lanes_are_free = False
        self.is_open_today = table.has_events_at_any_time
        periods = grid.periods // self.steps.in_period
        self.whole = Stretch(0, scenario.contract.horizon, table.has_events_at_any_time, periods, periods, False)

    def stage(self, grid: Grid, stretch: Stretch) -> Stage:
        """The paper interpolates linearly, and gives a whole cell to one side of a switch."""
        no_translations = Translations(np.zeros((0, 0, 0, 0, LANES)), np.zeros((0, 0, grid.blocks, 2), dtype=np.int64))
        jumps = convolutions(*side_by_side([self._jumps]), grid.rows)
        periods = Periods(np.zeros(0, dtype=np.int64), NO_TRANSITIONS, no_translations, jumps)
        return Stage(account_rows(grid)._replace(points=2, reach=0), periods)

    def legs(self, spacing: float, newcomers: Newcomers, solves: Sequence[TreeMarket]) -> list[Leg]:
        todays_node = int(abs(self.steps.deviations).argmin())
        return [Leg(0, todays_node, NO_FIRST_PERIOD, np.zeros(len(newcomers.first_years), dtype=np.int64), np.zeros(1))]

    def deviations(self, date: int) -> Floats:
        return self.steps.deviations.ravel()


class PrintedSolver(Solver):
    market: _PrintedMarket

    def _market(self, scenario: Scenario, table: EventTable, grid: Grid) -> _PrintedMarket:
        return _PrintedMarket(scenario, table, grid)

    def _run(
        self,
        solution: BackwardSolution,
        taken: range,
        events: Events,
        later: BackwardSolution | None,
        workspaces: list[Workspace],
    ) -> None:
        *_, stage, route, values, choices = solution
        # A branch reads one lane past each end of a plane, with a weight of 0. So that lane must be finite.
        whole = values.slots.base
        assert whole is not None
        whole[:] = 0
        columns = max(workspaces[0].columns.shape[1], FACTOR_ROWS)
        workspaces = [workspace._replace(columns=aligned_zeros(2, columns)) for workspace in workspaces]
        steps = route.steps
        count = len(steps.events)
        # Each event is asked for alone, from the values that we hand it into the one slot that we hand it.
        events_alone = steps._replace(
            periods=np.full(count, NOTHING), sources=np.full(count, BEYOND), targets=np.zeros(count, dtype=np.int64)
        )
        for step in reversed(taken):
            period = steps.periods[step]
            source, target = values.slots[steps.sources[step]], values.slots[steps.targets[step]]
            into = values._replace(slots=(target if period == NOTHING else values.mixed)[None])
            event = source, stage.accounts, step, step + 1, events_alone, stage, events, self.lives, into, choices
            run_together(workspaces, partial(roll_back, *event))
            if period != NOTHING:
                is_held = events.is_held[steps.events[step]]
                market = values.mixed, target, is_held, period, stage, self.market.steps
                run_together(workspaces, partial(go_through_period, *market))
