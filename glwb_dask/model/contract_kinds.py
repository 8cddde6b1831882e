"""The kinds of value that only a contract's settings take."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from glwb_dask.errors import InputError
from glwb_dask.model.ages import OLDEST_AGE
from glwb_dask.model.parameter import Number, Whole, rate, to_number
from glwb_dask.model.steps import NumberOrTable, Steps

FEE_RANGE = rate(-0.25, 1)
PENALTY = Number(0, 1, percent_of="of the account")
AGE = Whole(0, OLDEST_AGE)
_SHARES = NumberOrTable(Number(0, 1, percent_of="of the policies"), AGE, "age", "{ 65 = 0.3, 70 = 0.7 }")
_ROUNDING_OF_SHARES = 0.011
_FREQUENCIES = {"yearly": 1, "annual": 1, "half-yearly": 2, "semiannual": 2, "quarterly": 4, "monthly": 12}


@dataclass(frozen=True)
class FairFee:
    """The fee that is fair for this scenario once `changes` are made to its settings."""

    changes: tuple[tuple[str, Any], ...] = ()

    def settings_to_calibrate(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        return {**settings, **dict(self.changes), "account_fee": 0.0}


class StartAge:
    def parse(self, value: Any) -> int | str | Steps:
        if isinstance(value, Mapping | Steps):
            shares: Steps = _SHARES.parse(value)
            if abs((total := shares.values.sum()) - 1) > _ROUNDING_OF_SHARES:
                raise InputError(f"the shares add up to {total:g}. They must add up to 1, like {_SHARES.example}.")
            return shares
        if isinstance(value, str) and value.strip().lower() == "optimal":
            return "optimal"
        if isinstance(value, str) and not value.strip()[:1].isdigit():
            raise InputError(f'{value!r} is neither an age nor "optimal".')
        return AGE.parse(value)

    def __str__(self) -> str:
        return f'{AGE}, shares by age, or "optimal"'


class AccountFee:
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


class Penalties:
    def parse(self, value: Any) -> tuple[float, ...]:
        if not isinstance(value, list | tuple | np.ndarray):
            raise InputError(f"{value!r} is not a list. Write it like [0.07, 0.05, 0.03], starting at year 0.")
        return tuple(PENALTY.parse(penalty) for penalty in value)

    def __str__(self) -> str:
        return f"a list, each in {PENALTY}"


class Frequency:
    def parse(self, value: Any) -> int:
        word = str(value).strip().lower()
        count = _FREQUENCIES.get(word) or (to_number(value) if word[:1].isdigit() else 0)
        if count not in _FREQUENCIES.values():
            raise InputError(f"{value!r} is no number of payments a year. Write {self}.")
        return int(count)

    def __str__(self) -> str:
        return "1, 2, 4 or 12"
