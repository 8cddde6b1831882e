"""The flat set of settings, gathered from the classes that declare them."""

import dataclasses
import json
import operator
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

from glwb_dask.errors import InputError, located, unknown
from glwb_dask.model.accounting import Accounting
from glwb_dask.model.care import Care
from glwb_dask.model.contract import Contract
from glwb_dask.model.contract_kinds import FairFee
from glwb_dask.model.fund_law import FundLaw
from glwb_dask.model.funds import FUNDS
from glwb_dask.model.health import Health
from glwb_dask.model.investment import Investment
from glwb_dask.model.method import Numerics
from glwb_dask.model.parameter import Choice, Parameter, declared
from glwb_dask.model.rates import HullWhite
from glwb_dask.model.source import FromFile, SourcedTable
from glwb_dask.model.steps import Steps

Settings = Mapping[str, Any]
ReadFile = Callable[[str, Any], SourcedTable]
"""Turns a setting's name and its reference to a file into the table."""

PARAMETERS = {
    parameter.name: parameter
    for parameter in [
        Parameter("model", "gbm", Choice(tuple(FUNDS)), "Fund model"),
        *declared(Contract),
        *declared(Care),
        *declared(Investment),
        *declared(Health),
        *declared(HullWhite),
        *(
            dataclasses.replace(parameter, used_when={"model": partial(operator.eq, name)})
            for name, fund in FUNDS.items()
            for parameter in declared(fund, f"{name}_")
        ),
        *declared(FundLaw),
        *declared(Accounting),
        *declared(Numerics),
    ]
}
RATE_SETTINGS = tuple(parameter.name for parameter in declared(HullWhite))
FUND_SETTINGS = (
    "model",
    *(parameter.name for name, fund in FUNDS.items() for parameter in declared(fund, f"{name}_")),
    *(parameter.name for parameter in declared(FundLaw)),
)
DEFAULTS: Settings = {name: parameter.default for name, parameter in PARAMETERS.items()}
_SPELLINGS = {name: name for name in PARAMETERS} | {p.alias.lower(): p.name for p in PARAMETERS.values() if p.alias}


def setting_name(typed: object) -> str:
    """The setting that a name or an alias means, whatever its letter case and spaces."""
    if isinstance(typed, str) and typed in PARAMETERS:
        return typed
    spelling = "_".join(str(typed).lower().replace("-", " ").split())
    if spelling not in _SPELLINGS:
        raise unknown("setting", typed, PARAMETERS, "`glwb parameters` lists them all.")
    return _SPELLINGS[spelling]


def by_setting_name(typed: Mapping[Any, Any]) -> dict[str, Any]:
    named = {}
    for key, value in typed.items():
        name = setting_name(key)
        if name in named:
            raise InputError(f"{name} is given twice, the second time as {key!r}. Keep one.")
        named[name] = value
    return named


def parse_value(name: str, value: Any, read_file: ReadFile | None = None) -> Any:
    """A typed value as the model holds it. The result is hashable."""
    parameter = PARAMETERS[name]
    if parameter.default is None and (value is None or (isinstance(value, str) and value.strip().lower() == "none")):
        return None
    if read_file and isinstance(parameter.kind, FromFile):
        return read_file(name, value)
    if name == "account_fee" and isinstance(value, Mapping) and isinstance(value.get("fair_at"), Mapping):
        with located("fair_at"):
            changes = parse_settings(value["fair_at"], read_file)
            if len(value) > 1 or "account_fee" in changes:
                raise InputError("it stands alone, and changes settings other than account_fee.")
        return FairFee(tuple(sorted(changes.items())))
    return parameter.kind.parse(value)


def parse_settings(typed: Mapping[Any, Any], read_file: ReadFile | None = None) -> dict[str, Any]:
    parsed = {}
    for name, value in by_setting_name(typed).items():
        with located(name):
            parsed[name] = parse_value(name, value, read_file)
    return parsed


def tables_in(values: Iterable[Any]) -> list[SourcedTable]:
    """The files among some parsed values, those of a fair_at fee included."""
    values = list(values)
    values += [changed for fee in values if isinstance(fee, FairFee) for _, changed in fee.changes]
    return [value for value in values if isinstance(value, SourcedTable)]


def is_used(name: str, settings: Settings) -> bool:
    """Whether a setting can change any number of this scenario, its fair_at fee included."""
    if not PARAMETERS[name].used_when:
        return True
    fee = settings["account_fee"]
    variants = [settings, fee.settings_to_calibrate(settings)] if isinstance(fee, FairFee) else [settings]
    ways = PARAMETERS[name].ways_used
    return any(all(holds(variant[other]) for other, holds in way.items()) for way in ways for variant in variants)


def unused_note(name: str) -> str:
    others = " and ".join(PARAMETERS[name].deciding)
    return f"{name} is set, but no scenario uses it, given the {others} chosen."


def as_json(value: Any) -> Any:
    """A parsed value as JSON can hold it."""
    if isinstance(value, SourcedTable):
        return {"file": value.file, "digest": value.digest}
    if isinstance(value, Steps):
        return {repr(key).removesuffix(".0"): item for key, item in value.points}
    if isinstance(value, FairFee):
        return {"fair_at": {name: as_json(change) for name, change in value.changes}} if value.changes else "fair"
    return [as_json(item) for item in value] if isinstance(value, tuple) else value


def as_text(value: Any) -> str:
    """A parsed value in words. Different values have different texts, and a table's does not depend on its path."""
    if type(value) is float:
        return repr(value)
    if isinstance(value, SourcedTable):
        return f"table {value.digest}"
    if isinstance(value, FairFee) and value.changes:
        return "fair at " + ", ".join(f"{name} = {as_text(change)}" for name, change in value.changes)
    described = as_json(value)
    return "none" if value is None else described if isinstance(described, str) else json.dumps(described)
