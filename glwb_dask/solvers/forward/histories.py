"""Histories of health among the living, one for each path. Policies of the same age and state share them.

Only what the contract can see is drawn: whether the policy claims. Beside that, a path carries the chances of each
state, given all that it has seen, and those give its deaths and its next move. A policyholder who chooses sees the
state itself, and so does the first anniversary. What is seen is called a class.

One uniform number gives the length of a spell in a class, and the next where it leads and how long that lasts. So a
history needs few dimensions, and Sobol's points spread the spells evenly.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from glwb_dask.arrays import Ints
from glwb_dask.solvers.compilation import cached_kernel, kernel
from glwb_dask.solvers.forward import layout
from glwb_dask.solvers.forward.draws import HEALTH, Draws, dimension_of, mixed, uniform
from glwb_dask.solvers.forward.layout import CHUNK, Singles
from glwb_dask.solvers.forward.lives import Lives

_ALIVE, _STAYING, _UNIFORM, _SEEN, _ROWS = range(5)
_TINY = np.float32(1e-30)


class Chain(NamedTuple):
    """The live states of some policies, from their last anniversary on."""

    moves: Singles
    """[year, to, from]."""
    deaths: Singles
    """[year, from]."""
    claims: Singles
    classes: Singles
    """[at the first anniversary or later, state]."""
    state: int
    """Today's."""

    @classmethod
    def of(
        cls, lives: Lives, ages: tuple[int, int], state: int, first_year: float, years: int, sees_states: bool
    ) -> "Chain":
        by_life = [own[age : age + years].copy() for own, age in zip((lives.first, lives.second), ages, strict=True)]
        for matrices in by_life:
            matrices[0] += (1 - first_year) * (np.eye(matrices.shape[1]) - matrices[0])
        moves = np.einsum("yab,ycd->yacbd", *by_life).reshape(years, lives.states, lives.states)[:, :-1]
        claims, states = lives.claims[:-1], np.arange(lives.states - 1)
        return cls(
            moves=moves[..., :-1].transpose(0, 2, 1).astype(np.float32, order="C"),
            deaths=moves[..., -1].astype(np.float32, order="C"),
            claims=claims.astype(np.float32),
            classes=np.array([states, states if sees_states else claims], dtype=np.float32),
            state=state,
        )


class Spells(NamedTuple):
    """Scratch space."""

    chances: Singles
    later_chances: Singles
    """These two are [state, lane]."""
    rows: Singles
    counts: NDArray[np.int32]
    """By lane: how often its class has changed."""

    @classmethod
    def for_(cls, states: int) -> "Spells":
        return cls(layout.aligned(states), layout.aligned(states), layout.aligned(_ROWS), np.zeros(CHUNK, np.int32))


@cached_kernel
def draw_histories(
    chain: Chain, draws: Draws, key: np.uint64, replicates: Ints, histories: Singles, spells: Spells
) -> None:
    """Fills histories[replicate, year, channel, lane]."""
    seen = spells.rows[_SEEN]
    for at in range(len(replicates)):
        own_key, history = mixed(key, replicates[at]), histories[at]
        for lane in range(CHUNK):
            seen[lane] = chain.state
            spells.counts[lane] = 0
            spells.rows[_UNIFORM, lane] = uniform(draws, own_key, dimension_of(HEALTH, 0), lane)
            history[0, layout.IS_CLAIMING, lane] = chain.claims[chain.state]
        for state in range(len(chain.claims)):
            _fill(spells.chances[state], state == chain.state)
        for year in range(len(chain.moves)):
            classes, later = chain.classes[min(year, 1)], history[year + 1]
            _weigh(chain.deaths[year], spells.chances, later[layout.DEATHS])
            _look_ahead(chain.moves[year], classes, spells)
            _move(draws, own_key, classes, spells)
            _see(classes, spells, later[layout.HEALTH])
            if not year:
                _fill(later[layout.DEATHS], False)
                _weigh(chain.classes[1], spells.chances, seen)
                _round(seen)
            _weigh(chain.claims, spells.chances, later[layout.IS_CLAIMING])
            _round(later[layout.IS_CLAIMING])


@kernel
def _fill(row: Singles, is_one: bool) -> None:
    for lane in range(CHUNK):
        row[lane] = is_one


@kernel
def _round(row: Singles) -> None:
    for lane in range(CHUNK):
        row[lane] = np.rint(row[lane])


@kernel
def _weigh(by_state: Singles, chances: Singles, found: Singles) -> None:
    """Each lane's mean of it."""
    _fill(found, False)
    for state in range(len(by_state)):
        value, own = by_state[state], chances[state]
        if value:
            for lane in range(CHUNK):
                found[lane] += value * own[lane]


@kernel
def _look_ahead(moves: Singles, classes: Singles, spells: Spells) -> None:
    """The chances of each live state a year on, of any, and of one in the same class."""
    alive, staying, seen = spells.rows[_ALIVE], spells.rows[_STAYING], spells.rows[_SEEN]
    _fill(alive, False)
    _fill(staying, False)
    for later in range(len(classes)):
        found, its_class = spells.later_chances[later], classes[later]
        _weigh(moves[later], spells.chances, found)
        for lane in range(CHUNK):
            alive[lane] += found[lane]
        for lane in range(CHUNK):
            staying[lane] += found[lane] * np.float32(seen[lane] == its_class)


@kernel
def _move(draws: Draws, key: np.uint64, classes: Singles, spells: Spells) -> None:
    """What is left of a uniform number, once it has decided something, is uniform again."""
    alive, staying, uniforms = spells.rows[_ALIVE], spells.rows[_STAYING], spells.rows[_UNIFORM]
    for lane in range(CHUNK):
        uniforms[lane] *= alive[lane] / max(staying[lane], _TINY)
    for lane in range(CHUNK):
        if uniforms[lane] >= 1:
            spells.counts[lane] += 1
            drawn = uniform(draws, key, dimension_of(HEALTH, spells.counts[lane]), lane)
            place = drawn * (alive[lane] - staying[lane])
            spells.rows[_SEEN, lane], uniforms[lane] = _next_class(classes, spells, lane, place)


@kernel
def _next_class(classes: Singles, spells: Spells, lane: int, place: float) -> tuple[float, float]:
    """The class at `place` among the chances of moving, and how far into that class's chance it is."""
    last = seen = spells.rows[_SEEN, lane]
    for other in range(max(len(classes), 2)):
        chance = 0.0
        if other != seen:
            for state in range(len(classes)):
                chance += spells.later_chances[state, lane] * (classes[state] == other)
        if place < chance:
            return float(other), place / chance
        place -= chance
        last = other if chance else last
    return last, 0.5  # Only by rounding.


@kernel
def _see(classes: Singles, spells: Spells, kept: Singles) -> None:
    """Keeps the chances of the states in each lane's class, and the class."""
    total, seen = spells.rows[_STAYING], spells.rows[_SEEN]
    _fill(total, False)
    for state in range(len(classes)):
        found, later, its_class = spells.chances[state], spells.later_chances[state], classes[state]
        for lane in range(CHUNK):
            found[lane] = later[lane] * np.float32(seen[lane] == its_class)
        for lane in range(CHUNK):
            total[lane] += found[lane]
    for lane in range(CHUNK):
        total[lane] = np.float32(1) / max(total[lane], _TINY)
        kept[lane] = seen[lane]
    for state in range(len(classes)):
        found = spells.chances[state]
        for lane in range(CHUNK):
            found[lane] *= total[lane]
