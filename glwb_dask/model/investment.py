"""What the account is invested in: a mix of the fund and bonds, or a credit from an index."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.errors import Infeasible
from glwb_dask.model.parameter import Choice, Number, setting
from glwb_dask.model.steps import Steps, interpolated

_INDEXED = {"crediting": lambda crediting: crediting == "index"}
_MOVE = Number(-1, 10, percent_of="of the fund")


@dataclass(frozen=True)
class Investment:
    equity_share: float = setting(1.0, Number(0, 1, percent_of="of the account"), "Share of the account in the fund")
    bond_maturity: float = setting(
        0.0,
        Number(0, 50),
        "Maturity of the account's bonds, or 0 for cash",
        unit="years",
        used_when={"equity_share": lambda share: share < 1},
    )
    equity_shock: float = setting(0.0, _MOVE, "Stress on the fund")
    crediting: str = setting("fund", Choice(("fund", "index")), "Whether the account holds the fund or earns a credit")
    credit_cap: float | None = setting(
        None, Number(0, 1, percent_of="a year"), "Highest credit", default_text="no cap", used_when=_INDEXED
    )
    credit_participation: float = setting(
        1.0, Number(0, 5, percent_of="of the rise"), "Share of a rise that is credited", used_when=_INDEXED
    )
    credit_floor: float = setting(0.0, Number(-1, 0, percent_of="a year"), "Lowest credit", used_when=_INDEXED)
    credit_buffer: float = setting(
        0.0, Number(0, 1, percent_of="of the index"), "Fall that the insurer absorbs", used_when=_INDEXED
    )
    index_return: float = setting(
        0.0, Number(-1, 3, percent_of="of the index"), "Return since the last anniversary", used_when=_INDEXED
    )
    bond_shock: float = 0.0
    """What rate_shift does to the account's bonds today. It is no setting."""

    def __post_init__(self) -> None:
        if self.is_indexed and self.equity_share != 1:
            raise Infeasible(
                f'equity_share is {self.equity_share:g}, but with crediting = "index" the account holds no fund. '
                "Write equity_share = 1. A share of the index's rise is credit_participation."
            )
        if self.is_indexed and self.credit_buffer and not self.credit_floor:
            raise Infeasible(
                f"credit_buffer is {self.credit_buffer:g}, but credit_floor = 0 absorbs every fall already. "
                "For a buffered annuity, write credit_floor = -1."
            )

    @property
    def is_indexed(self) -> bool:
        return self.crediting == "index"

    @property
    def has_bonds(self) -> bool:
        return self.equity_share < 1 and self.bond_maturity > 0

    def account_factor(self, equity_share: Any, equity_shock: Any) -> Any:
        """What the stresses on the fund and the curve multiply today's account by. For numbers, or arrays by policy."""
        return 1.0 if self.is_indexed else 1 + equity_share * equity_shock + (1 - equity_share) * self.bond_shock

    def bond_move(self, equity_share: Any, bump: float | Steps) -> Any:
        """What a small further shift of the zero rates adds to that factor."""
        maturity = self.bond_maturity
        return -(1 - equity_share) * (1 + self.bond_shock) * maturity * interpolated(bump, maturity)

    @property
    def index_level(self) -> float:
        """Today's, after any shock, over that of the last anniversary."""
        return (1 + self.index_return) * (1 + self.equity_shock)

    def credit(self, returns: Floats) -> Floats:
        """For the index's returns over a policy year."""
        on_a_rise = self.credit_participation * returns
        if self.credit_cap is not None:
            on_a_rise = np.minimum(on_a_rise, self.credit_cap)
        on_a_fall = np.maximum(np.minimum(returns + self.credit_buffer, 0), self.credit_floor)
        return np.where(returns > 0, on_a_rise, on_a_fall)

    @property
    def credit_kinks(self) -> list[float]:
        """The returns at which the credit bends."""
        kinks = [0.0, -self.credit_buffer, self.credit_floor - self.credit_buffer]
        if self.credit_cap is not None and self.credit_participation:
            kinks.append(self.credit_cap / self.credit_participation)
        return [kink for kink in kinks if kink > -1]
