"""A setting's reference to a file, to the table in it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from glwb_dask.model.source import SourcedTable
from glwb_dask.readers.curves import read_curve
from glwb_dask.readers.health import read_health_table
from glwb_dask.readers.life import open_table, read_life_table
from glwb_dask.readers.options import CurveOptions, HealthOptions, LifeOptions, TableOptions
from glwb_dask.readers.text import locate

OPTIONS: Mapping[str, type[TableOptions]] = {
    "yield_curve": CurveOptions,
    "health_table": HealthOptions,
    "life_table": LifeOptions,
}


def read_table(setting: str, reference: Any, folder: Path) -> tuple[SourcedTable, dict[str, str]]:
    """The parsed table, and how the file was understood."""
    options = OPTIONS[setting].parse(reference)
    path = locate(options.file, folder)
    table = open_table(path, options)
    if isinstance(options, CurveOptions):
        return read_curve(table, options), table.facts
    if isinstance(options, HealthOptions):
        return read_health_table(table, options), table.facts
    assert isinstance(options, LifeOptions)
    return read_life_table(table, options, path, folder), table.facts


@dataclass(frozen=True)
class FileReader:
    """Reads each reference once. Paths are relative to `folder`."""

    folder: Path = Path()
    tables: dict[str, SourcedTable] = field(default_factory=dict)

    def __call__(self, setting: str, reference: Any) -> SourcedTable:
        key = f"{setting} {self.folder} {reference!r}"
        if key not in self.tables:
            self.tables[key] = read_table(setting, reference, self.folder)[0]
        return self.tables[key]

    def beside(self, file: Path) -> "FileReader":
        """For references written in `file`."""
        return FileReader(file.parent, self.tables)
