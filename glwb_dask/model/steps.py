"""Settings that are a number, or a table by age, anniversary or time."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.errors import InputError, located
from glwb_dask.model.parameter import Kind


@dataclass(frozen=True)
class Steps:
    """Values by key, in order of their keys."""

    points: tuple[tuple[float, float], ...]

    @cached_property
    def keys(self) -> Floats:
        return np.array([key for key, _ in self.points], dtype=float)

    @cached_property
    def values(self) -> Floats:
        return np.array([value for _, value in self.points])


def held(setting: float | Steps, at: np.ndarray) -> Floats:
    """Each value holds from its key until the next, and the first also before its own."""
    if not isinstance(setting, Steps):
        return np.zeros(at.shape) + setting
    return setting.values[np.maximum(setting.keys.searchsorted(at, side="right") - 1, 0)]


def interpolated(setting: float | Steps, at: Any) -> Any:
    """Linear between the keys, and flat beyond. `at` is a number or an array."""
    return np.interp(at, setting.keys, setting.values) if isinstance(setting, Steps) else setting


def interpolated_sum(first: float | Steps, second: float | Steps) -> float | Steps:
    """The setting whose interpolated values are the sum of theirs."""
    if not isinstance(first, Steps) and not isinstance(second, Steps):
        return first + second
    keys = sorted({key for table in (first, second) if isinstance(table, Steps) for key, _ in table.points})
    sums = interpolated(first, keys) + interpolated(second, keys)
    return Steps(tuple(zip(keys, sums.tolist(), strict=True)))


@dataclass(frozen=True)
class NumberOrTable:
    number: Kind
    key: Kind
    key_name: str
    example: str

    def parse(self, value: Any) -> Any:
        if isinstance(value, Steps):
            return value
        if isinstance(value, list | tuple):
            raise InputError(
                f"{value!r:.80} is a list. Write a number, or a table by {self.key_name} like {self.example}."
            )
        if not isinstance(value, Mapping):
            return self.number.parse(value)
        points = {}
        for key, item in value.items():
            if isinstance(item, Mapping) and item:  # TOML reads the key 0.5 as two nested keys.
                raise InputError(f'a key with a decimal point needs quotes, like "{key}.{next(iter(item))}".')
            with located(f"{self.key_name} {key}"):
                points[self.key.parse(key)] = self.number.parse(item)
        if not points or len(points) < len(value):
            raise InputError(f"give one value for each {self.key_name}, like {self.example}.")
        return Steps(tuple(sorted(points.items())))

    def __str__(self) -> str:
        return f"{self.number}, or a table by {self.key_name}"
