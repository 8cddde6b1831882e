"""One step of a batch of paths, eight at a time, with the living first."""

from typing import NamedTuple

from glwb_dask.arrays import Floats
from glwb_dask.solvers.compilation import cached_kernel, inlined_kernel, kernel
from glwb_dask.solvers.lanes import LANES, Lanes, add, larger, load, smaller, spread, store, where_positive
from glwb_dask.solvers.monte_carlo.fields import (
    ACCOUNT,
    ACCOUNT_SLOPE,
    ANNUITY,
    BASE,
    BENEFIT_CLAIMS,
    BENEFIT_FEES,
    BONUS_BASE,
    CARE_YEARS,
    CLAIMING,
    CLAIMS,
    CONTROLS,
    DEATH_BASE,
    DEPLETED,
    DISCOUNT,
    ENDS,
    FLOWS,
    HEALTH,
    IN_CLAIM,
    IN_FORCE,
    INDEX_LEVEL,
    LEAVES_FROM,
    NUMBER,
    RATE,
    SURPRISE,
    TOTALS,
    VARIANCE,
    Credit,
    Leaving,
    Step,
)
from glwb_dask.solvers.monte_carlo.payments import bequeath, meet_date, scale


class Draws(NamedTuple):
    """[group, lane] each."""

    for_rate: Floats
    for_interest: Floats
    """Standard normal."""
    log_growth: Floats
    for_health: Floats
    """Uniform."""


@inlined_kernel
def _draw_health(paths: Floats, draws: Draws, group: int, step: Step) -> None:
    """One path at a time, since this looks things up by health."""
    dead = len(step.claiming)
    for lane in range(LANES):
        earlier = int(paths[HEALTH, lane])
        uniform, cumulative = draws.for_health[group, lane], step.cumulative_transitions[earlier]
        health = 0
        for state in range(dead):
            health += uniform >= cumulative[state]
        paths[HEALTH, lane] = min(health, dead - 1)
        paths[ENDS, lane] = (health == dead) | step.is_last
        paths[ANNUITY, lane] = step.annuity[earlier]
        paths[SURPRISE, lane] = step.annuity_surprise[earlier, health]
        paths[IN_CLAIM, lane] = step.claiming[min(health, dead - 1)]


@inlined_kernel
def _nearest(nodes: Floats, ratio: float) -> int:
    nearest = 0
    for node in range(1, len(nodes)):
        nearest += 2 * ratio > nodes[node - 1] + nodes[node]
    return nearest


@kernel
def _look_up_surrender(paths: Floats, leaving: Leaving) -> None:
    ranges = leaving.ranges
    statuses = ranges.shape[1] // (len(leaving.variance_nodes) * len(leaving.bonus_nodes) * len(leaving.death_nodes))
    for lane in range(LANES):
        health, base = int(paths[HEALTH, lane]), paths[BASE, lane]
        sheet = min(int(paths[CARE_YEARS, lane]), statuses - 1)
        sheet = sheet * len(leaving.variance_nodes) + _nearest(leaving.variance_nodes, paths[VARIANCE, lane])
        sheet = sheet * len(leaving.bonus_nodes) + _nearest(leaving.bonus_nodes, paths[BONUS_BASE, lane] / base)
        sheet = sheet * len(leaving.death_nodes) + _nearest(leaving.death_nodes, paths[DEATH_BASE, lane] / base)
        position = min(max((paths[RATE, lane] / leaving.rate_reach + 1) / 2, 0.0), 1.0) * (len(ranges) - 1)
        point = min(int(position), len(ranges) - 2)
        for end in range(2):
            low, high = ranges[point, sheet, health, end], ranges[point + 1, sheet, health, end]
            paths[LEAVES_FROM + end, lane] = (point + 1 - position) * low + (position - point) * high


@inlined_kernel
def _add_controls(paths: Floats, fund_shock: Lanes, rate_shock: Lanes) -> None:
    """The gains of rough hedges against the period's shocks: to the fund, the rate and health.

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
def _move_market(paths: Floats, draws: Draws, group: int, step: Step) -> None:
    law, rate, shock = step.rate_law, load(paths, RATE), load(draws.for_rate, group)
    growth = _exp(load(draws.log_growth, group))
    _add_controls(paths, growth - 1, law.noise * shock)
    noise = law.shared * shock + law.own * load(draws.for_interest, group)
    accrual = _exp(step.mean_integral + law.loading * rate + noise)
    store(paths, RATE, law.decay * rate + law.noise * shock)
    scale(paths, DISCOUNT, 1 / accrual)
    growth *= accrual * step.retained
    if step.credit.is_indexed:
        scale(paths, INDEX_LEVEL, growth)
        growth = _take_credit(paths, step.credit) if step.payments.is_anniversary else spread(1.0)
    scale(paths, ACCOUNT, growth)
    scale(paths, ACCOUNT_SLOPE, growth)


@inlined_kernel
def _take_credit(paths: Floats, credit: Credit) -> Lanes:
    """What the account is multiplied by. The index starts again."""
    rise = load(paths, INDEX_LEVEL) - 1
    store(paths, INDEX_LEVEL, 1.0)
    on_a_fall = larger(smaller(rise + credit.buffer, 0.0), credit.floor)
    return 1 + where_positive(rise, smaller(credit.participation * rise, credit.cap), on_a_fall)


@kernel
def _record(paths: Floats, lanes: int, sign: float, record: Floats) -> None:
    """Called with −1 before a step and with 1 after it, which adds its flows and leaves the standings after it."""
    for lane in range(lanes):
        own, in_force = record[int(paths[NUMBER, lane])], paths[DISCOUNT, lane]
        for flow in range(FLOWS):
            own[flow] += sign * paths[flow, lane]
        own[IN_FORCE] = in_force
        own[CLAIMING] = in_force * paths[IN_CLAIM, lane]
        own[DEPLETED] = in_force * (paths[ACCOUNT, lane] == 0)


@cached_kernel
def advance(groups: Floats, living: int, draws: Draws, step: Step, record: Floats, totals: Floats) -> int:
    """Move the living on a date, and return how many are left. A path that ends hands in totals[its number].

    Surrendered policies stay until death, so that a change of fee changes no path's random numbers.
    `record` is [path number, field] for the year that the date is in, or empty.
    """
    may_leave = len(step.leaving.ranges) > 0
    for group in range((living - 1) // LANES, -1, -1):
        paths, lanes = groups[group], min(living - group * LANES, LANES)
        if len(record):
            _record(paths, lanes, -1.0, record)
        _draw_health(paths, draws, group, step)
        _move_market(paths, draws, group, step)
        if may_leave:
            _look_up_surrender(paths, step.leaving)
        claims, fees = load(paths, CLAIMS), load(paths, step.attributed_fees)
        bequeath(paths, step.payments)
        meet_date(paths, step.payments, may_leave)
        add(paths, BENEFIT_CLAIMS, step.spread_discount * (load(paths, CLAIMS) - claims))
        add(paths, BENEFIT_FEES, step.spread_discount * (load(paths, step.attributed_fees) - fees))
        if len(record):
            _record(paths, lanes, 1.0, record)
        for lane in range(lanes - 1, -1, -1):
            if paths[ENDS, lane]:  # The last of the living, which has had its step, takes the place.
                living -= 1
                own, last = totals[int(paths[NUMBER, lane])], groups[living // LANES]
                for total in range(TOTALS):
                    own[total] = paths[total, lane]
                for field in range(ENDS):
                    paths[field, lane] = last[field, living % LANES]
    return living
