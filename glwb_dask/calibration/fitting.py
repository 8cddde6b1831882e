"""Least squares within the settings' ranges, from several starts, with what should make one doubt the result."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from glwb_dask.arrays import Floats
from glwb_dask.errors import Infeasible, InputError, RunError, as_typed, listed
from glwb_dask.model.parameter import Number

Residuals = Callable[[dict[str, float]], Floats]
"""Raises Infeasible outside the model's domain."""
_STARTS, _SPREAD_OF_STARTS, _STEPS_FROM_A_START, _MOST_STEPS = 5, 0.7, 20, 400
_LEAST_POSITIVE, _FAR_OFF = 1e-4, 1e3
_UNDETERMINED = 0.5
"""A standard error above this share of the value."""


@dataclass(frozen=True)
class Free:
    """A parameter to fit. One that is positive and may be large is fitted by its logarithm."""

    usual: float
    kind: Number

    @property
    def is_log(self) -> bool:
        return self.kind.low >= 0 and self.kind.high > 2

    def inner(self, value: float) -> float:
        return math.log(max(value, _LEAST_POSITIVE)) if self.is_log else value / abs(self.usual)

    def outer(self, inner: float) -> float:
        return min(max(math.exp(inner) if self.is_log else inner * abs(self.usual), self.kind.low), self.kind.high)

    @property
    def bounds(self) -> tuple[float, float]:
        return self.inner(self.kind.low) + 1e-9, self.inner(self.kind.high) - 1e-3 * self.kind.below_high - 1e-9


class Fit:
    def __init__(self, free: Mapping[str, Free], quotes: int) -> None:
        if quotes < max(len(free), 1):
            raise InputError(
                f"too few quotes: {quotes} can be used, for {len(free)} parameters ({listed(free, 12)}). Give more, or "
                f"hold some fixed with {as_typed('--set NAME=VALUE', 'NAME=value')}."
            )
        self._free, self._bounds = free, np.array([one.bounds for one in free.values()]).reshape(-1, 2).T
        self._best: Any = None

    @property
    def values(self) -> dict[str, float]:
        return self._values(self._best.x) if self._free else {}

    def _values(self, inner: Floats) -> dict[str, float]:
        return {name: one.outer(x) for (name, one), x in zip(self._free.items(), inner.tolist(), strict=True)}

    def search(self, residuals: Residuals) -> None:
        """A few steps from the usual values, from a far start and from some seeded ones."""
        random, found, refusal = np.random.default_rng(0), [], None
        attempts = 20 * _STARTS if self._free else 0
        for attempt in range(attempts):
            factors = np.exp(random.normal(0, _SPREAD_OF_STARTS * min(attempt, 1 + attempt / 30), len(self._free)))
            if attempt == 1:  # For a fund, many small jumps: a valley that starts near the usual values miss.
                factors = np.array(
                    [30 if one.is_log and one.usual != 1 else 0.2 ** (not one.is_log) for one in self._free.values()]
                )
            start = np.clip(
                [one.inner(one.usual * f) for one, f in zip(self._free.values(), factors, strict=True)], *self._bounds
            )
            try:
                size = len(residuals(self._values(start)))
            except Infeasible as error:
                refusal = error
                continue
            found.append(self._descend(residuals, size, start, _STEPS_FROM_A_START))
            if len(found) == _STARTS:
                break
        if refusal and not found:
            raise refusal
        self._best = min(found, key=lambda result: result.cost, default=None)

    def settle(self, residuals: Residuals) -> None:
        if self._free:
            self._best = self._descend(residuals, len(self._best.fun), self._best.x, _MOST_STEPS)
            if not self._best.success or abs(self._best.fun).max() >= _FAR_OFF:
                reached = ", ".join(f"{name} {value:.4g}" for name, value in self.values.items())
                raise RunError(
                    f"the fit did not converge, so nothing is written. It had reached {reached}. Hold one fixed."
                )

    def _descend(self, residuals: Residuals, size: int, start: Floats, steps: int) -> Any:
        def guarded(inner: Floats) -> Floats:
            try:
                with np.errstate(all="ignore"):
                    return np.nan_to_num(residuals(self._values(inner)), nan=_FAR_OFF, posinf=_FAR_OFF, neginf=_FAR_OFF)
            except Infeasible:
                return np.full(size, _FAR_OFF)

        return least_squares(
            guarded, start, bounds=self._bounds, max_nfev=steps, ftol=1e-6, xtol=1e-8, gtol=1e-14, diff_step=1e-6
        )

    def doubts(self, least_noise: float) -> list[str]:
        """`least_noise` is the error that even a good quote has."""
        if not self._free:
            return []
        _, sizes, directions = np.linalg.svd(self._best.jac, full_matrices=False)
        noise = max(float(np.sqrt(np.mean(self._best.fun**2))), least_noise)
        errors, found = noise * np.sqrt(((directions / np.maximum(sizes, 1e-12)[:, None]) ** 2).sum(axis=0)), []
        for (name, one), x, error in zip(self._free.items(), self._best.x, errors, strict=True):
            if min(abs(x - bound) for bound in one.bounds) < (0.1 if one.is_log else 2e-3):
                found.append(
                    f"{name} sits on a bound of its range, at {one.outer(x):.4g}: "
                    "the quotes ask for more than the model has."
                )
            elif error > _UNDETERMINED * (1 if one.is_log else max(abs(x), 1)):
                found.append(
                    f"{name} is not determined by the quotes: values far from {one.outer(x):.4g} fit as well. "
                    "Consider holding it fixed."
                )
        return found
