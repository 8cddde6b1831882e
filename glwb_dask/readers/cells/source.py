"""Whatever the user named, as a sheet."""

from pathlib import Path

from glwb_dask.readers.cells.delimited import delimited_sheet
from glwb_dask.readers.cells.in_memory import in_memory_sheet
from glwb_dask.readers.cells.sheet import Sheet
from glwb_dask.readers.cells.text import decode, locate, read_bytes
from glwb_dask.readers.cells.workbook import is_workbook, workbook_sheet
from glwb_dask.readers.cells.xtbml import is_xml, xtbml_sheet
from glwb_dask.readers.options import FileOptions


def open_sheet(options: FileOptions, folder: Path, key_name: str) -> Sheet:
    """A file is known by its content, not its suffix. `key_name` is for tables in memory that name no key."""
    if not isinstance(options.file, str):
        sheet = in_memory_sheet(options.file, key_name)
    elif is_workbook(content := read_bytes(path := locate(options.file, folder))):
        sheet = workbook_sheet(content, path.name, options.sheet)
    elif is_xml(content):
        sheet = xtbml_sheet(decode(content, path.name, options.encoding), path.name)
    else:
        sheet = delimited_sheet(decode(content, path.name, options.encoding), path.name, options.delimiter)
    if not sheet.rows:
        raise sheet.error("the file is empty.")
    if options.sheet is not None and not sheet.title:
        sheet.warn("sheet is given, but this is not a workbook.")
    sheet = sheet.cropped(options.range) if options.range else sheet
    return sheet.transposed() if options.transpose else sheet
