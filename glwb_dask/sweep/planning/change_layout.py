"""How a change is described in its store."""

import hashlib
import json
from dataclasses import replace
from typing import Any

import numpy as np

from glwb_dask.model.period import MOVEMENTS
from glwb_dask.model.settings import as_text
from glwb_dask.store.layout import Coordinate, Layout, Variable
from glwb_dask.sweep.defining.axes import Axis, as_labels
from glwb_dask.sweep.defining.book_axis import group_coordinates
from glwb_dask.sweep.defining.change import Change
from glwb_dask.sweep.defining.sweep import Sweep
from glwb_dask.sweep.planning.storage import layout_of
from glwb_dask.valuation.changes.tallies import ENTRIES, RANKS
from glwb_dask.valuation.outputs import BOOK_COUNTS, CHANGE_TALLIES, OUTPUTS

_INNER_LABELS: dict[str, Any] = {"movement": MOVEMENTS, "rank": range(1, RANKS + 1), "entry": ENTRIES}


def sweep_of_change(change: Change) -> Sweep:
    """What the engine runs: the closing settings, with a cell for each group."""
    axis = Axis((), {}, {})
    if change.books[1].is_totalled:
        labels = {name: as_labels(values) for name, values in change.groups[0].items()}
        axis = Axis(("group",), {}, group_coordinates(labels, {*_INNER_LABELS, *CHANGE_TALLIES, *change.measures}))
    return replace(change.closing, name="change", outputs=change.measures, axes=(axis,), book=None)


def layout_of_change(change: Change) -> Layout:
    (axis,) = sweep_of_change(change).axes
    coords = axis.coords | {
        dim: Coordinate((dim,), as_labels(labels), {"long_name": dim.capitalize()})
        for dim, labels in _INNER_LABELS.items()
    }
    described = {name: replace(OUTPUTS[name], dims=("movement",)) for name in change.measures}
    outputs = {
        name: Variable(own.dims, {"long_name": own.long_name, "units": own.units})
        for name, own in (described | CHANGE_TALLIES | BOOK_COUNTS).items()
    }
    before, after = (layout_of(replace(own, outputs=change.measures)).attrs for own in (change.opening, change.closing))
    opening, closing = change.books
    attrs = after | {
        "title": f"Change from {opening.valuation_date} to {closing.valuation_date}",
        "label_order": {"movement": list(MOVEMENTS), "entry": list(ENTRIES)},
        "readings": before["readings"] | after["readings"],
        "fingerprints": before["fingerprints"] | after["fingerprints"],
        "notes": list(dict.fromkeys([*change.notes(), *before["notes"], *after["notes"]])),
        "change": {
            "digest": _digest(change),
            "records": _digest_of_records(change),
            "opening_date": str(opening.valuation_date),
            "closing_date": str(closing.valuation_date),
            "equity_return": change.period.equity_return,
            "bond_return": change.period.bond_return,
            "opening_base": before["base"],
            "opening_book": before["book"],
        },
    }
    return Layout(axis.dims, coords, outputs, attrs)


def _digest(change: Change) -> str:
    """Of all that its lines depend on, beyond the closing settings and book."""
    base = {name: as_text(value) for name, value in change.opening.base.items()}
    described = [change.books[0].digest, base, change.period, change.measures, _digest_of_records(change)]
    return hashlib.sha256(json.dumps(described).encode()).hexdigest()[:16]


def _digest_of_records(change: Change) -> str:
    """Of what the books' own digests do not show: which settings are columns, and the dates of issue."""
    ends = np.ascontiguousarray(change.end_durations, "<f8").tobytes()
    return hashlib.sha256(json.dumps(change.record_settings).encode() + ends).hexdigest()[:16]
