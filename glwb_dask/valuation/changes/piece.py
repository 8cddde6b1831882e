"""What a task is given of two books."""

from typing import Any, NamedTuple

from glwb_dask.arrays import Floats, Ints
from glwb_dask.model.period import Period
from glwb_dask.model.settings import Settings
from glwb_dask.valuation.books.portion import Portion


class Cohort(NamedTuple):
    terms: dict[str, Any]
    portion: Portion
    rows: Ints
    """Among the piece's policies of that book."""


class Side(NamedTuple):
    """The piece's policies in one of the books."""

    cohorts: list[Cohort]
    groups: Ints
    """Each one's among the piece's, or −1 if its group is not wanted."""


class ChangePiece(NamedTuple):
    """A policy that stayed is in both of its sides."""

    period: Period
    opening_base: Settings
    opening: Side
    closing: Side
    size: int
    """The number of groups."""
    end_durations: Floats
    """Of each opening policy, at the closing date."""
    partners: Ints
    """For each closing policy, its opening row, or −1 if it is new."""
    positions: Ints
    """Of each closing policy, in its book."""
    record_settings: tuple[str, ...]
    """Those that a policy's closing record gives. The rest are assumptions."""
    has_start_dates: bool
