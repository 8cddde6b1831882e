"""What the finder must know of a key column."""

from collections.abc import Callable
from dataclasses import dataclass

from glwb_dask.readers.cells.sheet import Row


@dataclass(frozen=True)
class Key:
    """What the rows of a table are listed by."""

    noun: str
    """In the plural."""
    example: str
    """Completes "… is not"."""
    name_strength: Callable[[str], int]
    """0 for a header that does not name such a column. Of several, the strongest is the key."""
    order: Callable[[str], float | None]
    """A number that sorts a cell, or None if it is not a key."""
    counts_up: bool = False
    """Whether a column of whole numbers in steps of one is a key, whatever its header."""
    fills_down: bool = False
    """Whether a key may be written once for several rows."""

    def is_in(self, row: Row, column: int) -> bool:
        return self.order(row.cell(column)) is not None
