"""How a book was read, in words and figures that can be checked against its source."""

import json

from glwb_dask.errors import listed
from glwb_dask.model.book import Book
from glwb_dask.model.settings import Settings
from glwb_dask.readers.books.headers import Positions, unused_columns
from glwb_dask.readers.books.options import BookOptions
from glwb_dask.readers.books.values import is_numeric
from glwb_dask.readers.columns.cells import Cells


def facts_of(book: Book, cells: Cells, columns: Positions, options: BookOptions, base: Settings) -> dict[str, str]:
    table, good = cells.head, ~book.is_bad
    accounts, bases, ages, durations = (
        book.column(name, base)[good] for name in ("account_value", "benefit_base", "entry_age", "duration")
    )
    counts = book.counts[good]

    def use_of(name: str) -> str:
        is_read = is_numeric(name) and name not in options.lookup
        units = dict.fromkeys(cells.unit(at).name for at in columns[name] if is_read and cells.unit(at).name)
        titles = " + ".join(table.title(at) or f"column {at + 1}" for at in columns[name])
        return f"{titles} as {name}" + (f" in {listed(units)}" if units else "")

    unused = [table.title(at) or at + 1 for at in unused_columns(table, columns)]
    facts = {
        "Policies": f"{len(book):,}" + (f", for a count of {counts.sum():,.12g}" if "count" in columns else ""),
        "Lines": _lines(book, cells),
        "Columns used": ", ".join(map(use_of, columns)),
        "Columns not used": listed(unused, 60) or "none",
        "Total account": f"{counts @ accounts:,.2f}",
        "Total base": f"{counts @ bases:,.2f}",
        "Entry ages": f"{ages.min():g} to {ages.max():g}, mean {ages.mean():.1f}",
        "Durations": f"{durations.min():.2f} to {durations.max():.2f} years, mean {durations.mean():.2f}",
    }
    if book.valuation_date:
        facts["Valuation date"] = str(book.valuation_date)
    for name, wanted in options.filter.items():
        facts[f"Filter {name}"] = listed(wanted, 20) if isinstance(wanted, list) else str(wanted)
    for name, entries in options.lookup.items():
        meanings = (
            f"{key} = {json.dumps(entry, default=_type_name, ensure_ascii=False)}" for key, entry in entries.items()
        )
        facts[f"Lookup {name}"] = listed(meanings, 50)
    return facts


def _type_name(value: object) -> str:
    return f"a {type(value).__name__}" if hasattr(value, "iloc") else str(value)


def _lines(book: Book, cells: Cells) -> str:
    """All of the file's, by what became of them."""
    counts = {"policies": len(book) - len(book.refusals), "bad rows": len(book.refusals), **cells.other_lines}
    return f"{sum(counts.values()):,} = " + " + ".join(f"{count:,} {kind}" for kind, count in counts.items() if count)
