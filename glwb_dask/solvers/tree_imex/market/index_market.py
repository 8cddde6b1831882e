"""The market of an indexed account, which stands still between anniversaries.

The rate's tree steps from one anniversary to the next. A date between them keeps the nodes of the one before, and
counts its values in the bond that matures on it. Readers take a policy to its next anniversary.
"""

import math
from collections.abc import Sequence

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.model.events.formulas import NOTHING
from glwb_dask.model.events.table import EventTable
from glwb_dask.model.scenario import Scenario
from glwb_dask.solvers.lanes import LANES, aligned_zeros
from glwb_dask.solvers.tree_imex.backward.route import Stretch
from glwb_dask.solvers.tree_imex.backward.workspace import Stage
from glwb_dask.solvers.tree_imex.grid.grid import Grid
from glwb_dask.solvers.tree_imex.grid.interpolation import POINTS, account_rows
from glwb_dask.solvers.tree_imex.grid.lagrange import local_weights
from glwb_dask.solvers.tree_imex.market.credit_laws import CreditLaws, IndexLaws
from glwb_dask.solvers.tree_imex.market.credit_step import NO_CREDITS, Credits, with_nodes_in_lanes
from glwb_dask.solvers.tree_imex.market.first_period import FirstPeriods, Leg, Newcomers, laws_of_lengths
from glwb_dask.solvers.tree_imex.market.laws import STAYING, convolutions, period_law, side_by_side
from glwb_dask.solvers.tree_imex.market.step import END, NO_TRANSITIONS, START, Periods
from glwb_dask.solvers.tree_imex.market.timeline import Calendar, Market, Timeline, timeline_of
from glwb_dask.solvers.tree_imex.market.translation import EMPTY, FAR, FIRST_TAP, Translations
from glwb_dask.solvers.tree_imex.market.tree_market import TreeMarket

_INDEX_SPACING = 0.5
"""Of a year's law, in rows."""
_LOWEST_LEVEL = 1e-3


class IndexMarket(TreeMarket):
    def __init__(self, scenario: Scenario, table: EventTable, grid: Grid, years: Timeline | None = None) -> None:
        """`years` takes the place of the usual tree from one anniversary to the next."""
        contract = scenario.contract
        self._scenario = scenario
        self._grid = grid
        self.lanes_are_free = not scenario.rates.rate_volatility
        self.is_open_today = False
        self.whole = Stretch(contract.dates_before_anniversary, contract.dates_left, False, 1, 1, False)
        is_tight = grid.shares_across_nodes
        calendar = Calendar(contract.first_year, 1.0, contract.years_left, 1, 1)
        self._years = years or timeline_of(Market.of(scenario), contract.dividend_yield, calendar, grid.nodes, is_tight)

    def stage(self, grid: Grid, stretch: Stretch) -> Stage:
        """Today's year is a stage of its own, in which nothing moves."""
        count = stretch.end - stretch.first
        weights = aligned_zeros(count, 2, grid.blocks, FIRST_TAP + 1)
        weights[:] = 1
        translations = Translations(weights, np.tile([0, 1], (count, 2, grid.blocks, 1)))
        credits = NO_CREDITS
        if stretch.first > self.whole.first:
            translations, credits = self._with_later_years(translations, grid)
        transitions = NO_TRANSITIONS
        if self._years.tree:
            transitions = aligned_zeros(count, grid.nodes * grid.blocks)
            transitions[:] = np.eye(grid.nodes).reshape(-1, LANES)
        staying = convolutions(*side_by_side([STAYING]), grid.rows)
        laws = np.zeros(count, dtype=np.int64)
        return Stage(account_rows(grid), Periods(laws, transitions, translations, staying, credits))

    def legs(self, spacing: float, newcomers: Newcomers, solves: Sequence[TreeMarket]) -> list[Leg]:
        """One for each rate node at the anniversary."""
        scenario = self._scenario
        lengths, levels = newcomers.first_years, newcomers.index_levels
        assert levels is not None
        law_spacing = _INDEX_SPACING * self._grid.spacing * math.sqrt(newcomers.longest or lengths[0])
        weights, first, law_of = laws_of_lengths(Market.of(scenario), law_spacing, newcomers.longest, lengths)

        log_discounts = scenario.rates.log_discount(lengths)
        drifts = np.log(np.maximum(levels, _LOWEST_LEVEL)) - log_discounts - scenario.contract.dividend_yield * lengths
        by_solve = np.array([solve._branches(slice(1)) for solve in solves if isinstance(solve, IndexMarket)])
        chances, moves = (newcomers.blends @ by_solve[:, part, 0, :, 0] for part in range(2))
        shifts = drifts[:, None] + moves
        credit = CreditLaws(scenario.contract.investment, IndexLaws(weights, first, law_spacing), shifts, spacing)
        own = np.arange(len(lengths))
        legs = []
        for node in range(chances.shape[1]):
            discounts = np.exp(log_discounts) * chances[:, node]
            taps = credit.weights(law_of, shifts[:, node].copy())
            periods = FirstPeriods(
                taps, credit.first, own.astype(float), np.ones(len(own)), discounts, newcomers.blends
            )
            legs.append(Leg(0, node if self._years.tree else None, periods, own, lengths))
        return legs

    def deviations(self, date: int) -> Floats:
        years_past = (date - self.whole.first) // self._scenario.contract.payment_frequency
        return self._deviations(np.array([years_past + 1]))[0]

    def _deviations(self, anniversaries: np.ndarray) -> Floats:
        """[anniversary from today, node]."""
        if not (tree := self._years.tree):
            return np.zeros((len(anniversaries), 1))
        centres, spreads = tree.centres[anniversaries, None], tree.spreads[anniversaries, None]
        return self._scenario.rates.rate_volatility * (centres + spreads * tree.scores)

    def _branches(self, years: slice) -> tuple[Floats, Floats]:
        """[year, to node, node]: the discounted chance of each, and the shift of the index's log return along it."""
        tree = self._years.tree
        nodes = len(tree.scores) if tree else 1
        moves, discounts = self._years.moves[years, :, :nodes], self._years.discounts[years, :, :nodes]
        chances = tree.transitions[years].reshape(-1, nodes, nodes) if tree else 1.0
        return (
            discounts[:, END, :, None] * chances * discounts[:, START, None],
            moves[:, END, :, None] + moves[:, START, None],
        )

    def _bonds(self) -> Floats:
        """[later year, date within it, node]: their prices at its start, for all its dates but the last."""
        rates, frequency = self._scenario.rates, self._scenario.contract.payment_frequency
        starts = self._years.times[1:-1, None]
        ahead = np.arange(frequency) / frequency
        deviations = self._deviations(np.arange(1, len(starts) + 1))
        return np.exp(rates.log_bond(starts[..., None], ahead[:, None], deviations[:, None]))

    def _with_later_years(self, still: Translations, grid: Grid) -> tuple[Translations, Credits]:
        bonds = self._bonds()
        years, frequency, nodes = bonds.shape
        forwards = np.ones((years, frequency, grid.nodes))
        forwards[:, :-1] = bonds[:, 1:] / bonds[:, :-1]
        still.weights[:, END] = forwards.reshape(years * frequency, grid.blocks, 1, LANES)

        chances, shifts = self._branches(slice(1, None))
        fields, first = self._credit_fields(shifts, grid.spacing)
        fields *= (chances / bonds[:, None, -1])[..., None]
        ends = slice(frequency - 1, None, frequency)
        if nodes > 1:
            year_of = np.full(years * frequency, NOTHING)
            year_of[ends] = np.arange(years)
            return still, Credits(with_nodes_in_lanes(fields), first, year_of)
        # With one node, a credit is a translation with more taps.
        weights = aligned_zeros(years * frequency, 2, 1, fields.shape[-1])
        weights[..., : FIRST_TAP + 1, :] = still.weights
        weights[ends, END, 0] = fields[:, 0, 0, :, None]
        still.windows[ends, END] = first, fields.shape[-1] - FIRST_TAP
        return Translations(weights, still.windows), NO_CREDITS

    def _credit_fields(self, shifts: Floats, spacing: float) -> tuple[Floats, int]:
        """[year, to node, node, field], and the move of the first tap. Weights are smooth in the shift."""
        scenario, law_spacing = self._scenario, _INDEX_SPACING * spacing
        laws = [period_law(scenario.fund, law_spacing, *law) for law in self._years.laws[1:]]
        count = max(math.ceil(np.ptp(shifts) / spacing) + 1, POINTS)
        tabled = shifts.min() + spacing * np.arange(count)
        credit = CreditLaws(scenario.contract.investment, IndexLaws(*side_by_side(laws), law_spacing), tabled, spacing)
        growths = np.exp(spacing * (credit.first + np.arange(credit.taps)))

        fields = np.empty((*shifts.shape, FIRST_TAP + credit.taps))
        for law in range(len(laws)):
            table = np.ones((count, FIRST_TAP + credit.taps))
            table[:, FIRST_TAP:] = credit.weights(np.full(count, law), tabled)
            table[:, EMPTY] = 1
            table[:, FAR] = table[:, FIRST_TAP:] @ growths
            years = self._years.law_of[1:] == law + 1
            fields[years] = (local_weights(tabled, shifts[years].ravel(), POINTS) @ table).reshape(fields[years].shape)
        return fields, credit.first
