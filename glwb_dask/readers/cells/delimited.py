"""Delimited text as a sheet."""

import re
from collections import Counter
from typing import NamedTuple

from glwb_dask.readers.cells.numbers import is_number
from glwb_dask.readers.cells.records import is_comment, split_records
from glwb_dask.readers.cells.sheet import Sheet, refuse_past_limit, tidy_rows

_LINES_SAMPLED = 200
_CHARACTERS_SAMPLED = 1000
_QUOTED = re.compile(r'(?<![^,;\t|\n])"(?:[^"]|"")*+"(?![^,;\t|\n])')
_DECLARATION = re.compile(r'"?sep=(.)"?', re.IGNORECASE)


class Dialect(NamedTuple):
    delimiter: str
    width: int
    """Of a table whose columns are parted by spaces."""

    @classmethod
    def of(cls, lines: list[str], stated_delimiter: str | None) -> "Dialect":
        """From a file's first lines."""
        declared = _DECLARATION.fullmatch(lines[0].rstrip(" ")) if lines else None
        text = "\n".join(lines[bool(declared) : 10 * _LINES_SAMPLED])
        content = _QUOTED.sub(lambda cell: cell[0].replace("\n", " "), text).split("\n")
        sample = [line for line in content if line.strip() and not is_comment(line)][:_LINES_SAMPLED]
        return cls(stated_delimiter or (declared[1] if declared else _delimiter(sample)), _usual_width(sample))

    def aligned(self, lines: list[str]) -> list[str]:
        return [_aligned_by_spaces(line, self.width) for line in lines] if self.delimiter == " " else lines


def delimited_sheet(text: str, name: str, stated_delimiter: str | None) -> Sheet:
    lines = text.split("\n")
    dialect = Dialect.of(lines, stated_delimiter)
    delimiter = dialect.delimiter
    refuse_past_limit(name, len(lines) + (len(text.split()) if delimiter == " " else text.count(delimiter)))
    if _DECLARATION.fullmatch(lines[0].rstrip(" ")):
        lines[0] = ""
    records = split_records(dialect.aligned(lines), delimiter, name)
    rows = tidy_rows((record.line, record.cells) for record in records if not is_comment(lines[record.line - 1]))
    comments = [line.strip("# \t") for line in lines[:_LINES_SAMPLED] if line.lstrip().startswith("# ")]
    return Sheet(name, rows, delimiter, comments=comments, facts={"Delimiter": repr(delimiter)})


def _delimiter(lines: list[str]) -> str:
    """Of the marks that split most lines, the one that cuts out most numbers. A comma may be the decimal mark."""
    lines = [re.sub(r'"[^"]*"', "x", line)[:_CHARACTERS_SAMPLED].strip(" \n") for line in lines]
    if _is_one_column_of_decimal_commas(lines):
        return ";"
    return _best_mark(lines) or (" " if _usual_width(lines) > 1 else ";")


def _best_mark(lines: list[str]) -> str | None:
    split = {mark: sum(mark in line for line in lines) for mark in "\t;|,"}
    usual = next((count for count in split.values() if 2 * count > len(lines)), None)
    scores = {mark: _numbers_cut_out(lines, mark) for mark, count in split.items() if count >= (usual or 2)}
    best = max(scores, key=scores.__getitem__, default=None)
    if usual or not best:
        return best
    if scores[best] > 0 or all(best in line for line in lines[-2:]):
        return best if scores[best] >= _numbers_cut_out(lines, " ") / 2 else " "
    return None


def _is_one_column_of_decimal_commas(lines: list[str]) -> bool:
    headed = bool(lines) and "," not in lines[0] and len(lines[0].split()) == 1
    return headed and all(re.fullmatch(r"\s*-?\d+(,\d+)?\s*%?\s*", line) for line in lines[1:])


def _numbers_cut_out(lines: list[str], delimiter: str) -> int:
    """Less the cells in which another mark still stands before a number."""
    cells = [cell.strip() for line in lines if delimiter in line for cell in line.split(delimiter)]
    return sum(is_number(cell) - bool(re.search(r"[\t;|]-?\d", cell)) for cell in cells)


def _usual_width(lines: list[str]) -> int:
    widths = Counter(len(line.split()) for line in lines[1:] if not re.search(r"\d\s+(%|bp)", line))
    return widths.most_common(1)[0][0] if widths else 0


def _aligned_by_spaces(line: str, width: int) -> str:
    """A label of several words is one cell where wider gaps part the columns."""
    line = line.replace("\t", "  ").strip()
    if is_comment(line):
        return '"' + line.replace('"', "'") + '"'
    if '"' not in line and len(line.split()) > width and len(parts := re.split(r" {2,}", line)) in (1, width):
        return " ".join(f'"{part}"' for part in parts) if len(parts) > 1 or line[0].isalpha() else line
    return line
