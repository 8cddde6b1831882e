"""`--where` and `--output` on a store."""

from contextlib import suppress

import numpy as np
import xarray as xr

from glwb_dask.cli.arguments import pairs
from glwb_dask.errors import InputError, listed, located, unknown
from glwb_dask.model.parameter import to_number
from glwb_dask.model.settings import setting_name
from glwb_dask.report.analysis import require
from glwb_dask.store.dataset import load_results, open_results
from glwb_dask.valuation.outputs import parse_outputs


def load_selection(store: str, conditions: list[str] | None, outputs: list[str] | None) -> xr.Dataset:
    """Only the chunks of what is selected are read."""
    results = open_results(store)
    wanted: dict[str, list[str]] = {}
    for name, text in pairs("--where", conditions):
        with suppress(InputError):
            name = name if name in results.coords else setting_name(name)
        wanted.setdefault(name, []).append(text.strip())
    for name, texts in wanted.items():
        with located(f"--where {name}"):
            results = _select(results, name, texts)
    if outputs:
        names = parse_outputs(outputs)
        require(results, *names)
        results = results[[*names, "status", "message"]].assign_attrs(outputs=list(names))
    return load_results(store, results)


def _select(results: xr.Dataset, name: str, texts: list[str]) -> xr.Dataset:
    if name not in results.coords or results[name].ndim != 1:
        if name in results.attrs["base"]:
            raise InputError(f"it is no axis of this store: every scenario has {name} = {results.attrs['base'][name]}.")
        raise unknown("axis", name, [str(known) for known in results.coords if results[known].ndim == 1])
    labels, kept = results[name].values, np.zeros(results[name].size, dtype=bool)
    for text in texts:
        for part in [text] if text in labels.tolist() else map(str.strip, text.split(",")):
            matches = _matches(labels, part)
            if not matches.any():
                raise InputError(
                    f"{part} is not on this axis. It has {listed(dict.fromkeys(labels.tolist()), most=20)}."
                )
            kept |= matches
    return results.isel({results[name].dims[0]: np.flatnonzero(kept)})


def _matches(labels: np.ndarray, text: str) -> np.ndarray:
    if labels.dtype.kind in "iuf":
        return np.isclose(labels, to_number(text), rtol=1e-12, atol=0)
    spellings = {text.lower()}
    with suppress(InputError):
        spellings.add(str(to_number(text)))
    exact = labels == text if labels.dtype == object else np.zeros(len(labels), dtype=bool)
    return exact if exact.any() else np.array([str(label).lower() in spellings for label in labels.tolist()])
