"""From values at the end of today's first period to each policy's own, and back."""

import math
from typing import NamedTuple

from glwb_dask.arrays import Floats, Ints
from glwb_dask.solvers.compilation import cached_kernel, inlined_kernel, kernel
from glwb_dask.solvers.tree_imex.kernels.interpolation import POINTS, TOP_TO_FAR, Accounts, position_of

DERIVATIVES = 3


class Dates(NamedTuple):
    """What depends on the length of the first period, for each length that occurs."""

    weights: Floats
    """[law, tap]: the fund's."""
    first: int
    laws: Ints
    growths: Floats
    discounts: Floats
    blends: Floats
    """[date, solve]: how to interpolate between solves for other lengths."""


class Holdings(NamedTuple):
    accounts: Floats
    """Per unit of base."""
    states: Ints
    dates: Ints


@kernel
def _stencils(account: float, dates: Dates, accounts: Accounts, stencils: Floats) -> int:
    """[derivative, point] for the value and its two derivatives in the account. Returns the first row."""
    # Below this, the whole law lands where values are linear.
    lowest = accounts.values[1] * math.exp(-accounts.spacing * (dates.first + dates.weights.shape[1] + POINTS))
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
        stencils[1, point], stencils[2, point] = slope / size, curvature / size**2 if account == at else 0.0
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
def _window(policy: int, accounts: Accounts, dates: Dates, holdings: Holdings, stencils: Floats) -> tuple[int, ...]:
    """The first of the rows that a policy reads, their number, and where among them the grid begins and ends."""
    account = holdings.accounts[policy] * dates.growths[holdings.dates[policy]]
    first, count = _stencils(account, dates, accounts, stencils) + dates.first, dates.weights.shape[1] + POINTS - 1
    return first, count, min(max(1 - first, 0), count), min(max(len(accounts.values) - 1 - first, 0), count)


@cached_kernel
def read_off(
    values: Floats, accounts: Accounts, dates: Dates, holdings: Holdings, scratch: Floats, out: Floats
) -> None:
    """out[policy, layer, derivative], from values[solve, layer, health, row]. `scratch` is [4, taps + 6]."""
    stencils, blended, taps = scratch[:DERIVATIVES], scratch[DERIVATIVES], dates.weights.shape[1]
    for policy in range(len(out)):
        date, state = holdings.dates[policy], holdings.states[policy]
        growth, weights = dates.growths[date], dates.weights[dates.laws[date]]
        first, count, inside, above = _window(policy, accounts, dates, holdings, stencils)
        for layer in range(values.shape[1]):
            blended[:count] = 0.0
            for solve in range(len(values)):
                column, blend = values[solve, layer, state], dates.blends[date, solve] * dates.discounts[date]
                within, sums = column[max(first + inside, 0) :], blended[inside:above]
                for at in range(above - inside if blend else 0):
                    sums[at] += blend * within[at]
                for outside in range(count - above + inside if blend else 0):
                    at = outside if outside < inside else outside - inside + above
                    row, weight, other, other_weight = _sources(first + at, accounts)
                    blended[at] += blend * (weight * column[row] + other_weight * column[other])
            sum0 = sum1 = sum2 = sum3 = sum4 = sum5 = 0.0
            for tap in range(taps):
                weight = weights[tap]
                sum0, sum1, sum2 = (
                    sum0 + weight * blended[tap],
                    sum1 + weight * blended[tap + 1],
                    sum2 + weight * blended[tap + 2],
                )
                sum3, sum4, sum5 = (
                    sum3 + weight * blended[tap + 3],
                    sum4 + weight * blended[tap + 4],
                    sum5 + weight * blended[tap + 5],
                )
            for derivative in range(DERIVATIVES):
                w = stencils[derivative]
                found = w[0] * sum0 + w[1] * sum1 + w[2] * sum2 + w[3] * sum3 + w[4] * sum4 + w[5] * sum5
                out[policy, layer, derivative] = found * growth**derivative


@cached_kernel
def place_masses(
    amounts: Floats, accounts: Accounts, dates: Dates, holdings: Holdings, scratch: Floats, masses: Floats
) -> None:
    """The transpose: add amounts[policy, measure] to masses[solve, measure, health, row]."""
    stencils, spread, taps = scratch[:DERIVATIVES], scratch[DERIVATIVES], dates.weights.shape[1]
    for policy in range(len(amounts)):
        date, state = holdings.dates[policy], holdings.states[policy]
        first, count, inside, above = _window(policy, accounts, dates, holdings, stencils)
        spread[:count] = 0.0
        for point in range(POINTS):
            weights, shifted, stencil = dates.weights[dates.laws[date]], spread[point:], stencils[0, point]
            for tap in range(taps):
                shifted[tap] += stencil * weights[tap]
        for solve in range(len(masses)):
            for measure in range(masses.shape[1]):
                column = masses[solve, measure, state]
                amount = amounts[policy, measure] * dates.blends[date, solve] * dates.discounts[date]
                within, parts = column[max(first + inside, 0) :], spread[inside:above]
                for at in range(above - inside if amount else 0):
                    within[at] += amount * parts[at]
                for outside in range(count - above + inside if amount else 0):
                    at = outside if outside < inside else outside - inside + above
                    row, weight, other, other_weight = _sources(first + at, accounts)
                    column[row] += amount * spread[at] * weight
                    column[other] += amount * spread[at] * other_weight
