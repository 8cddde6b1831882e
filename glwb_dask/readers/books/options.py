"""What `[book]` may say."""

import datetime
from typing import Any, Literal

from pydantic import StrictInt, field_validator

from glwb_dask.readers.options import FileOptions, plain_key

Header = StrictInt | str
"""A column's title, or its position from 1."""


class BookOptions(FileOptions):
    valuation_date: datetime.datetime | datetime.date | str | None = None
    date_order: Literal["day_first", "month_first"] | None = None
    date_origin: Literal["excel", "excel_1904", "sas", "unix"] | None = None
    age_basis: Literal["last", "last_birthday", "nearest"] = "last"
    columns: dict[str, Header | list[Header]] = {}
    units: dict[str, str] = {}
    filter: dict[str, Any] = {}
    lookup: dict[str, dict[Any, dict[str, Any]]] = {}
    labels: list[str] = []
    by: list[str] | None = None
    skip_bad_rows: bool = False
    defaults: Literal["paper"] | None = None

    @field_validator("labels", "by", mode="before")
    @classmethod
    def _one_or_many(cls, value: Any) -> Any:
        return [value] if isinstance(value, str) else value

    @field_validator("date_order", "date_origin", "age_basis", "defaults", mode="before")
    @classmethod
    def _any_spelling(cls, value: Any) -> Any:
        return plain_key(value) if isinstance(value, str) else value

    @field_validator("columns", mode="before")
    @classmethod
    def _headers_only(cls, value: Any) -> Any:
        for name, given in value.items() if isinstance(value, dict) else ():
            if not all(isinstance(header, int | str) for header in (given if isinstance(given, list) else [given])):
                raise ValueError(
                    f'{name} takes a header in quotes, like {name} = "AV", or a position. Units go under [book.units], '
                    "and what a column's values stand for under [book.lookup]"
                )
        return value

    @field_validator("valuation_date", mode="plain")
    @classmethod
    def _as_given(cls, value: Any) -> Any:
        return value.date() if isinstance(value, datetime.datetime) else value
