"""A DataFrame, a Series or a list of pairs as a sheet."""

import hashlib
import json
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from glwb_dask.errors import InputError
from glwb_dask.readers.cells.sheet import Sheet, refuse_past_limit, tidy_rows, value_as_cell


def is_in_memory(value: object) -> bool:
    """Whether this is one table, and not a file's name or a list of several."""
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(value, pandas.DataFrame | pandas.Series):
        return True
    if not isinstance(value, list | tuple | np.ndarray) or getattr(value, "ndim", 2) != 2:
        return False
    return len(value) > 0 and all(isinstance(row, list | tuple | np.ndarray) and _is_flat(row) for row in value)


def _is_flat(row: Any) -> bool:
    return not any(isinstance(cell, list | tuple | np.ndarray) for cell in row)


def in_memory_sheet(data: Any, key_name: str) -> Sheet:
    """`key_name` heads an index or a first column that has no name. The sheet is named after its content."""
    if not is_in_memory(data):
        raise InputError(f"a table is a file's name, a DataFrame, a Series or a list of pairs, not {data!r:.60}.")
    kind = type(data).__name__ if hasattr(data, "iloc") else "list"
    refuse_past_limit(f"the {kind}", data.size if hasattr(data, "size") else sum(map(len, data)))
    if kind != "list":
        lines = _frame_lines(data, key_name)
    else:
        lines = [[_as_cell(value) for value in row] for row in data]
        lines = lines if all(isinstance(value, str) for value in data[0]) else [[key_name], *lines]
    digest = hashlib.sha256(json.dumps(lines).encode()).hexdigest()
    return Sheet(f"{kind} {digest[:12]}", tidy_rows(enumerate(lines, 1)), in_memory=True)


def _frame_lines(data: Any, key_name: str) -> list[list[str]]:
    frame = data if data.ndim == 2 else data.to_frame("" if data.name is None else data.name)
    columns = frame.columns
    header = [list(map(_as_cell, columns.get_level_values(level))) for level in range(columns.nlevels)]
    if list(columns) == list(range(len(columns))):  # Positions, not names.
        header = [[""] * len(columns)]
    by_column = [_cells_of(column) for _, column in frame.items()]
    body = list(map(list, zip(*by_column, strict=True))) or [[]] * len(frame)
    if not (names := _names_of_index(frame, key_name)):
        return [*header, *body]
    keys = [list(map(_as_cell, label if len(names) > 1 else [label])) for label in frame.index]
    margins = [[""] * len(names)] * (len(header) - 1) + [names]
    return [left + right for left, right in zip(margins + keys, header + body, strict=True)]


def _cells_of(column: Any) -> list[str]:
    return ["" if missing else _as_cell(value) for value, missing in zip(column.array, column.isna(), strict=True)]


def _names_of_index(frame: Any, key_name: str) -> list[str]:
    """None for a DataFrame's own row numbers, unless it has no other column that could be the key."""
    index, width = frame.index, len(frame.columns)
    unnamed_numbers = index.nlevels == 1 and index.name is None and index.dtype.kind in "iu"
    if unnamed_numbers and (key_name == "id" or (width > 1 and list(index) == list(range(len(index))))):
        return []
    is_the_key = index.nlevels == 1 and (width == 1 or not unnamed_numbers)
    return [key_name * is_the_key if name is None else str(name) for name in index.names]


def _as_cell(value: Any) -> str:
    if isinstance(value, np.floating):
        value = float(str(value))  # The digits that a float32 shows, not those of its expansion.
    value = value.item() if isinstance(value, np.generic) else value
    return _as_toml(value) if isinstance(value, Mapping | list | tuple) else value_as_cell(value)


def _as_toml(value: Any) -> str:
    """As a cell of a cases file would hold it."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{json.dumps(str(key))} = {_as_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_as_toml, value)) + "]"
    return json.dumps(value.item() if isinstance(value, np.generic) else value, default=str)
