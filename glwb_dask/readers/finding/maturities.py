"""Maturities and dates as the key of a table."""

import re
from functools import lru_cache

from glwb_dask.readers.cells.dates import DATE_ORDERS, is_date, parse_date
from glwb_dask.readers.cells.numbers import numeral_in
from glwb_dask.readers.finding.key import Key
from glwb_dask.readers.finding.labels import name_without_remark, without_accents, words

PER_YEAR = {"years": 1, "months": 12, "weeks": 365 / 7, "days": 365}
_UNIT_WORDS = {
    "years": "y yr yrs year years jahr jahre jahren an ans annee annees ano anos anno anni jaar jaren lat лет год 年",
    "months": "m mo mos mon mth mths mnth mnths month months monat monate monaten mois mes meses mese mesi maand "
    "maanden manader maneder miesiace miesiecy мес месяцев 月 ヶ月",
    "weeks": "w wk wks week weeks woche wochen semaine semaines semana semanas settimane weken",
    "days": "d day days tag tage tagen jour jours dia dias giorni dagen dni дней 日",
}
_UNITS = {word: unit for unit, spellings in _UNIT_WORDS.items() for word in spellings.split()}
_MATURITY_WORDS = {"maturity", "maturities", "tenor", "term", "ttm", "laufzeit", "restlaufzeit", "maturite", "echeance"}
_MATURITY_WORDS |= {"scadenza", "plazo", "prazo", "vencimiento", "looptijd", "loptid", "срок"}
_DATE_NAMES = {"date", "asof", "asofdate", "datum", "curvedate", "valuationdate", "timeperiod", "observationdate"}
_DATE_NAMES |= {"fecha", "data", "refdate", "referencedate"}
_TENOR = re.compile(
    rf"(?<![\d.,])(\d+(?:[.,]\d+)?)[\s_-]*({'|'.join(sorted(_UNITS, key=len, reverse=True))})(?![^\W\d_])\.?"
)
_OVERNIGHT = {"on", "o/n", "overnight"}
_SMALL_NUMBERS = (
    "one two three four five six seven eight nine ten eleven twelve thirteen fourteen fifteen sixteen seventeen "
    "eighteen nineteen"
)
_NUMBER_WORDS = {word: number for number, word in enumerate(_SMALL_NUMBERS.split(), 1)}
_NUMBER_WORDS |= {"twenty": 20, "thirty": 30, "forty": 40, "fifty": 50, "sixty": 60}
_IN_WORDS = re.compile(rf"\b(?:(?:{'|'.join(_NUMBER_WORDS)})[\s_-]+)+(?=(?:year|month|week|day)s?\b)")


def _in_digits(match: re.Match[str]) -> str:
    return f"{sum(_NUMBER_WORDS[word] for word in words(match[0]))} "


@lru_cache(maxsize=4096)
def tenor_within(label: str) -> tuple[float, str] | None:
    """The years in a label such as 6M, 1Y6M or "Spot 10-year", and the rest of the label."""
    text = _IN_WORDS.sub(_in_digits, without_accents(label[:300]).lower())
    if text in _OVERNIGHT:
        return 1 / 365, ""
    if not (first := _TENOR.search(text)):
        return None
    parts = [first]
    if (second := _TENOR.search(text, first.end())) and not text[first.end() : second.start()].strip():
        parts.append(second)
    years = sum(float(part[1].replace(",", ".")) / PER_YEAR[_UNITS[part[2]]] for part in parts)
    return years, " ".join(words(f"{text[: first.start()]} {text[parts[-1].end() :]}"))


def tenor_in(cell: str) -> float | None:
    """In years, if the cell holds a tenor and at most a remark in brackets."""
    found = tenor_within(re.sub(r"\s*[(\[].*", "", cell))
    return found[0] if found and not found[1] else None


def time_unit_in(label: str) -> str | None:
    """As in "Term (mths)". The last one counts, as in "Months to maturity, in years"."""
    return next((_UNITS[word] for word in reversed(words(label)) if word in _UNITS and word != "an"), None)


def _maturity_strength(label: str) -> int:
    found = words(label)
    if not 0 < len(found) <= 5 or name_without_remark(label) in _DATE_NAMES:
        return 0
    if found[0] in _MATURITY_WORDS or "maturity" in found:
        return 2
    return int(found[0] in ("time", "t") or (found[0] in _UNITS and len(found[0]) > 2))


def _maturity_order(cell: str) -> float | None:
    if numeral := numeral_in(cell):
        value = numeral.value(numeral.decimal_mark or ".", 0)
        return None if numeral.suffix or value != value else value
    return tenor_in(cell)


def _date_order(cell: str) -> float | None:
    return next((day.toordinal() for order in DATE_ORDERS if (day := parse_date(cell, order))), None)


def date_strength(label: str) -> int:
    return int(name_without_remark(label) in _DATE_NAMES)


MATURITIES = Key("maturities", "a maturity like 10, 6M or 10Y", _maturity_strength, _maturity_order)
MATURITY_DATES = Key(
    "maturity dates",
    "a date",
    lambda label: int(_maturity_strength(label) == 2),
    lambda cell: _date_order(cell) if is_date(cell) and not cell.isdecimal() else None,
)
