"""The contract's terms, and where the policy stands today."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from glwb_dask.errors import Infeasible, InputError
from glwb_dask.model.lapses import LapseMultiplier, Multiplier
from glwb_dask.model.parameter import PER_YEAR, Choice, Flag, Number, Whole, positive, rate, setting
from glwb_dask.model.steps import NumberOrTable, Steps

STRATEGIES = ("static", "mixed", "dynamic", "full_dynamic")
OLDEST_AGE = 130
DEFAULT_MAX_AGE = 122
FEE_RANGE = rate(-0.25, 1)
_PAYOUT = rate(0, 1, below_high=True)
_PENALTY = Number(0, 1, percent_of="of the account")
_AGE = Whole(0, OLDEST_AGE)
MOST_ACCOUNT_TO_BASE = 10**6


@dataclass(frozen=True)
class FairFee:
    """The fee that is fair for this scenario once `changes` are made to its settings."""

    changes: tuple[tuple[str, Any], ...] = ()

    def settings_to_calibrate(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        return {**settings, **dict(self.changes), "account_fee": 0.0}


class _StartAge:
    def parse(self, value: Any) -> int | str:
        if isinstance(value, str) and value.strip().lower() == "optimal":
            return "optimal"
        if isinstance(value, str) and not value.strip()[:1].isdigit():
            raise InputError(f'{value!r} is neither an age nor "optimal".')
        return _AGE.parse(value)

    def __str__(self) -> str:
        return f'{_AGE}, or "optimal"'


class _AccountFee:
    def parse(self, value: Any) -> float | FairFee:
        if isinstance(value, FairFee):
            return value
        if isinstance(value, str) and value.strip().lower() == "fair":
            return FairFee()
        if isinstance(value, Mapping) or str(value).strip().isalpha():
            raise InputError(f'{value!r} is not a finite number, "fair" or {{ fair_at = {{ ltc_rate = 0 }} }}.')
        return FEE_RANGE.parse(value)

    def __str__(self) -> str:
        return f'{FEE_RANGE}, "fair" or fair_at'


class _Penalties:
    def parse(self, value: Any) -> tuple[float, ...]:
        if not isinstance(value, list | tuple | np.ndarray):
            raise InputError(f"{value!r} is not a list. Write it like [0.07, 0.05, 0.03], starting at year 0.")
        return tuple(_PENALTY.parse(penalty) for penalty in value)

    def __str__(self) -> str:
        return f"a list, each in {_PENALTY}"


_LAPSES = {"lapse_rate": lambda lapses: lapses != 0}
_SURRENDERS = ({"strategy": lambda strategy: strategy != "static"}, _LAPSES)
_STEPPED_PENALTY = tuple({**way, "penalty_schedule": lambda schedule: schedule is None} for way in _SURRENDERS)
_DEFERS = (
    {"strategy": lambda strategy: strategy in ("dynamic", "full_dynamic")},
    {"withdrawal_start_age": lambda age: age is not None},
)


@dataclass(frozen=True)
class Contract:
    strategy: str = setting("mixed", Choice(STRATEGIES), "What the policyholder may do")
    premium: float = setting(100.0, positive(1e15), "Single premium", unit="currency", alias="P")
    entry_age: int = setting(60, Whole(0, OLDEST_AGE - 1), "Age at inception", unit="years")
    max_age: int = setting(
        None,
        Whole(1, OLDEST_AGE),
        "Age at which the contract ends",
        unit="years",
        default_text=f"{DEFAULT_MAX_AGE}, or the table's end",
    )
    withdrawal_rate: float | Steps = setting(
        0.02,
        NumberOrTable(_PAYOUT, _AGE, "age", "{ 60 = 0.04, 65 = 0.05 }"),
        "Guaranteed withdrawal rate",
        unit=PER_YEAR,
        alias="g",
    )
    depleted_withdrawal_rate: float | Steps | None = setting(
        None,
        NumberOrTable(_PAYOUT, _AGE, "age", "{ 60 = 0.03, 65 = 0.04 }"),
        "Withdrawal rate once the account cannot pay",
        unit=PER_YEAR,
        default_text="withdrawal_rate",
    )
    withdrawal_start_age: int | str | None = setting(None, _StartAge(), "Age at the first withdrawal", unit="years")
    lock_withdrawal_rate: bool = setting(False, Flag(), "Keep the rate of the start age for life")
    ltc_rate: float = setting(0.0, _PAYOUT, "LTC payout rate", unit=PER_YEAR, alias="c")
    indexation: float = setting(0.02, rate(-0.2, 0.2), "Indexation of payments", unit=PER_YEAR, alias="pi")
    index_withdrawals: bool = setting(True, Flag(), "Index withdrawals as well as LTC payments")
    account_fee: float | FairFee = setting(0.0, _AccountFee(), "Fee on the account", unit=PER_YEAR, alias="alpha")
    base_fee: float = setting(0.002, rate(0, 0.2), "Fee on the benefit base", unit=PER_YEAR, alias="beta")
    bonus_rate: float | Steps | None = setting(
        None,
        NumberOrTable(_PAYOUT, _AGE, "anniversary", "{ 1 = 0.06, 11 = 0 }"),
        "Roll-up of the base in a year without withdrawal",
        unit=PER_YEAR,
        default_text="withdrawal_rate + 0.005",
        used_when=_DEFERS,
    )
    penalty_step: float = setting(0.01, _PENALTY, "Yearly fall of the surrender penalty", used_when=_STEPPED_PENALTY)
    penalty_years: int = setting(
        8, Whole(0, OLDEST_AGE), "Years with a surrender penalty", unit="years", used_when=_STEPPED_PENALTY
    )
    penalty_schedule: tuple[float, ...] | None = setting(
        None, _Penalties(), "Surrender penalties from year 0, then none", used_when=_SURRENDERS
    )
    step_up: bool = setting(False, Flag(), "Raise the base to the account at each anniversary")
    dividend_yield: float = setting(0.0, rate(0, 0.2), "Dividend yield of the fund", unit=PER_YEAR, alias="q")
    death_benefit: str = setting(
        "account_or_withdrawal", Choice(("account_or_withdrawal", "account")), "What death pays"
    )
    lapse_rate: float | Steps = setting(
        0.0,
        NumberOrTable(rate(0, 1), _AGE, "anniversary", "{ 1 = 0.02, 8 = 0.2, 9 = 0.07 }"),
        "Lapse rate",
        unit=PER_YEAR,
    )
    lapse_multiplier: Multiplier = setting(
        None, LapseMultiplier(), "Multiplier on lapses, by account over base", used_when=_LAPSES
    )
    lapse_scale: float = setting(1.0, Number(0, 100), "Stress on lapses", used_when=_LAPSES)
    duration: float = setting(0.0, Number(0, OLDEST_AGE), "Time since inception", unit="years")
    account_value: float | None = setting(
        None, Number(0, 1e15), "Account today", unit="currency", default_text="premium"
    )
    benefit_base: float | None = setting(
        None, positive(1e15), "Benefit base today", unit="currency", default_text="premium"
    )
    account_shock: float = setting(0.0, Number(-1, 10, percent_of="of the account"), "Stress on the account")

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
        surrenders = self.may_surrender or self.lapse_rate != 0
        if surrenders and self.penalty_schedule is None and self.penalty_step * self.penalty_years > 1 + 1e-12:
            raise Infeasible(
                f"penalty_step {self.penalty_step:g} times penalty_years {self.penalty_years} is a penalty above 100%."
            )
        start = self.withdrawal_start_age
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
        needed = (
            self.first_withdrawal if self.lock_withdrawal_rate else max(self.first_withdrawal, self.next_anniversary)
        )
        if first_age > self.entry_age + needed:
            raise Infeasible(
                f"{name} starts at age {first_age}, after the withdrawal at age {self.entry_age + needed} "
                f"(entry_age {self.entry_age}). Add a rate for the earlier ages, or set "
                f"withdrawal_start_age = {first_age}."
            )

    def with_first_year(self, length: float) -> "Contract":
        """The same contract, `length` before the same anniversary."""
        return replace(self, duration=self.next_anniversary - length)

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

    @property
    def anniversary_times(self) -> np.ndarray:
        """From today, with today first."""
        return np.maximum(np.arange(self.years_left + 1) - (1 - self.first_year), 0)

    @property
    def first_withdrawal(self) -> int:
        """Its anniversary, or with an optimal start the earliest that is still open."""
        if self.withdrawal_start_age != "optimal":
            return max(int(self.withdrawal_start_age or 0) - self.entry_age, 1)
        first_age = self.withdrawal_rate.points[0][0] if isinstance(self.withdrawal_rate, Steps) else 0
        return max(int(first_age) - self.entry_age, self.next_anniversary)

    @property
    def account(self) -> float:
        """Today's, after any shock."""
        return (self.premium if self.account_value is None else self.account_value) * (1 + self.account_shock)

    @property
    def base(self) -> float:
        return self.benefit_base or self.premium

    @property
    def may_surrender(self) -> bool:
        return self.strategy != "static"

    @property
    def may_defer(self) -> bool:
        return self.strategy in ("dynamic", "full_dynamic")

    @property
    def may_surrender_any_time(self) -> bool:
        return self.strategy == "full_dynamic"
