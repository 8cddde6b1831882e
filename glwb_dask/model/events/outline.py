"""What a grid must know of a contract, found by trying its formulas on a few accounts."""

from functools import lru_cache
from itertools import chain
from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Floats, Ints
from glwb_dask.caching import cached_if_repeated, cached_per_instance
from glwb_dask.model.events.actions import ACTIONS
from glwb_dask.model.events.cells import CONDITIONS
from glwb_dask.model.events.flows import PRICE
from glwb_dask.model.events.formulas import NOTHING, Structure, formulas_of
from glwb_dask.model.events.probing import Probe
from glwb_dask.model.events.recording import Operator
from glwb_dask.model.events.table import MOST_DATES_KEPT, EventTable

_LARGE = 2.0**12
"""Over the base. Above every switch, so that each formula is a straight line from here on."""
_TRIED = np.array([[0.0], [_LARGE], [2 * _LARGE]])
_EMPTY, _AT_LARGE, _AT_TWICE_LARGE = range(3)
_BESIDE_A_SWITCH = 1e-8
_LEAST_JUMP = 1e-6
_FLAT = 1e-200
_IF_NONE_STAYS = np.array([[0.0], [np.inf], [0.0]])


class _Survey(NamedTuple):
    """What to look at in the formulas of one structure."""

    probe: Probe
    probe_for_jumps: Probe
    results: list[int]
    """The formulas of cash and shares."""
    switch_sides: list[list[int]]
    """For each switch, the two formulas that are compared."""
    switch_actions: Ints
    """[switch, 1]: a bit for each action that has it."""
    may_jump: list[int]
    """The switches at which np.where does more than take the larger side."""
    staying: dict[int, tuple[int, int, int]]
    """For each action that goes on: its cash, and the next account and base of its first outcome."""
    base_can_grow: bool
    resets_large_accounts: bool
    choices_to_stay: int
    may_choose_a_status: bool


@lru_cache(maxsize=256)
def _survey_of(structure: Structure) -> _Survey:
    formulas = formulas_of(structure, (PRICE,))
    operators, operands = formulas.operators, formulas.operands
    needed = formulas.needed_by != 0
    switches = np.flatnonzero(needed & np.isin(operators, [Operator.MAXIMUM, Operator.MINIMUM, Operator.ABOVE]))
    wheres = operands[needed & (operators == Operator.WHERE)].tolist()
    jumping = {condition for condition, *sides in wheres if set(sides) != set(operands[condition, :2])}
    first = formulas.first_outcomes.tolist()
    chosen = [action for action, choice in zip(ACTIONS, formulas.choices, strict=True) if choice != NOTHING]
    switch_sides = operands[switches, :2].tolist()
    staying = {
        at: (int(formulas.cash[at, 0]), int(formulas.next_accounts[first[at]]), int(formulas.next_bases[first[at]]))
        for at, action in enumerate(ACTIONS)
        if first[at] < first[at + 1] and action.rules
    }
    results = [
        position for position in [*formulas.cash[:, 0].tolist(), *formulas.shares.tolist()] if position != NOTHING
    ]
    return _Survey(
        probe=Probe(formulas, chain(*switch_sides, *staying.values())),
        probe_for_jumps=Probe(formulas, results),
        results=results,
        switch_sides=switch_sides,
        switch_actions=formulas.needed_by[switches, None],
        may_jump=[at for at, switch in enumerate(switches.tolist()) if switch in jumping],
        staying=staying,
        base_can_grow=bool((operators[formulas.next_bases] != Operator.NUMBER).any()),
        resets_large_accounts=bool((operators[formulas.next_accounts] == Operator.NUMBER).any()),
        choices_to_stay=sum(not action.ends_contract for action in chosen),
        may_choose_a_status=any(action.only_changes_status for action in chosen),
    )


class Staying(NamedTuple):
    """What an action does to a policy that goes on. Each field is by cell."""

    paid: Floats
    """The most of what it pays on an empty account and on a large one."""
    emptied_below: Floats
    growth: Floats
    """Of the base, on an empty account."""


class Outline:
    """Accounts are per unit of base, before the event. Arrays by cell are flat."""

    def __init__(self, table: EventTable) -> None:
        self._table = table
        self._survey = _survey_of(table.structure)
        self._formulas = table.formulas()
        self._open = table.open_actions.ravel()
        self._amounts = table.amounts.reshape(len(table.amounts), -1)
        survey = self._survey
        values = survey.probe(_TRIED, self._amounts)

        switch_count = len(survey.switch_sides)
        next_accounts = [account for _, account, _ in survey.staying.values()]
        lines = values[[left for left, _ in survey.switch_sides] + next_accounts]
        for line, (_, right) in zip(lines, survey.switch_sides, strict=False):
            line -= values[right]
        roots = _roots(lines)
        self.switches = roots[:switch_count] * (survey.switch_actions & self._open != 0)
        """[switch, cell]: the largest account at which it switches, or 0."""

        first_open = self._open & -self._open
        usual: Floats = _IF_NONE_STAYS
        self.chosen: list[Staying] = []
        """Of the ways to go on that are choices, where they are open."""
        for at, (number, (cash, _, base)) in enumerate(survey.staying.items(), switch_count):
            paid = np.maximum(values[cash, _EMPTY], values[cash, _AT_LARGE]) if cash != NOTHING else 0 * roots[at]
            staying = np.array([paid, roots[at], values[base, _EMPTY] - 1])
            is_usual = first_open == 1 << number
            usual = np.where(is_usual, staying, usual)
            if self._formulas.choices[number] != NOTHING:
                is_chosen = (self._open >> number & 1 == 1) & ~is_usual
                self.chosen.append(Staying(*np.where(is_chosen, staying, np.nan)))
        self.usual = Staying(*(usual if survey.staying else usual.repeat(len(first_open), axis=1)))
        """Of a policyholder who makes no choice."""

        self.base_can_grow = self._survey.base_can_grow
        self.choices_to_stay = self._survey.choices_to_stay
        self.choices_to_end = table.choice_count - self.choices_to_stay
        self.may_choose_a_status = self._survey.may_choose_a_status
        self.resets_large_accounts = self._survey.resets_large_accounts
        """Whether an account can be left at a fixed multiple of the base, as by a step-up."""

    def lowest_switch(self, above: float) -> float:
        """At most 1."""
        return float(self.switches[self.switches > above].min(initial=1.0))

    @property
    def kept_by_insurer(self) -> float:
        """What the event that takes least from an account takes beyond its payments, such as a fee on the base."""
        first = self.usual.emptied_below.argmin()
        return float(self.usual.emptied_below[first] - self.usual.paid[first])

    def by_event(self, by_cell: Floats) -> Floats:
        """[event, status, condition]."""
        return by_cell.reshape(-1, self._table.statuses, CONDITIONS)

    @cached_per_instance
    def jump_points(self) -> Floats:
        """[switch, cell]: the accounts at which the cash or a share jumps, or 0."""
        points = self.switches[self._survey.may_jump]
        if not len(points):
            return points
        # Most cells repeat the year before, and trying only the others saves a tenth of a solve with lapses.
        stride = self._table.statuses * CONDITIONS
        is_new = np.ones(len(self._open), dtype=bool)
        is_new[stride:] = (self._amounts[:, stride:] != self._amounts[:, :-stride]).any(axis=0)
        is_new[stride:] |= self._open[stride:] != self._open[:-stride]
        tried = points[:, is_new]
        beside = np.concatenate([tried - _BESIDE_A_SWITCH, tried + _BESIDE_A_SWITCH])
        results = self._survey.probe_for_jumps(beside, self._amounts[:, is_new])[self._survey.results]
        jumps = abs(results[:, len(tried) :] - results[:, : len(tried)]).max(axis=0) > _LEAST_JUMP
        like = np.maximum.accumulate((is_new * is_new.cumsum()).reshape(-1, stride)).ravel() - 1
        return points * jumps[:, like]

    @cached_per_instance
    def has_jumps(self) -> bool:
        return bool(self._survey.may_jump and self.jump_points.any())


def _roots(lines: Floats) -> Floats:
    """Where straight lines [line, tried account, cell] cross zero. 0 where they are flat, or cross below that."""
    at_large = lines[:, _AT_LARGE]
    rise = lines[:, _AT_TWICE_LARGE] - at_large
    rise[rise == 0] = _FLAT
    roots = _LARGE - _LARGE * at_large / rise
    return roots * ((roots > 1e-9) & (roots < _LARGE / 2))


@cached_if_repeated(256, lambda table: table.is_held.size <= MOST_DATES_KEPT, latest=16)
def outline_of(table: EventTable) -> Outline:
    return Outline(table)
