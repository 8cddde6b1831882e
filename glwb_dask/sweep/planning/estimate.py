"""What `--dry-run` says about a sweep."""

import numpy as np
from dask.utils import format_bytes

from glwb_dask.store.layout import Layout
from glwb_dask.sweep.planning.checks import seconds_for, spread_sample
from glwb_dask.sweep.planning.resources import Needs
from glwb_dask.sweep.planning.work_plan import WorkPlan

_COSTED = 300
_METADATA_BYTES = 20_000


def describe_plan(plan: WorkPlan, layout: Layout, scenarios: int, store: str) -> list[str]:
    sweep, needs = plan.sweep, Needs.of(plan.sweep)
    sample = spread_sample(np.arange(len(plan.solves)), _COSTED)
    costs = [
        seconds_for({**settings, "account_fee": 0.0}, plan.outputs_in(wanted))
        for settings, wanted in zip(sweep.settings(plan.solves[sample]), plan.wanted[sample], strict=True)
    ]
    fees = [seconds_for(s, ("fair_fee_bps",)) for s in sweep.settings(spread_sample(plan.calibrations, _COSTED))]
    seconds = sum(
        np.mean(part) * count for part, count in ((costs, len(plan.solves)), (fees, len(plan.calibrations))) if count
    )
    size = _METADATA_BYTES + layout.size * (1 + 8 * sum(map(layout.inner_size, layout.outputs)))
    shape = " × ".join(f"{length:,} {dim}" for dim, length in zip(layout.dims, layout.shape, strict=True))
    calibrations = f", after {len(plan.calibrations):,} fee calibrations" if len(plan.calibrations) else ""
    return [
        f"{sweep.name}: {scenarios:,} scenarios" + (f" ({shape})" if shape else ""),
        f"  left to do: {plan.scenario_count:,} scenarios in {len(plan.solves):,} distinct solves{calibrations}",
        f"  estimated work: {seconds / 3600:.3g} core-hours ({seconds:,.0f} core-seconds)",
        f"  the largest solve: about {needs.seconds:.2g} s and {format_bytes(int(needs.bytes))}",
        f"  estimated store size: {format_bytes(size)}, at {store}",
    ]
