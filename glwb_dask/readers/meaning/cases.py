"""A table of cases: a row a scenario, a column a setting."""

import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from glwb_dask.errors import InputError, listed
from glwb_dask.model.parameter import Flag, Whole
from glwb_dask.model.settings import PARAMETERS, ReadFile, parse_value, setting_name
from glwb_dask.model.source import FromFile, Reading
from glwb_dask.readers.cells.numbers import is_number
from glwb_dask.readers.cells.sheet import Row, Sheet
from glwb_dask.readers.finding.finder import find_list
from glwb_dask.readers.finding.labels import name_without_remark
from glwb_dask.readers.finding.table import Table
from glwb_dask.readers.options import FileOptions
from glwb_dask.readers.toml import toml_or_text

_ID_NAMES = {"id", "case", "caseid", "name", "label", "scenario", "design"}
_REMARK_NAMES = {"note", "notes", "comment", "comments", "remark", "remarks", "description"}
_ERROR_VALUE = re.compile(r"#[A-Z]|Err:\d")
BASE_VALUE = object()
"""Stands for an empty cell."""


@dataclass(frozen=True)
class Cases:
    file: str
    labels: list[str] | list[int]
    columns: dict[str, list[Any]]
    facts: dict[str, str]
    reading: Reading


def setting_in(title: str) -> str | None:
    """The setting that a header names, less any units in brackets."""
    with suppress(InputError):
        return setting_name(title.partition("(")[0].partition("[")[0].rstrip("% "))
    return None


def _header_score(row: Row) -> int:
    """The header is the row that names most settings, so that a title or a misspelt column does not hide it."""
    return sum(bool(setting_in(text)) or name_without_remark(text) in _ID_NAMES for text in row.cells[:200] if text)


def cases_on(sheet: Sheet, options: FileOptions, read_file: ReadFile) -> Cases:
    table = find_list(sheet, _header_score, options)
    header = table.header_rows[0] if table.header_rows else None
    columns: dict[str, list[Any]] = {}
    ids, remarks = table.columns_named(_ID_NAMES), table.columns_named(_REMARK_NAMES)
    for column in range(table.width):
        title = table.title(column)
        if column in ids + remarks or not (title or any(row.cell(column) for row in table.rows)):
            continue
        try:
            name = setting_in(title) or setting_name(title)
        except InputError as error:
            raise table.error(str(error), header, column) from None
        if name in columns:
            raise table.error(f"{name} has two columns.", header, column)
        columns[name] = _values(table, column, name, read_file)
    if not columns:
        raise table.error("no column names a setting. `glwb parameters` lists them.")
    table.note_extent(range(table.width))
    labels = _labels(table, ids[0]) if ids else list(range(1, len(table.rows) + 1))
    line = f"{table.name}: {len(labels):,} cases that set {listed(columns)}"
    return Cases(table.name, labels, columns, table.facts, Reading(line, tuple(sheet.warnings)))


def _values(table: Table, column: int, name: str, read_file: ReadFile) -> list[Any]:
    parsed: dict[str, Any] = {"": BASE_VALUE}
    units, kind = table.unit_of(column), PARAMETERS[name].kind
    for row in table.rows:
        if (text := row.cell(column)) not in parsed:
            if _ERROR_VALUE.match(text):
                raise table.error(
                    f"the cell holds the error {text}. Mend it, or empty it for the base value.", row, column
                )
            numeric = is_number(text) and not isinstance(kind, Flag | FromFile)
            typed = table.number(row, column, None if isinstance(kind, Whole) else units) if numeric else text
            try:
                parsed[text] = parse_value(name, typed if numeric else toml_or_text(text), read_file)
            except InputError as error:
                raise table.error(str(error), row, column) from None
    return [parsed[row.cell(column)] for row in table.rows]


def _labels(table: Table, column: int) -> list[str]:
    rows: dict[str, Row] = {}
    for row in table.rows:
        if not (label := row.cell(column)) or re.fullmatch(r"#(N/A|[A-Z/0]+[!?])", label):
            raise table.error(f"the id is {label or 'empty'}. Give every case one, or remove the column.", row, column)
        if (earlier := rows.setdefault(str(label), row)) is not row:
            raise table.duplicate(f"id {label!r}", row, earlier, column, range(table.width))
    if name_without_remark(label) in ("total", "sum"):
        raise table.error("this looks like a row of totals, not a case. Remove or rename it.", row, column)
    return list(rows)
