"""Where the grid would surrender, for paths to follow. Any error in it can only lower their price."""

import numpy as np

from glwb_dask.model.events.table import events_of
from glwb_dask.model.scenario import Scenario
from glwb_dask.solvers.forward.carrying import Region
from glwb_dask.solvers.tree_imex.surface.boundary import Boundaries

_RATE_POINTS, _FEWEST_RATE_POINTS = 801, 51
"""Many, because after a step-up the boundary leaves for infinity between two of them."""
_RATE_DEVIATIONS = 4.0
_VARIANCE_POINTS = 24
_NEVER = 1e6


def surrender_region(scenario: Scenario, fee: float, threads: int) -> Region | None:
    contract = scenario.contract
    years = range(contract.next_anniversary, contract.horizon)
    if not (contract.may_surrender and years):
        return None
    boundaries, table = Boundaries(scenario, fee, years, threads), events_of(contract)
    bases = boundaries.other_bases
    bonus_nodes, death_nodes = (nodes[:count].copy() for nodes, count in zip(bases.nodes, bases.counts, strict=True))
    variances = np.ones(1)
    if scenario.fund_law.has_clock:
        variances = boundaries.highest_variance * np.linspace(0, 1, _VARIANCE_POINTS) ** 3
    most_sheets = table.statuses * len(variances) * len(bonus_nodes) * len(death_nodes)
    points = max(_RATE_POINTS // most_sheets, _FEWEST_RATE_POINTS) if scenario.rates.rate_volatility else 2
    reach = max(_RATE_DEVIATIONS * scenario.rates.rate_deviation(contract.years_left), 1e-30)
    deviations = np.linspace(-reach, reach, points)

    first_sheets = np.zeros(contract.horizon, dtype=np.int64)
    node_counts = np.ones((contract.horizon, 2), dtype=np.int64)
    sheets: list[np.ndarray] = []
    for year in years:
        event = table.event_at(year)
        nodes = np.flatnonzero(bases.is_needed[event])
        first_sheets[year] = len(sheets)
        node_counts[year] = len(nodes) // len(death_nodes), len(death_nodes)
        for status, level, at in np.ndindex(table.statuses, len(variances), len(nodes)):
            ranges = np.full((points, scenario.health.live_states, 2), _NEVER)
            if table.is_held[event, status]:
                sheet = status * bases.is_needed.shape[1] + nodes[at]
                ends = boundaries.surrender_interval(year, deviations, sheet, float(variances[level]))
                ranges = np.minimum(np.stack(ends, axis=-1), _NEVER)
            sheets.append(ranges)
    return Region(
        ranges=np.stack(sheets, axis=1),
        first_sheets=first_sheets,
        statuses=table.statuses,
        rate_reach=reach,
        variance_nodes=variances,
        nodes=(bonus_nodes, death_nodes),
        node_counts=node_counts,
    )
