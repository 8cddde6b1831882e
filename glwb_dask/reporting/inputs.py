"""What went into a store, as tables."""

import json
from typing import Any, NamedTuple

import xarray as xr

from glwb_dask.reporting.pivot import Pivot
from glwb_dask.reporting.wording import label_text, with_units

_MOST_FILES, _MOST_AXIS_LABELS = 50, 12


class Assumption(NamedTuple):
    name: str
    value: str
    meaning: str
    is_default: bool


def input_tables(results: xr.Dataset) -> list[Pivot]:
    """The files with their fingerprints, and how each book was read."""
    attrs, tables = results.attrs, []
    books = {"As read": attrs["book"]} if "book" in attrs else {}
    if change := attrs.get("change"):
        books = {change["opening_date"]: change["opening_book"], f"{change['closing_date']}, closing": attrs["book"]}
    if readings := list(attrs.get("readings", {})):
        tables.append(_files(readings, attrs.get("fingerprints", {}), has_book=bool(books)))
    if books:
        names = dict.fromkeys(name for book in books.values() for name in book["facts"])
        rows: list[tuple[list[str], list[str]]] = [
            ([name, *(label_text(book["facts"].get(name, "-")) for book in books.values())], []) for name in names
        ]
        tables.append(Pivot("What was read", ["What", *books], "", [], rows, 0))
    if change:
        tables.append(_period(change, attrs["base"]))
    return tables


def _files(readings: list[str], fingerprints: dict[str, str], has_book: bool) -> Pivot:
    rows: list[tuple[list[str], list[str]]] = []
    for line in readings[:_MOST_FILES]:
        name, _, reading = line.partition(": ")
        shown = "a book: see below" if has_book and reading.startswith("policies: ") else reading
        rows.append(([name, shown, *[fingerprints.get(line, "-")] * bool(fingerprints)], []))
    remark = "A fingerprint is a digest of the numbers that were read. Saving a file again leaves it as it is."
    names = ["File", "Read as", *["Fingerprint"] * bool(fingerprints)]
    return Pivot("Inputs", names, "", [], rows, len(readings) - len(rows), remark * bool(fingerprints))


def _period(change: dict[str, Any], closing: dict[str, Any]) -> Pivot:
    bonds = "from the curves" if change["bond_return"] is None else f"{change['bond_return']:+.2%}"
    described = {"Equity return": f"{change['equity_return']:+.2%}", "Bond return": bonds}
    for name, now in closing.items():
        if (then := change["opening_base"].get(name)) != now:
            described[name] = f"from {_text(then)} to {_text(now)}"
    return Pivot(
        "The period, and the settings that changed",
        ["What", "How"],
        "",
        [],
        [([*row], []) for row in described.items()],
        0,
    )


def _text(value: Any) -> str:
    if isinstance(value, dict) and "digest" in value:
        return label_text(f"{value['file']} ({value['digest']})")
    return json.dumps(value, ensure_ascii=False) if isinstance(value, dict | list) else label_text(value)


def assumptions_of(results: xr.Dataset) -> list[Assumption]:
    rows, attrs = [], results.attrs
    for name, details in attrs["parameters"].items():
        value, meaning = attrs["base"].get(name), with_units(details)
        if name == "method" and "methods" in attrs:
            valued = "; ".join(f"{method} for {what}" for method, what in attrs["methods"].items())
            rows.append(Assumption(name, label_text(valued), meaning, list(attrs["methods"]) == ["tree_imex"]))
        elif name in attrs.get("book", {}).get("settings", []):
            rows.append(Assumption(name, "from the book", meaning, False))
        elif name in results.coords:
            labels = list(dict.fromkeys(results[name].values.ravel().tolist()))
            shown = ", ".join(map(_text, labels[:_MOST_AXIS_LABELS])) + ", …" * (len(labels) > _MOST_AXIS_LABELS)
            rows.append(Assumption(name, f"varies: {shown}" if len(labels) > 1 else shown, meaning, False))
        elif value is not None and name not in attrs["unused_settings"]:
            is_default = details["default"] in (value, None) and not isinstance(value, dict | list)
            rows.append(Assumption(name, _text(value), meaning, is_default))
    return rows


def uses_recalled_health(results: xr.Dataset) -> bool:
    """Whether some scenario may have the paper's chain."""
    attrs = results.attrs
    if "uses_paper_health" in attrs:
        return bool(attrs["uses_paper_health"])
    base = attrs["base"] | dict.fromkeys(attrs.get("book", {}).get("settings", []), "the book")
    return base.get("health_table", "an axis") is None and base.get("life_table", "an axis") is None
