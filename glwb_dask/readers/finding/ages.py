"""Ages as the key of a table."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from glwb_dask.errors import listed
from glwb_dask.readers.cells.sheet import Row
from glwb_dask.readers.finding.key import Key
from glwb_dask.readers.finding.labels import name_without_remark, without_accents, words
from glwb_dask.readers.finding.table import Table

BAND_STARTS = {"agefrom", "fromage", "agemin", "minage", "agestart", "startage", "agelow", "agelower", "agegrpstart"}
BAND_ENDS = {"ageto", "toage", "agemax", "maxage", "ageend", "endage", "agehigh", "ageupper"}
_AGE_WORDS = {"age", "ages", "alter", "eta", "edad", "idade", "leeftijd", "alder", "wiek", "vek", "ika", "возраст"}
_AGE_WORDS |= {"年齢", "年龄", "altersjahr", "lebensalter"}
_AGE_NAMES = _AGE_WORDS | {"x", "agex", "anb", "alb", "attainedage", "ageband", "agegroup", "agegrp"}
_QUALIFIERS = {"exact", "exacte", "attained", "issue", "entry", "at", "in", "x", "years", "year", "interval", "last"}
_QUALIFIERS |= {"nearest", "birthday", "vollendetes", "jahren", "en", "annees", "anos", "select", "class", "of"}
_OLDEST_IN_A_TABLE = 200
_YEARS = r"(?: ?(?:years?|yrs?|y|ans?|jahr|jahren?|anos?|anni|anno|jaar|ar|lat|лет|года?|歳|岁)\b\.?)?"
_NUMBER = rf"(\d{{1,3}})(?:[.,]0*)?{_YEARS}"
_AND_OVER = (
    r"\+|plus|(?:and|or|&) (?:over|more|above|older|up)|(?:et|ou) plus|und (?:mehr|alter)|u\. ?m\.|[yo] mas"
    r"|e (?:piu|oltre)|(?:e|ou) mais|(?:of|en) ouder|以上"
)
_SINGLE = re.compile(rf"\[?{_NUMBER}\]?")
_BAND = re.compile(rf"\[?{_NUMBER} ?(?:-|–|—|to|\.\.|a|bis)( unter| ?<)? ?{_NUMBER}\]?")
_HALF_OPEN = re.compile(r"\[(\d{1,3}) ?[,;-] ?(\d{1,3})[)\[]")
_OPEN_ABOVE = re.compile(rf"{_NUMBER} ?(?:{_AND_OVER}){_YEARS}|(?:>=|≥|_ge|ab) ?{_NUMBER}")
_OPEN_BELOW = re.compile(rf"(?:(<=|≤)|<|_lt|under|unter|less than|moins de|menos de) ?{_NUMBER}")


class Band(NamedTuple):
    """Both ends are included. An open band, like 85+, has its first age at both."""

    first: int
    last: int
    is_open: bool = False


@lru_cache(maxsize=4096)
def band_in(cell: str) -> Band | None:
    text = re.sub(r"^(age ?|y(?=[\d_])|')|\*+$", "", " ".join(without_accents(cell[:40]).lower().split()))
    if match := _SINGLE.fullmatch(text):
        band = Band(int(match[1]), int(match[1]))
    elif match := _BAND.fullmatch(text):
        band = Band(int(match[1]), int(match[3]) - bool(match[2]))
    elif match := _HALF_OPEN.fullmatch(text):
        band = Band(int(match[1]), int(match[2]) - 1)
    elif match := _OPEN_ABOVE.fullmatch(text):
        band = Band(first := int(match[1] or match[2]), first, is_open=True)
    elif match := _OPEN_BELOW.fullmatch(text):
        band = Band(0, int(match[2]) - (not match[1]))
    else:
        return None
    return (
        band._replace(last=min(band.last, _OLDEST_IN_A_TABLE))
        if band.first <= min(band.last, _OLDEST_IN_A_TABLE)
        else None
    )


def _name_strength(label: str) -> int:
    name, found = name_without_remark(label), set(words(label.partition("(")[0]))
    if name in BAND_STARTS:
        return 3
    return 2 if name in _AGE_NAMES else int(bool(found & _AGE_WORDS) and found <= _AGE_WORDS | _QUALIFIERS)


AGES = Key(
    "ages",
    f"a whole age up to {_OLDEST_IN_A_TABLE}, or a band like 60-64 or 85+",
    _name_strength,
    lambda cell: band.first if (band := band_in(cell)) else None,
    counts_up=True,
)
AGES_IN_BLOCKS = replace(AGES, fills_down=True)


def bands_of(table: Table, rows: Iterable[Row], column: int) -> list[tuple[Band, Row]]:
    """Where each band ends at the age at which the next starts, as in 60-61 and 61-62, that age is the next one's."""
    end, found = table.columns_named(BAND_ENDS)[:1], []
    for row in rows:
        text = row.cell(column) + "".join(f"-{row.cell(at)}" if row.cell(at) else "+" for at in end)
        if not (band := band_in(text)):
            raise table.error(f"{text!r} is not {AGES.example}.", row, column)
        found.append((band, row))
    joints = [(a.last, b.first) for a, b in pairwise(sorted({band for band, _ in found})) if a.first < a.last]
    if joints and all(last == first for last, first in joints):
        return [(band._replace(last=max(band.last - 1, band.first)), row) for band, row in found]
    return found


def consecutive(table: Table, ages: Collection[int], column: int, rows: Mapping[int, Row]) -> range:
    """The ages, which must have no gaps."""
    span = range(min(ages), max(ages) + 1)
    if missing := [age for age in span if age not in ages]:
        after = rows[min(age for age in ages if age > missing[0])]
        raise table.error(f"age {listed(missing)} is missing. Give every age, or bands like 60-64.", after, column)
    return span
