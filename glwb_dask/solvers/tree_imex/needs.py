"""What a scenario needs of the standard grid. The rules come from comparing random riders with finer, wider grids."""

import math
from itertools import accumulate, chain, compress, pairwise
from operator import mul

import numpy as np

from glwb_dask.model.rates import decayed
from glwb_dask.model.scenario import Scenario

_PLAIN_SPACING, USUAL_SPACING, _FINEST_STANDARD_SPACING = 0.1, 0.08, 0.0125
_SMALL_BASE_FEE = 3e-3
_WAVES = (8.0, 12, 16, 20, 24, 30, 40, 60, 90, 140)
_IMAGINARY_WAVES = 1j * np.array(_WAVES)
_LOWEST_LOG_ACCOUNT, _LARGEST_IN_BOOK = -7.0, 10.0


def smoothing_scale(scenario: Scenario, variance_scale: float) -> float:
    """The distance in y over which a year smooths a kink: the volatility of a normal law that damps short waves alike.

    A law with a sharp peak (few jumps, no diffusion) leaves them undamped, whatever its variance.
    """
    correlated, cumulants = scenario.correlation * scenario.fund.diffusion, scenario.fund.cumulant(_IMAGINARY_WAVES)
    damping = [-own - (correlated * wave) ** 2 / 2 for own, wave in zip(cumulants.real.tolist(), _WAVES, strict=True)]
    roots = [math.sqrt(max(variance_scale * least, 0)) for least in accumulate(reversed(damping), min)][::-1]
    # The wave that a year damps to e^−3. The root of the damping is linear in the wave for a normal law.
    for (low, before), (high, wave) in pairwise([(0.0, 0.0), *zip(roots, _WAVES, strict=True)]):
        if high >= math.sqrt(3):
            return math.sqrt(6) / (before + (wave - before) * (math.sqrt(3) - low) / (high - low))
    return math.sqrt(6) / 1e3


def standard_spacing(scenario: Scenario, smooth_scale: float) -> float:
    """A year of the fund must smooth over a few rows. The step-up is read beside its own kink every year."""
    contract = scenario.contract
    rows_in_scale = 1.9 if contract.step_up else 1.35
    if contract.leaves_within_year:
        rows_in_scale = 2.5
    finer = max(contract.years_left / 65, 1.0) ** 0.25
    if contract.lapse_rate != 0 and (contract.withdrawal_start_age == "optimal" or contract.leaves_within_year):
        finer *= 1.4  # The gain from that choice then jumps.
    # Lapses and a growing base put more switches on the account, and high fees sharpen that of surrender.
    is_plain = contract.lapse_rate == 0 and not contract.base_can_grow and contract.base_fee <= _SMALL_BASE_FEE
    widest = _PLAIN_SPACING if is_plain and not contract.duration else USUAL_SPACING
    return max(min(smooth_scale / rows_in_scale, widest) / finer, _FINEST_STANDARD_SPACING)


def guarantee_values(scenario: Scenario) -> tuple[float, float]:
    """What the withdrawals and the LTC payments are worth to someone who gets all of them until age 100."""
    contract, schedule = scenario.contract, scenario.contract.schedule
    years = min(max(100 - contract.entry_age - int(contract.duration), 10), contract.years_left)
    ahead = slice(contract.next_anniversary, contract.next_anniversary + years)
    discounts = np.exp(scenario.rates.log_discount(np.arange(1.0, years + 1))).tolist()
    withdrawals = schedule.withdrawal.max(axis=0) if contract.phases > 1 else schedule.withdrawal[0]
    return sum(map(mul, withdrawals[ahead].tolist(), discounts)), sum(map(mul, schedule.ltc[ahead].tolist(), discounts))


def rate_nodes(scenario: Scenario, smooth_scale: float, guarantee: tuple[float, float]) -> float:
    """Enough for each of the ways in which the value depends on the rate."""
    contract, rates = scenario.contract, scenario.rates
    years = min(contract.years_left, 30 * max(contract.years_left / 65, 1.0))
    deviation, duration = rates.rate_deviation(years), float(decayed(rates.rate_reversion, years / 2))
    bond_move, volatility = deviation * duration, math.sqrt(scenario.fund.variance)
    for_discounting = (
        6 + 2.5 * bond_move + 20 * max(bond_move - 0.7, 0) + rates.integral_variance(contract.years_left) / 4
    )
    # The fund's move that goes with the rate's must not carry a kink past a node's neighbour.
    sheared = abs(scenario.correlation) * scenario.fund.diffusion * math.sqrt(scenario.fund_law.scale_range[1])
    shear = (sheared / max(rates.rate_volatility, 1e-300) + 0.5) * deviation / max(smooth_scale, 0.03)
    for_shear = 8.0 if shear < 3 else 5 * shear
    # So must the boundary of a choice not. After a step-up, the choice depends on the rate alone.
    boundary_move = bond_move / max(volatility, 0.03)
    for_choices = min(4 * boundary_move, 32) if contract.choices and boundary_move > 2.5 else 0.0
    # So does waiting on an empty account, which matters where a rich guarantee meets a volatile fund.
    may_wait = contract.may_defer or contract.withdrawal_start_age == "optimal"
    if may_wait and (guarantee[0] + guarantee[1] / 2) * volatility > 0.45:
        for_choices = max(for_choices, 24, 48 * bond_move)
    if contract.choices and contract.step_up:
        for_choices = (24 if contract.choices == 1 else 40) * max(bond_move / 0.45, 1)
        for_choices *= 1.5 if smooth_scale < 0.04 else 1  # A sharply peaked fund does not blur that boundary.
    return max(for_discounting, for_shear, for_choices)


def account_range(scenario: Scenario, volatility: float, guarantee: float, any_account: bool) -> tuple[float, float]:
    """log(a/B). Below it the next payment empties the account, and above it the value is linear."""
    contract, schedule = scenario.contract, scenario.contract.schedule
    ahead = slice(contract.next_anniversary, None)
    # Lists, since NumPy takes longer to start on so few numbers.
    withdrawals, started = schedule.withdrawal[:, ahead].tolist(), schedule.has_started[:, ahead].tolist()
    paid = list(compress(chain(*withdrawals), chain(*started)))
    smallest, waits = min(paid, default=0.0), not all(chain(*started))
    is_near_empty = any_account or contract.account < 0.3 * contract.base
    lapses = contract.lapse_rate != 0  # They stop where the account runs out, so the value jumps there.
    if waits or (contract.may_defer and contract.bonus_rate is not None):
        # While waiting, only the fees empty an account, and bonuses soon make it a small part of the base.
        smallest = min(smallest, contract.base_fee)
    runs_out = math.log(smallest + 1e-9)
    floor = min(_LOWEST_LOG_ACCOUNT, runs_out - 2 * volatility) if lapses and smallest > 1e-5 else _LOWEST_LOG_ACCOUNT
    bottom = min(max(runs_out - (4.5 * volatility if lapses else 2 * volatility - 0.3), floor - volatility), -2.5)
    # Just below the base fee, the account stops paying all of it. The insurer's legs see that.
    if contract.base_fee > (5e-4 if is_near_empty else _SMALL_BASE_FEE):
        bottom = min(bottom, math.log(contract.base_fee) - volatility * is_near_empty)
    bonuses = schedule.bonus[0, ahead][~schedule.has_started[0, ahead]][:15].sum() if waits else 0.0
    last_switch = math.log(max(schedule.multiplier[-1, 0], 1.0))
    top = max(math.log(max(guarantee, 1e-9)) + bonuses, last_switch - 1, 0.0) + 0.3 + 5.2 * max(volatility, 0.135)
    if contract.may_surrender:  # Where a penalty weighs against fees and dividends, the boundary can lie at any height.
        largest = _LARGEST_IN_BOOK if any_account else max(contract.account / contract.base, 1)
        top = max(top, math.log(largest) + 5 * volatility)
    if contract.step_up:  # Then no account stays above the base.
        rate_moves = 0.5 + abs(scenario.correlation) * volatility / max(scenario.rates.rate_volatility, 1e-300)
        reach = 4.5 * rate_moves * scenario.rates.rate_deviation(contract.years_left)
        most_taken = float((schedule.withdrawal + schedule.bonus + schedule.ltc)[:, ahead][:, :35].max())
        today = 3.0 if any_account and contract.choices else contract.account / contract.base
        corner = max(math.log(1.05 + most_taken), last_switch, math.log(max(today, 1)))
        top = min(top, corner + 0.15 + reach + 2 * volatility * (1 + contract.leaves_within_year))
    return bottom, top
