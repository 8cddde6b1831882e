"""The health chain: one-year transition matrices by age, with death as the last state."""

import csv
import math
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib.resources import files
from itertools import product
from typing import Any

import numpy as np

from glwb_dask.arrays import Bools, Floats, frozen
from glwb_dask.caching import cached_per_instance
from glwb_dask.errors import Infeasible
from glwb_dask.model.ages import OLDEST_AGE
from glwb_dask.model.parameter import Number, Whole, setting
from glwb_dask.model.source import FromFile, SourcedTable

MOST_STATES = 100
_TERMS_OF_A_SERIES = 18
_NOBODY = frozen(np.ones((2 * OLDEST_AGE, 1, 1)))


@dataclass(frozen=True, eq=False)
class HealthTable(SourcedTable):
    first_age: int
    matrices: Floats
    """[age − first_age, from, to]."""
    claiming: tuple[int, ...]
    """The live states, counted from 1, in which LTC is paid."""

    @property
    def live_states(self) -> int:
        return self.matrices.shape[1] - 1

    @property
    def end_age(self) -> int:
        """The age reached at the end of the table's last year."""
        return self.first_age + len(self.matrices)

    def content(self) -> dict[str, Any]:
        return {"first_age": self.first_age, "claiming": list(self.claiming), "matrices": self.matrices.tolist()}

    @property
    def needs_birth_year(self) -> bool:
        return False

    def for_birth_year(self, birth_year: int) -> "HealthTable":
        return self

    def for_entry_age(self, entry_age: int) -> "HealthTable":
        return self


@dataclass(frozen=True, eq=False)
class SelectTable(HealthTable):
    """Mortality that is lighter in the first years after entry. `matrices` hold the ultimate rates."""

    select: dict[int, Floats]
    """For each entry age, the death probabilities of the select years."""

    def content(self) -> dict[str, Any]:
        rates = [[age, year, q] for age, path in sorted(self.select.items()) for year, q in enumerate(path.tolist())]
        return super().content() | {"select": rates}

    def for_entry_age(self, entry_age: int) -> HealthTable:
        """An age without select rates has the ultimate ones."""
        return _for_entry_age(self, entry_age) if entry_age in self.select else self


@lru_cache(maxsize=512)
def _for_entry_age(table: SelectTable, entry_age: int) -> HealthTable:
    path = table.select[entry_age]
    position = entry_age + len(path) - table.first_age
    return life_table(table.file, entry_age, np.r_[path, table.matrices[position:, 0, 1] if position >= 0 else []])


def life_table(file: str, first_age: int, deaths: Floats) -> HealthTable:
    matrices = np.zeros((len(deaths), 2, 2))
    matrices[:, 0, 0], matrices[:, 0, 1], matrices[:, 1, 1] = 1 - deaths, deaths, 1
    return HealthTable(file, first_age, frozen(matrices), ())


def select_life_table(file: str, first_age: int, ultimate: Floats, select: dict[int, Floats]) -> SelectTable:
    return SelectTable(file, first_age, life_table(file, first_age, ultimate).matrices, (), select)


def life_expectancy(deaths: Floats) -> float:
    """At the first age, with deaths in mid-year."""
    return float(np.cumprod(1 - deaths).sum() + 0.5)


def matrices_from_intensities(intensities: Floats) -> Floats:
    """exp(Q) for each age, where Q has the given off-diagonal intensities. Stores know a table by these digits."""
    from scipy.linalg import expm

    return _as_chances(expm(_generator(intensities)))


def _generator(intensities: Floats) -> Floats:
    diagonal = np.arange(intensities.shape[-1])
    generator = intensities.copy()
    generator[:, diagonal, diagonal] = 0
    generator[:, diagonal, diagonal] = -generator.sum(axis=2)
    return generator


def _as_chances(matrices: Floats) -> Floats:
    matrices = np.maximum(matrices, 0)
    return matrices / matrices.sum(axis=2, keepdims=True)


def _by_series(generator: Floats) -> Floats:
    """exp(Q), by scaling and squaring. Importing SciPy for the built-in table would be a quarter of `glwb price`."""
    steps = 2 ** math.ceil(math.log2(max(2 * abs(generator).max(), 1)))
    identity = matrices = np.eye(generator.shape[-1])
    for order in range(_TERMS_OF_A_SERIES, 0, -1):
        matrices = identity + generator @ matrices / (steps * order)
    return np.linalg.matrix_power(matrices, steps)


@cache
def built_in_table() -> HealthTable:
    """Pritchard's (2006) seven states: max(0, A + B·exp(C(x − 68.5))), or max(0, A + D·x), at whole age x."""
    ages = np.arange(OLDEST_AGE)
    intensities = np.zeros((len(ages), 7, 7))
    for row in csv.DictReader((files("glwb_dask") / "data/pritchard_intensities.csv").read_text().splitlines()):
        term = float(row["D"]) * ages if row["D"] else float(row["B"]) * np.exp(float(row["C"]) * (ages - 68.5))
        intensities[:, int(row["from"]) - 1, int(row["to"]) - 1] = np.maximum(0, float(row["A"]) + term)
    return HealthTable("the built-in table", 0, frozen(_as_chances(_by_series(_generator(intensities)))), (4, 5, 6))


US_TABLES = ("us_male", "us_female")


@cache
def us_table(name: str) -> HealthTable:
    """Fu, Sherris and Xu's three states: exp(level + slope·(x − 65)/10 + female) at whole age x."""
    decades = (np.arange(OLDEST_AGE) - 65) / 10
    intensities = np.zeros((OLDEST_AGE, 3, 3))
    for row in csv.DictReader((files("glwb_dask") / "data/us_hrs_intensities.csv").read_text().splitlines()):
        level = float(row["level"]) + float(row["female"]) * (name == "us_female")
        intensities[:, int(row["from"]) - 1, int(row["to"]) - 1] = np.exp(level + float(row["slope"]) * decades)
    return HealthTable(name, 0, frozen(matrices_from_intensities(intensities)), (2,))


_JOINT = {"joint_age": lambda age: age is not None}


@dataclass(frozen=True)
class Health:
    initial_health: int = setting(1, Whole(1, MOST_STATES - 1), "Health state today, counted from 1")
    health_table: HealthTable | None = setting(None, FromFile(US_TABLES), "Transitions between health states")
    life_table: HealthTable | None = setting(None, FromFile(), "Death probabilities, for a plain GLWB")
    mortality_scale: float = setting(1.0, Number(0, 100), "Multiplier on the force of mortality")
    disability_scale: float = setting(1.0, Number(0, 100), "Multiplier on moves into claiming states")
    joint_age: int | None = setting(None, Whole(0, OLDEST_AGE - 1), "Age of a second life at inception", unit="years")
    joint_health: int = setting(1, Whole(1, MOST_STATES - 1), "Health state of the second life", used_when=_JOINT)
    joint_health_table: HealthTable | None = setting(
        None, FromFile(US_TABLES), "Health table of the second life", default_text="the first life's", used_when=_JOINT
    )
    joint_life_table: HealthTable | None = setting(
        None, FromFile(), "Life table of the second life", default_text="the first life's", used_when=_JOINT
    )

    def __post_init__(self) -> None:
        for prefix in ("", "joint_"):
            if getattr(self, f"{prefix}health_table") and getattr(self, f"{prefix}life_table"):
                raise Infeasible(f"{prefix}health_table and {prefix}life_table are both set. Keep one of them.")
        for table in (table for table in self.tables if table.needs_birth_year):
            raise Infeasible(
                f"{table.file} has an improvement scale but no birth_year. Give that beside base_year. Only in a "
                "book's [base] or lookups does each life have its own."
            )
        for name, table in zip(("initial_health", "joint_health"), self.tables, strict=False):
            if (state := getattr(self, name)) > table.live_states:
                raise Infeasible(f"{name} is {state}, but {table.file} has live states 1 to {table.live_states}.")

    @cached_per_instance
    def table(self) -> HealthTable:
        return self.health_table or self.life_table or built_in_table()

    @cached_per_instance
    def tables(self) -> list[HealthTable]:
        """One for each life."""
        return [
            self.table,
            *[self.joint_health_table or self.joint_life_table or self.table] * (self.joint_age is not None),
        ]

    @cached_per_instance
    def live_states(self) -> int:
        """Of the lives together: the pairs of their states, with the second counting fastest, but for both dead."""
        return math.prod(table.live_states + 1 for table in self.tables) - 1

    @property
    def initial_state(self) -> int:
        return int(self.state_of(self.initial_health, self.joint_health))

    def state_of(self, first: Any, second: Any) -> Any:
        """From each life's state, counted from 1."""
        return first - 1 if self.joint_age is None else (first - 1) * (self.tables[1].live_states + 1) + second - 1

    @cached_per_instance
    def claiming(self) -> Bools:
        """LTC is paid once, if either life claims."""
        return _claiming(*self.tables).copy()

    def matrices_by_age(self) -> tuple[Floats, Floats]:
        """For each life, [age, from, to], stressed. A life that is not there has one state, and is dead."""
        first, *second = (_stressed(table, self.mortality_scale, self.disability_scale) for table in self.tables)
        return first, second[0] if second else _NOBODY

    def transitions(self, entry_age: int, max_age: int, life: int = 0) -> Floats:
        """[policy year, from live state, to state], stressed. Nobody survives a year past the table's end."""
        return _stressed(self.tables[life], self.mortality_scale, self.disability_scale)[entry_age:max_age, :-1]

    def yearly_matrices(self, entry_age: int, max_age: int, duration: float) -> tuple[Floats, Floats]:
        """For each life, [anniversary, from, to] for the year that ends there. A life that is not there is dead.

        The part f of the current year that is left has the matrix I + f·(P − I).
        """
        horizon, found = max_age - entry_age, []
        for table, age in zip(self.tables, (entry_age, self.joint_age or 0), strict=False):
            matrices = np.empty((horizon + 1, table.live_states + 1, table.live_states + 1))
            matrices[0], matrices[1:] = (
                0,
                _stressed(table, self.mortality_scale, self.disability_scale)[age : age + horizon],
            )
            if past := duration % 1:
                matrices[int(duration) + 1] += past * (np.eye(table.live_states + 1) - matrices[int(duration) + 1])
            found.append(matrices)
        return found[0], found[1] if len(found) > 1 else np.ones((horizon + 1, 1, 1))

    def occupancy(self, entry_age: int, max_age: int, life: int = 0) -> Floats:
        """[anniversary, live state] for one life: the probability of being there."""
        shares = [np.eye(self.tables[life].live_states)[(self.initial_health, self.joint_health)[life] - 1]]
        for matrix in self.transitions(entry_age, max_age, life):
            shares.append(shares[-1] @ matrix[:, :-1])
        return np.array(shares)


@lru_cache(maxsize=64)
def _claiming(*tables: HealthTable) -> Bools:
    by_life = [[state + 1 in table.claiming for state in range(table.live_states + 1)] for table in tables]
    return np.array([any(pair) for pair in product(*by_life)][:-1])


@lru_cache(maxsize=256)
def _stressed(table: HealthTable, mortality_scale: float, disability_scale: float) -> Floats:
    """The matrix for every age from 0 that a second life could reach."""
    rows = table.matrices[:, :-1].copy()
    if mortality_scale != 1:
        survival = rows[:, :, :-1].sum(axis=2, keepdims=True)
        # Certain death stays certain: there is no rest of the row to rescale.
        rows[:, :, :-1] *= np.where(survival > 0, survival, 1) ** (mortality_scale - 1)
        rows[:, :, -1] = np.maximum(1 - rows[:, :, :-1].sum(axis=2), 0)
    if disability_scale != 1 and table.claiming:
        claiming = np.array(table.claiming) - 1
        for state in np.setdiff1d(np.arange(table.live_states), claiming):
            moving = rows[:, state, claiming].sum(axis=1)
            extra = np.minimum((disability_scale - 1) * moving, rows[:, state, state])
            rows[:, state, claiming] *= (1 + extra / np.where(moving > 0, moving, 1))[:, None]
            rows[:, state, state] -= extra
    by_age = np.zeros((max(2 * OLDEST_AGE, table.end_age), *table.matrices.shape[1:]))
    by_age[:, :, -1] = 1
    by_age[table.first_age : table.end_age, :-1] = rows
    return frozen(by_age)
