"""What may be said of a file of paths."""

import re
from typing import Any, Literal

from pydantic import Field, StrictInt, field_validator

from glwb_dask.errors import InputError
from glwb_dask.model.projection import MONTHS_A_YEAR
from glwb_dask.readers.options import FileOptions, spelt_as_ours

Header = StrictInt | str
_LENGTH = re.compile(r"(\d+(?:\.\d+)?)\s*(m|mo|months?|q|quarters?|y|yr|years?)", re.IGNORECASE)
_MONTHS_IN = {"m": 1, "q": 3, "y": MONTHS_A_YEAR}
_IN_WORDS = {"monthly": "1M", "quarterly": "3M", "yearly": "1Y", "annual": "1Y"}


def months_in(typed: Any) -> int:
    """Of a length like "3M" or "1Y"."""
    text = str(typed).strip()
    match = _LENGTH.fullmatch(_IN_WORDS.get(text.lower(), text))
    months = float(match[1]) * _MONTHS_IN[match[2][0].lower()] if match else 0.0
    if months < 1 or not months.is_integer():
        raise InputError(f'{typed!r} is not a whole number of months. Write it like "1M", "3M" or "1Y".')
    return int(months)


class PathOptions(FileOptions):
    step: Any = None
    first_step: Literal[0, 1] | None = None
    path_column: Header | None = None
    step_column: Header | None = None
    column: Header | list[Header] | None = None
    units: Literal["decimal", "percent", "bp"] | None = None
    filter: dict[str, Any] = {}
    trust: bool = False
    """Whether to accept values that look misread."""

    def filter_in_words(self) -> list[str]:
        return [str(value) for value in self.filter.values()]

    @field_validator("units", "kind", "compounding", mode="before", check_fields=False)
    @classmethod
    def _any_spelling(cls, value: Any) -> Any:
        return spelt_as_ours(value)


class IndexOptions(PathOptions):
    kind: Literal["cumulative", "factor", "return", "log_return"] | None = None


class RateOptions(PathOptions):
    kind: Literal["zero", "par", "price"] | None = None
    maturity: float | None = Field(default=None, gt=0, le=100)
    compounding: Literal["continuous", "annual", "semiannual", "quarterly", "monthly", "simple"] | None = None

    @field_validator("maturity", mode="before")
    @classmethod
    def _in_years(cls, value: Any) -> Any:
        is_a_length = isinstance(value, str) and _LENGTH.fullmatch(value.strip())
        return months_in(value) / MONTHS_A_YEAR if is_a_length else value
