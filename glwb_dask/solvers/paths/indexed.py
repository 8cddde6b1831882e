"""Carrying indexed accounts.

Between anniversaries their value rests on the index's level too, which the solve does not hold. But the account stands
still. So policies are carried to the next anniversary first, and each earlier date of that year then takes the
expectation over the credit, from the values just before the anniversary.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Floats, Ints
from glwb_dask.model.events.formulas import NOTHING
from glwb_dask.model.projection import MONTH, MONTHS_A_YEAR
from glwb_dask.model.rates import decayed
from glwb_dask.model.scenario import Scenario
from glwb_dask.solvers.lanes import LANES
from glwb_dask.solvers.paths.carrier import Block, Carrier, Task
from glwb_dask.solvers.paths.kernels.carrying import carry, read_credited
from glwb_dask.solvers.paths.kernels.layout import (
    ACCOUNT,
    ACCOUNTS,
    BASES,
    CHUNK,
    EQUITY_EXPOSURE,
    FIRST_CASH,
    GROUPS,
    IN_FORCE,
    LIABILITY,
    RATE_EXPOSURE,
    Chunks,
    Surfaces,
    in_chunks,
)
from glwb_dask.solvers.paths.ledger import LEG_ROWS, add_by_path, by_path, new_ledger
from glwb_dask.solvers.paths.market.paths import MarketPaths
from glwb_dask.solvers.paths.values.credit import credit_law, credited_growths
from glwb_dask.solvers.paths.values.kept import KeptValues
from glwb_dask.solvers.paths.values.wide_tree import wide_timeline
from glwb_dask.solvers.tree_imex.backward.route import BEYOND, Steps
from glwb_dask.solvers.tree_imex.backward.workspace import new_values
from glwb_dask.solvers.tree_imex.market.index_market import IndexMarket
from glwb_dask.solvers.tree_imex.market.timeline import Bridge, Market

_LIABILITY_CASH = LEG_ROWS.stop
"""A further row of the ledger."""
_STANDING = [IN_FORCE, ACCOUNTS, BASES]
_NO_GROWTHS = np.zeros((0, 0, GROUPS, LANES))
_WIDEST_SCORE = 4.0
_NEGLIGIBLE_WEIGHT = 1e-7


class _IndexPaths(NamedTuple):
    """[month, path], in whole chunks. The rates go on for a year past the paths' end, where nothing reads them."""

    levels: Floats
    deviations: Floats
    deflators: Floats


class IndexCarrier(Carrier):
    def __init__(self, scenario: Scenario, months_to_anniversary: int, task: Task) -> None:
        super().__init__(scenario, months_to_anniversary, task)
        contract, steps = self.scenario.contract, self.calendar.steps
        anniversaries = months_to_anniversary + MONTHS_A_YEAR * np.arange(contract.years_left)
        years = wide_timeline(Market.of(scenario), contract.dividend_yield, (0, *anniversaries.tolist()), self.nodes)
        market = IndexMarket(self.scenario, self.table, self.grid, years)
        self._first_event = market.whole.first
        events = np.arange(self._first_event, market.whole.end)
        later = market.whole._replace(first=self._first_event + (len(events) > 1))
        self._stage = market.stage(self.grid, later)
        self._is_read = (np.arange(len(events)) % contract.payment_frequency == 0) & (
            MONTHS_A_YEAR // contract.payment_frequency * np.arange(len(events)) + months_to_anniversary
            <= task.projection.months + MONTHS_A_YEAR
        )
        periods, is_quiet = np.arange(len(events)) - 1, np.zeros(len(events), dtype=bool)
        self._kept = KeptValues(
            self.prepared, self._stage, self.fee, self.kept_layers, events, periods, is_quiet, self._is_read
        )
        slot_of = self._kept.slot_of[np.maximum(steps.events - self._first_event, 0)]
        self._surfaces = self.surfaces(self._kept.slots, slot_of, self._stage.accounts)
        self._rules = self.rules(task.layers)
        self._fine_grid = self.grid.for_first_year(0.5)
        self._fine_stage = market.stage(self._fine_grid, market.whole._replace(end=self._first_event + 1))
        self._fine_values = new_values(self._fine_stage, self._kept.events, 1, len(self.kept_layers))
        self._fine_workspaces = self.prepared.workspaces(self._fine_grid, self._fine_stage, self._kept.events)

    def carry(self, block: Block, ledger: Floats) -> None:
        steps, horizon = self.calendar.steps, self.task.projection.months
        own = slice(block.chunks.start * CHUNK, block.chunks.stop * CHUNK)
        whole = _index_paths(self.task.paths, self.scenario.contract.dividend_yield)
        paths = _IndexPaths._make(column[:, own] for column in whole)
        totals = by_path(np.zeros_like(ledger))
        levels, first = block.members.index_levels, 0
        market = Chunks(
            fund=_NO_GROWTHS,
            bonds=_NO_GROWTHS,
            fund_levels=_NO_GROWTHS,
            deviations=in_chunks(paths.deviations),
            deflators=in_chunks(paths.deflators**0),
            bond_duration=0.0,
            variance_places=_NO_GROWTHS,
        )
        # Each anniversary's events open a year, whose own values may be in the next segment.
        of_year = self._carried(block, range(1), market, ledger.shape[2])
        for segment in self._kept.segments():
            for kept_step in (step for step in segment if self._is_read[step]):
                anniversary = int(np.flatnonzero(steps.events == self._first_event + kept_step)[0])
                rest = self._carried(block, range(first + 1, anniversary), market, ledger.shape[2])
                year, of_year = range(first, anniversary), np.concatenate([of_year, rest], axis=2)
                self._book(year, of_year, paths, totals)
                self._read_year(block, year, of_year, levels, paths, self._before_anniversary(kept_step), totals)
                if steps.months[anniversary] > horizon:
                    add_by_path(ledger, totals)
                    return
                self._credit(
                    block, levels[:, None] * paths.levels[steps.months[anniversary]] / paths.levels[steps.months[first]]
                )
                levels, first = np.ones(len(levels)), anniversary
                of_year = self._carried(block, range(first, first + 1), market, ledger.shape[2])
        self._book(range(first, first + 1), of_year, paths, totals)
        add_by_path(ledger, totals)

    def _carried(self, block: Block, taken: range, market: Chunks, groups: int) -> Floats:
        """[row, group, step, path], with cash that is not deflated."""
        steps = self.calendar.steps
        every_step = steps._replace(dates=np.arange(len(steps.dates)) - taken.start, is_stored=steps.months >= 0)
        ledger = new_ledger(len(block.points), len(taken), groups, _LIABILITY_CASH + 1)
        policies = block.policies._replace(layer_weights=block.policies.layer_weights[:, :0].copy())
        shared = market, self._rules, block.histories, self._surfaces, policies, ledger, block.scratch
        if not len(taken):
            return np.zeros((_LIABILITY_CASH + 1, groups, 0, CHUNK * len(block.points)))
        carry(block.points, taken.start, taken.stop, every_step, *shared)
        return by_path(ledger)

    def _book(self, year: range, of_year: Floats, paths: _IndexPaths, totals: Floats) -> None:
        steps = self.calendar.steps
        for at, step in enumerate(year):
            if steps.months[step] <= self.task.projection.months:
                date = steps.dates[step]
                totals[LEG_ROWS, :, date] += paths.deflators[steps.months[step]] * of_year[LEG_ROWS, :, at]
                totals[_STANDING, :, date] += steps.is_stored[step] * of_year[_STANDING, :, at]

    def _credit(self, block: Block, levels: Floats) -> None:
        """`levels` are [policy, path], over those of the anniversary before."""
        growths = in_chunks(1 + self.scenario.contract.investment.credit(levels - 1))
        with np.errstate(all="ignore"):  # Points that are not held have never been set.
            block.points[:, :, :, ACCOUNT] *= growths[:, :, None]

    def _before_anniversary(self, kept_step: int) -> Surfaces:
        """On finer rows, since a credit's atoms read the anniversary's kinks at single points."""
        event, values = self._first_event + kept_step, self._fine_values
        only = Steps(*np.array([[event], [NOTHING], [BEYOND], [0], [NOTHING], [0]]))
        after = self._kept.slots[self._kept.slot_of[kept_step]], self._stage.accounts
        choices = self.prepared.choices(values.mixed, np.zeros(1, dtype=np.int64), 1)
        shared = self._fine_stage, self._kept.events, values, choices, self._fine_workspaces
        self.prepared.roll_back(after, range(1), only, *shared)
        return self._surfaces._replace(slots=values.slots, accounts=self._fine_stage.accounts)

    def _read_year(
        self,
        block: Block,
        year: range,
        of_year: Floats,
        levels: Floats,
        paths: _IndexPaths,
        surfaces: Surfaces,
        totals: Floats,
    ) -> None:
        """The liability at each of a year's stored dates: the instalments to come, and what is left after them."""
        steps, rates = self.calendar.steps, self.scenario.rates
        months = steps.months[year.start : year.stop]
        kinds, kind_of = np.unique(np.stack([block.policies.groups, levels], axis=1), axis=0, return_inverse=True)
        for at in np.flatnonzero(steps.is_stored[year.start : year.stop]).tolist():
            month, date = int(months[at]), steps.dates[year.start + at]
            ahead = MONTH * (months[at + 1 :, None] - month)
            cash = of_year[_LIABILITY_CASH, :, at + 1 :] * np.exp(
                rates.log_bond(month * MONTH, ahead, paths.deviations[month])
            )
            totals[LIABILITY, :, date] += cash.sum(axis=1)
            totals[RATE_EXPOSURE, :, date] -= (cash * rates.bond_duration(ahead)).sum(axis=1)
            levels_now = kinds[:, 1:] * paths.levels[month] / paths.levels[months[0]]
            found = self._over_credit(
                block, kind_of.ravel(), month, year.stop, levels_now, paths.deviations[month], surfaces
            )
            for row, amounts in zip((LIABILITY, EQUITY_EXPOSURE, RATE_EXPOSURE), found, strict=True):
                np.add.at(totals[row, :, date], kinds[:, 0].astype(np.int64), amounts)

    def _over_credit(
        self,
        block: Block,
        kind_of: Ints,
        month: int,
        anniversary: int,
        levels: Floats,
        deviations: Floats,
        surfaces: Surfaces,
    ) -> tuple[Floats, Floats, Floats]:
        """[kind, path]: the value and its two exposures. Under the bond's measure, x at the anniversary is normal."""
        scenario, steps = self.scenario, self.calendar.steps
        rates, investment = scenario.rates, scenario.contract.investment
        length = MONTH * int(steps.months[anniversary] - month)
        bridge = Bridge.of(Market.of(scenario), np.array([month * MONTH]), np.array([length]))
        law = credit_law(investment, scenario.fund, round(bridge.clock[0], 14), round(bridge.extra_variance[0], 16))
        duration, kept = rates.bond_duration(length), math.exp(-rates.rate_reversion * length)
        shock_size = math.sqrt(decayed(2 * rates.rate_reversion, length))
        with_rate = shock_size * (rates.rate_volatility * bridge.at_end[0] + bridge.with_end[0])
        log_bonds = rates.log_bond(month * MONTH, length, deviations)
        drifts = (
            np.log(np.maximum(levels, 1e-300))
            - log_bonds
            - scenario.contract.dividend_yield * length
            - with_rate**2 / 2
        )
        value = by_shift = by_end = np.zeros(levels.shape)
        policies = block.policies._replace(groups=kind_of)
        node_gap = self.nodes.gap / (rates.rate_volatility * shock_size or 1)
        for score, chance in _normal_points(scenario, node_gap):
            weights = law.weights(drifts + with_rate * score)
            matters = np.flatnonzero(abs(weights[:, :, 0]).max(axis=(0, 1)) > _NEGLIGIBLE_WEIGHT)
            ends = kept * deviations - (rates.rate_volatility * duration) ** 2 / 2
            ends = in_chunks((ends + rates.rate_volatility * shock_size * score)[None])
            found = new_ledger(len(block.points), len(matters), len(levels), FIRST_CASH)
            growths = credited_growths(investment)[matters]
            shared = block.histories, surfaces, policies, found, block.scratch
            read_credited(block.points, steps.events[anniversary], surfaces.slots[0], growths, ends, *shared)
            found, weights = by_path(found), chance * np.exp(log_bonds) * weights[..., matters].transpose(2, 0, 3, 1)
            value = value + (weights[0] * found[LIABILITY]).sum(axis=1)
            by_shift = by_shift + (weights[1] * found[LIABILITY]).sum(axis=1)
            by_end = by_end + (weights[0] * found[RATE_EXPOSURE]).sum(axis=1)
        return value, by_shift, duration * (by_shift - value) + kept * by_end


def _normal_points(scenario: Scenario, node_gap: float) -> list[tuple[float, float]]:
    """Scores of x at the anniversary, and their chances. `node_gap` is in the same units."""
    if not scenario.rates.rate_volatility:
        return [(0.0, 1.0)]
    if scenario.contract.has_choices:
        # The legs jump where the choice turns. Even points see all that the nodes hold of that, and the normal law.
        step = 2 * math.pi / (math.pi / node_gap + _WIDEST_SCORE + 6 * abs(scenario.correlation))
        count = math.ceil(_WIDEST_SCORE / step)
        scores = step * np.arange(-count, count + 1)
        weights = np.exp(-(scores**2) / 2)
    else:  # A correlation carries the index's kinks into the rate.
        scores, weights = np.polynomial.hermite_e.hermegauss(2 + math.ceil(12 * abs(scenario.correlation)))
    return list(zip(scores.tolist(), (weights / weights.sum()).tolist(), strict=True))


@lru_cache(maxsize=2)
def _index_paths(paths: MarketPaths, dividends: float) -> _IndexPaths:
    months = np.arange(len(paths.deflators))[:, None]
    levels = paths.deflated_fund / paths.deflators * np.exp(-dividends * MONTH * months)
    padding = (0, MONTHS_A_YEAR), (0, -paths.count % CHUNK)
    return _IndexPaths._make(np.pad(own, padding, mode="edge") for own in (levels, paths.deviations, paths.deflators))
