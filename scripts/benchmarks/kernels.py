"""Where a standard solve's time goes, and how near the processor's peak it runs."""

import numba
from solves import unlike_any_other
from timing import scenario, seconds

import glwb_dask as glwb
from glwb_dask.arrays import Floats
from glwb_dask.solvers.compilation import HAS_WIDE_VECTORS
from glwb_dask.solvers.lanes import LANES, aligned_zeros, load, store
from glwb_dask.solvers.tree_imex.backward.solver import Solver
from glwb_dask.solvers.tree_imex.grid.planning import multiply_adds, plan_grid
from glwb_dask.solvers.tree_imex.surface.policy import PolicySolver

_ROUNDS = 20_000_000


@numba.njit
def _only_multiply_adds(rows: Floats) -> None:
    """As many at once as the registers hold."""
    a, b, c, d, e = load(rows, 0), load(rows, 1), load(rows, 2), load(rows, 3), load(rows, 4)
    f, g, h, i, j = load(rows, 5), load(rows, 6), load(rows, 7), load(rows, 8), load(rows, 9)
    factor = load(rows, 10)
    for _ in range(_ROUNDS):
        a, b, c, d, e = a * factor + 1, b * factor + 1, c * factor + 1, d * factor + 1, e * factor + 1
        if HAS_WIDE_VECTORS:
            f, g, h, i, j = f * factor + 1, g * factor + 1, h * factor + 1, i * factor + 1, j * factor + 1
    store(rows, 0, a + b + c + d + e + f + g + h + i + j)


def share_of_peak() -> None:
    """mjd, mixed, standard. The peak is a loop of nothing but independent multiply-adds."""
    priced = scenario(model="mjd", ltc_rate=0.03)
    solver = PolicySolver(Solver(priced, grid := plan_grid(priced)))
    taken, whole = (
        min(seconds(solver.solve, 0) for _ in range(100)),
        min(seconds(glwb.value, **unlike_any_other("mjd")) for _ in range(100)),
    )
    peak = (
        (10 if HAS_WIDE_VECTORS else 5)
        * LANES
        * _ROUNDS
        / min(seconds(_only_multiply_adds, aligned_zeros(11)) for _ in range(4))
    )
    work = multiply_adds(priced, grid)
    print(f"{grid.rows} rows × {grid.nodes} nodes, about {work / 1e6:.0f} million multiply-adds")
    print(f"the recursion is {taken / whole:.0%} of a whole call, and runs at {work / taken / peak:.0%} of the peak")
