"""`[sample]`: settings drawn by a scrambled Sobol sequence."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import Field

from glwb_dask.errors import InputError, located
from glwb_dask.model.settings import by_setting_name, parse_value
from glwb_dask.readers.options import Options
from glwb_dask.sweep.defining.axes import Axis, listed_axis


class Sample(Options):
    count: int = Field(ge=1)
    seed: int = Field(default=0, ge=0)
    ranges: dict[str, Any] = Field(min_length=1)
    indices: bool = False

    @property
    def size(self) -> int:
        return self.count * (len(self.ranges) + 2 if self.indices else 1)

    def axis(self) -> Axis:
        """A larger count keeps the earlier points, so it extends a store."""
        from scipy.stats import qmc

        ranges, width = by_setting_name(self.ranges), len(self.ranges)
        if self.indices and (self.count & (self.count - 1) or self.count < 8):
            raise InputError(f"count is {self.count}, but Sobol indices need a power of two from 8, like 256 or 1024.")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The balance properties")
            points = qmc.Sobol(width * (2 if self.indices else 1), rng=self.seed).random(self.count)
        if self.indices:  # Saltelli's design: for each point A, then B, then A with one setting at a time from B.
            from_second = np.vstack([np.zeros(width), np.ones(width), np.eye(width)]).astype(bool)
            points = np.where(from_second, points[:, None, width:], points[:, None, :width]).reshape(-1, width)
        along = {}
        for (name, ends), shares in zip(ranges.items(), points.T, strict=True):
            with located(f"ranges, {name}"):
                low, high = _ends(name, ends)
            whole = isinstance(low, int)
            values = low + shares * (high - low + whole)
            along[name] = (np.floor(values).astype(int) if whole else values).tolist()
        return listed_axis("sample", range(1, self.size + 1), along)


def _ends(name: str, typed: Any) -> tuple[Any, Any]:
    if isinstance(typed, Mapping):
        pairs = [pair for pair in (("low", "high"), ("start", "stop"), ("min", "max")) if set(pair) == set(typed)]
        typed = [typed[key] for key in pairs[0]] if pairs else None
    if isinstance(typed, list | tuple) and len(typed) == 2:
        low, high = (parse_value(name, end) for end in typed)
        if all(type(end) in (int, float) for end in (low, high)) and low < high:
            return low, high
    raise InputError("give two numbers, the lower first, like [0.01, 0.05].")
