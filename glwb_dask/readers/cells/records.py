"""Lines of delimited text as records of cells. Every table in a text file is split by these rules."""

import csv
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from glwb_dask.errors import InputError

COMMENT_MARKS = ("# ", "```")
_FIGURE = re.compile(r"\W{0,3}[A-Z]{0,4}\W{0,2}\d[\d.,/ :'-]*\W{0,3}[A-Z]{0,3}")
"""A number, an amount, a date or an id."""
_SHARE_OF_A_ROWS_FIGURES = 0.6


class Record(NamedTuple):
    line: int
    """Its first, from 1."""
    lines: int
    """More than one where a quoted cell holds a line end."""
    cells: list[str]
    is_open: bool
    """Whether the text ended inside a quoted cell."""


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(COMMENT_MARKS)


def split_records(lines: Iterable[str], delimiter: str, name: str, first_line: int = 1) -> Iterator[Record]:
    """`lines` have no line ends. A quotation mark that takes other rows into its cell is refused."""
    finished_lines = 0
    has_ended = False

    def feed() -> Iterator[str]:
        nonlocal has_ended
        for position, line in enumerate(lines):
            starts_comment = position == finished_lines and is_comment(line)
            yield (line.replace('"', "'") if starts_comment else line) + "\n"
        has_ended = True

    reader = csv.reader(feed(), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            record = Record(first_line + finished_lines, reader.line_num - finished_lines, cells, has_ended)
            if record.lines > 1 and _swallows_rows(cells, delimiter):
                raise open_quote(name, record.line)
            finished_lines = reader.line_num
            yield record
    except csv.Error:  # A cell has passed the library's limit on length.
        raise open_quote(name, first_line + finished_lines) from None


def open_quote(name: str, line: int) -> InputError:
    return InputError(
        f"{name}, line {line}: a quotation mark is left open, so what follows would be read as part of its cell. "
        'Close it or remove it. Inside a quoted cell, write it twice: "".'
    )


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """A cell of several lines is a note or an address, unless it holds as many cells and figures as a row does."""
    outside = sum(_is_figure(cell) for cell in cells if "\n" not in cell)
    for cell in cells:
        lines = [line.split(delimiter) for line in cell.split("\n") if line.strip()]
        if len(lines) < 2 and not cell.startswith("\n"):
            continue
        figures = [sum(map(_is_figure, line)) for line in lines]
        delimiters = cell.count(delimiter)
        if not outside:
            if delimiters >= len(lines) > 1 and all(figures[1:]):
                return True
        elif delimiters >= max(len(cells) - 2, 1) and sum(figures) >= _SHARE_OF_A_ROWS_FIGURES * outside:
            return True
    return False


def _is_figure(text: str) -> bool:
    return _FIGURE.fullmatch(text.strip()) is not None
