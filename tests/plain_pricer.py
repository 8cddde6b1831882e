"""A plain, slow pricer of policies that make no choice, written from docs/model.md. It shares no code with the product.

It follows one path and one history of health at a time, in currency. Settings are a dict, as `glwb.value` takes them,
with plain numbers and tables, the US health tables, a flat curve and the funds gbm and mjd.
"""

import csv
import math
import random
from collections import Counter
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
from scipy.linalg import expm

DEFAULTS = {
    "model": "gbm",
    "premium": 100.0,
    "payment_frequency": 1,
    "depleted_withdrawal_rate": None,
    "withdrawal_use": 1,
    "withdrawal_start_age": None,
    "lock_withdrawal_rate": False,
    "ltc_rate": 0,
    "index_withdrawals": True,
    "account_fee": 0,
    "bonus_rate": None,
    "bonus_kind": "compound",
    "penalty_step": 0.01,
    "penalty_years": 8,
    "penalty_schedule": None,
    "step_up": False,
    "dividend_yield": 0,
    "death_base_reduction": "pro_rata",
    "lapse_rate": 0,
    "lapse_multiplier": None,
    "lapse_scale": 1,
    "duration": 0,
    "account_shock": 0,
    "mass_lapse": 0,
    "ltc_multiplier": 1,
    "ltc_waiting_years": 0,
    "ltc_years": None,
    "ltc_years_used": 0,
    "ltc_until_depleted": False,
    "equity_share": 1,
    "bond_maturity": 0,
    "equity_shock": 0,
    "crediting": "fund",
    "credit_cap": math.inf,
    "credit_participation": 1,
    "credit_floor": 0,
    "credit_buffer": 0,
    "index_return": 0,
    "initial_health": 1,
    "joint_age": None,
    "joint_health": 1,
    "gbm_volatility": 0.1361,
    "mjd_volatility": 0.1114,
    "mjd_jump_intensity": 0.5282,
    "mjd_jump_mean": -0.1825,
    "mjd_jump_volatility": 0.1094,
    "fund_rate_correlation": 0,
}
WELL, DISABLED, DEAD = range(3)
RATE_STEPS = 4
"""In a period."""


class Terms:
    def __init__(self, settings):
        vars(self).update(DEFAULTS | settings)
        self.m = self.payment_frequency
        self.horizon = self.max_age - self.entry_age
        self.dates = range(math.floor(self.duration * self.m + 1e-9) + 1, self.horizon * self.m + 1)
        self.start = max((self.withdrawal_start_age or 0) - self.entry_age, 1)

    def rate(self, table, year):
        return at(table, self.entry_age + (min(year, self.start) if self.lock_withdrawal_rate else year))

    def withdrawal(self, year, table=None):
        """A year's, per unit of base."""
        if year < self.start or not self.rate(self.withdrawal_rate, year):
            return 0
        index = (1 + self.indexation) ** year if self.index_withdrawals else 1
        return self.rate(self.withdrawal_rate if table is None else table, year) * index

    def care(self, year):
        if year < max(self.ltc_waiting_years, 1):
            return 0
        return self.ltc_rate * (1 + self.indexation) ** year + (self.ltc_multiplier - 1) * self.withdrawal(year)

    def penalty(self, year):
        if self.penalty_schedule is not None:
            return self.penalty_schedule[year] if year < len(self.penalty_schedule) else 0
        return self.penalty_step * max(self.penalty_years - year, 0)

    def lapses(self, year, ratio):
        multiplier = 1
        if self.lapse_multiplier == "aaa":
            multiplier = min(1, max(0.5, 1 - 1.25 * (1 / ratio - 1.1)))
        elif self.lapse_multiplier:
            multiplier = np.interp(ratio, *zip(*self.lapse_multiplier, strict=True))
        return min(1, self.lapse_scale * at(self.lapse_rate, year) * multiplier)

    def credit(self, move):
        if move >= 0:
            return min(self.credit_participation * move, self.credit_cap)
        return max(min(move + self.credit_buffer, 0), self.credit_floor)


def at(table, key):
    if not isinstance(table, dict):
        return table
    return table[max((own for own in table if own <= key), default=min(table))]


class Policy:
    """On one path. `flows` are present values."""

    def __init__(self, terms):
        self.terms = terms
        given = vars(terms)
        self.account = given.get("account_value", terms.premium) * (1 + terms.account_shock)
        if terms.crediting == "fund":
            self.account *= 1 + terms.equity_share * terms.equity_shock
        self.base = given.get("benefit_base", terms.premium)
        self.bonus_base = given.get("bonus_base", self.base)
        self.death_base = given.get("death_base", self.base)
        if not self.account and terms.death_base_reduction == "pro_rata":
            self.death_base = 0
        self.index = (1 + terms.index_return) * (1 + terms.equity_shock)
        self.in_force = self.deflator = 1.0
        self.care_years = terms.ltc_years_used
        self.flows = Counter()

    def book(self, share, **flows):
        for name, amount in flows.items():
            self.flows[name] += self.in_force * share * self.deflator * amount

    def today(self, claims):
        terms, year = self.terms, int(self.terms.duration)
        if self.account:
            penalty = terms.penalty(year) * self.account
            self.book(terms.mass_lapse, surrender=self.account - penalty, penalties=penalty)
            self.in_force -= terms.mass_lapse
        if terms.duration == 0:
            self.charge_fees()
        self.start_year(year, claims)

    def start_year(self, year, claims):
        limit = self.terms.ltc_years
        self.gets_care = claims and self.terms.care(year) > 0 and (limit is None or self.care_years < limit)
        self.care_years += self.gets_care

    def grow(self, growth, discount, is_anniversary):
        self.deflator *= discount
        if self.terms.crediting == "fund":
            self.account *= growth
            return
        self.index *= growth
        if is_anniversary:
            self.account *= 1 + self.terms.credit(self.index - 1)
            self.index = 1

    def die(self, share, year, is_anniversary):
        terms, least = self.terms, 0
        if terms.death_benefit == "return_of_premium":
            least = self.death_base
        elif terms.death_benefit == "account_or_withdrawal":
            is_starting = is_anniversary and year == terms.start and terms.withdrawal_start_age is not None
            least = 0 if is_starting else terms.withdrawal(year) * self.base / terms.m
        self.book(share, death=max(self.account, least), claims=max(least - self.account, 0))
        self.in_force *= 1 - share

    def charge_fees(self):
        on_account = self.terms.account_fee / self.terms.m * self.account
        on_base = min(self.terms.base_fee / self.terms.m * self.base, self.account - on_account)
        self.account -= on_account + on_base
        self.book(1, fees=on_account + on_base, rider_fees=on_base)

    def pay(self, flow, amount):
        self.book(1, **{flow: amount}, claims=max(amount - self.account, 0))
        left = max(self.account - amount, 0)
        if self.terms.death_base_reduction == "dollar":
            self.death_base = max(self.death_base - amount, 0)
        else:
            self.death_base *= left / self.account if self.account > 0 else 0
        self.account = left

    def meet_date(self, year, is_anniversary):
        terms = self.terms
        self.charge_fees()
        care = self.gets_care * terms.care(year) * self.base / terms.m
        self.pay("ltc", min(care, self.account) if terms.ltc_until_depleted else care)
        yearly = terms.withdrawal(year) * self.base
        once_empty = terms.withdrawal(year, terms.depleted_withdrawal_rate) * self.base / terms.m
        if is_anniversary and self.account > yearly:
            share = terms.lapses(year, self.account / self.base)
            penalty = terms.penalty(year) * (self.account - yearly)
            short = max(once_empty - (self.account - penalty), 0)
            self.book(share, surrender=self.account - penalty + short, penalties=penalty, claims=short)
            self.in_force *= 1 - share
        if year >= terms.start:
            wanted = terms.withdrawal_use * yearly / terms.m
            self.pay("withdrawals", wanted if self.account > wanted else max(self.account, once_empty))
        elif is_anniversary:
            bonus = (
                terms.rate(terms.withdrawal_rate, year) + 0.005
                if terms.bonus_rate is None
                else at(terms.bonus_rate, year)
            )
            self.base += bonus * (self.bonus_base if terms.bonus_kind == "simple" else self.base)
        if is_anniversary and terms.step_up and self.account > self.base:
            self.base = self.bonus_base = self.account


def flows_on(terms, market, history):
    """`market` has each date's growth and discount, and `history` each year's chance of death and health before it."""
    policy, this_year = Policy(terms), int(terms.duration)
    policy.today(DISABLED in history[0][1])
    for date, (growth, discount) in zip(terms.dates, market, strict=True):
        year, is_anniversary = date // terms.m, date % terms.m == 0
        policy.grow(growth, discount, is_anniversary)
        began = (date - 1) // terms.m
        opening = max(began, terms.duration)
        before, after = (max(end / terms.m - opening, 0) / (began + 1 - opening) for end in (date - 1, date))
        deaths = history[began - this_year][0]
        dying = 1 if date == terms.dates[-1] else deaths * (after - before) / (1 - deaths * before)
        policy.die(dying, year, is_anniversary)
        if date < terms.dates[-1]:
            if is_anniversary:
                policy.start_year(year, DISABLED in history[year - this_year][1])
            policy.meet_date(year, is_anniversary)
    return policy.flows


@cache
def health_matrix(table, age):
    intensities = np.zeros((3, 3))
    for row in csv.DictReader(
        (Path(__file__).parents[1] / "glwb_dask/data/us_hrs_intensities.csv").read_text().splitlines()
    ):
        level = float(row["level"]) + float(row["female"]) * (table == "us_female")
        intensities[int(row["from"]) - 1, int(row["to"]) - 1] = math.exp(level + float(row["slope"]) * (age - 65) / 10)
    return expm(intensities - np.diag(intensities.sum(axis=1)))


def moves_of_health(terms, year, states):
    """The chance that the contract ends in this policy year, and of each state of the lives if it does not."""
    part = min(year + 1 - terms.duration, 1)
    ages = [terms.entry_age, terms.joint_age][: len(states)]
    rows = [
        (np.eye(3) + part * (health_matrix(terms.health_table, age + year) - np.eye(3)))[state]
        for age, state in zip(ages, states, strict=True)
    ]
    chances = {
        later: math.prod(row[own] for row, own in zip(rows, later, strict=True))
        for later in product(range(3), repeat=len(rows))
    }
    deaths = chances.pop((DEAD,) * len(rows))
    return deaths, {later: chance / (1 - deaths) for later, chance in chances.items() if chance}


def todays_health(terms):
    return (terms.initial_health - 1, terms.joint_health - 1)[: 1 + (terms.joint_age is not None)]


def all_histories(terms, year=None, states=None):
    """Each with its chance, among the living."""
    year, states = int(terms.duration) if year is None else year, states or todays_health(terms)
    deaths, moves = moves_of_health(terms, year, states)
    if year + 1 == terms.horizon:
        return [(1.0, [(deaths, states)])]
    return [
        (chance * later_chance, [(deaths, states), *history])
        for later, chance in moves.items()
        for later_chance, history in all_histories(terms, year + 1, later)
    ]


def draw_history(terms, draws):
    states, history = todays_health(terms), []
    for year in range(int(terms.duration), terms.horizon):
        deaths, moves = moves_of_health(terms, year, states)
        history.append((deaths, states))
        states = draws.choices(list(moves), list(moves.values()))[0]
    return history


def draw_market(terms, draws):
    """By short steps of the rate, with the trapezium rule for its integral."""
    kappa, omega, share = terms.rate_reversion, terms.rate_volatility, terms.equity_share
    volatility = share * (terms.gbm_volatility if terms.model == "gbm" else terms.mjd_volatility)
    of_bonds = -(1 - share) * omega * (1 - math.exp(-kappa * terms.bond_maturity)) / kappa
    correlation = terms.fund_rate_correlation if omega else 0
    on_rate, own = of_bonds + correlation * volatility, math.sqrt(1 - correlation**2) * volatility
    intensity = terms.mjd_jump_intensity * (terms.model == "mjd")
    mean_jump = math.exp(terms.mjd_jump_mean + terms.mjd_jump_volatility**2 / 2) - 1
    time, deviation, market = 0.0, 0.0, []
    next_jump = draws.expovariate(intensity) if intensity else math.inf
    for date in terms.dates:
        length = date / terms.m - terms.duration - time
        step, interest, brownian = length / RATE_STEPS, 0.0, 0.0
        for _ in range(RATE_STEPS):
            shock = draws.gauss(0, math.sqrt(step))
            later = deviation * math.exp(-kappa * step) + omega * math.exp(-kappa * step / 2) * shock
            convexity = (omega * (1 - math.exp(-kappa * (time + step / 2))) / kappa) ** 2 / 2
            interest += (terms.initial_rate + convexity + (deviation + later) / 2) * step
            time, deviation, brownian = time + step, later, brownian + shock
        drift = terms.dividend_yield + (on_rate**2 + own**2) / 2 + intensity * share * mean_jump
        growth = math.exp(interest - drift * length + on_rate * brownian + own * draws.gauss(0, math.sqrt(length)))
        while next_jump < time:
            growth *= 1 + share * math.expm1(draws.gauss(terms.mjd_jump_mean, terms.mjd_jump_volatility))
            next_jump += draws.expovariate(intensity)
        market.append((growth, math.exp(-interest)))
    return market


def by_start_age(settings):
    ages = settings.get("withdrawal_start_age")
    if not isinstance(ages, dict):
        return [(1.0, Terms(settings))]
    next_age = settings["entry_age"] + int(settings.get("duration", 0)) + 1
    ahead = {age: share for age, share in ages.items() if age >= next_age} or {next_age: 1}
    return [
        (share / sum(ahead.values()), Terms(settings | {"withdrawal_start_age": age})) for age, share in ahead.items()
    ]


def exact_flows(settings):
    """In a market with no volatility, over every history of health."""
    flows = Counter()
    for share, terms in by_start_age(settings):
        market = draw_market(terms, random.Random(0))
        for chance, history in all_histories(terms):
            flows.update({name: share * chance * own for name, own in flows_on(terms, market, history).items()})
    return flows


def simulated_guarantee(settings, paths):
    """With its standard error."""
    draws, values = random.Random(0), np.zeros(paths)
    for share, terms in by_start_age(settings):
        for path in range(paths):
            flows = flows_on(terms, draw_market(terms, draws), draw_history(terms, draws))
            values[path] += share * (flows["claims"] - flows["fees"] - flows["penalties"])
    return values.mean(), values.std() / math.sqrt(paths)
