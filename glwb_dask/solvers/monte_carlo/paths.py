"""One policy year of a batch of paths."""

import math
from typing import NamedTuple

from glwb_dask.arrays import Bools, Floats, Ints
from glwb_dask.solvers.compilation import cached_kernel, inlined_kernel

# A path's discounted totals, then its control variates.
WITHDRAWN, CARE, SURRENDERED, BEQUEATHED, DELTA, CONTROLS, TOTALS = 0, 1, 2, 3, 4, 5, 15
# Its state. A slope is a derivative in the initial account.
RATE, DISCOUNT, ACCOUNT, BASE, ACCOUNT_SLOPE, BASE_SLOPE, HEALTH, LAPSED, FIELDS = range(TOTALS, TOTALS + 9)


class RateLaw(NamedTuple):
    """x′ = decay·x + noise·Z₁ and ∫x = loading·x + shared·Z₁ + own·Z₂ over one year, exactly."""

    decay: float
    noise: float
    loading: float
    shared: float
    own: float


class Year(NamedTuple):
    """What holds in one policy year, and at the anniversary that ends it."""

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
def _deduct(path: Floats, share_of_base: float) -> None:
    path[ACCOUNT] -= share_of_base * path[BASE]
    path[ACCOUNT_SLOPE] -= share_of_base * path[BASE_SLOPE]
    if path[ACCOUNT] <= 0:
        path[ACCOUNT] = path[ACCOUNT_SLOPE] = 0.0


@inlined_kernel
def _anniversary(path: Floats, year: Year, health: int) -> None:
    """Fees, the LTC payment, then the withdrawal, with or without surrender."""
    path[ACCOUNT] *= 1 - year.account_fee
    path[ACCOUNT_SLOPE] *= 1 - year.account_fee
    ltc = year.ltc if year.claiming[health] else 0.0
    _deduct(path, year.base_fee + ltc)
    _pay(path, CARE, ltc * path[BASE], ltc * path[BASE_SLOPE])
    leaves = len(year.surrender) > 0 and _surrenders(year, path[RATE], health, path[ACCOUNT] / path[BASE])
    _deduct(path, year.withdrawal)
    _pay(path, SURRENDERED if leaves else WITHDRAWN, year.withdrawal * path[BASE], year.withdrawal * path[BASE_SLOPE])
    if leaves:
        _pay(path, SURRENDERED, (1 - year.penalty) * path[ACCOUNT], (1 - year.penalty) * path[ACCOUNT_SLOPE])
        path[LAPSED] = 1
    elif year.step_up and path[ACCOUNT] > path[BASE]:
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
    paths: Floats, alive: Ints, normals: Floats, growths: Floats, uniforms: Floats, law: RateLaw, year: Year
) -> int:
    """Move the paths listed in `alive` on a year. Survivors move to its front, and their number is returned.

    Lapsed policies stay listed until death, so that a change of fee leaves every path's random numbers as they were.
    """
    survivors, dead = 0, len(year.claiming)
    for draw in range(len(alive)):
        path = paths[alive[draw]]
        earlier, health = int(path[HEALTH]), 0
        for state in range(dead):
            health += uniforms[draw] >= year.cumulative_transitions[earlier, state]
        path[HEALTH] = health
        if health < dead:
            alive[survivors] = alive[draw]
            survivors += 1
        if path[LAPSED]:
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
        elif path[ACCOUNT] > year.withdrawal * path[BASE]:
            _pay(path, BEQUEATHED, path[ACCOUNT], path[ACCOUNT_SLOPE])
        else:
            _pay(path, BEQUEATHED, year.withdrawal * path[BASE], year.withdrawal * path[BASE_SLOPE])
    return survivors
