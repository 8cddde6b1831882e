"""One complete thing to price."""

from dataclasses import dataclass, fields, replace
from functools import cache, lru_cache
from typing import Any, TypeVar

from glwb_dask.caching import HashedOnce, cached_per_instance
from glwb_dask.errors import Infeasible
from glwb_dask.model.accounting import Accounting
from glwb_dask.model.ages import DEFAULT_MAX_AGE
from glwb_dask.model.care import Care
from glwb_dask.model.contract import Contract
from glwb_dask.model.fund_law import FundLaw
from glwb_dask.model.funds import FUNDS, Fund
from glwb_dask.model.funds.mix import mix_of
from glwb_dask.model.health import Health, SelectTable
from glwb_dask.model.investment import Investment
from glwb_dask.model.method import AUTO, PATHS, PRINTED, Numerics, method_for
from glwb_dask.model.parameter import declared
from glwb_dask.model.rates import HullWhite, decayed
from glwb_dask.model.settings import Settings
from glwb_dask.model.source import FromFile
from glwb_dask.model.steps import Steps

_Component = TypeVar("_Component")
_NOBODY = 1e-6
_FEW = 0.01
_FILES_OF: dict[type, list[str]] = {
    component: [parameter.name for parameter in declared(component) if isinstance(parameter.kind, FromFile)]
    for component in (Health, HullWhite)
}
_SMALL_FEE = 0.02
"""It moves no rule's switch by more than a quarter of a usual row."""


@dataclass(frozen=True)
class Scenario(HashedOnce):
    __hash__ = HashedOnce.__hash__

    contract: Contract
    health: Health
    fund: Fund
    fund_law: FundLaw
    rates: HullWhite
    numerics: Numerics

    @classmethod
    def of(cls, settings: Settings) -> "Scenario":
        """From a parsed value for every setting. Raises Infeasible if they do not go together."""
        settings = {**settings, **_selected_tables(settings)}
        health = _build(Health, settings)
        settings["max_age"] = settings["max_age"] or _default_max_age(
            health, settings["entry_age"], settings["duration"]
        )
        for name, table in zip(("entry_age", "joint_age"), health.tables, strict=False):
            if not table.first_age <= (age := settings[name] + int(settings["duration"])) < table.end_age:
                raise Infeasible(
                    f"{name} is {settings[name]}{f' and the age today {age}' * (age != settings[name])}, but "
                    f"{table.file} covers ages {table.first_age} to {table.end_age - 1}."
                )
        rates = _build(HullWhite, settings)
        settings["bond_shock"] = rates.return_on_bonds(settings["bond_maturity"])
        settings["care"] = _build(Care, settings)
        settings["investment"] = _build(Investment, settings)
        settings["accounting"] = _build(Accounting, settings)
        settings["is_auto"] = settings["method"] == AUTO
        settings["method"] = method_for(settings, settings.setdefault("in_book", False))
        fund_law = _build(FundLaw, settings)
        settings["has_clock"] = fund_law.has_clock
        return cls(
            _build(Contract, settings),
            health,
            _build(FUNDS[settings["model"]], settings, settings["model"] + "_"),
            fund_law,
            rates,
            _build(Numerics, settings),
        )

    def __post_init__(self) -> None:
        contract, table = self.contract, self.health.table
        if contract.ltc_rate > 0 and not any(table.claiming for table in self.health.tables):
            raise Infeasible(
                f"ltc_rate is {contract.ltc_rate:g}, but {table.file} has no claiming state. "
                "Give a health_table with claiming = [...], or set ltc_rate = 0."
            )
        if contract.care.ltc_multiplier > 1 and not any(table.claiming for table in self.health.tables):
            raise Infeasible(
                f"ltc_multiplier is {contract.care.ltc_multiplier:g}, but {table.file} has no claiming state. "
                "Give a health_table with claiming = [...], or set ltc_multiplier = 1."
            )
        if contract.max_age > table.end_age and self._alive_at(table.end_age) > _NOBODY:
            raise Infeasible(
                f"max_age is {contract.max_age}, but {table.file} ends at age {table.end_age} with lives left. "
                f"Set max_age to {table.end_age} or less, or leave it out."
            )
        if self.correlation and not self.fund.diffusion:
            raise Infeasible(
                f"fund_rate_correlation is {self.correlation:g}, but this fund has no Brownian part to correlate. "
                'Use model "gbm" or "mjd" with a volatility, or set it to 0.'
            )
        self._check_clock()
        if self.numerics.method == PRINTED:
            for name, is_set in (
                ("duration", contract.duration),
                ("fund_rate_correlation", self.correlation),
                ("variance_scale", self.fund_law.variance_scale != 1),
                ("variance_volatility or initial_variance", self.fund_law.has_clock),
                *_terms_on_sale(contract),
            ):
                if is_set:
                    raise Infeasible(f"the printed scheme, tree_imex_paper, has no {name}. Use method tree_imex.")

    def _check_clock(self) -> None:
        law = self.fund_law
        if law.fund_variance_correlation and not self.fund.diffusion:
            raise Infeasible(
                f"fund_variance_correlation is {law.fund_variance_correlation:g}, but this fund has no Brownian part. "
                'Use model "gbm" or "mjd" with a volatility, or write fund_variance_correlation = 0.'
            )
        if law.has_clock and self.correlation:
            raise Infeasible(
                f"fund_rate_correlation is {self.correlation:g}, but a fund with stochastic variance is independent of "
                "the rate. Write fund_rate_correlation = 0, or variance_volatility = 0 and initial_variance = 1."
            )
        needs_the_grid = self.numerics.method != PATHS or self.contract.has_choices
        if law.has_clock and self.contract.investment.is_indexed and needs_the_grid:
            raise Infeasible(
                'on the grid, which any choice needs, crediting = "index" has no stochastic variance. Write '
                "variance_volatility = 0 and initial_variance = 1, and give the variance by date in variance_scale."
            )

    @property
    def correlation(self) -> float:
        """Deterministic rates have none."""
        return self.fund_law.fund_rate_correlation if self.rates.rate_volatility else 0.0

    @property
    def holding(self) -> Fund:
        """The Lévy part of the account's return, or of the index's."""
        share = self.contract.investment.equity_share
        return self.fund if share == 1 else mix_of(self.fund, share)

    @property
    def bond_loading(self) -> float:
        """Of the account's return on the rate's Brownian motion, through its bonds."""
        investment, rates = self.contract.investment, self.rates
        if not investment.bond_maturity:
            return 0.0
        duration = float(decayed(rates.rate_reversion, investment.bond_maturity))
        return -(1 - investment.equity_share) * rates.rate_volatility * duration

    @property
    def at_any_fee(self) -> "Scenario":
        """What a grid is prepared for. A solve is told its fee, so scenarios with small ones share the rest."""
        return self._without_fee or self

    @cached_per_instance
    def _without_fee(self) -> "Scenario | None":
        fee = self.contract.account_fee
        if isinstance(fee, float) and not 0 < abs(fee) <= _SMALL_FEE:
            return None
        return replace(self, contract=replace(self.contract, account_fee=0.0))

    def by_start_age(self) -> list[tuple[float, "Scenario"]]:
        """Each share of withdrawal_start_age, with a scenario that has that one age."""
        return [(share, replace(self, contract=contract)) for share, contract in self.contract.by_start_age()]

    def by_method(self, method: str) -> "Scenario":
        return replace(self, numerics=replace(self.numerics, method=method))

    def invested(self, **changes: Any) -> "Scenario":
        """With some settings of the investment changed."""
        return replace(self, contract=replace(self.contract, investment=replace(self.contract.investment, **changes)))

    def notes(self) -> list[str]:
        """Where a user's table had to be cut short or carried on."""
        contract, health, curve, notes = self.contract, self.health, self.rates.yield_curve, []
        for table, age in zip(health.tables, (contract.entry_age, health.joint_age), strict=False):
            if isinstance(table, SelectTable):
                notes.append(
                    f"{table.file} has select rates for entry ages {min(table.select)} to {max(table.select)} only, "
                    f"so age {age} has its ultimate rates."
                )
        if contract.max_age == health.table.end_age < DEFAULT_MAX_AGE:
            notes.append(
                f"{health.table.file} ends at age {contract.max_age}, so the contract ends there, "
                f"with {100 * self._alive_at(contract.max_age):.3g}% of lives left."
            )
        if health.joint_age is not None:
            end_age = min(health.joint_age + contract.horizon, health.tables[1].end_age)
            if (left := self._alive_at(end_age, life=1)) > _FEW:
                cause = "max_age, which is the first life's," if end_age < health.tables[1].end_age else "its table"
                notes.append(
                    f"{cause} ends the second life's cover at age {end_age}, with {100 * left:.3g}% of them left."
                )
        if curve and curve.maturities[-1] < contract.years_left:
            notes.append(
                f"{curve.file} is extrapolated from {curve.maturities[-1]:g} years on, "
                f"at its last forward rate of {curve.last_forward:.3%}."
            )
        return notes

    def _alive_at(self, age: int, life: int = 0) -> float:
        today = ((self.health.joint_age or 0) if life else self.contract.entry_age) + int(self.contract.duration)
        return float(self.health.occupancy(today, age, life)[-1].sum())


def _default_max_age(health: Health, entry_age: int, duration: float) -> int:
    """The contract lasts for a younger second life too, unless the first one's table ends with lives left."""
    first, *second = (min(DEFAULT_MAX_AGE, table.end_age) for table in health.tables)
    if (
        health.joint_age is None
        or health.occupancy(entry_age + int(duration), health.table.end_age)[-1].sum() > _NOBODY
    ):
        return first
    return max(first, entry_age + second[0] - health.joint_age)


def _terms_on_sale(contract: Contract) -> list[tuple[str, bool]]:
    """Those that the paper's contract lacks, each with whether it is in use."""
    care, investment = contract.care, contract.investment
    return [
        ("payment_frequency", contract.payment_frequency > 1),
        ("withdrawal_use", contract.withdrawal_use != 1),
        ("depleted_withdrawal_rate", contract.depleted_withdrawal_rate is not None),
        ("simple bonus_kind", contract.bonus_kind == "simple"),
        ("shares of withdrawal_start_age", isinstance(contract.withdrawal_start_age, Steps)),
        ("ltc_multiplier", care.ltc_multiplier != 1),
        ("ltc_waiting_years", care.ltc_waiting_years > 0),
        ("ltc_years", care.ltc_years is not None),
        ("ltc_until_depleted", care.ltc_until_depleted),
        ("return_of_premium for a death_benefit", contract.death_benefit == "return_of_premium"),
        ("equity_share", investment.equity_share != 1),
        ("equity_shock", investment.equity_shock != 0),
        ("index crediting", investment.is_indexed),
    ]


def _selected_tables(settings: Settings) -> dict[str, Any]:
    """A select table's rates depend on each life's own age at entry."""
    first, second, joint_age = settings["life_table"], settings["joint_life_table"], settings["joint_age"]
    if joint_age is not None and (second := second or (None if settings["joint_health_table"] else first)):
        second = second.for_entry_age(joint_age)
    return {"life_table": first and first.for_entry_age(settings["entry_age"]), "joint_life_table": second}


@cache
def _setting_names(component: type, prefix: str) -> list[str]:
    return [prefix + field.name for field in fields(component)]


def _build(component: type[_Component], settings: Settings, prefix: str = "") -> _Component:
    values = map(settings.__getitem__, _setting_names(component, prefix))  # type: ignore[arg-type]
    if any(map(settings.__getitem__, _FILES_OF.get(component, ()))):
        return component(*values)  # Tables with the same numbers are equal, but messages name their own file.
    return _shared(component, *values)  # type: ignore[arg-type]


@lru_cache(maxsize=512, typed=True)
def _shared(component: type[_Component], *values: Any) -> _Component:
    """Scenarios that agree in a component get the same one, with all that it has worked out."""
    return component(*values)
