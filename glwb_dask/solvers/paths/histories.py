"""The histories of health that a policy is split into, as a few weighted points.

Care is paid from the account, so the account depends on when the policyholder claimed. Histories branch at each
anniversary. Those that have taken nearly the same from the account are merged, which keeps the mean of every amount.
Which are merged does not depend on the path.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Floats, Ints
from glwb_dask.errors import Infeasible
from glwb_dask.model.events.actions import ACTIONS, START
from glwb_dask.model.events.cells import CLAIMING, DEAD, WELL
from glwb_dask.model.events.formulas import NOTHING
from glwb_dask.model.events.outline import outline_of
from glwb_dask.model.events.table import EventTable, events_of
from glwb_dask.model.health_moves import moves_of_health
from glwb_dask.model.scenario import Scenario
from glwb_dask.solvers.paths.kernels.layout import Histories

_YEARLY_GROWTHS = np.array([0.92, 1.08])
"""Two histories are alike if they leave nearly the same account in a falling market and in a rising one."""
_MOST_CHANCES = 2**26
_START = ACTIONS.index(START)
_ACTION_BITS = 1 << np.arange(len(ACTIONS))
_GOES_ON = np.array([not (action.ends_contract or action.only_changes_status) for action in ACTIONS])


class Detail(NamedTuple):
    most_points: int
    least_spread: float
    """A history's chance times the square of its distance from a point, per unit of base. Less is merged."""


class _Points(NamedTuple):
    statuses: Ints
    states: Ints
    chances: Floats
    taken: Floats
    """[point, growth]: what care has taken from the account, as it would have grown."""

    def take(self, chosen: Ints) -> "_Points":
        return _Points._make(column[chosen] for column in self)


class _WaysOn(NamedTuple):
    """The points that go on from an event."""

    origins: Ints
    statuses: Ints
    outlets: Ints
    """[arrival, as it is or once started, action]: the one that each action leads to."""


def joint_moves(scenario: Scenario) -> Floats:
    """[date, from, to] of the lives together, with death last."""
    first, second = moves_of_health(scenario.health, scenario.contract)
    states = first.shape[1] * second.shape[1]
    if len(first) * states**2 > _MOST_CHANCES:
        raise Infeasible(f"{states:,} health states are too many for a projection. Use tables with fewer states.")
    return (first[:, :, None, :, None] * second[:, None, :, None, :]).reshape(-1, states, states)


@lru_cache(maxsize=32)
def plan_histories(scenario: Scenario, state: int, years: float, detail: Detail) -> Histories:
    """For a policy in one health state today, over the next `years`. It serves any time to the same next date."""
    table, moves = events_of(scenario.contract), joint_moves(scenario)
    conditions = np.append(np.where(scenario.health.claiming, CLAIMING, WELL), DEAD)
    care = _taken_by_care(table)
    times = table.dates.time
    first = table.todays_statuses[conditions[[state]]]
    ways_on: dict[tuple[bytes, ...], _WaysOn] = {}
    held = [_Points(first, np.array([state]), np.ones(1), np.zeros((1, len(_YEARLY_GROWTHS))))]
    arrivals, outlets, sources, targets = [], [], [], []
    for event in range(min(table.event_at(scenario.contract.duration + years) + 3, len(times))):
        if table.dates.is_any_time[event]:
            arrived, source, target = held[-1], *[np.arange(len(held[-1].states))] * 2
        else:
            move = moves[table.dates.number[event]]
            arrived, source, target = _after_moving(held[-1], move, detail if times[event] % 1 == 0 else None)
            growths = _YEARLY_GROWTHS ** (1 / scenario.contract.payment_frequency)
            paid = care[event, arrived.statuses, conditions[arrived.states]]
            arrived = arrived._replace(taken=arrived.taken * growths + paid[:, None])
        # Most events are like the one before, and so are the points that arrive at them.
        cells = arrived.statuses, conditions[arrived.states]
        key = tuple(part.tobytes() for part in (*cells, table.open_actions[event], table.next_statuses[:, event]))
        if key not in ways_on:
            ways_on[key] = _ways_on(table, event, *cells)
        held.append(_going_on(arrived, ways_on[key]))
        arrivals.append(arrived)
        outlets.append(ways_on[key].outlets)
        sources.append(source)
        targets.append(target)
    return Histories(
        conditions=conditions,
        held_starts=_starts([points.states for points in held]),
        held_statuses=np.concatenate([points.statuses for points in held]),
        held_states=np.concatenate([points.states for points in held]),
        link_starts=_starts(sources),
        link_sources=np.concatenate(sources),
        link_targets=np.concatenate(targets),
        arrival_starts=_starts(outlets),
        arrival_statuses=np.concatenate([points.statuses for points in arrivals]),
        arrival_states=np.concatenate([points.states for points in arrivals]),
        outlets=np.concatenate(outlets),
    )


def _starts(parts: list[np.ndarray]) -> Ints:
    return np.cumsum([0, *map(len, parts)])


def _taken_by_care(table: EventTable) -> Floats:
    """[event, status, condition]: what an event takes from the account beyond what it takes from one who is well."""
    outline = outline_of(table)
    taken = outline.by_event(outline.usual.emptied_below)
    taken = np.where(np.isfinite(taken), taken, 0)
    return taken - taken[:, :, [WELL]]


def _after_moving(held: _Points, move: Floats, detail: Detail | None) -> tuple[_Points, Ints, Ints]:
    """The points that arrive, and each link's two ends. The dead come last, and are not merged."""
    sources, states = np.nonzero(move[held.states])
    order = np.argsort(states == len(move) - 1, kind="stable")
    sources, states = sources[order], states[order]
    moved = held.take(sources)
    moved = moved._replace(states=states, chances=moved.chances * move[moved.states, states])
    alive = int(np.count_nonzero(states < len(move) - 1))
    if detail is None or alive < 2:
        return moved, sources, np.arange(len(sources))
    of_living = _merged(moved.take(np.arange(alive)), len(move), detail)
    targets = np.append(of_living, of_living.max() + 1 + np.arange(len(sources) - alive))
    chances = np.bincount(targets, moved.chances).astype(float) + 1e-300
    taken = np.stack([np.bincount(targets, moved.chances * column) / chances for column in moved.taken.T], axis=1)
    return moved.take(np.unique(targets, return_index=True)[1])._replace(chances=chances, taken=taken), sources, targets


def _merged(points: _Points, states: int, detail: Detail) -> Ints:
    """The number of the point that each joins. Each new centre is the history that the others serve worst."""
    kinds = points.statuses * states + points.states
    by_chance = np.argsort(-points.chances, kind="stable")
    _, likeliest, kind_of = np.unique(kinds[by_chance], return_index=True, return_inverse=True)
    centre_of = np.empty(len(kinds), dtype=np.int64)
    centre_of[by_chance] = by_chance[likeliest][kind_of]
    places = points.taken @ np.array([1, 1j])
    distances = abs(places - places[centre_of])
    for _ in range(detail.most_points - len(likeliest)):
        spreads = points.chances * distances**2
        centre = int(spreads.argmax())
        if spreads[centre] < detail.least_spread:
            break
        to_centre = abs(places - places[centre])
        is_nearer = (to_centre < distances) & (kinds == kinds[centre])
        centre_of[is_nearer] = centre
        distances[is_nearer] = to_centre[is_nearer]
    return np.unique(kinds * len(kinds) + centre_of, return_inverse=True)[1]


def _ways_on(table: EventTable, event: int, arriving_statuses: Ints, conditions: Ints) -> _WaysOn:
    may_start = table.open_actions[event, arriving_statuses, conditions] & _ACTION_BITS[_START] != 0
    started = table.next_statuses[_START, event, arriving_statuses, conditions]
    statuses = np.stack([arriving_statuses, started], axis=1)
    conditions = conditions[:, None]
    leads_on = (table.open_actions[event, statuses, conditions][..., None] & _ACTION_BITS != 0) & _GOES_ON
    leads_on[:, 1] &= may_start[:, None]
    following = table.next_statuses[:, event, statuses, conditions].transpose(1, 2, 0)
    keys = following + table.statuses * np.arange(len(statuses))[:, None, None]
    distinct, numbers = np.unique(keys[leads_on], return_inverse=True)
    outlets = np.full(keys.shape, NOTHING)
    outlets[leads_on] = numbers
    origins, next_statuses = np.divmod(distinct, table.statuses)
    return _WaysOn(origins, next_statuses, outlets)


def _going_on(arrived: _Points, ways: _WaysOn) -> _Points:
    origins = ways.origins
    going_on = arrived.take(origins)._replace(statuses=ways.statuses)
    if len(origins) > origins.max(initial=0) + 1:  # On some path, each way of a choice is the only one taken.
        going_on.chances[:] *= arrived.chances[np.unique(origins)].sum() / going_on.chances.sum()
    return going_on
