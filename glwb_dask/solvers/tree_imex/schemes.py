"""The two schemes that solve on a grid. This module is light to import, because planning a sweep needs no Numba."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from glwb_dask.model.scenario import Scenario
from glwb_dask.solvers.tree_imex.grid import planning
from glwb_dask.solvers.tree_imex.grid.grid import Grid
from glwb_dask.solvers.tree_imex.printed import planning as printed_planning

if TYPE_CHECKING:
    from glwb_dask.solvers.tree_imex.backward.solver import Solver


class Scheme(NamedTuple):
    plan_grid: Callable[[Scenario, float, bool], Grid]
    plan_grid_for_parts: Callable[[Scenario, float, bool], Grid]
    multiply_adds: Callable[[Scenario, Grid], float]
    solver: Callable[[Scenario, Grid, int], "Solver"]
    second_refinement: float
    """Of the grid that a preset's error estimate compares with. A scheme of low order needs a larger step."""
    can_project: bool


def _default_solver(scenario: Scenario, grid: Grid, threads: int) -> "Solver":
    from glwb_dask.solvers.tree_imex.backward.solver import Solver

    return Solver(scenario, grid, threads)


def _printed_solver(scenario: Scenario, grid: Grid, threads: int) -> "Solver":
    from glwb_dask.solvers.tree_imex.printed.solver import PrintedSolver

    return PrintedSolver(scenario, grid, threads)


_DEFAULT = Scheme(
    plan_grid=planning.plan_grid,
    plan_grid_for_parts=planning.plan_grid_for_parts,
    multiply_adds=planning.multiply_adds,
    solver=_default_solver,
    second_refinement=1.2,
    can_project=True,
)
_PRINTED = Scheme(
    plan_grid=printed_planning.plan_grid,
    plan_grid_for_parts=printed_planning.plan_grid,
    multiply_adds=printed_planning.multiply_adds,
    solver=_printed_solver,
    second_refinement=2.0,
    can_project=False,
)


def scheme_of(scenario: Scenario) -> Scheme:
    return _PRINTED if scenario.numerics.method == "tree_imex_paper" else _DEFAULT
