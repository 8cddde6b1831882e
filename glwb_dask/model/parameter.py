"""How a setting is declared, and how a typed value becomes a valid one."""

import dataclasses
import math
import numbers
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Protocol

import numpy as np

from glwb_dask.errors import InputError, unknown

_QUANTITY = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d{1,3})?)\s*(%|bps?)?", re.IGNORECASE)
_EXPONENTS = {"": 0, "%": -2, "bp": -4, "bps": -4}
PER_YEAR = "1/year"


def to_number(value: Any) -> float:
    """A finite float from a number or from text such as "0.03", "3%" or "45 bp"."""
    if isinstance(value, str) and (match := _QUANTITY.fullmatch(value.strip().replace("−", "-"))):
        # Decimal, so that "1.1%" is the same float as 0.011.
        value = float(Decimal(match[1]).scaleb(_EXPONENTS[(match[2] or "").lower()]))
    is_number = isinstance(value, float | numbers.Real) and not isinstance(value, bool)
    if isinstance(value, str) and "," in value and all(_QUANTITY.fullmatch(part.strip()) for part in value.split(",")):
        several = ", ".join(
            f'"{part}"' if part.strip("-+.eE0123456789 ") else part.strip() for part in value.split(",")
        )
        raise InputError(
            f"{value!r} is not a number. Decimals take a point. For several values of a [grid] axis, write [{several}]."
        )
    if isinstance(value, list | tuple):
        raise InputError(f"{value!r:.100} is not a number. To try several values, make the setting a [grid] axis.")
    if not is_number:
        raise InputError(f'{value!r} is not a number. Write it like 0.03, "3%" or "45 bp".')
    if not -1e300 < value < 1e300:  # Also catches NaN, and integers too large for a float.
        raise InputError(f"{value!r} is not a finite number.")
    return float(value) + 0.0  # Adding zero turns −0 into 0.


class Kind(Protocol):
    """The set of values that a setting accepts. `str` describes it."""

    def parse(self, value: Any) -> Any: ...


@dataclass(frozen=True)
class Number:
    low: float = -math.inf
    high: float = math.inf
    above_low: bool = False
    below_high: bool = False
    percent_of: str = ""
    """Set where users think in percent: what 100% would be of, as in "a year"."""

    def __contains__(self, number: float) -> bool:
        return (number > self.low if self.above_low else number >= self.low) and (
            number < self.high if self.below_high else number <= self.high
        )

    def parse(self, value: Any) -> float:
        number = to_number(value)
        if number in self:
            return number
        if self.percent_of and abs(number) >= 0.25 and number / 100 in self and "%" not in str(value):
            raise InputError(
                f"{number:g} would be {number * 100:g}% {self.percent_of}. "
                f'For {number:g} percent write {number / 100:g} or "{number:g}%". The range is {self}.'
            )
        raise InputError(f"{value} is out of range. The range is {self}.")

    def __str__(self) -> str:
        return f"{'(' if self.above_low else '['}{self.low:g}, {self.high:g}{')' if self.below_high else ']'}"


def rate(low: float, high: float, below_high: bool = False) -> Number:
    return Number(low, high, below_high=below_high, percent_of="a year")


def positive(high: float) -> Number:
    return Number(0, high, above_low=True)


@dataclass(frozen=True)
class Whole:
    low: int
    high: int

    def parse(self, value: Any) -> int:
        number = to_number(value)
        if not number.is_integer():
            raise InputError(f"{value} is not a whole number. The range is {self}.")
        if not self.low <= number <= self.high:
            raise InputError(f"{value} is out of range. The limits are {self}.")
        return int(number)

    def __str__(self) -> str:
        return f"{self.low:,} to {self.high:,}"


@dataclass(frozen=True)
class Choice:
    options: tuple[str, ...]

    def parse(self, value: Any) -> str:
        if type(value) is str and value in self.options:
            return value
        typed = re.sub(r"[\s-]+", "_", str(value).strip().lower())
        for option in self.options:
            if option.lower() == typed:
                return option
        if "," in str(value) and isinstance(value, str):
            several = ", ".join(f'"{part.strip()}"' for part in value.split(","))
            raise InputError(f"{value!r} is not one value. For several values of a [grid] axis, write [{several}].")
        raise unknown("value", value, self.options)

    def __str__(self) -> str:
        return ", ".join(self.options)


class Flag:
    def parse(self, value: Any) -> bool:
        if isinstance(value, bool | np.bool_):
            return bool(value)
        typed = str(value).strip().lower()
        if typed not in ("true", "false", "yes", "no", "t", "f", "y", "n", "1", "0"):
            raise InputError(f"{value!r} is neither true nor false.")
        return typed in ("true", "yes", "t", "y", "1")

    def __str__(self) -> str:
        return "true, false"


Conditions = Mapping[str, Callable[[Any], bool]]


@dataclass(frozen=True)
class Parameter:
    """One setting: all that TOML, `--set`, the store and the docs need to know of it."""

    name: str
    default: Any
    kind: Kind
    description: str
    unit: str = "1"
    alias: str = ""
    default_text: str = ""
    """Shown in place of a default of None that stands for a rule."""
    used_when: Conditions | tuple[Conditions, ...] = ()
    """Tests on other settings. Unless all of one set hold, this setting changes no number."""

    @property
    def ways_used(self) -> tuple[Conditions, ...]:
        return (self.used_when or ({},)) if isinstance(self.used_when, tuple) else (self.used_when,)

    @property
    def deciding(self) -> list[str]:
        """The settings that decide whether this one is used."""
        return list(dict.fromkeys(name for conditions in self.ways_used for name in conditions))


def setting(default: Any, kind: Kind, description: str, **details: Any) -> Any:
    """Declare a dataclass field to be a setting. `details` are the other fields of Parameter."""
    return dataclasses.field(default=default, metadata={"kind": kind, "description": description, **details})


def declared(component: type, prefix: str = "") -> list[Parameter]:
    """The settings that a dataclass declares."""
    return [
        Parameter(prefix + field.name, field.default, **field.metadata)
        for field in dataclasses.fields(component)
        if field.metadata
    ]
