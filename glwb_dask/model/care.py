"""How long-term care is paid, beyond its rate."""

from dataclasses import dataclass

from glwb_dask.errors import Infeasible
from glwb_dask.model.ages import OLDEST_AGE
from glwb_dask.model.parameter import Flag, Number, Whole, setting

_PAYS = ({"ltc_rate": lambda rate: rate > 0}, {"ltc_multiplier": lambda multiplier: multiplier > 1})
_YEARS = Whole(0, OLDEST_AGE)


@dataclass(frozen=True)
class Care:
    ltc_multiplier: float = setting(1.0, Number(1, 10), "Multiplier on the income while claiming")
    ltc_waiting_years: int = setting(0, _YEARS, "First anniversary with LTC", unit="years", used_when=_PAYS)
    ltc_years: int | None = setting(
        None, _YEARS, "Most policy years with LTC", unit="years", default_text="no limit", used_when=_PAYS
    )
    ltc_years_used: int = setting(
        0,
        _YEARS,
        "Policy years with LTC before the current one",
        unit="years",
        used_when={"ltc_years": lambda years: years is not None},
    )
    ltc_until_depleted: bool = setting(False, Flag(), "Pay LTC only as far as the account can", used_when=_PAYS)

    def __post_init__(self) -> None:
        if self.ltc_years is not None and self.ltc_years_used > self.ltc_years:
            raise Infeasible(
                f"ltc_years_used is {self.ltc_years_used}, more than ltc_years {self.ltc_years}. "
                f"For a policy that has used them all, write ltc_years_used = {self.ltc_years}."
            )

    @property
    def years_left(self) -> int | None:
        """From the start of the current policy year."""
        return None if self.ltc_years is None else self.ltc_years - self.ltc_years_used
