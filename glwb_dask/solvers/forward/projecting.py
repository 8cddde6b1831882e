"""Lots of policies that make no choice, to their totals on each path and stored date of a projection."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Floats, Ints, positions_by_code
from glwb_dask.model.events.flows import AT_SPREAD, LEGS
from glwb_dask.model.projection import MONTH, MONTHS_A_YEAR, Projection, months_to_next_date
from glwb_dask.solvers.forward import layout, outer_paths
from glwb_dask.solvers.forward.batching import batches_of
from glwb_dask.solvers.forward.draws import draws_of, key_of, net_of
from glwb_dask.solvers.forward.gathered import Gathered
from glwb_dask.solvers.forward.layout import CHUNK, MOST_REPLICATES, Singles
from glwb_dask.solvers.forward.lots import Lot, Prepared, Start
from glwb_dask.solvers.forward.market import DECAY, LOADING, Market, Periods, periods_of
from glwb_dask.solvers.forward.market_paths import Scratch, make_paths
from glwb_dask.solvers.forward.outer_paths import Fields, Held, Inner, Outer, Pairs, Workspace, carry_along, value_ahead
from glwb_dask.solvers.forward.program import Purpose
from glwb_dask.solvers.forward.sampling import sample_of
from glwb_dask.solvers.paths.market.paths import MarketPaths
from glwb_dask.solvers.tree_imex.grid.lagrange import lagrange_weights

_FOR_INNER_PATHS = 2
_MOST_BYTES_OF_STATES = 2**27
_VARIANCE_NODES = 4
_JUST_AFTER_INCEPTION = 1e-12
_ALL_REPLICATES = np.arange(MOST_REPLICATES)


class Holdings(NamedTuple):
    """By policy, through the lots in turn."""

    groups: Ints
    counts: Floats
    bases: Floats
    """These two are for all that it stands for."""
    inner_paths: Floats
    """How many it is due. Below 1, that is its chance of having one."""
    figure: dict[str, Floats]
    """The weight of each flow in the liability."""

    def take(self, chosen: Ints) -> "Holdings":
        figure = {flow: weights[chosen] for flow, weights in self.figure.items()}
        return Holdings(self.groups[chosen], self.counts[chosen], self.bases[chosen], self.inner_paths[chosen], figure)


def project_lots(
    lots: Sequence[Lot], start: Start, holdings: Holdings, projection: Projection, paths: MarketPaths, name: int
) -> Floats:
    """[row of the ledger, group, stored date, path]. Calls whose noise is to cancel need different `name`s."""
    batches = batches_of(map(_on_whole_months, lots), Purpose.PROJECTION)
    dates, groups = len(projection.stored_months), int(holdings.groups.max()) + 1
    ledger = np.zeros((-(-paths.count // CHUNK), dates, groups, outer_paths.LEDGER_ROWS, CHUNK))
    for number, (shared, chosen, parts) in enumerate(batches):
        draws = shared.seed, name, number
        batch = _Projected(parts, start.take(chosen), holdings.take(chosen), shared.market, paths, draws)
        batch.carry(projection, ledger)
        if projection.has_liability:
            batch.value(projection, ledger)
    return ledger.transpose(3, 2, 1, 0, 4).reshape(outer_paths.LEDGER_ROWS, groups, dates, -1)[..., : paths.count]


def _on_whole_months(lot: Lot) -> Lot:
    frequency = lot.scenario.contract.payment_frequency
    durations = (lot.next_dates * (MONTHS_A_YEAR // frequency) - months_to_next_date(lot.first_gaps)) / MONTHS_A_YEAR
    return lot._replace(durations=np.maximum(durations, _JUST_AFTER_INCEPTION * (lot.durations > 0)))


def _in_chunks(by_path: Floats) -> Singles:
    """From [any, path]. The last chunk is filled up with the last path."""
    padded = np.pad(by_path, ((0, 0), (0, -by_path.shape[1] % CHUNK)), mode="edge")
    found = layout.aligned(padded.shape[1] // CHUNK, len(padded))
    found[:] = padded.reshape(len(padded), -1, CHUNK).swapaxes(0, 1)
    return found


class _Projected:
    """Policies with one program and one market."""

    def __init__(
        self,
        parts: list[Prepared],
        start: Start,
        holdings: Holdings,
        market: Market,
        paths: MarketPaths,
        name: tuple[int, ...],
    ) -> None:
        self._market = market
        self._paths = paths
        self._name = name
        self._policies = policies = Gathered(parts)
        self._carried = policies.carried(np.zeros(len(start.accounts), dtype=np.int64))
        self._held = self._held_of(parts, holdings)
        ages, has_started = (
            policies.lifetimes.ages[:, 0],
            policies.column("first_withdrawals") <= policies.column("durations"),
        )
        order = np.lexsort((start.accounts, ages // 3, has_started, holdings.groups))
        self._lived, self._sample = sample_of(policies, holdings.inner_paths, order, name)

        opening, names = policies.opening([start]), policies.program.fields
        self._starts = opening.states[0]
        self._starts[:, : len(LEGS)] = opening.sums[0, :, : len(LEGS)]
        moved = "index_level" if "index_level" in names else "account"
        self._fields = Fields(*map(names.index, ("weight", "share_in_force", "account", moved)))
        levels = paths.deflated_fund / paths.deflators
        by_month = paths.fund, paths.bond_growths(market.bond_maturity), levels, paths.deflators, paths.deviations
        self._outer = Outer._make(map(_in_chunks, by_month))
        steps = int(policies.steps.max())
        self._work = Workspace(
            market=layout.aligned(steps, layout.MARKET_CHANNELS),
            history=layout.aligned(int(policies.years.max()) + 1, layout.HISTORY_CHANNELS),
            factors=layout.aligned(steps, 2),
            opening=layout.aligned(len(names)),
            state=layout.aligned(len(names)),
            rows=layout.aligned(outer_paths.WORKING_ROWS),
        )

    def _held_of(self, parts: list[Prepared], holdings: Holdings) -> Held:
        sums, shares = self._policies.program.sums, self._policies.column("equity_shares")
        weights = np.zeros((len(shares), len(sums)), dtype=np.float32)
        for flow, own in holdings.figure.items():
            weights[:, sums.index(flow if flow in sums else AT_SPREAD[flow])] += own
        nodes = self._market.shares
        return Held(
            groups=holdings.groups,
            counts=holdings.counts,
            bases=holdings.bases,
            first_months=months_to_next_date(self._policies.column("first_gaps")),
            equity_shares=shares.astype(np.float32),
            shares_in_panel=((shares - nodes[0]) / (nodes[-1] - nodes[0] or 1)).astype(np.float32),
            dividend_yields=np.concatenate([part.rate("dividend_yield") for part in parts]),
            figure_weights=weights,
        )

    def carry(self, projection: Projection, ledger: Floats) -> None:
        rows, months = np.arange(len(self._lived.policies)), (0, projection.months + 1, projection.every)
        self._carry(rows, self._outer, months, self._work.state[None, None], ledger)

    def _carry(self, rows: Ints, outer: Outer, months: tuple[int, int, int], states: Singles, ledger: Floats) -> None:
        described = self._lived, self._held, self._carried, self._fields, self._starts
        carry_along(self._policies.compiled, rows, *described, outer, months, states, self._work, ledger)

    def value(self, projection: Projection, ledger: Floats) -> None:
        """The rows that have inner paths are carried again, a date at a time."""
        rows, slots = np.unique(self._sample.rows, return_inverse=True)
        if not len(rows):
            return
        streams = list(self._streams(slots))
        row_bytes = self._work.state.nbytes
        at_once = max(_MOST_BYTES_OF_STATES // (row_bytes * len(rows)), 1)
        for first in range(0, len(ledger), at_once):
            chunks = slice(first, first + at_once)
            outer = self._outer.take(chunks)
            states = layout.aligned(len(rows), len(outer.fund), len(self._work.state))
            for date, month in enumerate(projection.stored_months.tolist()):
                self._carry(rows, outer, (month, month + 1, projection.every), states, ledger[:0])
                booked = np.zeros_like(ledger[chunks, date])
                for pairs, inner in self._inner_paths(streams, month, chunks, projection.hedge == "delta_rho"):
                    described = self._lived, self._held, self._carried, self._fields
                    value_ahead(self._policies.compiled, pairs, *described, outer, inner, states, self._work, booked)
                ledger[chunks, date] += booked

    def _streams(self, slots: Ints) -> Iterator[tuple[int, int, Pairs]]:
        """The pairs with one time to their next date take its inner paths in turn. Yields that time and a chunk."""
        rows, replicates, shares = self._sample
        for first_month, own in positions_by_code(self._held.first_months[self._lived.policies[rows]]):
            numbers = np.zeros(len(own), dtype=np.int64)
            for _, alike in positions_by_code(replicates[own]):
                numbers[alike] = np.arange(len(alike))
            for chunk, some in positions_by_code(numbers // CHUNK):
                at = own[some]
                yield first_month, chunk, Pairs(slots[at], rows[at], replicates[at], numbers[some] % CHUNK, shares[at])

    def _inner_paths(
        self, streams: list[tuple[int, int, Pairs]], month: int, chunks: slice, reads_rate: bool
    ) -> Iterator[tuple[Pairs, Inner]]:
        """Every date has the same draws, so that their noise moves a path's liability smoothly."""
        market, gap = self._market, MONTHS_A_YEAR // self._market.dates_a_year
        most_steps = int(self._policies.steps.max()) - month // gap
        if most_steps <= 0:
            return
        duration = float(market.rates.bond_duration(market.bond_maturity))
        paths = layout.aligned(MOST_REPLICATES, most_steps, layout.MARKET_CHANNELS)
        for variance, weights in self._variances(month):
            from_there = market._replace(law=replace(market.law, initial_variance=variance))
            periods = periods_of(from_there, MONTH * np.arange(1.0, gap + 1), most_steps, MONTH * month)
            scratch, lane_weights = Scratch.for_(periods), _in_chunks(weights[None])[chunks, 0].copy()
            for first_month, chunk, pairs in streams:
                to_next = (first_month - month - 1) % gap
                key = key_of(*self._name, _FOR_INNER_PATHS, first_month, net_of(chunk))
                draws = draws_of(chunk, periods.substeps > 0)
                make_paths(periods, to_next, draws, key, _ALL_REPLICATES, most_steps, paths, scratch)
                yield pairs, Inner(month, paths, _loadings(periods, to_next), lane_weights, duration, reads_rate)

    def _variances(self, month: int) -> list[tuple[float, Floats]]:
        """The values of ν that inner paths start from, each with its weight on every outer path."""
        if self._paths.variances is None:
            return [(1.0, np.ones(self._paths.count))]
        places = np.sqrt(self._paths.variances[month])
        if np.ptp(places) < 1e-6:
            return [(float(places[0] ** 2), np.ones(len(places)))]
        nodes = places.min() + np.ptp(places) * (1 - np.cos(np.pi * np.linspace(0, 1, _VARIANCE_NODES))) / 2
        return list(zip((nodes**2).tolist(), lagrange_weights(nodes, places).T, strict=True))


def _loadings(periods: Periods, gap: int) -> Singles:
    numbers = periods.numbers[gap]
    return numbers[:, LOADING] * np.append(np.float32(1), numbers[:-1, DECAY].cumprod())
