"""Pictures and the report, from Python."""

import os
from collections.abc import Iterable
from pathlib import Path

import xarray as xr
from matplotlib.figure import Figure

from glwb_dask.cli.selection import with_only
from glwb_dask.errors import InputError, as_typed
from glwb_dask.reporting.page import render_report
from glwb_dask.reporting.plots.canvas import save
from glwb_dask.reporting.plots.choice import pictures_of
from glwb_dask.store.dataset import load_results
from glwb_dask.store.releases import RELEASE
from glwb_dask.writing import PICTURE_SUFFIXES, check_suffix, replacing

Results = xr.Dataset | str | os.PathLike[str]


def plot(
    results: Results, output: str | Iterable[str] | None = None, to: str | os.PathLike[str] | None = None
) -> Figure:
    """Draw results, or a store, as `glwb plot` does, and return the Matplotlib figure.

    `output` names one output or several. `to` is a .png, .svg or .pdf file to write.
    """
    if to is not None:
        check_suffix(Path(to), PICTURE_SUFFIXES, as_typed("--to", "to"))
    loaded = _prepared(results) if isinstance(results, xr.Dataset) else load_results(results)
    pictures = pictures_of(loaded if output is None else with_only(loaded, output))
    if not pictures:
        raise InputError("there are no computed values to draw yet. See the status of the results.")
    if to is None:
        return save(pictures, None)
    with replacing(Path(to)) as partial:
        return save(pictures, partial, partial.suffix[1:])


def report(*results: Results, to: str | os.PathLike[str]) -> None:
    """Write one offline HTML report on some results or stores, as `glwb report` does."""
    check_suffix(Path(to), (".html", ".htm"), as_typed("--to", "to"))
    if not results:
        raise InputError("report needs some results, or the path of a store.")
    page = render_report([_prepared(own) if isinstance(own, xr.Dataset) else os.fspath(own) for own in results])
    with replacing(Path(to)) as partial:
        partial.write_text(page, encoding="utf-8")


def _prepared(results: xr.Dataset) -> xr.Dataset:
    """As a store is loaded. An axis that was selected from becomes one of a single label again."""
    if "outputs" not in results.attrs or "status" not in results or "message" not in results.variables:
        raise InputError("these are not results as run or open_results gives them: they lack status or the attributes.")
    results = results.reset_coords([name for name in ("message", RELEASE) if name in results.coords]).compute()
    names = [name for name in results.attrs["outputs"] if name in results]
    selected = [dim for dim in results.attrs["dimensions"] if dim in results.coords and dim not in results.dims]
    return results.expand_dims(selected).assign_attrs(outputs=names)
