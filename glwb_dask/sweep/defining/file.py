"""Sweep files, with `extends` and `--set`, to a Sweep."""

import json
import math
import os
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from glwb_dask.errors import InputError, as_typed, located
from glwb_dask.model.book import SCALES
from glwb_dask.model.settings import DEFAULTS, Settings, by_setting_name, parse_settings, parse_value
from glwb_dask.model.source import Reading
from glwb_dask.readers.cells.in_memory import is_in_memory
from glwb_dask.readers.cells.text import locate
from glwb_dask.readers.files import FileReader, read_cases
from glwb_dask.readers.meaning.cases import BASE_VALUE, Cases
from glwb_dask.readers.meaning.published import read_published
from glwb_dask.readers.options import Options, plain_key
from glwb_dask.readers.toml import check_nesting, read_toml
from glwb_dask.sweep.defining.axes import Axis, cases_axis, grid_axis, one_at_a_time_axis, parse_values, typed_values
from glwb_dask.sweep.defining.book_axis import BookTable, book_axis
from glwb_dask.sweep.defining.projection_table import ProjectionTable
from glwb_dask.sweep.defining.ranges import Range, check_size, is_range
from glwb_dask.sweep.defining.sampling import Sample
from glwb_dask.sweep.defining.sweep import Sweep
from glwb_dask.valuation.outputs import (
    DEFAULT_OUTPUTS,
    NEEDING_A_LIABILITY,
    PROJECTED,
    STORED,
    parse_boundary,
    parse_outputs,
)

SweepSource = str | os.PathLike[str] | Mapping[str, Any]
_SETTING_TABLES = ("base", "grid", "one_at_a_time")
_MOST_EXTENDED = 500
_MOST_VALUES_RECORDED = 5000
_SECOND_AXES = ("one_at_a_time", "cases", "sample")


class _SweepFile(Options):
    title: str = ""
    outputs: list[str] | str = []
    extends: str | Path | list[str | Path] = []
    compare_with: Any = None
    base: dict[str, Any] = {}
    grid: dict[str, Any] = {}
    one_at_a_time: dict[str, Any] = {}
    cases: Any = None
    sample: dict[str, Any] = {}
    boundary: dict[str, Any] = {}
    book: dict[str, Any] = {}
    projection: dict[str, Any] = {}
    calibration: dict[str, Any] = {}
    """The record that `glwb calibrate` leaves."""


class _Entry(NamedTuple):
    """Something typed, with where it was typed."""

    typed: Any
    where: str
    read_file: FileReader
    is_override: bool = False


class _Document:
    """A sweep file laid over those that it extends."""

    def __init__(self, book: BookTable) -> None:
        self.entries: dict[str, _Entry] = {}
        self.book = book
        self.projection = ProjectionTable()
        self._files = 0
        self.tables: dict[str, dict[str, _Entry]] = {table: {} for table in _SETTING_TABLES}

    def add(self, typed: Mapping[str, Any], name: str, read_file: FileReader, below: tuple[Path, ...] = ()) -> None:
        with located(name):
            if misplaced := [key for key in typed if plain_key(key) in DEFAULTS]:
                raise InputError(f"{misplaced[0]} is a setting. Put it under [base], or under [grid] to vary it.")
            document = _SweepFile.parse(typed)
        for extended in filter(None, document.extends if isinstance(document.extends, list) else [document.extends]):
            parent = locate(str(extended), read_file.folder)
            with located(f"{name}, extends"):
                if parent.resolve() in below:
                    raise InputError(f"{parent} extends itself in a cycle.")
                self._files += 1
                if self._files > _MOST_EXTENDED + 1:
                    raise InputError(f"the chain of files is past the limit of {_MOST_EXTENDED}. Merge some of them.")
                inherited, _ = read_toml(parent)
            self.add(inherited, str(parent), read_file.beside(parent), (*below, parent.resolve()))
        for key, value in document:
            if key not in document.model_fields_set:
                continue
            if key == "book":
                with located(f"{name}, [book]"):
                    self.book.add(value, f"{name}, [book]", read_file)
                continue
            if key == "projection":
                self.projection.add(value, f"{name}, [projection]", read_file.folder)
                continue
            if key not in _SETTING_TABLES:
                self.entries[key] = _Entry(
                    value, f"{name}, {key if key in ('outputs', 'compare_with') else [key]}", read_file
                )
                continue
            with located(f"{name}, [{key}]"):
                if key == "one_at_a_time" and not value:
                    raise InputError("the table is empty. Give a setting and its values.")
                for setting, given in by_setting_name(value).items():
                    if key == "base":  # It fixes what an extended file varied.
                        self.tables["grid"].pop(setting, None)
                    self.tables[key][setting] = _Entry(given, f"{name}, [{key}] {setting}", read_file)

    def override(self, settings: Mapping[str, Any], read_file: FileReader) -> None:
        """A setting that is a grid axis gets these values in place of its own. Any other goes into the base."""
        with located(option := as_typed("--set", "settings")):
            for name, typed in by_setting_name(settings).items():
                table = self.tables["grid" if name in self.tables["grid"] else "base"]
                labelled = table[name].typed if name in table else None
                if (
                    isinstance(labelled, Mapping)
                    and isinstance(typed, str)
                    and typed in labelled
                    and not is_range(labelled)
                ):
                    table[name] = table[name]._replace(typed={typed: labelled[typed]})
                else:
                    table[name] = _Entry(typed, f"{option} {name}", read_file, is_override=True)


def load_sweep(
    source: SweepSource,
    overrides: Mapping[str, Any] | None = None,
    files: FileReader | None = None,
    book: BookTable | None = None,
) -> Sweep:
    """Read and check a sweep, from a TOML file or the same content as a dict."""
    document, read_file = _Document(book or BookTable()), files or FileReader()
    if isinstance(source, Mapping):
        name, where = "sweep", "the sweep"
        with located(where):
            check_nesting(source)
        document.add(source, where, read_file)
        text = json.dumps(_plain(source), indent=2)
    elif isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        (typed, text), name, where = read_toml(path), path.stem, str(path)
        document.add(typed, where, read_file.beside(path), (path.resolve(),))
    else:
        raise InputError(f"a sweep is the path of a TOML file or a dict, not {type(source).__name__}.")
    document.override(overrides or {}, read_file)
    return _build(document, name, where, text)


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if is_in_memory(value) and hasattr(value, "iloc"):
        return f"a {type(value).__name__} of {len(value):,} rows"
    if is_in_memory(value) and sum(map(len, value)) > _MOST_VALUES_RECORDED:
        return f"a table of {len(value):,} rows"
    if isinstance(value, np.ndarray):
        return _plain(value.tolist())
    if hasattr(value, "dims"):
        return f"a {type(value).__name__} of {value.size:,} values"
    if isinstance(value, Collection) and not isinstance(value, str):
        return [_plain(item) for item in value] if len(value) <= 1000 else f"{len(value)} values"
    return value if isinstance(value, str | int | float | None) else str(value)


def _build(document: _Document, name: str, where: str, text: str) -> Sweep:
    entries, tables = document.entries, document.tables

    def parsed(key: str, parse: Any, default: Any = None) -> Any:
        if key not in entries:
            return default
        with located(entries[key].where.replace("'", "")):
            return parse(entries[key].typed, entries[key].read_file)

    def each(table: str, parse: Any) -> dict[str, Any]:
        results = {}
        for setting, entry in tables[table].items():
            with located(entry.where):
                results[setting] = parse(setting, entry.typed, entry.read_file)
        return results

    if len(second := [key for key in _SECOND_AXES if key in entries or tables.get(key)]) > 1:
        raise InputError(f"{where}: [{second[0]}] and [{second[1]}] cannot be combined. Keep one of them.")
    projected = tuple(PROJECTED) if document.projection.where else ()
    outputs = parsed("outputs", lambda typed, _: parse_outputs(typed, projected), projected or DEFAULT_OUTPUTS)
    outputs = tuple(dict.fromkeys(outputs + projected))
    labels = parsed("boundary", lambda typed, _: parse_boundary(_boundary_points(typed)), parse_boundary({}))
    base = {**DEFAULTS, **each("base", parse_value)}

    # Sizes first, so that a sweep past the limit is refused before any of it is built.
    grid, steps = (each(table, lambda s, typed, _: typed_values(s, typed)) for table in ("grid", "one_at_a_time"))
    sample, cases = parsed("sample", lambda typed, _: Sample.parse(typed)), parsed("cases", _cases)
    second_size = (
        sample.size if sample else len(cases.labels) if cases else len(steps) * max(map(len, steps.values()), default=0)
    )
    with located(where):
        check_size(math.prod(map(len, grid.values())) * max(second_size, 1))

    def second_axis(unmoved: Settings) -> list[Axis]:
        if steps:
            values = each("one_at_a_time", lambda s, _, read_file: parse_values(s, steps[s], read_file))
            with located(f"{where}, [one_at_a_time]"):
                return [one_at_a_time_axis(values, unmoved)]
        return [cases_axis(cases, unmoved)] if cases else [parsed("sample", lambda *_: sample.axis())] if sample else []

    axes: list[Axis] = list(each("grid", lambda s, _, read_file: grid_axis(s, grid[s], read_file)).values())
    axes += second_axis(base)
    for setting in axes[-1].columns if second else ():
        if setting in grid:
            raise InputError(f"{where}: {setting} varies in both [grid] and [{second[0]}]. Keep it in one of them.")
        if sample and setting in tables["base"] and tables["base"][setting].is_override:
            raise InputError(
                f"{tables['base'][setting].where}: {where} samples it in [sample.ranges]. Remove it there to fix it."
            )
    given = frozenset([*tables["base"], *(setting for axis in axes for setting in axis.columns)])
    if projection := document.projection.read():
        if not projection.has_liability:
            outputs = tuple(name for name in outputs if name not in NEEDING_A_LIABILITY)
        labels = replace(labels, path=range(projection.path_count), month=tuple(projection.stored_months.tolist()))
    book = document.book.read(base, given)
    if book and projection:
        book = replace(book, is_totalled=True)
    if book:
        with located(document.book.where):
            if fixed := [name for name, entry in tables["base"].items() if entry.is_override and name in book.settings]:
                raise InputError(f"{fixed[0]} is set by the book, so {as_typed('--set', 'settings')} cannot change it.")
            if book.is_totalled and not (projection or "outputs" in entries):
                outputs = ("price",)  # Delta does not add up.
            if second and (neutral := {name: 1.0 for name in SCALES if name in book.terms and base[name] != 1}):
                axes[-1:] = second_axis(base | neutral)  # A case that is silent leaves the book's scale as it is.
            axes.append(book_axis(book, base, outputs, axes))
    sweep = Sweep(
        name,
        parsed("title", lambda typed, _: typed) or name,
        text,
        outputs,
        labels,
        base,
        given,
        tuple(axes),
        parsed("compare_with", lambda typed, read_file: read_published(typed, read_file.folder)),
        tuple(axes[-1 - bool(book)].columns) if sample and sample.indices else (),
        cases.reading if cases and cases.file else None,
        book,
        projection,
        {setting: entry.where.removesuffix(f" {setting}") for setting, entry in tables["base"].items()},
    ).with_error_parts()
    by_year = any("projection_year" in STORED[output].dims for output in outputs)
    return replace(sweep, labels=labels.over(sweep.most_years_left())) if by_year else sweep


def _cases(typed: Any, read_file: FileReader) -> Cases:
    """From a file, or written out as `[cases.name]`."""
    if not (isinstance(typed, Mapping) and typed and all(isinstance(case, Mapping) for case in typed.values())):
        return read_cases(typed, read_file)
    cases = []
    for label, settings in typed.items():
        with located(str(label)):
            cases.append(parse_settings(settings, read_file))
    columns = {name: [case.get(name, BASE_VALUE) for case in cases] for case in cases for name in case}
    return Cases("", [str(label) for label in typed], columns, {}, Reading())


def _boundary_points(typed: Mapping[str, Any]) -> dict[str, Any]:
    points = {}
    for key, values in typed.items():
        with located(key):
            points[plain_key(key)] = Range.parse(values) if is_range(values) else values
    return points
