"""One date of a policy on a path, written down as formulas by running the contract's own rules on placeholders.

A policy's state is its account and other bases per unit of its current base, as the rules take them, and its weight:
the share in force × the deflator × the current base over today's. A date moves the market, settles deaths, lets each
share that leaves go, and applies the one action of those who stay. Each flow is added to a sum, times its weight.

Nothing here is a number of one policy. Those are inputs, so that all policies of a product have the same program.
"""

from collections.abc import Callable, Iterator
from enum import Enum, IntEnum
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from glwb_dask.model.alike import Alike, rates_in
from glwb_dask.model.contract import Contract
from glwb_dask.model.events.actions import ACTIONS, CHARGES, END, Action, open_actions
from glwb_dask.model.events.cells import Cells, Memory
from glwb_dask.model.events.flows import AT_SPREAD, FLOWS, IN_FORCE, LEGS, RIDER_FEES, STANDINGS, flow_weights
from glwb_dask.model.events.recording import Formula, Operation, Operator, Recording
from glwb_dask.model.events.rules import Policy
from glwb_dask.model.events.statuses import care_years_after
from glwb_dask.model.events.terms import OTHER_BASES, Amount, Terms, terms_of
from glwb_dask.model.investment import Investment
from glwb_dask.model.schedule import Schedule
from glwb_dask.solvers.forward import layout

YEARLY = Schedule._fields[: Schedule._fields.index("starts_phase")]
"""The schedule's columns."""
EARNINGS = "earnings"
"""What the account gains beyond interest: an index's credits, or less the dividends."""
LEAVES_FROM, LEAVES_UP_TO = "leaves_from", "leaves_up_to"
"""The accounts, after charges, at which a policyholder who chooses ends the contract."""


class Source(IntEnum):
    """Where an input is found."""

    STATE = 0
    OWN = 1
    """The policy's own numbers."""
    YEARLY = 2
    MARKET = 3
    HAZARD = 4
    """Of the death that ends the contract, in this period."""
    HISTORY_BEFORE = 5
    """At the anniversary that ends this period's year."""
    HISTORY_AFTER = 6
    """At the anniversary that starts this date's year."""
    PLACE = 7
    """The date's number in its policy year, from 1. The anniversary that ends the year is the last."""


class Input(NamedTuple):
    source: Source
    key: str | int = 0


class Branch(NamedTuple):
    """One kind of date. Formulas are known by the position of their last operation."""

    condition: int
    updates: tuple[tuple[str, int], ...]
    """The fields of the state that change."""


class Program(NamedTuple):
    operations: tuple[Operation, ...]
    """A TERM's number is its position among the inputs."""
    inputs: tuple[Input, ...]
    branches: tuple[Branch, ...]
    """Exactly one holds on each date."""
    sums: tuple[str, ...]
    dates_a_year: int

    @property
    def fields(self) -> list[str]:
        """Of the state. The sums come first, and then the weight."""
        first = [*self.sums, "weight"]
        return [*first, *(name for name in self._names(Source.STATE) if name not in first)]

    @property
    def own(self) -> list[str]:
        return self._names(Source.OWN)

    def _names(self, source: Source) -> list[str]:
        return [str(key) for found_in, key in self.inputs if found_in == source]


class Purpose(Enum):
    TOTALS = "the insurer's legs, and the account's earnings"
    BY_YEAR = "every flow, and the standings at anniversaries"
    PROJECTION = "the insurer's legs, and the share in force"


class Needs(NamedTuple):
    """What a program rests on, beside its contract."""

    is_mixed: bool
    """Whether the account holds less than the whole fund."""
    draws_health: bool
    purpose: Purpose


def program_of(contract: Contract, needs: Needs) -> tuple[Program, dict[str, float]]:
    """With the numbers of the terms that are inputs and no setting, by name."""
    recorder = _Recorder(contract, needs)
    branches = [branch for place in {True, contract.payment_frequency == 1} for branch in recorder.branches(place)]
    return recorder.program(branches), recorder.numbers


class _Whatever(NamedTuple):
    """Stands for a column of the schedule, at whichever row and year it is asked for."""

    value: Amount

    def __getitem__(self, _: Any) -> Amount:
        return self.value


def schedule_holding(column: Callable[[str], Amount], care_years_left: Any) -> Schedule:
    columns: dict[str, Any] = {name: _Whatever(column(name)) for name in YEARLY}
    columns["has_started"] = _Whatever(column("has_started") > 0)
    return Schedule(**columns, starts_phase=np.zeros(0, int), care_years_left=care_years_left, last_simple_bonus=0)


def cell_of_the_living(is_anniversary: bool, is_last_of_year: Any, is_claiming: Any, care_years: Any) -> Cells:
    on_anniversary = np.bool_(is_anniversary)
    cell: dict[str, Any] = dict.fromkeys(("time", "year", "phase"), 0)
    cell |= dict.fromkeys(("is_deferring", "is_within_year", "is_at_end"), np.False_)
    cell |= {"is_anniversary": on_anniversary, "is_at_anniversary": on_anniversary, "is_at_instalment": ~on_anniversary}
    return Cells(
        Memory(1, 1, 1), care_years=care_years, is_claiming=is_claiming, is_last_of_year=is_last_of_year, **cell
    )


class _Recorder:
    def __init__(self, contract: Contract, needs: Needs) -> None:
        self._example = contract
        self._needs = needs
        self._recording = Recording()
        self._inputs: list[Input] = []
        self.numbers: dict[str, float] = {}
        self._spread_discount = self._state("spread_discount") * self._own("spread_discount_of_a_period")
        columns: dict[str, Any] = {name: self._own(name) for name in rates_in(contract)}
        self._contract: Any = Alike(contract, columns | {"discount": lambda _: self._spread_discount})
        limit = None if contract.care.years_left is None else self._own("care_years_left")
        self._schedule = schedule_holding(lambda name: self._input(Source.YEARLY, name), limit)
        at_spread = AT_SPREAD if contract.accounting.has_spread else ()
        self._flows = FLOWS if needs.purpose == Purpose.BY_YEAR else (*LEGS, RIDER_FEES, *at_spread)
        further = {
            Purpose.TOTALS: () if contract.account_is_martingale else (EARNINGS,),
            Purpose.BY_YEAR: STANDINGS,
            Purpose.PROJECTION: (IN_FORCE,),
        }
        self._sums = (*self._flows, *further[needs.purpose])

    def branches(self, is_anniversary: bool) -> Iterator[tuple[Amount, dict[str, Amount]]]:
        """For each set of actions that may be open together: whether it is, and the next state."""
        frequency, place = self._example.payment_frequency, self._input(Source.PLACE)
        is_such_a_date = place > frequency - 0.5 if is_anniversary else place < frequency - 0.5
        cell = cell_of_the_living(
            is_anniversary,
            is_last_of_year=frequency == 1 if is_anniversary else place > frequency - 1.5,
            is_claiming=self._input(Source.HISTORY_AFTER, layout.IS_CLAIMING) if self._needs.draws_health else 0,
            care_years=self._state("care_years"),
        )
        found: dict[Action, Any] = open_actions(self._contract, self._schedule, cell)
        is_open = {action: found[action] for action in ACTIONS if _is_possible(found.get(action))}
        endings = [action for action in is_open if action.ends_contract]
        for staying in (action for action in is_open if action not in endings):
            for leaving in (some for count in range(len(endings) + 1) for some in combinations(endings, count)):
                condition = is_such_a_date if frequency > 1 else 1
                for action in (staying, *endings):
                    condition = condition * (is_open[action] if action in (staying, *leaving) else ~is_open[action])
                if _is_possible(condition):
                    yield condition, self._next_state(cell, staying, leaving[::-1])

    def _next_state(self, cell: Cells, staying: Action, leaving: tuple[Action, ...]) -> dict[str, Amount]:
        terms = self._with_inputs(terms_of(self._contract, self._schedule, cell), "terms")
        discount = self._input(Source.MARKET, layout.DISCOUNT)
        state = self._invested(bool(cell.is_anniversary), discount)
        other_bases = {name: self._state(name) for name in OTHER_BASES if self._example.carries(name)}
        policy = Policy(state["account"], **other_bases)
        weight = self._state("weight") * discount
        in_force = self._state("share_in_force") * discount

        for action in (END, *leaving):
            share = self._dying() if action is END else self._share_that_takes(action, policy, terms)
            self._book(state, weight * share, action.applied(policy, terms), terms)
            weight = weight - weight * share
            in_force = in_force - in_force * share
        after = staying.applied(policy, terms)
        self._book(state, weight, after, terms)

        per_base = 1 / after.base
        for name in ("account", *other_bases):
            state[name] = getattr(after, name) * per_base
        state["weight"] = weight * after.base
        state["share_in_force"] = in_force
        state["spread_discount"] = self._spread_discount
        state["care_years"] = care_years_after(self._schedule, cell)
        if cell.is_anniversary:
            standings = 1, cell.is_claiming, np.where(after.account > 0, 0, 1)
            state |= {name: self._state(name) + in_force * own for name, own in zip(STANDINGS, standings, strict=True)}
        return state

    def _invested(self, is_anniversary: bool, discount: Amount) -> dict[str, Amount]:
        """The fields that the market moves."""
        growth = self._input(Source.MARKET, layout.GROWTH)
        if self._needs.is_mixed:
            slope, bend = (self._input(Source.MARKET, layout.GROWTH + power) for power in (1, 2))
            growth = growth + self._own("share_in_panel") * (slope + self._own("share_in_panel") * bend)
        dividends = self._own("dividends_of_a_period") if self._example.dividend_yield else 0
        growth = growth - growth * dividends
        account = self._state("account")
        held = self._state("weight") * account
        if not self._example.investment.is_indexed:
            return {"account": account * growth, EARNINGS: self._state(EARNINGS) - held * dividends}
        level = self._state("index_level") * growth
        credit = Investment.credit(self._contract.investment, level - 1) if is_anniversary else 0
        return {
            "account": account + account * credit,
            "index_level": 1 if is_anniversary else level,
            EARNINGS: self._state(EARNINGS) + held * (discount * credit + (discount - 1)),
        }

    def _dying(self) -> Amount:
        """A history's deaths are spread evenly over their year."""
        hazard, frequency = self._input(Source.HAZARD), self._example.payment_frequency
        if not self._needs.draws_health:
            return hazard
        deaths = self._input(Source.HISTORY_BEFORE, layout.DEATHS)
        if frequency > 1:
            deaths = deaths / (frequency - (self._input(Source.PLACE) - 1) * deaths)
        return np.maximum(hazard, deaths)

    def _share_that_takes(self, action: Action, policy: Policy, terms: Terms) -> Amount:
        if action.share:
            return action.share(policy, terms)
        account = CHARGES.applied(policy, terms).account
        return np.where(np.maximum(self._state(LEAVES_FROM) - account, account - self._state(LEAVES_UP_TO)) > 0, 0, 1)

    def _book(self, state: dict[str, Amount], weight: Amount, after: Policy, terms: Terms) -> None:
        if unknown := set(after.flows) - {*FLOWS, RIDER_FEES}:
            raise ValueError(f"a rule pays {unknown.pop()}, which is not one of FLOWS.")
        for flow in self._flows:
            cash = after.cash(flow_weights(**{flow: 1.0}), terms)
            state[flow] = state.get(flow, self._state(flow)) + weight * cash

    def _with_inputs(self, value: Any, name: str) -> Any:
        """With an input for each number in it but 0, which saves work."""
        if isinstance(value, float) and value:
            self.numbers[name] = value
            return self._own(name)
        if not isinstance(value, tuple):
            return value
        parts = [self._with_inputs(part, f"{name}.{position}") for position, part in enumerate(value)]
        return type(value)(*parts) if hasattr(value, "_fields") else tuple(parts)

    def _state(self, name: str) -> Amount:
        return self._input(Source.STATE, name)

    def _own(self, name: str) -> Amount:
        return self._input(Source.OWN, name)

    def _input(self, source: Source, key: str | int = 0) -> Amount:
        if Input(source, key) not in self._inputs:
            self._inputs.append(Input(source, key))
        return self._recording.formula(Operation(Operator.TERM, number=self._inputs.index(Input(source, key))))

    def program(self, branches: list[tuple[Amount, dict[str, Amount]]]) -> Program:
        """With only what the sums need, numbered in the order in which they need it."""
        operations: list[Operation] = []
        inputs: list[Input] = []
        fields = list(self._sums)
        kept: dict[int, int] = {}

        def keep(position: int) -> int:
            if position not in kept:
                operator, operands, number = self._recording.operations[position]
                if operator == Operator.TERM:
                    inputs.append(found := self._inputs[int(number)])
                    fields.extend([str(found.key)] if found.source == Source.STATE and found.key not in fields else [])
                    number = len(inputs) - 1
                operations.append(Operation(operator, tuple(map(keep, operands)), number))
                kept[position] = len(operations) - 1
            return kept[position]

        position_of = self._recording.position_of
        conditions = [keep(position_of(condition)) for condition, _ in branches]
        updates: list[list[tuple[str, int]]] = [[] for _ in branches]
        for field in fields:  # It grows as formulas read more of the state.
            for changes, (_, state) in zip(updates, branches, strict=True):
                if field in state:
                    changes.append((field, keep(position_of(state[field]))))
        kinds = tuple(map(Branch, conditions, map(tuple, updates)))
        return Program(tuple(operations), tuple(inputs), kinds, self._sums, self._example.payment_frequency)


def _is_possible(condition: Any) -> bool:
    return isinstance(condition, Formula) or bool(condition)
