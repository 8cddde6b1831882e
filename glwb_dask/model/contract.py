"""The contract's terms, and the payments they imply at each anniversary."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.errors import Infeasible, InputError, located
from glwb_dask.model.parameter import PER_YEAR, Choice, Flag, Number, Whole, positive, rate, setting

STRATEGIES = ("static", "mixed", "dynamic", "full_dynamic")
OLDEST_AGE = 130
DEFAULT_MAX_AGE = 122
FEE_RANGE = rate(-0.25, 1)
_PAYOUT = rate(0, 1, below_high=True)
_PENALTY = Number(0, 1, percent_of="of the account")


@dataclass(frozen=True)
class RatesByAge:
    """Each rate applies from its attained age until the next one."""

    steps: tuple[tuple[int, float], ...]


@dataclass(frozen=True)
class FairFee:
    """The fee that is fair for this scenario once `changes` are made to its settings."""

    changes: tuple[tuple[str, Any], ...] = ()

    def settings_to_calibrate(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        return {**settings, **dict(self.changes), "account_fee": 0.0}


class _WithdrawalRate:
    def parse(self, value: Any) -> float | RatesByAge:
        if not isinstance(value, Mapping):
            return _PAYOUT.parse(value)
        steps = {}
        for age, payout in value.items():
            with located(f"age {age}"):
                steps[Whole(0, OLDEST_AGE).parse(age)] = _PAYOUT.parse(payout)
        if not steps or len(steps) < len(value):
            raise InputError("give one rate for each age, like { 60 = 0.04, 65 = 0.05 }.")
        return RatesByAge(tuple(sorted(steps.items())))

    def __str__(self) -> str:
        return f"{_PAYOUT}, or a table by age"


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


class Schedule(NamedTuple):
    """Per unit of benefit base, for anniversaries 0 to T."""

    withdrawal: Floats
    ltc: Floats
    bonus: Floats
    penalty: Floats


_MAY_SURRENDER = {"strategy": lambda strategy: strategy != "static"}
_STEPPED_PENALTY = {**_MAY_SURRENDER, "penalty_schedule": lambda schedule: schedule is None}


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
    withdrawal_rate: float | RatesByAge = setting(
        0.02, _WithdrawalRate(), "Guaranteed withdrawal rate", unit=PER_YEAR, alias="g"
    )
    ltc_rate: float = setting(0.0, _PAYOUT, "LTC payout rate", unit=PER_YEAR, alias="c")
    indexation: float = setting(0.02, rate(-0.2, 0.2), "Indexation of payments", unit=PER_YEAR, alias="pi")
    index_withdrawals: bool = setting(True, Flag(), "Index withdrawals as well as LTC payments")
    account_fee: float | FairFee = setting(0.0, _AccountFee(), "Fee on the account", unit=PER_YEAR, alias="alpha")
    base_fee: float = setting(0.002, rate(0, 0.2), "Fee on the benefit base", unit=PER_YEAR, alias="beta")
    bonus_rate: float | None = setting(
        None,
        _PAYOUT,
        "Roll-up of the base in a year without withdrawal",
        unit=PER_YEAR,
        default_text="withdrawal_rate + 0.005",
        used_when={"strategy": lambda strategy: strategy in ("dynamic", "full_dynamic")},
    )
    penalty_step: float = setting(0.01, _PENALTY, "Yearly fall of the surrender penalty", used_when=_STEPPED_PENALTY)
    penalty_years: int = setting(
        8, Whole(0, OLDEST_AGE), "Years with a surrender penalty", unit="years", used_when=_STEPPED_PENALTY
    )
    penalty_schedule: tuple[float, ...] | None = setting(
        None, _Penalties(), "Surrender penalties from year 0, then none", used_when=_MAY_SURRENDER
    )
    step_up: bool = setting(False, Flag(), "Raise the base to the account at each anniversary")
    dividend_yield: float = setting(0.0, rate(0, 0.2), "Dividend yield of the fund", unit=PER_YEAR, alias="q")

    def __post_init__(self) -> None:
        if self.max_age <= self.entry_age:
            raise Infeasible(f"entry_age {self.entry_age} must be below max_age {self.max_age}.")
        if self.may_surrender and self.penalty_schedule is None and self.penalty_step * self.penalty_years > 1 + 1e-12:
            raise Infeasible(
                f"penalty_step {self.penalty_step:g} times penalty_years {self.penalty_years} is a penalty above 100%."
            )
        # The first withdrawal is a year after entry.
        if isinstance(self.withdrawal_rate, RatesByAge) and self.withdrawal_rate.steps[0][0] > self.entry_age + 1:
            raise Infeasible(
                f"withdrawal_rate starts at age {self.withdrawal_rate.steps[0][0]}, after entry_age {self.entry_age}. "
                "Add a rate for the earlier ages, 0 if nothing is paid then."
            )

    @property
    def horizon(self) -> int:
        return self.max_age - self.entry_age

    @property
    def may_surrender(self) -> bool:
        return self.strategy != "static"

    @property
    def may_defer(self) -> bool:
        return self.strategy in ("dynamic", "full_dynamic")

    @property
    def may_surrender_any_time(self) -> bool:
        return self.strategy == "full_dynamic"

    def schedule(self) -> Schedule:
        """G_n = g_n(1+π)^n, L_n = c(1+π)^n, the bonus ρ_n and the penalty χ_n."""
        years = np.arange(self.horizon + 1)
        index = (1 + self.indexation) ** years
        if isinstance(self.withdrawal_rate, RatesByAge):
            ages, rates = np.array(self.withdrawal_rate.steps).T
            payout = rates[np.maximum(np.searchsorted(ages, self.entry_age + years, side="right") - 1, 0)]
        else:
            payout = np.full(len(years), self.withdrawal_rate)
        if self.penalty_schedule is None:
            penalty = self.penalty_step * np.maximum(self.penalty_years - years, 0)
        else:
            penalty = np.concatenate([self.penalty_schedule, np.zeros(len(years))])[: len(years)]
        return Schedule(
            withdrawal=payout * index if self.index_withdrawals else payout,
            ltc=self.ltc_rate * index,
            bonus=payout + 0.005 if self.bonus_rate is None else np.full(len(years), self.bonus_rate),
            penalty=penalty,
        )
