"""Figures from elsewhere, to be shown beside the results."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from glwb_dask.errors import InputError
from glwb_dask.model.settings import as_json, parse_value
from glwb_dask.readers.cells.numbers import is_missing, is_number
from glwb_dask.readers.cells.source import open_sheet
from glwb_dask.readers.finding.finder import find_list
from glwb_dask.readers.meaning.cases import setting_in
from glwb_dask.readers.options import FileOptions, plain_key

_MOST_ROWS = 100_000


def read_published(reference: Any, folder: Path) -> dict[str, Any]:
    """The file's name and its columns, as JSON can hold them. A column named after a setting says which scenario."""
    options = FileOptions.parse(reference)
    table = find_list(open_sheet(options, folder, "id"), lambda row: len(row.filled) > 1, options)
    if len(table.rows) > _MOST_ROWS:
        raise table.error(f"it is past the limit of {_MOST_ROWS:,} rows to compare with.")
    columns: dict[str, list[Any]] = {}
    for column, title in enumerate(map(table.title, range(table.width))):
        # The paper calls a resolution a grid.
        setting = "resolution" if plain_key(title) == "grid" else setting_in(title)
        values = columns.setdefault(setting or plain_key(title), [])
        if values and title:
            raise table.error("this column is given twice.", None, column)
        for row in table.rows:
            text = row.cell(column)
            values.append(None if is_missing(text) else table.number(row, column) if is_number(text) else str(text))
            if setting and values[-1] is not None:
                with suppress(InputError):  # It may be the label of an axis, not a value.
                    values[-1] = as_json(parse_value(setting, values[-1]))
    columns.pop("", None)
    return {"file": table.name, "columns": columns}
