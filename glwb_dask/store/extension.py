"""Whether a sweep may go into an existing store, and what the store then becomes."""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from glwb_dask.errors import listed
from glwb_dask.store.layout import ONE_AT_A_TIME, Coordinate, Layout, is_blank, value_as_label
from glwb_dask.store.releases import earlier_releases


def with_case_settings(layout: Layout, other: Layout) -> Layout:
    """With a coordinate for each setting that only the other's cases vary. Its own cases all have the base's value."""
    parameters = other.attrs["parameters"]
    varied = [name for name, own in other.coords.items() if own.dims == ("case",) and name in parameters]
    if "case" not in layout.dims or not (added := [name for name in varied if name not in layout.coords]):
        return layout
    base, coords = dict(layout.attrs["base"]), dict(layout.coords)
    moved = {name: base.pop(name, parameters[name]["default"]) for name in added}
    for name, value in moved.items():
        theirs = other.coords[name]
        if name == "max_age" and other.attrs["base_of_axes"][name] is None and is_blank(theirs.values[0]):
            value = None  # The base states its default.
        coords[name] = Coordinate(("case",), _repeated(value, layout.sizes(("case",))[0], theirs.values), theirs.attrs)
    attrs = layout.attrs | {"base": base, "base_of_axes": layout.attrs["base_of_axes"] | moved}
    return replace(layout, coords=coords, attrs=attrs)


def _repeated(value: Any, count: int, like: np.ndarray) -> np.ndarray:
    """A value of the attribute `base`, as the labels of an axis have it."""
    if like.dtype != object and isinstance(value, int | float | None):
        return np.full(count, np.nan if value is None else value, np.result_type(like, 0.0 if value is None else value))
    return np.full(count, value_as_label(value), object)


def differences(stored: Layout, wanted: Layout) -> list[str]:
    """Every change that would alter or mislabel a stored number."""
    if set(stored.dims) != set(wanted.dims):
        return [f"the axes were ({listed(stored.dims, 20)}) and are now ({listed(wanted.dims, 20)})"]
    if changed := _book_differences(stored, wanted):
        return changed
    if not _is_the_same_change(stored, wanted):
        return ["the opening valuation, the period, its returns or the outputs of the change are not the same"]
    if changed := _projection_differences(*(layout.attrs.get("projection") for layout in (stored, wanted))):
        return changed
    stored, wanted = with_case_settings(stored, wanted), with_case_settings(wanted, stored)
    if (then := _described(stored)) != (now := _described(wanted)):
        return [f"the axes set ({listed(then, 20)}) before, and ({listed(now, 20)}) now"]
    found = _base_differences(stored.attrs["base"], wanted.attrs["base"], wanted.attrs["parameters"])
    for name in sorted(stored.coords.keys() & wanted.coords.keys()):
        found += _coordinate_differences(name, stored, wanted)
    return found


def _base_differences(stored: dict[str, Any], wanted: dict[str, Any], parameters: dict[str, Any]) -> list[str]:
    found = []
    for name, now in wanted.items():
        # A setting that an older release did not have was at its default.
        then = stored.get(name, parameters[name]["default"])
        if _without_paths(then) != _without_paths(now):
            edited = isinstance(then, dict) and isinstance(now, dict) and then.get("file", 0) == now.get("file")
            change = f"{now['file']} has changed" if edited else f"was {json.dumps(then)} and is now {json.dumps(now)}"
            found.append(f"{name} {change}")
    return found


def _book_differences(stored: Layout, wanted: Layout) -> list[str]:
    then, now = (layout.attrs.get("book", {}) for layout in (stored, wanted))
    if then.get("digest") != now.get("digest"):
        return ["the book has changed, or the way that it is read"]
    skips = now.get("skip_bad_rows")
    if "group" in stored.dims and skips is not None and then.get("skip_bad_rows", skips) != skips:
        return ["skip_bad_rows has changed, and with it what a total means"]
    return []


def _is_the_same_change(stored: Layout, wanted: Layout) -> bool:
    then, now = (layout.attrs.get("change") for layout in (stored, wanted))
    if then is None or now is None:
        return then is now
    facts = {"opening_date", "closing_date", "equity_return", "bond_return", "records"} & then.keys() & now.keys()
    return (
        all(then[name] == now[name] for name in facts)
        and then["opening_book"]["digest"] == now["opening_book"]["digest"]
        and stored.outputs.keys() == wanted.outputs.keys()
        and not _base_differences(then["opening_base"], now["opening_base"], wanted.attrs["parameters"])
    )


def _projection_differences(then: dict[str, Any] | None, now: dict[str, Any] | None) -> list[str]:
    if then is None or now is None:
        return [] if then is now else ["only one of them has a [projection]"]
    then, now = {"liability": True} | then, {"liability": True} | now
    changes = {name: f"the projection's {name} was {then[name]} and is now {now[name]}" for name in now}
    changes["paths"] = "the projection's paths have changed"
    return [changes[name] for name in now if then[name] != now[name]]


def _described(layout: Layout) -> list[str]:
    return sorted(name for name, coordinate in layout.coords.items() if coordinate.dims != (name,))


def _without_paths(value: Any) -> Any:
    return {k: _without_paths(v) for k, v in value.items() if k != "file"} if isinstance(value, dict) else value


def _coordinate_differences(name: str, stored: Layout, wanted: Layout) -> list[str]:
    then, now = stored.coords[name], wanted.coords[name]
    dim = now.dims[0]
    files = wanted.attrs["files"].get(dim, {})
    if _kind(then.values) != _kind(now.values):
        source = f"{files['']}: " if "" in files else ""
        return [f"{source}{name} held {_kind(then.values)} and now holds {_kind(now.values)}"]
    if dim in (name, "policy"):  # A book is known by its digest.
        return []
    if now.dims == ONE_AT_A_TIME:  # A table is known by its content, so an edited file would pass for a new step.
        earlier = stored.attrs["files"].get(dim, {})
        gone = {earlier[text] for text in earlier.keys() - files.keys()}
        return [f"{files[text]} has changed" for text in files.keys() - earlier.keys() if files[text] in gone]
    before, found = dict(zip(stored.keys((dim,)), then.values.tolist(), strict=True)), []
    for label, value in zip(wanted.keys((dim,)), now.values.tolist(), strict=True):
        if before.get(label, value) != value and not (is_blank(value) and is_blank(before.get(label, value))):
            source = listed(dict.fromkeys(filter(None, [files.get(""), files.get(str(value))])))
            change = f"{name} of {dim} {label} was {before[label]} and is now {value}"
            found.append(f"{source} has changed: {change}" if source else change)
    return [listed(found, most=3)] if found else []


def _kind(values: np.ndarray) -> str:
    return "numbers" if values.dtype.kind in "biuf" else "text"


def extended(stored: Layout, wanted: Layout) -> Layout:
    """The stored layout with `wanted`'s new labels appended. Numeric axes are sorted afterwards."""
    stored, wanted = with_case_settings(stored, wanted), with_case_settings(wanted, stored)
    coords = wanted.coords | stored.coords
    for dim in stored.coords.keys() & wanted.coords.keys():
        if coords[dim].dims == (dim,) and dim not in (*ONE_AT_A_TIME, "policy"):
            known = set(stored.keys((dim,)))
            new = [position for position, label in enumerate(wanted.keys((dim,))) if label not in known]
            for name in [name for name, coordinate in stored.coords.items() if coordinate.dims == (dim,) and new]:
                values = np.concatenate([stored.coords[name].values, wanted.coords[name].values[new]])
                coords[name] = Coordinate((dim,), values, stored.coords[name].attrs)
    if "step" in stored.dims:
        coords |= _extended_steps(stored, wanted)
    return Layout(stored.dims, coords, stored.outputs | wanted.outputs, wanted.attrs | earlier_releases(stored, wanted))


def _extended_steps(stored: Layout, wanted: Layout) -> dict[str, Coordinate]:
    rows: dict[str, list[Any]] = {parameter: [] for parameter in stored.keys(("parameter",))}
    for parameter, value in dict.fromkeys(filter(None, stored.keys(ONE_AT_A_TIME) + wanted.keys(ONE_AT_A_TIME))):
        rows.setdefault(parameter, []).append(value)
    steps, dtype = max(len(stored.keys(("step",))), *map(len, rows.values())), stored.coords["value"].values.dtype
    blank = np.nan if dtype.kind == "f" else ""
    values = {
        "parameter": np.array(list(rows), dtype=object),
        "step": np.arange(1, steps + 1),
        "value": np.array([row + [blank] * (steps - len(row)) for row in rows.values()], dtype=dtype),
    }
    return {name: Coordinate(stored.coords[name].dims, values[name], stored.coords[name].attrs) for name in values}
