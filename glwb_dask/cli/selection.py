"""`--where` and `--output` on a store."""

import re
from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import xarray as xr

from glwb_dask.cli.arguments import pairs
from glwb_dask.errors import InputError, listed, located, unknown
from glwb_dask.model.parameter import to_number
from glwb_dask.model.settings import setting_name
from glwb_dask.reporting.analysis import require
from glwb_dask.store.dataset import load_results, open_store
from glwb_dask.valuation.outputs import BESIDE_TOTALS, PARTS_OF, parse_outputs


def load_selection(store: str, conditions: list[str] | None, outputs: list[str] | None) -> xr.Dataset:
    """Only the chunks of what is selected are read."""
    results = open_store(store)
    wanted: dict[str, list[str]] = {}
    bounds = [re.fullmatch(r"\s*([^<>=]+?)\s*([<>]=?)(.+)", text) for text in conditions or []]
    for bound in filter(None, bounds):
        with located(f"--where {bound[0]}"):
            results = _select(results, _axis_name(results, bound[1]), [f"{bound[2]}{bound[3]}"])
    for name, text in pairs("--where", [t for t, bound in zip(conditions or [], bounds, strict=True) if not bound]):
        wanted.setdefault(_axis_name(results, name), []).append(text.strip())
    for name, texts in wanted.items():
        with located(f"--where {name}"):
            results = _select(results, name, texts)
    return load_results(store, with_only(results, outputs) if outputs else results)


def with_only(results: xr.Dataset, outputs: str | Iterable[str]) -> xr.Dataset:
    """A total is never shown without the count of what it lacks."""
    counts = [name for name in BESIDE_TOTALS if name in results]
    names = list(dict.fromkeys([*parse_outputs(outputs, results.attrs["outputs"]), *counts]))
    names += [PARTS_OF[name] for name in names if PARTS_OF.get(name) in results and PARTS_OF[name] not in names]
    require(results, *names)
    return results[[*names, "status", "message"]].assign_attrs(outputs=names)


def _axis_name(results: xr.Dataset, typed: str) -> str:
    with suppress(InputError):
        return typed if typed in results.coords else setting_name(typed)
    return typed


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
        if bound := re.fullmatch(r"([<>])(=?)(.+)", text):
            beyond = labels > to_number(bound[3]) if bound[1] == ">" else labels < to_number(bound[3])
            return np.where(_matches(labels, bound[3]), bool(bound[2]), beyond)
        if len(ends := re.split(r"\.\.|:", text)) == 2:
            inside = [_matches(labels, sign + end) for sign, end in zip((">=", "<="), ends, strict=True) if end.strip()]
            return np.all([np.ones(len(labels), dtype=bool), *inside], axis=0)
        return np.isclose(labels, to_number(text), rtol=1e-12, atol=0)
    spellings = {text.lower()}
    with suppress(InputError):
        spellings.add(str(to_number(text)))
    exact = labels == text if labels.dtype == object else np.zeros(len(labels), dtype=bool)
    return exact if exact.any() else np.array([str(label).lower() in spellings for label in labels.tolist()])
