"""What `--dry-run` says about a sweep."""

import numpy as np
from dask.utils import format_bytes

from glwb_dask.sweep.checks import seconds_for, spread_sample
from glwb_dask.sweep.runner import Run

_COSTED = 300
_METADATA_BYTES = 20_000


def describe_run(run: Run) -> list[str]:
    todo, layout = run.preview(), run.layout
    sample = spread_sample(np.arange(len(todo.solves)), _COSTED)
    costs = [
        seconds_for({**settings, "account_fee": 0.0}, todo.outputs_in(wanted))
        for settings, wanted in zip(run.sweep.settings(todo.solves[sample]), todo.wanted[sample], strict=True)
    ]
    fees = [seconds_for(s, ("fair_fee_bps",)) for s in run.sweep.settings(spread_sample(todo.calibrations, _COSTED))]
    seconds = sum(
        np.mean(part) * count for part, count in ((costs, len(todo.solves)), (fees, len(todo.calibrations))) if count
    )
    size = _METADATA_BYTES + layout.size * (1 + 8 * sum(map(layout.inner_size, layout.outputs)))
    shape = " × ".join(f"{length:,} {dim}" for dim, length in zip(layout.dims, layout.shape, strict=True))
    calibrations = f", after {len(todo.calibrations):,} fee calibrations" if len(todo.calibrations) else ""
    return [
        f"{run.sweep.name}: {len(run.scenarios):,} scenarios" + (f" ({shape})" if shape else ""),
        f"  left to do: {todo.scenario_count:,} scenarios in {len(todo.solves):,} distinct solves{calibrations}",
        f"  estimated work: {seconds / 3600:.3g} core-hours ({seconds:,.0f} core-seconds)",
        f"  estimated store size: {format_bytes(size)}, at {run.location}",
    ]
