"""One policy year of a batch of paths."""

import math
from typing import NamedTuple

from glwb_dask.arrays import Bools, Floats, Ints
from glwb_dask.solvers.compilation import cached_kernel, inlined_kernel

# A path's discounted totals, then its control variates.
WITHDRAWN, CARE, SURRENDERED, BEQUEATHED, CLAIMS, FEES, PENALTIES, DELTA, GUARANTEE_SLOPE, CONTROLS = range(10)
FLOWS, TOTALS = DELTA, CONTROLS + 10
# Its state. A slope is a derivative in the initial account. The discount includes the share that has not lapsed.
RATE, DISCOUNT, ACCOUNT, BASE, ACCOUNT_SLOPE, BASE_SLOPE, HEALTH, ENDED, FIELDS = range(TOTALS, TOTALS + 9)
# A year's record of a path has its flows so far, then these.
IN_FORCE, CLAIMING, DEPLETED, RECORDED = range(FLOWS, FLOWS + 4)


class RateLaw(NamedTuple):
    """x′ = decay·x + noise·Z₁ and ∫x = loading·x + shared·Z₁ + own·Z₂ over one period, exactly."""

    decay: float
    noise: float
    loading: float
    shared: float
    own: float


class Year(NamedTuple):
    """What holds in one policy year, and at the anniversary that ends it."""

    rate_law: RateLaw
    mean_integral: float
    retained: float
    """e^(−q)."""
    cumulative_transitions: Floats
    claiming: Bools
    annuity: Floats
    """[health]: the guarantee's value on an empty account, at today's rates."""
    annuity_surprise: Floats
    """[health, next health]: next year's annuity, less its expectation."""
    account_fee: float
    base_fee: float
    withdrawal: float
    bonus: float
    """0 in a year with a withdrawal."""
    death_floor: float
    lapse: float
    multiplier: Floats
    """[point, (a″/B, multiplier)]. Empty for the Academy's formula."""
    ltc: float
    penalty: float
    step_up: bool
    is_last: bool
    surrender: Floats
    """[rate point, health, (lower, upper)]: the range of a″/B in which to surrender. Empty for never."""
    rate_reach: float
    """The rate points span x from −reach to reach."""


@inlined_kernel
def _surrenders(year: Year, rate: float, health: int, ratio: float) -> bool:
    points = len(year.surrender)
    position = min(max((rate / year.rate_reach + 1) / 2, 0.0), 1.0) * (points - 1)
    point = min(int(position), points - 2)
    share, ends = position - point, year.surrender
    lower = (1 - share) * ends[point, health, 0] + share * ends[point + 1, health, 0]
    return bool(lower <= ratio <= (1 - share) * ends[point, health, 1] + share * ends[point + 1, health, 1])


@inlined_kernel
def _pay(path: Floats, total: int, amount: float, slope: float) -> None:
    path[total] += path[DISCOUNT] * amount
    path[DELTA] += path[DISCOUNT] * slope


@inlined_kernel
def _deduct(path: Floats, share_of_base: float) -> float:
    """Returns what the account could not pay, discounted."""
    path[ACCOUNT] -= share_of_base * path[BASE]
    path[ACCOUNT_SLOPE] -= share_of_base * path[BASE_SLOPE]
    short = max(-path[ACCOUNT], 0.0)
    if path[ACCOUNT] <= 0 and share_of_base > 0:
        path[ACCOUNT] = path[ACCOUNT_SLOPE] = 0.0
    return float(path[DISCOUNT] * short)


@inlined_kernel
def _multiplier(points: Floats, ratio: float) -> float:
    if len(points) == 0:
        return min(1.0, max(0.5, 1 - 1.25 * (1 / ratio - 1.1)))
    found = points[0, 1]
    for at in range(1, len(points)):
        share = (ratio - points[at - 1, 0]) / (points[at, 0] - points[at - 1, 0])
        found += min(max(share, 0.0), 1.0) * (points[at, 1] - points[at - 1, 1])
    return float(found)


@inlined_kernel
def _anniversary(path: Floats, year: Year, health: int) -> None:
    """Fees, the LTC payment, then the withdrawal, with or without surrender."""
    path[FEES] += path[DISCOUNT] * (year.account_fee * path[ACCOUNT] + year.base_fee * path[BASE])
    path[ACCOUNT] *= 1 - year.account_fee
    path[ACCOUNT_SLOPE] *= 1 - year.account_fee
    path[FEES] -= _deduct(path, year.base_fee)
    ltc = year.ltc if year.claiming[health] else 0.0
    path[CLAIMS] += _deduct(path, ltc)
    _pay(path, CARE, ltc * path[BASE], ltc * path[BASE_SLOPE])

    ratio, leaving = path[ACCOUNT] / path[BASE], 0.0
    if len(year.surrender) > 0 and _surrenders(year, path[RATE], health, ratio):
        leaving = path[ENDED] = 1.0
    elif year.lapse and ratio > year.withdrawal:
        leaving = min(year.lapse * _multiplier(year.multiplier, ratio), 1.0)
    path[CLAIMS] += _deduct(path, year.withdrawal)
    paid, paid_slope, kept = year.withdrawal * path[BASE], year.withdrawal * path[BASE_SLOPE], 1 - year.penalty
    _pay(
        path, SURRENDERED, leaving * (paid + kept * path[ACCOUNT]), leaving * (paid_slope + kept * path[ACCOUNT_SLOPE])
    )
    path[PENALTIES] += path[DISCOUNT] * leaving * year.penalty * path[ACCOUNT]
    path[DISCOUNT] *= 1 - leaving
    _pay(path, WITHDRAWN, paid, paid_slope)

    path[BASE] *= 1 + year.bonus
    path[BASE_SLOPE] *= 1 + year.bonus
    if year.step_up and path[ACCOUNT] > path[BASE]:
        path[BASE], path[BASE_SLOPE] = path[ACCOUNT], path[ACCOUNT_SLOPE]


@inlined_kernel
def _add_controls(path: Floats, annuity: float, fund_shock: float, health_shock: float, rate_shock: float) -> None:
    """The gains of rough hedges against the year's three shocks.

    Each is a shock of mean zero times something known before it, so it has mean zero however poor the hedge is.
    """
    guarantee = annuity * path[BASE]
    exposure = (guarantee / (guarantee + path[ACCOUNT] + 1e-300)) ** 2
    account, slope = path[DISCOUNT] * path[ACCOUNT], path[DISCOUNT] * path[ACCOUNT_SLOPE]
    life, rate = path[DISCOUNT] * path[BASE] * health_shock, path[DISCOUNT] * guarantee * rate_shock
    path[CONTROLS] += account * fund_shock
    path[CONTROLS + 1] += account * fund_shock * exposure
    path[CONTROLS + 2] += life * exposure
    path[CONTROLS + 3] += life * exposure**2
    path[CONTROLS + 4] += rate * exposure
    path[CONTROLS + 5] += rate * exposure**2
    path[CONTROLS + 6] += slope * fund_shock
    path[CONTROLS + 7] += slope * fund_shock * exposure
    path[CONTROLS + 8] += slope * health_shock * exposure
    path[CONTROLS + 9] += slope * rate_shock * exposure


@cached_kernel
def advance(
    paths: Floats, alive: Ints, normals: Floats, growths: Floats, uniforms: Floats, year: Year, record: Floats
) -> int:
    """Move the paths listed in `alive` on a year. Survivors move to its front, and their number is returned.

    Surrendered policies stay listed until death, so that a change of fee changes no path's random numbers.
    `record` is [path, field] for this year's standings, or empty.
    """
    law = year.rate_law
    survivors, dead = 0, len(year.claiming)
    for draw in range(len(alive)):
        number = alive[draw]
        path = paths[number]
        earlier, health = int(path[HEALTH]), 0
        for state in range(dead):
            health += uniforms[draw] >= year.cumulative_transitions[earlier, state]
        path[HEALTH] = health
        if health < dead:
            alive[survivors] = alive[draw]
            survivors += 1
        if path[ENDED]:
            continue

        surprise = year.annuity_surprise[earlier, health]
        _add_controls(path, year.annuity[earlier], growths[draw] - 1, surprise, law.noise * normals[draw, 0])
        noise = law.shared * normals[draw, 0] + law.own * normals[draw, 1]
        accrual = math.exp(year.mean_integral + law.loading * path[RATE] + noise)
        path[RATE] = law.decay * path[RATE] + law.noise * normals[draw, 0]
        growth = accrual * growths[draw] * year.retained
        path[DISCOUNT] /= accrual
        path[ACCOUNT] *= growth
        path[ACCOUNT_SLOPE] *= growth

        if health < dead and not year.is_last:
            _anniversary(path, year, health)
            if len(record):
                record[number, IN_FORCE], record[number, CLAIMING] = (
                    path[DISCOUNT],
                    path[DISCOUNT] * year.claiming[health],
                )
                record[number, DEPLETED] = path[DISCOUNT] * (path[ACCOUNT] == 0)
        elif path[ACCOUNT] >= year.death_floor * path[BASE]:
            _pay(path, BEQUEATHED, path[ACCOUNT], path[ACCOUNT_SLOPE])
        else:
            _pay(path, BEQUEATHED, year.death_floor * path[BASE], year.death_floor * path[BASE_SLOPE])
            path[CLAIMS] += _deduct(path, year.death_floor)
    return survivors
