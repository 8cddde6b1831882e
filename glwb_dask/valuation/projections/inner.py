"""Policies that make no choice, along a projection's paths on the forward engine, with inner paths for their value."""

import math

import numpy as np

from glwb_dask.arrays import Floats, Ints
from glwb_dask.model.events.flows import GUARANTEE, RIDER_FEES
from glwb_dask.model.method import USUAL_PATHS, paths_in_a_book
from glwb_dask.model.projection import MONTH, Projection
from glwb_dask.solvers.forward import outer_paths as rows_of
from glwb_dask.solvers.forward.layout import MOST_REPLICATES
from glwb_dask.solvers.forward.projecting import Holdings, project_lots
from glwb_dask.solvers.paths.market.paths import MarketPaths, market_paths
from glwb_dask.valuation.figures import BENEFIT
from glwb_dask.valuation.on_paths.rows import Rows, Standing
from glwb_dask.valuation.on_paths.valuer import students_quantile
from glwb_dask.valuation.projections.totals import PathTotals


def project_rows(
    rows: Rows,
    standing: Standing,
    counts: Floats,
    groups: Ints,
    inner_paths: Floats,
    spread: float,
    projection: Projection,
    name: int,
) -> tuple[PathTotals, MarketPaths]:
    """The arrays are by policy. `inner_paths` are what each is due at the usual `paths`.

    `spread` is the one at which all their liabilities are discounted.
    """
    scenario, policies = rows.lots[0].scenario, rows.policies
    numerics, paths = scenario.numerics, market_paths(projection, scenario)
    scale = (numerics.paths or paths_in_a_book(numerics.resolution)) / USUAL_PATHS
    holdings = Holdings(
        groups=groups[policies],
        counts=counts[policies] * rows.shares,
        bases=(counts * standing.bases)[policies] * rows.shares,
        inner_paths=scale * inner_paths[policies] * np.sqrt(rows.shares),
        figure=_figure(rows, standing, projection),
    )
    ledger = project_lots(rows.lots, rows.start(standing), holdings, projection, paths, name)

    # What is ahead of a date is deflated to today, and the benefit is discounted at the spread too.
    months = projection.stored_months
    to_today = paths.deflators[months] * np.exp(-spread * MONTH * months)[:, None]
    by_replicate = ledger[rows_of.FIRST_LIABILITY :] / to_today
    liability = by_replicate.mean(axis=0)
    scale = students_quantile(MOST_REPLICATES) / math.sqrt(MOST_REPLICATES * (MOST_REPLICATES - 1) * paths.count)
    totals = PathTotals(
        in_force=ledger[rows_of.IN_FORCE],
        accounts=ledger[rows_of.ACCOUNTS],
        bases=ledger[rows_of.BASES],
        legs=np.moveaxis(ledger[rows_of.FIRST_LEG : rows_of.EQUITY_EXPOSURE], 0, -1),
        liability=liability,
        equity_exposure=ledger[rows_of.EQUITY_EXPOSURE] / to_today,
        rate_exposure=ledger[rows_of.RATE_EXPOSURE] / to_today,
        deviations=scale * np.moveaxis(by_replicate - liability, 0, -1),
    )
    return totals, paths


def _figure(rows: Rows, standing: Standing, projection: Projection) -> dict[str, Floats]:
    ones = np.ones(len(rows.policies))
    if projection.of != BENEFIT:
        return {flow: weight * ones for flow, weight in GUARANTEE}
    attributed = standing.attributed_shares[rows.policies]
    takes_all = rows.by_lot(lambda lot: lot.scenario.contract.accounting.attributed_fees == "all")
    return {
        "claims_at_spread": ones,
        "fees_at_spread": -attributed * takes_all,
        f"{RIDER_FEES}_at_spread": -attributed * ~takes_all,
    }
