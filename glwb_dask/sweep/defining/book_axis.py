"""A book as the last axis of a sweep: a position for each policy, or for each group."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from glwb_dask.errors import InputError, listed, located
from glwb_dask.model.book import SCALES, Book
from glwb_dask.model.settings import Settings
from glwb_dask.readers.books.options import BookOptions
from glwb_dask.readers.files import FileReader
from glwb_dask.readers.options import plain_key
from glwb_dask.store.layout import Coordinate
from glwb_dask.store.names import LABEL, STORED_AS, safe_name
from glwb_dask.sweep.defining.axes import Axis, as_labels
from glwb_dask.valuation.outputs import ADD_UP, BESIDE_TOTALS, DIMENSIONS, OUTPUTS, STORED

MOST_CELLS = 5 * 10**8
_TAKEN = {
    *BESIDE_TOTALS,
    *DIMENSIONS.keys() - {"path", "month"},
    "status",
    "message",
    "policy",
    "group",
    "case",
    "sample",
    "inputs",
    "release",
}


class BookTable:
    """`[book]`, gathered from a sweep file and those that it extends. A path is relative to the file that has it."""

    def __init__(self, further_labels: Collection[str] = (), shown_policy: str | None = None) -> None:
        self.where = ""
        self._further_labels = further_labels
        self._shown_policy = shown_policy
        self._typed: dict[str, Any] = {}
        self._file_reader = FileReader()
        self._lookup_readers: dict[str, FileReader] = {}

    def add(self, typed: Mapping[str, Any], where: str, read_file: FileReader) -> None:
        self.where = where
        for key, value in ((plain_key(key), value) for key, value in typed.items()):
            is_merged = key in ("columns", "units", "filter", "lookup") and isinstance(value, Mapping)
            self._typed[key] = {**self._typed.get(key, {}), **value} if is_merged else value
            if key in ("file", "data"):
                self._file_reader = read_file
            elif is_merged and key == "lookup":
                self._lookup_readers |= dict.fromkeys(value, read_file)

    def read(self, base: Settings, given: frozenset[str]) -> Book | None:
        if not self.where:
            return None
        from glwb_dask.readers.books.book import read_book  # Arrow is slow to load.
        from glwb_dask.readers.books.policies import Context

        with located(self.where):
            options = BookOptions.parse(self._typed)
            options = options.model_copy(update={"labels": [*options.labels, *self._further_labels]})
            context = Context(base, given, self._file_reader, self._lookup_readers, self._shown_policy)
            return read_book(options, self._file_reader.folder, context)


def book_axis(book: Book, base: Settings, outputs: Collection[str], others: Collection[Axis]) -> Axis:
    if both := [name for axis in others for name in axis.columns if name in book.settings and name not in SCALES]:
        raise InputError(
            f"{both[0]} is set both by the book and on an axis. "
            "Stress a book with account_shock, equity_shock, rate_shift, mass_lapse and the scales."
        )
    taken = _TAKEN | {name for axis in others for name in axis.coords}
    taken |= {name for output in outputs for name in (output, *STORED[output].dims)}
    if clash := [name for name in book.labels if name in taken]:
        raise InputError(f"{clash[0]} cannot name a label in a store. Call the column otherwise under [book.columns].")
    if book.is_totalled and (refused := [name for name in outputs if name in OUTPUTS and name not in ADD_UP]):
        hint = " For the hedge, ask for guarantee_delta." if {"delta", "gamma"} & set(refused) else ""
        raise InputError(
            f"{listed(refused)} {'does' if len(refused) == 1 else 'do'} not add up over policies, so by gives no "
            f"totals.{hint} With by, outputs are among {listed(ADD_UP, 40)}."
        )
    dim, members = "group" if book.is_totalled else "policy", book.groups[0]
    if (cells := len(members) * int(np.prod([axis.size for axis in others]))) > MOST_CELLS:
        raise InputError(
            f"{cells:,} values of each output are past the limit of {MOST_CELLS:,}. Use by, or fewer cases."
        )
    labels = {name: as_labels(values)[codes[members]] for name, (values, codes) in book.labels.items()}
    if book.is_totalled:
        return Axis((dim,), {}, group_coordinates({name: labels[name] for name in book.by}, taken))
    described = {name: values for name, values in _descriptions(book, base).items() if name not in taken}
    return Axis((dim,), {}, _coordinates(described | labels | {dim: book.ids}, dim, list(book.labels), taken))


def group_coordinates(labels: dict[str, np.ndarray], taken: set[str]) -> dict[str, Coordinate]:
    """From each label's value in each group."""
    names = [", ".join(map(str, parts)) for parts in zip(*labels.values(), strict=True)] or ["all"]
    if len(set(names)) < len(names):
        names = [f"{name} ({number})" for number, name in enumerate(names, 1)]
    return _coordinates(labels | {"group": np.array(names, dtype=object)}, "group", list(labels), _TAKEN | taken)


def _coordinates(values: dict[str, np.ndarray], dim: str, labels: list[str], taken: set[str]) -> dict[str, Coordinate]:
    """A label whose name would not do for an array is stored under another."""
    names = taken | (values.keys() - labels) | {"zarr.json"}
    coords = {}
    for name, own in values.items():
        attrs = {"long_name": name.replace("_", " ").capitalize()}
        if name in labels:
            names.add(stored_as := safe_name(name.lstrip("_"), names))
            attrs |= {LABEL: name, STORED_AS: stored_as} if stored_as != name else {}
        coords[name] = Coordinate((dim,), own, attrs)
    return coords


def _descriptions(book: Book, base: Settings) -> dict[str, np.ndarray]:
    """What a report draws values against, before any stress."""
    account, benefit_base, entry_age, duration = (
        book.column(n, base) for n in ("account_value", "benefit_base", "entry_age", "duration")
    )
    return {
        "moneyness": np.where(book.is_bad, np.nan, account / benefit_base),
        "attained_age": np.where(book.is_bad, np.nan, entry_age + duration),
        "total_base": benefit_base * book.known_counts,
    }
