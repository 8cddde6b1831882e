"""Policies along the paths, summed by group, to the outputs of a projection."""

import numpy as np

from glwb_dask.arrays import Floats, Ints
from glwb_dask.errors import Infeasible
from glwb_dask.model.events.flows import GUARANTEE
from glwb_dask.model.projection import MONTH, Projection, months_to_anniversary
from glwb_dask.solvers.paths.carrier import Holdings, Task
from glwb_dask.solvers.paths.in_funds import FundCarrier
from glwb_dask.solvers.paths.indexed import IndexCarrier
from glwb_dask.solvers.paths.kernels.layout import ACCOUNTS, CHUNK, EQUITY_EXPOSURE, IN_FORCE, LIABILITY, RATE_EXPOSURE
from glwb_dask.solvers.paths.ledger import LEG_ROWS, by_path, new_ledger
from glwb_dask.solvers.paths.market.paths import MarketPaths, market_paths
from glwb_dask.valuation.books.members import Served, SolvesRefused
from glwb_dask.valuation.books.parts import parts_of
from glwb_dask.valuation.figures import BENEFIT, Figure, figure_named
from glwb_dask.valuation.outputs import DEFLATOR, READINGS_OUTSIDE
from glwb_dask.valuation.projections.hedging import hedge_gains
from glwb_dask.valuation.valuer import EQUITY_RISE


class Projector:
    """All that is added must be in one market."""

    def __init__(self, projection: Projection, groups: int, is_crowd: bool, threads: int) -> None:
        self._projection = projection
        self._is_crowd = is_crowd
        self._threads = threads
        self._ledger = self._new_ledger(groups)
        self._outside = np.zeros(groups)
        self._paths: MarketPaths | None = None

    def add(self, served: Served, groups: Ints) -> None:
        """One cohort, with each member's group. If it raises, nothing has been added."""
        scenario, members = served.scenario, served.members
        paths = market_paths(self._projection, scenario)
        clocks = months_to_anniversary(members.first_years)
        figure = Figure((GUARANTEE,), np.ones((len(clocks), 1)))
        if self._projection.of == BENEFIT:
            figure = figure_named(BENEFIT, scenario.contract, 1 - clocks * MONTH, served.attributed_shares)
        task = Task(self._projection, paths, figure.layers, self._is_crowd, self._threads)
        present, groups = np.unique(groups, return_inverse=True)
        ledger, outside = self._new_ledger(len(present)), np.zeros(len(groups))
        carrier_for = IndexCarrier if scenario.contract.investment.is_indexed else FundCarrier
        refused: dict[int, str] = {}
        for part, within, weights in parts_of(scenario, members, served.spread.share_nodes(False)):
            for months in np.unique(clocks[within]).tolist():
                is_alike = clocks[within] == months
                chosen = within[is_alike]
                counts = weights[is_alike] * served.counts[chosen]
                holdings = Holdings(groups[chosen], counts, counts * served.bases[chosen], figure.weights[chosen])
                try:
                    carrier = carrier_for(part, months, task)
                    carrier.add_to(ledger, members.take(chosen), holdings)
                    outside[chosen] = np.maximum(outside[chosen], carrier.readings_outside())
                except Infeasible as refusal:
                    refused |= dict.fromkeys(chosen.tolist(), str(refusal))
        if refused:
            raise SolvesRefused(refused)
        if self._projection.of == BENEFIT:  # Its layers are discounted at the spread to today, and not to each date.
            discounts = scenario.contract.accounting.discount(MONTH * self._projection.stored_months)
            ledger[:, :, :, [LIABILITY, EQUITY_EXPOSURE, RATE_EXPOSURE]] /= discounts.reshape(-1, 1, 1, 1, 1)
        for own, group in enumerate(present):
            self._ledger[:, :, group] += ledger[:, :, own]
        self._outside[present] += np.bincount(groups, outside)
        self._paths = paths

    def outputs(self) -> dict[str, Floats]:
        """Each as [group, path, month, ...]. There are none if nothing was added."""
        if self._paths is None:
            return {}
        rows = by_path(self._ledger)[..., : self._paths.count]
        by_date = {
            "projected_liability": rows[LIABILITY],
            "projected_delta": EQUITY_RISE * rows[EQUITY_EXPOSURE],
            "projected_accounts": rows[ACCOUNTS],
            "projected_in_force": rows[IN_FORCE],
            "projected_legs": np.moveaxis(rows[LEG_ROWS].cumsum(axis=2), 0, -1),
            DEFLATOR: np.broadcast_to(self._paths.deflators[self._projection.stored_months], rows.shape[1:]),
            "hedge_gains": hedge_gains(self._projection, self._paths, rows[EQUITY_EXPOSURE], rows[RATE_EXPOSURE]),
        }
        if not all(np.isfinite(values).all() for values in by_date.values()):
            raise ArithmeticError("the projection overflowed: the paths are past what can be computed")
        return {name: values.swapaxes(1, 2) for name, values in by_date.items()} | {READINGS_OUTSIDE: self._outside}

    def _new_ledger(self, groups: int) -> Floats:
        projection = self._projection
        return new_ledger(-(-projection.path_count // CHUNK), len(projection.stored_months), groups)
