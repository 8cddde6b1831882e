"""Health tables: from a file's transitions to checked one-year matrices."""

import numpy as np

from glwb_dask.arrays import Floats, frozen
from glwb_dask.errors import listed
from glwb_dask.model.health import MOST_STATES, Health, HealthTable, matrices_from_intensities
from glwb_dask.readers.cells.sheet import Sheet
from glwb_dask.readers.checks.mortality import check_common_sense
from glwb_dask.readers.finding.ages import consecutive
from glwb_dask.readers.finding.labels import normalised_name
from glwb_dask.readers.finding.table import Table
from glwb_dask.readers.meaning.health_layouts import DEATH_NAMES, Transition, read_transitions, state_name
from glwb_dask.readers.options import HealthOptions

_HEALTHY_NAMES = {"healthy", "active", "able", "well", "autonomous", "nondisabled", "a", "h"}
_LOOSEST_SUM = 2e-3


def read_health_table(sheet: Sheet, options: HealthOptions) -> tuple[HealthTable, str]:
    """The table, and what was read in a few words."""
    found = read_transitions(sheet, options)
    table = found.table
    values, units = _values_of(table, found.entries, options)
    death = _death(table, found.entries, values, options)
    entries = _live_entries(table, found.entries, values, death)
    states = [*_live_states(table, entries, values, death, options), death]

    ages, matrices, sources = _as_matrices(table, entries, values, states)
    matrices = _checked(table, matrices, sources, ages, states, options.kind or found.kind, units)
    claiming = _claiming(table, states[:-1], options)
    table.facts["States"] = ", ".join(
        f"{number} = {name}" + " (claiming)" * (number in claiming) for number, name in enumerate(states[:-1], 1)
    )
    table.facts["Death"] = death
    health = HealthTable(table.name, ages.start, frozen(matrices), claiming)
    age = 65 if 65 in ages else ages.start
    alive = Health(health_table=health).occupancy(age, ages.stop).sum(axis=1)
    check_common_sense(table, age, 1 - alive[1:][alive[:-1] > 0] / alive[:-1][alive[:-1] > 0], "kind, units and states")
    return health, (
        f"{table.facts['Values']}, states {table.facts['States']}, ages {ages.start} to {ages[-1]}, "
        f"life expectancy {alive[1:].sum() + 0.5:.1f} at {age} in state 1"
    )


def _death(table: Table, entries: list[Transition], values: dict[int, float], options: HealthOptions) -> str:
    """The state named like death, or else the one state that nobody leaves."""
    destinations = list(dict.fromkeys(entry.destination for entry in entries))
    if len(destinations) > MOST_STATES:
        raise table.error(f"it has {len(destinations)} states, past the limit of {MOST_STATES}.")
    left = {entry.origin for entry in entries if entry.origin != entry.destination and values[id(entry)]}
    named = [name for name in destinations if name in DEATH_NAMES] or [n for n in destinations if n not in left]
    if len(named) > 1 and all(name.isdigit() for name in named):
        named = [max(named, key=int)]
    if len(named) != 1:
        raise table.error(f"which of the states {listed(destinations)} is death is unclear. Call it dead.")
    return named[0]


def _live_entries(table: Table, entries: list[Transition], values: dict[int, float], death: str) -> list[Transition]:
    """Without the rows that start from death, which some files give another name, such as 0."""
    destinations = {entry.destination for entry in entries}
    surviving = {e.origin for e in entries if values[id(e)] and (e.destination != death or values[id(e)] < 1)}
    dead = {e.origin for e in entries if e.origin not in destinations | surviving and e.origin in {"0", *DEATH_NAMES}}
    for entry in entries:
        if entry.origin == death != entry.destination and values[id(entry)]:
            raise table.error(f"state {death} is death, which nobody leaves.", entry.row, entry.column)
    live = [entry for entry in entries if entry.origin not in {death, *dead}]
    if not live:
        raise table.error("it has no transitions from a live state.")
    return live


def _values_of(table: Table, entries: list[Transition], options: HealthOptions) -> tuple[dict[int, float], str | None]:
    """By each entry's identity, and the unit of those without their own."""
    labelled = {column: table.unit_of(column) for column in {entry.column for entry in entries}}
    # A unit that is written once, over any column, holds for those that have none.
    stated = set(labelled.values()) - {None} or {table.unit_of(column) for column in range(table.width)} - {None}
    units = options.units or (stated.pop() if len(stated) == 1 else None)
    values = {
        id(entry): table.number(entry.row, entry.column, options.units or labelled[entry.column] or units)
        for entry in entries
    }
    return values, units


def _as_matrices(
    table: Table, entries: list[Transition], values: dict[int, float], states: list[str]
) -> tuple[range, Floats, dict[tuple[int, int], dict[int, Transition]]]:
    """The ages, a matrix for each, and the entry that each element comes from."""
    age_column = table.keys[0]
    ages = consecutive(table, rows := {age: e.row for e in entries for age in e.ages}, age_column, rows)
    position = {name: index for index, name in enumerate(states)}
    matrices = np.zeros((len(ages), len(states), len(states)))
    sources: dict[tuple[int, int], dict[int, Transition]] = {}
    columns = {entry.column for entry in entries}
    for entry in entries:
        for age in entry.ages:
            origin, destination = position[entry.origin], position[entry.destination]
            earlier = sources.setdefault((age - ages.start, origin), {}).setdefault(destination, entry)
            if earlier is not entry:
                what = f"age {age}, {entry.origin} to {entry.destination},"
                raise table.duplicate(what, entry.row, earlier.row, entry.column, columns)
            matrices[age - ages.start, origin, destination] = values[id(entry)]
    for age, origin in np.ndindex(len(ages), len(states) - 1):
        if (age, origin) not in sources:
            message = f"age {ages[age]} is missing for state {states[origin]}."
            raise table.error(message, rows[ages[age]], age_column)
    return ages, matrices, sources


def _live_states(
    table: Table, entries: list[Transition], values: dict[int, float], death: str, options: HealthOptions
) -> list[str]:
    """In the order that `initial_health` and `claiming` count in. It never depends on the order of the rows."""
    seen = list(dict.fromkeys([*(entry.origin for entry in entries), *(entry.destination for entry in entries)]))
    seen = [name for name in seen if name != death]
    if options.states is not None:
        states = [name for state in options.states if (name := _as_named(state, seen)) != death]
        if sorted(states) != sorted(seen):
            raise table.error(f"states should list each live state once: {listed(seen, most=20)}.")
        return states
    if all(map(str.isdigit, seen)):
        states = sorted(seen, key=int)
    else:
        states = _by_mortality(table, seen, [entry for entry in entries if entry.destination == death], values, options)
    if states != list(map(str, range(1, len(states) + 1))):
        table.warn("its states count as " + listed((f"{n} = {name}" for n, name in enumerate(states, 1)), 20) + ".")
    return states


def _as_named(typed: object, states: list[str]) -> str:
    """The state that an option means. Its signs may be left out where that is not ambiguous."""
    alike = [state for state in states if normalised_name(state) == normalised_name(state_name(typed))]
    return alike[0] if len(alike) == 1 else state_name(typed)


def _by_mortality(
    table: Table, seen: list[str], deaths: list[Transition], values: dict[int, float], options: HealthOptions
) -> list[str]:
    dying = {name: sum(values[id(entry)] for entry in deaths if entry.origin == name) for name in seen}
    states = sorted(seen, key=lambda name: (name not in _HEALTHY_NAMES, dying[name], name))
    by_number = len(seen) > 2 and any(isinstance(state, int) for state in options.claiming)
    if states != seen and (by_number or states[0] not in _HEALTHY_NAMES):
        raise table.error(f"the order of its states is unclear. Settle it with states = {states}.".replace("'", '"'))
    return states


def _checked(
    table: Table,
    matrices: Floats,
    sources: dict[tuple[int, int], dict[int, Transition]],
    ages: range,
    states: list[str],
    kind: str | None,
    units: str | None,
) -> Floats:
    live = np.arange(len(states) - 1)
    stay_given = np.array([any(state in sources[age, state] for age in range(len(ages))) for state in live.tolist()])
    sums = matrices[:, :-1].sum(axis=2)
    if kind is None and not stay_given.all():
        raise table.error('its values could be either. Settle it with kind = "probability" or "intensity".')
    kind = kind or ("intensity" if (matrices[:, live, live] < 0).any() else "probability")
    if kind == "probability" and not units and stay_given.any() and abs(np.median(sums[:, stay_given]) - 100) < 1:
        matrices, sums, units = matrices / 100, sums / 100, "percent"
    table.facts["Values"] = (
        f"{'one-year probabilities' if kind == 'probability' else 'intensities'}, {units or 'decimal'}"
    )

    _refuse_impossible(table, matrices, sources, ages, states, kind, stay_given)
    if kind == "intensity":
        return matrices_from_intensities(matrices)
    matrices[:, live, live] += np.where(stay_given, 0, np.maximum(1 - sums, 0))
    matrices[:, -1, -1] = 1
    return matrices / matrices.sum(axis=2, keepdims=True)


def _claiming(table: Table, live: list[str], options: HealthOptions) -> tuple[int, ...]:
    """A number is a position among the live states, from 1. Text is a state's name."""
    numbers = set()
    for state in options.claiming:
        number = state if isinstance(state, int) else live.index(n) + 1 if (n := _as_named(state, live)) in live else 0
        if not 1 <= number <= len(live):
            choices = listed((f"{position} = {name}" for position, name in enumerate(live, 1)), most=20)
            raise table.error(f"claiming has {state!r}, which is not a live state. They are {choices}.")
        if isinstance(state, int) and options.states is None and live[number - 1] != str(state) and str(state) in live:
            raise table.error(
                f"claiming {state} could be the state called {state} or the one in that position, "
                f'counted from 1. Write the name in quotes, like claiming = ["{state}"].'
            )
        numbers.add(number)
    return tuple(sorted(numbers))


def _refuse_impossible(
    table: Table,
    matrices: Floats,
    sources: dict[tuple[int, int], dict[int, Transition]],
    ages: range,
    states: list[str],
    kind: str,
    stay_given: np.ndarray,
) -> None:
    """Single values, and then the sums of rows."""
    live = np.arange(len(states) - 1)
    sums = matrices[:, :-1].sum(axis=2)
    negative = matrices < 0
    negative[:, live, live] &= kind == "probability"
    for age, origin, destination in np.argwhere(
        negative | (matrices > (1 + _LOOSEST_SUM if kind == "probability" else 1e4))
    )[:1]:
        entry = sources[age, origin][destination]
        message = f"{matrices[age, origin, destination]:g} is not a possible {kind}. Check it, and kind and units."
        raise table.error(message, entry.row, entry.column)

    # Rounding to the digits shown may move a sum by half a unit in the last place for each entry.
    digits = next((d for d in range(3, 9) if abs(matrices - matrices.round(d)).max() < 1e-12), 9)
    slack = min(max(len(states) * 0.5 * 10.0**-digits, 1e-6), _LOOSEST_SUM) + 1e-12
    if kind == "probability":
        faulty = np.where(stay_given, abs(sums - 1), sums - 1) > slack
    else:
        faulty = (matrices[:, live, live] != 0) & (abs(sums) > slack)
    for age, origin in np.argwhere(faulty)[:1]:
        entry, target = next(iter(sources[age, origin].values())), 1 if kind == "probability" else 0
        message = (
            f"at age {ages[age]}, the row of state {states[origin]} sums to {sums[age, origin]:.9g}, not {target}."
        )
        raise table.error(message, entry.row, entry.column)
