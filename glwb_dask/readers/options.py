"""What users may say about a file, and checking of such tables of options."""

import datetime
import os
from collections.abc import Mapping
from typing import Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, StrictInt, ValidationError, field_validator

from glwb_dask.errors import InputError, unknown

_Options = TypeVar("_Options", bound="Options")


def plain_key(key: object) -> str:
    return "_".join(str(key).lower().replace("-", " ").split())


def spelt_as_ours(value: Any) -> Any:
    return _SYNONYMS.get(plain_key(value), plain_key(value)) if isinstance(value, str) else value


def nested(typed: Mapping[str, Any]) -> dict[str, Any]:
    """From the command line, where `columns.policy` stands for a key in the table `columns`."""
    found = {key: value for key, value in typed.items() if "." not in key}
    for key in (key for key in typed if "." in key):
        table, inner = key.split(".", 1)
        if not isinstance(found.setdefault(table, {}), dict):
            raise InputError(f"{table} and {key} are both given. Keep one.")
        found[table] = found[table] | {inner: typed[key]}
    return found | ({"lookup": _wholly_nested(found["lookup"])} if isinstance(found.get("lookup"), dict) else {})


def _wholly_nested(typed: dict[str, Any]) -> dict[str, Any]:
    return {key: _wholly_nested(value) if isinstance(value, dict) else value for key, value in nested(typed).items()}


class Options(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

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
            raise InputError(f"{fault['loc'][0]}: {fault['input']!r:.200} will not do: {reason}.") from None


class FileOptions(Options):
    file: Any
    """Its name, or the table itself."""
    sheet: StrictInt | str | None = None
    range: str | None = None
    header_rows: StrictInt | None = Field(default=None, ge=0, le=100)
    transpose: bool = False
    delimiter: Literal[",", ";", "\t", "|", " "] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None

    @classmethod
    def parse(cls: type[_Options], typed: Any) -> _Options:
        named = typed if isinstance(typed, Mapping) else {"file": typed}
        if "data" in named and "file" in named:
            raise InputError("file and data are both given. Keep one.")
        return super().parse(
            {
                "file" if key == "data" else key: os.fspath(value) if isinstance(value, os.PathLike) else value
                for key, value in named.items()
            }
        )


class TableOptions(FileOptions):
    column: StrictInt | str | None = None
    key_column: StrictInt | str | None = None
    units: Literal["decimal", "percent", "per_mille", "bp", "per_100000"] | None = None
    filter: dict[str, Any] = {}

    @field_validator(
        "units", "kind", "compounding", "date_order", "key_unit", "period", "select", mode="before", check_fields=False
    )
    @classmethod
    def _any_spelling(cls, value: Any) -> Any:
        return spelt_as_ours(value)


class CurveOptions(TableOptions):
    kind: Literal["discount", "zero", "par"] | None = None
    compounding: Literal["continuous", "annual", "semiannual", "quarterly", "monthly", "simple"] | None = None
    key_unit: Literal["years", "months", "weeks", "days"] | None = None
    date: str | datetime.date | StrictInt | None = None
    date_order: Literal["day_first", "month_first"] | None = None


class ImprovedOptions(TableOptions):
    improvement: Any = None
    base_year: int | None = None
    birth_year: int | None = None


class HealthOptions(ImprovedOptions):
    kind: Literal["probability", "intensity"] | None = None
    claiming: list[StrictInt | str] = []
    states: list[StrictInt | str] | None = None

    @field_validator("claiming", mode="before")
    @classmethod
    def _one_or_many(cls, value: Any) -> Any:
        return [value] if isinstance(value, int | str) else value


class AgeTableOptions(TableOptions):
    table: StrictInt | str | None = None


class LifeOptions(AgeTableOptions, ImprovedOptions):
    kind: Literal["qx", "lx", "px", "mx"] | None = None
    period: Literal["year", "band"] | None = None
    select: Literal["by_entry_age", "by_attained_age"] | None = None
    ultimate: bool = False


_SYNONYMS = {
    "%": "percent",
    "bps": "bp",
    **dict.fromkeys(["‰", "per_1000", "per_1,000", "per_thousand"], "per_mille"),
    **dict.fromkeys(["per_100,000", "per_100_000", "per_100k"], "per_100000"),
    "discount_factor": "discount",
    "discount_factors": "discount",
    "zero_rate": "zero",
    "zero_rates": "zero",
    "spot": "zero",
    "par_yield": "par",
    "par_yields": "par",
    "coupon": "par",
    "prices": "price",
    "semi_annual": "semiannual",
    "probabilities": "probability",
    "intensities": "intensity",
    "factors": "factor",
    "returns": "return",
    "log_returns": "log_return",
}
UNIT_EXPONENTS = {"decimal": 0, "percent": -2, "per_mille": -3, "bp": -4, "per_100000": -5}
