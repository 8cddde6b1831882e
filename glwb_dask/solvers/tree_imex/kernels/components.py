"""Carrying the value's components through the choices that the total makes."""

from glwb_dask.arrays import Floats
from glwb_dask.solvers.compilation import inlined_kernel, kernel
from glwb_dask.solvers.tree_imex.kernels.anniversary import DEFER, SURRENDER, WITHDRAW, Terms
from glwb_dask.solvers.tree_imex.kernels.interpolation import CASH, interpolate
from glwb_dask.solvers.tree_imex.kernels.lanes import Lanes, larger, load, smaller, spread, store

TOTAL, WITHDRAWN, CARE, SURRENDERED, LAYERS = 0, 1, 2, 3, 4
DEFER_GAIN, SURRENDER_GAIN, SCRATCH_COLUMNS = 0, 1, 2
_TIE = 1e-10


@inlined_kernel
def _winning_share(gains: Floats, accounts: Floats, row: int) -> Lanes:
    """The part of the cell around `row` where the gain is positive.

    A component jumps where the action changes. Counting whole cells would make it first order and erratic.
    """
    row = min(row, len(accounts) - 2)  # The far account does as the highest row does.
    rise = load(gains, min(row + 1, len(accounts) - 2)) - load(gains, max(row - 1, 0))
    tie = _TIE * (1 + accounts[row])
    return smaller(larger(0.5 + 2 * (load(gains, row) - tie) / (larger(rise, 0 - rise) + tie), 0.0), 1.0)


@kernel
def split_best_action(
    continuation: Floats,
    value: Floats,
    state: int,
    year: int,
    stencils: Floats,
    terms: Terms,
    accounts: Floats,
    scratch: Floats,
) -> None:
    """The anniversary, on [layer, health, row, lane] arrays. The withdrawal of a year of surrender is surrender."""
    withdraw, surrender = stencils[WITHDRAW], stencils[SURRENDER]
    defer = stencils[DEFER] if terms.may_defer else withdraw
    total, ltc = continuation[TOTAL, state], terms.ltc[year] * terms.claiming[state]
    for row in range(len(accounts)):
        withdrawing = interpolate(total, withdraw, row, withdraw[row, CASH])
        deferring = interpolate(total, defer, row, defer[row, CASH])
        store(scratch[DEFER_GAIN], row, deferring - withdrawing)
        store(scratch[SURRENDER_GAIN], row, surrender[row, CASH] - larger(withdrawing, deferring))
    for row in range(len(accounts)):
        defers = _winning_share(scratch[DEFER_GAIN], accounts, row)
        leaves = _winning_share(scratch[SURRENDER_GAIN], accounts, row) if terms.may_surrender else spread(0.0)
        for layer in range(WITHDRAWN, LAYERS):
            column = continuation[layer, state]
            withdrawing = interpolate(column, withdraw, row, terms.withdrawal[year] if layer == WITHDRAWN else 0.0)
            staying = (1 - defers) * withdrawing + defers * interpolate(column, defer, row, 0.0)
            leaving = surrender[row, CASH] - ltc if layer == SURRENDERED else 0.0
            store(value[layer, state], row, (1 - leaves) * staying + leaves * leaving + (ltc if layer == CARE else 0.0))


@kernel
def split_surrender_within_year(values: Floats, state: int, accounts: Floats, penalty: float, gains: Floats) -> None:
    """Where (1 − χ)a beats the total, that is all there is. Call it before the total takes the larger."""
    for row in range(len(accounts)):
        store(gains, row, (1 - penalty) * accounts[row] - load(values[TOTAL, state], row))
    for row in range(len(accounts)):
        leaves = _winning_share(gains, accounts, row)
        for layer in range(WITHDRAWN, LAYERS):
            leaving = (1 - penalty) * accounts[row] if layer == SURRENDERED else 0.0
            store(values[layer, state], row, (1 - leaves) * load(values[layer, state], row) + leaves * leaving)
