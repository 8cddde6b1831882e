"""Roughly what time and memory a projection takes, without running it."""

from glwb_dask.errors import Infeasible
from glwb_dask.model.events.table import events_of
from glwb_dask.model.projection import MONTHS_A_YEAR, Projection
from glwb_dask.model.scenario import Scenario
from glwb_dask.model.settings import Settings
from glwb_dask.valuation.workload import estimated_seconds

_SECONDS_PER_POINT_AND_STEP = 1e-8
_WIDER_THAN_A_PRICE = 3
_READINGS_OF_A_CREDIT = 30
_POINTS, _POINTS_IN_A_CROWD = 40, 12
_BYTES_BY_PATH_AND_MONTH = 80
_BYTES_BY_PATH_AND_DATE = 250


def projection_bytes(projection: Projection) -> float:
    """For the paths and one group's results."""
    dates = len(projection.stored_months)
    return projection.path_count * (_BYTES_BY_PATH_AND_MONTH * projection.months + _BYTES_BY_PATH_AND_DATE * dates)


def projection_seconds(settings: Settings, projection: Projection, is_crowd: bool = False) -> tuple[float, float]:
    """For the solve, and for each policy that reads it. To within a factor of about three."""
    try:
        scenario = Scenario.of({**settings, "account_fee": 0.0})
        contract, table = scenario.contract, events_of(scenario.contract)
        price_seconds = estimated_seconds(scenario, ["price"])
    except Infeasible:
        return 0.0, 0.0
    stored_a_year = MONTHS_A_YEAR // projection.every
    solve = _WIDER_THAN_A_PRICE * price_seconds * max(stored_a_year / contract.payment_frequency, 1)
    points = (_POINTS_IN_A_CROWD if is_crowd else _POINTS) if contract.pays_care else scenario.health.live_states
    readings = stored_a_year * (_READINGS_OF_A_CREDIT if contract.investment.is_indexed else 1)
    steps = (readings * (1 + 3 * table.has_other_bases) + contract.payment_frequency) * len(contract.by_start_age())
    years = min(projection.months / MONTHS_A_YEAR, contract.years_left)
    return solve, _SECONDS_PER_POINT_AND_STEP * projection.path_count * years * steps * points
