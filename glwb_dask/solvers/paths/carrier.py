"""Policies with the same terms and the same months to their anniversary, set up to be carried along the paths."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Bools, Floats, Ints
from glwb_dask.model.events.flows import EACH_LEG, FLOWS, LEGS, PRICE, Weights
from glwb_dask.model.events.formulas import NOTHING, Structure, formulas_of
from glwb_dask.model.events.recording import Operator
from glwb_dask.model.events.table import events_of
from glwb_dask.model.events.terms import OTHER_BASES
from glwb_dask.model.projection import MONTH, MONTHS_A_YEAR, Projection
from glwb_dask.model.scenario import Scenario
from glwb_dask.solvers.lanes import LANES, aligned_empty
from glwb_dask.solvers.paths.calendar import calendar_of
from glwb_dask.solvers.paths.histories import Detail, joint_moves, plan_histories
from glwb_dask.solvers.paths.kernels.carrying import Scratch, new_scratch
from glwb_dask.solvers.paths.kernels.layout import (
    ACCOUNT,
    BASE,
    COUNT,
    FIRST_CASH,
    FIRST_OTHER_BASE,
    GROUPS,
    Histories,
    Policies,
    Rules,
    Surfaces,
)
from glwb_dask.solvers.paths.ledger import LEG_ROWS
from glwb_dask.solvers.paths.market.paths import MarketPaths
from glwb_dask.solvers.paths.values.planning import plan_path_grid
from glwb_dask.solvers.tree_imex.backward.prepared import Prepared
from glwb_dask.solvers.tree_imex.grid.interpolation import Accounts
from glwb_dask.solvers.tree_imex.grid.planning import PRESET_REFINEMENT
from glwb_dask.solvers.tree_imex.surface.members import Members
from glwb_dask.solvers.tree_imex.surface.today import Today

_DETAIL = Detail(80, 2e-9)
_POINTS_AT_ONCE = 256
"""Of one chunk, so that they stay in the processor's cache."""
_CHUNKS_AT_ONCE = 32
_LEG_FLOWS = [FLOWS.index(leg) for leg in LEGS]


class Task(NamedTuple):
    """What all policies of a projection share."""

    projection: Projection
    paths: MarketPaths
    layers: tuple[Weights, ...]
    """The sums of flows that make up the liability."""
    is_crowd: bool
    """Whether totals hold so many policies that each may be rougher."""
    threads: int


class Holdings(NamedTuple):
    """By member."""

    groups: Ints
    counts: Floats
    bases: Floats
    layer_weights: Floats


class Block(NamedTuple):
    """Some policies in one health state, on some chunks of the paths."""

    members: Members
    chunks: slice
    points: Floats
    histories: Histories
    policies: Policies
    scratch: Scratch


class Carrier:
    """A subclass solves for its kind of account, and carries each block."""

    def __init__(self, scenario: Scenario, months_to_anniversary: int, task: Task) -> None:
        """`scenario` is at the start of the current policy year."""
        contract = scenario.contract.with_first_year(months_to_anniversary / MONTHS_A_YEAR)
        fee = contract.account_fee
        assert isinstance(fee, float)
        self.scenario = replace(scenario, contract=contract)
        self.task = task
        self.fee = fee
        self.calendar = calendar_of(contract, task.projection)
        self._typical = _with_typical_first_gap(scenario, contract.next_date)
        self.table = events_of(self._typical.contract)
        months_left = (months_to_anniversary - 1) % task.projection.every + 1
        self.grid, self.nodes, self._trusted = plan_path_grid(
            scenario, months_left, task.paths.deviation_range, task.paths.highest_variance, task.is_crowd
        )
        self._lanes_are_free = not (self.nodes.gap or self.grid.variance)
        self.prepared = Prepared(self.scenario, self.grid, self.table, task.threads, self._lanes_are_free)
        self.kept_layers = (PRICE, *task.layers) if self.table.choice_count else task.layers

    def add_to(self, ledger: Floats, members: Members, holdings: Holdings) -> None:
        at_inception = members.at_inception if members.at_inception.any() else None
        today = Today(self.scenario.contract, self.table, self.fee, members.accounts, at_inception)
        if at_inception is not None or self.scenario.contract.mass_lapse:
            paid = np.zeros((ledger.shape[2], len(LEGS)))
            np.add.at(paid, holdings.groups, holdings.bases[:, None] * today.flows()[:, _LEG_FLOWS])
            ledger[:, 0, :, LEG_ROWS] += paid[:, :, None, None]
            holdings = holdings._replace(counts=today.staying * holdings.counts, bases=today.staying * holdings.bases)
        for block in self._blocks(members._replace(accounts=today.accounts), holdings, len(ledger)):
            self.carry(block, ledger[block.chunks])

    def carry(self, block: Block, ledger: Floats) -> None:
        raise NotImplementedError

    def readings_outside(self) -> int:
        """For one policy: the paths and dates on which its value or a choice is read beyond the solved range."""
        lowest, highest = self._trusted
        paths, steps = self.task.paths, self.calendar.steps
        top = self.grid.variance.top if self.grid.variance else np.inf
        if lowest <= paths.deviation_range[0] and paths.deviation_range[1] <= highest and paths.highest_variance <= top:
            return 0
        months = np.unique(steps.months[self.is_read()][:-1] if self.ends_in_time() else steps.months[self.is_read()])
        is_outside = (paths.deviations[months] < lowest) | (paths.deviations[months] > highest)
        return int((is_outside if paths.variances is None else is_outside | (paths.variances[months] > top)).sum())

    def ends_in_time(self) -> bool:
        return bool(self.calendar.steps.is_stored[-1])

    def is_read(self) -> Bools:
        """By step: whether a date is stored, or a choice made."""
        steps = self.calendar.steps
        if not self.table.choice_count:
            return steps.is_stored
        times, is_any_time = self.table.dates.time[steps.events], self.table.dates.is_any_time[steps.events]
        may_choose = (steps.events != NOTHING) & ((times % 1 == 0) | is_any_time)
        return steps.is_stored | (may_choose & (steps.months <= self.task.projection.months))

    def rules(self, cash_layers: tuple[Weights, ...] = ()) -> Rules:
        """They book the legs, and any `cash_layers` together in one further row."""
        layers = (PRICE, *EACH_LEG, *cash_layers)
        fields, varies = _sources_of_operations(self.table.structure, layers)
        return Rules(
            amounts=self.table.amounts_at_fee(self.fee),
            open_actions=self.table.open_actions,
            next_statuses=self.table.next_statuses,
            health_moves=self.prepared.health_moves,
            moves=joint_moves(self.scenario),
            formulas=self.table.formulas(layers),
            fields=fields,
            varies=varies,
            cash_rows=np.minimum(FIRST_CASH - 1 + np.arange(len(layers)), LEG_ROWS.stop),
        )

    def surfaces(self, slots: Floats, slot_of: Ints, accounts: Accounts) -> Surfaces:
        layout, bases = self.prepared.layout, self.prepared.other_bases
        lacking = sum(1 << base for base, column in enumerate(self.table.other_base_columns) if column == NOTHING)
        return Surfaces(
            slots=slots,
            slot_of=slot_of,
            accounts=accounts,
            nodes=self.nodes,
            planes=layout.planes,
            lane_masks=np.eye(LANES)[layout.lanes] if self._lanes_are_free else np.ones((len(layout.lanes), LANES)),
            other_bases=bases,
            dropped_before=np.append(lacking, bases.dropped),
            first_layer=len(self.kept_layers) - len(self.task.layers),
        )

    def _blocks(self, members: Members, holdings: Holdings, chunks: int) -> Iterator[Block]:
        fields = FIRST_OTHER_BASE + len(OTHER_BASES) * self.table.has_other_bases
        formulas = self.table.formulas((PRICE, *EACH_LEG, *self.task.layers))
        reads_rate = self.task.projection.hedge == "delta_rho" or self.scenario.contract.investment.is_indexed
        for state in np.unique(members.states).tolist():
            histories = plan_histories(self._typical, state, self.task.projection.months * MONTH + 1, self._detail())
            most = int(max(np.diff(histories.held_starts).max(), np.diff(histories.arrival_starts).max()))
            alike = np.flatnonzero(members.states == state)
            at_once = max(_POINTS_AT_ONCE // most, 1)
            scratch = new_scratch(formulas, min(at_once, len(alike)), most, fields, self.grid, reads_rate)
            for first in range(0, len(alike), at_once):
                chosen = alike[first : first + at_once]
                own, policies = members.take(chosen), _policies(members, holdings, chosen)
                for first_chunk in range(0, chunks, _CHUNKS_AT_ONCE):
                    count = min(_CHUNKS_AT_ONCE, chunks - first_chunk)
                    points = _first_points(own, count, most, fields)
                    yield Block(own, slice(first_chunk, first_chunk + count), points, histories, policies, scratch)

    def _detail(self) -> Detail:
        refinement = PRESET_REFINEMENT.get(self.scenario.numerics.resolution, 2.0)
        return Detail(round(_DETAIL.most_points * refinement**2), _DETAIL.least_spread / refinement**4)


@lru_cache(maxsize=16)
def _with_typical_first_gap(scenario: Scenario, next_date: int) -> Scenario:
    """All times to one next date share a table of events, and its histories."""
    contract = scenario.contract
    return replace(scenario, contract=replace(contract, duration=(next_date - 0.5) / contract.payment_frequency))


def _policies(members: Members, holdings: Holdings, chosen: Ints) -> Policies:
    weights = holdings.layer_weights[chosen]
    return Policies(
        groups=holdings.groups[chosen],
        counts=holdings.counts[chosen],
        bases=holdings.bases[chosen],
        equity_shares=members.equity_shares[chosen],
        layer_weights=weights,
        cash_weights=np.hstack([np.ones((len(chosen), 1 + len(LEGS))), weights]),
    )


def _first_points(members: Members, chunks: int, most: int, fields: int) -> Floats:
    points = aligned_empty(chunks, len(members.accounts), most, fields, GROUPS)
    first = np.empty((len(members.accounts), FIRST_OTHER_BASE + len(OTHER_BASES)))
    first[:, [COUNT, BASE]] = 1
    first[:, ACCOUNT] = members.accounts
    first[:, FIRST_OTHER_BASE:] = np.transpose(members.other_bases)
    points[:, :, 0] = first[:, :fields, None, None]
    return points


@lru_cache(maxsize=64)
def _sources_of_operations(structure: Structure, layers: tuple[Weights, ...]) -> tuple[Ints, Bools]:
    """The fields and the flags of Rules."""
    formulas = formulas_of(structure, layers)
    columns = [getattr(structure.terms, name) for name in OTHER_BASES]
    field_of_column = {
        column.position: FIRST_OTHER_BASE + at for at, column in enumerate(columns) if column is not None
    }
    fields = np.full(len(formulas.operators), NOTHING)
    varies = np.zeros(len(formulas.operators), dtype=bool)
    for at, operator in enumerate(formulas.operators):
        if operator == Operator.ACCOUNT:
            fields[at] = ACCOUNT
        elif operator == Operator.TERM:
            fields[at] = field_of_column.get(int(formulas.numbers[at]), NOTHING)
        elif operator != Operator.NUMBER:
            varies[at] = varies[formulas.operands[at, : 3 if operator == Operator.WHERE else 2]].any()
        varies[at] |= fields[at] != NOTHING
    return fields, varies
