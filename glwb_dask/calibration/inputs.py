"""Sorting what the user set into options of the file and settings of the model."""

import datetime
from collections.abc import Collection, Mapping
from typing import Any, TypeVar

from glwb_dask.errors import unknown
from glwb_dask.model.parameter import declared
from glwb_dask.model.rates import HullWhite
from glwb_dask.model.settings import DEFAULTS, PARAMETERS, parse_settings
from glwb_dask.readers.files import FileReader
from glwb_dask.readers.options import FileOptions, nested, plain_key

_Options = TypeVar("_Options", bound=FileOptions)
RATE_SETTINGS = [parameter.name for parameter in declared(HullWhite)]


def split(
    quotes: Any, typed: Mapping[str, Any], kind: type[_Options], allowed: Collection[str]
) -> tuple[_Options, dict[str, Any]]:
    options = dict(quotes) if isinstance(quotes, Mapping) else {"file": quotes}
    settings: dict[str, Any] = {}
    aliases = {PARAMETERS[name].alias: name for name in allowed} | {"expiry": "maturity"}
    for key, value in nested(typed).items():
        name = aliases.get(plain_key(key), plain_key(key))
        if name not in kind.model_fields and name not in allowed:
            hint = "The index's own yield is index_yield." if name == "dividend_yield" else ""
            raise unknown("option or setting of this fit", key, [*kind.model_fields, *allowed][1:], hint)
        (settings if name in allowed else options)[name] = value
    return kind.parse(options), parse_settings(settings, FileReader())


def rates_of(settings: Mapping[str, Any]) -> HullWhite:
    """Deterministic, unless a volatility is set."""
    return HullWhite(**{name: ({**DEFAULTS, "rate_volatility": 0.0} | dict(settings))[name] for name in RATE_SETTINGS})


def curve_words(rates: HullWhite) -> str:
    return rates.yield_curve.reading.line if rates.yield_curve else f"flat at {rates.initial_rate:.4%} continuous"


def default_curve_warning(settings: Mapping[str, Any]) -> list[str]:
    is_set = settings.get("yield_curve") or "initial_rate" in settings
    return (
        []
        if is_set
        else [f"no curve is set, so it is flat at {DEFAULTS['initial_rate']:.0%}. Set yield_curve or initial_rate."]
    )


def curve_date_warning(rates: HullWhite, day: datetime.date | None) -> list[str]:
    note = rates.yield_curve.note_on_date(day, "the day of the quotes") if rates.yield_curve and day else ""
    return [note] if note else []
