"""The three layouts of a health table, each as a list of transitions."""

import re
from typing import NamedTuple

from glwb_dask.readers.ages import AGE_NAMES, BAND_ENDS, BAND_STARTS, ages_of
from glwb_dask.readers.cells import Row
from glwb_dask.readers.options import HealthOptions
from glwb_dask.readers.table import Table, cell, header_key, is_missing, key, words

DEATH_NAMES = {"dead", "death", "died", "deceased", "die", "tot", "deces", "decede", "morto"}
_ORIGINS = {"from", "fromstate", "statefrom", "origin", "i", "start", "startstate", "currentstate", "state", "health"}
_DESTINATIONS = {"to", "tostate", "stateto", "destination", "j", "end", "endstate", "nextstate"}
_PROBABILITY_WORDS = {"probability", "probabilities", "prob", "p"}
_INTENSITY_WORDS = {"intensity", "intensities", "mu", "μ", "hazard", "force", "lambda", "sigma"}
_PREFIX = r"(p|q|mu|μ|lambda|sigma|prob)"
_TRANSITIONS = [
    re.compile(rf"{_PREFIX}[ _]?\(?([a-z0-9])[ _,]?([a-z0-9])\)?"),
    re.compile(rf"(?:{_PREFIX}[ _(]\s*)?(.+?)\s*(?:->|→|=>|>|[ _]to[ _])\s*(.+?)\)?"),
    re.compile(rf"{_PREFIX}[ _(]([^\W_]+)\s*[ _,]\s*([^\W_]+)\)?"),
]


class Transition(NamedTuple):
    ages: range
    origin: str
    destination: str
    row: Row
    column: int


class Transitions(NamedTuple):
    entries: list[Transition]
    kind: str | None
    """What the header calls the values."""
    title: str
    age_column: int


def state_name(text: object) -> str:
    """Lower case, with "Health1", "state 1" and "1.0" all as "1"."""
    name = key(re.sub(r"(?<=\d)[.,]0+$|\s*\(?%\)?$", "", str(text).strip()))
    numbered = re.fullmatch(r"(?:to|from|p|health|state|tostate|s|h)?(\d+)", name)
    return str(int(numbered[1])) if numbered else name.removeprefix("to") if name[2:] in DEATH_NAMES else name


def looks_like_health_table(table: Table) -> bool:
    return any(_is_header(cells) for cells in table.top)


def read_transitions(table: Table, options: HealthOptions) -> Transitions:
    table.drop_footnotes()
    if not table.find_header(_is_header):
        raise table.error(
            "no health table was found. The header should be age,from,to,probability; or age,from and a column "
            "per state; or age and a column per transition, like p12 or healthy->dead."
        )
    table.refuse_ragged_rows()
    (age, *_), end = table.columns_named(BAND_STARTS) or table.columns_named(AGE_NAMES), table.columns_named(BAND_ENDS)
    for previous, row in zip(table.rows, table.rows[1:], strict=False):
        if len(row[1]) > age and not row[1][age]:  # An age written once for its whole block.
            for column in [age, *end]:
                row[1][column] = cell(previous, column)
    taken = {age, *end, *table.apply_filter(options.filter)}
    origins = [c for name in ("from", *sorted(_ORIGINS)) for c in table.columns_named({name}) if c not in taken]
    destinations = table.columns_named(_DESTINATIONS)
    bands = [(ages_of(table, row, age, end[0] if end else None), row) for row in table.rows]
    numeric = [c for c in table.filled_columns() if c not in {*taken, *origins[:1], *destinations}]
    numeric = [c for c in numeric if table.title(c)]

    if origins and destinations:
        layout, named = "a row per transition", [c for c in numeric if _kind_in(table.header[c])]
        column = table.choose_column(options.column, named or numeric)
        title, kind = table.header[column], _kind_in(table.header[column])
        entries = [
            Transition(ages, _state(table, row, origins[0]), _state(table, row, destinations[0]), row, column)
            for ages, row in bands
        ]
    elif origins:
        layout, title, kind = "a matrix per age", " ".join(table.header), None
        targets = _destination_columns(table, numeric, origins[0])
        entries = [
            Transition(ages, _state(table, row, origins[0]), target, row, column)
            for ages, row in bands
            for column, target in targets.items()
            if not is_missing(cell(row, column))
        ]
    else:
        layout, title = "a column per transition", " ".join(table.header)
        moves = {column: move for column, text in enumerate(table.header) if (move := _transition_in(text))}
        for column in set(numeric) - set(moves):
            table.assume(f"column {table.column_name(column)} names no transition and was left out.")
        kinds = {_kind_in(prefix) for prefix, _, _ in moves.values()}
        kind = kinds.pop() if len(kinds) == 1 else None
        entries = [Transition(ages, *move[1:], row, column) for ages, row in bands for column, move in moves.items()]
    if not entries:
        raise table.error("no transitions were found under the header.")
    table.facts["Layout"] = layout
    table.note_extent([age, *end, *origins[:1], *destinations[:1], *(entry.column for entry in entries)])
    return Transitions(entries, kind, title, age)


def _is_header(cells: list[str]) -> bool:
    names = set(map(header_key, cells))
    return bool(names & (AGE_NAMES | BAND_STARTS)) and bool(names & _ORIGINS or any(map(_transition_in, cells)))


def _kind_in(title: str) -> str | None:
    found = set(words(title))
    return "intensity" if found & _INTENSITY_WORDS else "probability" if found & _PROBABILITY_WORDS else None


def _transition_in(title: str) -> tuple[str, str, str] | None:
    """The prefix, origin and destination in a header such as pAD, mu_1_2 or healthy->dead."""
    text = re.sub(r"\s*\(?%\)?$", "", title.lower())
    for pattern in _TRANSITIONS:
        if (match := pattern.fullmatch(text)) and header_key(text) not in BAND_ENDS:
            return match[1] or "", state_name(match[2]), state_name(match[3])
    return None


def _state(table: Table, row: Row, column: int) -> str:
    if not (name := state_name(cell(row, column))):
        raise table.error("the state is missing.", row, column)
    return name


def _destination_columns(table: Table, numeric: list[int], origin: int) -> dict[int, str]:
    """The columns of a matrix: those named like an origin or like death, and the last, which may have no row."""
    origins = {state_name(cell(row, origin)) for row in table.rows}
    names = {column: state_name(table.header[column]) for column in numeric}
    names = {c: name[2:] if name.startswith("to") and name[2:] in origins else name for c, name in names.items()}
    names = {c: name for c, name in names.items() if name not in ("sum", "total", "check")}
    return {c: name for c, name in names.items() if name in origins | DEATH_NAMES or c == max(names)}
