"""Whatever the user named as a book, as a long table."""

import re
from collections.abc import Callable
from pathlib import Path

from glwb_dask.readers.books.sources.lines import from_sheet, from_text
from glwb_dask.readers.books.sources.long_table import LongTable
from glwb_dask.readers.books.sources.typed import from_frame, from_parquet
from glwb_dask.readers.cells.sheet import Row
from glwb_dask.readers.cells.source import open_sheet
from glwb_dask.readers.cells.text import locate
from glwb_dask.readers.cells.workbook import is_workbook
from glwb_dask.readers.cells.xtbml import is_xml
from glwb_dask.readers.options import FileOptions

_PARQUET = b"PAR1"


def is_book(path: Path) -> bool:
    """From its first bytes, since it may be too long to read as any other table."""
    head = _first_bytes(path)
    has_our_header = re.search(rb'(?im)(^|[,;\t])"?(policy|issue_date)"?[,;\t\r\n]', head)
    return is_parquet(path) or bool(has_our_header)


def is_parquet(path: Path) -> bool:
    return path.is_dir() or _first_bytes(path).startswith(_PARQUET)


def is_delimited_text(path: Path) -> bool:
    head = _first_bytes(path)
    return bool(head) and not (is_workbook(head) or is_xml(head))


def open_long_table(options: FileOptions, folder: Path, header_score: Callable[[Row], int]) -> LongTable:
    if hasattr(options.file, "iloc"):
        return from_frame(options.file)
    if isinstance(options.file, str):
        path = locate(options.file, folder)
        if is_parquet(path):
            return from_parquet(path)
        if is_delimited_text(path) and not options.transpose:
            return from_text(path, options, header_score)
    return from_sheet(open_sheet(options, folder, "id"), options, header_score)


def _first_bytes(path: Path) -> bytes:
    """Nothing if the file cannot be read, which the usual reader then explains."""
    try:
        if not path.is_file():
            return b""
        with path.open("rb") as file:
            return file.read(4096)
    except (OSError, ValueError):
        return b""
