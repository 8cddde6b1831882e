"""Roughly what time and memory a projection takes, without running it."""

from typing import Any

import numpy as np

from glwb_dask.arrays import Floats, Ints
from glwb_dask.errors import Infeasible
from glwb_dask.model.events.table import events_of
from glwb_dask.model.method import GRID, USUAL_PATHS, paths_in_a_book, projects_on_paths
from glwb_dask.model.projection import MONTHS_A_YEAR, Projection
from glwb_dask.model.scenario import Scenario
from glwb_dask.model.settings import Settings
from glwb_dask.solvers.forward.layout import CHUNK
from glwb_dask.valuation.workload import dates_lived, estimated_seconds

_SECONDS_PER_POINT_AND_STEP = 1e-8
_WIDER_THAN_A_PRICE = 3
_READINGS_OF_A_CREDIT = 30
_POINTS = 40
_SECONDS_PER_OUTER_STEP, _SECONDS_PER_STORED_DATE = 5e-10, 5e-10
_SECONDS_PER_INNER_STEP, _SECONDS_PER_INNER_YEAR = 2.5e-10, 3.5e-10
"""These four are for one path."""
_GROWTH_WITH_POLICIES = 0.4
"""One policy's inner paths are evenly spread. Those of many are nearer to random, and need more for the same error."""
_MOST_INNER_PATHS, _FEWEST_OF_A_GROUP = 2**16, 2**11
_BYTES_BY_PATH_AND_MONTH = 80
_BYTES_BY_PATH_AND_DATE = 250


def projection_bytes(projection: Projection) -> float:
    """For the paths and one group's results."""
    dates = len(projection.stored_months)
    return projection.path_count * (_BYTES_BY_PATH_AND_MONTH * projection.months + _BYTES_BY_PATH_AND_DATE * dates)


def inner_paths_due(sizes: Floats, groups: Ints) -> Floats:
    """To each policy at the usual `paths`, by its share of its group's size."""
    totals, counts = np.bincount(groups, sizes) + 1e-300, np.bincount(groups)
    most = np.maximum(_MOST_INNER_PATHS * np.sqrt(totals / totals.sum()), _FEWEST_OF_A_GROUP)
    of_groups = np.minimum(USUAL_PATHS * counts**_GROWTH_WITH_POLICIES, most)
    return np.minimum(sizes * (of_groups / totals)[groups], USUAL_PATHS)


def seconds_on_paths(projection: Projection, years: Any, frequency: Any, paths: Any, inner_paths: Any) -> Any:
    """For policies that are carried so many years. For numbers, or arrays by policy."""
    projected, stored_a_year = np.minimum(years, projection.months / MONTHS_A_YEAR), MONTHS_A_YEAR / projection.every
    outer = projected * (frequency * _SECONDS_PER_OUTER_STEP + stored_a_year * _SECONDS_PER_STORED_DATE)
    years_ahead = (1 + projected * stored_a_year) * (years - projected / 2)
    passes = projection.has_liability * (2 + (projection.hedge == "delta_rho"))
    inner = passes * years_ahead * (frequency * _SECONDS_PER_INNER_STEP + _SECONDS_PER_INNER_YEAR)
    return max(projection.path_count, CHUNK) * (outer + inner * inner_paths * paths / USUAL_PATHS)


def projection_seconds(settings: Settings, projection: Projection) -> tuple[float, float]:
    """For the solve, and for each policy that reads it. To within a factor of about three."""
    try:
        if projects_on_paths(
            lambda name, holds: holds(settings[name]), settings.get("in_book", False), projection.has_liability
        ):
            contract = Scenario.of(settings).contract
            paths = settings["paths"] or paths_in_a_book(settings["resolution"])
            years = dates_lived(contract.entry_age + contract.duration, contract.max_age, 1)
            return 0.0, float(seconds_on_paths(projection, years, contract.payment_frequency, paths, USUAL_PATHS))
        scenario = Scenario.of({**settings, "account_fee": 0.0, "method": GRID})
        contract, table = scenario.contract, events_of(scenario.contract)
        price_seconds = estimated_seconds(scenario, ["price"])
    except Infeasible:
        return 0.0, 0.0
    stored_a_year = MONTHS_A_YEAR // projection.every
    solve = _WIDER_THAN_A_PRICE * price_seconds * max(stored_a_year / contract.payment_frequency, 1)
    points = _POINTS if contract.pays_care else scenario.health.live_states
    readings = stored_a_year * (_READINGS_OF_A_CREDIT if contract.investment.is_indexed else 1)
    steps = (readings * (1 + 3 * table.has_other_bases) + contract.payment_frequency) * len(contract.by_start_age())
    years = min(projection.months / MONTHS_A_YEAR, contract.years_left)
    return solve, _SECONDS_PER_POINT_AND_STEP * projection.path_count * years * steps * points
