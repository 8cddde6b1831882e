"""Results beside the figures of a sweep's `compare_with` file."""

import math
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import xarray as xr

from glwb_dask.reporting.analysis import derived
from glwb_dask.reporting.tables import SPREAD_DIMS
from glwb_dask.reporting.wording import decimals_for, label_text, number_text

_NUMERICAL_CHOICES = ("resolution", "method", "paths", "seed", "tolerance")
"""A published row may differ in these and still be the same contract."""
_MOST_ROWS = 2000


@dataclass(frozen=True)
class ComparedRow:
    keys: list[str]
    cells: list[tuple[str, str, str]]
    """For each quantity: computed, published, and their difference."""
    note: str


@dataclass
class Comparison:
    file: str
    key_names: list[str]
    quantities: list[str]
    rows: list[ComparedRow] = field(default_factory=list)
    largest: dict[str, float] = field(default_factory=dict)
    """By quantity, over the rows without a note."""
    unmatched: int = 0
    omitted: int = 0
    """Rows that match, but for which the page has no room."""


def compare(results: xr.Dataset, published: dict[str, Any]) -> Comparison:
    columns, known = published["columns"], _quantities(results)
    arrays = {name: known[name] for name in columns if name in known}
    positions = {
        str(dim): {label_text(label): at for at, label in enumerate(array[dim].values)}
        for array in arrays.values()
        for dim in array.dims
    }
    decimals = {name: decimals_for(array.values, array.attrs) for name, array in arrays.items()}
    printed = {name: _decimals_shown(columns[name]) for name in arrays}
    free = [dim for dim in positions if dim not in columns]
    described = [name for name in columns if name not in arrays and name != "note"]
    comparison = Comparison(published["file"], [*described, *free], list(arrays))
    for values in zip(*columns.values(), strict=True):
        row = dict(zip(columns, values, strict=True))
        at = {dim: labels.get(label_text(row[dim])) for dim, labels in positions.items() if dim in row}
        if None in at.values() or not arrays or _is_another_contract(row, results):
            comparison.unmatched += 1
            continue
        for labels, _ in zip(product(*(positions[dim] for dim in free)), range(_MOST_ROWS), strict=False):
            at |= {dim: positions[dim][label] for dim, label in zip(free, labels, strict=True)}
            cells = []
            for name, array in arrays.items():
                ours = float(array.values[tuple(at[str(dim)] for dim in array.dims)])
                theirs = row[name] if isinstance(row[name], int | float) else math.nan
                cells.append(
                    (
                        number_text(ours, decimals[name]),
                        number_text(theirs, printed[name]),
                        number_text(ours - theirs, decimals[name]),
                    )
                )
                if math.isfinite(ours - theirs) and not row.get("note"):
                    comparison.largest[name] = max(comparison.largest.get(name, 0), abs(ours - theirs))
            keys = [label_text("" if row[name] is None else row[name]) for name in described]
            if len(comparison.rows) < _MOST_ROWS:
                comparison.rows.append(ComparedRow([*keys, *labels], cells, str(row.get("note") or "")))
            else:
                comparison.omitted += 1
    return comparison


def _decimals_shown(values: list[Any]) -> int:
    numbers = [value for value in values if isinstance(value, int | float)]
    return next((decimals for decimals in range(8) if all(round(value, decimals) == value for value in numbers)), 8)


def _quantities(results: xr.Dataset) -> dict[str, xr.DataArray]:
    """By the names that a column may have."""
    known = {name: results[name] for name in results.attrs["outputs"]} | derived(results)
    for name, array in list(known.items()):
        for dim in set(SPREAD_DIMS) & set(array.dims):
            for label in array[dim].values:
                known[label] = known[f"{name}_{label}"] = array.sel({dim: label}, drop=True)
    return known


def _is_another_contract(row: dict[str, Any], results: xr.Dataset) -> bool:
    base = results.attrs["base"]
    fixed = (name for name in row if name in base and name not in _NUMERICAL_CHOICES and row[name] is not None)
    return any(row[name] != base[name] and not isinstance(base[name], dict) for name in fixed)
