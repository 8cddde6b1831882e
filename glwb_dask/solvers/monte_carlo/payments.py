"""The contract's rules on eight paths. They share no code with the table of events, because they are its check.

Slopes leave out the bonus base and the death base. With those, delta comes from bumped accounts.
"""

from glwb_dask.arrays import Floats
from glwb_dask.solvers.compilation import inlined_kernel, kernel
from glwb_dask.solvers.lanes import Lanes, add, larger, load, smaller, spread, store, where_positive
from glwb_dask.solvers.monte_carlo.fields import (
    ACCOUNT,
    ACCOUNT_SLOPE,
    BASE,
    BASE_SLOPE,
    BEQUEATHED,
    BONUS_BASE,
    CARE,
    CARE_YEARS,
    CLAIMS,
    DEATH_BASE,
    DELTA,
    DISCOUNT,
    ENDS,
    FEES,
    GETS_CARE,
    IN_CLAIM,
    LEAVES_FROM,
    LEAVES_UP_TO,
    PENALTIES,
    RIDER_FEES,
    SURRENDERED,
    WITHDRAWN,
    Payments,
)


@inlined_kernel
def scale(paths: Floats, field: int, factor: Lanes) -> None:
    store(paths, field, factor * load(paths, field))


@inlined_kernel
def _pay(paths: Floats, total: int, amount: Lanes, slope: Lanes) -> None:
    add(paths, total, load(paths, DISCOUNT) * amount)
    add(paths, DELTA, load(paths, DISCOUNT) * slope)


@inlined_kernel
def _deduct(paths: Floats, share_of_base: Lanes) -> Lanes:
    """Returns what the account could not pay."""
    left = load(paths, ACCOUNT) - share_of_base * load(paths, BASE)
    slope = load(paths, ACCOUNT_SLOPE) - share_of_base * load(paths, BASE_SLOPE)
    store(paths, ACCOUNT, larger(left, 0.0))
    store(paths, ACCOUNT_SLOPE, where_positive(share_of_base, where_positive(left, slope, 0.0), slope))
    return larger(0.0 - left, 0.0)


@kernel
def bequeath(paths: Floats, terms: Payments) -> None:
    """A contract has a floor or a death base, and the other is 0."""
    ends, account, slope = load(paths, ENDS), load(paths, ACCOUNT), load(paths, ACCOUNT_SLOPE)
    short = larger(terms.death_floor * load(paths, BASE) + load(paths, DEATH_BASE) - account, 0.0)
    slope = where_positive(short, terms.death_floor * load(paths, BASE_SLOPE), slope)
    _pay(paths, BEQUEATHED, ends * (account + short), ends * slope)
    add(paths, CLAIMS, load(paths, DISCOUNT) * ends * short)
    scale(paths, DISCOUNT, 1 - ends)


@kernel
def meet_date(paths: Floats, terms: Payments, may_leave: bool) -> None:
    _charge_fees(paths, terms)
    after_fees = load(paths, ACCOUNT)
    paid = _pay_care(paths, terms)
    if terms.lapse or may_leave:
        _surrender(paths, terms, _leaving(paths, terms, may_leave))
    if terms.yearly_withdrawal:
        paid += _withdraw(paths, terms)
    if terms.reduces_pro_rata:
        scale(paths, DEATH_BASE, load(paths, ACCOUNT) / larger(after_fees, 1e-300))
    else:
        store(paths, DEATH_BASE, larger(load(paths, DEATH_BASE) - paid, 0.0))
    if terms.is_anniversary:
        _grow_base(paths, terms)


@inlined_kernel
def _charge_fees(paths: Floats, terms: Payments) -> None:
    on_account, on_base = terms.account_fee * load(paths, ACCOUNT), terms.base_fee * load(paths, BASE)
    scale(paths, ACCOUNT, 1 - terms.account_fee)
    scale(paths, ACCOUNT_SLOPE, 1 - terms.account_fee)
    on_base -= _deduct(paths, spread(terms.base_fee))
    add(paths, FEES, load(paths, DISCOUNT) * (on_account + on_base))
    add(paths, RIDER_FEES, load(paths, DISCOUNT) * on_base)


@inlined_kernel
def _pay_care(paths: Floats, terms: Payments) -> Lanes:
    """Returns the amount."""
    if terms.is_anniversary:
        is_allowed = where_positive(terms.most_care_years - load(paths, CARE_YEARS), 1.0, 0.0)
        store(paths, GETS_CARE, is_allowed * load(paths, IN_CLAIM) * (1.0 if terms.ltc else 0.0))
        add(paths, CARE_YEARS, load(paths, GETS_CARE))
    share = terms.ltc * load(paths, GETS_CARE)
    amount, slope = share * load(paths, BASE), share * load(paths, BASE_SLOPE)
    account_slope = load(paths, ACCOUNT_SLOPE)
    short = _deduct(paths, share)
    if terms.care_ends_with_account:
        amount -= short
        slope = where_positive(short, account_slope, slope)
    else:
        add(paths, CLAIMS, load(paths, DISCOUNT) * short)
    _pay(paths, CARE, amount, slope)
    return amount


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
def _leaving(paths: Floats, terms: Payments, may_leave: bool) -> Lanes:
    """The share that lapses, or all where surrender is best."""
    ratio, leaving = load(paths, ACCOUNT) / load(paths, BASE), spread(0.0)
    if terms.lapse:
        lapsing = smaller(terms.lapse * _multiplier(terms.multiplier, ratio), 1.0)
        leaving = where_positive(ratio - terms.yearly_withdrawal, lapsing, 0.0)
    if may_leave:
        outside = larger(load(paths, LEAVES_FROM) - ratio, ratio - load(paths, LEAVES_UP_TO))
        leaving = where_positive(outside, leaving, 1.0)
    return leaving


@inlined_kernel
def _surrender(paths: Floats, terms: Payments, leaving: Lanes) -> None:
    account, slope = load(paths, ACCOUNT), load(paths, ACCOUNT_SLOPE)
    base, base_slope = load(paths, BASE), load(paths, BASE_SLOPE)
    charged = larger(account - terms.yearly_withdrawal * base, 0.0)
    cash = account - terms.penalty * charged
    cash_slope = slope - terms.penalty * where_positive(charged, slope - terms.yearly_withdrawal * base_slope, 0.0)
    short = larger(terms.depleted_withdrawal * base - cash, 0.0)
    paid_slope = where_positive(short, terms.depleted_withdrawal * base_slope, cash_slope)
    _pay(paths, SURRENDERED, leaving * (cash + short), leaving * paid_slope)
    add(paths, PENALTIES, load(paths, DISCOUNT) * leaving * terms.penalty * charged)
    add(paths, CLAIMS, load(paths, DISCOUNT) * leaving * short)
    scale(paths, DISCOUNT, 1 - leaving)


@inlined_kernel
def _withdraw(paths: Floats, terms: Payments) -> Lanes:
    """Returns the amount."""
    account, slope = load(paths, ACCOUNT), load(paths, ACCOUNT_SLOPE)
    base, base_slope = load(paths, BASE), load(paths, BASE_SLOPE)
    left = account - terms.wanted_withdrawal * base
    short = where_positive(left, 0.0, larger(terms.depleted_withdrawal * base - account, 0.0))
    last_slope = where_positive(short, terms.depleted_withdrawal * base_slope, slope)
    paid = where_positive(left, terms.wanted_withdrawal * base, account + short)
    _pay(paths, WITHDRAWN, paid, where_positive(left, terms.wanted_withdrawal * base_slope, last_slope))
    add(paths, CLAIMS, load(paths, DISCOUNT) * short)
    _deduct(paths, spread(terms.wanted_withdrawal))
    return paid


@inlined_kernel
def _grow_base(paths: Floats, terms: Payments) -> None:
    """The bonus, then the step-up."""
    account = load(paths, ACCOUNT)
    base = load(paths, BASE) + terms.bonus * load(paths, BONUS_BASE if terms.has_simple_bonus else BASE)
    base_slope = (1 + terms.bonus) * load(paths, BASE_SLOPE)
    rise = account - base if terms.step_up else spread(0.0)
    store(paths, BASE, where_positive(rise, account, base))
    store(paths, BASE_SLOPE, where_positive(rise, load(paths, ACCOUNT_SLOPE), base_slope))
    store(paths, BONUS_BASE, where_positive(rise, account, load(paths, BONUS_BASE)))
