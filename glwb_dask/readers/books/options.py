"""What `[book]` may say."""

import datetime
from typing import Any, Literal

from pydantic import StrictInt, field_validator

from glwb_dask.readers.options import FileOptions, plain_key


class BookOptions(FileOptions):
    valuation_date: datetime.datetime | datetime.date | str | None = None
    date_order: Literal["day_first", "month_first"] | None = None
    age_basis: Literal["last", "last_birthday", "nearest"] = "last"
    columns: dict[str, StrictInt | str | list[StrictInt | str]] = {}
    lookup: dict[str, dict[Any, dict[str, Any]]] = {}
    labels: list[str] = []
    by: list[str] | None = None
    skip_bad_rows: bool = False

    @field_validator("labels", "by", mode="before")
    @classmethod
    def _one_or_many(cls, value: Any) -> Any:
        return [value] if isinstance(value, str) else value

    @field_validator("date_order", "age_basis", mode="before")
    @classmethod
    def _any_spelling(cls, value: Any) -> Any:
        return plain_key(value) if isinstance(value, str) else value

    @field_validator("valuation_date", mode="plain")
    @classmethod
    def _as_given(cls, value: Any) -> Any:
        return value.date() if isinstance(value, datetime.datetime) else value
