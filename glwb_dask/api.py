"""The Python entry points."""

import math
import os
import warnings
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.cores import granted_cores, within_cores
from glwb_dask.errors import InputError, Note, located
from glwb_dask.model.parameter import positive
from glwb_dask.model.scenario import Scenario
from glwb_dask.model.settings import DEFAULTS, is_used, parse_settings, tables_in, unused_note
from glwb_dask.model.source import SourcedTable
from glwb_dask.terminal import say
from glwb_dask.valuation.outputs import DEFAULT_OUTPUTS, OUTPUTS, Labels, parse_boundary, parse_outputs

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

    from glwb_dask.store.location import Location
    from glwb_dask.sweep.running.runner import Run

_MOST_BYTES_LOADED = 2**28


class Valuation:
    """One scenario's results. Each output asked for is an attribute: a float, or an xarray.DataArray if it has labels.

    `status` is "done" or "infeasible". If infeasible, `message` says why, and outputs that do not exist are NaN.
    `readings` has a line on what was made of each file, and `method` is the one that valued it.
    """

    def __init__(
        self, values: dict[str, Floats], labels: Labels, message: str, readings: Iterable[str] = (), method: str = ""
    ) -> None:
        self._values = values
        self._labels = labels
        self.message = message
        self.readings = list(readings)
        self.method = method
        self.status = "infeasible" if message else "done"

    def __getattr__(self, name: str) -> Any:
        if name not in OUTPUTS:
            raise AttributeError(f"a Valuation has no attribute {name!r}")
        if name not in self._values:
            raise AttributeError(f"{name} was not asked for. Pass outputs=[{name!r}].")
        if not OUTPUTS[name].dims:
            return float(self._values[name])
        import xarray as xr

        coords = {dim: list(labels) for dim, labels in self._labels.of(name).items()}
        attrs = {"long_name": OUTPUTS[name].long_name, "units": OUTPUTS[name].units}
        return xr.DataArray(self._values[name], coords, tuple(coords), name, attrs)

    def to_dict(self) -> dict[str, Any]:
        """The outputs as floats, in nested dicts keyed by label where they have labels."""

        def nested(values: Floats, labels: list[tuple[Any, ...]]) -> Any:
            return (
                {key: nested(v, labels[1:]) for key, v in zip(labels[0], values, strict=True)}
                if labels
                else float(values)
            )

        return {name: nested(values, list(self._labels.of(name).values())) for name, values in self._values.items()}

    def __repr__(self) -> str:
        shown = self.to_dict() | ({"status": self.status, "message": self.message} if self.message else {})
        return f"Valuation({', '.join(f'{name}={value!r}' for name, value in shown.items())})"


def value(
    *,
    outputs: str | Iterable[str] = DEFAULT_OUTPUTS,
    threads: int = 1,
    boundary: Mapping[str, Any] | None = None,
    **settings: Any,
) -> Valuation:
    """Value one scenario in this process. Settings not given take their defaults; `glwb parameters` lists them.

    `boundary` says where `surrender_boundary` is reported: a value or a list for any of year, health and short_rate.
    Bad input raises InputError, a ValueError.
    """
    return value_of(settings, outputs, threads, boundary or {})


def value_of(
    typed: Mapping[str, Any], outputs: str | Iterable[str], threads: int, boundary: Mapping[str, Any]
) -> Valuation:
    names, given = parse_outputs(outputs), parse_settings(typed, _read_file)
    with located("boundary"):
        labels = parse_boundary(boundary)
    threads = 1 if threads == 1 else within_cores("threads", threads, granted_cores())
    settings = {**DEFAULTS, **given}
    scenario = Scenario.of(settings)
    if any("projection_year" in OUTPUTS[name].dims for name in names):
        labels = labels.over(scenario.contract.years_left)
    for note in [*(unused_note(name) for name in given if not is_used(name, settings)), *scenario.notes()]:
        warnings.warn(note, Note, stacklevel=3)

    from glwb_dask.valuation.workload import check_limits, within_reach

    scenario = within_reach(scenario)
    check_limits(scenario, names)  # Before Numba is loaded.
    from glwb_dask.valuation.evaluate import evaluate

    outcome = evaluate(settings, names, labels, threads, scenario=scenario)
    values = {
        name: np.full(labels.shape(name), np.nan) if name not in outcome.values else outcome.values[name]
        for name in names
    }
    readings = (table.reading.line for table in tables_in(given.values()))
    return Valuation(values, labels, outcome.reason, readings, scenario.numerics.method)


def _read_file(setting: str, reference: Any) -> SourcedTable:
    """The readers are imported only if a file is named."""
    from glwb_dask.readers.files import FileReader

    return FileReader()(setting, reference)


def run(
    sweep: str | os.PathLike[str] | Mapping[str, Any],
    store: str | os.PathLike[str] | Literal[False] | None = None,
    client: "Client | None" = None,
    *,
    settings: Mapping[str, Any] | None = None,
    workers: int | None = None,
    threads: int = 1,
    overwrite: bool = False,
    wait: float = 600,
    dashboard: bool = False,
) -> "xr.Dataset":
    """Run a sweep, from a TOML file or a dict of the same form, into a store, and return the store's dataset.

    What the store already holds is not computed again; `store=False` keeps nothing on disk. Without a `client`, a local
    cluster of `workers` is started and closed. They are processes, unless the sweep is small. `settings` acts like
    `--set`. Scenarios that fail are recorded in `status`, with a warning. After `wait` seconds without progress, it
    raises RunError. `dashboard` serves Dask's, which other users of the machine can watch too.
    """
    from glwb_dask.sweep.defining.file import load_sweep
    from glwb_dask.sweep.planning.checks import check_sweep
    from glwb_dask.sweep.running.runner import Run, default_store, store_for_unnamed

    wait = _checked(store, wait)
    loaded = load_sweep(sweep, settings)
    check_sweep(loaded)
    if store is None:
        store = store_for_unnamed(loaded) if isinstance(sweep, Mapping) and not overwrite else default_store(loaded)
    return _carry_out(Run.of(loaded, _location(store), overwrite), client, workers, threads, wait, dashboard)


def change(
    opening: str | os.PathLike[str] | Mapping[str, Any],
    closing: str | os.PathLike[str] | Mapping[str, Any],
    equity_return: float | str | None = None,
    bond_return: float | str | None = None,
    store: str | os.PathLike[str] | Literal[False] | None = None,
    client: "Client | None" = None,
    *,
    workers: int | None = None,
    threads: int = 1,
    overwrite: bool = False,
    wait: float = 600,
    dashboard: bool = False,
) -> "xr.Dataset":
    """Explain the move of a book's value between two sweeps, by `movement`, and return the store's dataset.

    The returns are total ones for the period. The other arguments are those of `run`, and the default store is
    results/change.zarr. The attribute `unexplained` has the policies with the largest `experience`.
    """
    from glwb_dask.sweep.defining.change import load_change
    from glwb_dask.sweep.running.change_run import ChangeRun

    wait = _checked(store, wait)
    loaded = load_change(opening, closing, equity_return, bond_return)
    location = _location("results/change.zarr" if store is None else store)
    return _carry_out(ChangeRun.between(loaded, location, overwrite), client, workers, threads, wait, dashboard)


def _checked(store: object, wait: float) -> float:
    if not isinstance(store, str | os.PathLike | None) and store is not False:
        raise InputError(f"store is a path, None for the default, or False to keep nothing on disk, not {store!r}.")
    with located("wait"):
        return positive(math.inf).parse(wait)


def _location(store: str | os.PathLike[str] | Literal[False]) -> "Location":
    from glwb_dask.store.location import Location, MemoryLocation

    return MemoryLocation() if store is False else Location(store)


def _carry_out(
    planned: "Run", client: "Client | None", workers: int | None, threads: int, wait: float, dashboard: bool
) -> "xr.Dataset":
    from glwb_dask.store.dataset import load_results, open_store
    from glwb_dask.store.plain import as_plain
    from glwb_dask.store.summary import ON_LACKING_TOTALS
    from glwb_dask.sweep.clusters.existing import client_provider
    from glwb_dask.sweep.clusters.local import local_provider
    from glwb_dask.sweep.running.signals import Interruptions

    if client is None:
        provider = local_provider(workers, threads, wait, dashboard=dashboard)
    else:
        provider = client_provider(client, threads, wait)
        if dashboard:
            warnings.warn("dashboard has no effect on a client's own cluster.", Note, stacklevel=3)
    with Interruptions() as interruptions, provider:
        summary = planned.execute(provider, interruptions)
    if summary.counts["failed"]:
        warnings.warn(f"{summary}. The commonest failure: {summary.reasons['failed'][0][0]}", Note, stacklevel=3)
    if summary.lacks_totals:
        cause = summary.reasons["infeasible"][0][0]
        warnings.warn(f"{summary}. The commonest reason: {cause} {ON_LACKING_TOTALS}", Note, stacklevel=3)
    if summary.releases:
        say(summary.releases)
    results = open_store(planned.location)
    return as_plain(load_results(planned.location, results) if results.nbytes <= _MOST_BYTES_LOADED else results)
