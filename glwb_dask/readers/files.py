"""A setting's reference to a file, to the table in it. Every command reads through here."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

from glwb_dask.errors import InputError, Note, located
from glwb_dask.model.health import US_TABLES, Health, HealthTable, us_table
from glwb_dask.model.source import Reading, SourcedTable
from glwb_dask.readers.cells.in_memory import is_in_memory
from glwb_dask.readers.cells.sheet import Sheet
from glwb_dask.readers.cells.source import open_sheet
from glwb_dask.readers.cells.text import locate
from glwb_dask.readers.meaning.cases import Cases, cases_on
from glwb_dask.readers.meaning.curves import read_curve
from glwb_dask.readers.meaning.health import read_health_table
from glwb_dask.readers.meaning.improvement import Scale, read_scale, with_improvement
from glwb_dask.readers.meaning.life import read_life_table
from glwb_dask.readers.options import (
    AgeTableOptions,
    CurveOptions,
    FileOptions,
    HealthOptions,
    ImprovedOptions,
    LifeOptions,
    TableOptions,
    plain_key,
)

OPTIONS: Mapping[str, type[TableOptions]] = {
    "yield_curve": CurveOptions,
    "health_table": HealthOptions,
    "life_table": LifeOptions,
    "joint_health_table": HealthOptions,
    "joint_life_table": LifeOptions,
}


def read_table(setting: str, reference: Any, folder: Path) -> tuple[SourcedTable, dict[str, str]]:
    """The parsed table, and how the file was understood."""
    options = OPTIONS[setting].parse(reference)
    table: SourcedTable
    if isinstance(options, HealthOptions) and isinstance(options.file, str) and plain_key(options.file) in US_TABLES:
        table, facts, doubts = _built_in(options), {}, []
        place, summary = table.file, "built in, states 1 = healthy, 2 = disabled (claiming), fitted to ages 65 to 110"
    else:
        sheet = open_sheet(options, folder, "maturity" if isinstance(options, CurveOptions) else "age")
        table, summary = _table_on(sheet, options)
        chosen = [f"sheet {sheet.title}"] * (options.sheet is not None)
        place = ", ".join([sheet.name, *chosen, *(f"{name} = {value}" for name, value in options.filter.items())])
        facts, doubts = sheet.facts, sheet.warnings
    if isinstance(options, ImprovedOptions) and _is_improved(options, table.file):
        assert isinstance(table, HealthTable)
        scale = _scale(options, folder)
        table, facts["Improvement"] = with_improvement(table, options, scale)
        doubts += [warning for warning in scale.table.sheet.warnings if warning not in doubts]
        summary = f"{summary}, improved by {facts['Improvement']}{_effect_of_improvement(table)}"
    reading = Reading(f"{place}: {summary}", tuple(doubts))
    _warn(reading)
    portable = None if _holds_data(reference) else _with_full_paths(reference, folder)
    return replace(table, reading=reading, reference=portable), facts


def _with_full_paths(reference: Any, folder: Path) -> dict[str, Any]:
    found = (
        {plain_key(key): value for key, value in reference.items()}
        if isinstance(reference, Mapping)
        else {"file": reference}
    )
    if "file" in found and plain_key(name := os.fspath(found["file"])) not in US_TABLES:
        found["file"] = str(locate(name, folder).absolute())
    if isinstance(found.get("improvement"), str | os.PathLike | Mapping):
        found["improvement"] = _with_full_paths(found["improvement"], folder)
    return found


def _table_on(sheet: Sheet, options: TableOptions) -> tuple[SourcedTable, str]:
    if isinstance(options, CurveOptions):
        return read_curve(sheet, options)
    if isinstance(options, HealthOptions):
        return read_health_table(sheet, options)
    assert isinstance(options, LifeOptions)
    return read_life_table(sheet, options)


def _built_in(options: HealthOptions) -> HealthTable:
    if others := options.model_fields_set - {"file", "improvement", "base_year", "birth_year"}:
        raise InputError(f"{options.file} is built in, and takes no {min(others)}. It takes only an improvement scale.")
    return us_table(plain_key(options.file))


def _is_improved(options: ImprovedOptions, name: str) -> bool:
    years = [year for year in (options.base_year, options.birth_year) if year is not None]
    with located(name):
        if options.improvement is None and years:
            raise InputError("birth_year and base_year need an improvement scale. Give improvement, or leave them out.")
        if options.improvement is not None and options.base_year is None:
            raise InputError("an improvement scale needs base_year, the year of the table, and birth_year.")
        if not all(1800 <= year <= 2200 for year in years):
            raise InputError("base_year and birth_year are calendar years, from 1800 to 2200.")
    return options.improvement is not None


def _effect_of_improvement(table: HealthTable) -> str:
    if table.needs_birth_year or not table.first_age <= 65 < table.end_age:
        return ""
    alive = Health(health_table=table).occupancy(65, table.end_age).sum()
    return f", to a life expectancy {alive - 0.5:.1f} at 65"


def _scale(options: ImprovedOptions, folder: Path) -> Scale:
    assert options.base_year is not None
    typed = {"column": options.improvement} if isinstance(options.improvement, int) else options.improvement
    with located("improvement"):
        if isinstance(typed, Mapping) and not {"file", "data"} & set(typed):  # Another column of the same file.
            typed = {name: getattr(options, name) for name in (*FileOptions.model_fields, "filter")} | dict(typed)
        scale_options = AgeTableOptions.parse(typed)
        return read_scale(open_sheet(scale_options, folder, "age"), scale_options, options.base_year)


def _warn(reading: Reading) -> None:
    """Only once the file has been read: a doubt about a file that is refused would hide the reason."""
    for warning in reading.warnings:
        warnings.warn(warning, Note, stacklevel=3)


@dataclass(frozen=True)
class FileReader:
    """Reads each reference once. Paths are relative to `folder`."""

    folder: Path = Path()
    tables: dict[str, SourcedTable] = field(default_factory=dict)

    def __call__(self, setting: str, reference: Any) -> SourcedTable:
        if _holds_data(reference):  # Its repr may leave rows out.
            return read_table(setting, reference, self.folder)[0]
        key = f"{setting} {self.folder} {reference!r}"
        if key not in self.tables:
            is_built_in = OPTIONS[setting] is HealthOptions and isinstance(reference, str) and reference in US_TABLES
            self.tables[key] = _named(reference) if is_built_in else read_table(setting, reference, self.folder)[0]
        return self.tables[key]

    def beside(self, file: Path) -> "FileReader":
        """For references written in `file`."""
        return FileReader(file.parent, self.tables)


@cache
def _named(built_in: str) -> SourcedTable:
    """Read again, it would add a third to the time of a price."""
    return read_table("health_table", built_in, Path())[0]


def _holds_data(reference: Any) -> bool:
    return any(map(_holds_data, reference.values())) if isinstance(reference, Mapping) else is_in_memory(reference)


def read_cases(reference: Any, read_file: FileReader) -> Cases:
    options = FileOptions.parse(reference)
    sheet = open_sheet(options, read_file.folder, "id")
    reader = read_file.beside(locate(options.file, read_file.folder)) if isinstance(options.file, str) else read_file
    cases = cases_on(sheet, options, reader)
    _warn(cases.reading)
    return cases
