"""One complete thing to price."""

from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

from glwb_dask.errors import Infeasible
from glwb_dask.model.contract import DEFAULT_MAX_AGE, Contract
from glwb_dask.model.funds import FUNDS, Fund
from glwb_dask.model.health import Health, SelectTable
from glwb_dask.model.method import Numerics
from glwb_dask.model.parameter import declared
from glwb_dask.model.rates import HullWhite
from glwb_dask.model.settings import Settings

_Component = TypeVar("_Component")
_NOBODY = 1e-12


@dataclass(frozen=True)
class Scenario:
    contract: Contract
    health: Health
    fund: Fund
    rates: HullWhite
    numerics: Numerics

    @classmethod
    def of(cls, settings: Settings) -> "Scenario":
        """From a parsed value for every setting. Raises Infeasible if they do not go together."""
        lives = settings["life_table"]
        health = _build(Health, settings, life_table=lives and lives.for_entry_age(settings["entry_age"]))
        max_age = settings["max_age"] or min(DEFAULT_MAX_AGE, health.table.end_age)
        if not health.table.first_age <= settings["entry_age"] < health.table.end_age:
            raise Infeasible(
                f"entry_age is {settings['entry_age']}, but {health.table.file} covers "
                f"ages {health.table.first_age} to {health.table.end_age - 1}."
            )
        return cls(
            _build(Contract, settings, max_age=max_age),
            health,
            _build(FUNDS[settings["model"]], settings, settings["model"] + "_"),
            _build(HullWhite, settings),
            _build(Numerics, settings),
        )

    def __post_init__(self) -> None:
        contract, table = self.contract, self.health.table
        if contract.ltc_rate > 0 and not table.claiming:
            raise Infeasible(
                f"ltc_rate is {contract.ltc_rate:g}, but {table.file} has no claiming state. "
                "Give a health_table with claiming = [...], or set ltc_rate = 0."
            )
        if contract.max_age > table.end_age and self._alive_at(table.end_age) > _NOBODY:
            raise Infeasible(
                f"max_age is {contract.max_age}, but {table.file} ends at age {table.end_age} with lives left. "
                f"Set max_age to {table.end_age} or less, or leave it out."
            )

    def notes(self) -> list[str]:
        """Where a user's table had to be cut short or carried on."""
        notes, table, curve = [], self.health.table, self.rates.yield_curve
        if isinstance(table, SelectTable):
            notes.append(
                f"{table.file} has select rates for entry ages {min(table.select)} to {max(table.select)} only, "
                f"so age {self.contract.entry_age} has its ultimate rates."
            )
        if self.contract.max_age == table.end_age < DEFAULT_MAX_AGE:
            notes.append(
                f"{table.file} ends at age {table.end_age}, so the contract ends there, "
                f"with {100 * self._alive_at(table.end_age):.3g}% of lives left."
            )
        if curve and curve.maturities[-1] < self.contract.horizon:
            notes.append(
                f"{curve.file} is extrapolated from {curve.maturities[-1]:g} years on, "
                f"at its last forward rate of {curve.last_forward:.3%}."
            )
        return notes

    def _alive_at(self, age: int) -> float:
        return float(self.health.occupancy(self.contract.entry_age, age)[-1].sum())


@cache
def _field_names(component: type) -> list[str]:
    return [parameter.name for parameter in declared(component)]


def _build(component: type[_Component], settings: Settings, prefix: str = "", **resolved: Any) -> _Component:
    names = _field_names(component)  # type: ignore[arg-type]
    return component(**{name: settings[prefix + name] for name in names} | resolved)
