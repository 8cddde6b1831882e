"""The unit of a book's column: from `[book.units]`, or else from its header."""

import re

from glwb_dask.errors import InputError, listed, located, unknown
from glwb_dask.model.parameter import Choice, Flag, Whole
from glwb_dask.model.settings import PARAMETERS
from glwb_dask.model.source import FromFile
from glwb_dask.readers.cells.numbers import CURRENCY
from glwb_dask.readers.columns.cells import Cells
from glwb_dask.readers.columns.numbers import matches
from glwb_dask.readers.columns.units import AMOUNT_EXPONENTS, PER_YEAR, Unit
from glwb_dask.readers.finding.labels import is_unit_alone, normalised_name, stated_unit, without_accents
from glwb_dask.readers.finding.maturities import time_unit_in
from glwb_dask.readers.finding.table import Table
from glwb_dask.readers.options import UNIT_EXPONENTS, plain_key

AMOUNTS = ("account_value", "benefit_base", "premium", "bonus_base", "death_base", "equity_value")
HIGHEST_USUAL = {"account_fee": 0.08, "base_fee": 0.05, "withdrawal_rate": 0.2, "ltc_rate": 0.4, "bonus_rate": 0.2}
_HIGHEST_USUAL_RATE = 0.2
_HIGHEST_USUAL_SHARE = 2.0
_LONGEST_USUAL_YEARS = 45
_MONTHS_RUN_TOGETHER = re.compile(r"mn?ths?|mon(th|at)|(?:dur|duration|durif)(m|mm|mos?)$")
_MONEY = rf"(?:{CURRENCY.lower()}|euros?|dollars?)"
_SCALES = {
    "millions": rf"\b(?:millions?|millionen|mio|mn|mln)\b|{_MONEY} ?mm?\b|\bm ?{_MONEY}|\(mm?\)",
    "thousands": (
        rf"\b(?:thousands?|tausend|tsd|milliers|migliaia|miles)\b|(?<![\d,.])(?:1[,. ]?)?000'?s?\b"
        rf"|{_MONEY} ?k\b|\b[kt] ?{_MONEY}|\(k\)| k$"
    ),
    "cents": r"(?<!per )\b(?:cents|pence)\b",
}
_SYNONYMS = {"%": "percent", "bps": "bp", "thousand": "thousands", "million": "millions"}


def scale_in(label: str) -> str | None:
    """As in "AV ($000)" or "in thousands"."""
    text = without_accents(label).lower().replace("_", " ")
    return next((scale for scale, pattern in _SCALES.items() if re.search(pattern, text)), None)


def is_unit(remark: str) -> bool:
    """Whether what a header has in brackets says only how its numbers are written."""
    inside = remark.strip("([]) ").lower().removeprefix("in ")
    is_date_format = re.fullmatch(r"[dmyjt]{2,4}(\W?[dmyjt]{2,4}){2}", inside)
    if is_unit_alone(remark) or is_date_format or re.fullmatch(_MONEY, inside):
        return True
    return (len(inside.split()) == 1 and bool(time_unit_in(inside) or stated_unit(inside))) or _is_scale_alone(inside)


def _is_scale_alone(text: str) -> bool:
    rest = re.sub(rf"{_MONEY}|\bof\b|\W", "", re.sub("|".join(_SCALES.values()), "", f"({text})"))
    return bool(scale_in(f"({text})")) and not rest


def check_units(stated: dict[str, str], names: list[str]) -> None:
    for name, unit in stated.items():
        with located(f"units.{name}"):
            if name not in names:
                raise unknown("column", name, names, f"Units are given by our names for the columns: {listed(names)}.")
            if not (known := _units_for(name)):
                raise InputError(f"{name} has no unit.")
            if _spelt_plainly(unit) not in known:
                raise InputError(f"{unit!r} is no unit for {name}. Choose from {listed(known)}.")


def unit_of(table: Table, column: int, name: str, stated: dict[str, str]) -> Unit:
    if name in stated:
        return Unit(_spelt_plainly(stated[name]))
    label = table.full_title(column)
    if name == "duration":
        found = time_unit_in(label) or ("months" if _MONTHS_RUN_TOGETHER.search(normalised_name(label)) else None)
    elif name in AMOUNTS or name == "count":
        found = scale_in(label)
    else:
        found = table.unit_of(column) if _units_for(name) else None
    return Unit(found or "")


def refuse_unclear_unit(cells: Cells, column: int, name: str) -> None:
    """For a column whose unit the user has not stated: its header and its numbers must tell the same story."""
    unit = cells.unit(column)
    if name != "duration" and not (unit.name in UNIT_EXPONENTS and unit.exponent):
        return
    numbers = cells.numbers(column)
    numbers = numbers[numbers > 0]
    if not len(numbers):
        return
    if name == "duration":
        is_unclear = not unit.name and (numbers > _LONGEST_USUAL_YEARS).mean() > 0.25
        doubt, choices = f"durations of up to {numbers.max():g} are hardly years", ["months", "days", "years"]
    else:
        largest = numbers.max() / 10.0**unit.exponent
        is_a_share = re.search("share|participation|moneyness|factor|scale|multiple", name)
        usual = HIGHEST_USUAL.get(name, _HIGHEST_USUAL_SHARE if is_a_share else _HIGHEST_USUAL_RATE)
        is_unclear = largest <= usual * (1 + 1e-9) and not matches(cells.text(column), "[%‰b]").any()
        doubt, choices = f"the header says {unit.name}, but no number is above {largest:g}", ["decimal", unit.name]
    if is_unclear:
        written = " or ".join(f'"{choice}"' for choice in choices)
        raise cells.head.error(f"{doubt}. Under [book.units], write {name} = {written}.", None, column)


def _spelt_plainly(unit: str) -> str:
    return _SYNONYMS.get(plain_key(unit), plain_key(unit))


def _units_for(name: str) -> list[str]:
    if name == "duration":
        return list(PER_YEAR)
    if name in AMOUNTS or name == "count":
        return list(AMOUNT_EXPONENTS)
    if name not in PARAMETERS or isinstance(PARAMETERS[name].kind, Whole | Flag | Choice | FromFile):
        return []
    return [] if PARAMETERS[name].unit == "years" else list(UNIT_EXPONENTS)
