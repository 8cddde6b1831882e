"""A user's file as bytes or text."""

import io
import lzma
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import IO

from glwb_dask.errors import InputError, Note, listed

_MIB = 2**20
MOST_BYTES = 100 * _MIB
MOST_LONG_BYTES = 32 * 2**30
PIECE_SIZE = 2**23
_UNICODE = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
_CODE_PAGES = ("cp1252", "latin-1")
"""A table has too few words to tell others apart: with them, Männer often comes out in Cyrillic."""


def locate(name: str, folder: Path) -> Path:
    """The file that `name` means when written in a file in `folder`, with Windows' separators understood."""
    path = folder / Path(name.strip()).expanduser()
    return path if "\\" not in name or path.exists() else folder / name.strip().replace("\\", "/")


@contextmanager
def unpacked(path: Path) -> Iterator[IO[bytes]]:
    """The file's bytes, or those that it holds if its suffix is that of a compressed file."""
    from fsspec.implementations.local import LocalFileSystem

    try:
        if path.suffix.lower() == ".zip":
            with zipfile.ZipFile(path) as archive, archive.open(_only_member(archive, path.name)) as member:
                yield member
        else:
            with LocalFileSystem().open(str(path.absolute()), compression="infer") as file:
                yield file
    except FileNotFoundError:
        raise InputError(f"{path}: no such file.") from None
    except InputError:
        raise
    except (OSError, ValueError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"{path}: cannot be read ({getattr(error, 'strerror', None) or error}).") from None


def _only_member(archive: zipfile.ZipFile, name: str) -> str:
    members = [member for member in archive.namelist() if not member.endswith("/") and "__MACOSX" not in member]
    if len(members) != 1:
        raise InputError(f"{name} holds {len(members)} files: {listed(members)}. Unpack it, and name one of them.")
    return members[0]


def read_bytes(path: Path, most: int = MOST_BYTES) -> bytes:
    with unpacked(path) as file:
        content = b"".join(islice(iter(lambda: file.read(_MIB), b""), most // _MIB + 1))
    if len(content) > most:
        raise InputError(f"{path}: the file is past the limit of {most // _MIB} MiB.")
    return content


def decode(content: bytes, name: str, stated: str | None = None) -> str:
    return "".join(_pieces(io.BytesIO(content), name, stated or _encoding_of(content, name)))


class TextFile:
    """Of any length. It is never held whole."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self.name = path.name
        self._path = path
        self._refuse_past_limit(path.stat().st_size)
        self._encoding = encoding or _encoding_of(self._telling_bytes(), self.name)

    def pieces(self) -> Iterator[str]:
        """Each ends with a line."""
        with unpacked(self._path) as file:
            for piece in _pieces(file, self.name, self._encoding):
                self._refuse_past_limit(file.tell())
                yield piece

    def _telling_bytes(self) -> bytes:
        """The first accent of a long file may come late."""
        with unpacked(self._path) as file:
            first = block = file.read(PIECE_SIZE)
            while block and block.isascii():
                self._refuse_past_limit(file.tell())
                block = file.read(PIECE_SIZE)
            return block + file.read(4096) if block else first[:4096]

    def _refuse_past_limit(self, size: int) -> None:
        if size > MOST_LONG_BYTES:
            raise InputError(f"{self._path}: the file is past the limit of {MOST_LONG_BYTES >> 30} GiB. Split it.")


def _encoding_of(content: bytes, name: str) -> str:
    if content.isascii() and b"\0" not in content:  # Loading the library takes longer than most commands do.
        return "utf-8"
    import chardet

    found = chardet.detect(content, max_bytes=len(content) + 1, include_encodings=_UNICODE + _CODE_PAGES)
    encoding = (found["encoding"] or "ascii").lower().replace("ascii", "utf-8")
    if encoding not in _UNICODE:
        remedy = "If its labels look wrong, save it as UTF-8 or, for a table, give its encoding."
        warnings.warn(f"{name} is not UTF-8 and was read as {encoding}. {remedy}", Note, stacklevel=2)
    return encoding


def _pieces(file: IO[bytes], name: str, encoding: str) -> Iterator[str]:
    """With plain newlines, and without the marks that some programs put at either end."""
    try:
        with io.TextIOWrapper(file, encoding, newline="") as text:
            while piece := text.read(PIECE_SIZE):
                piece = (piece + text.readline()).rstrip("\x1a\0").replace("\ufeff", "")
                if "\0" in piece:
                    raise InputError(f"{name}: this is not a text file. Save it as CSV or xlsx.")
                yield _with_plain_newlines(piece) if "\r" in piece else piece
    except LookupError:
        raise InputError(f'{name}: unknown encoding {encoding!r}. Write it like "cp1251".') from None
    except UnicodeError:
        raise InputError(
            f"{name}: this is not valid {encoding}. Save it as UTF-8 or, for a table, give its encoding."
        ) from None


def _with_plain_newlines(text: str) -> str:
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
