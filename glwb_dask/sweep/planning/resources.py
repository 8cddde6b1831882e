"""Whether a job's memory and wall time are enough for a sweep's solves."""

import math
import warnings
from typing import NamedTuple

from glwb_dask.errors import Infeasible, InputError, Note
from glwb_dask.model.scenario import Scenario
from glwb_dask.sweep.defining.sweep import Sweep
from glwb_dask.sweep.planning.notes import spread_sample
from glwb_dask.valuation.projections.workload import projection_bytes, projection_seconds
from glwb_dask.valuation.workload import estimated_bytes, estimated_seconds

_SCENARIOS_TRIED = 300
_LEAST_FOR_A_WORKER, _USUAL_FOR_A_WORKER, _ADVISED_FOR_A_WORKER = 290e6, 380e6, 500e6
"""A worker's libraries take about 200 MB, and 280 MB while it compiles. Dask pauses it at 80% of its limit."""
_FOR_A_CLIENT, _PAUSING_SHARE = 200e6, 0.8
_ESTIMATE_FACTOR = 2.0


class Needs(NamedTuple):
    """Of the most demanding solve in a sample."""

    seconds: float
    bytes: float

    @classmethod
    def of(cls, sweep: Sweep) -> "Needs":
        found = [(0.0, 0.0)]
        for settings in sweep.settings(spread_sample(sweep.scenarios(), _SCENARIOS_TRIED)):
            try:
                scenario = Scenario.of(settings)
                seconds, size = estimated_seconds(scenario, sweep.outputs), estimated_bytes(scenario, sweep.outputs)
            except Infeasible:
                continue
            if sweep.projection:
                seconds += sum(projection_seconds(settings, sweep.projection))
                size += projection_bytes(sweep.projection)
            found.append((seconds, size))
        return cls(*map(max, zip(*found, strict=True)))

    def check_memory(self, memory: float, workers: int, with_client: bool) -> None:
        """`memory` is a job's, in bytes."""
        fixed, solve = _FOR_A_CLIENT * with_client, self.bytes / _PAUSING_SHARE
        if (each := (memory - fixed) / workers) >= _USUAL_FOR_A_WORKER + solve:
            return
        advised = math.ceil((fixed + workers * (_ADVISED_FOR_A_WORKER + solve)) / 1e8) * 100
        message = (
            f"memory leaves {max(each, 0) / 1e6:,.0f} MB for each of a job's {workers} workers, and one needs about "
            f'{(_USUAL_FOR_A_WORKER + solve) / 1e6:,.0f} MB for this sweep. Set memory = "{advised} MB" in the profile'
            + (", or lower cores." if workers > 1 else ".")
        )
        _complain(message, is_hopeless=each < _LEAST_FOR_A_WORKER + solve)

    def check_time(self, usable_seconds: float, threads: int) -> None:
        if _ESTIMATE_FACTOR * (seconds := self.seconds / threads) <= usable_seconds:
            return
        minutes = math.ceil(2 * _ESTIMATE_FACTOR * seconds / 60) + 1
        message = (
            f"one solve takes about {seconds:,.0f} s, and walltime leaves a job {usable_seconds:,.0f} s to work. Set "
            f'walltime = "{minutes // 60:02d}:{minutes % 60:02d}:00" in the profile, or ask for fewer paths or a '
            "coarser resolution."
        )
        _complain(message, is_hopeless=seconds > _ESTIMATE_FACTOR * usable_seconds)


def _complain(message: str, is_hopeless: bool) -> None:
    if is_hopeless:
        raise InputError(message)
    warnings.warn(message, Note, stacklevel=3)
