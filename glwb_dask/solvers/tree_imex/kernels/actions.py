"""The contract's rules, stated once: what each action pays, by flow, and the state that it leaves.

Values, components, cash flows and run-off all read the plan that is made from these. A new term goes here.
"""

from typing import NamedTuple

from glwb_dask.arrays import Bools, Floats, Ints
from glwb_dask.solvers.compilation import inlined_kernel, kernel
from glwb_dask.solvers.tree_imex.kernels.interpolation import POINTS, Accounts, position_of, set_weights
from glwb_dask.solvers.tree_imex.kernels.shares import share_above

WITHDRAWALS, LTC, SURRENDERED, DEATH, CLAIMS, FEES, PENALTIES, FLOWS = range(8)
WITHDRAW, DEFER, SURRENDER, DIE, ACTIONS = range(5)
# A row of an action's plan: interpolation weights and their first row, then the step-up, the cash and the flows.
FIRST_ROW, STEPPED, STEPPED_BASE, DEPLETED, LAPSES, CASH, FIRST_FLOW = range(POINTS, POINTS + 7)
FIELDS = FIRST_FLOW + FLOWS
Flows = tuple[float, float, float, float, float, float, float]


class Terms(NamedTuple):
    """The contract per unit of base. The first four are by phase and anniversary, and the next by anniversary."""

    withdrawal: Floats
    bonus: Floats
    death_floor: Floats
    has_started: Bools
    ltc: Floats
    penalty: Floats
    lapse: Floats
    starts_phase: Ints
    """The phase that starting withdrawals leads to from phase 0, or 0 if that is no choice."""
    first_anniversary: Ints
    """Of each phase."""
    multiplier: Floats
    """[piece, (from x, c₀, c₁, c₂)]: the lapse multiplier is c₀ + c₁x + c₂/x in x = a″."""
    claiming: Ints
    account_fee: float
    base_fee: float
    may_surrender: bool
    may_defer: bool
    step_up: bool


class _Charged(NamedTuple):
    """After fees and care."""

    account: float
    fees: float
    ltc: float
    claims: float


@inlined_kernel
def _charge(account: float, terms: Terms, ltc: float) -> _Charged:
    """a′ = max((1 − α)a − β, 0) and a″ = max(a′ − L, 0)."""
    after_fees = max((1 - terms.account_fee) * account - terms.base_fee, 0.0)
    return _Charged(max(after_fees - ltc, 0.0), account - after_fees, ltc, max(ltc - after_fees, 0.0))


@inlined_kernel
def _stay(charged: _Charged, paid: float) -> tuple[Flows, float]:
    """Withdraw `paid`, which is 0 when deferring. Returns the flows and the account that is left."""
    claims = charged.claims + max(paid - charged.account, 0.0)
    return (paid, charged.ltc, 0.0, 0.0, claims, charged.fees, 0.0), max(charged.account - paid, 0.0)


@inlined_kernel
def _surrender(charged: _Charged, withdrawal: float, penalty: float) -> Flows:
    """The year's withdrawal is free of the penalty, and counts as surrender."""
    flows, rest = _stay(charged, withdrawal)
    return 0.0, charged.ltc, withdrawal + (1 - penalty) * rest, 0.0, flows[CLAIMS], charged.fees, penalty * rest


@inlined_kernel
def _die(account: float, floor: float, above_floor: float) -> Flows:
    """On the account before its fees. `above_floor` is the share of the row in which the account is the larger."""
    claims = (1 - above_floor) * (floor - account)
    return 0.0, 0.0, 0.0, account + claims, claims, 0.0, 0.0


@inlined_kernel
def surrender_within_year(account: float, penalty: float) -> Flows:
    return 0.0, 0.0, (1 - penalty) * account, 0.0, 0.0, 0.0, penalty * account


@inlined_kernel
def _record(plan: Floats, row: int, flows: Flows, by_flow: bool) -> None:
    plan[row, CASH] = flows[WITHDRAWALS] + flows[LTC] + flows[SURRENDERED] + flows[DEATH]
    if by_flow:
        for flow in range(FLOWS):
            plan[row, FIRST_FLOW + flow] = flows[flow]


@inlined_kernel
def _switch_at(left: float, deducted: float, terms: Terms, accounts: Accounts) -> float:
    """The row at which fees and `deducted` leave `left`."""
    return position_of((left + terms.base_fee + deducted) / (1 - terms.account_fee), accounts)


@inlined_kernel
def _share_of_row(row: int, switch: float, is_above: bool, accounts: Accounts) -> float:
    """The empty and the far account are points, not cells."""
    return share_above(row - switch, accounts.as_printed) if 0 < row < len(accounts.values) - 1 else 1.0 * is_above


@kernel
def _plan_staying(
    plan: Floats, terms: Terms, ltc: float, paid: float, base: float, now: Accounts, later: Accounts, by_flow: bool
) -> None:
    """The value after staying is b⁺·Ṽ(a⁺/b⁺). After a step-up, b⁺ = a⁺ and that is a⁺·Ṽ(1)."""
    runs_out, steps_up = _switch_at(0.0, ltc + paid, terms, now), _switch_at(base, ltc + paid, terms, now)
    below, per_base, rows = 0, 1 / base, later.values
    for row in range(len(now.values)):
        flows, left = _stay(_charge(now.values[row], terms, ltc), paid)
        _record(plan, row, flows, by_flow)
        stepped = _share_of_row(row, steps_up, left > base, now) if terms.step_up else 0.0
        while below < len(rows) - 2 and rows[below + 1] <= left * per_base:
            below += 1
        plan[row, FIRST_ROW] = set_weights(plan[row], below, left * per_base, (1 - stepped) * base, later)
        plan[row, STEPPED], plan[row, STEPPED_BASE] = stepped, stepped * left
        if by_flow:
            plan[row, DEPLETED] = 1 - _share_of_row(row, runs_out, left > 0, now)


@kernel
def _plan_lapses(plan: Floats, terms: Terms, ltc: float, withdrawal: float, rate: float, now: Accounts) -> None:
    """Where a″ > G, the share min(1, rate·multiplier) surrenders."""
    pieces = terms.multiplier
    for row in range(len(now.values)):
        plan[row, LAPSES] = 0.0
    for piece in range(len(pieces)):
        switch = _switch_at(pieces[piece, 0], ltc, terms, now)
        for row in range(len(now.values)):
            account = _charge(now.values[row], terms, ltc).account
            share = _share_of_row(row, switch, account > pieces[piece, 0], now) if piece else 1.0
            if share:
                inverse = pieces[piece, 3] / max(account, 1e-3) if pieces[piece, 3] else 0.0
                own = min(rate * (pieces[piece, 1] + pieces[piece, 2] * account + inverse), 1.0)
                plan[row, LAPSES] = (1 - share) * plan[row, LAPSES] + share * own
    runs_out = _switch_at(withdrawal, ltc, terms, now)
    for row in range(len(now.values)):
        has_account = _charge(now.values[row], terms, ltc).account > withdrawal
        plan[row, LAPSES] *= _share_of_row(row, runs_out, has_account, now)


@inlined_kernel
def stays_by(terms: Terms, phase: int, year: int) -> tuple[int, bool]:
    """The action of someone who makes no choice, and whether they may choose to defer instead."""
    started = terms.has_started[phase, year]
    return WITHDRAW if started else DEFER, started and terms.may_defer


@inlined_kernel
def base_after(action: int, terms: Terms, phase: int, year: int) -> float:
    return 1 + terms.bonus[phase, year] if action == DEFER else 1.0


@kernel
def plan_anniversary(
    plan: Floats, terms: Terms, phase: int, year: int, ltc: float, now: Accounts, later: Accounts, by_flow: bool
) -> None:
    """[action, row, field], for someone who is paid `ltc`. `later` are the rows of the continuation value."""
    withdrawal, (usual, may_defer) = terms.withdrawal[phase, year], stays_by(terms, phase, year)
    for action in range(usual, DEFER + 1 if may_defer else usual + 1):
        paid, base = withdrawal if action == WITHDRAW else 0.0, base_after(action, terms, phase, year)
        _plan_staying(plan[action], terms, ltc, paid, base, now, later, by_flow)
    if terms.may_surrender or terms.lapse[year]:
        for row in range(len(now.values)):
            flows = _surrender(_charge(now.values[row], terms, ltc), withdrawal, terms.penalty[year])
            _record(plan[SURRENDER], row, flows, by_flow)
    if terms.lapse[year]:
        _plan_lapses(plan[SURRENDER], terms, ltc, withdrawal, terms.lapse[year], now)
    floor = terms.death_floor[phase, year]
    switch = position_of(floor, now)
    for row in range(len(now.values) if ltc == 0 else 0):  # No LTC is paid at death, so that plan has it for all.
        account = now.values[row]
        _record(plan[DIE], row, _die(account, floor, _share_of_row(row, switch, account >= floor, now)), by_flow)


@inlined_kernel
def is_planned(known: Floats, terms: Terms, phase: int, year: int, spacing: float) -> bool:
    """Whether the plan that is there has this anniversary's terms. It notes them as known."""
    now = (
        terms.withdrawal[phase, year],
        terms.bonus[phase, year],
        terms.death_floor[phase, year],
        1.0 if terms.has_started[phase, year] else 0.0,
        terms.ltc[year],
        terms.penalty[year],
        terms.lapse[year],
        spacing,
    )
    same = True
    for at in range(len(now)):
        same, known[at] = same and known[at] == now[at], now[at]
    return same


PLAN_KEYS = 8
