"""A policy file as a Book."""

import warnings
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from glwb_dask.errors import Note, located
from glwb_dask.model.book import Book
from glwb_dask.model.parameter import Number
from glwb_dask.model.source import Reading
from glwb_dask.readers.books import values
from glwb_dask.readers.books.description import facts_of
from glwb_dask.readers.books.headers import Positions, column_headed, find_columns, header_score
from glwb_dask.readers.books.options import BookOptions
from glwb_dask.readers.books.policies import Context, Policies
from glwb_dask.readers.books.sense import Doubts
from glwb_dask.readers.books.totals import fault_false_totals, leave_out_totals
from glwb_dask.readers.books.units import AMOUNTS, check_units, refuse_unclear_unit, unit_of
from glwb_dask.readers.cells.dates import valuation_date
from glwb_dask.readers.columns.cells import Cells
from glwb_dask.readers.columns.lines import best_header
from glwb_dask.readers.columns.long_table import Arrow
from glwb_dask.readers.columns.opening import open_long_table

_COUNT = Number(0, 1e12)


def read_book(options: BookOptions, folder: Path, context: Context) -> Book:
    book, ids = _read(options, folder, context)
    # Ids take much room as Python's texts, so they wait until that of the file's text has been given back.
    pa.default_memory_pool().release_unused()
    return _with_ids(book, ids)


def _with_ids(book: Book, ids: Arrow | None) -> Book:
    return book if ids is None else replace(book, ids=np.asarray(ids.to_numpy(zero_copy_only=False)))


def _read(options: BookOptions, folder: Path, context: Context) -> tuple[Book, Arrow | None]:
    """With its policies numbered, and any ids beside it."""
    cells, columns = _rows_of_policies(options, folder)
    cells.fault_misshapen_rows()
    fault_false_totals(cells, columns)
    ids = values.ids_in(cells, columns["policy"][0]) if "policy" in columns else None
    pa.default_memory_pool().release_unused()
    counts = np.broadcast_to(1.0, len(cells))
    if "count" in columns:
        counts = values.in_range(cells, columns["count"][0], values.summed(cells, columns["count"]), _COUNT)
    policies = Policies(cells, columns, options, context)
    refusals = cells.refusals()

    by = tuple(dict.fromkeys(options.by or []))
    book = Book(
        ids=np.arange(1, len(cells) + 1),
        counts=counts,
        numbers=policies.numbers,
        terms=policies.terms,
        labels={name: policies.label(name) for name in dict.fromkeys([*by, *options.lookup, *options.labels])},
        by=by,
        is_totalled=options.by is not None,
        refusals=refusals,
        valuation_date=valuation_date(options.valuation_date, options.date_order) if options.valuation_date else None,
        origins=policies.origins,
        columns=tuple(columns),
        issue_dates=policies.issue_dates,
        skips_bad_rows=options.skip_bad_rows,
        unread_bases=_unread_bases(cells, columns, refusals),
        accepts_defaults=options.defaults == "paper",
        left_to_the_base=policies.left_to_the_base,
    )
    _warn_of_doubts(book, cells, columns, policies, context)
    if context.shown_policy is not None:
        position = _with_ids(book, ids).position_of(context.shown_policy)
        book = replace(book, row_as_read=_row_as_read(cells, columns, position))

    table = cells.head
    facts = facts_of(book, cells, columns, options, context.base)
    line = f"{table.name}: " + "; ".join(f"{name[0].lower()}{name[1:]}: {fact}" for name, fact in facts.items())
    for warning in table.sheet.warnings:
        warnings.warn(warning, Note, stacklevel=2)
    return replace(book, reading=Reading(line, tuple(table.sheet.warnings)), facts=table.facts | facts), ids


def _unread_bases(cells: Cells, columns: Positions, bad_rows: Collection[int]) -> tuple[int, ...]:
    if not bad_rows:
        return ()
    is_read = ~cells.is_misshapen()
    for name in {"count", "benefit_base" if "benefit_base" in columns else "premium"} & columns.keys():
        is_read &= values.summed(cells, columns[name]) >= 0
    return tuple(row for row in sorted(bad_rows) if not is_read[row])


def _row_as_read(cells: Cells, columns: Positions, at: int) -> dict[str, str]:
    used = sorted({column for positions in columns.values() for column in positions})
    return {cells.head.title(column) or f"column {column + 1}": cells.as_written(column, at) for column in used}


def _rows_of_policies(options: BookOptions, folder: Path) -> tuple[Cells, Positions]:
    """Without rows of totals, and those that the filter leaves out."""
    source = open_long_table(options, folder, best_header(header_score(options), options))
    table = source.head
    columns = find_columns(table, options)
    check_units(options.units, list(columns))
    with located("filter"):
        filtered = {
            name: columns[name][0] if name in columns else column_headed(table, name, "its key")
            for name in options.filter
        }
    used = {0, *filtered.values(), *(at for positions in columns.values() for at in positions)}
    cells = Cells(source, used, options.decimal, options.skip_bad_rows)
    numeric = {name: found for name, found in columns.items() if values.is_numeric(name) and name not in options.lookup}
    for name, positions in numeric.items():
        for column in positions:
            cells.declare_numeric(column, unit_of(table, column, name, options.units), name in AMOUNTS)

    leave_out_totals(cells, {name: found for name, found in columns.items() if name not in options.lookup})
    cells.apply_filter(options.filter, filtered)
    for name in (name for name in numeric if name not in options.units):
        refuse_unclear_unit(cells, numeric[name][0], name)
    return cells, columns


def _warn_of_doubts(book: Book, cells: Cells, columns: Positions, policies: Policies, context: Context) -> None:
    if book.refusals:
        count, first = len(book.refusals), book.refusals[min(book.refusals)]
        cells.head.warn(f"{count:,} bad {'row is' if count == 1 else 'rows are'} left out. The first is {first}")
    doubts = Doubts(book, cells, columns, context)
    doubts.of_defaults()
    doubts.of_overridden(policies)
    doubts.of_ages_and_durations()
    doubts.of_amounts()
    doubts.of_rates()
    if book.valuation_date:
        doubts.of_dates(book.valuation_date)
