"""One cohort along a projection's paths, with its liability read off a backward solve."""

import numpy as np

from glwb_dask.arrays import Floats, Ints
from glwb_dask.errors import Infeasible
from glwb_dask.model.events.flows import GUARANTEE
from glwb_dask.model.projection import MONTH, Projection, months_to_anniversary
from glwb_dask.solvers.paths.carrier import Holdings, Task
from glwb_dask.solvers.paths.in_funds import FundCarrier
from glwb_dask.solvers.paths.indexed import IndexCarrier
from glwb_dask.solvers.paths.kernels import layout
from glwb_dask.solvers.paths.ledger import LEG_ROWS, by_path, new_ledger
from glwb_dask.solvers.paths.market.paths import MarketPaths, market_paths
from glwb_dask.valuation.books.members import Served, SolvesRefused
from glwb_dask.valuation.books.parts import parts_of
from glwb_dask.valuation.figures import BENEFIT, Figure, figure_named
from glwb_dask.valuation.projections.totals import PathTotals


def project_served(
    served: Served, groups: Ints, projection: Projection, is_crowd: bool, threads: int
) -> tuple[PathTotals, Floats, MarketPaths]:
    """With each group's readings beyond the solved range. `groups` are by member, from 0."""
    scenario, members, contract = served.scenario, served.members, served.scenario.contract
    paths = market_paths(projection, scenario)
    clocks = months_to_anniversary(1 - members.first_years, contract.payment_frequency)
    figure = Figure((GUARANTEE,), np.ones((len(clocks), 1)))
    if projection.of == BENEFIT:
        figure = figure_named(BENEFIT, contract, 1 - clocks * MONTH, served.attributed_shares)
    task = Task(projection, paths, figure.layers, is_crowd, threads)
    ledger = new_ledger(-(-projection.path_count // layout.CHUNK), len(projection.stored_months), groups.max() + 1)
    outside = np.zeros(len(groups))
    carrier_for = IndexCarrier if contract.investment.is_indexed else FundCarrier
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

    rows = by_path(ledger)[..., : paths.count]
    # The benefit's layers are discounted at the spread to today, and not to each date.
    to_today = contract.accounting.discount(MONTH * projection.stored_months * (projection.of == BENEFIT))[:, None]
    totals = PathTotals(
        in_force=rows[layout.IN_FORCE],
        accounts=rows[layout.ACCOUNTS],
        bases=rows[layout.BASES],
        legs=np.moveaxis(rows[LEG_ROWS], 0, -1),
        liability=rows[layout.LIABILITY] / to_today,
        equity_exposure=rows[layout.EQUITY_EXPOSURE] / to_today,
        rate_exposure=rows[layout.RATE_EXPOSURE] / to_today,
        deviations=np.zeros(1),
    )
    return totals, np.bincount(groups, outside).astype(float), paths
