"""The parameters of a fund and its clock that are free, and their fit to implied volatilities."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glwb_dask.arrays import Floats
from glwb_dask.calibration.europeans import Europeans
from glwb_dask.calibration.fitting import Fit, Free, Residuals
from glwb_dask.errors import Infeasible
from glwb_dask.model.fund_law import FundLaw
from glwb_dask.model.funds import FUNDS, Fund
from glwb_dask.model.parameter import Number, declared
from glwb_dask.model.rates import HullWhite
from glwb_dask.model.steps import Steps

MOST_VARIANCE, _PULL_ON_VARIANCE = 1.5, 0.05
"""Quotes say little about the far tail, which a fit could make too heavy to value anything with."""
_SCALE = Free(1.0, Number(0.01, 100))
CLOCK = {
    "variance_volatility": Free(2.0, Number(0.01, 30)),
    "variance_reversion": Free(2.0, Number(0.05, 50)),
    "initial_variance": Free(1.0, Number(0.01, 30)),
    "fund_variance_correlation": Free(-0.5, Number(-0.95, 0.95)),
}
_MATURITIES_SEARCHED, _STRIKES_SEARCHED = 10, 25


class Fitted(NamedTuple):
    fund: Fund
    law: FundLaw
    values: dict[str, Any]
    """Of the fund's own parameters, and of the clock's where it has one."""
    volatilities: Floats
    fit: Fit


class FundFit:
    def __init__(
        self, model: str, held: Mapping[str, Any], knots: list[float], fits_clock: bool, rates: HullWhite
    ) -> None:
        """`knots` are the times from which each free scale holds."""
        self._model = model
        self._held = held
        self._knots = knots
        self._rates = rates
        self._parameters = declared(FUNDS[model], f"{model}_")
        free = {own.name: Free(own.default, own.kind) for own in self._parameters if isinstance(own.kind, Number)}
        if fits_clock:
            can_correlate = FUNDS[model]().diffusion > 0 and held.get(f"{model}_volatility") != 0
            free |= {name: own for name, own in CLOCK.items() if can_correlate or name != "fund_variance_correlation"}
        self._free = {name: own for name, own in free.items() if name not in held}
        self._free |= {f"variance_scale from {time:g}": _SCALE for time in knots[:-1]}

    def to(self, quotes: pd.DataFrame, searches_a_sample: bool) -> Fitted:
        """The search among starts may use some of the quotes. The best is then settled on all."""
        fit = Fit(self._free, len(quotes))
        searched = _spread_over(quotes) if searches_a_sample else quotes
        fit.search(self._residuals(self._europeans(searched), searched))
        if len(searched) < len(quotes):
            fit.settle(self._residuals(self._europeans(searched, fit.values), searched))
        fit.settle(self._residuals(europeans := self._europeans(quotes, fit.values), quotes))
        (fund, law), values = self._market(fit.values), {**self._held, **fit.values}
        names = [own.name for own in self._parameters] + [name for name in CLOCK if name in values]
        volatilities = europeans.volatilities(fund, law, quotes.market.to_numpy())
        return Fitted(fund, law, {name: values[name] for name in names}, volatilities, fit)

    def _europeans(self, quotes: pd.DataFrame, near: dict[str, float] | None = None) -> Europeans:
        log_strikes = np.log(quotes.strike / quotes.forward).to_numpy()
        return Europeans(
            quotes.maturity.to_numpy(), log_strikes, self._rates, None if near is None else self._market(near)
        )

    def _market(self, fitted: dict[str, float]) -> tuple[Fund, FundLaw]:
        model, values = self._model, {**self._held, **fitted}
        fund = FUNDS[model](**{own.name.removeprefix(f"{model}_"): values[own.name] for own in self._parameters})
        for name in ("fund_rate_correlation", "fund_variance_correlation"):
            if values.get(name) and not fund.diffusion:
                raise Infeasible(f"{name} is {values[name]:g}, but {model} has no Brownian part to correlate. Write 0.")
        if (
            self._knots
        ):  # The fund's own parameters set the level, so the last stretch, which never ends, has the scale 1.
            scales = (values.get(f"variance_scale from {time:g}", 1.0) for time in self._knots)
            values["variance_scale"] = Steps(tuple(zip(self._knots, scales, strict=True)))
        return fund, FundLaw(**{own.name: values[own.name] for own in declared(FundLaw) if own.name in values})

    def _residuals(self, europeans: Europeans, quotes: pd.DataFrame) -> Residuals:
        market = quotes.market.to_numpy()

        def residuals(values: dict[str, float]) -> Floats:
            fund, law = self._market(values)
            excess = math.log(max(highest_variance(fund, law) / MOST_VARIANCE, 1))
            pull = _PULL_ON_VARIANCE * math.sqrt(len(market)) * excess
            return np.append(europeans.volatilities(fund, law, market) - market, pull)

        return residuals


def highest_variance(fund: Fund, law: FundLaw) -> float:
    """Of a year's log return."""
    return fund.variance * law.scale_range[1] * law.high_clock


def _spread_over(quotes: pd.DataFrame) -> pd.DataFrame:
    def evenly(count: int, most: int) -> np.ndarray:
        return np.unique(np.linspace(0, count - 1, most).round().astype(np.int64))

    smiles = [smile for _, smile in quotes.groupby("maturity")]
    chosen = [smiles[at] for at in evenly(len(smiles), _MATURITIES_SEARCHED)]
    return pd.concat([smile.iloc[evenly(len(smile), _STRIKES_SEARCHED)] for smile in chosen])
