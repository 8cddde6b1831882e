"""The cells of xlsx, xls and ods sheets, each as its format shows it but with all its digits."""

import io
import re
import warnings
import zipfile
from decimal import Decimal
from functools import lru_cache
from typing import Any

from glwb_dask.readers.cells.sheet import MOST_CELLS, Merged, StoredNumber, value_as_cell

UNSAVED_FORMULA = "#FORMULA (no saved value: open the workbook and save it)"
_LITERALS = re.compile(r'"([^"]*)"|\\(.)|[_*].|\[[^\]]*\]')
_SHOWN_UNITS = re.compile(r"%|‰|bps?|[ymd]|yrs?|years?|mo|months?", re.IGNORECASE)
_OFFICE, _TABLE = (f"{{urn:oasis:names:tc:opendocument:xmlns:{part}:1.0}}" for part in ("office", "table"))
Cells = list[list[str]]


def as_shown(value: Any, number_format: str | None) -> str:
    """0.032 in the format 0.00% is 3.2%, and so is 3.2 in the format 0.00"%"."""
    cell = value_as_cell(value)
    if type(cell) is not StoredNumber or not number_format:
        return cell
    in_percent, unit, zeros = _meaning_of_format(number_format)
    if in_percent:
        return StoredNumber(f"{Decimal(cell).scaleb(2):f}%")
    return StoredNumber(cell + unit if unit else cell.zfill(zeros)) if unit or (zeros and cell.isdigit()) else cell


@lru_cache(maxsize=1024)
def _meaning_of_format(number_format: str) -> tuple[bool, str, int]:
    """Whether it multiplies by 100, the unit that it appends, and the width to which it pads with zeros."""
    positive = number_format.partition(";")[0]
    bare = _LITERALS.sub("", positive)
    literal = "".join(quoted + escaped for quoted, escaped in _LITERALS.findall(positive)).strip() + "‰" * ("‰" in bare)
    is_scaled = re.search(r"[0#],+(?![0#,])", bare)  # Then M is for millions, and the cell holds the whole number.
    unit = literal if _SHOWN_UNITS.fullmatch(literal) and not is_scaled else ""
    return "%" in bare, unit, len(bare) * (set(bare) == {"0"})


def xlsx_cells(content: bytes, title: str, _: list[Merged]) -> Cells:
    saved = _xlsx_rows(content, title, saved_values=True)
    cells = [[as_shown(cell.value, cell.number_format) for cell in row] for row in saved]
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        sheets = (archive.read(part) for part in archive.namelist() if "worksheets/" in part)
        has_formulas = any(re.search(rb"<(\w+:)?f[ >]", sheet) for sheet in sheets)
        never_calculated = b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
    if has_formulas:
        _mark_unsaved_formulas(cells, saved, _xlsx_rows(content, title, saved_values=False), never_calculated)
    return cells


def _mark_unsaved_formulas(cells: Cells, saved: list[Any], written: list[Any], never_calculated: bool) -> None:
    formulas = [
        (row, column, saved[row][column], cell.value)
        for row, line in enumerate(written)
        for column, cell in enumerate(line)
        if cell.data_type == "f"
    ]
    # Programs that write formulas leave their values empty, or 0.
    placeholders = never_calculated and not any(cell.value for _, _, cell, _ in formulas)
    for row, column, cell, formula in formulas:
        if cell.data_type == "n" and (cell.value is None or placeholders):
            cells[row][column] = f"{UNSAVED_FORMULA} {formula}"


def _xlsx_rows(content: bytes, title: str, saved_values: bool) -> list[tuple[Any, ...]]:
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About charts, validations and other parts that are not cells.
        sheet = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=saved_values)[title]
        sheet.reset_dimensions()  # Some programs state a size that is too small.
        return list(sheet.iter_rows())


def xls_cells(content: bytes, title: str, _: list[Merged]) -> Cells:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, formatting_info=True, logfile=io.StringIO())

    def shown(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return str(xlrd.error_text_from_code[cell.value])
        if cell.ctype == xlrd.XL_CELL_DATE:
            return value_as_cell(xlrd.xldate_as_datetime(cell.value, book.datemode))
        number_format = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        value = bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value
        return as_shown(value, number_format and number_format.format_str)

    return [[shown(cell) for cell in row] for row in book.sheet_by_name(title).get_rows()]


def ods_cells(content: bytes, title: str, merged: list[Merged]) -> Cells:
    """Also adds the sheet's merged ranges to `merged`, which calamine does not give for this format."""
    from defusedxml.ElementTree import fromstring

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        root = fromstring(archive.read("content.xml"))
    table = next(table for table in root.iter(f"{_TABLE}table") if table.get(f"{_TABLE}name") == title)

    def count(element: Any, attribute: str) -> int:
        return min(int(element.get(f"{_TABLE}number-{attribute}", 1)), MOST_CELLS)

    rows: Cells = []
    number = 1
    for line in table.iter(f"{_TABLE}table-row"):
        cells: list[str] = []
        column = 0
        for cell in line:
            if text := _ods_cell(cell):  # Empty cells and rows may be repeated to the edge of the sheet.
                cells += [""] * (column - len(cells)) + [text] * count(cell, "columns-repeated")
                height, width = count(cell, "rows-spanned"), count(cell, "columns-spanned")
                merged += [Merged(range(number, number + height), range(column, column + width))] * (height * width > 1)
            column += count(cell, "columns-repeated")
        if cells:
            rows += [[]] * (number - 1 - len(rows)) + [cells] * count(line, "rows-repeated")
        number += count(line, "rows-repeated")
    return rows


def _ods_cell(cell: Any) -> str:
    kind, text = cell.get(f"{_OFFICE}value-type"), " ".join("".join(p.itertext()) for p in cell.findall("{*}p"))
    if kind in ("float", "percentage", "currency") and not text.startswith(("#", "Err:")):
        unit = re.search("[%‰]$", text)
        number_format = "0%" if kind == "percentage" else f'0"{unit[0]}"' if unit else None
        return as_shown(float(cell.get(f"{_OFFICE}value")), number_format)
    return str(cell.get(f"{_OFFICE}date-value", "")[:10] or cell.get(f"{_OFFICE}boolean-value") or text)
