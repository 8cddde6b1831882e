"""Running a change into its store."""

import warnings
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from glwb_dask.arrays import Ints
from glwb_dask.errors import Note
from glwb_dask.store.location import Location
from glwb_dask.store.writer import Writer, existing
from glwb_dask.sweep.defining.change import Change
from glwb_dask.sweep.planning.change_job import ChangeJob, refuse_infeasible_cohorts
from glwb_dask.sweep.planning.change_layout import layout_of_change, sweep_of_change
from glwb_dask.sweep.planning.methods import as_stored
from glwb_dask.sweep.running.runner import Run
from glwb_dask.terminal import say
from glwb_dask.valuation.changes.tallies import ENTRIES, LARGEST_MOVES, with_larger_moves


@dataclass(frozen=True)
class ChangeRun(Run):
    change: Change

    @classmethod
    def between(cls, change: Change, location: Location, overwrite: bool) -> "ChangeRun":
        if not overwrite:
            opening = as_stored(change.opening, location, "change", "opening_base")
            change = replace(change, opening=opening, closing=as_stored(change.closing, location))
        refuse_infeasible_cohorts(change)
        sweep, layout = sweep_of_change(change), layout_of_change(change)
        for line in layout.attrs["readings"]:
            say(f"Read {line}")
        for remark in change.remarks:
            say(remark)
        for note in layout.attrs["notes"]:
            warnings.warn(note, Note, stacklevel=2)
        location.check_replaceable() if overwrite else existing(location, layout)
        return cls(sweep, location, layout, sweep.scenarios(), overwrite, change)

    def _summing_job(self) -> ChangeJob:
        return ChangeJob(self.change)

    def _conclude(self, writer: Writer, cells: Ints) -> None:
        """Ids are text, which no output can hold."""
        by_group = writer.contents.values(LARGEST_MOVES)[cells]
        if not np.isnan(by_group).any():
            moves = reduce(with_larger_moves, by_group).reshape(-1, len(ENTRIES)).tolist()
            ids = self.change.books[1].ids
            writer.describe({"unexplained": {str(ids[int(place) - 1]): amount for place, amount in moves if place}})
