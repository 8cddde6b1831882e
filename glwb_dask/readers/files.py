"""A setting's reference to a file, to the table in it. Every command reads through here."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from glwb_dask.errors import Note, located
from glwb_dask.model.source import Reading, SourcedTable
from glwb_dask.readers.cells.in_memory import is_in_memory
from glwb_dask.readers.cells.source import open_sheet
from glwb_dask.readers.cells.text import locate
from glwb_dask.readers.meaning.cases import Cases, cases_on
from glwb_dask.readers.meaning.curves import read_curve
from glwb_dask.readers.meaning.health import read_health_table
from glwb_dask.readers.meaning.improvement import Scale, read_scale
from glwb_dask.readers.meaning.life import read_life_table
from glwb_dask.readers.options import (
    AgeTableOptions,
    CurveOptions,
    FileOptions,
    HealthOptions,
    LifeOptions,
    TableOptions,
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
    sheet = open_sheet(options, folder, "maturity" if isinstance(options, CurveOptions) else "age")
    table: SourcedTable
    if isinstance(options, CurveOptions):
        table, summary = read_curve(sheet, options)
    elif isinstance(options, HealthOptions):
        table, summary = read_health_table(sheet, options)
    else:
        assert isinstance(options, LifeOptions)
        table, summary = read_life_table(sheet, options, partial(_scale, options, folder))
    chosen = [f"sheet {sheet.title}"] * (options.sheet is not None) + [f"{k} = {v}" for k, v in options.filter.items()]
    reading = Reading(f"{', '.join([sheet.name, *chosen])}: {summary}", tuple(sheet.warnings))
    _warn(reading)
    return replace(table, reading=reading), sheet.facts


def _scale(options: LifeOptions, folder: Path, base_year: int) -> Scale:
    typed = {"column": options.improvement} if isinstance(options.improvement, int) else options.improvement
    with located("improvement"):
        if isinstance(typed, Mapping) and not {"file", "data"} & set(typed):  # Another column of the same file.
            typed = {name: getattr(options, name) for name in (*FileOptions.model_fields, "filter")} | dict(typed)
        scale_options = AgeTableOptions.parse(typed)
        return read_scale(open_sheet(scale_options, folder, "age"), scale_options, base_year)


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
            self.tables[key] = read_table(setting, reference, self.folder)[0]
        return self.tables[key]

    def beside(self, file: Path) -> "FileReader":
        """For references written in `file`."""
        return FileReader(file.parent, self.tables)


def _holds_data(reference: Any) -> bool:
    return any(map(_holds_data, reference.values())) if isinstance(reference, Mapping) else is_in_memory(reference)


def read_cases(reference: Any, read_file: FileReader) -> Cases:
    options = FileOptions.parse(reference)
    sheet = open_sheet(options, read_file.folder, "id")
    reader = read_file.beside(locate(options.file, read_file.folder)) if isinstance(options.file, str) else read_file
    cases = cases_on(sheet, options, reader)
    _warn(cases.reading)
    return cases
