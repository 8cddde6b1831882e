"""A workbook's sheet, with its number formats, error values, merged ranges and dates.

Calamine opens every kind of workbook quickly, but drops formats and error values. So it chooses the sheet, and the
cells come from a reader that keeps them.
"""

import io
import re
import zipfile
from typing import Any

from glwb_dask.errors import InputError, listed, unknown
from glwb_dask.readers.cells.sheet import Merged, Row, Sheet, column_number, refuse_past_limit, tidy_rows, value_as_cell
from glwb_dask.readers.cells.workbook_formats import ods_cells, xls_cells, xlsx_cells

EIOPA_SHEET = "RFR_spot_no_VA"
_MOST_UNPACKED_BYTES = 2**30
_ZIP, _COMPOUND_FILE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP, _COMPOUND_FILE))


def workbook_sheet(content: bytes, name: str, wanted: int | str | None) -> Sheet:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        parts = _checked_parts(content, name) if content.startswith(_ZIP) else []
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        title = _chosen_title(workbook, name, wanted)
        is_ods = "content.xml" in parts
        plain = workbook.get_sheet_by_name(title, load_merged_cells=not is_ods)
    except (CalamineError, zipfile.BadZipFile, OSError) as error:
        raise InputError(f"{name}: the workbook is damaged, protected or of an unknown kind ({error}).") from None
    refuse_past_limit(name, (plain.total_height + 1) * (plain.total_width + 1), "Delete its stray cells.")
    sheet = Sheet(name, [], title=title, facts={"Sheet": title})
    sheet.counts_days_from_1904 = _counts_days_from_1904(content, parts)
    corners = [] if is_ods else plain.merged_cell_ranges
    sheet.merged = [Merged(range(top + 1, end + 2), range(left, right + 1)) for (top, left), (end, right) in corners]
    read_cells = ods_cells if is_ods else xlsx_cells if parts else xls_cells
    try:
        cells = read_cells(content, title, sheet.merged)
    except Exception:  # xlsb, or a dialect that only calamine knows. Each library fails in its own ways.
        cells = [[value_as_cell(value) for value in row] for row in plain.to_python(skip_empty_area=False)]
        sheet.warn(
            "its number formats and error values cannot be read, so a cell that shows 3% counts as 0.03 in the "
            "header's unit, and an error as an empty cell. Save it as xlsx to keep them."
        )
    sheet.rows = tidy_rows(enumerate(cells, 1))
    _fill_merged_downwards(sheet.rows, sheet.merged)
    return sheet


def _counts_days_from_1904(content: bytes, parts: list[str]) -> bool:
    """As Excel for the Mac once did. It matters for dates that are not formatted as such."""
    if not parts:
        return b"\x22\x00\x02\x00\x01\x00" in content[:65536]  # The record DATEMODE of xls, set to 1.
    if "xl/workbook.xml" not in parts:
        return False
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return bool(re.search(rb'date1904="(1|true)"', archive.read("xl/workbook.xml")))


def _chosen_title(workbook: Any, name: str, wanted: int | str | None) -> str:
    titles: list[str] = workbook.sheet_names
    if wanted is None and EIOPA_SHEET not in titles:
        heights = {title: workbook.get_sheet_by_name(title, load_merged_cells=False).height for title in titles}
        tables = [t for t in titles if heights[t] > 1] or [t for t in titles if heights[t]] or titles[:1]
        if len(tables) > 1:
            raise InputError(f'{name} has several sheets: {listed(tables, 12)}. Choose one with sheet = "its name".')
        return tables[0]
    by_spelling = {str(position): title for position, title in enumerate(titles, 1)}
    by_spelling |= {title.strip().lower(): title for title in titles}
    if (title := by_spelling.get(str(EIOPA_SHEET if wanted is None else wanted).strip().lower())) is None:
        raise InputError(f"{name}: {unknown('sheet', wanted, titles)}")
    return title


def _checked_parts(content: bytes, name: str) -> list[str]:
    """Before unpacking: a small file can hold a vast sheet, or one stray cell a million rows down."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(part.file_size for part in archive.infolist()) > _MOST_UNPACKED_BYTES:
            raise InputError(f"{name}: unpacked, the workbook is past the limit of {_MOST_UNPACKED_BYTES >> 20} MiB.")
        for part in archive.namelist():
            with archive.open(part) as stream:
                corner = re.search(rb'<dimension ref="[^":]*:([A-Z]+)(\d+)"', stream.read(4096))
            if corner:
                refuse_past_limit(name, column_number(corner[1].decode()) * int(corner[2]), "Delete its stray cells.")
        return archive.namelist()


def _fill_merged_downwards(rows: list[Row], merged: list[Merged]) -> None:
    """A cell merged over several rows holds for each of them."""
    by_number = {row.number: row for row in rows}
    for numbers, (column, *_) in merged:
        text = by_number[numbers[0]].cell(column) if numbers[0] in by_number else ""
        for number in range(numbers[0] + 1, min(numbers[-1], rows[-1].number) + 1) if text else ():
            if row := by_number.get(number):
                row.cells += [""] * (column + 1 - len(row.cells))
                row.cells[column] = text
