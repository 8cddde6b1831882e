"""Reading a column between its rows."""

from glwb_dask.arrays import Floats
from glwb_dask.solvers.compilation import inlined_kernel
from glwb_dask.solvers.tree_imex.kernels.lanes import Lanes, load

FIRST_ROW, CASH, STENCIL_FIELDS = 4, 5, 6
"""A stencil's row holds four weights, the first of the four rows they apply to, and cash paid on top."""


@inlined_kernel
def set_weights(
    stencil: Floats, accounts: Floats, denominators: Floats, below: int, account: float, scale: float, cubic: bool
) -> None:
    """Lagrange weights in a for `account`, which lies between rows `below` and `below` + 1, times `scale`."""
    top = len(accounts) - 2
    if cubic and 1 <= below < top:
        first = min(max(below - 1, 1), top - 3)
        gap0, gap1 = account - accounts[first], account - accounts[first + 1]
        gap2, gap3 = account - accounts[first + 2], account - accounts[first + 3]
        lower, upper = scale * gap0 * gap1, scale * gap2 * gap3
        stencil[0], stencil[1] = gap1 * upper * denominators[first, 0], gap0 * upper * denominators[first, 1]
        stencil[2], stencil[3] = gap3 * lower * denominators[first, 2], gap2 * lower * denominators[first, 3]
    else:
        first = min(below, top - 2)
        share = (account - accounts[below]) / (accounts[below + 1] - accounts[below])
        stencil[0] = stencil[1] = stencil[2] = stencil[3] = 0.0
        stencil[below - first], stencil[below - first + 1] = scale * (1 - share), scale * share
    stencil[FIRST_ROW] = first


@inlined_kernel
def interpolate(column: Floats, stencil: Floats, row: int, cash: float) -> Lanes:
    """cash + Σ weight·column, with the stencil of `row`."""
    first = int(stencil[row, FIRST_ROW])
    total = cash + stencil[row, 0] * load(column, first) + stencil[row, 1] * load(column, first + 1)
    return total + stencil[row, 2] * load(column, first + 2) + stencil[row, 3] * load(column, first + 3)
