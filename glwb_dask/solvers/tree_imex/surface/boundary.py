"""Where a choice pays, from the gains that a solve keeps."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from glwb_dask.arrays import Floats, Ints
from glwb_dask.model.events.actions import CHARGES, START, SURRENDER, Action
from glwb_dask.model.events.cells import CLAIMING, WELL
from glwb_dask.model.events.outline import outline_of
from glwb_dask.model.events.rules import Policy
from glwb_dask.model.events.table import events_of
from glwb_dask.model.rates import decayed
from glwb_dask.model.scenario import Scenario
from glwb_dask.model.steps import Steps
from glwb_dask.solvers.tree_imex.backward.solution import Request
from glwb_dask.solvers.tree_imex.grid.other_bases import OtherBases
from glwb_dask.solvers.tree_imex.grid.planning import PAPER_GRIDS, for_reading_between_nodes
from glwb_dask.solvers.tree_imex.schemes import scheme_of
from glwb_dask.solvers.tree_imex.surface.surface import Gains, node_weights

_TRUSTED_DEVIATIONS = 2.5
"""Further out, the tree's edge begins to show in the values."""
_NODES_READ, _NODES_READ_IF_SMOOTH = 4, 6
_TIE = 1e-7
"""Of the account plus the base. Where both actions are worth the same, the grid leaves gains of a few 1e-9."""


class Boundaries:
    """A boundary needs values between rate nodes, so it has a solve of its own, on evenly spaced ones."""

    def __init__(self, scenario: Scenario, fee: float, years: Collection[int], threads: int = 1) -> None:
        self._scenario = scenario
        self._fee = fee
        self._threads = threads
        self._table = events_of(scenario.contract)
        scheme = scheme_of(scenario)
        self._is_smooth = _has_a_smooth_gain(scenario)
        if self._is_smooth:
            usual = scheme.plan_grid(scenario, 1, False)
            self._grid = replace(usual, blocks=usual.blocks + (scenario.rates.rate_volatility > 0))
        else:
            refinement = 1 if scenario.numerics.resolution in PAPER_GRIDS else 2
            self._grid = for_reading_between_nodes(scheme.plan_grid(scenario, refinement, False), scenario)
        request = Request(gains_at=[self._table.date_at(year) for year in years])
        self._surface = scheme.solver(scenario, self._grid, threads).solve(fee, request)

    def surrender_interval(self, year: int, deviations: Floats, sheet: int, variance: float) -> tuple[Floats, Floats]:
        """[deviation, health] twice: the ends of the range of a″/B in which surrender is best, or +inf for none."""
        gains = self._gains(year, SURRENDER, sheet, variance)
        status = sheet // self._grid.base_nodes
        return self._interval(year, self._between_nodes(gains, deviations), gains.accounts, status)

    @property
    def highest_variance(self) -> float:
        return self._grid.variance.top if self._grid.variance else 1.0

    @property
    def other_bases(self) -> OtherBases:
        return self._surface.other_bases

    def surrender_boundary(self, year: int, short_rates: Floats) -> Floats:
        """a*_n(r)/B as [health, short rate]: the least account, after fees and LTC, at which surrender is best."""
        rates = self._scenario.rates
        time = year - self._scenario.contract.duration
        gains = self._gains(year, SURRENDER)
        deviations = short_rates - rates.mean_rate(np.array([time]))
        by_rate = self._between_nodes(gains, deviations)
        for at in np.flatnonzero(abs(deviations) >= _TRUSTED_DEVIATIONS * rates.rate_deviation(time)):
            by_rate[at] = self._gain_given(year, deviations[at], gains.accounts)
        return self._interval(year, by_rate, gains.accounts)[0].T

    def start_gain(self, year: int, state: int, accounts: Floats) -> Floats:
        """Of starting withdrawals over waiting, at the expected short rate, for accounts before fees."""
        gains = self._gains(year, START)
        return np.interp(accounts, gains.accounts, self._between_nodes(gains, np.zeros(1))[0, state])

    def _gains(self, year: int, action: Action, sheet: int | None = None, variance: float | None = None) -> Gains:
        choice = self._table.choice_of(action)
        assert choice is not None
        return self._surface.gains(year, choice, sheet, variance)

    def _between_nodes(self, gains: Gains, deviations: Floats) -> Floats:
        """[deviation, health, row]."""
        weights = node_weights(gains.deviations, deviations, _NODES_READ_IF_SMOOTH if self._is_smooth else _NODES_READ)
        return np.moveaxis(gains.values @ weights.T, -1, 0)

    def _gain_given(self, year: int, deviation: float, accounts: Floats) -> Floats:
        """A rate beyond the tree is a curve that is moved from that date on, by a deviation that dies away."""
        scenario = self._scenario
        time = year - scenario.contract.duration
        ahead = np.arange(
            0, scenario.contract.horizon - year + 1, 1 / (2 * self._grid.periods * scenario.contract.payment_frequency)
        )
        shifts = deviation * decayed(scenario.rates.rate_reversion, ahead) / (time + ahead)
        rates = scenario.rates.shifted(Steps(tuple(zip((time + ahead).tolist(), shifts.tolist(), strict=True))))
        moved = Boundaries(replace(scenario, rates=rates), self._fee, [year], self._threads)._gains(year, SURRENDER)
        # The curve can widen the grid, on the same rows.
        (by_health,) = self._between_nodes(moved, np.zeros(1))
        return np.array([np.interp(accounts, moved.accounts, gain) for gain in by_health])

    def _interval(self, year: int, gain: Floats, accounts: Floats, status: int = 0) -> tuple[Floats, Floats]:
        """The gain from surrender is concave in the account, so it is positive on one interval."""
        gain = gain - _TIE * (1 + accounts)
        pays = gain > 0

        def crossing(above: Ints) -> Floats:
            row = np.clip(above, 1, len(accounts) - 1)
            before, after = (np.take_along_axis(gain, index[..., None], -1)[..., 0] for index in (row - 1, row))
            share = np.clip(before / np.where(before == after, 1, before - after), 0, 1)
            root = accounts[row - 1] + share * (accounts[row] - accounts[row - 1])
            if self._is_smooth:
                root = _root_of_cubic(gain, accounts, row, root)
            return self._after_charges(year, root, status)

        ever = pays.any(axis=-1)
        lower = crossing(pays.argmax(axis=-1))
        upper = crossing(len(accounts) - pays[..., ::-1].argmax(axis=-1))
        return np.where(ever, lower, np.inf), np.where(ever & ~pays[..., -1], upper, np.inf)

    def _after_charges(self, year: int, accounts: Floats, status: int) -> Floats:
        """For accounts[..., health]."""
        event = self._table.event_at(year)
        well, claiming = (
            CHARGES.applied(Policy(accounts), self._table.terms_at(event, self._fee, condition, status)).account
            for condition in (WELL, CLAIMING)
        )
        return np.where(self._scenario.health.claiming, claiming, well)


def _has_a_smooth_gain(scenario: Scenario) -> bool:
    """Then a cubic places the boundary between the usual rows. A kink or a jump needs finer ones, and a chord."""
    numerics = scenario.numerics
    if numerics.method == "tree_imex_paper" or numerics.resolution in PAPER_GRIDS:
        return False
    table = events_of(scenario.contract)
    outline = outline_of(table)
    has_kinks = outline.choices_to_stay or outline.resets_large_accounts or table.has_events_at_any_time
    is_rough = scenario.contract.investment.is_indexed or table.has_other_bases or scenario.fund_law.has_clock
    return not (has_kinks or outline.has_jumps or is_rough)


def _root_of_cubic(gain: Floats, accounts: Floats, above: Ints, chords_root: Floats) -> Floats:
    """One of Newton's steps from the chord's root, on the cubic through two rows to each side of it."""
    rows = np.clip(above, 3, len(accounts) - 3)[..., None] + np.arange(-2, 2)
    places, differences = accounts[rows], np.take_along_axis(gain, rows, -1)
    value, slope, product, product_slope = differences[..., 0], 0.0, 1.0, 0.0
    for order in range(1, 4):
        differences = np.diff(differences) / (places[..., order:] - places[..., :-order])
        gap = chords_root - places[..., order - 1]
        product, product_slope = product * gap, product_slope * gap + product
        value = value + differences[..., 0] * product
        slope = slope + differences[..., 0] * product_slope
    root = chords_root - value / np.where(slope == 0, np.inf, slope)
    is_inside = (rows[..., 2] == above) & (accounts[above - 1] <= root) & (root <= accounts[above])
    return np.where(is_inside, root, chords_root)
