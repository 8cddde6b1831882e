"""Which function of a life table a column holds, and which columns belong together."""

import re

from glwb_dask.readers.finding.labels import is_unit_alone, words
from glwb_dask.readers.finding.table import Table

READABLE = ("qx", "lx", "px", "mx")
MEANINGS = {"ex": "life expectancy", "dx": "numbers of deaths", "Lx": "years lived", "Tx": "years lived"}
MEANINGS |= {"ax": "years lived by those who die, or annuity values"}
_SYMBOL = re.compile(
    r"(?<![^\W\d_])(n|5|10)?[ _]?(mu|μ|[qlpmedta])[ _]?[(\[]?([xy])(?: ?, ?n)?(?![^\W\d_])", re.IGNORECASE
)
_PHRASES = {
    "ex": r"expect|lebenserwartung|esperan[cz]|speranza|levensverwachting",
    "Lx": r"person years|years lived|durchlebte|stationary",
    "qx": r"^q$|\bq\b|prob\w* (of |de |di )?(dying|death|deces|mort|muerte)|death prob|sterbewahrscheinlichkeit"
    r"|quotient|sterftekans",
    "lx": r"survivors|number (of lives|surviving|living|alive)|uberlebende\b|survivants|sopravviventi|supervivientes",
    "mx": r"central (death )?rate|force of mortality",
    "dx": r"^deaths$|number (dying|of deaths)|gestorbene|^deces$|decessi",
}
_SEXES = {"male", "males", "men", "female", "females", "women", "m", "f", "total", "unisex"}


def function_in(label: str) -> str | None:
    if match := _SYMBOL.search(label):
        letter, in_capitals = match[2], match[3].isupper() or label.istitle()
        if letter == "L" and not in_capitals:
            return "Lx"
        return {"mu": "mx", "μ": "mx", "t": "Tx"}.get(letter.lower(), f"{letter.lower()}x")
    text = " ".join(words(label))
    return next((function for function, pattern in _PHRASES.items() if re.search(pattern, text)), None)


def functions_of(table: Table, columns: list[int]) -> dict[int, str | None]:
    """By the lowest label that says. Lx is years lived only beside an lx."""
    found = {c: next(filter(None, map(function_in, reversed(table.labels[c]))), None) for c in columns}
    capital = [c for c in columns if re.fullmatch(r"n?L_?\(?x\)?", table.title(c))]
    has_survivors = any(function == "lx" and c not in capital for c, function in found.items())
    return found | dict.fromkeys(capital, "Lx" if has_survivors else "lx")


def spans_its_band(table: Table, column: int) -> bool:
    """Whether the header, as in nqx, or a title says that a probability is for the whole band of ages."""
    symbols = [match for label in table.labels[column] if (match := _SYMBOL.search(label))]
    said = " ".join([*table.labels[column], *table.titles]).lower()
    return any(match[1] or "," in match[0] for match in symbols) or bool(re.search(r"abridged|x ?\+ ?[n5]", said))


def companions(table: Table, functions: dict[int, str | None], column: int) -> dict[str, int]:
    """The other functions of the same lives, by name."""
    block = [c for c in functions if table.key_of(c) == table.key_of(column)]

    def with_function(function: str | None) -> list[int]:
        return [c for c in block if functions[c] == function]

    own, found = with_function(functions[column]), dict[str, int]()
    for function in {functions[c] for c in block} - {None, functions[column]}:
        others = with_function(function)
        if len(own) == len(others) == 1:
            alike = _qualifier(table, column) & _SEXES == _qualifier(table, others[0]) & _SEXES
            found |= {str(function): others[0]} if alike else {}
            continue
        ours, theirs = ([c for c in cs if _qualifier(table, c) == _qualifier(table, column)] for cs in (own, others))
        if len(ours) == len(theirs):
            found[str(function)] = theirs[ours.index(column)]
    return found


def _qualifier(table: Table, column: int) -> set[str]:
    """What the labels say of the lives. By custom, x is a man's age and y a woman's."""
    found: set[str] = set()
    for label in map(_without_units, table.labels[column]):
        if match := _SYMBOL.search(label):
            found |= {*words(_SYMBOL.sub(" ", label)), *["female"] * (match[3].lower() == "y")}
        elif not (is_unit_alone(label) or function_in(label)):
            found |= set(words(label))
        else:
            found |= set(words(label)) & _SEXES
    return found


def _without_units(label: str) -> str:
    """Each function has its own, as in "qx_Male (%)" and "ex_Male (Years)"."""
    bare = re.sub(r"[(\[][^()\[\]]*[)\]]", lambda remark: "" if is_unit_alone(remark[0]) else remark[0], label)
    return re.sub(r"(?i)[ _,]+(in[ _])?(years?|yrs|pct|percent|per[ _]?(mille|[\d, ]+))$", "", bare.strip())
