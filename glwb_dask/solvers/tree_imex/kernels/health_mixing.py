"""Averaging over a year's health transitions."""

from glwb_dask.arrays import Floats
from glwb_dask.solvers.compilation import kernel
from glwb_dask.solvers.tree_imex.kernels.lanes import larger, load, spread, store


@kernel
def pay_out(column: Floats, accounts: Floats, withdrawal: float, share: float) -> None:
    """share·D(a), where D(a) = max(a, G) is the death and terminal payoff."""
    for row in range(len(accounts)):
        store(column, row, share * larger(accounts[row], withdrawal))


@kernel
def mix_health(source: Floats, target: Floats, transition: Floats, payoff: Floats) -> None:
    """V̂(m) = Σ p(m, m′)·V(m′) + p(m, dead)·D, on [health, row, lane] arrays. Rows come in fours."""
    states = len(source)
    for row in range(0, source.shape[1], 4):
        for state in range(states):
            dying = spread(transition[state, states])
            sum0, sum1 = dying * load(payoff, row), dying * load(payoff, row + 1)
            sum2, sum3 = dying * load(payoff, row + 2), dying * load(payoff, row + 3)
            for later in range(states):
                moving, column = spread(transition[state, later]), source[later]
                sum0 += moving * load(column, row)
                sum1 += moving * load(column, row + 1)
                sum2 += moving * load(column, row + 2)
                sum3 += moving * load(column, row + 3)
            column = target[state]
            store(column, row, sum0)
            store(column, row + 1, sum1)
            store(column, row + 2, sum2)
            store(column, row + 3, sum3)
