"""From values at the end of today's first period to each policy's own, and back."""

import math
from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Floats, Ints
from glwb_dask.solvers.compilation import cached_kernel, inlined_kernel, kernel
from glwb_dask.solvers.tree_imex.grid.interpolation import POINTS, TOP_TO_FAR, Accounts, position_of
from glwb_dask.solvers.tree_imex.market.first_period import FirstPeriods

DERIVATIVES = 3


class PolicyStates(NamedTuple):
    accounts: Floats
    """Per unit of base."""
    states: Ints
    periods: Ints
    """Each one's, among the first periods."""


def read_values(at_start: Floats, accounts: Accounts, periods: FirstPeriods, policies: PolicyStates) -> Floats:
    """[policy, layer, derivative], from at_start[solve, layer, state, row]."""
    values = np.empty((len(policies.accounts), at_start.shape[1], DERIVATIVES))
    _read_off(at_start, accounts, periods, policies, _scratch_for(periods), values)
    return values


def first_masses(
    amounts: Floats, states: int, accounts: Accounts, periods: FirstPeriods, policies: PolicyStates
) -> Floats:
    """The transpose: [solve, measure, state, row], from amounts[policy, measure]."""
    masses = np.zeros((periods.blends.shape[1], amounts.shape[1], states, len(accounts.values)))
    _place_masses(amounts, accounts, periods, policies, _scratch_for(periods), masses)
    return masses


def _scratch_for(periods: FirstPeriods) -> Floats:
    """A stencil for each derivative, the rows that one policy reads, and its law."""
    return np.empty((DERIVATIVES + 2, periods.weights.shape[1] + POINTS))


@kernel
def _blend_law(periods: FirstPeriods, period: int, law: Floats) -> None:
    below = int(periods.laws[period])
    share = periods.laws[period] - below
    lower, upper = periods.weights[below], periods.weights[below + (share > 0)]
    for tap in range(len(law)):
        law[tap] = lower[tap] + share * (upper[tap] - lower[tap])


@kernel
def _stencils(account: float, periods: FirstPeriods, accounts: Accounts, stencils: Floats) -> int:
    """[derivative, point] for the value and its two derivatives in the account. Returns the first row."""
    # Below this, the whole law lands where values are linear.
    lowest = accounts.values[1] * math.exp(-accounts.spacing * (periods.first + periods.weights.shape[1] + POINTS))
    at = max(account, lowest)
    first = math.floor(position_of(at, accounts)) - 2
    size = accounts.values[1] * math.exp(accounts.spacing * (first - 1))
    for point in range(POINTS):
        value, slope, curvature = accounts.denominators[point], 0.0, 0.0
        for other in range(POINTS):
            if other != point:
                gap = at / size - accounts.powers[other]
                value, slope, curvature = value * gap, slope * gap + value, curvature * gap + 2 * slope
        stencils[0, point] = value + (account - at) * slope / size
        stencils[1, point], stencils[2, point] = slope / size, curvature / (size * size) if account == at else 0.0
    return first


@inlined_kernel
def _sources(row: int, accounts: Accounts) -> tuple[int, float, int, float]:
    """The two rows, and their weights, that make a row beyond the grid."""
    top = len(accounts.values) - 2
    if row < 1:
        size = math.exp(accounts.spacing * (row - 1))
        return 0, 1 - size, 1, size
    return top, 1.0, top + 1, math.expm1(accounts.spacing * (row - top)) * TOP_TO_FAR


@inlined_kernel
def _window(
    policy: int, accounts: Accounts, periods: FirstPeriods, policies: PolicyStates, stencils: Floats
) -> tuple[int, int, int, int]:
    """The first of the rows that a policy reads, their number, and where among them the grid begins and ends."""
    account = policies.accounts[policy] * periods.growths[policies.periods[policy]]
    first = _stencils(account, periods, accounts, stencils) + periods.first
    count = periods.weights.shape[1] + POINTS - 1
    return first, count, min(max(1 - first, 0), count), min(max(len(accounts.values) - 1 - first, 0), count)


@cached_kernel
def _read_off(
    values: Floats, accounts: Accounts, periods: FirstPeriods, policies: PolicyStates, scratch: Floats, out: Floats
) -> None:
    stencils, blended = scratch[:DERIVATIVES], scratch[DERIVATIVES]
    law = scratch[DERIVATIVES + 1, : periods.weights.shape[1]]
    for policy in range(len(out)):
        period = policies.periods[policy]
        first, count, inside, above = _window(policy, accounts, periods, policies, stencils)
        _blend_law(periods, period, law)
        for layer in range(values.shape[1]):
            blended[:count] = 0.0
            for solve in range(len(values)):
                blend = periods.blends[period, solve] * periods.discounts[period]
                if not blend:
                    continue
                column = values[solve, layer, policies.states[policy]]
                within, sums = column[max(first + inside, 0) :], blended[inside:above]
                for at in range(above - inside):
                    sums[at] += blend * within[at]
                for outside in range(count - above + inside):
                    at = outside if outside < inside else outside - inside + above
                    row, weight, other, other_weight = _sources(first + at, accounts)
                    blended[at] += blend * (weight * column[row] + other_weight * column[other])
            _apply_law(blended, law, stencils, periods.growths[period], out[policy, layer])


@inlined_kernel
def _apply_law(rows: Floats, law: Floats, stencils: Floats, growth: float, out: Floats) -> None:
    """At the stencil's six rows. Six sums side by side keep the multipliers busy."""
    sum0 = sum1 = sum2 = sum3 = sum4 = sum5 = 0.0
    for tap in range(len(law)):
        sum0 += law[tap] * rows[tap]
        sum1 += law[tap] * rows[tap + 1]
        sum2 += law[tap] * rows[tap + 2]
        sum3 += law[tap] * rows[tap + 3]
        sum4 += law[tap] * rows[tap + 4]
        sum5 += law[tap] * rows[tap + 5]
    scale = 1.0
    for derivative in range(DERIVATIVES):
        w = stencils[derivative]
        found = w[0] * sum0 + w[1] * sum1 + w[2] * sum2 + w[3] * sum3 + w[4] * sum4 + w[5] * sum5
        out[derivative] = found * scale
        scale *= growth


@cached_kernel
def _place_masses(
    amounts: Floats, accounts: Accounts, periods: FirstPeriods, policies: PolicyStates, scratch: Floats, masses: Floats
) -> None:
    stencils, spread = scratch[:DERIVATIVES], scratch[DERIVATIVES]
    law = scratch[DERIVATIVES + 1, : periods.weights.shape[1]]
    for policy in range(len(amounts)):
        period = policies.periods[policy]
        _blend_law(periods, period, law)
        first, count, inside, above = _window(policy, accounts, periods, policies, stencils)
        spread[:count] = 0.0
        for point in range(POINTS):
            shifted, stencil = spread[point:], stencils[0, point]
            for tap in range(len(law)):
                shifted[tap] += stencil * law[tap]
        for solve in range(len(masses)):
            for measure in range(masses.shape[1]):
                amount = amounts[policy, measure] * periods.blends[period, solve] * periods.discounts[period]
                if not amount:
                    continue
                column = masses[solve, measure, policies.states[policy]]
                within, parts = column[max(first + inside, 0) :], spread[inside:above]
                for at in range(above - inside):
                    within[at] += amount * parts[at]
                for outside in range(count - above + inside):
                    at = outside if outside < inside else outside - inside + above
                    row, weight, other, other_weight = _sources(first + at, accounts)
                    column[row] += amount * spread[at] * weight
                    column[other] += amount * spread[at] * other_weight
