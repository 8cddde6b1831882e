"""What a path holds, and what holds for all paths on one date. Paths are [group, field, lane]."""

from typing import NamedTuple

from glwb_dask.arrays import Bools, Floats

# A path's discounted totals, then its control variates.
WITHDRAWN, CARE, SURRENDERED, BEQUEATHED, CLAIMS, FEES, PENALTIES, FLOWS = range(8)
RIDER_FEES, BENEFIT_CLAIMS, BENEFIT_FEES, DELTA, GUARANTEE_SLOPE, BENEFIT_SLOPE, CONTROLS = range(FLOWS, FLOWS + 7)
TOTALS = CONTROLS + 10
# Its state. A slope is a derivative in the initial account. The discount includes the share that is still in force.
RATE, DISCOUNT, ACCOUNT, BASE, ACCOUNT_SLOPE, BASE_SLOPE, HEALTH = range(TOTALS, TOTALS + 7)
BONUS_BASE, DEATH_BASE, CARE_YEARS, GETS_CARE, INDEX_LEVEL, VARIANCE, NUMBER = range(HEALTH + 1, HEALTH + 8)
# What its health means on this date.
ENDS, IN_CLAIM, ANNUITY, SURPRISE, LEAVES_FROM, LEAVES_UP_TO, FIELDS = range(NUMBER + 1, NUMBER + 8)
# A year's record of a path has its flows, then these.
IN_FORCE, CLAIMING, DEPLETED, RECORDED = range(FLOWS, FLOWS + 4)


class RateLaw(NamedTuple):
    """x′ = decay·x + noise·Z₁ and ∫x = loading·x + shared·Z₁ + own·Z₂ over one period, exactly."""

    decay: float
    noise: float
    loading: float
    shared: float
    own: float


class Credit(NamedTuple):
    is_indexed: bool
    participation: float
    cap: float
    floor: float
    buffer: float


class Payments(NamedTuple):
    """The contract's terms on one date. Amounts are per unit of base, and for that date alone unless they say so."""

    is_anniversary: bool
    account_fee: float
    base_fee: float
    ltc: float
    most_care_years: float
    care_ends_with_account: bool
    yearly_withdrawal: float
    wanted_withdrawal: float
    depleted_withdrawal: float
    bonus: float
    """0 unless this is an anniversary without a withdrawal."""
    has_simple_bonus: bool
    step_up: bool
    death_floor: float
    reduces_pro_rata: bool
    lapse: float
    multiplier: Floats
    """[point, (a″/B, multiplier)]. Empty for the Academy's formula."""
    penalty: float


class Leaving(NamedTuple):
    """Where surrender is best at one anniversary. A path follows the nearest node of ν and of each other base."""

    ranges: Floats
    """[rate point, sheet, health, (lower, upper)] of a″/B, all finite. Empty for never."""
    rate_reach: float
    """The rate points span x from −reach to reach."""
    variance_nodes: Floats
    bonus_nodes: Floats
    death_nodes: Floats


class Step(NamedTuple):
    """One period, and the date that ends it."""

    rate_law: RateLaw
    mean_integral: float
    retained: float
    """e^(−qΔt)."""
    credit: Credit
    cumulative_transitions: Floats
    claiming: Bools
    annuity: Floats
    """[health]: the guarantee's value on an empty account, at today's rates."""
    annuity_surprise: Floats
    """[health, next health]: the next annuity, less its expectation."""
    payments: Payments
    spread_discount: float
    attributed_fees: int
    """FEES or RIDER_FEES."""
    is_last: bool
    leaving: Leaving
