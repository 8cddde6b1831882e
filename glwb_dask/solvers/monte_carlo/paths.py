"""One policy year of a batch of paths, eight at a time. Paths are [group, field, lane], with the living first."""

from typing import NamedTuple

from glwb_dask.arrays import Bools, Floats
from glwb_dask.solvers.compilation import cached_kernel, inlined_kernel, kernel
from glwb_dask.solvers.lanes import LANES, Lanes, add, larger, load, smaller, spread, store, where_positive

# A path's discounted totals, then its control variates.
WITHDRAWN, CARE, SURRENDERED, BEQUEATHED, CLAIMS, FEES, PENALTIES, DELTA, GUARANTEE_SLOPE, CONTROLS = range(10)
FLOWS, TOTALS = DELTA, CONTROLS + 10
# Its state. A slope is a derivative in the initial account. The discount includes the share that is still in force.
RATE, DISCOUNT, ACCOUNT, BASE, ACCOUNT_SLOPE, BASE_SLOPE, HEALTH, NUMBER = range(TOTALS, TOTALS + 8)
# What its health means this year.
ENDS, IN_CLAIM, ANNUITY, SURPRISE, LEAVES_FROM, LEAVES_UP_TO, FIELDS = range(NUMBER + 1, NUMBER + 8)
# A year's record of a path has its flows, then these.
IN_FORCE, CLAIMING, DEPLETED, RECORDED = range(FLOWS, FLOWS + 4)


class Draws(NamedTuple):
    """[group, lane] each."""

    for_rate: Floats
    for_interest: Floats
    """Standard normal."""
    log_growth: Floats
    for_health: Floats
    """Uniform."""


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
    depleted_withdrawal: float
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
def _draw_health(paths: Floats, draws: Draws, group: int, year: Year) -> None:
    """One path at a time, since this looks things up by health."""
    dead, ranges = len(year.claiming), year.surrender
    for lane in range(LANES):
        earlier, health = int(paths[HEALTH, lane]), 0
        uniform, cumulative = draws.for_health[group, lane], year.cumulative_transitions[earlier]
        for state in range(dead):
            health += uniform >= cumulative[state]
        paths[HEALTH, lane], paths[ENDS, lane] = min(health, dead - 1), (health == dead) | year.is_last
        paths[ANNUITY, lane], paths[SURPRISE, lane] = year.annuity[earlier], year.annuity_surprise[earlier, health]
        paths[IN_CLAIM, lane] = year.claiming[min(health, dead - 1)]
        if len(ranges) and health < dead:
            rate = year.rate_law.decay * paths[RATE, lane] + year.rate_law.noise * draws.for_rate[group, lane]
            position = min(max((rate / year.rate_reach + 1) / 2, 0.0), 1.0) * (len(ranges) - 1)
            point = min(int(position), len(ranges) - 2)
            for end in range(2):
                low, high = ranges[point, health, end], ranges[point + 1, health, end]
                paths[LEAVES_FROM + end, lane] = (point + 1 - position) * low + (position - point) * high


@inlined_kernel
def _scale(paths: Floats, field: int, factor: Lanes) -> None:
    store(paths, field, factor * load(paths, field))


@inlined_kernel
def _pay(paths: Floats, total: int, amount: Lanes, slope: Lanes) -> None:
    add(paths, total, load(paths, DISCOUNT) * amount)
    add(paths, DELTA, load(paths, DISCOUNT) * slope)


@inlined_kernel
def _deduct(paths: Floats, share_of_base: Lanes) -> Lanes:
    """Returns what the account could not pay, discounted."""
    left = load(paths, ACCOUNT) - share_of_base * load(paths, BASE)
    slope = load(paths, ACCOUNT_SLOPE) - share_of_base * load(paths, BASE_SLOPE)
    store(paths, ACCOUNT, larger(left, 0.0))
    store(paths, ACCOUNT_SLOPE, where_positive(share_of_base, where_positive(left, slope, 0.0), slope))
    return load(paths, DISCOUNT) * larger(0.0 - left, 0.0)


@inlined_kernel
def _multiplier(points: Floats, ratio: Lanes) -> Lanes:
    if len(points) == 0:
        return smaller(larger(1 - 1.25 * (1 / ratio - 1.1), 0.5), 1.0)
    found = spread(points[0, 1])
    for at in range(1, len(points)):
        share = (ratio - points[at - 1, 0]) / (points[at, 0] - points[at - 1, 0])
        found += smaller(larger(share, 0.0), 1.0) * (points[at, 1] - points[at - 1, 1])
    return found


@inlined_kernel
def _leaving(paths: Floats, year: Year) -> Lanes:
    """The share that lapses, or all where surrender is best."""
    ratio, leaving = load(paths, ACCOUNT) / load(paths, BASE), spread(0.0)
    if year.lapse:
        lapsing = smaller(year.lapse * _multiplier(year.multiplier, ratio), 1.0)
        leaving = where_positive(ratio - year.withdrawal, lapsing, 0.0)
    if len(year.surrender):
        outside = larger(load(paths, LEAVES_FROM) - ratio, ratio - load(paths, LEAVES_UP_TO))
        leaving = where_positive(outside, leaving, 1.0)
    return leaving


@inlined_kernel
def _surrender(paths: Floats, year: Year, leaving: Lanes) -> None:
    account, slope = load(paths, ACCOUNT), load(paths, ACCOUNT_SLOPE)
    base, base_slope = load(paths, BASE), load(paths, BASE_SLOPE)
    charged = larger(account - year.withdrawal * base, 0.0)
    cash = account - year.penalty * charged
    cash_slope = slope - year.penalty * where_positive(charged, slope - year.withdrawal * base_slope, 0.0)
    short = larger(year.depleted_withdrawal * base - cash, 0.0)
    paid_slope = where_positive(short, year.depleted_withdrawal * base_slope, cash_slope)
    _pay(paths, SURRENDERED, leaving * (cash + short), leaving * paid_slope)
    add(paths, PENALTIES, load(paths, DISCOUNT) * leaving * year.penalty * charged)
    add(paths, CLAIMS, load(paths, DISCOUNT) * leaving * short)
    _scale(paths, DISCOUNT, 1 - leaving)


@inlined_kernel
def _withdraw(paths: Floats, year: Year) -> None:
    account, slope = load(paths, ACCOUNT), load(paths, ACCOUNT_SLOPE)
    base, base_slope = load(paths, BASE), load(paths, BASE_SLOPE)
    left = account - year.withdrawal * base
    short = where_positive(left, 0.0, larger(year.depleted_withdrawal * base - account, 0.0))
    last_slope = where_positive(short, year.depleted_withdrawal * base_slope, slope)
    paid = where_positive(left, year.withdrawal * base, account + short)
    _pay(paths, WITHDRAWN, paid, where_positive(left, year.withdrawal * base_slope, last_slope))
    add(paths, CLAIMS, load(paths, DISCOUNT) * short)
    _deduct(paths, spread(year.withdrawal))


@inlined_kernel
def _anniversary(paths: Floats, year: Year) -> None:
    """Fees, the LTC payment, then the withdrawal, with or without surrender."""
    base, base_slope = load(paths, BASE), load(paths, BASE_SLOPE)
    due = load(paths, DISCOUNT) * (year.account_fee * load(paths, ACCOUNT) + year.base_fee * base)
    _scale(paths, ACCOUNT, 1 - year.account_fee)
    _scale(paths, ACCOUNT_SLOPE, 1 - year.account_fee)
    add(paths, FEES, due - _deduct(paths, spread(year.base_fee)))
    ltc = year.ltc * load(paths, IN_CLAIM)
    add(paths, CLAIMS, _deduct(paths, ltc))
    _pay(paths, CARE, ltc * base, ltc * base_slope)

    _surrender(paths, year, _leaving(paths, year))
    if year.withdrawal:
        _withdraw(paths, year)

    account, slope = load(paths, ACCOUNT), load(paths, ACCOUNT_SLOPE)
    base, base_slope = (1 + year.bonus) * base, (1 + year.bonus) * base_slope
    rise = account - base if year.step_up else spread(0.0)
    store(paths, BASE, where_positive(rise, account, base))
    store(paths, BASE_SLOPE, where_positive(rise, slope, base_slope))


@inlined_kernel
def _bequeath(paths: Floats, floor: float) -> None:
    ends, account, slope = load(paths, ENDS), load(paths, ACCOUNT), load(paths, ACCOUNT_SLOPE)
    short = larger(floor * load(paths, BASE) - account, 0.0)
    slope = where_positive(short, floor * load(paths, BASE_SLOPE), slope)
    _pay(paths, BEQUEATHED, ends * (account + short), ends * slope)
    add(paths, CLAIMS, load(paths, DISCOUNT) * ends * short)
    _scale(paths, DISCOUNT, 1 - ends)


@inlined_kernel
def _add_controls(paths: Floats, fund_shock: Lanes, rate_shock: Lanes) -> None:
    """The gains of rough hedges against the year's shocks: to the fund, the rate and health.

    Each is a shock of mean zero times something known before it, so it has mean zero however poor the hedge is.
    """
    discount, health_shock = load(paths, DISCOUNT), load(paths, SURPRISE)
    guarantee = load(paths, ANNUITY) * load(paths, BASE)
    exposure = guarantee / (guarantee + load(paths, ACCOUNT) + 1e-300)
    exposure *= exposure
    account, slope = discount * load(paths, ACCOUNT), discount * load(paths, ACCOUNT_SLOPE)
    life, rate = discount * load(paths, BASE) * health_shock, discount * guarantee * rate_shock
    add(paths, CONTROLS, account * fund_shock)
    add(paths, CONTROLS + 1, account * fund_shock * exposure)
    add(paths, CONTROLS + 2, life * exposure)
    add(paths, CONTROLS + 3, life * exposure * exposure)
    add(paths, CONTROLS + 4, rate * exposure)
    add(paths, CONTROLS + 5, rate * exposure * exposure)
    add(paths, CONTROLS + 6, slope * fund_shock)
    add(paths, CONTROLS + 7, slope * fund_shock * exposure)
    add(paths, CONTROLS + 8, slope * health_shock * exposure)
    add(paths, CONTROLS + 9, slope * rate_shock * exposure)


@inlined_kernel
def _exp(power: Lanes) -> Lanes:
    """Taylor's series at a 256th of it, squared eight times: good to 1e-13 within ±40. LLVM has no vector exp."""
    part, found = larger(power, -250.0) * (1 / 256), spread(1.0)
    for order in range(10, 0, -1):
        found = 1 + found * (part * (1 / order))
    for _ in range(8):
        found *= found
    return found


@inlined_kernel
def _move_market(paths: Floats, draws: Draws, group: int, year: Year) -> None:
    law, rate, shock = year.rate_law, load(paths, RATE), load(draws.for_rate, group)
    growth = _exp(load(draws.log_growth, group))
    _add_controls(paths, growth - 1, law.noise * shock)
    noise = law.shared * shock + law.own * load(draws.for_interest, group)
    accrual = _exp(year.mean_integral + law.loading * rate + noise)
    store(paths, RATE, law.decay * rate + law.noise * shock)
    _scale(paths, DISCOUNT, 1 / accrual)
    _scale(paths, ACCOUNT, accrual * growth * year.retained)
    _scale(paths, ACCOUNT_SLOPE, accrual * growth * year.retained)


@kernel
def _record(paths: Floats, lanes: int, record: Floats) -> None:
    """Called before and after a year, which leaves the difference of the totals, and the standings after it."""
    for lane in range(lanes):
        own, in_force = record[int(paths[NUMBER, lane])], paths[DISCOUNT, lane]
        for flow in range(FLOWS):
            own[flow] = paths[flow, lane] - own[flow]
        own[IN_FORCE], own[CLAIMING] = in_force, in_force * paths[IN_CLAIM, lane]
        own[DEPLETED] = in_force * (paths[ACCOUNT, lane] == 0)


@cached_kernel
def advance(groups: Floats, living: int, draws: Draws, year: Year, record: Floats, totals: Floats) -> int:
    """Move the living on a year, and return how many are left. A path that ends hands in totals[its number].

    Surrendered policies stay until death, so that a change of fee changes no path's random numbers.
    `record` is [path number, field] of zeros for this year, or empty.
    """
    for group in range((living - 1) // LANES, -1, -1):
        paths, lanes = groups[group], min(living - group * LANES, LANES)
        if len(record):
            _record(paths, lanes, record)
        _draw_health(paths, draws, group, year)
        _move_market(paths, draws, group, year)
        _bequeath(paths, year.death_floor)
        _anniversary(paths, year)
        if len(record):
            _record(paths, lanes, record)
        for lane in range(lanes - 1, -1, -1):
            if paths[ENDS, lane]:  # The last of the living, which has had its year, takes the place.
                living -= 1
                own, last = totals[int(paths[NUMBER, lane])], groups[living // LANES]
                for total in range(TOTALS):
                    own[total] = paths[total, lane]
                for field in range(ENDS):
                    paths[field, lane] = last[field, living % LANES]
    return living
