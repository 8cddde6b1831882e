"""Any delimited text or workbook as rows of text."""

import csv
import datetime
import io
import re
import zipfile
from collections import Counter
from collections.abc import Iterable
from typing import Any

from glwb_dask.errors import InputError, listed, unknown
from glwb_dask.readers.text import decode

MOST_CELLS = 20_000_000
_MOST_UNPACKED_BYTES = 2**30
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
EIOPA_SHEET = "RFR_spot_no_VA"
Row = tuple[int, list[str]]
"""The row's number as an editor shows it, and its cells."""


def is_workbook(content: bytes) -> bool:
    return content.startswith(_WORKBOOK_MARKS)


def text_rows(content: bytes, name: str, encoding: str | None) -> tuple[list[Row], str]:
    """The rows that are not empty or comments, and the delimiter."""
    lines = decode(content, name, encoding).split("\n")
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0].rstrip(" "), re.IGNORECASE)
    lines = ["" if line.lstrip().startswith(("# ", "```")) else line + "\n" for line in lines]
    if declared:
        lines[0] = ""
    delimiter = declared[1] if declared else _delimiter([line for line in lines[:2000] if line.strip()][:200])
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    if len(lines) + sum(line.count(delimiter) for line in lines) > MOST_CELLS:
        raise InputError(f"{name}: the table is past the limit of {MOST_CELLS:,} cells.")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        return _tidy((reader.line_num, cells) for cells in reader), delimiter
    except csv.Error as error:
        raise InputError(f"{name}, row {reader.line_num}: {error}. Is a quote left open?") from None


def _delimiter(lines: list[str]) -> str:
    """The first candidate that splits most lines. A comma comes late, because it may be the decimal mark."""
    lines = [re.sub(r'"[^"]*"', "x", line) for line in lines]
    for candidate in "\t;|,":
        counts = [line.strip(" \n").count(candidate) for line in lines]
        # One column of decimal commas has none in its header.
        if candidate == "," and not any("," in line and re.search("[a-z]", line, re.IGNORECASE) for line in lines):
            headed = lines and "," not in lines[0] and len(lines[0].split()) == 1
            if headed and all(re.fullmatch(r"\s*-?\d+(,\d+)?\s*%?\s*", line) for line in lines[1:]):
                return ";"
        if sum(map(bool, counts)) * 2 > len(lines) or (len(lines) > 1 and all(counts[-2:])):
            return candidate
    widths = Counter(len(line.split()) for line in lines[1:] if not re.search(r"\d\s+(%|bp)", line))
    return " " if widths and widths.most_common(1)[0][0] > 1 else ";"


def workbook_rows(content: bytes, name: str, sheet: int | str | None) -> tuple[list[Row], str]:
    """The rows of the chosen sheet, and its name."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        _refuse_oversized(content, name)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = workbook.sheet_names
        if sheet is None and EIOPA_SHEET not in names:
            filled = [title for title in names if workbook.get_sheet_by_name(title).height]
            tables = [title for title in filled if workbook.get_sheet_by_name(title).height > 1] or filled or names[:1]
            if len(tables) > 1:
                raise InputError(f'{name} has several sheets: {listed(tables)}. Choose one with sheet = "{tables[0]}".')
            sheet = tables[0]
        by_spelling = {str(position): title for position, title in enumerate(names, 1)}
        by_spelling |= {title.strip().lower(): title for title in names}
        title = by_spelling.get(str(EIOPA_SHEET if sheet is None else sheet).strip().lower())
        if title is None:
            raise InputError(f"{name}: {unknown('sheet', sheet, names)}")
        table = workbook.get_sheet_by_name(title).to_python(skip_empty_area=False)
    except (CalamineError, zipfile.BadZipFile, OSError) as error:
        raise InputError(f"{name}: the workbook is damaged, protected or of an unknown kind ({error}).") from None
    return _tidy((number, map(_as_text, cells)) for number, cells in enumerate(table, 1)), title


def _refuse_oversized(content: bytes, name: str) -> None:
    """Before unpacking: a small file can hold a vast sheet, or one stray cell a million rows down."""
    if not content.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(part.file_size for part in archive.infolist()) > _MOST_UNPACKED_BYTES:
            raise InputError(
                f"{name}: unpacked, the workbook is past the limit of {_MOST_UNPACKED_BYTES // 2**20} MiB."
            )
        for part in archive.namelist():
            with archive.open(part) as stream:
                corner = re.search(rb'<dimension ref="[^":]*:([A-Z]+)(\d+)"', stream.read(4096))
            columns = sum((letter - 64) * 26**place for place, letter in enumerate(corner[1][::-1])) if corner else 0
            if corner and columns * int(corner[2]) > MOST_CELLS:
                raise InputError(f"{name}: a sheet is past the limit of {MOST_CELLS:,} cells. Delete its stray cells.")


def _as_text(cell: Any) -> str:
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        # A fourth decimal, so that a stored 1.234 is never taken for a number with a thousands mark.
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    return cell.isoformat()[:10] if isinstance(cell, datetime.date) else str(cell)


def _tidy(rows: Iterable[tuple[int, Iterable[str]]]) -> list[Row]:
    tidied = []
    for number, raw in rows:
        cells = [cell.strip().strip("\u200b") for cell in raw]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            tidied.append((number, cells))
    return tidied
