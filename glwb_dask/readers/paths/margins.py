"""Which rows and columns of a wide table are labels. Either margin may hold the steps, and the other the paths."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from glwb_dask.readers.cells.numbers import is_missing, is_number, numeral_in
from glwb_dask.readers.cells.sheet import Row, Sheet
from glwb_dask.readers.columns.cells import Cells
from glwb_dask.readers.columns.lines import is_remark
from glwb_dask.readers.finding.finder import HEADER_WITHIN, assemble
from glwb_dask.readers.finding.labels import is_unit_alone, words
from glwb_dask.readers.finding.table import Table
from glwb_dask.readers.paths.options import PathOptions
from glwb_dask.readers.paths.steps import form_of, means_today, steps_in, unit_in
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
    top = next(at for at, row in enumerate(rows) if 2 * len(row.filled) > width or _is_all_numbers(row))
    if options.header_rows is None:
        start = next((at for at in range(top, len(rows)) if _is_values(rows[at])), top + 1)
        start = start if start < len(sheet.rows) else top
    else:
        start = top + options.header_rows - top * (top < options.header_rows)
    head = assemble(sheet, top, sheet.rows[top:start], start, [], options)
    lengths = Counter(len(row.cells) for row in head.rows[:_SAMPLED])
    if head.header_rows and lengths and sheet.delimiter:
        usual = lengths.most_common(1)[0][0]
        cells = head.header_rows[-1].cells
        if len(cells) == usual - 1 and form_of(cells[0]) == form_of(cells[-1]) is not None:  # R leaves out the corner.
            head.labels = [[], *head.labels[: usual - 1]]
    return head


def _is_all_numbers(row: Row) -> bool:
    return len(row.filled) > 1 and all(map(is_number, row.filled))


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
    numbered = [text for text in texts if (numeral := numeral_in(text)) and not numeral.sign and not numeral.suffix]
    steps = steps_in(numbered) if len(numbered) > max(0.75 * len(texts), 1) else None
    if not steps or np.diff(steps.numbers).min() < _SHORTEST_GAP * 0.99:
        return False
    if steps.by_calendar:
        return steps.whole_months(steps.unit or "years") is not None or (steps.unit == "days" and is_named)
    are_digits = all(text.isdecimal() for text in numbered)
    starts_early = steps.numbers[0] == 0 or abs(steps.numbers[0] / steps.gap - 1) < 0.2
    if len(numbered) < 3:
        return are_digits and is_named and starts_early
    is_even = steps.first_uneven() is None
    return (are_digits and (steps.numbers[0] < 100 or steps.gap == 1)) or (is_even and starts_early)


def header_labels(head: Table) -> tuple[list[str], str]:
    """Of several header rows, the lowest that is a series, and what the others call it."""
    levels = [[labels[-depth] if len(labels) >= depth else "" for labels in head.labels] for depth in (1, 2, 3)]
    series = [level for level in levels if _usual_form(level) is not None and len(set(level)) > len(level) / 2]
    dated = [level for level in series if _usual_form(level) == "date"]
    chosen = (dated or series or [list(map(head.title, range(head.width)))])[0]
    others = [label for label in head.labels[-1] if label != chosen[-1] and not is_unit_alone(label)]
    others += [label for label in head.labels[-1] if is_unit_alone(label) and unit_in(label)]
    return chosen, " ".join(label for label in others if form_of(label) is None and len(words(label)) <= 2)


def _usual_form(labels: Sequence[str]) -> str | None:
    form, count = Counter(map(form_of, labels[-_SAMPLED:])).most_common(1)[0]
    return form if count > 1 and 2 * count >= len(labels[-_SAMPLED:]) else None


def label_columns(cells: Cells, labels: Sequence[str], options: PathOptions) -> list[int]:
    """Those that hold no values: by their cells at the left, and anywhere by a header that is no step."""
    found: list[int] = []
    for column in range(min(len(labels) - 1, _MOST_LABEL_COLUMNS)):
        if _holds_labels(cells, column, options):
            found = list(range(column + 1))
        elif not all(map(str.isdecimal, cells.text(column)[:_SAMPLED].to_pylist())):  # Those may be labels too.
            break
    if cells.head.header_rows and _usual_form(labels) is not None and not options.transpose:
        found += [at for at, label in enumerate(labels) if form_of(label) is None and not means_today(label)]
    found += [at for at, label in enumerate(labels) if _NAMES_AN_INDEX.fullmatch(label)]
    return sorted(set(found))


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
