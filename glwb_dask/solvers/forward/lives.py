"""Deaths and health on paths.

Deaths are weights: at each date the share that dies is settled, and the rest goes on. If no amount depends on health,
that share is the same on all paths, and exact. Otherwise each path has a history of health, drawn among the living.
One uniform number gives the length of a spell, and the next where it leads and how long that lasts. So a history needs
few dimensions, and Sobol's points spread the spells evenly.

Policies of the same age and state share their histories, whatever part of their year is left. The first move is drawn
as if that were half, and each policy weights it by its own chance over that one.
"""

from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Floats, Ints, frozen
from glwb_dask.model.health import Health
from glwb_dask.solvers.compilation import cached_kernel, inlined_kernel, kernel
from glwb_dask.solvers.forward import layout
from glwb_dask.solvers.forward.draws import HEALTH, Draws, dimension_of, mixed, uniform
from glwb_dask.solvers.forward.layout import CHUNK, Singles

_NOBODY = 1e-7
"""With fewer left alive, they are settled as deaths."""
_USUAL_FIRST_YEAR = 0.5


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
    def states(self) -> int:
        """Of both together, with the second counting fastest."""
        return len(self.first_claims) * len(self.second_claims)


class Lifetimes(NamedTuple):
    """By policy. The last four are filled in by `find_hazards`."""

    ages: Ints
    """[policy, life], at the last anniversary."""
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
def find_hazards(lives: Lives, policies: Ints, found: Lifetimes, frequency: int, has_histories: bool, rows: Floats) -> None:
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
    usually_alive = 1 - _chance_of_both(lives, ages, _USUAL_FIRST_YEAR, state, dead)
    for later in range(dead):
        usual = _chance_of_both(lives, ages, _USUAL_FIRST_YEAR, state, later) / usually_alive
        own = _chance_of_both(lives, ages, part, state, later)
        found.first_weights[policy, later] = own / alive / usual if alive * usual > 0 else 1


class Spells(NamedTuple):
    """Scratch space."""

    states: Ints
    moves: Ints
    uniforms: Floats
    weights: Floats
    """These four are [replicate, lane]."""
    deaths: Floats
    stays: Floats
    claims: Floats
    shares: Floats
    """These four are by state. The last has the exact ones, now and a year on."""

    @classmethod
    def for_(cls, lives: Lives) -> "Spells":
        by_lane = layout.REPLICATES, CHUNK
        by_state = np.zeros((3, lives.states))
        return cls(*np.zeros((2, *by_lane), dtype=np.int64), *np.zeros((2, *by_lane)), *by_state, by_state[:2].copy())


@cached_kernel
def draw_histories(
    lives: Lives, start: Ints, draws: Draws, key: np.uint64, replicates: Ints, histories: Singles, spells: Spells
) -> None:
    """`start` is both ages and the state. Fills histories[replicate, year, channel, lane]."""
    width, dead = len(lives.second_claims), len(spells.deaths) - 1
    for state in range(dead):
        spells.claims[state] = _either(lives.first_claims[state // width], lives.second_claims[state % width])
    for at in range(len(replicates)):
        for lane in range(CHUNK):
            spells.states[at, lane] = start[2]
            spells.moves[at, lane] = 0
            spells.uniforms[at, lane] = uniform(draws, mixed(key, replicates[at]), dimension_of(draws, HEALTH, 0), lane)
            histories[at, 0, layout.HEALTH, lane] = start[2]
            histories[at, 0, layout.IS_CLAIMING, lane] = spells.claims[start[2]]
    for year in range(histories.shape[1] - 1):
        ages, part = (start[0] + year, start[1] + year), 1.0 if year else _USUAL_FIRST_YEAR
        for state in range(dead):
            spells.deaths[state] = _chance_of_both(lives, ages, part, state, dead)
            alive = 1 - spells.deaths[state]
            spells.stays[state] = _chance_of_both(lives, ages, part, state, state) / alive if alive > 0 else 1
        for at in range(len(replicates)):
            states, uniforms, later = spells.states[at], spells.uniforms[at], histories[at, year + 1]
            for lane in range(CHUNK):
                state = states[lane]
                later[layout.DEATHS, lane] = spells.deaths[state] if year else 0
                if uniforms[lane] < spells.stays[state]:
                    uniforms[lane] /= spells.stays[state]
                else:
                    spells.moves[at, lane] += 1
                    dimension = dimension_of(draws, HEALTH, spells.moves[at, lane])
                    drawn = uniform(draws, mixed(key, replicates[at]), dimension, lane)
                    moving = (1 - spells.deaths[state]) * (1 - spells.stays[state])
                    states[lane], uniforms[lane] = _next_spell(lives, ages, part, state, drawn * moving)
                later[layout.HEALTH, lane] = states[lane]
                later[layout.IS_CLAIMING, lane] = spells.claims[states[lane]]


@inlined_kernel
def _next_spell(lives: Lives, ages: tuple[int, int], part: float, state: int, place: float) -> tuple[int, float]:
    """The state at `place` among the chances of moving, and how far into that state's chance it is."""
    first, second, width = lives.first[ages[0]], lives.second[ages[1]], len(lives.second_claims)
    of_first, of_second = divmod(np.uint32(state), np.uint32(width))
    dead, later = len(first) * width - 1, 0
    for to_first in range(len(first)):
        for to_second in range(width):
            chance = _chance(first, part, of_first, to_first) * _chance(second, part, of_second, to_second)
            if later != state and later != dead:
                if place < chance:
                    return later, place / chance
                place -= chance
            later += 1
    return state, 0.5  # Only by rounding.
