"""Each action's cash, share and next state, as formulas of the account and of the table's columns."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from glwb_dask.arrays import Bools, Floats, Ints
from glwb_dask.model.events.actions import ACTIONS, Action
from glwb_dask.model.events.flows import DEPLETED, FLOWS, IN_FORCE, RIDER_FEES, Weights
from glwb_dask.model.events.recording import Formula, Operation, Operator, Recording
from glwb_dask.model.events.rules import Policy
from glwb_dask.model.events.terms import OTHER_BASES, Terms

NOTHING = -1
"""In place of an operation's position: no cash, or no share. In place of a choice's: the action is none."""


class Column(NamedTuple):
    """In Terms, it stands for an amount that the table holds."""

    position: int


class Structure(NamedTuple):
    """All that the formulas depend on. Contracts that differ only in their amounts have the same."""

    terms: Terms
    open_sets: frozenset[int]
    """The sets of actions that are open together in some cell, with a bit for each of ACTIONS."""


class Formulas(NamedTuple):
    """As arrays, which kernels can read. A formula is known by the position of its last operation."""

    operators: Ints
    operands: Ints
    """[operation, 3]."""
    numbers: Floats
    needed_by: Ints
    """For each operation, a bit for each action."""
    cash: Ints
    """[action, layer]."""
    shares: Ints
    choices: Ints
    """For each action, its number among those that a policyholder weighs."""
    only_changes_status: Bools
    first_outcomes: Ints
    """For each action, and then their number. One that ends the contract has no outcome."""
    chances: Ints
    next_accounts: Ints
    """Per unit of the next base."""
    next_bases: Ints
    next_other_bases: Ints
    """[outcome, other base], per unit of the next base.

    These four are by outcome. Where the next state switches, each side is an outcome of its own.
    """
    choice_count: int


class _Outcome(NamedTuple):
    chance: Any
    account: Any
    base: Any
    bonus_base: Any
    death_base: Any


@lru_cache(maxsize=256)
def formulas_of(structure: Structure, layers: tuple[Weights, ...]) -> Formulas:
    """Each layer is a sum of flows, whose cash is wanted."""
    recording = Recording()
    account = recording.formula(Operation(Operator.ACCOUNT))
    terms = Terms._make(
        recording.formula(Operation(Operator.TERM, number=term.position)) if isinstance(term, Column) else term
        for term in structure.terms
    )
    policy = Policy(account, 1, terms.bonus_base, terms.death_base)
    cash = np.full((len(ACTIONS), len(layers)), NOTHING)
    shares = np.full(len(ACTIONS), NOTHING)
    outcomes: list[list[list[int]]] = [[] for _ in ACTIONS]
    for number, action in enumerate(ACTIONS):
        if action.only_changes_status or not any(actions >> number & 1 for actions in structure.open_sets):
            continue
        after = action.applied(policy, terms)
        for layer, weights in enumerate(layers):
            if isinstance(amount := _cash(action, after, weights, terms), Formula) or amount:
                cash[number, layer] = recording.position_of(amount)
        if action.share:
            shares[number] = recording.position_of(action.share(policy, terms))
        for outcome in () if action.ends_contract else _outcomes(_Outcome(1, *after[:-1])):
            others = [getattr(outcome, name) for name in OTHER_BASES]
            parts = [outcome.chance, outcome.account / outcome.base, outcome.base]
            parts += [None if other is None else other / outcome.base for other in others]
            outcomes[number].append([NOTHING if part is None else recording.position_of(part) for part in parts])

    results = [
        [*cash[at], shares[at], *(part for parts in outcomes[at] for part in parts)] for at in range(len(ACTIONS))
    ]
    operations = recording.operations
    by_outcome = np.array(list(chain(*outcomes)), dtype=np.int64).reshape(-1, len(_Outcome._fields))
    chances, next_accounts, next_bases = by_outcome[:, :3].T.copy()
    if terms.death_base is not None:
        is_needed = _needed_by(operations, [by_outcome[:, :-1].ravel().tolist()])
        assert not is_needed[terms.death_base.position], "the solver needs the rest of the next state free of D"
    choices = _choices(structure.open_sets)
    return Formulas(
        operators=np.array([operation.operator for operation in operations], dtype=np.int64),
        operands=np.array([[*operation.operands, 0, 0, 0][:3] for operation in operations], dtype=np.int64),
        numbers=np.array([operation.number for operation in operations], dtype=float),
        needed_by=_needed_by(operations, results),
        cash=cash,
        shares=shares,
        choices=choices,
        only_changes_status=np.array([action.only_changes_status for action in ACTIONS]),
        first_outcomes=np.cumsum([0, *map(len, outcomes)]),
        chances=chances,
        next_accounts=next_accounts,
        next_bases=next_bases,
        next_other_bases=by_outcome[:, 3:].copy(),
        choice_count=int(choices.max()) + 1,
    )


def _cash(action: Action, after: Policy, weights: Weights, terms: Terms) -> Any:
    if unknown := set(after.flows) - {*FLOWS, RIDER_FEES}:
        raise ValueError(f"{action.name} pays {unknown.pop()}, which is not one of FLOWS.")
    flows = dict(after.flows)
    if not action.ends_contract and DEPLETED in dict(weights):
        flows[DEPLETED] = np.where(after.account > 0, 0, 1)
    flows[IN_FORCE] = int(not action.ends_contract)
    return after._replace(flows=flows).cash(weights, terms)


def _outcomes(whole: _Outcome) -> Iterator[_Outcome]:
    """Values are not linear in the next state, so the two sides of a switch in it cannot be averaged first."""
    switching = [part for part in whole[1:] if isinstance(part, Formula) and part.operation.operator == Operator.WHERE]
    if not switching:
        yield whole
        return
    condition = switching[0].operands[0]

    def on_side(part: Any, side: int) -> Any:
        is_switched = any(part is other and other.operands[0].position == condition.position for other in switching)
        return part.operands[side] if is_switched else part

    for side, chance in ((2, 1 - condition), (1, condition)):
        yield from _outcomes(_Outcome(whole.chance * chance, *(on_side(part, side) for part in whole[1:])))


def _needed_by(operations: list[Operation], results: list[list[int]]) -> Ints:
    """`results` are each action's formulas."""
    needed = np.zeros(len(operations), dtype=np.int64)
    for action, positions in enumerate(results):
        needed[[position for position in positions if position != NOTHING]] |= 1 << action
    for position in reversed(range(len(operations))):
        needed[list(operations[position].operands)] |= needed[position]
    return needed


def _choices(open_sets: frozenset[int]) -> Ints:
    """An action without a share is a choice wherever an earlier one is open too."""
    choices = np.full(len(ACTIONS), NOTHING)
    for number, action in enumerate(ACTIONS):
        has_rival = any(actions >> number & 1 and actions % (1 << number) for actions in open_sets)
        if has_rival and not action.share:
            choices[number] = choices.max() + 1
    return choices
