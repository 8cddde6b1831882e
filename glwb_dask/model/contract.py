"""The contract's terms, and where the policy stands today."""

import math
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from glwb_dask.arrays import Ints
from glwb_dask.caching import HashedOnce, cached_per_instance
from glwb_dask.errors import Infeasible
from glwb_dask.model.accounting import Accounting
from glwb_dask.model.ages import DEFAULT_MAX_AGE, OLDEST_AGE
from glwb_dask.model.care import Care
from glwb_dask.model.contract_kinds import AGE, PENALTY, AccountFee, FairFee, Frequency, Penalties, StartAge
from glwb_dask.model.investment import Investment
from glwb_dask.model.lapses import LapseMultiplier, Multiplier
from glwb_dask.model.parameter import PER_YEAR, Choice, Flag, Number, Whole, positive, rate, setting
from glwb_dask.model.steps import NumberOrTable, Steps

STRATEGIES = ("static", "mixed", "dynamic", "full_dynamic")
MOST_ACCOUNT_TO_BASE = 10**6
MOST_OTHER_BASE = 4
"""Times the benefit base."""
ON_THE_DATE = 1e-9
"""In dates. A duration like 7 + 1/12 is on one, whichever way it was rounded."""
_PAYOUT = rate(0, 1, below_high=True)
_AMOUNT = Number(0, 1e15)

_RETURNS_PREMIUM = {"death_benefit": lambda benefit: benefit == "return_of_premium"}
_LAPSES = {"lapse_rate": lambda lapses: lapses != 0}
_SURRENDERS = ({"strategy": lambda strategy: strategy != "static"}, _LAPSES, {"mass_lapse": bool})
_STEPPED_PENALTY = tuple({**way, "penalty_schedule": lambda schedule: schedule is None} for way in _SURRENDERS)
_DEFERS = (
    {"strategy": lambda strategy: strategy in ("dynamic", "full_dynamic")},
    {"withdrawal_start_age": lambda age: age is not None},
)


@dataclass(frozen=True)
class Contract(HashedOnce):
    __hash__ = HashedOnce.__hash__

    strategy: str = setting("mixed", Choice(STRATEGIES), "What the policyholder may do")
    premium: float = setting(100.0, positive(1e15), "Single premium", unit="currency", alias="P")
    entry_age: int = setting(60, Whole(0, OLDEST_AGE - 1), "Age at inception", unit="years")
    max_age: int = setting(
        None,
        Whole(1, OLDEST_AGE),
        "Age at which the contract ends",
        unit="years",
        default_text=f"{DEFAULT_MAX_AGE} of the younger life, or the table's end",
    )
    payment_frequency: int = setting(1, Frequency(), "Dates a year with fees and payments")
    withdrawal_rate: float | Steps = setting(
        0.02,
        NumberOrTable(_PAYOUT, AGE, "age", "{ 60 = 0.04, 65 = 0.05 }"),
        "Guaranteed withdrawal rate",
        unit=PER_YEAR,
        alias="g",
    )
    depleted_withdrawal_rate: float | Steps | None = setting(
        None,
        NumberOrTable(_PAYOUT, AGE, "age", "{ 60 = 0.03, 65 = 0.04 }"),
        "Withdrawal rate once the account cannot pay",
        unit=PER_YEAR,
        default_text="withdrawal_rate",
    )
    withdrawal_use: float = setting(
        1.0, Number(0, 1, percent_of="of the guarantee"), "Share of the withdrawal taken while the account lasts"
    )
    withdrawal_start_age: int | str | Steps | None = setting(
        None, StartAge(), "Age at the first withdrawal", unit="years"
    )
    lock_withdrawal_rate: bool = setting(False, Flag(), "Keep the rate of the start age for life")
    ltc_rate: float = setting(0.0, _PAYOUT, "LTC payout rate", unit=PER_YEAR, alias="c")
    indexation: float = setting(0.02, rate(-0.2, 0.2), "Indexation of payments", unit=PER_YEAR, alias="pi")
    index_withdrawals: bool = setting(True, Flag(), "Index withdrawals as well as LTC payments")
    account_fee: float | FairFee = setting(0.0, AccountFee(), "Fee on the account", unit=PER_YEAR, alias="alpha")
    base_fee: float = setting(0.002, rate(0, 0.2), "Fee on the benefit base", unit=PER_YEAR, alias="beta")
    bonus_rate: float | Steps | None = setting(
        None,
        NumberOrTable(_PAYOUT, AGE, "anniversary", "{ 1 = 0.06, 11 = 0 }"),
        "Roll-up of the base in a year without withdrawal",
        unit=PER_YEAR,
        default_text="withdrawal_rate + 0.005",
        used_when=_DEFERS,
    )
    bonus_kind: str = setting(
        "compound",
        Choice(("compound", "simple")),
        "Whether the bonus is on the base or on bonus_base",
        used_when=_DEFERS,
    )
    penalty_step: float = setting(0.01, PENALTY, "Yearly fall of the surrender penalty", used_when=_STEPPED_PENALTY)
    penalty_years: int = setting(
        8, Whole(0, OLDEST_AGE), "Years with a surrender penalty", unit="years", used_when=_STEPPED_PENALTY
    )
    penalty_schedule: tuple[float, ...] | None = setting(
        None, Penalties(), "Surrender penalties from year 0, then none", used_when=_SURRENDERS
    )
    step_up: bool = setting(False, Flag(), "Raise the base to the account at each anniversary")
    dividend_yield: float = setting(0.0, rate(0, 0.2), "Dividend yield of the fund", unit=PER_YEAR, alias="q")
    death_benefit: str = setting(
        "account_or_withdrawal", Choice(("account_or_withdrawal", "account", "return_of_premium")), "What death pays"
    )
    death_base_reduction: str = setting(
        "pro_rata", Choice(("pro_rata", "dollar")), "How payments reduce death_base", used_when=_RETURNS_PREMIUM
    )
    lapse_rate: float | Steps = setting(
        0.0,
        NumberOrTable(rate(0, 1), AGE, "anniversary", "{ 1 = 0.02, 8 = 0.2, 9 = 0.07 }"),
        "Lapse rate",
        unit=PER_YEAR,
    )
    lapse_multiplier: Multiplier = setting(
        None, LapseMultiplier(), "Multiplier on lapses, by account over base", used_when=_LAPSES
    )
    lapse_scale: float = setting(1.0, Number(0, 100), "Stress on lapses", used_when=_LAPSES)
    duration: float = setting(0.0, Number(0, OLDEST_AGE), "Time since inception", unit="years")
    account_value: float | None = setting(None, _AMOUNT, "Account today", unit="currency", default_text="premium")
    benefit_base: float | None = setting(
        None, positive(1e15), "Benefit base today", unit="currency", default_text="premium"
    )
    bonus_base: float | None = setting(
        None,
        _AMOUNT,
        "What a simple bonus is earned on today",
        unit="currency",
        default_text="benefit_base",
        used_when={"bonus_kind": lambda kind: kind == "simple"},
    )
    death_base: float | None = setting(
        None,
        _AMOUNT,
        "Premium that death returns today",
        unit="currency",
        default_text="benefit_base",
        used_when=_RETURNS_PREMIUM,
    )
    account_shock: float = setting(0.0, Number(-1, 10, percent_of="of the account"), "Stress on the account")
    mass_lapse: float = setting(0.0, Number(0, 1, percent_of="of the policies"), "Stress: share that surrenders today")
    care: Care = field(default_factory=Care)
    investment: Investment = field(default_factory=Investment)
    accounting: Accounting = field(default_factory=Accounting)

    def __post_init__(self) -> None:
        if self.max_age <= self.entry_age:
            raise Infeasible(f"entry_age {self.entry_age} must be below max_age {self.max_age}.")
        if self.duration >= self.horizon:
            raise Infeasible(
                f"the contract has ended: entry_age {self.entry_age} plus duration {math.floor(self.duration)} is not "
                f"below max_age {self.max_age}."
            )
        if self.account > MOST_ACCOUNT_TO_BASE * self.base:
            raise Infeasible(
                f"account_value {self.account:g} is past the limit of {MOST_ACCOUNT_TO_BASE:,} times "
                f"benefit_base {self.base:g}."
            )
        surrenders = self.may_surrender or self.lapses or self.mass_lapse
        if surrenders and self.penalty_schedule is None and self.penalty_step * self.penalty_years > 1 + 1e-12:
            raise Infeasible(
                f"penalty_step {self.penalty_step:g} times penalty_years {self.penalty_years} is a penalty above 100%."
            )
        if max(self.bonus_ratio, self.death_ratio) > MOST_OTHER_BASE:
            name = "bonus_base" if self.bonus_ratio > MOST_OTHER_BASE else "death_base"
            raise Infeasible(
                f"{name} {getattr(self, name):g} is past the limit of {MOST_OTHER_BASE} times benefit_base "
                f"{self.base:g}. Write both in one unit."
            )
        if self.investment.is_indexed and self.may_surrender_any_time:
            raise Infeasible('crediting = "index" has no surrender within the year. Write strategy = "dynamic".')
        start = self.withdrawal_start_age
        if isinstance(start, Steps):
            self.by_start_age()  # Each is checked as it is made.
            return
        if isinstance(start, int) and start >= self.max_age:
            raise Infeasible(
                f"withdrawal_start_age {start} must be below max_age {self.max_age}, or nothing is withdrawn."
            )
        for name in ("withdrawal_rate", "depleted_withdrawal_rate"):
            if isinstance(rates := getattr(self, name), Steps):
                self._check_rates_cover(name, int(rates.points[0][0]))

    def _check_rates_cover(self, name: str, first_age: int) -> None:
        if self.withdrawal_start_age == "optimal" and name == "withdrawal_rate":
            if first_age >= self.max_age:
                raise Infeasible(
                    f"withdrawal_rate starts at age {first_age}, which is not below max_age {self.max_age}."
                )
            return
        next_year = self.next_date // self.payment_frequency
        needed = self.first_withdrawal if self.lock_withdrawal_rate else max(self.first_withdrawal, next_year)
        if first_age > self.entry_age + needed:
            raise Infeasible(
                f"{name} starts at age {first_age}, after the withdrawal at age {self.entry_age + needed} "
                f"(entry_age {self.entry_age}). Add a rate for the earlier ages, or set "
                f"withdrawal_start_age = {first_age}."
            )

    def by_start_age(self) -> list[tuple[float, "Contract"]]:
        """Each share, with its contract. Ages that are past are dropped, for the policy has not started."""
        if not isinstance(shares := self.withdrawal_start_age, Steps):
            return [(1.0, self)]
        next_age = self.entry_age + self.next_anniversary
        ahead = [(int(age), share) for age, share in shares.points if age >= next_age and share]
        if not ahead:
            return [(1.0, self.starting_next())]
        total = sum(share for _, share in ahead)
        return [(share / total, replace(self, withdrawal_start_age=age)) for age, share in ahead]

    def starting_next(self) -> "Contract":
        """At the next anniversary. If that is the contract's last, nothing is ever withdrawn."""
        age = self.entry_age + self.next_anniversary
        if age < self.max_age:
            return replace(self, withdrawal_start_age=age)
        return replace(self, withdrawal_start_age=None, withdrawal_rate=0.0, depleted_withdrawal_rate=None)

    def with_first_year(self, length: float) -> "Contract":
        """The same contract, `length` before the same anniversary."""
        return _at_duration(self, self.next_anniversary - length)

    @property
    def horizon(self) -> int:
        """The last anniversary."""
        return self.max_age - self.entry_age

    @property
    def next_anniversary(self) -> int:
        return int(self.duration) + 1

    @property
    def years_left(self) -> int:
        """The number of anniversaries to come."""
        return self.horizon - int(self.duration)

    @property
    def first_year(self) -> float:
        """The time to the next anniversary."""
        return self.next_anniversary - self.duration

    @cached_per_instance
    def next_date(self) -> int:
        """Counted from inception."""
        return int(next_dates(self.duration, self.payment_frequency))

    @property
    def last_date(self) -> int:
        return self.horizon * self.payment_frequency

    @property
    def dates_left(self) -> int:
        return self.last_date + 1 - self.next_date

    @property
    def dates_before_anniversary(self) -> int:
        return self.next_anniversary * self.payment_frequency - self.next_date

    @property
    def first_gap(self) -> float:
        """The time to the next date."""
        return self.next_date / self.payment_frequency - self.duration

    @property
    def anniversary_times(self) -> np.ndarray:
        """From today, with today first."""
        return np.maximum(np.arange(self.years_left + 1) - (1 - self.first_year), 0)

    @property
    def first_withdrawal(self) -> int:
        """Its anniversary, or with an optimal start the earliest that is still open."""
        if isinstance(self.withdrawal_start_age, Steps):
            return self.by_start_age()[0][1].first_withdrawal
        if self.withdrawal_start_age != "optimal":
            return max(int(self.withdrawal_start_age or 0) - self.entry_age, 1)
        first_age = self.withdrawal_rate.points[0][0] if isinstance(self.withdrawal_rate, Steps) else 0
        return max(int(first_age) - self.entry_age, self.next_anniversary)

    @cached_per_instance
    def account(self) -> float:
        """Today's, after any shock."""
        investment = self.investment
        return self.account_before_the_market * investment.account_factor(
            investment.equity_share, investment.equity_shock
        )

    @property
    def account_before_the_market(self) -> float:
        """After account_shock, and before the stresses on the fund and the curve."""
        return (self.premium if self.account_value is None else self.account_value) * (1 + self.account_shock)

    @property
    def base(self) -> float:
        return self.benefit_base or self.premium

    @property
    def bonus_ratio(self) -> float:
        """R/B today."""
        return 1.0 if self.bonus_base is None or self.bonus_kind != "simple" else self.bonus_base / self.base

    @property
    def death_ratio(self) -> float:
        """D/B today, or 0 if death does not return the premium."""
        if self.death_benefit != "return_of_premium" or (self.death_base_reduction == "pro_rata" and not self.account):
            return 0.0
        return 1.0 if self.death_base is None else self.death_base / self.base

    def carries(self, other_base: str) -> bool:
        """Whether its rules have a bonus_base, or a death_base."""
        return self.bonus_kind == "simple" if other_base == "bonus_base" else self.death_benefit == "return_of_premium"

    @property
    def account_is_martingale(self) -> bool:
        """Then it pays for all of the price that the insurer does not."""
        return not (self.dividend_yield or self.investment.is_indexed)

    @property
    def pays_care(self) -> bool:
        return self.ltc_rate > 0 or self.care.ltc_multiplier != 1

    @property
    def lapses(self) -> bool:
        return self.lapse_rate != 0

    @property
    def withdraws_less(self) -> bool:
        """Than the guarantee allows."""
        return self.withdrawal_use != 1

    @property
    def may_surrender(self) -> bool:
        return self.strategy != "static"

    @property
    def has_choices(self) -> bool:
        return self.may_surrender or self.withdrawal_start_age == "optimal"

    @property
    def may_defer(self) -> bool:
        return self.strategy in ("dynamic", "full_dynamic")

    @property
    def may_surrender_any_time(self) -> bool:
        return self.strategy == "full_dynamic"


def next_dates(durations: Any, frequency: int) -> Ints:
    """Counted from inception, for one duration or many."""
    dates = (durations * frequency + ON_THE_DATE) // 1 + 1
    return np.minimum(dates, (durations // 1 + 1) * frequency).astype(np.int64)


@lru_cache(maxsize=64)
def _at_duration(contract: Contract, duration: float) -> Contract:
    return replace(contract, duration=duration)
