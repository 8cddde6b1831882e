"""How a sweep is described in its store."""

import hashlib
import json
from dataclasses import replace
from functools import cache
from importlib.metadata import version
from platform import python_version
from typing import Any

from glwb_dask._version import NUMERICS_VERSION, __version__
from glwb_dask.model.ages import DEFAULT_MAX_AGE
from glwb_dask.model.book import Book
from glwb_dask.model.health import HealthTable
from glwb_dask.model.settings import PARAMETERS, as_json, as_text
from glwb_dask.store.layout import FORMAT_VERSION, PRODUCT, Coordinate, Layout, Variable
from glwb_dask.sweep.defining.axes import as_labels, setting_attrs
from glwb_dask.sweep.defining.sweep import Sweep
from glwb_dask.sweep.planning.methods import methods_in
from glwb_dask.sweep.planning.notes import notes_on, unused_settings
from glwb_dask.valuation.outputs import BESIDE_TOTALS, BOOK_COUNTS, BOUNDARY_KINDS, DIMENSIONS, OUTPUTS, STORED, Labels

_MOST_ORDERED_LABELS = 10_000


@cache
def _versions() -> dict[str, str]:
    libraries = ("numpy", "scipy", "numba", "dask", "distributed", "xarray", "zarr")
    return {PRODUCT: __version__, "python": python_version()} | {name: version(name) for name in libraries}


def layout_of(sweep: Sweep) -> Layout:
    coords = {name: coordinate for axis in sweep.axes for name, coordinate in axis.coords.items()}
    for output in sweep.outputs:
        for dim, labels in sweep.labels.of(output).items():
            attrs = {"long_name": DIMENSIONS[dim].long_name, "units": DIMENSIONS[dim].units}
            values = sweep.projection.path_labels if sweep.projection and dim == "path" else as_labels(labels)
            coords[dim] = Coordinate((dim,), values, attrs)
    described = {name: STORED[name] for name in sweep.outputs}
    if sweep.book and sweep.book.is_totalled:
        counted = (
            {"run_off": replace(OUTPUTS["run_off"], long_name="Number of policies")} if "run_off" in described else {}
        )
        described |= counted | (BESIDE_TOTALS if sweep.book.skips_bad_rows else BOOK_COUNTS)
    outputs = {name: Variable(o.dims, {"long_name": o.long_name, "units": o.units}) for name, o in described.items()}
    return Layout(tuple(dim for axis in sweep.axes for dim in axis.dims), coords, outputs, _attrs(sweep, coords))


def _attrs(sweep: Sweep, coords: dict[str, Coordinate]) -> dict[str, Any]:
    replaced = {name for axis in sweep.axes if axis.padding is None for name in axis.columns}
    base = {name: as_json(value) for name, value in sweep.base.items() if name not in replaced}
    tables = sweep.tables()
    has_own_tables = any(isinstance(table, HealthTable) for table in tables)
    if base.get("max_age", 0) is None and not has_own_tables and not sweep.widest_age_gap():
        base["max_age"] = DEFAULT_MAX_AGE
    optional = {"book": _described(sweep.book)} if sweep.book else {}
    optional |= {"projection": sweep.projection.described()} if sweep.projection else {}
    named = {as_text(table): table.file for table in tables}
    return {
        "product": PRODUCT,
        "format_version": FORMAT_VERSION,
        "numerics_version": NUMERICS_VERSION,
        "versions": _versions(),
        "title": sweep.title,
        "sweep_file": sweep.text,
        "base": base,
        "parameters": {name: setting_attrs(name) | {"default": p.default} for name, p in PARAMETERS.items()},
        "unused_settings": sorted(unused_settings(sweep)),
        "base_of_axes": {name: as_json(sweep.base[name]) for name in sorted(replaced)},
        "files": {axis.dims[0]: named | ({"": axis.file} if axis.file else {}) for axis in sweep.axes},
        "label_order": {
            name: coordinate.values.tolist()
            for name, coordinate in coords.items()
            if coordinate.dims == (name,)
            and coordinate.values.dtype.kind in "bO"
            and len(coordinate.values) <= _MOST_ORDERED_LABELS
            and name != "policy"
        },
        "readings": {reading.line: list(reading.warnings) for reading in sweep.readings()},
        "fingerprints": sweep.fingerprints(),
        "uses_paper_health": int(sweep.uses_paper_health()),
        "notes": notes_on(sweep),
        "methods": methods_in(sweep),
        "sobol_settings": list(sweep.sobol_settings),
    } | optional


def _described(book: Book) -> dict[str, Any]:
    return {
        "digest": book.digest,
        "policies": len(book),
        "settings": book.settings,
        "labels": list(book.labels),
        "facts": book.facts,
        "skip_bad_rows": book.skips_bad_rows,
        "bases_unread": len(book.unread_bases),
    }


def inputs_of(sweep: Sweep) -> dict[str, Any]:
    tables = {
        table.digest: {"file": table.file, "reading": table.reading.line, **table.content()} for table in sweep.tables()
    }
    return {"tables": tables, "published": sweep.published}


def fingerprint(layout: Layout) -> str:
    """Differs between sweeps whose stores would."""
    book = [layout.attrs["book"]["digest"]] if "book" in layout.attrs else []
    book += [layout.attrs["projection"]] if "projection" in layout.attrs else []
    book += [layout.attrs["change"]["digest"]] if "change" in layout.attrs else []
    labels = {name: c.values.tolist() for name, c in layout.coords.items() if c.dims != ("policy",)}
    described = json.dumps(
        [layout.attrs["base"], layout.attrs["numerics_version"], list(layout.outputs), labels, *book]
    )
    return hashlib.sha256(described.encode()).hexdigest()[:10]


def stored_labels(layout: Layout) -> Labels:
    """The boundary points and years of a store, which may be more than its latest sweep asks for."""
    dims = [dim for dim in (*BOUNDARY_KINDS, "projection_year") if dim in layout.coords]
    labels = Labels(**{dim: tuple(layout.keys((dim,))) for dim in dims})
    if "projection" not in layout.attrs:
        return labels
    return replace(labels, path=range(*layout.sizes(("path",))), month=tuple(layout.keys(("month",))))
