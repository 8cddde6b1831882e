"""A table of any length: its header as the finder read it, and its columns on request."""

from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any

from glwb_dask.arrays import Bools, Ints
from glwb_dask.errors import InputError
from glwb_dask.readers.cells.sheet import Sheet
from glwb_dask.readers.finding.table import Table

MOST_POLICIES = 10**8
Arrow = Any
"""In annotations, an Arrow array."""
FindHead = Callable[[Sheet], Table]
"""From a file's first rows, to its header and the rows under that."""


@dataclass
class Columns:
    arrays: dict[int, Arrow]
    """By position."""
    rows: Ints
    """Each row's number, as an editor shows it."""
    other_lines: Counter[str] = field(default_factory=Counter)
    """How many lines are not such a row, by what they are."""
    misshapen: dict[int, str] = field(default_factory=dict)
    """By row number: why its cells cannot be trusted to stand under their headers."""
    lengths: Ints | None = None
    """For text, how many cells each row has."""
    stored: dict[int, Bools] = field(default_factory=dict)
    """For a workbook, the cells of each column that it holds as numbers. Their decimal mark is the point."""


@dataclass(frozen=True)
class LongTable:
    head: Table
    load: Callable[[Collection[int]], Columns]


def refuse_size(name: str, rows: int) -> None:
    if rows == 0:
        raise InputError(f"{name}: there are no rows under the header.")
    if rows > MOST_POLICIES:
        raise InputError(f"{name}: {rows:,} rows are past the limit of {MOST_POLICIES:,} policies. Split the book.")
