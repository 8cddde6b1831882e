"""The one table finder. Every reader says what its rows are listed by, or what its header looks like."""

import math
import re
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

from glwb_dask.readers.cells.numbers import is_number
from glwb_dask.readers.cells.sheet import Row, Sheet
from glwb_dask.readers.finding.blocks import counts_up, fold_continued_blocks, key_columns
from glwb_dask.readers.finding.body import keep_keyed_rows, keep_listed_rows
from glwb_dask.readers.finding.headers import column_labels, with_group_rows
from glwb_dask.readers.finding.key import Key
from glwb_dask.readers.finding.labels import is_unit_alone, normalised_name
from glwb_dask.readers.finding.table import Table
from glwb_dask.readers.options import FileOptions, TableOptions

HEADER_WITHIN = 100
_MOST_HEADER_ROWS, _CONVINCING_ROWS = 8, 2


class _Place(NamedTuple):
    """Positions among the sheet's rows, and the key column."""

    header: int
    data: int
    column: int
    is_named: bool


def find_table(sheet: Sheet, key: Key, options: TableOptions) -> Table | None:
    """The table whose rows are listed by `key`, or None if the sheet has none."""
    if not (place := _locate(sheet, key, options)):
        return None
    rows = sheet.rows
    top = 0 if options.header_rows is not None else place.header
    if options.header_rows is None and place.header < place.data:
        top = with_group_rows(rows, place.header, place.column)
    header = [row for row in rows[top : place.data] if not _numbers_the_columns(row, key, place.column)]
    keys, other_keys = key_columns(header, rows[place.data :], place.column, key)
    table = assemble(sheet, top, header, place.data, keys, options)
    table.other_keys = other_keys
    _keep_names_of_keys(table, key, rows[place.header].number)
    keep_keyed_rows(table, key)
    _refuse_ragged_rows(table)
    fold_continued_blocks(table, key)
    _warn_of_data_above(table, key, rows[:top], place.column)
    if options.header_rows is None:
        _warn_of_data_in_header(table, key)
    if not place.is_named:
        _confirm_unnamed_key(table, key)
    return table


def find_list(sheet: Sheet, header_score: Callable[[Row], int], options: FileOptions) -> Table:
    """A table without a key column."""
    table = find_header(sheet, header_score, options)
    keep_listed_rows(table)
    _refuse_ragged_rows(table)
    return table


def find_header(sheet: Sheet, header_score: Callable[[Row], int], options: FileOptions) -> Table:
    """The first row with the highest score, and all the rows under it."""
    rows = sheet.rows
    if options.header_rows is not None:
        top, start = 0, options.header_rows
    else:
        top = max(range(min(len(rows), HEADER_WITHIN)), key=lambda position: header_score(rows[position]))
        start = top + 1 + (len(rows) > top + 2 and all(map(is_unit_alone, rows[top + 1].filled)))
    return assemble(sheet, top, rows[top:start], start, [], options)


def has_named_key(sheet: Sheet, key: Key, below: float = math.inf) -> bool:
    """Whether a header names such a column, and its first key is `below` a bound."""
    place = _by_name(sheet.rows, key, key.name_strength)
    return place is not None and (key.order(sheet.rows[place.data].cell(place.column)) or 0) < below


def assemble(sheet: Sheet, top: int, header: list[Row], start: int, keys: list[int], options: FileOptions) -> Table:
    width = max(len(row.cells) for row in sheet.rows[top:])
    titles = [*sheet.comments, *(" ".join(row.filled) for row in sheet.rows[:top])]
    labels = column_labels(sheet, header, width, keys)
    return Table(sheet, header, labels, sheet.rows[start:], titles, options.decimal, keys)


def _locate(sheet: Sheet, key: Key, options: TableOptions) -> _Place | None:
    rows, wanted, stated = sheet.rows, options.key_column, options.header_rows
    if isinstance(wanted, str):
        place = _by_name(rows, key, lambda label: normalised_name(label) == normalised_name(wanted))
    else:
        place = _by_name(rows, key, key.name_strength, wanted) or _by_content(rows, key, wanted, stated or 0)
    if wanted is not None and not place:
        raise sheet.error(
            f"key_column = {wanted!r} is no column of {key.noun}. Give its header, or its position from 1."
        )
    if place and stated is not None:
        if stated >= len(rows):
            raise sheet.error(f"header_rows = {stated} leaves no rows of data.")
        return place._replace(header=0, data=stated)
    return place


def _by_name(rows: list[Row], key: Key, strength: Callable[[str], int], position: int | None = None) -> _Place | None:
    """The first table of some length under a header that names the key. The name nearest the data counts."""
    found = []
    for header, row in enumerate(rows[:HEADER_WITHIN]):
        for column, label in enumerate(row.cells):
            if not label or not strength(label) or position not in (None, column + 1):
                continue
            start = _first_keyed(rows, key, column, range(header + 1, header + 1 + _MOST_HEADER_ROWS))
            is_title = len(row.filled) == 1 and len(label.partition("(")[0].split()) > 1
            if start is not None and not is_title:
                sample = rows[start : start + _CONVINCING_ROWS]
                is_stub = not all(key.is_in(line, column) or not line.cell(column) for line in sample)
                found.append(((is_stub, start, -header, -strength(label), column), _Place(header, start, column, True)))
    return min(found)[1] if found else None


def _by_content(rows: list[Row], key: Key, position: int | None, skipped: int) -> _Place | None:
    """The leftmost column that holds a key in most rows of numbers."""
    numeric = [row for row in rows[skipped : skipped + 2 * HEADER_WITHIN] if len(row.filled) > 1 and _has_number(row)]
    columns = range(max((len(row.cells) for row in numeric), default=1) - 1) if position is None else [position - 1]
    for column in columns:
        if column >= 0 and 2 * sum(key.is_in(row, column) for row in numeric) >= max(len(numeric), 1):
            start = _first_keyed(rows, key, column, range(skipped, len(rows)), alone=False)
            if start is not None:
                above = rows[start - 1] if start else None
                has_header = above and (any(above.cells[column + 1 :]) or _numbers_the_columns(above, key, column))
                return _Place(start - bool(has_header), start, column, position is not None)
    return None


def _first_keyed(rows: list[Row], key: Key, column: int, positions: range, alone: bool = True) -> int | None:
    """`alone` admits a key with nothing beside it."""
    for position in positions[: max(len(rows) - positions.start, 0)]:
        row = rows[position]
        if key.is_in(row, column) and not _numbers_the_columns(row, key, column) and (alone or len(row.filled) > 1):
            return position
    return None


def _has_number(row: Row) -> bool:
    return any(map(is_number, row.cells))


def _numbers_the_columns(row: Row, key: Key, column: int) -> bool:
    """A row like (1), (2), (3), as statistical offices print under a header."""
    texts = row.filled
    bare = [re.sub(r"^\((\d+)\)$|^-(\d+)$", r"\1\2", text) for text in texts]
    may_be_data = bare == texts and not (key.counts_up and len(texts) > 2)
    counts = bare in ([str(first + at) for at in range(len(bare))] for first in (0, 1))
    return counts and not may_be_data and bool(row.cell(column))


def _keep_names_of_keys(table: Table, key: Key, row_of_names: int) -> None:
    """Above its name, a key column holds titles."""
    for column in table.keys:
        own = [row.cell(column) for row in table.header_rows if row.number >= row_of_names]
        table.labels[column] = [label for label in table.labels[column] if label in own or key.name_strength(label)]


def _warn_of_data_above(table: Table, key: Key, titles: list[Row], column: int) -> None:
    if above := [row for row in titles if key.is_in(row, column) and any(map(is_number, row.filled[1:]))]:
        number = above[0].number
        table.warn(f"row {number}, above the header, looks like data but was left out. To read it, give range.")


def _warn_of_data_in_header(table: Table, key: Key) -> None:
    """A first row whose key is damaged passes for a header, though the rows above already tell its columns apart."""
    column = table.keys[0]
    for above, row in pairwise(table.header_rows):
        values = [at for at in range(column + 1, len(row.cells)) if is_number(row.cell(at))]
        labels = {above.cell(at) for at in values} - {""}
        if values and len(labels) == len(values) and not key.name_strength(row.cell(column)):
            table.warn(
                f"row {row.number} has numbers, but was taken for part of the header: {row.cell(column)!r} is not "
                f"{key.example}. If it is data, mend that cell. If not, header_rows confirms it."
            )


def _confirm_unnamed_key(table: Table, key: Key) -> None:
    column = table.keys[0]
    if counts_up(table.rows, column, key) and key.order(table.rows[0].cell(column)) in (0, 1):
        following = [key.order(row.cell(column + 1)) for row in table.rows]
        whole = all(row.cell(column + 1).isdecimal() for row in table.rows)
        if whole and None not in following and column + 2 < table.width and following == sorted(set(following)):  # type: ignore[type-var]
            raise table.error(
                f"column {column + 1} looks like row numbers, and column {table.column_name(column + 1)} could hold "
                f"the {key.noun}. Settle it with key_column = {column + 2}, or {column + 1}."
            )
    table.warn(f"column {table.column_name(column)} was read as {key.noun}. key_column = {column + 1} confirms it.")


def _refuse_ragged_rows(table: Table) -> None:
    """In text, a row that outruns its header has its cells under the wrong labels."""
    delimiter, width = table.sheet.delimiter, max((len(row.cells) for row in table.header_rows), default=0)
    for row in table.rows if delimiter and width else ():
        if is_number(row.cell(width)) or (delimiter == " " and row is table.rows[0] and len(row.cells) < width):
            cause = {
                ",": "Decimal commas need semicolons between the cells. Otherwise give",
                " ": "Put headers of several words in quotes, and give",
            }.get(delimiter, "Give")
            raise table.error(f"{len(row.cells)} cells under a header of {width}. {cause} each column a header.", row)
