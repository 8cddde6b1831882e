"""The names that central banks give to the points of their curves, and what each series quotes."""

import re
from typing import NamedTuple

from glwb_dask.readers.finding.maturities import tenor_in, tenor_within


class Series(NamedTuple):
    name: str
    kind: str | None = None
    compounding: str | None = None
    units: str | None = None


TREASURY_PAR = Series("the US Treasury", "par", "semiannual", "percent")
BANK_OF_ENGLAND_SPOT = Series("the Bank of England", "zero", "continuous", "percent")
_ECB_TENOR = r"[_ ](?=\d)(?:(?P<years>\d+)Y)?(?:(?P<months>\d+)M)?"
_CODES = {
    rf"SR{_ECB_TENOR}": Series("SR", "zero", "continuous", "percent"),
    rf"PY{_ECB_TENOR}": Series("PY", "par", None, "percent"),
    rf"IF{_ECB_TENOR}": Series("IF", "forward"),
    r"D?GS(?:(?P<months>\d+)MO?|(?P<years>\d+))": TREASURY_PAR._replace(name="DGS"),
    r"RIFLGFC(?:M(?P<months>\d\d)|Y(?P<years>\d\d))_N": TREASURY_PAR._replace(name="RIFLGFC"),
    r"SVENY(?P<years>\d\d)": Series("SVENY", "zero", "continuous", "percent"),
    r"SVENPY(?P<years>\d\d)": Series("SVENPY", "par", "semiannual", "percent"),
    r"SVEN1?F(?P<years>\d\d)": Series("SVENF", "forward"),
    r"ZC(?P<hundredths>\d{3,4})YR": Series("ZC", "zero"),
}
_PATTERNS = {re.compile(rf"(?<![A-Z\d]){code}(?![A-Z\d])"): series for code, series in _CODES.items()}
_PER_YEAR = {"years": 1, "months": 12, "hundredths": 100}


def point_named(label: str) -> tuple[Series, float] | None:
    """The series and the maturity in a label such as SR_10Y, DGS3MO, 10 Yr or "Spot rate 10-year"."""
    if not re.search(r"\d|^o/?n$|^overnight$|year|month|week|day", label, re.IGNORECASE):
        return None
    for pattern, series in _PATTERNS.items():
        if match := pattern.search(label.upper()):
            return series, sum(int(count or 0) / _PER_YEAR[unit] for unit, count in match.groupdict().items())
    if (years := tenor_in(label)) is not None:
        return Series(""), years
    found = tenor_within(label)
    return (Series(found[1]), found[0]) if found else None
