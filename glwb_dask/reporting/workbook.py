"""Tables as the sheets of a workbook, in which text is never taken for a formula."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

_NARROWEST, _WIDEST = 14, 60
_ROWS_MEASURED = 200


def write_workbook(sheets: Mapping[str, pd.DataFrame], path: Path) -> None:
    import xlsxwriter

    with path.open("wb") as file, xlsxwriter.Workbook(file, {"constant_memory": True}) as workbook:
        bold = workbook.add_format({"bold": True})
        for title, frame in sheets.items():
            sheet = workbook.add_worksheet(title)
            sheet.freeze_panes(1, 0)
            for column, (name, cells) in enumerate(frame.head(_ROWS_MEASURED).items()):
                longest = max(len(text) for text in [str(name), *cells] if isinstance(text, str))
                sheet.set_column(column, column, min(max(longest + 2, _NARROWEST), _WIDEST))
                sheet.write_string(0, column, str(name), bold)
            for row, own in enumerate(frame.itertuples(index=False), 1):
                for column, cell in enumerate(own):
                    _write_cell(sheet, row, column, cell)


def _write_cell(sheet: Any, row: int, column: int, cell: Any) -> None:
    if isinstance(cell, bool):
        sheet.write_boolean(row, column, cell)
    elif isinstance(cell, int | float) and math.isfinite(cell):
        sheet.write_number(row, column, cell)
    elif cell is not None and cell != "" and cell == cell:  # NaN stays an empty cell.
        sheet.write_string(row, column, json.dumps(cell) if isinstance(cell, dict | list) else str(cell))
