"""Deaths on paths. They are weights: at each date the share that dies is settled, and the rest goes on.

If no amount depends on health, that share is the same on all paths, and exact. Otherwise it is that of the path's
history, from the first anniversary on: see `histories`.
"""

from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Floats, Ints, frozen
from glwb_dask.model.health import Health
from glwb_dask.solvers.compilation import cached_kernel, inlined_kernel, kernel
from glwb_dask.solvers.forward.layout import Singles

_NOBODY = 1e-7
"""With fewer left alive, they are settled as deaths."""
USUAL_FIRST_YEAR = 0.5
"""Histories draw their first move as if so much of the year were left. Each policy weights that by its own chances."""


class Lives(NamedTuple):
    """Two, whose last state is death. The contract ends with the second death."""

    first: Floats
    second: Floats
    """[age, from, to]."""
    first_claims: Floats
    second_claims: Floats
    """By state: 1 or 0."""

    @classmethod
    def of(cls, health: Health) -> "Lives":
        matrices = health.matrices_by_age()
        claiming = [*(table.claiming for table in health.tables), ()]
        claims = (np.isin(np.arange(own.shape[1]) + 1, states) for own, states in zip(matrices, claiming, strict=False))
        return cls(*matrices, *(frozen(own.astype(float)) for own in claims))

    @property
    def claims(self) -> Floats:
        """By state of both."""
        return np.maximum.outer(self.first_claims, self.second_claims).ravel()

    @property
    def states(self) -> int:
        """Of both together, with the second counting fastest."""
        return len(self.first_claims) * len(self.second_claims)


class Lifetimes(NamedTuple):
    """By policy. The last four are filled in by `find_hazards`."""

    ages: Ints
    """[policy, life], at the last anniversary. A life that is not there has 0."""
    states: Ints
    durations: Floats
    next_dates: Ints
    last_dates: Ints
    """It is brought forward if nobody lives so long."""
    hazards: Singles
    """[policy, step]. With histories, only those of the first year and the last date."""
    first_weights: Singles
    """[policy, state at the next anniversary]."""
    claiming: Singles
    """[policy, anniversary from the last one]: the share of the living."""


@inlined_kernel
def _chance(matrix: Floats, part: float, state: int, later: int) -> float:
    """Over a part of the year: I + part·(P − I)."""
    return part * matrix[state, later] + (1 - part) * (state == later)


@kernel
def _move(shares: Floats, matrix: Floats, part: float, claims: Floats, scratch: Floats) -> tuple[float, float]:
    """One life's shares by state, a year on. Returns those that are alive, and that claim."""
    for later in range(len(matrix)):
        scratch[later] = (1 - part) * shares[later]
        for state in range(len(matrix)):
            scratch[later] += part * shares[state] * matrix[state, later]
    alive = claiming = 0.0
    for state in range(len(matrix)):
        shares[state] = scratch[state]
        alive += shares[state] * (state < len(matrix) - 1)
        claiming += shares[state] * claims[state]
    return alive, claiming


@inlined_kernel
def _either(first: float, second: float) -> float:
    return first + second - first * second


@inlined_kernel
def _chance_of_both(lives: Lives, ages: tuple[int, int], part: float, state: int, later: int) -> float:
    width = len(lives.second_claims)
    first = _chance(lives.first[ages[0]], part, state // width, later // width)
    return first * _chance(lives.second[ages[1]], part, state % width, later % width)


@cached_kernel
def find_hazards(
    lives: Lives, policies: Ints, found: Lifetimes, frequency: int, has_histories: bool, rows: Floats
) -> None:
    """`rows` is scratch space, with three rows as long as a life's states."""
    width = len(lives.second_claims)
    for at in range(len(policies)):
        policy = policies[at]
        state, next_date, hazards = found.states[policy], found.next_dates[policy], found.hazards[policy]
        for own in range(rows.shape[1]):
            rows[0, own] = own == state // width
            rows[1, own] = own == state % width
        found.claiming[policy, 0] = _either(lives.first_claims[state // width], lives.second_claims[state % width])
        start, alive, date = found.durations[policy], 1.0, next_date
        anniversary = int(start)
        if has_histories:
            _weigh_first_moves(lives, found, policy, anniversary + 1 - start)
        for year in range(found.last_dates[policy] // frequency - anniversary):
            part = anniversary + year + 1 - start
            first = _move(rows[0], lives.first[found.ages[policy, 0] + year], part, lives.first_claims, rows[2])
            second = _move(rows[1], lives.second[found.ages[policy, 1] + year], part, lives.second_claims, rows[2])
            at_start, at_end = alive, _either(first[0], second[0])
            while date <= (anniversary + year + 1) * frequency:
                left = at_start + (at_end - at_start) * (date / frequency - start) / part
                hazards[date - next_date] = 0 if has_histories and year else 1 - left / alive
                alive = left
                date += 1
            start = anniversary + year + 1
            if at_end < _NOBODY:
                break
            found.claiming[policy, year + 1] = _either(first[1], second[1]) / at_end
        found.last_dates[policy] = date - 1
        hazards[date - 1 - next_date] = 1


@kernel
def _weigh_first_moves(lives: Lives, found: Lifetimes, policy: int, part: float) -> None:
    ages, state = (found.ages[policy, 0], found.ages[policy, 1]), found.states[policy]
    dead = len(lives.first_claims) * len(lives.second_claims) - 1
    alive = 1 - _chance_of_both(lives, ages, part, state, dead)
    usually_alive = 1 - _chance_of_both(lives, ages, USUAL_FIRST_YEAR, state, dead)
    for later in range(dead):
        usual = _chance_of_both(lives, ages, USUAL_FIRST_YEAR, state, later) / usually_alive
        own = _chance_of_both(lives, ages, part, state, later)
        found.first_weights[policy, later] = own / alive / usual if alive * usual > 0 else 1
