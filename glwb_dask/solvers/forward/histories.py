"""Histories of health among the living, one for each path. Policies of the same age and state share them.

Only what the contract can see is drawn: whether the policy claims. Beside that, a path carries the chances of each
state, given all that it has seen, and those give its deaths and its next move. A policyholder who chooses sees the
state itself, and so does the first anniversary. What is seen is called a class.

One uniform number gives the length of a spell in a class, and the next where it leads and how long that lasts. So a
history needs few dimensions, and Sobol's points spread the spells evenly.
"""

from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Floats, Ints
from glwb_dask.solvers.compilation import cached_kernel, kernel
from glwb_dask.solvers.forward import layout
from glwb_dask.solvers.forward.draws import HEALTH, Draws, dimension_of, mixed, uniform
from glwb_dask.solvers.forward.layout import CHUNK, Singles
from glwb_dask.solvers.forward.lives import USUAL_FIRST_YEAR, Lives, chance_of_both

_ALIVE, _STAYING, _UNIFORM, _ROWS = range(4)


class Spells(NamedTuple):
    """What is seen of each live state, and scratch space."""

    claims: Floats
    classes: Ints
    """[at the first anniversary or later, state]."""
    chances: Floats
    later_chances: Floats
    """These two are [state, lane]."""
    seen: Ints
    moves: Ints
    """These two are by lane: its class, and how often that has changed."""
    rows: Floats

    @classmethod
    def of(cls, lives: Lives, sees_states: bool) -> "Spells":
        claims = lives.claims[:-1]
        states = np.arange(len(claims))
        classes = np.array([states, states if sees_states else claims], dtype=np.int64)
        chances = np.zeros((2, len(states), CHUNK))
        return cls(claims, classes, *chances, *np.zeros((2, CHUNK), dtype=np.int64), np.zeros((_ROWS, CHUNK)))


@cached_kernel
def draw_histories(
    lives: Lives, start: Ints, draws: Draws, key: np.uint64, replicates: Ints, histories: Singles, spells: Spells
) -> None:
    """`start` is both ages and the state. Fills histories[replicate, year, channel, lane]."""
    for at in range(len(replicates)):
        own_key, history = mixed(key, replicates[at]), histories[at]
        for lane in range(CHUNK):
            spells.seen[lane] = start[2]
            spells.moves[lane] = 0
            spells.rows[_UNIFORM, lane] = uniform(draws, own_key, dimension_of(HEALTH, 0), lane)
            history[0, layout.IS_CLAIMING, lane] = spells.claims[start[2]]
        for state in range(len(spells.claims)):
            for lane in range(CHUNK):
                spells.chances[state, lane] = state == start[2]
        for year in range(len(history) - 1):
            classes, later = spells.classes[min(year, 1)], history[year + 1]
            _look_ahead(lives, (start[0] + year, start[1] + year), 1.0 if year else USUAL_FIRST_YEAR, classes, spells)
            _move(draws, own_key, classes, spells)
            _see(classes, spells)
            for lane in range(CHUNK):
                seen = spells.seen[lane]
                later[layout.DEATHS, lane] = 1 - spells.rows[_ALIVE, lane] if year else 0
                later[layout.HEALTH, lane] = seen
                if not year:
                    spells.seen[lane] = spells.classes[1, seen]
            for state in range(len(spells.claims)):
                is_claiming, chances = spells.claims[state], spells.chances[state]
                for lane in range(CHUNK):
                    so_far = later[layout.IS_CLAIMING, lane] if state else 0
                    later[layout.IS_CLAIMING, lane] = max(so_far, is_claiming * (chances[lane] > 0))


@kernel
def _look_ahead(lives: Lives, ages: tuple[int, int], part: float, classes: Ints, spells: Spells) -> None:
    """The chances of each state a year on, of any, and of one in the same class."""
    alive, staying, seen = spells.rows[_ALIVE], spells.rows[_STAYING], spells.seen
    for lane in range(CHUNK):
        alive[lane] = staying[lane] = 0
    for later in range(len(classes)):
        found, its_class = spells.later_chances[later], classes[later]
        for lane in range(CHUNK):
            found[lane] = 0
        for state in range(len(classes)):
            chance, now = chance_of_both(lives, ages, part, state, later), spells.chances[state]
            if chance:
                for lane in range(CHUNK):
                    found[lane] += chance * now[lane]
        for lane in range(CHUNK):
            alive[lane] += found[lane]
            staying[lane] += found[lane] if seen[lane] == its_class else 0.0


@kernel
def _move(draws: Draws, key: np.uint64, classes: Ints, spells: Spells) -> None:
    """What is left of a uniform number, once it has decided something, is uniform again."""
    alive, staying, uniforms = spells.rows[_ALIVE], spells.rows[_STAYING], spells.rows[_UNIFORM]
    for lane in range(CHUNK):
        if uniforms[lane] * alive[lane] < staying[lane]:
            uniforms[lane] *= alive[lane] / staying[lane]
        elif alive[lane] > staying[lane]:
            spells.moves[lane] += 1
            drawn = uniform(draws, key, dimension_of(HEALTH, spells.moves[lane]), lane)
            spells.seen[lane], uniforms[lane] = _next_class(classes, spells, lane, drawn * (alive[lane] - staying[lane]))


@kernel
def _next_class(classes: Ints, spells: Spells, lane: int, place: float) -> tuple[int, float]:
    """The class at `place` among the chances of moving, and how far into that class's chance it is."""
    for other in range(max(len(classes), 2)):
        chance = 0.0
        for state in range(len(classes)):
            chance += spells.later_chances[state, lane] * (classes[state] == other != spells.seen[lane])
        if place < chance:
            return other, place / chance
        place -= chance
    return spells.seen[lane], 0.5  # Only by rounding.


@kernel
def _see(classes: Ints, spells: Spells) -> None:
    """Keeps the chances of the states in each lane's class."""
    total, seen = spells.rows[_STAYING], spells.seen
    for lane in range(CHUNK):
        total[lane] = 1e-300
    for state in range(len(classes)):
        found, later, its_class = spells.chances[state], spells.later_chances[state], classes[state]
        for lane in range(CHUNK):
            found[lane] = later[lane] if seen[lane] == its_class else 0.0
            total[lane] += found[lane]
    for lane in range(CHUNK):
        total[lane] = 1 / total[lane]
    for state in range(len(classes)):
        found = spells.chances[state]
        for lane in range(CHUNK):
            found[lane] *= total[lane]
