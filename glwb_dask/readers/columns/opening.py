"""Whatever the user named, as a long table."""

import re
from contextlib import suppress
from pathlib import Path

from glwb_dask.errors import InputError
from glwb_dask.readers.cells.source import open_sheet
from glwb_dask.readers.cells.text import locate, unpacked
from glwb_dask.readers.cells.workbook import is_workbook
from glwb_dask.readers.cells.xtbml import is_xml
from glwb_dask.readers.columns.lines import from_sheet, from_text
from glwb_dask.readers.columns.long_table import FindHead, LongTable
from glwb_dask.readers.columns.typed import from_frame, from_parquet
from glwb_dask.readers.options import FileOptions

_PARQUET = b"PAR1"


def is_book(path: Path) -> bool:
    """From its first bytes, since it may be too long to read as any other table."""
    has_our_header = re.search(rb'(?im)(^|[,;\t])"?(policy|issue_date)"?[,;\t\r\n]', _first_bytes(path))
    return is_parquet(path) or bool(has_our_header)


def is_parquet(path: Path) -> bool:
    """Whatever its suffix, which may name the compression inside it."""
    with suppress(OSError, ValueError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(len(_PARQUET)) == _PARQUET
        return path.is_dir()
    return False


def is_delimited_text(path: Path) -> bool:
    head = _first_bytes(path)
    return bool(head) and not (is_workbook(head) or is_xml(head) or head.startswith(_PARQUET))


def open_long_table(options: FileOptions, folder: Path, find_head: FindHead) -> LongTable:
    path = locate(options.file, folder) if isinstance(options.file, str) else None
    if hasattr(options.file, "iloc") or (path and is_parquet(path)):
        if options.range:
            raise InputError("range is for text and workbooks. Choose rows of Parquet or a DataFrame with filter.")
        return from_parquet(path) if path else from_frame(options.file)
    if path and is_delimited_text(path) and not options.transpose:
        return from_text(path, options, find_head)
    return from_sheet(open_sheet(options, folder, "id"), options, find_head)


def _first_bytes(path: Path) -> bytes:
    """Nothing if the file cannot be read, which the usual reader then explains."""
    with suppress(InputError, OSError):
        if path.is_file():
            with unpacked(path) as file:
                return file.read(4096)
    return b""
