"""The axes of a sweep: which settings vary along each, and how its positions are labelled."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from glwb_dask.arrays import Bools, Ints
from glwb_dask.errors import InputError, located
from glwb_dask.model.lapses import is_list_of_points
from glwb_dask.model.settings import PARAMETERS, Settings, as_text, parse_value
from glwb_dask.model.source import FromFile, SourcedTable
from glwb_dask.model.steps import NumberOrTable
from glwb_dask.readers.cells.in_memory import is_in_memory
from glwb_dask.readers.files import FileReader
from glwb_dask.readers.meaning.cases import BASE_VALUE, Cases
from glwb_dask.readers.options import plain_key
from glwb_dask.store.layout import BASE, ONE_AT_A_TIME, Coordinate
from glwb_dask.sweep.defining.ranges import Range, is_range


@dataclass(frozen=True)
class Column:
    """One setting along an axis. Equal values share a code."""

    values: list[Any]
    codes: Ints

    @classmethod
    def of(cls, along: Sequence[Any]) -> "Column":
        known: dict[Any, int] = {}
        codes = np.fromiter((known.setdefault(value, len(known)) for value in along), np.int64, len(along))
        return cls(list(known), codes)


@dataclass(frozen=True)
class Axis:
    dims: tuple[str, ...]
    columns: dict[str, Column]
    coords: dict[str, Coordinate]
    file: str = ""
    padding: Bools | None = field(default=None)
    left_to_the_base: dict[str, Bools] = field(default_factory=dict)
    """For settings that it gives at some positions only: the others."""

    @property
    def size(self) -> int:
        return math.prod(len(self.coords[dim].values) for dim in self.dims)


def setting_attrs(name: str) -> dict[str, str]:
    return {"long_name": PARAMETERS[name].description, "units": PARAMETERS[name].unit}


def as_labels(values: Sequence[Any]) -> np.ndarray:
    """Numbers or flags if all are, and otherwise text."""
    if all(isinstance(value, int | float) for value in values):
        return np.array(values)
    return np.array([as_text(value) for value in values], dtype=object)


def typed_values(name: str, typed: Any) -> Collection[Any]:
    """An axis as typed, as something whose length is known: a list, a range, or a table of labelled values."""
    if isinstance(PARAMETERS[name].kind, FromFile) and is_in_memory(typed):
        return [typed]
    if is_range(typed):
        return Range.parse(typed)  # type: ignore[return-value]
    if isinstance(typed, Mapping):
        keys = {plain_key(key) for key in typed}
        kind = PARAMETERS[name].kind
        if isinstance(kind, NumberOrTable) and keys and all(re.fullmatch(r"[\d.]+", str(key)) for key in typed):
            raise InputError(
                f"a table by {kind.key_name} is one value. Put it in a list, like [{kind.example}]. "
                "For an axis with labels, make them words."
            )
        typed = [typed] if keys & {"file", "data", "fair_at"} else typed
    elif (
        isinstance(typed, str | Path)
        or not isinstance(typed, Collection)
        or (name == "lapse_multiplier" and is_list_of_points(typed))
    ):
        typed = [typed]
    if not len(typed):
        raise InputError("the axis is empty. Give it at least one value.")
    return typed


def parse_values(name: str, typed: Collection[Any], read_file: FileReader) -> list[Any]:
    if isinstance(typed, Mapping):
        values = []
        for label, value in typed.items():
            with located(str(label)):
                values.append(parse_value(name, value, read_file))
        return values
    return [parse_value(name, value, read_file) for value in typed]


def _refuse_repeats(labels: Sequence[Any]) -> None:
    seen = set()
    for label in labels:
        key = label.digest if isinstance(label, SourcedTable) else label
        if key in seen:
            raise InputError(
                f"{as_text(label)} is on the axis twice. Remove one, or label them like {{ a = …, b = … }}."
            )
        seen.add(key)


def grid_axis(name: str, typed: Collection[Any], read_file: FileReader) -> Axis:
    values = parse_values(name, typed, read_file)
    if isinstance(typed, Mapping):
        labels = np.array([str(label) for label in typed], dtype=object)
    else:
        labels = as_labels([_file_label(value, given) for value, given in zip(values, typed, strict=True)])
    _refuse_repeats(labels.tolist())
    coords = {name: Coordinate((name,), labels, setting_attrs(name))}
    if isinstance(typed, Mapping) or any(isinstance(value, SourcedTable) for value in values):
        coords[f"{name}_value"] = Coordinate((name,), as_labels(values), setting_attrs(name))
    return Axis((name,), {name: Column.of(values)}, coords)


def _file_label(value: Any, typed: Any) -> Any:
    if not isinstance(value, SourcedTable):
        return value
    chosen = [
        str(typed[key]) for key in ("sheet", "table", "column", "date") if isinstance(typed, Mapping) and key in typed
    ]
    return " ".join([value.file, *chosen])


def one_at_a_time_axis(steps: Mapping[str, list[Any]], base: Settings) -> Axis:
    """Each parameter moves through its values while the others stay at the base. The base is solved too."""
    length = max(map(len, steps.values()))
    for name, values in steps.items():
        with located(name):
            _refuse_repeats(values)
    rows = dict(steps)
    if not any(base[name] in values for name, values in steps.items()):
        rows[BASE] = [0]
    moves = [
        (name, values[step]) if step < len(values) else None for name, values in rows.items() for step in range(length)
    ]
    padding = np.array([move is None for move in moves])
    given = as_labels([move[1] for move in moves if move])
    labels = np.full(len(moves), "", dtype=object) if given.dtype == object else np.full(len(moves), np.nan)
    labels[~padding] = given
    return Axis(
        ONE_AT_A_TIME,
        {name: Column.of([m[1] if m and m[0] == name else base[name] for m in moves]) for name in steps},
        {
            "parameter": Coordinate(("parameter",), np.array(list(rows), dtype=object), {"long_name": "Setting moved"}),
            "step": Coordinate(("step",), np.arange(1, length + 1), {"long_name": "Step"}),
            "value": Coordinate(ONE_AT_A_TIME, labels.reshape(-1, length), {"long_name": "Value of the setting moved"}),
        },
        padding=padding,
        left_to_the_base={name: np.array([bool(move and move[0] != name) for move in moves]) for name in steps},
    )


def listed_axis(dim: str, labels: Sequence[Any], along: Mapping[str, Sequence[Any]], file: str = "") -> Axis:
    """One dimension on which several settings vary together. Each is stored as a coordinate."""
    columns = {name: Column.of(values) for name, values in along.items()}
    coords = {dim: Coordinate((dim,), as_labels(labels), {"long_name": dim.capitalize()})}
    for name, column in columns.items():
        numeric = all(value is None or type(value) in (int, float) for value in column.values)
        values = np.array(column.values, dtype=float) if numeric and None in column.values else as_labels(column.values)
        coords[name] = Coordinate((dim,), values[column.codes], setting_attrs(name))
    return Axis((dim,), columns, coords, file)


def cases_axis(cases: Cases, base: Settings) -> Axis:
    along = {name: [base[name] if v is BASE_VALUE else v for v in values] for name, values in cases.columns.items()}
    silent = {name: np.array([value is BASE_VALUE for value in values]) for name, values in cases.columns.items()}
    return replace(listed_axis("case", cases.labels, along, cases.file), left_to_the_base=silent)
