"""A user's file as bytes or text."""

import codecs
import re
import warnings
from pathlib import Path

from glwb_dask.errors import InputError, Note

MOST_BYTES = 100 * 2**20
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def locate(name: str, folder: Path) -> Path:
    """The file that `name` means when written in a file in `folder`, with Windows' separators understood."""
    path = folder / Path(name.strip()).expanduser()
    return path if "\\" not in name or path.exists() else folder / name.strip().replace("\\", "/")


def read_bytes(path: Path, most: int = MOST_BYTES) -> bytes:
    try:
        with path.open("rb") as file:
            size = path.stat().st_size  # Zero for a pipe or a device, which may have no end.
            content = file.read(-1 if size and path.is_file() else most + 1) if size <= most else None
    except FileNotFoundError:
        raise InputError(f"{path}: no such file.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({getattr(error, 'strerror', error)}).") from None
    if content is None or len(content) > most:
        raise InputError(f"{path}: the file is past the limit of {most // 2**20} MiB.")
    return content


def decode(content: bytes, name: str, stated: str | None = None) -> str:
    """Text with plain newlines, in the `stated` encoding or whichever it turns out to have."""
    head = content[:4096]
    encoding = next((encoding for mark, encoding in _MARKS if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and head.count(0) > len(head) / 4:  # UTF-16 without a mark.
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(stated or encoding)
    except LookupError:
        raise InputError(f'{name}: unknown encoding {stated!r}. Write it like "cp1251".') from None
    except UnicodeDecodeError as error:
        before = content[: error.start]
        # A code page fails at its first accent. Text that was valid UTF-8 beyond ASCII until here is damaged.
        if stated or encoding != "utf-8" or not before.isascii():
            line = before.count(b"\n") + 1
            raise InputError(
                f"{name}, line {line}: this is not valid {stated or encoding}. Save it as UTF-8."
            ) from None
        text = _decode_code_page(content, name)
    text = text.rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{name}: this is not a text file. Save it as CSV or xlsx.")
    text = text.replace("\ufeff", "")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _decode_code_page(content: bytes, name: str) -> str:
    from charset_normalizer import from_bytes

    # Short files fit many code pages, and only labels depend on the choice. Lone accents point to Western Europe.
    likely = ["cp1251", "gbk", "cp932", "cp949"] if re.search(rb"[\x80-\xff]{3}", content) else ["cp1252"]
    match = from_bytes(content, cp_isolation=likely, threshold=0.5).best() or from_bytes(content).best()
    if match is None:
        raise InputError(f"{name}: this is not a text file in a known encoding. Save it as UTF-8.")
    remedy = "If its labels look wrong, save it as UTF-8 or, for a table, give its encoding."
    warnings.warn(f"{name} is not UTF-8 and was read as {match.encoding}. {remedy}", Note, stacklevel=2)
    return str(match)
