"""Where a standard solve's time goes, and how near the processor's peak it runs."""

import re
from collections import Counter

import numba
import numpy as np
from solves import unlike_any_other
from timing import scenario, seconds

import glwb_dask as glwb
from glwb_dask.arrays import Floats
from glwb_dask.solvers.tree_imex.grid import plan_grid
from glwb_dask.solvers.tree_imex.kernels.lanes import LANES, aligned_zeros, load, store
from glwb_dask.solvers.tree_imex.kernels.recursion import roll_back
from glwb_dask.solvers.tree_imex.solve import Solver

# For one cell: flops, and bytes loaded and stored. A multiply-add is two flops.
_ACCOUNT_STEP, _ANNIVERSARY = (18, 48), (9, 40)
_ROUNDS = 20_000_000


@numba.njit
def _only_multiply_adds(rows: Floats) -> None:
    a, b, c, d, e = load(rows, 0), load(rows, 1), load(rows, 2), load(rows, 3), load(rows, 4)
    f, g, h, i, j = load(rows, 5), load(rows, 6), load(rows, 7), load(rows, 8), load(rows, 9)
    factor = load(rows, 10)
    for _ in range(_ROUNDS):
        a, b, c, d, e = a * factor + 1, b * factor + 1, c * factor + 1, d * factor + 1, e * factor + 1
        f, g, h, i, j = f * factor + 1, g * factor + 1, h * factor + 1, i * factor + 1, j * factor + 1
    store(rows, 0, a + b + c + d + e + f + g + h + i + j)


def share_of_peak() -> None:
    """mjd, mixed, standard. The peak is a loop of nothing but independent multiply-adds."""
    priced = scenario(model="mjd", ltc_rate=0.03)
    solver = Solver(priced, plan_grid(priced))
    grid, taps, steps, states = solver.grid, len(solver.market.jumps.weights), len(solver.market.steps.lengths), 6
    cell_years = grid.rows * grid.nodes * states * priced.contract.horizon
    parts = {
        "jumps": (2 * taps, 8 * (taps + 3)),
        "account steps": (steps * _ACCOUNT_STEP[0], steps * _ACCOUNT_STEP[1]),
        "health": (2 * states + 1, 8 * (states + 2)),
        "anniversary": _ANNIVERSARY,
    }
    flops, traffic = cell_years * np.sum(list(parts.values()), axis=0)
    taken = min(seconds(solver.solve, 0) for _ in range(100))
    peak = 20 * LANES * _ROUNDS / min(seconds(_only_multiply_adds, aligned_zeros(11)) for _ in range(4))
    print(f"{grid.rows} rows × {grid.nodes} nodes × {states} states, {taps} taps, {steps} account steps a year")
    print("flops per cell and year:", {name: part[0] for name, part in parts.items()})
    print(f"{flops / 1e6:.0f} Mflop and {traffic / 1e6:.0f} MB moved, on {16 * cell_years / 62e3:.0f} kB of values")
    print(f"{1000 * taken:.2f} ms: {flops / taken / 1e9:.0f} of {peak / 1e9:.0f} Gflop/s, {flops / taken / peak:.0%}")

    def prepare() -> None:
        fresh = scenario(**unlike_any_other("mjd"))
        Solver(fresh, plan_grid(fresh))

    whole = min(seconds(glwb.value, **unlike_any_other("mjd")) for _ in range(100))
    print(
        f"whole call {1000 * whole:.2f} ms, of which settings, grid, tree and jump weights "
        f"{1000 * min(seconds(prepare) for _ in range(100)):.2f} ms"
    )

    fresh_kernel = numba.njit(roll_back.py_func, _nrt=False)  # type: ignore[attr-defined]
    fresh_kernel.compile(signature := roll_back.signatures[0])  # type: ignore[attr-defined]
    found = re.findall(r"fn?m(?:add|sub)\d+([ps])d\s.*?([xyz]mm)", fresh_kernel.inspect_asm(signature))
    print(
        "multiply-adds in the assembly:", dict(Counter(f"{'packed' if p == 'p' else 'scalar'} {r}" for p, r in found))
    )
