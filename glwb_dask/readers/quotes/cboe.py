"""The lines above the header of Cboe's download: the index's level, and the time in the user's own language."""

import datetime
import re

from glwb_dask.readers.cells.dates import parse_date
from glwb_dask.readers.finding.labels import without_accents
from glwb_dask.readers.finding.table import Table

_MONTHS = {
    "jan": "ene gen janv",
    "feb": "fev",
    "mar": "mrt maa",
    "apr": "abr avr",
    "may": "mai mag mei maj",
    "jun": "juin giu",
    "jul": "juil lug",
    "aug": "ago aou",
    "sep": "set",
    "oct": "okt ott out",
    "dec": "dez dic",
}
_FRIDAY = 4


def spot_in(table: Table) -> float | None:
    """As in "Last: 6632.19", or before 2021 after the index's name: "SPX (S&P 500 INDEX) 6632.19 +1.00"."""
    level = r"(\d[\d,]*(?:\.\d+)?)"
    found = re.search(rf"\blast:\s*{level}|^\S+ \(.*?\) {level} [+-]?\d", " ".join(table.titles), re.IGNORECASE)
    return float((found[1] or found[2]).replace(",", "")) if found else None


def day_in(table: Table) -> datetime.date | None:
    """A download at a weekend has Friday's prices."""
    for title in table.titles:
        if not re.search(r"^date\b|\d:\d\d", text := without_accents(title).lower()):
            continue
        text = re.sub(r"\d\d?[:.h]\d\d(?![.\d]).*|\bbid\b.*", "", text.removeprefix("date"))
        for month, others in _MONTHS.items():
            text = re.sub(rf"\b({others.replace(' ', '|')})[a-z]*", month, text)
        if day := parse_date(text, "day_first" if "." in text else "month_first"):
            return day - datetime.timedelta(days=max(day.weekday() - _FRIDAY, 0))
    return None
