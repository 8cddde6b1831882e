"""The unit in which a column's numbers are written."""

from typing import NamedTuple

from glwb_dask.readers.options import UNIT_EXPONENTS

PER_YEAR = {"years": 1, "months": 12, "weeks": 365.25 / 7, "days": 365.25}
AMOUNT_EXPONENTS = {"ones": 0, "cents": -2, "thousands": 3, "millions": 6}


class Unit(NamedTuple):
    name: str = ""
    """Nothing for our own."""

    @property
    def exponent(self) -> int:
        return (UNIT_EXPONENTS | AMOUNT_EXPONENTS).get(self.name, 0)

    @property
    def per_year(self) -> float:
        return PER_YEAR.get(self.name, 1)
