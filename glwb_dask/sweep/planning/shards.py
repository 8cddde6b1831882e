"""Splitting a sweep into parts of equal cost, the same way on every machine."""

import heapq
import re
from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Ints
from glwb_dask.errors import InputError
from glwb_dask.sweep.defining.sweep import Sweep
from glwb_dask.sweep.planning.checks import seconds_for
from glwb_dask.sweep.planning.portions import solve_classes
from glwb_dask.sweep.planning.work_plan import cost_classes

MOST_SHARDS = 100_000
_MOST_COSTED = 4000


class Shard(NamedTuple):
    part: int
    parts: int

    @classmethod
    def parse(cls, text: str) -> "Shard":
        match = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", text)
        if not match or not int(match[1]) < int(match[2]) <= MOST_SHARDS:
            raise InputError(
                f"--shard {text}: write I/N with I from 0 to N − 1, like 0/4. The limit of N is {MOST_SHARDS:,}."
            )
        return cls(int(match[1]), int(match[2]))


def assign_shards(sweep: Sweep, scenarios: Ints, parts: int) -> Ints:
    """Each scenario's shard. Scenarios with the same numbers stay together."""
    if book := sweep.book:  # A cohort stays together, and so does a total.
        cohort_of, width = book.cohorts[1], sweep.axes[-1].size
        units = np.arange(width) if book.is_totalled else cohort_of
        return (solve_classes(sweep)[scenarios // width] * (units.max() + 1) + units[scenarios % width]) % parts
    _, first, solve_of = np.unique(sweep.solve_keys(scenarios), return_index=True, return_inverse=True)
    solves = scenarios[first]
    shard_of = np.empty(len(solves), dtype=np.int64)
    if len(solves) <= _MOST_COSTED:  # The longest first, each to the shard with least so far.
        costs = [round(1e6 * seconds_for(settings, sweep.outputs)) for settings in sweep.settings(solves)]
        loads = [(0, shard) for shard in range(parts)]
        for solve in np.argsort(-np.array(costs), kind="stable"):
            load, shard_of[solve] = loads[0]
            heapq.heapreplace(loads, (load + costs[solve], loads[0][1]))
    else:  # Dealt out in turn within each class of cost, in an order that no axis's period can follow.
        scrambled = np.arange(len(solves), dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
        shard_of[np.lexsort((scrambled, cost_classes(sweep, solves)))] = np.arange(len(solves)) % parts
    return shard_of[solve_of]
