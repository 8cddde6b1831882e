"""How a file was understood, with figures that an actuary can check at a glance."""

import datetime
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.errors import InputError, listed, unknown
from glwb_dask.model.book import Book
from glwb_dask.model.health import Health, HealthTable
from glwb_dask.model.rates import YieldCurve
from glwb_dask.model.settings import as_text
from glwb_dask.readers.books.book import read_book
from glwb_dask.readers.books.options import BookOptions
from glwb_dask.readers.books.policies import Context
from glwb_dask.readers.cells.sheet import Sheet
from glwb_dask.readers.cells.source import open_sheet
from glwb_dask.readers.columns.opening import is_book
from glwb_dask.readers.files import OPTIONS, FileReader, read_cases, read_table
from glwb_dask.readers.finding.ages import AGES
from glwb_dask.readers.finding.finder import HEADER_WITHIN, has_named_key
from glwb_dask.readers.meaning.cases import BASE_VALUE, setting_in
from glwb_dask.readers.meaning.curve_layouts import looks_like_curve
from glwb_dask.readers.meaning.health_layouts import looks_like_health_table
from glwb_dask.readers.meaning.life_columns import READABLE, function_in
from glwb_dask.readers.meaning.society import society_file
from glwb_dask.readers.options import FileOptions, nested, plain_key
from glwb_dask.readers.paths.inspection import Fan, inspect_paths, looks_like_paths

Panel = tuple[str, str, Floats, dict[str, Floats]]
"""Labels for x and y, the x values, and named series."""
_SAMPLE_MATURITIES = np.array([1.0, 2, 5, 10, 20, 30, 60])
_PATH_ROLES = ("paths", "equity", "bonds", "rate")
_ROLES = (*OPTIONS, "cases", "book", *_PATH_ROLES)


class Inspection(NamedTuple):
    facts: dict[str, str]
    panels: list[Panel]
    fans: Sequence[Fan] = ()


def inspect_file(path: Path, role: str | None, options: dict[str, Any], age: int) -> Inspection:
    reference = {**nested(options), "file": str(path)}
    role = role or _detect(path, reference)
    if role == "book":
        return Inspection({"Read as": role, **_book(reference).facts}, [])
    if role in _PATH_ROLES:
        facts, fan = inspect_paths(reference, role)
        return Inspection(facts, [], [fan])
    if role == "cases":
        cases = read_cases(reference, FileReader())
        columns = {
            name: listed(dict.fromkeys("(base)" if v is BASE_VALUE else as_text(v) for v in values), most=6)
            for name, values in cases.columns.items()
        }
        return Inspection({"Read as": role, **cases.facts, "Cases": listed(cases.labels), **columns}, [])
    if role not in OPTIONS:
        raise unknown("kind of file", role, _ROLES)
    table, facts = read_table(role, reference, Path())
    found = _curve(table) if isinstance(table, YieldCurve) else _lives(table, age)  # type: ignore[arg-type]
    return Inspection({"Read as": role, **facts, **found.facts}, found.panels)


def _book(reference: dict[str, Any]) -> Book:
    typed = {"valuation_date": datetime.date.today()} | reference
    return read_book(BookOptions.parse(typed), Path(), Context.bare(FileReader()))


def _detect(path: Path, reference: dict[str, Any]) -> str:
    if looks_like_paths(path, reference):
        return "paths"
    if is_book(path) or {plain_key(key) for key in reference} & {"valuation_date", "columns"}:
        return "book"
    options = FileOptions.parse({k: v for k, v in reference.items() if plain_key(k) in FileOptions.model_fields})
    sheet = open_sheet(options, Path(), "")
    if society_file(sheet):
        return "life_table"
    if looks_like_health_table(sheet):
        return "health_table"
    if _looks_like_life_table(sheet):
        return "life_table"
    if looks_like_curve(sheet):
        return "yield_curve"
    if any(setting_in(text) for row in sheet.rows[:HEADER_WITHIN] for text in row.cells[:200]):
        return "cases"
    raise InputError(f"{path}: its headers do not show what it is. Say so with --as {listed(_ROLES)}.")


def _looks_like_life_table(sheet: Sheet) -> bool:
    top = sheet.rows[:HEADER_WITHIN]
    if has_named_key(sheet, AGES) and not any("entry_age" in row.cells for row in top):
        return True
    return any(function_in(text) in READABLE for row in top for text in row.cells[1:200])


def _curve(curve: YieldCurve) -> Inspection:
    last = curve.maturities[-1]
    facts = {
        "Maturities": f"{len(curve.maturities)}, from {curve.maturities[0]:.3g} to {last:g} years",
        "Interpolation": "log-linear in the discount factor, so forward rates are flat between maturities",
        "Extrapolation": f"from {last:g} years, at the last forward rate of {curve.last_forward:.3%}",
    }
    for maturity, log_discount in zip(_SAMPLE_MATURITIES, curve.log_discount(_SAMPLE_MATURITIES), strict=True):
        zero = -log_discount / maturity
        facts[f"Zero rate, {maturity:g} y"] = (
            f"{zero:.3%} continuous, {np.expm1(zero):.3%} annual, discount factor {np.exp(log_discount):.6f}"
        )
    times = np.linspace(0.05, 70, 1400)
    rates = {"zero rate": -100 * curve.log_discount(times) / times, "forward rate": 100 * curve.forward(times)}
    return Inspection(facts, [("Maturity (years)", "Continuously compounded rate (% a year)", times, rates)])


def _lives(table: HealthTable, age: int) -> Inspection:
    if age not in getattr(table, "select", ()):
        age = min(max(age, table.first_age), max(table.end_age - 1, table.first_age))
    table = table.for_entry_age(age)
    health = Health(health_table=table)
    occupancy = health.occupancy(age, table.end_age)
    alive, in_claim = occupancy.sum(axis=1), occupancy[:, health.claiming].sum(axis=1)
    deaths = table.matrices[:, :-1, -1]
    facts = {
        "Ages": f"{table.first_age} to {table.end_age - 1}",
        f"Death probability at {age}": listed((f"{q:.6g}" for q in deaths[age - table.first_age]), most=20),
        f"Life expectancy at {age}": f"{alive[1:].sum() + 0.5:.2f} years, from state 1",
        f"Alive at {table.end_age}": f"{100 * alive[-1]:.3g}% of those aged {age}",
    }
    shares = {"alive": 100 * alive}
    if table.live_states > 1:
        unset = "none, as no state is claiming. Name them with claiming = [...]"
        facts[f"Years in claim from {age}"] = f"{in_claim[1:].sum():.2f}" if table.claiming else unset
        shares |= {"in claim": 100 * in_claim} if table.claiming else {}
    by_state = {f"state {state + 1}": 100 * column for state, column in enumerate(deaths.T[:8])}
    ages = np.arange(table.first_age, table.end_age + 1.0)
    return Inspection(
        facts,
        [
            ("Age (years)", f"Share of lives aged {age} (%)", ages[ages >= age], shares),
            ("Age (years)", "One-year death probability (%)", ages[:-1], by_state),
        ],
    )
