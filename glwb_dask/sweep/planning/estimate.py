"""How much work a sweep is, and what `--dry-run` says about it."""

import numpy as np
from dask.utils import format_bytes

from glwb_dask.store.layout import Layout
from glwb_dask.sweep.defining.sweep import Sweep
from glwb_dask.sweep.planning.book_plan import BookPlan, cohorts_among
from glwb_dask.sweep.planning.checks import seconds_for
from glwb_dask.sweep.planning.methods import in_words, methods_in
from glwb_dask.sweep.planning.notes import spread_sample
from glwb_dask.sweep.planning.resources import Needs
from glwb_dask.sweep.planning.summing_plan import SummingPlan
from glwb_dask.sweep.planning.work_plan import WorkPlan
from glwb_dask.valuation.projections.workload import projection_seconds

_COSTED = 300
_MOST_SMALL_SOLVES = 200
_SMALL_SECONDS = 1.0
_METADATA_BYTES = 20_000


def _seconds(plan: WorkPlan) -> float:
    sweep, sample = plan.sweep, spread_sample(np.arange(len(plan.solves)), _COSTED)
    costs = [
        seconds_for({**settings, "account_fee": 0.0}, plan.outputs_in(wanted))
        + (sum(projection_seconds(settings, sweep.projection)) if sweep.projection else 0)
        for settings, wanted in zip(sweep.settings(plan.solves[sample]), plan.wanted[sample], strict=True)
    ]
    fees = [seconds_for(s, ("fair_fee_bps",)) for s in sweep.settings(spread_sample(plan.calibrations, _COSTED))]
    parts = (costs, len(plan.solves)), (fees, len(plan.calibrations))
    return float(sum(np.mean(part) * count for part, count in parts if count))


def _workload(plan: WorkPlan) -> tuple[int, float]:
    """Solves and core-seconds."""
    return plan.workload() if isinstance(plan, BookPlan | SummingPlan) else (len(plan.solves), _seconds(plan))


def is_small(plan: WorkPlan) -> bool:
    return len(plan.solves) + len(plan.calibrations) <= _MOST_SMALL_SOLVES and _workload(plan)[1] < _SMALL_SECONDS


def _book_lines(sweep: Sweep) -> list[str]:
    if not (book := sweep.book):
        return []
    on_paths, line = sweep.on_paths(0), f"  the book: {len(book):,} policies"
    if not (cohorts := cohorts_among(book, ~on_paths)):
        return [line]
    return [f"{line}, with {cohorts:,} cohorts on the grid" if on_paths.any() else f"{line} in {cohorts:,} cohorts"]


def _projection_lines(sweep: Sweep) -> list[str]:
    if not (projection := sweep.projection):
        return []
    dates = len(projection.stored_months)
    return [f"  the projection: {projection.path_count:,} paths × {dates:,} dates, to month {projection.months:,}"]


def describe_plan(plan: WorkPlan, layout: Layout, scenarios: int, store: str) -> list[str]:
    sweep, needs = plan.sweep, Needs.of(plan.sweep)
    solves, seconds = _workload(plan)
    size = _METADATA_BYTES + layout.size * (1 + 8 * sum(map(layout.inner_size, layout.outputs)))
    shape = " × ".join(f"{length:,} {dim}" for dim, length in zip(layout.dims, layout.shape, strict=True))
    calibrations = f", after {len(plan.calibrations):,} fee calibrations" if len(plan.calibrations) else ""
    return [
        f"{sweep.name}: {scenarios:,} scenarios" + (f" ({shape})" if shape else ""),
        *_book_lines(sweep),
        f"  {in_words(methods_in(sweep))}",
        *_projection_lines(sweep),
        f"  left to do: {plan.scenario_count:,} scenarios in {solves:,} distinct solves{calibrations}",
        f"  estimated work: {seconds / 3600:.3g} core-hours ({seconds:,.0f} core-seconds)",
        f"  the largest solve: about {needs.seconds:.2g} s and {format_bytes(int(needs.bytes))}",
        f"  estimated store size: {format_bytes(size)}, at {store}",
    ]
