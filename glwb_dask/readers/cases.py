"""A table of cases: a row a scenario, a column a setting."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from glwb_dask.errors import InputError
from glwb_dask.model.parameter import Flag, Whole
from glwb_dask.model.settings import PARAMETERS, parse_value, setting_name
from glwb_dask.model.source import FromFile
from glwb_dask.readers.cells import Row
from glwb_dask.readers.files import FileReader
from glwb_dask.readers.options import FileOptions
from glwb_dask.readers.table import Table, cell, header_key, is_number, units_in_header
from glwb_dask.readers.text import locate, toml_or_text

_ID_NAMES = {"id", "case", "caseid", "name", "label", "scenario", "design"}
_REMARK_NAMES = {"note", "notes", "comment", "comments", "remark", "remarks", "description"}
BASE_VALUE = object()
"""Stands for an empty cell."""


@dataclass(frozen=True)
class Cases:
    file: str
    labels: list[str] | list[int]
    columns: dict[str, list[Any]]
    facts: dict[str, str]


def setting_in(title: str) -> str | None:
    """The setting that a header names, less any units in brackets."""
    with suppress(InputError):
        return setting_name(title.partition("(")[0].partition("[")[0].rstrip("% "))
    return None


def read_cases(reference: Any, read_file: FileReader) -> Cases:
    options = FileOptions.parse(reference)
    path = locate(options.file, read_file.folder)
    table = Table.read(path, options)
    # The header is the row that names most settings, so that a title or a misspelt column does not hide it.
    scores = [sum(bool(setting_in(c)) or header_key(c) in _ID_NAMES for c in cells) for cells in table.top]
    start = scores.index(max(scores))
    table.split_at(start + 1, table.rows[start][1])
    table.refuse_ragged_rows()

    columns: dict[str, list[Any]] = {}
    ids, remarks = table.columns_named(_ID_NAMES), table.columns_named(_REMARK_NAMES)
    for column in range(max(len(cells) for _, cells in [*table.rows, (0, table.header)])):
        title = table.title(column)
        if column in ids + remarks or not (title or any(cell(row, column) for row in table.rows)):
            continue
        try:
            name = setting_in(title) or setting_name(title)
        except InputError as error:
            raise table.error(str(error), table.preamble[-1], column) from None
        if name in columns:
            raise table.error(f"{name} has two columns.", table.preamble[-1], column)
        columns[name] = _values(table, column, name, read_file.beside(path))
    if not columns:
        raise table.error("no column names a setting. `glwb parameters` lists them.")
    table.note_extent(range(len(table.header)))
    labels = _labels(table, ids[0]) if ids else list(range(1, len(table.rows) + 1))
    return Cases(table.name, labels, columns, table.facts)


def _values(table: Table, column: int, name: str, read_file: FileReader) -> list[Any]:
    parsed: dict[str, Any] = {"": BASE_VALUE}
    units, kind = units_in_header(table.header[column]), PARAMETERS[name].kind
    for row in table.rows:
        if (text := cell(row, column)) not in parsed:
            numeric = is_number(text) and not isinstance(kind, Flag | FromFile)
            typed = table.number(row, column, None if isinstance(kind, Whole) else units) if numeric else text
            try:
                parsed[text] = parse_value(name, typed if numeric else toml_or_text(text), read_file)
            except InputError as error:
                raise table.error(str(error), row, column) from None
    return [parsed[cell(row, column)] for row in table.rows]


def _labels(table: Table, column: int) -> list[str]:
    rows: dict[str, Row] = {}
    for row in table.rows:
        if not (label := cell(row, column)):
            raise table.error("the id is empty. Give every case one, or remove the column.", row, column)
        if (earlier := rows.setdefault(label, row)) is not row:
            raise table.duplicate(f"id {label!r}", row, earlier, column, range(len(table.header)))
    if header_key(label) in ("total", "sum"):
        raise table.error("this looks like a row of totals, not a case. Remove or rename it.", row, column)
    return list(rows)
