"""Which rows and columns of a wide table are labels. Either margin may hold the steps, and the other the paths."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from glwb_dask.readers.books.headers import column_headed
from glwb_dask.readers.cells.numbers import is_missing, is_number, numeral_in
from glwb_dask.readers.cells.sheet import Row, Sheet
from glwb_dask.readers.columns.cells import Cells
from glwb_dask.readers.columns.lines import is_remark
from glwb_dask.readers.finding.finder import HEADER_WITHIN, assemble
from glwb_dask.readers.finding.labels import words
from glwb_dask.readers.finding.table import Table
from glwb_dask.readers.paths.options import PathOptions
from glwb_dask.readers.paths.steps import Steps, form_of, means_today, steps_in, unit_in
from glwb_dask.readers.paths.table import WORDS_FOR_A_PATH

_NAMES_A_PATH = re.compile(rf"\b(?:{WORDS_FOR_A_PATH})", re.IGNORECASE)
_NAMES_AN_INDEX = re.compile(r"unnamed: 0|__index_level_\d__", re.IGNORECASE)
_WORDS_FOR_TIME = {"t", "time", "timestep", "step", "period", "date", "datum"}
_MOST_LABEL_COLUMNS = 10
_SAMPLED = 40
_SHORTEST_GAP = 0.08
"""A month, in years."""


def names_a_path(title: str) -> bool:
    return bool(_NAMES_A_PATH.search(" ".join(words(title))))


def names_a_time(title: str) -> bool:
    return bool(unit_in(title) or _WORDS_FOR_TIME & set(words(title)))


def wide_head(sheet: Sheet, options: PathOptions) -> Table:
    """Titles are short, and header rows are words, dates or numbers that count. There may be neither."""
    sheet.rows = [row for row in sheet.rows if not is_remark(row) or _is_values(row)] or sheet.rows
    rows = sheet.rows[:HEADER_WITHIN]
    width = max(len(row.filled) for row in rows)
    top = next(at for at, row in enumerate(rows) if 2 * len(row.filled) > width or _may_be_a_cut_path(row))
    if options.header_rows is None:
        start = next((at for at in range(top, len(rows)) if _is_values(rows[at])), top + 1)
        start = top if start == len(sheet.rows) and not _are_words(rows[top].filled) else start
    else:
        start = top + options.header_rows - top * (top < options.header_rows)
    head = assemble(sheet, top, sheet.rows[top:start], start, [], options)
    if _lacks_its_corner(head):
        head.labels = [[], *head.labels[: len(head.header_rows[-1].cells)]]
    return head


def _lacks_its_corner(head: Table) -> bool:
    """As R writes a header."""
    if not (head.header_rows and head.rows and head.sheet.delimiter):
        return False
    usual_length = Counter(len(row.cells) for row in head.rows[:_SAMPLED]).most_common(1)[0][0]
    cells = head.header_rows[-1].cells
    return len(cells) == usual_length - 1 and form_of(cells[0]) == form_of(cells[-1]) is not None


def _may_be_a_cut_path(row: Row) -> bool:
    texts = row.filled[len(row.filled) > 3 :]
    return len(texts) > 1 and all(map(is_number, texts))


def _is_values(row: Row) -> bool:
    """Its first cell may be a corner or a label."""
    texts = row.filled[-_SAMPLED:] if len(row.filled) > _SAMPLED + _MOST_LABEL_COLUMNS else row.filled[1:]
    if _are_words(texts) or (len(row.filled) == 1 and not is_number(row.filled[0])):
        return False
    if names_a_path(row.filled[0]) and not re.search(r"\d", row.filled[0]) and all(map(str.isdecimal, texts)):
        return False
    first = next((at for at, text in enumerate(row.filled) if is_number(text)), 0)
    numbers = row.filled[first : first + _SAMPLED]
    return not counts(numbers, is_named=first > 0 or not row.cell(0))


def _are_words(texts: Sequence[str]) -> bool:
    """An error value or an NA stands for a number."""
    is_word = [form_of(text) == "date" or not (is_number(text) or is_missing(text) or text[0] == "#") for text in texts]
    return 2 * sum(is_word) > len(texts)


def counts(texts: Sequence[str], is_named: bool = False) -> bool:
    """Whether these are numbers of steps or of paths. No path goes 0, 1, 2 or 0, 0.25, 0.5."""
    numbered = list(filter(_is_a_bare_number, texts))
    steps = steps_in(numbered) if len(numbered) > max(0.75 * len(texts), 1) else None
    if not steps or np.diff(steps.numbers).min() < _SHORTEST_GAP * 0.99:
        return False
    if steps.by_calendar:
        return steps.whole_months(str(steps.unit)) is not None or (steps.unit == "days" and is_named)
    return _count_from_the_start(steps, all(map(str.isdecimal, numbered)), is_named)


def _is_a_bare_number(text: str) -> bool:
    return bool((numeral := numeral_in(text)) and not numeral.sign and not numeral.suffix)


def _count_from_the_start(steps: Steps, are_digits: bool, is_named: bool) -> bool:
    starts_early = steps.numbers[0] == 0 or abs(steps.numbers[0] / steps.gap - 1) < 0.2
    if len(steps.numbers) < 3:
        return are_digits and is_named and starts_early
    is_even = steps.first_uneven() is None
    return (are_digits and (steps.numbers[0] < 100 or steps.gap == 1)) or (is_even and starts_early)


def header_labels(head: Table) -> tuple[list[str], str]:
    """Of several header rows, the lowest that is a series, and what the others call it."""
    levels = [[labels[-depth] if len(labels) >= depth else "" for labels in head.labels] for depth in (1, 2, 3)]
    series = [level for level in levels if _usual_form(level) is not None and len(set(level)) > len(level) / 2]
    dated = [level for level in series if _usual_form(level) == "date"]
    chosen = (dated or series or [list(map(head.title, range(head.width)))])[0]
    return chosen, " ".join(filter(_names_the_series, head.labels[-1]))


def _names_the_series(label: str) -> bool:
    """Like "Month" or "(years)", over or under the steps."""
    return form_of(label) is None and len(words(label)) <= 2 and (names_a_time(label) or names_a_path(label))


def _usual_form(labels: Sequence[str]) -> str | None:
    form, count = Counter(map(form_of, labels[-_SAMPLED:])).most_common(1)[0]
    return form if count > 1 and 2 * count >= len(labels[-_SAMPLED:]) else None


def label_columns(cells: Cells, labels: Sequence[str], options: PathOptions) -> list[int]:
    """Those that hold no values: by their cells at the left, and anywhere by a header that is no step."""
    found = set(_at_the_left(cells, options))
    if not options.transpose:
        if cells.head.header_rows and _usual_form(labels) is not None:
            found |= {at for at, label in enumerate(labels) if form_of(label) is None and not means_today(label)}
        if options.path_column is not None:
            found.add(column_headed(cells.head, options.path_column, "path_column"))
    return sorted(found | {at for at, label in enumerate(labels) if _NAMES_AN_INDEX.fullmatch(label)})


def _at_the_left(cells: Cells, options: PathOptions) -> range:
    count = 0
    for column in range(min(cells.head.width - 1, _MOST_LABEL_COLUMNS)):
        if _holds_labels(cells, column, options):
            count = column + 1
        elif not all(map(str.isdecimal, cells.text(column)[:_SAMPLED].to_pylist())):  # Those may be labels too.
            break
    return range(count)


def _holds_labels(cells: Cells, column: int, options: PathOptions) -> bool:
    title = cells.head.title(column)
    texts = cells.text(column)[:1000].to_pylist()
    if not any(texts):  # Under a header, it may be the step 0 of returns.
        return not title
    if _are_words([text for text in texts if text]) or (cells.head.header_rows and not title):
        return True
    if column == 0 and _names_labels(title, options):
        return True
    if column > 0 and form_of(title) is not None:
        return False
    return counts(texts[:_SAMPLED]) if options.transpose else _are_path_numbers(texts, cells, column)


def _names_labels(title: str, options: PathOptions) -> bool:
    """With a column for each path, "Scenario A" heads values."""
    if options.transpose:
        return names_a_time(title) and form_of(title) is None
    return title.lower() in ("id", "index") or ((names_a_path(title) or names_a_time(title)) and form_of(title) is None)


def _are_path_numbers(texts: list[str], cells: Cells, column: int) -> bool:
    """They count up, or they differ while today, in the next column, is the same for all."""
    labels = [float(text) for text in texts if re.fullmatch(r"\d+(\.0*|\.\d+e\+\d\d)?", text, re.IGNORECASE)]
    if len(labels) < max(0.75 * len(texts), 2) or any(label % 1 for label in labels):
        return False
    if column > 0 and labels[0] > 1 and len(labels) < _MOST_LABEL_COLUMNS:  # A few whole values may count by chance.
        return False
    is_today_next = cells.head.width > column + 2 and len(set(cells.text(column + 1)[: len(labels)].to_pylist())) == 1
    is_unique = len(set(labels)) == len(labels)
    return bool((np.diff(labels) == 1).all() or (is_today_next and is_unique))
