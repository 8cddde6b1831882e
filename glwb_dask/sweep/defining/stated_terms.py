"""A book takes nothing from the paper: it must state each of the main terms that some policy uses.

Whether a term is used, and whether it is stated, can rest both on the policy and on the scenario. A `_Scope` is some
policies under some scenarios. A term is missing if it is used in a scope in which nobody states it.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from glwb_dask.arrays import Bools
from glwb_dask.errors import InputError
from glwb_dask.model.funds import FUNDS
from glwb_dask.model.parameter import Conditions, declared
from glwb_dask.model.settings import DEFAULTS, PARAMETERS
from glwb_dask.readers.toml import as_toml
from glwb_dask.sweep.defining.sweep import Sweep
from glwb_dask.terminal import with_items

_OF_THE_POLICY = ("entry_age", "duration", "account_value", "benefit_base")
_TERMS = (
    *_OF_THE_POLICY,
    "strategy",
    "withdrawal_rate",
    "indexation",
    "base_fee",
    "bonus_rate",
    "penalty_step",
    "penalty_years",
    "death_benefit",
    "health_table",
    "model",
    *(parameter.name for model, fund in FUNDS.items() for parameter in declared(fund, f"{model}_")),
    "initial_rate",
    "rate_volatility",
    "rate_reversion",
)
_FURTHER_CONDITIONS: dict[str, Conditions] = {
    "penalty_step": {"penalty_years": lambda years: years > 0},
    "penalty_years": {"penalty_step": lambda step: step > 0},
    "health_table": {"life_table": lambda table: table is None},
    "rate_reversion": {"rate_volatility": lambda volatility: volatility > 0},
}
_SHOWN = {"account_value": 100, "benefit_base": 100, "bonus_rate": 0.025, "health_table": "us_male"}
"""For those whose default is a rule, or has no name."""
_REMARKS = {
    **dict.fromkeys(_OF_THE_POLICY, "Or name its column under [book.columns]."),
    "bonus_rate": "The paper's is withdrawal_rate + 0.005.",
    "penalty_step": "Or penalty_schedule, in place of this and penalty_years.",
    "health_table": "Or your own file, or a life_table. This one is not the paper's.",
    "initial_rate": "Or a yield_curve.",
}


class _Scope(NamedTuple):
    policies: Bools
    scenarios: Bools


def refuse_unstated_terms(sweep: Sweep) -> None:
    if not sweep.book or sweep.book.accepts_defaults:
        return
    usage = _Usage(sweep)
    lines = [_line(sweep, name, policies) for name in _TERMS if (policies := usage.policies_lacking(name)).any()]
    if lines:
        heading = (
            f"{sweep.name}: a book must state its terms, and these are missing. Add them under [base], with your own "
            'values. To accept the paper\'s, write defaults = "paper" under [book].'
        )
        raise InputError(with_items(heading, lines))


def _line(sweep: Sweep, name: str, policies: Bools) -> str:
    assert sweep.book
    remark = _REMARKS.get(name, "")
    if name in sweep.book.settings:
        remark = f"The book gives none for policy {sweep.book.ids[policies.argmax()]}. {remark}".strip()
    return f"{name} = {as_toml(_SHOWN.get(name, DEFAULTS[name]))}" + f"  # {remark}" * bool(remark)


class _Usage:
    def __init__(self, sweep: Sweep) -> None:
        assert sweep.book
        self._sweep = sweep
        self._book = sweep.book
        self._scenarios = sweep.scenarios_of_the_book()
        self._all = _Scope(~self._book.is_bad, np.ones(len(self._scenarios), dtype=bool))

    def policies_lacking(self, name: str) -> Bools:
        lacking = np.zeros(len(self._book), dtype=bool)
        unstated = self._unstated(name)
        for scope in self._uses(name, unstated) if unstated.policies.any() else ():
            lacking |= scope.policies & scope.scenarios.any()
        return lacking

    def _unstated(self, name: str) -> _Scope:
        if name == "health_table":
            return self._where(self._all, name, lambda table: table is None)
        policies = self._all.policies
        if name in self._book.settings:
            policies = policies & self._book.left_to_the_base.get(name, False)
        return _Scope(policies, self._all.scenarios & self._sweep.is_unstated(name, self._scenarios))

    def _uses(self, name: str, scope: _Scope) -> Iterator[_Scope]:
        """The parts of a scope in which the term changes some number."""
        if name in ("account_value", "benefit_base"):  # A policy that is issued today has its premium for both.
            no_premium = self._unstated("premium")
            yield _Scope(scope.policies & no_premium.policies, scope.scenarios & no_premium.scenarios)
            yield self._where(scope, "duration", lambda duration: duration > 0)
            return
        for way in PARAMETERS[name].ways_used:
            within = scope
            for other, holds in {**way, **_FURTHER_CONDITIONS.get(name, {})}.items():
                within = self._where(within, other, holds)
            if name == "bonus_rate" and "withdrawal_start_age" in way:
                within = within._replace(policies=within.policies & self._may_still_wait())
            yield within

    def _where(self, scope: _Scope, name: str, holds: Callable[[Any], Any]) -> _Scope:
        if name in self._book.settings:
            return scope._replace(policies=scope.policies & self._book.where(name, holds))
        return scope._replace(scenarios=scope.scenarios & self._sweep.where(name, holds, self._scenarios))

    def _may_still_wait(self) -> Bools:
        """Whether a policy can pass an anniversary before its withdrawals start, in some scenario."""

        def numbers(name: str, number: Callable[[Any], float], extreme: Callable[..., float]) -> Any:
            if name in self._book.numbers:
                return self._book.numbers[name]
            if name in self._book.terms:
                values, codes = self._book.terms[name]
                return np.array([number(value) for value in values])[codes]
            return extreme(map(number, self._sweep.values_of(name)))

        starts = numbers("withdrawal_start_age", lambda age: age if isinstance(age, int) else np.inf, max)
        next_ages = numbers("entry_age", float, min) + np.floor(numbers("duration", float, min)) + 1
        return np.asarray(starts > next_ages)
