"""What users may say about a file, and checking of such tables of options."""

import datetime
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, StrictInt, ValidationError, field_validator

from glwb_dask.errors import InputError, unknown

_Options = TypeVar("_Options", bound="Options")


def plain_key(key: object) -> str:
    return "_".join(str(key).lower().replace("-", " ").split())


class Options(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @classmethod
    def parse(cls: type[_Options], typed: Any) -> _Options:
        """Validate, with the first fault as one plain message."""
        if not isinstance(typed, Mapping):
            raise InputError(f"{typed!r} should be a table of {', '.join(cls.model_fields)}.")
        named = {plain_key(key): value for key, value in typed.items()}
        if len(named) < len(typed):
            raise InputError("a key is given twice, in different spellings.")
        for key in named.keys() - cls.model_fields.keys():
            raise unknown("key", key, cls.model_fields)
        try:
            return cls.model_validate(named)
        except ValidationError as error:
            fault = error.errors()[0]
            if fault["type"] == "missing":
                raise InputError(f"{fault['loc'][0]} is missing.") from None
            reason = fault["msg"].removeprefix("Value error, ").replace("Input should", "it should")
            reason = reason.replace("a valid dictionary", "a table").replace("a valid string", "text in quotes")
            raise InputError(f"{fault['loc'][0]}: {fault['input']!r} will not do: {reason}.") from None


class FileOptions(Options):
    file: str
    sheet: StrictInt | str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None

    @classmethod
    def parse(cls: type[_Options], typed: Any) -> _Options:
        named = {"file": typed} if isinstance(typed, str | Path) else typed
        if isinstance(named, Mapping):
            named = {key: str(value) if isinstance(value, Path) else value for key, value in named.items()}
        return super().parse(named)


class TableOptions(FileOptions):
    column: StrictInt | str | None = None
    units: Literal["decimal", "percent", "per_mille", "bp"] | None = None
    filter: dict[str, Any] = {}

    @field_validator("units", "kind", "compounding", "date_order", mode="before", check_fields=False)
    @classmethod
    def _any_spelling(cls, value: Any) -> Any:
        return _SYNONYMS.get(plain_key(value), plain_key(value)) if isinstance(value, str) else value


class CurveOptions(TableOptions):
    kind: Literal["discount", "zero", "par"] | None = None
    compounding: Literal["continuous", "annual", "semiannual", "quarterly", "monthly", "simple"] | None = None
    date: str | datetime.date | None = None
    date_order: Literal["day_first", "month_first"] | None = None


class HealthOptions(TableOptions):
    kind: Literal["probability", "intensity"] | None = None
    claiming: list[StrictInt | str] = []
    states: list[StrictInt | str] | None = None

    @field_validator("claiming", mode="before")
    @classmethod
    def _one_or_many(cls, value: Any) -> Any:
        return [value] if isinstance(value, int | str) else value


class LifeOptions(TableOptions):
    kind: Literal["qx", "lx", "px", "mx"] | None = None
    improvement: Any = None
    base_year: int | None = None
    birth_year: int | None = None


_SYNONYMS = {
    "%": "percent",
    "bps": "bp",
    "discount_factor": "discount",
    "discount_factors": "discount",
    "zero_rate": "zero",
    "zero_rates": "zero",
    "spot": "zero",
    "par_yield": "par",
    "par_yields": "par",
    "semi_annual": "semiannual",
    "probabilities": "probability",
    "intensities": "intensity",
}
UNIT_EXPONENTS = {"decimal": 0, "percent": -2, "per_mille": -3, "bp": -4}
