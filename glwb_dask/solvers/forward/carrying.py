"""The kernel that carries policies along one chunk of paths. It knows no term: the program has them all."""

from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Floats, Ints
from glwb_dask.solvers.compilation import cached_kernel, inlined_kernel, kernel
from glwb_dask.solvers.forward import layout
from glwb_dask.solvers.forward.layout import BLOCK, Singles
from glwb_dask.solvers.forward.machine_code import Compiled, advance, block_total


class Carried(NamedTuple):
    """By policy, unless it says otherwise."""

    next_dates: Ints
    last_dates: Ints
    own: Singles
    """[policy, input]."""
    schedule_rows: Ints
    schedules: Singles
    """[row, anniversary, column]."""
    hazards: Singles
    history_rows: Ints
    first_weights: Singles
    """As in `Lifetimes`. Empty if health is not drawn."""
    weight_fields: Ints
    """Those of the state that the first weights multiply."""
    dates_a_year: int


class Region(NamedTuple):
    """Where it is best to end the contract. A path follows the nearest node of ν and of each other base."""

    ranges: Floats
    """[rate point, sheet, health, (lower, upper)] of the account after charges, all finite."""
    first_sheets: Ints
    """By anniversary. Each has sheets by status, then ν, then each other base."""
    statuses: int
    rate_reach: float
    """The rate points span x from −reach to reach."""
    variance_nodes: Floats
    nodes: tuple[Floats, Floats]
    node_counts: Ints
    """[anniversary, other base]: how many of its last nodes are in use."""


class Choices(NamedTuple):
    region: Region
    status_field: int
    base_fields: tuple[int, int]
    range_fields: tuple[int, int]


@cached_kernel
def carry(
    program: Compiled,
    policies: Ints,
    carried: Carried,
    starts: Singles,
    market: Singles,
    histories: Singles,
    choices: Choices | None,
    lanes: int,
    state: Singles,
    sums: Floats,
) -> None:
    """From starts[variant, policy, field], add the lanes' totals to sums[variant, policy, replicate, year, sum].

    Where there is one replicate or one year, that has them all.
    """
    frequency, by_year = carried.dates_a_year, sums.shape[3] > 1
    for replicate in range(len(market)):
        for at in range(len(policies)):
            policy = policies[at]
            next_date, last_date = carried.next_dates[policy], carried.last_dates[policy]
            own, hazards = carried.own[policy], carried.hazards[policy]
            schedule = carried.schedules[carried.schedule_rows[policy]]
            paths, history = market[replicate], histories[carried.history_rows[policy], replicate]
            for variant in range(len(starts)):
                begin(starts[variant, policy], carried.first_weights[policy], carried.weight_fields, history, state)
                date, year = next_date, 0
                while date <= last_date:
                    anniversary = (date + frequency - 1) // frequency * frequency
                    until = anniversary if by_year else last_date
                    if choices is not None:
                        until = date
                        if date == anniversary < last_date:
                            ahead = history[(date - next_date) // frequency + 1]
                            _look_up(choices, date // frequency, paths[date - next_date], ahead, state)
                    for lane in range(0, lanes, BLOCK):
                        advance(program, state, own, schedule, hazards, paths, history, lane, (next_date, date, until))
                    if until == (anniversary if by_year else last_date):
                        year += by_year
                        _hand_in(state, lanes, sums[variant, policy, replicate % sums.shape[2], year])
                    date = until + 1


@kernel
def begin(start: Singles, first_weights: Singles, weight_fields: Ints, history: Singles, state: Singles) -> None:
    for field in range(len(start)):
        row, value = state[field], start[field]
        for lane in range(layout.CHUNK):
            row[lane] = value
    if len(first_weights):
        health = history[1, layout.HEALTH]
        for at in range(len(weight_fields)):
            row = state[weight_fields[at]]
            for lane in range(layout.CHUNK):
                row[lane] *= first_weights[np.int32(health[lane])]


@kernel
def _hand_in(state: Singles, lanes: int, sums: Floats) -> None:
    for field in range(len(sums)):
        row = state[field]
        for lane in range(0, lanes, BLOCK):
            sums[field] += block_total(row, lane)
        for lane in range(layout.CHUNK):
            row[lane] = 0


@inlined_kernel
def _nearest(nodes: Floats, value: float) -> int:
    nearest = 0
    for node in range(1, len(nodes)):
        nearest += 2 * value > nodes[node - 1] + nodes[node]
    return nearest


@kernel
def _look_up(choices: Choices, anniversary: int, market: Singles, history: Singles, state: Singles) -> None:
    region = choices.region
    points = len(region.ranges)
    for lane in range(layout.CHUNK):
        sheet = min(int(state[choices.status_field, lane]), region.statuses - 1)
        sheet = sheet * len(region.variance_nodes) + _nearest(region.variance_nodes, market[layout.VARIANCE, lane])
        for base in range(len(region.nodes)):
            nodes, count = region.nodes[base], region.node_counts[anniversary, base]
            sheet = sheet * count + _nearest(nodes[len(nodes) - count :], state[choices.base_fields[base], lane])
        sheet += region.first_sheets[anniversary]
        place = min(max((market[layout.RATE, lane] / region.rate_reach + 1) / 2, 0.0), 1.0) * (points - 1)
        point, health = min(int(place), points - 2), int(history[layout.HEALTH, lane])
        for end in range(2):
            low, high = region.ranges[point, sheet, health, end], region.ranges[point + 1, sheet, health, end]
            state[choices.range_fields[end], lane] = (point + 1 - place) * low + (place - point) * high
