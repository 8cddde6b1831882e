"""Blocks that stand side by side: tables of their own, or one table continued."""

from itertools import pairwise

from glwb_dask.readers.cells.numbers import is_number
from glwb_dask.readers.cells.sheet import Row
from glwb_dask.readers.finding.key import Key
from glwb_dask.readers.finding.labels import normalised_name
from glwb_dask.readers.finding.table import Table

_ROWS_SAMPLED, _SHORTEST_COUNT = 30, 5


def key_columns(header: list[Row], body: list[Row], first: int, key: Key) -> tuple[list[int], list[int]]:
    """The key column of each block, and the columns that only repeat a block's key."""
    sample = body[:_ROWS_SAMPLED]
    keys, repeats = [first], list[int]()
    for column in range(max(len(row.cells) for row in sample)):
        if column == first or not any(key.is_in(row, column) for row in sample):
            continue
        between = set(range(keys[-1] + 1, column)) - set(repeats)
        has_values = any(is_number(row.cell(at)) for row in sample for at in between)
        if has_values and _starts_a_block(header, sample, column, first, key):
            keys.append(column)
        elif any(key.name_strength(row.cell(column)) for row in header):
            repeats.append(column)
    return keys, repeats


def _starts_a_block(header: list[Row], sample: list[Row], column: int, first: int, key: Key) -> bool:
    labels = [row.cell(column) for row in header]
    if ({normalised_name(row.cell(first)) for row in header} - {""}) & set(map(normalised_name, labels)):
        return True
    named = any(map(key.name_strength, labels))
    after_gap = column > 0 and not any(row.cell(column - 1) for row in sample)
    counting = key.counts_up and not key.fills_down and counts_up(sample, column, key)
    return (named and after_gap) or (counting and (named or after_gap or not any(labels)))


def counts_up(rows: list[Row], column: int, key: Key) -> bool:
    orders = [order for row in rows[:_ROWS_SAMPLED] if (order := key.order(row.cell(column))) is not None]
    return len(orders) >= min(_SHORTEST_COUNT, max(len(rows), 2)) and all(b - a == 1 for a, b in pairwise(orders))


def fold_continued_blocks(table: Table, key: Key) -> None:
    """A block with the headers of the one before, whose keys go on where that ends, moves under it."""
    edges = dict(pairwise([*table.keys, table.width]))

    def keys_in(column: int) -> list[float]:
        return [order for row in table.rows if (order := key.order(row.cell(column))) is not None]

    def titles_of(start: int) -> dict[int, str]:
        filled = [c for c in range(start + 1, edges[start]) if any(is_number(row.cell(c)) for row in table.rows)]
        return {column - start: normalised_name(table.title(column)) for column in filled}

    home = table.keys[0]
    for start in table.keys[1:]:
        before, here, ours, theirs = keys_in(home), keys_in(start), titles_of(home), titles_of(start)
        alike = theirs.keys() <= ours.keys() and all(title in ("", ours[at]) for at, title in theirs.items())
        if not (alike and before and here and min(here) >= max(before) and min(here) > min(before)):
            home = start
            continue
        columns, moved = range(start, edges[start]), []
        for row in table.rows:
            if any(cells := row.cells[start : edges[start]]):
                moved.append(Row(row.number, [""] * home + cells, start - home))
                row.cells[start : edges[start]] = [""] * len(cells)
        table.rows += moved
        table.folded |= {column: column - start + home for column in columns}
        table.keys.remove(start)
        table.facts["Blocks"] = f"column {home + 1} is continued in column {start + 1}"


def rows_of_block(table: Table, column: int, key: Key) -> list[Row]:
    """The rows of a value column's own block, which may be shorter than its neighbours."""
    own, rows = table.key_of(column), []
    for row in table.rows:
        if key.is_in(row, own):
            rows.append(row)
        elif is_number(row.cell(column)):
            raise table.error(f"{row.cell(own)!r} is not {key.example}.", row, own)
    if not rows:
        raise table.error(f"this column has no {key.noun} beside it.", None, column)
    return rows
