"""A policy file as a Book."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.compute as pc

from glwb_dask.errors import InputError, Note, listed, located
from glwb_dask.model.book import OWN_NUMBERS, Book, Coded
from glwb_dask.model.contract import OLDEST_AGE
from glwb_dask.model.parameter import Flag, Number, Whole
from glwb_dask.model.settings import PARAMETERS, ReadFile, Settings, parse_settings, parse_value
from glwb_dask.model.source import FromFile, Reading
from glwb_dask.readers.books.ages import years_between
from glwb_dask.readers.books.cells import Cells
from glwb_dask.readers.books.columns import open_long_table
from glwb_dask.readers.books.headers import SUMMED, find_columns, header_score
from glwb_dask.readers.books.options import BookOptions
from glwb_dask.readers.cells.dates import valuation_date
from glwb_dask.readers.cells.numbers import is_number
from glwb_dask.readers.toml import toml_or_text

_COUNT = Number(0, 1e12)


def read_book(
    options: BookOptions, folder: Path, base: Settings, read_file: ReadFile, readers: Mapping[str, ReadFile]
) -> Book:
    """`readers` read the files that each lookup names. An empty cell, where allowed, has the value in `base`."""
    source = open_long_table(options, folder, header_score(options))
    table, columns = source.head, find_columns(source.head, options)
    used = {at for positions in columns.values() for at in positions}
    cells = Cells(source, used | {0}, options.skip_bad_rows)
    _refuse_totals(cells, used | {0})
    ids = _ids(cells, columns["policy"][0]) if "policy" in columns else np.arange(1, len(cells.rows) + 1)
    counts = _in_range(cells, columns["count"], _COUNT, None) if "count" in columns else np.ones(len(ids))
    numbers, terms = {}, {}
    origins: dict[str, str] = {}

    def claim(name: str, origin: str) -> str:
        if origins.setdefault(name, origin) != origin:
            raise table.error(f"{name} is set both by {origins[name]} and by {origin}. Keep one.")
        return name

    for name in (name for name in columns if name in PARAMETERS and name not in options.lookup):
        parameter, origin = PARAMETERS[name], f"column {table.column_name(columns[name][0])}"
        if name in OWN_NUMBERS:
            numbers[claim(name, origin)] = _in_range(
                cells, columns[name], parameter.kind, base[name] if parameter.used_when else None
            )
        else:
            terms[claim(name, origin)] = _term(cells, columns[name][0], name, base[name], read_file)
    if "issue_date" in columns or "birth_date" in columns:
        numbers[claim("duration", "issue_date")], ages = _from_dates(cells, columns, options)
        if ages is not None:
            terms[claim("entry_age", "birth_date")] = Coded(list(range(OLDEST_AGE)), ages)
    for name, entries in options.lookup.items():
        with located(f"lookup.{name}"):
            looked_up = _looked_up(cells, columns[name][0], name, entries, base, readers.get(name, read_file))
        terms |= {claim(setting, f"lookup.{name}"): coded for setting, coded in looked_up.items()}
    if not origins:
        raise table.error("no column is a setting or a date. Say which is which under [book.columns].")
    refusals = cells.refusals()
    labels = {}
    for name in dict.fromkeys([*(options.by or []), *options.lookup, *options.labels]):
        labels[name] = _label(cells, name, columns, options, numbers, terms)
    book = Book(
        ids, counts, numbers, terms, labels, tuple(dict.fromkeys(options.by or [])), options.by is not None, refusals
    )
    return _described(book, cells, columns, base)


def _refuse_totals(cells: Cells, positions: set[int]) -> None:
    for column in positions:
        if cells.shown(column, len(cells.rows) - 1).strip("' :").lower() in ("total", "totals", "sum", "grand total"):
            is_last = np.arange(len(cells.rows)) == len(cells.rows) - 1
            cells.fault(is_last, column, lambda _: "this looks like a row of totals, and not a policy.")


def _ids(cells: Cells, column: int) -> np.ndarray:
    """A bad id is refused even where bad rows are skipped, for it could label nothing."""
    texts = cells.text(column)
    encoded = texts.dictionary_encode()
    codes = encoded.indices.to_numpy()
    is_empty = pc.match_substring_regex(texts, r"^(#(N/A|[A-Z/0]+[!?]))?$").to_numpy(zero_copy_only=False)
    if len(encoded.dictionary) < len(texts) or is_empty.any():
        first = np.unique(codes, return_index=True)[1][codes]
        cells.skips = False
        cells.fault(is_empty, column, lambda _: "the id is missing.")
        cells.fault(
            first != np.arange(len(codes)),
            column,
            lambda at: f"the id {cells.shown(column, at)} is a duplicate of that in row {cells.rows[first[at]]}.",
        )
    return np.asarray(texts.to_numpy(zero_copy_only=False))


def _in_range(cells: Cells, positions: list[int], kind: Any, if_empty: float | None) -> np.ndarray:
    """In a sum, an empty cell is 0 unless all are."""
    parts = np.array([cells.numbers(at) for at in positions])
    is_empty, values = np.isnan(parts).all(axis=0), np.nansum(parts, axis=0)
    if if_empty is None:
        cells.fault(is_empty, positions[0], lambda _: "the cell is empty.")
    else:
        values[is_empty] = if_empty
    is_whole = isinstance(kind, Whole)
    fits = (values <= kind.high) & (
        (values >= kind.low) & (values % 1 == 0)
        if is_whole
        else values > kind.low
        if kind.above_low
        else values >= kind.low
    )
    cells.fault(
        ~fits,
        positions[0],
        lambda at: f"{values[at]:g} is out of range. The range is {kind}{', in whole numbers' * is_whole}.",
    )
    values[~fits] = 1
    return values.astype(np.int64) if is_whole else values


def _merged(coded: Coded) -> Coded:
    """Different spellings of one value get one code."""
    known: dict[Any, int] = {}
    renumbered = np.array([known.setdefault(value, len(known)) for value in coded.values], dtype=np.int64)
    return Coded(list(known), renumbered[coded.codes])


def _term(cells: Cells, column: int, name: str, in_base: Any, read_file: ReadFile) -> Coded:
    parameter, coded = PARAMETERS[name], cells.coded(column)
    read_number = cells.number_reader(column, coded.values, not isinstance(parameter.kind, Whole))

    def parse(text: str) -> Any:
        if not text and (parameter.default is None or parameter.used_when):
            return in_base
        if not text:
            raise InputError("the cell is empty.")
        is_numeric = is_number(text) and not isinstance(parameter.kind, Flag | FromFile)
        return parse_value(name, read_number(text) if is_numeric else toml_or_text(text), read_file)

    return _merged(cells.parsed(column, coded, parse, in_base))


def _from_dates(
    cells: Cells, columns: dict[str, list[int]], options: BookOptions
) -> tuple[np.ndarray, np.ndarray | None]:
    """Durations, and ages at entry if there are dates of birth."""
    if "issue_date" not in columns:
        raise cells.head.error("birth_date gives the age at issue only with issue_date. Name that column too.")
    today, positions = (
        np.datetime64(valuation_date(options.valuation_date, options.date_order), "D"),
        [columns[name][0] for name in ("issue_date", "birth_date") if name in columns],
    )
    issued, *born = cells.dates(positions, options.date_order)
    cells.fault(
        issued > today, positions[0], lambda at: f"the issue date {issued[at]} is after the valuation date {today}."
    )
    cells.fault(
        issued < today - 365 * OLDEST_AGE, positions[0], lambda at: f"the issue date {issued[at]} is too long ago."
    )
    issued = np.where((issued <= today) & (issued >= today - 365 * OLDEST_AGE), issued, today)
    days = np.arange(issued.min(), today + 1)
    durations = years_between(days, np.full(len(days), today))[(issued - days[0]).astype(np.int64)]
    if not born:
        return durations, None
    birth = np.where(np.isnat(born[0]), issued, born[0])
    if (late := birth > issued).any():  # A year of two digits is in the century that puts the birth first.
        short = late & ~pc.match_substring_regex(cells.text(positions[1]), r"\d{4}").to_numpy(zero_copy_only=False)
        months = birth[short].astype("datetime64[M]")
        birth[short] = (months - 1200) + (birth[short] - months)
    ages = np.floor(years_between(birth, issued) + 0.5 * (options.age_basis == "nearest")).astype(np.int64)
    is_impossible = (birth > issued) | (ages >= OLDEST_AGE)
    cells.fault(
        is_impossible, positions[1], lambda at: f"a birth on {birth[at]} does not fit an issue on {issued[at]}."
    )
    return durations, ages * ~is_impossible


def _looked_up(
    cells: Cells, column: int, name: str, entries: Mapping[Any, Mapping[str, Any]], base: Settings, read_file: ReadFile
) -> dict[str, Coded]:
    parsed = {}
    for key, entry in entries.items():
        with located(str(key)):
            parsed[str(key).strip()] = parse_settings(entry, read_file)
    folded = {key.casefold(): entry for key, entry in parsed.items()}

    def find(text: str) -> dict[str, Any]:
        if (entry := parsed.get(text, folded.get(text.casefold()) if len(folded) == len(parsed) else None)) is None:
            raise InputError(f"{text!r:.60} has no entry under [book.lookup.{name}], which has {listed(parsed)}.")
        return entry

    found, codes = cells.parsed(column, cells.coded(column), find, {})
    settings = dict.fromkeys(setting for entry in parsed.values() for setting in entry)
    return {
        setting: _merged(Coded([entry.get(setting, base[setting]) for entry in found], codes)) for setting in settings
    }


def _label(
    cells: Cells,
    name: str,
    columns: dict[str, list[int]],
    options: BookOptions,
    numbers: dict[str, np.ndarray],
    terms: dict[str, Coded],
) -> Coded:
    """In sorted order, so that groups do not depend on the order of rows."""
    if name in numbers:
        distinct, codes = np.unique(numbers[name], return_inverse=True)
        return Coded(distinct.tolist(), codes)
    if name in terms and name not in options.lookup and all(isinstance(v, int | float) for v in terms[name].values):
        values, codes = terms[name]
    elif name in columns:
        values, codes = cells.coded(columns[name][0])
        spellings = {str(key).casefold(): str(key) for key in options.lookup.get(name, ())}
        if len(spellings) == len(options.lookup.get(name, ())):
            values, codes = _merged(Coded([spellings.get(text.casefold(), text) for text in values], codes))
    else:
        raise cells.head.error(f"{name} is to label policies, but no column is that. Name one under [book.columns].")
    order = sorted(range(len(values)), key=values.__getitem__)
    return Coded([values[at] for at in order], np.argsort(order)[codes])


def _described(book: Book, cells: Cells, columns: dict[str, list[int]], base: Settings) -> Book:
    table, good, used = cells.head, ~book.is_bad, {at for positions in columns.values() for at in positions}
    money = {name: book.column(name, base) for name in SUMMED[:2]}
    for name in money:
        if not {name, "premium"} & set(book.settings) and base[name] is None:
            table.warn(f"no column is {name} or premium, so each policy's {name} is {base['premium']:g}.")
    if book.refusals:
        table.warn(f"{len(book.refusals):,} bad rows are left out. The first is {book.refusals[min(book.refusals)]}")
    totals = [float((book.counts * amounts)[good].sum()) for amounts in money.values()]
    ages, durations = (book.column(name, base)[good] for name in ("entry_age", "duration"))
    facts = {
        "Policies": f"{len(book):,}"
        + (f", for a count of {book.counts[good].sum():,.12g}" if "count" in columns else ""),
        "Columns used": ", ".join(f"{' + '.join(map(table.title, ats))} as {name}" for name, ats in columns.items()),
        "Columns not used": listed((table.title(at) or at + 1 for at in range(table.width) if at not in used), 60)
        or "none",
        "Total account": f"{totals[0]:,.2f}",
        "Total base": f"{totals[1]:,.2f}",
        "Entry ages": f"{ages.min():g} to {ages.max():g}, mean {ages.mean():.1f}",
        "Durations": f"{durations.min():.2f} to {durations.max():.2f} years, mean {durations.mean():.2f}",
    }
    line = f"{table.name}: " + "; ".join(f"{name.lower()}: {fact}" for name, fact in facts.items())
    for warning in table.sheet.warnings:
        warnings.warn(warning, Note, stacklevel=2)
    return replace(book, reading=Reading(line, tuple(table.sheet.warnings)), facts=table.facts | facts)
