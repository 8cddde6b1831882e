"""How far a store has come."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import xarray as xr

from glwb_dask.store.contents import Contents
from glwb_dask.store.layout import PADDING_MESSAGE, Status
from glwb_dask.store.location import Location


@dataclass(frozen=True)
class Summary:
    counts: dict[str, int]
    """Scenarios by status."""
    reasons: dict[str, list[tuple[str, int]]]
    """For failed and infeasible: each message and how often it occurs, commonest first."""

    @classmethod
    def of(cls, status: np.ndarray, messages: np.ndarray) -> "Summary":
        real = messages != PADDING_MESSAGE
        return cls(
            {state.name.lower(): int(((status == state) & real).sum()) for state in Status},
            {
                state.name.lower(): Counter(messages[(status == state) & real].tolist()).most_common()
                for state in (Status.FAILED, Status.INFEASIBLE)
            },
        )

    @classmethod
    def of_results(cls, results: xr.Dataset) -> "Summary":
        return cls.of(results["status"].values.ravel(), results["message"].values.ravel())

    @classmethod
    def of_store(cls, store: str) -> "Summary":
        """Reads every chunk, so it also finds damage."""
        contents = Contents(Location(store))
        status = contents.status()
        for name in contents.layout.outputs:
            if (contents.incomplete(name) & (status == Status.DONE)).any():
                raise contents.location.lost_values(name)
        return cls.of(status, contents.messages())

    def __str__(self) -> str:
        parts = [
            f"{self.counts[name]:,} {name}" for name in ("done", "infeasible", "failed", "pending") if self.counts[name]
        ]
        total = sum(self.counts.values())
        return f"{total:,} scenario{'s' * (total != 1)}" + (f": {', '.join(parts)}" if parts else "")

    def reason_lines(self, most: int = 10) -> list[str]:
        lines = []
        for state, reasons in self.reasons.items():
            lines += [f"{count:>8,} {state}: {message}" for message, count in reasons[:most]]
            if rest := reasons[most:]:
                lines.append(f"{sum(count for _, count in rest):>8,} {state} with {len(rest):,} other messages")
        return lines
