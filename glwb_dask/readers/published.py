"""Figures from elsewhere, to be shown beside the results."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from glwb_dask.errors import InputError
from glwb_dask.model.settings import as_json, parse_value
from glwb_dask.readers.cases import setting_in
from glwb_dask.readers.options import FileOptions, plain_key
from glwb_dask.readers.table import Table, cell, is_missing, is_number
from glwb_dask.readers.text import locate

_MOST_ROWS = 100_000


def read_published(reference: Any, folder: Path) -> dict[str, Any]:
    """The file's name and its columns, as JSON can hold them. A column named after a setting says which scenario."""
    options = FileOptions.parse(reference)
    table = Table.read(locate(options.file, folder), options)
    if not table.find_header(lambda cells: sum(map(bool, cells)) > 1 or len(table.rows) == 2):
        raise table.error("it needs a header with settings and outputs, like model,ltc_rate,price.")
    table.refuse_ragged_rows()
    if len(table.rows) > _MOST_ROWS:
        raise table.error(f"it is past the limit of {_MOST_ROWS:,} rows to compare with.")
    columns: dict[str, list[Any]] = {}
    for column, title in enumerate(table.header):
        # The paper calls a resolution a grid.
        setting = "resolution" if plain_key(title) == "grid" else setting_in(title)
        values = columns.setdefault(setting or plain_key(title), [])
        if values and title:
            raise table.error("this column is given twice.", table.preamble[-1], column)
        for row in table.rows:
            text = cell(row, column)
            values.append(None if is_missing(text) else table.number(row, column) if is_number(text) else text)
            if setting and values[-1] is not None:
                with suppress(InputError):  # It may be the label of an axis, not a value.
                    values[-1] = as_json(parse_value(setting, values[-1]))
    columns.pop("", None)
    return {"file": table.name, "columns": columns}
