"""Policies with the same terms, along the paths, to the outputs of a projection."""

from dataclasses import replace

import numpy as np

from glwb_dask.arrays import Floats, Ints
from glwb_dask.model.book import FEW_SHARES
from glwb_dask.model.events.flows import GUARANTEE
from glwb_dask.model.projection import Projection, months_to_anniversary
from glwb_dask.model.scenario import Scenario
from glwb_dask.solvers.paths.carrier import Holdings, Task
from glwb_dask.solvers.paths.in_funds import FundCarrier
from glwb_dask.solvers.paths.indexed import IndexCarrier
from glwb_dask.solvers.paths.kernels.layout import (
    ACCOUNTS,
    CHUNK,
    EQUITY_EXPOSURE,
    IN_FORCE,
    LIABILITY,
    RATE_EXPOSURE,
)
from glwb_dask.solvers.paths.ledger import LEG_ROWS, by_path, new_ledger
from glwb_dask.solvers.paths.market.paths import market_paths
from glwb_dask.solvers.tree_imex.surface.members import Members
from glwb_dask.valuation.books.parts import SHARE_NODES, parts_of
from glwb_dask.valuation.projections.hedging import hedge_gains
from glwb_dask.valuation.projections.outputs import DEFLATOR, READINGS_OUTSIDE
from glwb_dask.valuation.valuer import EQUITY_RISE


def project_members(
    scenario: Scenario,
    members: Members,
    amounts: Floats,
    groups: Ints,
    projection: Projection,
    is_crowd: bool,
    threads: int,
) -> dict[str, Floats]:
    """Each output as [group, path, month, ...], with the deflator once for all. `amounts` is [member, (base, count)].

    `scenario` is the cohort's, at the start of the current policy year.
    """
    paths = market_paths(projection, scenario)
    task = Task(projection, paths, (GUARANTEE,), is_crowd, threads)
    group_count = int(groups.max()) + 1
    ledger = new_ledger(-(-paths.count // CHUNK), len(projection.stored_months), group_count)
    outside = np.zeros(group_count)
    carrier_for = IndexCarrier if scenario.contract.investment.is_indexed else FundCarrier
    clocks = months_to_anniversary(members.first_years)
    for months in np.unique(clocks).tolist():
        alike = np.flatnonzero(clocks == months)
        most_outside = 0
        for part, own, weights in parts_of(scenario, members.take(alike), _share_nodes(scenario, members, alike)):
            chosen = alike[own]
            counts = weights * amounts[chosen, 1]
            holdings = Holdings(groups[chosen], counts, counts * amounts[chosen, 0], np.ones((len(chosen), 1)))
            carrier = carrier_for(part, months, task)
            carrier.add_to(ledger, members.take(chosen), holdings)
            most_outside = max(most_outside, carrier.readings_outside())
        outside += most_outside * np.bincount(groups[alike], minlength=group_count)

    rows = by_path(ledger)[..., : paths.count]
    by_date = {
        "projected_liability": rows[LIABILITY],
        "projected_delta": EQUITY_RISE * rows[EQUITY_EXPOSURE],
        "projected_accounts": rows[ACCOUNTS],
        "projected_in_force": rows[IN_FORCE],
        "projected_legs": np.moveaxis(rows[LEG_ROWS].cumsum(axis=2), 0, -1),
        DEFLATOR: paths.deflators[None, projection.stored_months],
        "hedge_gains": hedge_gains(projection, paths, rows[EQUITY_EXPOSURE], rows[RATE_EXPOSURE]),
    }
    if not all(np.isfinite(values).all() for values in by_date.values()):
        raise ArithmeticError("the projection overflowed: the paths are past what can be computed")
    return {name: values.swapaxes(1, 2) for name, values in by_date.items()} | {READINGS_OUTSIDE: outside}


def _share_nodes(scenario: Scenario, members: Members, chosen: Ints) -> Floats | None:
    """As `parts_of` takes them."""
    shares = np.unique(members.equity_shares[chosen])
    if shares.tolist() == [scenario.contract.investment.equity_share]:
        return None
    return np.zeros(0) if len(shares) <= FEW_SHARES else SHARE_NODES


def project_policy(scenario: Scenario, fee: float, projection: Projection, threads: int) -> dict[str, Floats]:
    contract = scenario.contract
    neutral = replace(contract, account_fee=fee, duration=float(int(contract.duration)))
    members, amounts = Members.only(scenario), np.array([[contract.base, 1.0]])
    found = project_members(replace(scenario, contract=neutral), members, amounts, np.zeros(1, dtype=np.int64), projection, False, threads)
    return {name: values[0] for name, values in found.items()}
