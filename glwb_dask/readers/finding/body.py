"""The rows under a header: data, headings between them, and notes below."""

import re
from typing import NamedTuple

from glwb_dask.errors import listed
from glwb_dask.readers.cells.numbers import is_missing, is_number
from glwb_dask.readers.cells.sheet import Row
from glwb_dask.readers.finding.key import Key
from glwb_dask.readers.finding.table import Section, Table

_NOTE = re.compile(r"[*†]|(sources?|notes?|quelle|fonte|fuente)\s*:", re.IGNORECASE)
_WORDS_IN_A_SENTENCE = 5


class _Run(NamedTuple):
    before: list[Row]
    """The rows that are not data, since the last run."""
    data: list[Row]


def _runs_of_data(table: Table, key: Key) -> tuple[list[_Run], list[Row]]:
    """And the rows under the last."""
    runs, other = [_Run([], [])], list[Row]()
    for row in table.rows:
        keyed = any(key.is_in(row, column) for column in table.keys) and not _is_numbered_footnote(row)
        if not keyed and key.fills_down and not other and runs[-1].data and _continues(row, table):
            _fill_down(row, runs[-1].data[-1])
        elif not keyed:
            other.append(row)
            continue
        if other:
            runs.append(_Run(other, []))
            other = []
        runs[-1].data.append(row)
    return [run for run in runs if run.data], other


def keep_keyed_rows(table: Table, key: Key) -> None:
    runs, other = _runs_of_data(table, key)
    if not runs:
        raise table.error(f"there are no rows of {key.noun} under the header.")
    for position, run in enumerate(runs):
        above = run.before if position else table.sheet.rows[:1]
        heading = next((row.filled[0] for row in above if len(row.filled) == 1), "")
        table.sections.append(Section(heading, above[0].number, run.data[-1].number))
    for run in runs:
        _pass_headings(table, run.before, key)
    _leave_notes_below(table, other, key)
    table.rows[:] = [row for run in runs for row in run.data]


def keep_listed_rows(table: Table) -> None:
    """For a table without a key, in which a row of one cell may be data."""
    rows = [row for row in table.rows if not _repeats_header(row, table)]
    while len(rows) > 1 and len(texts := rows[-1].filled) == 1 and table.width > 1:
        set_apart = rows[-1].number > rows[-2].number + 1 and len(texts[0].split()) >= _WORDS_IN_A_SENTENCE
        if not (_NOTE.match(texts[0]) or set_apart):
            break
        table.warn(f"row {rows.pop().number} was taken for a note, and left out: {texts[0][:60]!r}.")
    if not rows:
        raise table.error("there are no rows under the header.")
    table.rows[:] = rows


def _continues(row: Row, table: Table) -> bool:
    return not row.cell(table.keys[0]) and any(map(is_number, row.cells)) and not _repeats_header(row, table)


def _fill_down(row: Row, previous: Row) -> None:
    """Labels are written once for their whole block, so the empty cells that a row starts with repeat those above."""
    for column, text in enumerate(row.cells):
        if text:
            return
        row.cells[column] = previous.cell(column)


def _is_numbered_footnote(row: Row) -> bool:
    texts = row.filled
    return len(texts) == 2 and len(texts[1].split()) > 2 and not is_number(texts[1]) and texts[1][0].isalpha()


def _repeats_header(row: Row, table: Table) -> bool:
    return any(row.cells == header.cells for header in table.header_rows)


def _pass_headings(table: Table, rows: list[Row], key: Key) -> None:
    """Between rows of data, a repeated header or a heading does no harm. Anything else would be misread."""
    column = table.keys[0]
    for row in rows:
        if _repeats_header(row, table) or " ".join(row.filled) in table.titles:
            continue
        values = [text for text in row.cells[column + 1 :] if text and not is_missing(text)]
        names_key = key.name_strength(row.cell(column))
        if any(map(is_number, values)) and not names_key:
            raise table.error(f"{row.cell(column)!r} is not {key.example}. Mend it, or remove the row.", row, column)
        if len(values) > 1 or (values and row.cell(column) and names_key):
            message = f"a table with other headers starts here. Choose one: {listed(table.sections, most=6)}."
            raise table.error(message, row)
        table.warn(f"row {row.number} was taken for a heading, and the table goes on under it: {row.filled[0][:60]!r}.")


def _leave_notes_below(table: Table, rows: list[Row], key: Key) -> None:
    column = table.keys[0]
    with_numbers = [row for row in rows if any(map(is_number, row.cells[column + 1 :]))]
    if with_numbers[:1] == rows[:1] != [] and re.match(r"\W?\d", rows[0].cell(column)):
        raise table.error(f"{rows[0].cell(column)!r} is not {key.example}.", rows[0], column)
    if with_numbers:
        first = with_numbers[0]
        table.warn(
            f"{len(with_numbers)} rows under the table have numbers but no {key.noun}, and were left out. "
            f"The first is row {first.number}: {' '.join(first.filled)[:60]!r}."
        )
