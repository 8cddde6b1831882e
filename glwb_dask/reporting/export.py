"""Results as files for other tools. In CSV and xlsx, users' text is never taken for a formula."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from glwb_dask.errors import InputError
from glwb_dask.reporting.tables import long_table
from glwb_dask.reporting.workbook import write_workbook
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
    frame = long_table(results)
    if len(frame) > _MOST_SHEET_ROWS:
        raise InputError(f"{len(frame):,} rows are past a sheet's limit of {_MOST_SHEET_ROWS:,}. Use --where, or CSV.")
    about = [("title", results.attrs["title"]), *results.attrs["base"].items(), *results.attrs["versions"].items()]
    about += [(f"units of {name}", results[name].attrs["units"]) for name in results.attrs["outputs"]]
    write_workbook(
        {"results": frame, "assumptions": pd.DataFrame(about, columns=["name", "value"], dtype=object)}, path
    )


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
