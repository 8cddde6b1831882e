"""Text on its way to a terminal, a log or a picture."""

import re
import sys
from collections.abc import Iterable
from contextlib import suppress

# Control codes, line separators, marks that reverse the text after them, and what XML cannot hold.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_ITEM = "\n  "


def printable(text: object) -> str:
    """On one line, with each control character spelt out as its escape."""
    return _UNPRINTABLE.sub(lambda match: match[0].encode("unicode_escape").decode(), str(text))


def with_items(heading: str, items: Iterable[str]) -> str:
    """A message that `say` shows with each item on a line of its own."""
    return _ITEM.join([heading, *map(printable, items)])


def say(line: str) -> None:
    """On standard error."""
    with suppress(OSError, ValueError):  # The terminal may be gone, which must not cost a result.
        print(_ITEM.join(map(printable, line.split(_ITEM))), file=sys.stderr, flush=True)
