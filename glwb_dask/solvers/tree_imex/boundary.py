"""Where a choice pays, from the gains that a solve keeps."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.model.rates import decayed
from glwb_dask.model.scenario import Scenario
from glwb_dask.model.steps import Steps
from glwb_dask.solvers.tree_imex.grid import PAPER_GRIDS, plan_grid
from glwb_dask.solvers.tree_imex.kernels.anniversary import STARTS, SURRENDERS
from glwb_dask.solvers.tree_imex.solve import Request, Solver

_LEAST_BLOCKS = 4
_TRUSTED_DEVIATIONS = 2.5
"""Further out, the tree's edge begins to show in the values."""
_TIE = 1e-9


class Boundaries:
    """A boundary needs values between rate nodes, so it has a solve of its own, on evenly spaced ones."""

    def __init__(self, scenario: Scenario, fee: float, years: Collection[int], threads: int = 1) -> None:
        self._scenario, self._fee, self._threads = scenario, fee, threads
        self._grid = plan_grid(scenario, 1 if scenario.numerics.resolution in PAPER_GRIDS else 2)
        if scenario.rates.rate_volatility and not self._grid.as_printed:
            self._grid = replace(self._grid, blocks=max(self._grid.blocks, _LEAST_BLOCKS))
        self._gains = Solver(scenario, self._grid, threads).solve(fee, Request(gains_at=years)).gains

    def surrender_interval(self, year: int, deviations: Floats) -> tuple[Floats, Floats]:
        """[deviation, health] twice: the ends of the range of a″/B in which surrender is best, or +inf for none."""
        return self._interval(year, self._between_nodes(year, SURRENDERS, deviations))

    def surrender_boundary(self, year: int, short_rates: Floats) -> Floats:
        """a*_n(r)/B as [health, short rate]: the least account, after fees and LTC, at which surrender is best."""
        rates, time = self._scenario.rates, year - self._scenario.contract.duration
        gains = [
            self._between_nodes(year, SURRENDERS, np.array([deviation]))[0]
            if abs(deviation) < _TRUSTED_DEVIATIONS * rates.rate_deviation(time)
            else self._gain_given(year, deviation)
            for deviation in short_rates - rates.mean_rate(np.array([time]))
        ]
        return self._interval(year, np.array(gains))[0].T

    def start_gain(self, year: int, state: int, accounts: Floats) -> Floats:
        """Of starting withdrawals over waiting, at the expected short rate, for accounts before fees."""
        return np.interp(accounts, self._gains[year].accounts, self._between_nodes(year, STARTS, np.zeros(1))[0, state])

    def _gain_given(self, year: int, deviation: float) -> Floats:
        """A rate beyond the tree is a curve that is moved from that date on, by a deviation that dies away."""
        scenario, time = self._scenario, year - self._scenario.contract.duration
        ahead = np.arange(0, scenario.contract.horizon - year + 1, 1 / (2 * self._grid.periods))
        shifts = deviation * decayed(scenario.rates.rate_reversion, ahead) / (time + ahead)
        rates = scenario.rates.shifted(Steps(tuple(zip((time + ahead).tolist(), shifts.tolist(), strict=True))))
        moved = Boundaries(replace(scenario, rates=rates), self._fee, [year], self._threads)
        # The curve can widen the grid, on the same rows.
        accounts, gain = moved._gains[year].accounts, moved._between_nodes(year, SURRENDERS, np.zeros(1))[0]
        return np.array([np.interp(self._gains[year].accounts, accounts, column) for column in gain])

    def _between_nodes(self, year: int, choice: int, deviations: Floats) -> Floats:
        """[deviation, health, row], by cubic interpolation, and flat beyond the tree."""
        gain, nodes = self._gains[year].by_choice[choice], self._gains[year].deviations
        if nodes[0] == nodes[-1]:
            return np.repeat(gain[None, :, :, 0], len(deviations), axis=0)
        position = np.clip((deviations - nodes[0]) / (nodes[1] - nodes[0]), 0, len(nodes) - 1)
        first = np.clip(position.astype(int) - 1, 0, len(nodes) - 4)
        weights = np.zeros((len(deviations), len(nodes)))
        lagrange = np.vander(position - first, 4) @ np.linalg.inv(np.vander(np.arange(4.0)))
        np.put_along_axis(weights, first[:, None] + np.arange(4), lagrange, axis=1)
        return np.einsum("dn,hrn->dhr", weights, gain)

    def _interval(self, year: int, gain: Floats) -> tuple[Floats, Floats]:
        """The gain from surrender is concave in the account, so it is positive on one interval."""
        contract, accounts = self._scenario.contract, self._gains[year].accounts
        gain = gain - _TIE * (1 + accounts)
        pays, deducted = gain > 0, contract.base_fee + contract.schedule.ltc[year] * self._scenario.health.claiming

        def crossing(above: np.ndarray) -> Floats:
            row = np.clip(above, 1, len(accounts) - 1)
            before, after = (np.take_along_axis(gain, index[..., None], -1)[..., 0] for index in (row - 1, row))
            share = np.clip(before / np.where(before == after, 1, before - after), 0, 1)
            account = accounts[row - 1] + share * (accounts[row] - accounts[row - 1])
            return np.maximum((1 - self._fee) * account - deducted, 0)

        ever = pays.any(axis=-1)
        lower, upper = crossing(pays.argmax(axis=-1)), crossing(len(accounts) - pays[..., ::-1].argmax(axis=-1))
        return np.where(ever, lower, np.inf), np.where(ever & ~pays[..., -1], upper, np.inf)
