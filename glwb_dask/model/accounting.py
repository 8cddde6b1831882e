"""How the guarantee is booked as a market risk benefit."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.model.parameter import PER_YEAR, Choice, Number, rate, setting


@dataclass(frozen=True)
class Accounting:
    attributed_fees: str = setting("all", Choice(("all", "rider")), "The fees that may be set against claims")
    attributed_share: float = setting(
        1.0, Number(0, 1, percent_of="of the fees"), "Share of those fees that is set against claims"
    )
    credit_spread: float = setting(0.0, rate(-0.05, 0.2), "The insurer's own spread, continuous", unit=PER_YEAR)

    @property
    def has_spread(self) -> bool:
        return self.credit_spread != 0

    def discount(self, years: Any) -> Any:
        """For the spread alone."""
        return np.exp(-self.credit_spread * years)


def fair_share(claims: Floats, fees: Floats) -> Floats:
    """min(1, claims/F). Where there are no fees it is 1."""
    return np.where(fees > 0, np.clip(claims / np.where(fees > 0, fees, 1), 0, 1), 1.0)
