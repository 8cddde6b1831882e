"""A scenario's events and health, laid out for the backward recursion on one grid."""

from functools import partial

import numpy as np

from glwb_dask.arrays import Floats, Ints
from glwb_dask.model.events.flows import Weights
from glwb_dask.model.events.formulas import NOTHING
from glwb_dask.model.events.table import EventTable
from glwb_dask.model.health_moves import moves_of_health
from glwb_dask.model.scenario import Scenario
from glwb_dask.model.steps import Steps as Shares
from glwb_dask.solvers.lanes import LANES, aligned_empty
from glwb_dask.solvers.tree_imex.backward.recursion import roll_back
from glwb_dask.solvers.tree_imex.backward.route import Steps
from glwb_dask.solvers.tree_imex.backward.threads import run_together
from glwb_dask.solvers.tree_imex.backward.workspace import LastWorkspaces, Stage, Values, Workspace
from glwb_dask.solvers.tree_imex.events.decisions import Choices
from glwb_dask.solvers.tree_imex.events.health_mixing import Lives
from glwb_dask.solvers.tree_imex.events.lane_layout import lane_layout
from glwb_dask.solvers.tree_imex.events.plans import Events
from glwb_dask.solvers.tree_imex.grid.grid import Grid
from glwb_dask.solvers.tree_imex.grid.interpolation import Accounts
from glwb_dask.solvers.tree_imex.grid.other_bases import other_bases_of

_CELLS_PER_CALL = 1e8
"""Compiled code cannot be interrupted, so a large solve returns to Python about this often."""
_CELLS_PER_THREAD = 20_000
"""In one step. Fewer are done sooner than they are handed over."""
_NO_NEIGHBOURS = np.zeros((0, LANES))


class Prepared:
    def __init__(
        self,
        scenario: Scenario,
        grid: Grid,
        table: EventTable,
        threads: int,
        lanes_are_free: bool,
    ) -> None:
        contract, health = scenario.contract, scenario.health
        assert not isinstance(contract.withdrawal_start_age, Shares), "each start age needs a solve of its own"
        self.scenario = scenario
        self.grid = grid
        self.table = table
        self.layout = lane_layout(tuple(health.claiming.tolist()), lanes_are_free)
        self.lives = Lives(*moves_of_health(health, contract), self.layout.states)
        self.other_bases = other_bases_of(table, grid.base_axes)
        self._is_held = table.is_held
        if table.has_other_bases:
            is_held = self._is_held[:, :, None] & self.other_bases.is_needed[:, None]
            self._is_held = is_held.reshape(len(is_held), -1)
        self._threads = threads
        self.health_moves = np.where(table.dates.is_any_time, NOTHING, table.dates.number)

    def events(self, fee: float, layers: tuple[Weights, ...]) -> Events:
        table = self.table
        return Events(
            amounts=table.amounts_at_fee(fee),
            open_actions=table.open_actions,
            next_statuses=table.next_statuses,
            is_held=self._is_held,
            other_bases=self.other_bases,
            formulas=table.formulas(layers),
            health_moves=self.health_moves,
            conditions=self.layout.conditions,
        )

    def cells_on(self, grid: Grid) -> int:
        """Of one layer."""
        return int(grid.cells * len(self.layout.conditions) * self._is_held.shape[1])

    def workspaces(
        self, grid: Grid, stage: Stage, events: Events, last: LastWorkspaces | None = None
    ) -> list[Workspace]:
        threads = max(min(self._threads, self.cells_on(grid) // _CELLS_PER_THREAD), 1)
        return (last or LastWorkspaces()).reused_for(stage, events, self.layout.states.size, threads)

    def choices(self, like: Floats, slots: Ints, count: int, keeps_gains: bool = False) -> Choices:
        """Room for `count` sets of shares, of which each step writes the one in `slots`."""
        sheets, _, planes, cells, _ = like.shape
        shares = aligned_empty(count, self.table.choice_count, sheets, planes - 1, cells)
        return Choices(shares, slots, keeps_gains, self._neighbour_weights())

    def roll_back(
        self,
        beyond: tuple[Floats, Accounts],
        taken: range,
        steps: Steps,
        stage: Stage,
        events: Events,
        values: Values,
        choices: Choices,
        workspaces: list[Workspace],
    ) -> None:
        """The steps that are `taken`, from the last. `beyond` is what a step without a slot reads, and its rows."""
        stride = max(int(_CELLS_PER_CALL / values.mixed.size), 1)
        for end in range(taken.stop, taken.start, -stride):
            first = max(end - stride, taken.start)
            work = partial(roll_back, *beyond, first, end, steps, stage, events, self.lives, values, choices)
            run_together(workspaces, work)

    def _neighbour_weights(self) -> Floats:
        if not self.grid.shares_across_nodes:
            return _NO_NEIGHBOURS
        weights = np.full((self.grid.blocks, 2, LANES), 0.5)
        weights[0, :, 0] = 0, 1
        weights[-1, :, -1] = 1, 0
        return np.tile(weights.reshape(-1, LANES), (self.grid.variance_blocks, 1))
