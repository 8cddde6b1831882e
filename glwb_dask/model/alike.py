"""Many contracts that differ only in numbers, seen as one."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

from glwb_dask.model.contract import Contract

OWN_RATES = (
    "withdrawal_rate",
    "depleted_withdrawal_rate",
    "withdrawal_use",
    "ltc_rate",
    "ltc_multiplier",
    "indexation",
    "account_fee",
    "base_fee",
    "bonus_rate",
    "dividend_yield",
    "lapse_rate",
    "lapse_scale",
    "mass_lapse",
    "credit_cap",
    "credit_participation",
    "credit_floor",
    "credit_buffer",
    "credit_spread",
)
"""On paths, policies share their work however these differ. Any other setting splits them into lots, which is slower.

So no rule or check may rest on one of these, beyond whether it is one of the SWITCHING_VALUES.
"""
SWITCHING_VALUES = (0.0, 1.0)
_PARTS = [field.name for field in fields(Contract) if is_dataclass(field.default_factory)]


class Alike:
    """A contract with `columns` in place of some attributes. They are arrays by policy, or placeholders.

    All else is the example's, also what it works out from those attributes, such as `pays_care`.
    """

    def __init__(self, example: Any, columns: Mapping[str, Any], read: set[str] | None = None) -> None:
        self._example = example
        self._columns = columns
        self.read = set() if read is None else read
        """The columns that have been asked for."""

    def __getattr__(self, name: str) -> Any:
        if name in self._columns:
            self.read.add(name)
            return self._columns[name]
        found = getattr(self._example, name)
        return Alike(found, self._columns, self.read) if name in _PARTS else found


def rates_in(contract: Contract) -> dict[str, float]:
    """Those of OWN_RATES that are plain numbers in it."""
    settings = {name: value for part in _PARTS for name, value in vars(getattr(contract, part)).items()}
    settings |= vars(contract)
    return {name: settings[name] for name in OWN_RATES if isinstance(settings[name], float)}
