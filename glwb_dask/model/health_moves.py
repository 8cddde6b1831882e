"""The moves of health before each of a contract's dates. States change at anniversaries, and deaths at any date."""

from functools import lru_cache

import numpy as np

from glwb_dask.arrays import Floats, Ints
from glwb_dask.errors import Infeasible
from glwb_dask.model.contract import Contract
from glwb_dask.model.health import Health

_MOST_ENTRIES = 2**26


def moves_of_health(health: Health, contract: Contract) -> tuple[Floats, Floats]:
    """For each life, [date, from, to], from today's next date on.

    Deaths that end the contract are spread over the year. With more dates than anniversaries two lives are then no
    longer independent, so the first matrix holds both.
    """
    first, second = _yearly_matrices(health, contract.entry_age, contract.max_age, contract.duration)
    if contract.payment_frequency == 1:
        return first, second
    states = first.shape[1] * second.shape[1]
    if contract.dates_left * states**2 > _MOST_ENTRIES:
        raise Infeasible(
            f"{states:,} health states on {contract.dates_left:,} dates are too many for one solve. "
            "Lower payment_frequency, or use tables with fewer states."
        )
    yearly = (first[:, :, None, :, None] * second[:, None, :, None, :]).reshape(-1, states, states)
    years, past_before, past_after = _parts_of_years(contract)
    deaths = yearly[years, :-1, -1]
    died_before = deaths * past_before[:, None]
    surviving = 1 - died_before

    moves = np.zeros((len(years), states, states))
    is_anniversary = past_after == 1
    moves[is_anniversary, :-1, :-1] = yearly[:, :-1, :-1] / surviving[is_anniversary, :, None]
    hazards = (deaths * past_after[:, None] - died_before) / surviving
    within, live = np.flatnonzero(~is_anniversary)[:, None], np.arange(states - 1)
    moves[within, live, live] = 1 - hazards[~is_anniversary]
    moves[:, :-1, -1] = hazards
    moves[:, -1, -1] = 1
    return moves, np.ones((len(years), 1, 1))


def deaths_by_anniversary(health: Health, contract: Contract, states: Ints, first_years: Floats) -> Floats:
    """The chance that death ends each policy in what is left of its current year."""
    first, second = _yearly_matrices(health, contract.entry_age, contract.max_age, float(int(contract.duration)))
    chances = np.ones(len(states))
    for matrix, own in zip((first[0], second[0]), np.divmod(states, second.shape[1]), strict=True):
        chances *= np.where(own == len(matrix) - 1, 1, first_years * matrix[own, -1])
    return chances


@lru_cache(maxsize=16)
def _yearly_matrices(health: Health, entry_age: int, max_age: int, duration: float) -> tuple[Floats, Floats]:
    first, second = health.yearly_matrices(entry_age, max_age, duration)
    return first[int(duration) + 1 :], second[int(duration) + 1 :]


def _parts_of_years(contract: Contract) -> tuple[Ints, Floats, Floats]:
    """For each date: its year from today's, and the shares of that year that are past at its period's two ends."""
    frequency = contract.payment_frequency
    dates = np.arange(contract.next_date, contract.last_date + 1)
    anniversaries = -(-dates // frequency)
    starts = np.maximum(anniversaries - 1, contract.duration)
    lengths = anniversaries - starts
    past_before = np.maximum((dates - 1) / frequency - starts, 0) / lengths
    return anniversaries - contract.next_anniversary, past_before, (dates / frequency - starts) / lengths
