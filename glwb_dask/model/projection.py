"""What a projection asks for, and the market paths that it is given."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from glwb_dask.arrays import Floats, Ints
from glwb_dask.model.contract import next_dates
from glwb_dask.model.source import Reading

MONTHS_A_YEAR = 12
MONTH = 1 / MONTHS_A_YEAR
USUAL_RATE_MATURITY = 10.0
MOST_PATHS = 200_000
MOST_MONTHS = 2_400
MOST_PATH_MONTHS = 10**8


@dataclass(frozen=True)
class Generator:
    """Paths of the valuation's own fund and rates."""

    paths: int
    seed: int
    equity_premium: float


@dataclass(frozen=True, eq=False)
class GivenPaths:
    """From files. Arrays are [path, month]. Two are equal when their numbers are."""

    labels: np.ndarray
    equity: Floats
    bonds: Floats | None
    """These two are the growth over each month, with dividends."""
    rates: Floats | None
    """Continuous zero rates or par yields, from month 0."""
    rate_maturity: float
    coupons_a_year: int = 0
    """Of par yields. 0 for zero rates."""
    first_rates_are_trusted: bool = False
    readings: tuple[Reading, ...] = ()
    variances: Floats | None = None
    """ν, from month 0."""
    first_variances_are_trusted: bool = False

    @cached_property
    def digest(self) -> str:
        """Rounded, because processors differ in the last bit of a logarithm."""
        summary = hashlib.sha256(repr((self.labels.tolist(), self.rate_maturity)).encode())
        summary.update(f"par {self.coupons_a_year}".encode() if self.coupons_a_year else b"")
        for values in (self.equity, self.bonds, self.rates, self.variances):
            summary.update(b"none" if values is None else (values.round(10) + 0.0).astype("<f8").tobytes())
        return summary.hexdigest()[:16]

    @property
    def digests_by_file(self) -> list[str]:
        series = (own for own in (self.equity, self.bonds, self.rates, self.variances) if own is not None)
        return [hashlib.sha256((own.round(10) + 0.0).astype("<f8").tobytes()).hexdigest()[:16] for own in series]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, GivenPaths) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)


@dataclass(frozen=True)
class Projection:
    months: int
    every: int
    """Months between the stored dates."""
    hedge: str
    of: str
    paths: GivenPaths | Generator
    has_liability: bool = True

    @property
    def stored_months(self) -> Ints:
        return np.arange(0, self.months + 1, self.every)

    @property
    def path_count(self) -> int:
        return len(self.paths.labels) if isinstance(self.paths, GivenPaths) else self.paths.paths

    @property
    def path_labels(self) -> np.ndarray:
        return self.paths.labels if isinstance(self.paths, GivenPaths) else np.arange(1, self.paths.paths + 1)

    @property
    def rate_maturity(self) -> float:
        return self.paths.rate_maturity if isinstance(self.paths, GivenPaths) else USUAL_RATE_MATURITY

    def described(self) -> dict[str, Any]:
        """All that its results depend on, as a store records it."""
        paths = self.paths.digest if isinstance(self.paths, GivenPaths) else vars(self.paths).copy()
        found = {"months": self.months, "every": self.every, "hedge": self.hedge, "of": self.of, "paths": paths}
        return found if self.has_liability else found | {"liability": False}


def months_to_next_date(first_gaps: Any) -> Any:
    """Rounded to whole months with halves up, and at least one, so that no payment is lost."""
    return np.maximum(np.floor(first_gaps * MONTHS_A_YEAR + 0.5 + 1e-9), 1).astype(np.int64)


def months_to_anniversary(years_past: Any, frequency: Any) -> Any:
    """For policies whose last anniversary is so long ago, once the time to their next date is rounded."""
    dates = next_dates(years_past, frequency)
    return months_to_next_date(dates / frequency - years_past) + (frequency - dates) * (MONTHS_A_YEAR // frequency)
