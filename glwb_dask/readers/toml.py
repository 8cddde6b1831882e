"""TOML files and typed values."""

import json
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from glwb_dask.errors import InputError, located
from glwb_dask.readers.cells.text import decode, read_bytes

_MOST_TOML_BYTES = 20 * 2**20
_DEEPEST = 30
_TYPOGRAPHY = str.maketrans({"“": '"', "”": '"', "„": '"', "‘": "'", "’": "'", "\u00a0": " ", "−": "-"})


def read_toml(path: Path) -> tuple[dict[str, Any], str]:
    """The parsed file and its text."""
    text = decode(read_bytes(path, _MOST_TOML_BYTES), str(path))
    if not text.strip():
        raise InputError(f"{path}: the file is empty.")
    try:
        try:
            parsed = tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            # What word processors and mail programs make of quotes and spaces.
            parsed = tomllib.loads(text.translate(_TYPOGRAPHY))
    except RecursionError:
        raise InputError(f"{path}: the nesting is past the limit of what can be read.") from None
    except ValueError as error:
        lines, found = text.rstrip().split("\n"), re.search(r"at line (\d+)", str(error))
        number = min(int(found[1]), len(lines)) if found else len(lines)
        reason = re.sub(r" \(at .*", "", str(error))
        raise InputError(
            f"{path}, line {number}: broken TOML ({reason}) in `{lines[number - 1].strip()[:100]}`. "
            'Write text and percentages in quotes ("mjd", "3%"), decimals with a point, and true in lower case.'
        ) from None
    with located(str(path)):
        return check_nesting(parsed), text


def check_nesting(typed: Any) -> Any:
    """Whatever walks a value later may then recurse."""
    level = [typed]
    for _ in range(_DEEPEST):
        inner = (item.values() if isinstance(item, Mapping) else item for item in level)
        if not (level := list({id(v): v for values in inner for v in values if isinstance(v, dict | list)}.values())):
            return typed
    raise InputError(f"its tables are nested past the limit of {_DEEPEST} levels. Check the dots in its keys.")


def toml_or_text(text: str) -> Any:
    """A typed value: a TOML list, table or quoted string if it is one, and otherwise the text itself."""
    if not text.strip().startswith(("[", "{", '"', "'")):
        return text.strip()
    try:
        return check_nesting(tomllib.loads(f"value = {text}"))["value"]
    except (ValueError, RecursionError):
        raise InputError(
            f'{text!r:.200} is not valid TOML. Write it like [0.07, 0.05] or {{ file = "a.csv" }}.'
        ) from None


def as_toml(value: Any, digits: int | None = None) -> str:
    """On one line. A float has all its digits, unless they are given."""
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_as_key(key)} = {as_toml(item, digits)}" for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return f"[{', '.join(as_toml(item, digits) for item in value)}]"
    if isinstance(value, float) and digits:
        return repr(float(f"{value:.{digits}g}"))
    return json.dumps(value, default=str, ensure_ascii=False).replace("\x7f", "\\u007f")


def _as_key(key: object) -> str:
    return str(key) if re.fullmatch(r"\w+", str(key), re.ASCII) else as_toml(str(key))
