"""What a label says: its words, and its unit."""

import re
import unicodedata
from functools import lru_cache

_PERCENT = r"%|\bper ?cent(?:age)?s?\b|\bpct\b|\bpro[zc]ent\b|\bpour ?cent(?:age)?\b|\bpor ?ciento\b"
_PER_MILLE = r"‰|\b(?:per|pro|pour|por) ?mil(?:le)?\b|\bper thousand\b"
_BASIS_POINTS = r"\bbps?\b|\bbasis points?\b"
_MONEY = r"[$€£](?: ?'?000s?)?"
_ANY_SIGN = f"{_PERCENT}|{_PER_MILLE}|{_BASIS_POINTS}"
# A quantity, like "loading 25%", and a share of something else, like "% of standard", are not the column's unit.
_NOT_A_UNIT = re.compile(rf"(?<![a-z\d])(?!(?:19|20)\d\d\b)\d+(?:[.,]\d+)? ?(?:{_ANY_SIGN})|(?:{_PERCENT}) of\b")


def _multiplied_by(factor: str) -> str:
    """As in "per 1,000", "1000 qx", "qx × 1000" and "qx 1000"."""
    before = r"\b(?:per|pro|pour|por|je|na|times|x) ?|[*×/] ?|\bn?[qm] ?\(?[xy]?\)? ?\(?"
    return rf"(?:{before})(?:{factor})(?![\d]|[,. ]\d{{3}})|(?<![\d,.])(?:{factor}) ?[*×·x]? ?\(?n?[qmμ](?![a-w])"


_UNITS = {
    "per_100000": re.compile(_multiplied_by(r"100[,. ']?000|10\^5|100k")),
    "bp": re.compile(_BASIS_POINTS + "|" + _multiplied_by(r"10[,. ']?000|10\^4")),
    "per_mille": re.compile(_PER_MILLE + "|" + _multiplied_by(r"1[,. ']?000|10\^3")),
    "percent": re.compile(_PERCENT),
    "decimal": re.compile(r"\bdecimals?\b(?! (?:places?|comma|point))"),
}
_UNIT_ALONE = re.compile(
    rf"[(\[]?(?:in |en )?(?:-|{_ANY_SIGN}|{_MONEY}|decimal|per [\d,. ]+|years?|months?|days?|p\.? ?a\.?)"
    r"(?: p\.? ?a\.?)?[)\]]?"
)
_LONGEST_LABEL = 500


def without_accents(text: str) -> str:
    return "".join(char for char in unicodedata.normalize("NFKD", text) if not unicodedata.combining(char))


@lru_cache(maxsize=4096)
def words(text: str) -> tuple[str, ...]:
    """Lower-case words without accents: "ZeroRate (%)" gives zero, rate."""
    return tuple(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", without_accents(text)).lower()))


def normalised_name(text: object) -> str:
    """Without letter case, spaces and punctuation."""
    return "".join(words(str(text)))


def name_without_remark(label: str) -> str:
    """The normalised name, less anything in brackets."""
    return normalised_name(re.sub(r"[(\[].*", "", label, flags=re.DOTALL) or label)


def stated_unit(label: str) -> str | None:
    """The unit that a label gives to the numbers under it."""
    spaced = re.sub(r"(?<=[a-z])(?=Pct|Percent|Bps?\b)", " ", unicodedata.normalize("NFKC", label[:_LONGEST_LABEL]))
    text = _NOT_A_UNIT.sub(" ", " ".join(spaced.lower().replace("_", " ").split()))
    return next((unit for unit, pattern in _UNITS.items() if pattern.search(text)), None)


def is_unit_alone(label: str) -> bool:
    """As in a row of units under a header."""
    return _UNIT_ALONE.fullmatch(label.lower()) is not None
