"""How far a store has come."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from glwb_dask.store.contents import Contents, checked_attributes, is_copy
from glwb_dask.store.layout import PADDING_MESSAGE, Status, is_summed, may_lack_policies
from glwb_dask.store.location import Location
from glwb_dask.store.releases import RELEASE, who_computed_what

if TYPE_CHECKING:
    import xarray as xr

ON_LACKING_TOTALS = (
    "A total that lacks a policy has no value. Mend those policies, or allow totals of the rest with "
    "skip_bad_rows = true under [book]."
)


@dataclass(frozen=True)
class Summary:
    counts: dict[str, int]
    """Scenarios by status."""
    reasons: dict[str, list[tuple[str, int]]]
    """For failed and infeasible: each message and how often it occurs, commonest first."""
    releases: str = ""
    """Which release computed what, if there were several."""
    lacks_totals: bool = False
    """Whether some total of a book has no value, because a policy could not be valued."""

    @classmethod
    def of(cls, status: np.ndarray, messages: np.ndarray) -> "Summary":
        real = status != Status.INFEASIBLE
        real[~real] = messages[~real] != PADDING_MESSAGE
        return cls(
            {state.name.lower(): int(((status == state) & real).sum()) for state in Status},
            {
                state.name.lower(): Counter(messages[(status == state) & real].tolist()).most_common()
                for state in (Status.FAILED, Status.INFEASIBLE)
            },
        )

    @classmethod
    def of_results(cls, results: "xr.Dataset") -> "Summary":
        summary = cls.of(results["status"].values.ravel(), results["message"].values.ravel())
        return summary._with_releases(results.attrs, results.attrs["outputs"], results.get(RELEASE), results["status"])

    @classmethod
    def of_contents(cls, contents: Contents, cells: Any = slice(None)) -> "Summary":
        status, layout = contents.status()[cells], contents.layout
        releases = contents.read(RELEASE).ravel()[cells] if RELEASE in contents.arrays else None
        has_reasons = ((status == Status.FAILED) | (status == Status.INFEASIBLE)).any()
        messages = contents.messages()[cells] if has_reasons else np.broadcast_to("", status.shape)
        summary = cls.of(status, messages)._with_releases(layout.attrs, layout.outputs, releases, status)
        has_totals = "group" in layout.dims or any(is_summed(name, own.attrs) for name, own in layout.outputs.items())
        lacks_totals = has_totals and summary.counts["infeasible"] > 0 and not may_lack_policies(layout.attrs)
        return replace(summary, lacks_totals=lacks_totals)

    @classmethod
    def of_store(cls, store: str) -> "Summary":
        """Reads every chunk, so it also finds damage."""
        if is_copy(checked_attributes(location := Location(store))):
            from glwb_dask.store.dataset import open_store

            return cls.of_results(open_store(location))
        contents = Contents(location)
        status = contents.status()
        for name in contents.layout.outputs:
            if (contents.incomplete(name) & (status == Status.DONE)).any():
                raise contents.location.lost_values(name)
        return cls.of_contents(contents)

    def _with_releases(self, attrs: dict[Any, Any], outputs: Iterable[str], releases: Any, status: Any) -> "Summary":
        if releases is None:
            return self
        return replace(
            self, releases=who_computed_what(attrs, outputs, np.asarray(releases)[np.asarray(status) == Status.DONE])
        )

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
        return lines + [ON_LACKING_TOTALS] * self.lacks_totals + [self.releases] * bool(self.releases)

    @property
    def is_a_failure(self) -> bool:
        return self.lacks_totals or self.counts["failed"] > 0


def note_on_readings_outside(count: float) -> str:
    return (
        f"{count:,.0f} readings, each of one policy on one path and date, were beyond the solved rates or variances. "
        "They were taken near the edge, and are less accurate. Check those paths."
    )
