"""What a file of rates quotes: zero rates, par yields or prices, and for which maturity."""

import re
from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.readers.finding.labels import words
from glwb_dask.readers.finding.maturities import tenor_within
from glwb_dask.readers.meaning.bootstrap import PERIODS_A_YEAR, from_zero_rates
from glwb_dask.readers.meaning.curve_words import compounding_in, kind_in
from glwb_dask.readers.paths.checks import OVERRIDE
from glwb_dask.readers.paths.options import RateOptions
from glwb_dask.readers.paths.table import PathTable

_HIGHEST_TYPICAL_RATE = 0.4
_IN_WORDS = {"zero": "zero rates", "par": "par yields", "price": "zero-coupon prices"}


class Quoting(NamedTuple):
    kind: str
    maturity: float
    compounding: str

    def __str__(self) -> str:
        compounding = "" if self.kind == "price" else f"{self.compounding} "
        return f"{compounding}{_IN_WORDS[self.kind]} for {self.maturity:g} years"

    @property
    def coupons_a_year(self) -> int:
        return PERIODS_A_YEAR[self.compounding] if self.kind == "par" else 0

    def as_rates(self, table: PathTable) -> Floats:
        """Prices become continuous zero rates."""
        if self.kind != "price":
            floor = -1 / max(self.maturity, 1) ** (self.compounding == "simple")
            table.refuse_where(table.values <= floor, lambda value: f"a rate of {value:.0%} will not do.")
            return table.values
        table.refuse_where(table.values <= 0, lambda value: f"a price of {value:g} will not do. It must be above 0.")
        return -np.log(table.values) / self.maturity

    def continuous(self, rates: Floats) -> Floats:
        """Par yields stay as they are: their zero rate depends on the rest of the curve."""
        if self.kind != "zero":
            return rates
        return -from_zero_rates(np.array(self.maturity), rates, self.compounding) / self.maturity


def kind_of_rates(table: PathTable, options: RateOptions) -> str:
    found = set(words(table.heading))
    is_price = any(re.fullmatch(r"prices?|\w*zcbp?", word) for word in found) and not found & {"yield", "rate"}
    headed = kind_in(table.heading) or ("par" if "coupon" in found else None)
    headed = "price" if is_price or headed == "discount" else headed
    if headed == "forward" and not options.trust:
        raise table.error(f"{table.heading!r} are forward rates. Give zero rates, par yields or prices. {OVERRIDE}")
    return str(_settled(table, options, "kind", None if headed == "forward" else headed) or "zero")


def quoting_of(table: PathTable, options: RateOptions) -> Quoting:
    kind = kind_of_rates(table, options)
    tenor = tenor_within(table.heading)
    maturity = _settled(table, options, "maturity", round(tenor[0], 9) if tenor else None)
    if not maturity:
        raise table.error(f'maturity is missing. Say what these {_IN_WORDS[kind]} are for, like maturity = "10Y".')
    headed = compounding_in(table.heading, is_title=True)
    compounding = _settled(table, options, "compounding", headed) or ("semiannual" if kind == "par" else "continuous")
    if kind == "par" and compounding not in PERIODS_A_YEAR:
        raise table.error(f"for par yields, compounding is the coupon frequency: {', '.join(PERIODS_A_YEAR)}.")
    return Quoting(kind, float(maturity), str(compounding))


def _settled(table: PathTable, options: RateOptions, name: str, headed: float | str | None) -> float | str | None:
    """An option, or what the header says. They must not differ."""
    stated: float | str | None = getattr(options, name)
    is_same = stated == headed or (isinstance(stated, float) and abs(stated - float(headed or 0)) < 0.005)
    if stated is not None and headed is not None and not is_same and not options.trust:
        raise table.error(f"{name} is {stated!r}, but {table.heading!r} says {headed!r}. Leave out {name}. {OVERRIDE}")
    return headed if stated is None else stated


def check_level(table: PathTable, rates: Floats, quoting: Quoting) -> None:
    typical = float(np.median(rates))
    if quoting.kind == "price" and not -0.05 < typical < _HIGHEST_TYPICAL_RATE / 2:
        advice = 'Check maturity and kind. For prices per 100, and only then, set units = "percent".'
    elif typical > _HIGHEST_TYPICAL_RATE:
        advice = 'For percentages, set units = "percent".'
        if (table.values < 1.1).mean() > 0.99:
            advice = f'For zero-coupon prices, set kind = "price". {advice}'
    else:
        return
    raise table.error(f"as {quoting}, a typical rate would be {typical:.0%}. {advice} {OVERRIDE}")
