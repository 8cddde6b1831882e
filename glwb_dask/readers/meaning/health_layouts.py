"""The three layouts of a health table, each as a list of transitions."""

import re
from typing import NamedTuple

from glwb_dask.errors import listed
from glwb_dask.model.ages import OLDEST_AGE
from glwb_dask.readers.cells.numbers import is_missing
from glwb_dask.readers.cells.sheet import Row, Sheet
from glwb_dask.readers.finding.ages import AGES, AGES_IN_BLOCKS, BAND_ENDS, Band, bands_of
from glwb_dask.readers.finding.finder import HEADER_WITHIN, find_table
from glwb_dask.readers.finding.labels import name_without_remark, normalised_name, words
from glwb_dask.readers.finding.table import Table
from glwb_dask.readers.options import HealthOptions

DEATH_NAMES = {"dead", "death", "died", "deceased", "die", "tot", "deces", "decede", "morto", "muerto", "fallecido"}
_ORIGINS = {"from", "fromstate", "statefrom", "origin", "i", "start", "startstate", "currentstate", "state", "health"}
_ORIGINS |= {"von", "de", "da", "etat", "zustand", "stato", "estado"}
_DESTINATIONS = {"to", "tostate", "stateto", "destination", "j", "end", "endstate", "nextstate", "nach", "vers"}
_PROBABILITY_WORDS = {"probability", "probabilities", "prob", "p", "wahrscheinlichkeit", "probabilite", "probabilita"}
_INTENSITY_WORDS = {"intensity", "intensities", "mu", "μ", "hazard", "force", "lambda", "sigma"}
_PREFIX = r"(p|q|mu|μ|lambda|sigma|prob)"
_TRANSITIONS = [
    re.compile(rf"{_PREFIX}[ _]?\(?([a-z0-9])[ _,]?([a-z0-9])\)?"),
    re.compile(rf"(?:{_PREFIX}[ _(]\s*)?(.+?)\s*(?:->|→|=>|[ _]to[ _])\s*(.+?)\)?"),
    re.compile(rf"(?:{_PREFIX}[ _(]\s*)?(.*?[^\W\d]|\d)\s*>\s*([^\W\d].*?|\d)\)?"),
    re.compile(rf"{_PREFIX}[ _(]([^\W_]+)\s*[ _,]\s*([^\W_]+)\)?"),
]
_BARE_TRANSITION = re.compile(r"([a-w0-9])[ _-]?([a-w0-9])|([^\W_]+)[_-]([^\W_]+)")
Move = tuple[str, str, str]
"""A prefix such as p or mu, the origin and the destination."""


class Transition(NamedTuple):
    ages: range
    origin: str
    destination: str
    row: Row
    column: int


class Transitions(NamedTuple):
    table: Table
    entries: list[Transition]
    kind: str | None
    """What the header calls the values."""


def state_name(text: object) -> str:
    """Lower case, with "Health1", "state 1" and "1.0" all as "1". Signs stay, since "<2" is not "2+"."""
    plain = re.sub(r"(?<=\d)[.,]0+$|\s*\(?%\)?$", "", str(text).strip())
    pieces = re.split(r"([<>≤≥=+]|(?<=\d)[-–.](?=\d))", plain)
    name = "".join(piece if at % 2 else normalised_name(piece) for at, piece in enumerate(pieces)).replace("–", "-")
    numbered = re.fullmatch(r"(?:to|from|p|health|state|tostate|s|h)?(\d{1,9})", name)
    return str(int(numbered[1])) if numbered else name.removeprefix("to") if name[2:] in DEATH_NAMES else name


def looks_like_health_table(sheet: Sheet) -> bool:
    """By an age beside an origin or transitions. A life table may have a column for a state of the Union."""
    for row in sheet.rows[:HEADER_WITHIN]:
        if any(map(AGES.name_strength, row.cells)):
            names = set(map(name_without_remark, row.cells))
            moves = _moves_in(dict(enumerate(row.cells)))
            if (names & _ORIGINS and not names & {"qx", "lx", "mx"}) or len(moves) > 1 or _is_prefixed(moves):
                return True
    return False


def _is_prefixed(moves: dict[int, Move]) -> bool:
    return any(prefix not in ("", "q") and "x" not in states for prefix, *states in moves.values())


def read_transitions(sheet: Sheet, options: HealthOptions) -> Transitions:
    table = find_table(sheet, AGES_IN_BLOCKS, options)
    if not table or not (_origin_columns(table) or _moves_in({at: table.title(at) for at in range(table.width)})):
        raise sheet.error(
            "no health table was found. The header should be age,from,to,probability; or age,from and a column "
            "per state; or age and a column per transition, like p12 or healthy->dead."
        )
    if len(table.keys) > 1:
        raise table.error('it has tables side by side, each with its own ages. Choose one, like range = "A:F".')
    age, taken = table.keys[0], {*table.columns_named(BAND_ENDS), *table.apply_filter(options.filter)}
    origin = [column for column in _origin_columns(table) if column not in taken][:1]
    destination = table.columns_named(_DESTINATIONS)[:1]
    bands = _ages_of_rows(table)
    numeric = table.value_columns(besides={*taken, *origin, *destination})
    if origin and destination:
        layout = "a row per transition"
        entries, kind = _a_row_each(table, bands, numeric, origin[0], destination[0], options)
    elif origin:
        layout = "a matrix per age"
        entries, kind = _a_matrix_per_age(table, bands, numeric, origin[0])
    else:
        layout = "a column per transition"
        entries, kind = _a_column_each(table, bands, numeric)
    if not entries:
        raise table.error("no transitions were found under the header.")
    table.facts["Layout"] = layout
    table.note_extent([age, *origin, *destination, *(entry.column for entry in entries)])
    return Transitions(table, entries, kind)


def _only(kinds: set[str | None]) -> str | None:
    return kinds.pop() if len(kinds) == 1 else None


def _kind_in(title: str) -> str | None:
    found = set(words(title))
    return "intensity" if found & _INTENSITY_WORDS else "probability" if found & _PROBABILITY_WORDS else None


def _origin_columns(table: Table) -> list[int]:
    return [column for name in ("from", *sorted(_ORIGINS)) for column in table.columns_named({name})]


def _ages_of_rows(table: Table) -> list[tuple[range, Row]]:
    return [(range(band.first, _end_of(band)), row) for band, row in bands_of(table, table.rows, table.keys[0])]


def _end_of(band: Band) -> int:
    return max(OLDEST_AGE, band.first + 1) if band.is_open else band.last + 1


def _a_row_each(
    table: Table,
    bands: list[tuple[range, Row]],
    numeric: list[int],
    origin: int,
    destination: int,
    options: HealthOptions,
) -> tuple[list[Transition], str | None]:
    named = [column for column in numeric if _kind_in(table.full_title(column))]
    column = table.only_column(named or numeric if options.column is None else table.columns_matching(options.column))
    entries = [
        Transition(ages, _state(table, row, origin), _state(table, row, destination), row, column)
        for ages, row in bands
    ]
    return entries, _kind_in(table.full_title(column))


def _a_matrix_per_age(
    table: Table, bands: list[tuple[range, Row]], numeric: list[int], origin: int
) -> tuple[list[Transition], str | None]:
    targets = _destination_columns(table, numeric, origin)
    entries = [
        Transition(ages, _state(table, row, origin), target, row, column)
        for ages, row in bands
        for column, target in targets.items()
        if not is_missing(row.cell(column))
    ]
    return entries, _only({_kind_in(" ".join(table.labels[column][:-1])) for column in targets})


def _a_column_each(
    table: Table, bands: list[tuple[range, Row]], numeric: list[int]
) -> tuple[list[Transition], str | None]:
    moves = _moves_in({column: table.title(column) for column in range(table.width) if column != table.keys[0]})
    for column in set(numeric) - set(moves):
        table.warn(f"column {table.column_name(column)} names no transition and was left out.")
    entries = [Transition(ages, *move[1:], row, column) for ages, row in bands for column, move in moves.items()]
    return entries, _only({_kind_in(" ".join([move[0], *table.labels[at][:-1]])) for at, move in moves.items()})


def _moves_in(titles: dict[int, str]) -> dict[int, Move]:
    """The columns headed like pAD, mu_1_2 or healthy->dead, or else like HH, HU, HD."""
    texts = {c: re.sub(r"\s*\(?%\)?$", "", title.lower()) for c, title in titles.items() if len(title) < 100}
    texts = {c: text for c, text in texts.items() if name_without_remark(text) not in BAND_ENDS}
    moves = {}
    for column, text in texts.items():
        if match := next(filter(None, (pattern.fullmatch(text) for pattern in _TRANSITIONS)), None):
            moves[column] = (match[1] or "", state_name(match[2]), state_name(match[3]))
    return moves or _bare_moves_in(texts)


def _bare_moves_in(texts: dict[int, str]) -> dict[int, Move]:
    matches = {c: match for c, text in texts.items() if (match := _BARE_TRANSITION.fullmatch(text))}
    bare = {c: ("", state_name(m[1] or m[3]), state_name(m[2] or m[4])) for c, m in matches.items()}
    # They are transitions if they chain: a state that is entered is also left, and all but death are.
    origins, destinations = ({move[end] for move in bare.values()} for end in (1, 2))
    return bare if len(bare) > 2 and origins & destinations and len(destinations - origins) == 1 else {}


def _state(table: Table, row: Row, column: int) -> str:
    if not (name := state_name(row.cell(column))):
        raise table.error("the state is missing.", row, column)
    return name


def _states_in_header(table: Table, numeric: list[int], origins: set[str]) -> dict[int, str]:
    names = {column: state_name(table.title(column)) for column in numeric}
    names = {at: name[2:] if name.startswith("to") and name[2:] in origins else name for at, name in names.items()}
    return {at: name for at, name in names.items() if name not in ("sum", "total", "check")}


def _destination_columns(table: Table, numeric: list[int], origin: int) -> dict[int, str]:
    """The columns of a matrix: those named like an origin or like death, or else the last, which has no row."""
    origins = {state_name(row.cell(origin)) for row in table.rows}
    names = _states_in_header(table, numeric, origins)
    last = max(names, default=0) if not DEATH_NAMES & set(names.values()) else None
    targets = {c: name for c, name in names.items() if name in origins | DEATH_NAMES or c == last}
    unentered = sorted(origins - set(targets.values()) - DEATH_NAMES - {"0"})
    for column in names.keys() - targets.keys():
        values = [table.number_or_nan(row, column) for row in table.rows]
        if unentered or any(0 < value < 1 for value in values):
            raise table.error(
                f"this is not one of the states in column {table.column_name(origin)}: {listed(sorted(origins), 20)}. "
                "Spell it as the rows do, or remove the column.",
                None,
                column,
            )
        table.warn(f"column {table.column_name(column)} names no state and was left out.")
    return targets
