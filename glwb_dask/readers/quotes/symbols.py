"""What an exchange's symbol says of an option."""

import datetime
import re
from contextlib import suppress
from typing import NamedTuple

_STANDARD = re.compile(r"\.?([A-Z]{1,6}\d?) *(\d\d)(\d\d)(\d\d)([CP])(\d{8})")
"""As in SPX260320C03400000."""
_CBOE_BEFORE_2021 = re.compile(r"\d\d \w{3} ([\d.]+) \(([A-Z]{1,6})(\d\d)(\d\d)([A-X])[\d.]+(-\w+)?\)")
"""As in 25 Jun 420.00 (SPX2502F420-E). The letters A to L are the months of calls, and M to X those of puts."""
_AMERICAN_ROOTS = {"SPY", "QQQ", "IWM", "DIA", "EFA", "EEM", "VOO", "IVV", "VTI", "TLT", "GLD", "OEX"}


class Symbol(NamedTuple):
    series: str
    """SPX and SPXW share strikes and dates, but settle at different hours."""
    expiry: datetime.date
    is_call: bool
    strike: float

    @property
    def is_american(self) -> bool:
        return self.series.partition("-")[0] in _AMERICAN_ROOTS


def symbol_in(text: str) -> Symbol | None:
    with suppress(ValueError):
        if match := _STANDARD.fullmatch(text):
            root, year, month, day, kind, strike = match.groups()
            return Symbol(root, datetime.date(2000 + int(year), int(month), int(day)), kind == "C", int(strike) / 1000)
        if match := _CBOE_BEFORE_2021.fullmatch(text):
            strike, root, year, day, letter, exchange = match.groups()
            is_put, months_before = divmod(ord(letter) - ord("A"), 12)
            expiry = datetime.date(2000 + int(year), months_before + 1, int(day))
            return Symbol(root + (exchange or ""), expiry, not is_put, float(strike))
    return None
