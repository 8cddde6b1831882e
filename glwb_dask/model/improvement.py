"""Mortality that improves with the calendar year, so that each year of birth has a table of its own."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from glwb_dask.arrays import Floats, Ints, frozen
from glwb_dask.model.health import HealthTable, SelectTable


class Improvement(NamedTuple):
    first_age: int
    first_year: int | None
    """None if the rates are the same in every year."""
    rates: Floats
    """[age, year]. The last year's go on, and so do the nearest age's."""
    base_year: int

    def applied(self, first_age: int, deaths: Floats, birth_year: int) -> Floats:
        """To deaths[age, ...], each at the calendar year in which that cohort reaches the age. Certain death stays."""
        ages = first_age + np.arange(len(deaths))
        improved = (deaths.T * self._factors(ages, birth_year + ages)).T
        return np.where(deaths < 1, np.minimum(improved, 1), 1)

    def _factors(self, ages: Ints, years: Ints) -> Floats:
        """∏(1 − G(x, y)) for y from the base year + 1 to each year, or its inverse for an earlier year."""
        rows = self.rates[np.clip(ages - self.first_age, 0, len(self.rates) - 1)]
        if self.first_year is None:
            return (1 - rows[:, 0]) ** (years - self.base_year)
        span = np.arange(years.min(initial=self.base_year), years.max(initial=self.base_year) + 1)
        logs = np.log1p(-rows[:, np.clip(span - self.first_year, 0, rows.shape[1] - 1)]).cumsum(axis=1)
        return np.exp(logs[np.arange(len(ages)), years - span[0]] - logs[:, self.base_year - span[0]])


def improved_table(table: HealthTable, improvement: Improvement, birth_year: int) -> HealthTable:
    """The rest of each row is rescaled, as it is for mortality_scale."""
    deaths = table.matrices[:, :-1, -1]
    improved = improvement.applied(table.first_age, deaths, birth_year)
    matrices = table.matrices.copy()
    matrices[:, :-1, :-1] /= np.where(deaths < 1, 1 - deaths, 1)[..., None]
    matrices[:, :-1, :-1] *= (1 - improved)[..., None]
    matrices[:, :-1, -1] = improved
    if not isinstance(table, SelectTable):
        return replace(table, matrices=frozen(matrices))
    select = {age: improvement.applied(age, path, birth_year) for age, path in table.select.items()}
    return replace(table, matrices=frozen(matrices), select=select)


@dataclass(frozen=True, eq=False)
class GenerationalTable(HealthTable):
    """A table with its improvement, for a book to give each life's year of birth."""

    unimproved: HealthTable
    improvement: Improvement

    @classmethod
    def of(cls, table: HealthTable, improvement: Improvement) -> "GenerationalTable":
        return cls(table.file, table.first_age, table.matrices, table.claiming, table, improvement)

    @property
    def needs_birth_year(self) -> bool:
        return True

    def content(self) -> dict[str, Any]:
        first_age, first_year, rates, base_year = self.improvement
        scale = {"improvement": rates.tolist(), "improvement_from": [first_age, first_year or 0, base_year]}
        return self.unimproved.content() | scale

    def for_birth_year(self, birth_year: int) -> HealthTable:
        return _for_birth_year(self, birth_year)


@lru_cache(maxsize=1024)
def _for_birth_year(table: GenerationalTable, birth_year: int) -> HealthTable:
    reference = table.reference and {**table.reference, "birth_year": birth_year}
    return replace(improved_table(table.unimproved, table.improvement, birth_year), reference=reference)
