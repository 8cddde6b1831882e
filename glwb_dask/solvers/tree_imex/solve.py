"""One backward solve, and the forward projection that follows its choices."""

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Floats, Ints
from glwb_dask.errors import Infeasible
from glwb_dask.model.scenario import Scenario
from glwb_dask.solvers.lanes import LANES, aligned_empty, aligned_zeros
from glwb_dask.solvers.tree_imex.grid import Grid, bytes_needed, check_memory, plane_bytes
from glwb_dask.solvers.tree_imex.kernels.actions import FLOWS, Terms
from glwb_dask.solvers.tree_imex.kernels.anniversary import CHOICES, Choices, Desk
from glwb_dask.solvers.tree_imex.kernels.health_mixing import Lives
from glwb_dask.solvers.tree_imex.kernels.interpolation import Accounts
from glwb_dask.solvers.tree_imex.kernels.projection import STANDINGS, Ledger, project
from glwb_dask.solvers.tree_imex.kernels.recursion import Stage, Values, roll_back
from glwb_dask.solvers.tree_imex.market import build_stage, printed_stage, transposed
from glwb_dask.solvers.tree_imex.seating import seating_of
from glwb_dask.solvers.tree_imex.team import form_team, run_together
from glwb_dask.solvers.tree_imex.timeline import Timeline, timeline_of

PRICE_ALONE = np.array([[1.0, 1, 1, 1, 0, 0, 0]])
"""[layer, flow]. Every solve's first layer is this."""
WITH_GUARANTEE = np.vstack([PRICE_ALONE, [0, 0, 0, 0, 1, -1, -1]])
EACH_FLOW = np.vstack([PRICE_ALONE, np.eye(FLOWS)])
_CELLS_PER_CALL = 1e8
"""Compiled code cannot be interrupted, so a large solve returns to Python about this often."""
_CELLS_PER_THREAD = 20_000
"""In one period. Fewer are done sooner than they are handed over."""


@dataclass(frozen=True)
class Request:
    """What a solve carries and keeps, beside the price."""

    layers: Floats = field(default_factory=lambda: PRICE_ALONE)
    choices: bool = False
    """For a projection."""
    values: bool = False
    """For a projection's sensitivities to rates."""
    gains_at: Collection[int] = ()
    """Anniversaries. Only with the price alone."""


PRICE = Request()


class Gains(NamedTuple):
    """What each choice gains at one anniversary, in today's phase."""

    by_choice: Floats
    """[choice, health, row, node]."""
    accounts: Floats
    """Before the anniversary's fees."""
    deviations: Floats
    """x at each node."""


@dataclass(frozen=True)
class _Part:
    """A stage, with its scratch space."""

    stage: Stage
    first_period: int
    team: list[Desk]


@dataclass(frozen=True)
class Rolled:
    """The values at the start of a stage, and through `later` those of the stages after it."""

    part: _Part
    terms: Terms
    values: Values
    choices: Choices
    later: "Rolled | None"
    gains: dict[int, Gains]

    @property
    def accounts(self) -> Accounts:
        return self.part.stage.accounts


class Solver:
    """A scenario prepared on a grid, to be solved at any account fee."""

    def __init__(self, scenario: Scenario, grid: Grid, threads: int = 1, density: int = 1) -> None:
        check_memory(scenario, grid)
        contract, health = scenario.contract, scenario.health
        self.scenario, self.grid, self._threads = scenario, grid, threads
        self.timeline: Timeline | None = None if grid.as_printed else timeline_of(scenario, grid, density)
        self._seating = seating_of(tuple(health.claiming.tolist()), bool(self.timeline and not self.timeline.tree))
        matrices = health.yearly_matrices(contract.entry_age, contract.max_age, contract.duration)
        self._lives = Lives(*matrices, self._seating.seats)
        self._parts: dict[tuple[Grid, int, int | None], _Part] = {}
        self._across = np.zeros((0, 2, LANES))
        if contract.step_up and self.timeline and self.timeline.tree:  # Only then may a choice rest on the rate alone.
            self._across = np.full((grid.blocks, 2, LANES), 0.5)
            self._across[0, :, 0], self._across[-1, :, -1] = (0, 1), (1, 0)

    def solve(self, fee: float, request: Request) -> Rolled:
        """Back to today's first period."""
        first = self.grid.for_first_year(self.scenario.contract.first_year)
        if first is self.grid:
            return self._roll_back(self._part(first, 0, None), self._terms(fee), request, None)
        return self.first_year(first, fee, request, self.after_first_year(fee, request))

    def after_first_year(self, fee: float, request: Request) -> Rolled | None:
        if self.scenario.contract.years_left == 1:
            return None
        return self._roll_back(self._part(self.grid, self._first_year_periods, None), self._terms(fee), request, None)

    def first_year(self, grid: Grid, fee: float, request: Request, later: Rolled | None) -> Rolled:
        return self._roll_back(self._part(grid, 0, self._first_year_periods), self._terms(fee), request, later)

    def opening(self, rolled: Rolled) -> Floats:
        """[layer, health, row] at today's rate, for the read-off."""
        root = self._seating.lanes if self.timeline else abs(rolled.part.stage.printed.deviations).argmin()
        opening = self._by_state(rolled.values.by_period[0, 0], root)
        if not np.isfinite(opening).all():
            raise Infeasible("the values overflow on this grid: the rates or the fund are past the solver's limits.")
        return opening

    def project(self, rolled: Rolled, opening_masses: Floats, with_rates: bool) -> Ledger:
        """From masses[measure, health, row] on the opening's rows. The solve must have kept its choices."""
        assert self.timeline
        years, measures = len(rolled.terms.ltc), len(opening_masses)
        ledger = Ledger(np.zeros((years, FLOWS)), np.zeros((years, STANDINGS)), np.zeros(len(self.timeline.law_of)))
        first, second = (np.ascontiguousarray(matrices.transpose(0, 2, 1)) for matrices in self._lives[:2])
        lives, seating = Lives(first, second, self._lives.seats), self._seating
        masses = self._values(rolled.accounts, measures, 1)
        masses.by_period[:] = 0
        masses.by_period[0, 0][:, seating.planes, :: self.grid.blocks, seating.lanes] = opening_masses.swapaxes(0, 1)
        stage: Rolled | None = rolled
        while stage:
            part, later = stage.part, (stage.later or stage).accounts
            beyond, history = self._values(later, measures, 1), stage.values.by_period
            own = ledger._replace(rate_sensitivities=ledger.rate_sensitivities[part.first_period :])
            arguments = masses, beyond.by_period[0], later, transposed(part.stage), stage.terms, lives
            work = partial(
                project, *arguments, history if with_rates else history[:0], stage.choices.shares, ledger=own
            )
            run_together(part.team[:1], work)
            masses, stage = beyond, stage.later
        return ledger

    def bytes_for(self, request: Request) -> int:
        kept = self.scenario.contract.choices * request.choices + request.values * len(request.layers)
        history = kept * len(self.timeline.law_of) * plane_bytes(self.scenario, self.grid) if self.timeline else 0
        return bytes_needed(self.scenario, self.grid, len(request.layers)) + history

    @property
    def first_period(self) -> float:
        """Its length."""
        assert self.timeline
        return float(self.timeline.calendar.times[1])

    @property
    def _first_year_periods(self) -> int:
        assert self.timeline
        return int(self.timeline.calendar.ends_year.argmax()) + 1

    def _by_state(self, planes: Floats, nodes: Ints | np.intp) -> Floats:
        """[any, health, row] at one node for each state, from [any, plane, row × block, lane]."""
        by_node = planes.reshape(*planes.shape[:2], -1, self.grid.nodes)
        return by_node[:, self._seating.planes, :, nodes].swapaxes(0, 1).copy()

    def _terms(self, fee: float) -> Terms:
        contract = self.scenario.contract
        flags = contract.may_surrender, contract.may_defer, contract.step_up
        return Terms(*contract.schedule, self._seating.claiming, float(fee), contract.base_fee, *flags)

    def _part(self, grid: Grid, start: int, end: int | None) -> _Part:
        if (grid, start, end) not in self._parts:
            scenario, timeline = self.scenario, self.timeline
            stage = (
                build_stage(scenario, timeline, grid, slice(start, end)) if timeline else printed_stage(scenario, grid)
            )
            threads = max(min(self._threads, plane_bytes(scenario, grid) // 8 // _CELLS_PER_THREAD), 1)
            self._parts[grid, start, end] = _Part(
                stage, start, form_team(stage, grid.blocks, scenario.contract.phases, self._seating.seats.size, threads)
            )
        return self._parts[grid, start, end]

    def _values(self, accounts: Accounts, layers: int, slots: int) -> Values:
        phases, states = self.scenario.contract.phases, len(self._seating.claiming)
        size = len(accounts.values) * self.grid.blocks
        unmixed, mixed = aligned_zeros(2, phases, layers, states + 1, size)
        allocate = aligned_zeros if self.grid.as_printed else aligned_empty  # Its branches read past a plane's ends.
        return Values(allocate(slots, phases, layers, states, size), unmixed, mixed)

    def _roll_back(self, part: _Part, terms: Terms, request: Request, later: Rolled | None) -> Rolled:
        if request is not PRICE:  # That was checked at the start.
            check_memory(self.scenario, self.grid, self.bytes_for(request))
        stage, count = part.stage, len(part.stage.periods.years)
        values = self._values(stage.accounts, len(request.layers), count if request.values else 1)
        phases, _, states, size, _ = values.by_period[0].shape
        shares = aligned_empty(count if request.choices else 1, CHOICES, phases, states, size)
        choices = Choices(request.layers, shares, bool(request.gains_at), self._across.reshape(-1, LANES))
        rolled = Rolled(part, terms, values, choices, later, dict(later.gains) if later else {})

        ending = np.flatnonzero(stage.periods.ends_year).tolist() if request.gains_at else []
        stops = {period for period in ending if stage.periods.years[period] in request.gains_at}
        stride = max(int(_CELLS_PER_CALL / values.mixed.size / stage.printed.in_period), 1)
        continuation, rows, end = (later or rolled).values.by_period[0], (later or rolled).accounts, count
        for start in sorted({*range(0, count, stride), *stops}, reverse=True):
            run_together(
                part.team,
                partial(roll_back, continuation, rows, start, end, stage, terms, self._lives, values, choices),
            )
            continuation, rows, end = values.by_period[start % len(values.by_period)], stage.accounts, start
            if start in stops:
                by_choice = shares[0, :, 0].reshape(CHOICES, states, len(rows.values), -1).copy()
                if len(self._seating.seats):
                    by_choice = self._by_state(shares[0, :, 0], self._seating.lanes)[..., None]
                deviations = self._deviations(part.first_period + start + 1, stage)
                rolled.gains[int(stage.periods.years[start])] = Gains(by_choice, rows.values, deviations)
        return rolled

    def _deviations(self, date: int, stage: Stage) -> Floats:
        if not self.timeline:
            return stage.printed.deviations.ravel()
        if not (tree := self.timeline.tree):
            return np.zeros(1)
        return self.scenario.rates.rate_volatility * (tree.centres[date] + tree.spreads[date] * tree.scores)
