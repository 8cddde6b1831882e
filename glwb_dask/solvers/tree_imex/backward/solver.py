"""One backward solve, from a scenario and a grid to a value surface."""

import numpy as np

from glwb_dask.arrays import Floats, Ints
from glwb_dask.model.events.table import EventTable, events_of
from glwb_dask.model.scenario import Scenario
from glwb_dask.solvers.tree_imex.backward.prepared import Prepared
from glwb_dask.solvers.tree_imex.backward.route import Route, Stretch, plan_route
from glwb_dask.solvers.tree_imex.backward.solution import BackwardSolution, Request
from glwb_dask.solvers.tree_imex.backward.workspace import LastWorkspaces, Stage, Workspace, new_values
from glwb_dask.solvers.tree_imex.events.decisions import Choices
from glwb_dask.solvers.tree_imex.events.plans import Events
from glwb_dask.solvers.tree_imex.grid.grid import Grid
from glwb_dask.solvers.tree_imex.grid.limits import MEMORY_LIMIT, bytes_needed, check_memory, plane_bytes
from glwb_dask.solvers.tree_imex.market.index_market import IndexMarket
from glwb_dask.solvers.tree_imex.market.tree_market import TreeMarket
from glwb_dask.solvers.tree_imex.surface.surface import ValueSurface


class Solver(Prepared):
    """A scenario prepared on a grid, to be solved at any account fee."""

    def __init__(
        self,
        scenario: Scenario,
        grid: Grid,
        threads: int = 1,
        table: EventTable | None = None,
        last_workspaces: LastWorkspaces | None = None,
    ) -> None:
        """Scenarios that differ only in the time to the next date can share a `table`, and then workspaces too."""
        table = table or events_of(scenario.contract)
        self.market = self._market(scenario, table, grid)
        super().__init__(scenario, grid, table, threads, self.market.lanes_are_free)
        self._stages: dict[tuple[int, int, int], Stage] = {}
        self._last_workspaces = last_workspaces or LastWorkspaces()
        self.forward_workspaces = LastWorkspaces()

    def solve(self, fee: float, request: Request) -> ValueSurface:
        first_grid = self.grid.for_first_year(self.scenario.contract.first_year)
        if first_grid is self.grid:
            whole = self._solve_stage(self.grid, self.market.whole, fee, request, None)
            return self._surface(fee, request, [whole])
        return self.solve_first_year(first_grid, fee, request, self.solve_later_dates(fee, request))

    def solve_later_dates(self, fee: float, request: Request) -> BackwardSolution | None:
        """Those after the next anniversary."""
        stretch = self.market.whole._replace(first=self.scenario.contract.dates_before_anniversary + 1)
        return self._solve_stage(self.grid, stretch, fee, request, None) if stretch.end > stretch.first else None

    def solve_first_year(
        self, grid: Grid, fee: float, request: Request, later: BackwardSolution | None
    ) -> ValueSurface:
        stretch = self.market.whole._replace(end=self.scenario.contract.dates_before_anniversary + 1)
        first = self._solve_stage(grid, stretch, fee, request, later)
        return self._surface(fee, request, [first, later] if later else [first])

    def bytes_for(self, request: Request) -> int:
        kept_planes = self.table.choice_count * request.choices + len(request.layers) * request.values
        steps = len(plan_route(self.market.whole, False).steps.events)
        history = kept_planes * steps * plane_bytes(self.scenario, self.grid)
        return bytes_needed(self.scenario, self.grid, len(request.layers)) + history

    def _market(self, scenario: Scenario, table: EventTable, grid: Grid) -> TreeMarket:
        if scenario.contract.investment.is_indexed:
            return IndexMarket(scenario, table, grid)
        return TreeMarket(scenario, table, grid)

    def _surface(self, fee: float, request: Request, stages: list[BackwardSolution]) -> ValueSurface:
        return ValueSurface(self.scenario, self.table, self.market, self.layout, self.other_bases, fee, request, stages)

    def _solve_stage(
        self, grid: Grid, stretch: Stretch, fee: float, request: Request, later: BackwardSolution | None
    ) -> BackwardSolution:
        cells = self.cells_on(grid)
        if len(request.layers) > 1 or request.choices or request.values or 100 * cells > MEMORY_LIMIT:
            check_memory(self.scenario, self.grid, self.bytes_for(request))
        key = grid.rows, stretch.first, stretch.end
        if key not in self._stages:
            self._stages[key] = self.market.stage(grid, stretch)
        stage = self._stages[key]
        route = plan_route(stretch, request.values)
        events = self.events(fee, request.layers)
        values = new_values(stage, events, route.slots, len(request.layers))
        solution = BackwardSolution(grid, stretch, stage, route, values, self._choices(route, values.mixed, request))
        workspaces = self.workspaces(grid, stage, events, self._last_workspaces)
        self._run(solution, _steps_needed(route, stretch, request), events, later, workspaces)
        return solution

    def _run(
        self,
        solution: BackwardSolution,
        taken: range,
        events: Events,
        later: BackwardSolution | None,
        workspaces: list[Workspace],
    ) -> None:
        *_, stage, route, values, choices = solution
        after = later or solution  # The contract's last event reads nothing.
        beyond = after.values.slots[after.route.starts[0].slot], after.stage.accounts
        self.roll_back(beyond, taken, route.steps, stage, events, values, choices, workspaces)

    def _choices(self, route: Route, like: Floats, request: Request) -> Choices:
        steps = len(route.steps.events)
        slots: Ints = np.arange(steps) if request.choices else np.zeros(steps, dtype=np.int64)
        kept = [route.dated_steps[date] for date in request.gains_at if date in route.dated_steps]
        if kept:
            slots[kept] = np.arange(1, len(kept) + 1)
        return self.choices(like, slots, steps if request.choices else len(kept) + 1, bool(kept))


def _steps_needed(route: Route, stretch: Stretch, request: Request) -> range:
    steps = len(route.steps.events)
    earliest = min(request.gains_at, default=-1)
    if earliest < stretch.first:
        return range(steps)
    return range(route.dated_steps.get(earliest, steps), steps)
