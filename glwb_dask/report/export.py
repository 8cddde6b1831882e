"""Results as files for other tools. In CSV and xlsx, users' text is never taken for a formula."""

import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import xarray as xr

from glwb_dask.errors import InputError
from glwb_dask.report.tables import long_table
from glwb_dask.store.names import safe_name
from glwb_dask.store.plain import as_plain

_MOST_SHEET_ROWS = 1_048_575


def _inert(cell: Any) -> Any:
    """With the apostrophe that tells a spreadsheet it is text."""
    risky = isinstance(cell, str) and (cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r")))
    return f"'{cell}" if risky else cell


def write_csv(results: xr.Dataset, path: Path) -> None:
    frame = long_table(results)
    text = {name: frame[name].map(_inert) for name in frame if frame[name].dtype.kind not in "biuf"}
    frame.assign(**text).rename(columns=_inert).to_csv(path, index=False)


def write_xlsx(results: xr.Dataset, path: Path) -> None:
    import xlsxwriter

    frame = long_table(results)
    if len(frame) > _MOST_SHEET_ROWS:
        raise InputError(f"{len(frame):,} rows are past a sheet's limit of {_MOST_SHEET_ROWS:,}. Use --where, or CSV.")
    about = [("title", results.attrs["title"]), *results.attrs["base"].items(), *results.attrs["versions"].items()]
    about += [(f"units of {name}", results[name].attrs["units"]) for name in results.attrs["outputs"]]
    sheets = {"results": (frame.columns, frame.itertuples(index=False)), "assumptions": (["name", "value"], about)}
    with path.open("wb") as file, xlsxwriter.Workbook(file, {"constant_memory": True}) as workbook:
        bold = workbook.add_format({"bold": True})
        for title, (header, rows) in sheets.items():
            sheet = workbook.add_worksheet(title)
            sheet.freeze_panes(1, 0)
            for column, name in enumerate(header):
                sheet.set_column(column, column, max(len(name) + 2, 14))
                sheet.write_string(0, column, name, bold)
            for row, cells in enumerate(rows, 1):
                for column, cell in enumerate(cells):
                    _write_cell(sheet, row, column, cell)


def _write_cell(sheet: Any, row: int, column: int, cell: Any) -> None:
    if isinstance(cell, bool):
        sheet.write_boolean(row, column, cell)
    elif isinstance(cell, int | float) and math.isfinite(cell):
        sheet.write_number(row, column, cell)
    elif cell is not None and cell != "" and cell == cell:  # NaN stays an empty cell.
        sheet.write_string(row, column, json.dumps(cell) if isinstance(cell, dict | list) else str(cell))


def write_parquet(results: xr.Dataset, path: Path) -> None:
    frame = long_table(results)
    frame.attrs = {name: results.attrs[name] for name in ("title", "base", "versions")}
    frame.to_parquet(path, index=False)


def write_netcdf(results: xr.Dataset, path: Path) -> None:
    for name in map(str, results.coords):
        results = results.rename({name: safe_name(name, [str(other) for other in results.variables if other != name])})
    as_plain(results).to_netcdf(path, engine="netcdf4")


WRITERS: dict[str, Callable[[xr.Dataset, Path], None]] = {
    ".csv": write_csv,
    ".xlsx": write_xlsx,
    ".parquet": write_parquet,
    ".nc": write_netcdf,
}
