"""Values after each step that is read. Paths go forwards, so what does not fit in memory is solved again on the way."""

from collections.abc import Iterator

import numpy as np

from glwb_dask.arrays import Bools, Floats, Ints
from glwb_dask.model.events.flows import Weights
from glwb_dask.model.events.formulas import NOTHING
from glwb_dask.solvers.tree_imex.backward.prepared import Prepared
from glwb_dask.solvers.tree_imex.backward.route import Steps
from glwb_dask.solvers.tree_imex.backward.workspace import Stage, new_values
from glwb_dask.solvers.tree_imex.grid.limits import check_memory

_BYTES_KEPT = 2**28
_PASSING_SLOTS = 2
"""For values that nothing reads but the step before."""
_WORKING_SLOTS = 3


class KeptValues:
    """Step 0 is where the solve ends. Each later one is a period, an event, or both."""

    def __init__(
        self,
        prepared: Prepared,
        stage: Stage,
        fee: float,
        layers: tuple[Weights, ...],
        events: Ints,
        periods: Ints,
        is_quiet: Bools,
        is_read: Bools,
    ) -> None:
        self._prepared = prepared
        self._stage = stage
        self.events = prepared.events(fee, layers)
        slot_bytes = 8 * len(layers) * prepared.cells_on(prepared.grid)
        read = np.flatnonzero(is_read)
        # The root of their number makes the least of the slots of one segment and those of all their ends.
        at_once = max(_BYTES_KEPT // slot_bytes, int(np.sqrt(len(read))) + 1)
        ends = read[at_once::at_once]
        self._edges = [0, *(ends + 1).tolist(), len(events)] if len(ends) else [0, len(events)]
        self.slot_of = np.arange(len(events)) % _PASSING_SLOTS
        """For each step, where the values after it are."""
        self.slot_of[read] = _PASSING_SLOTS + len(ends) + np.arange(len(read)) % at_once
        self.slot_of[ends] = _PASSING_SLOTS + np.arange(len(ends))
        slots = max(int(self.slot_of.max()) + 1, _PASSING_SLOTS)
        check_memory(prepared.scenario, prepared.grid, (slots + _WORKING_SLOTS) * slot_bytes)
        self._values = new_values(stage, self.events, slots, len(layers))
        self._steps = Steps(
            events=events,
            periods=periods,
            sources=self.slot_of,
            targets=np.roll(self.slot_of, 1),
            coarse_sources=np.full(len(events), NOTHING),
            is_quiet=is_quiet.astype(np.int64),
        )
        self._choices = prepared.choices(self._values.mixed, np.zeros(len(events), dtype=np.int64), 1)
        self._workspaces = prepared.workspaces(prepared.grid, stage, self.events)
        self._solve(range(1, len(events)))
        self._segment_held = 0

    @property
    def slots(self) -> Floats:
        return self._values.slots

    def segments(self) -> Iterator[range]:
        """In order of time. While each is the current one, its steps' values are in their slots."""
        for segment, (first, end) in enumerate(zip(self._edges, self._edges[1:], strict=False)):
            if segment != self._segment_held:
                self._solve(range(first + 1, end))
                self._segment_held = segment
            yield range(first, end)

    def _solve(self, taken: range) -> None:
        unread = self._values.slots[0], self._stage.accounts
        shared = self._steps, self._stage, self.events, self._values, self._choices, self._workspaces
        self._prepared.roll_back(unread, taken, *shared)
