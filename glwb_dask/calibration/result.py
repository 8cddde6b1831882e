"""A fit, with what is needed to judge it, and the file that a sweep can extend."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from glwb_dask._version import __version__
from glwb_dask.readers.toml import as_toml


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Mapping[str, Any]):
    """The fitted settings, as a mapping: `glwb.value(**fit)` works.

    `quotes` has a row for each quote used, with its market and model volatility. `errors` and `rms_error` are model
    less market, in `unit`. `dropped` counts the quotes left out, by kind. With a random clock, `quotes` and
    `errors` also have the best fit without one, and for `gbm`, `heston` has that model's usual five parameters.
    """

    settings: dict[str, Any]
    quotes: pd.DataFrame
    unit: str
    dropped: dict[str, int]
    source: str
    fingerprint: str
    assumptions: list[str]
    warnings: list[str]
    heston: dict[str, float] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Any:
        return self.settings[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.settings)

    def __len__(self) -> int:
        return len(self.settings)

    @property
    def _gaps(self) -> pd.Series:
        return (self.quotes.model - self.quotes.market) * (1e4 if self.unit == "bp" else 100)

    @property
    def rms_error(self) -> float:
        return float(np.sqrt((self._gaps**2).mean()))

    @property
    def errors(self) -> pd.DataFrame:
        by_date = self._gaps.groupby(self.quotes.iloc[:, 0])
        errors = by_date.agg(
            quotes="count", mean="mean", rms=lambda g: np.sqrt((g**2).mean()), largest=lambda g: abs(g).max()
        )
        if "without_clock" in self.quotes:
            errors["rms_without_clock"] = np.sqrt(self._squares_without_clock.groupby(self.quotes.iloc[:, 0]).mean())
        return errors

    @property
    def _squares_without_clock(self) -> pd.Series:
        return (100 * (self.quotes.without_clock - self.quotes.market)) ** 2

    def __repr__(self) -> str:
        dropped = ", ".join(f"{count:,} {kind}" for kind, count in self.dropped.items())
        without = (
            f", and {np.sqrt(self._squares_without_clock.mean()):.3f} without the clock"
            if "without_clock" in self.quotes
            else ""
        )
        heston = ", ".join(f"{name} = {value:.6g}" for name, value in self.heston.items())
        return "\n".join(
            [
                f"{self.source}: {len(self.quotes):,} quotes used. Dropped: {dropped}.",
                *self.assumptions,
                f"\nModel less market, in {self.unit}:",
                self.errors.reset_index().to_string(index=False, float_format="{:.3f}".format),
                f"Root mean square error: {self.rms_error:.3f} {self.unit}{without}\n",
                *(f"{name} = {_toml(value, 6)}" for name, value in self.settings.items()),
                *[f"\nAs Heston's model: {heston}"] * bool(heston),
            ]
        )

    def to_toml(self) -> str:
        by_date = [
            {"maturity": round(date, 4), "quotes": int(row.quotes), "rms": round(row.rms, 4)}
            for date, row in self.errors.iterrows()
        ]
        record = {
            "release": __version__,
            "quotes": self.source,
            "fingerprint": self.fingerprint,
            "quotes_used": len(self.quotes),
        }
        record |= {"dropped": self.dropped, "assumptions": self.assumptions, "warnings": self.warnings}
        record |= {"error_unit": self.unit, "rms_error": round(self.rms_error, 4), "errors": by_date}
        tables = {"base": self.settings, "calibration": record}
        return "\n".join(
            f"[{title}]\n" + "".join(f"{k} = {_toml(v)}\n" for k, v in table.items()) for title, table in tables.items()
        )


def _toml(value: Any, digits: int = 12) -> str:
    if isinstance(value, list) and value:
        return "[" + "".join(f"\n    {as_toml(item, digits)}," for item in value) + "\n]"
    return as_toml(value, digits)
