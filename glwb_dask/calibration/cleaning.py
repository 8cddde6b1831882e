"""From option quotes as they were read to volatilities on the forward, less those that cannot be right."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from glwb_dask.calibration.arbitrage import most_without_arbitrage, without_calendar_arbitrage
from glwb_dask.calibration.europeans import black, implied_deviations
from glwb_dask.calibration.parity import Parity, parities, shows_early_exercise

Curve = Callable[[float], float]
_PRICE_ROUNDING = 1e-6
_HALF_SPREAD = 2.5e-3
"""That a quote is taken to have if it is only a volatility."""
_LEAST_VOLATILITY = 0.005
"""Vendors write a tiny one where they have none."""
_AT_THE_MONEY = 1e-6


class Cleaned(NamedTuple):
    quotes: pd.DataFrame
    """With maturity, strike, forward and market."""
    dropped: dict[str, int]
    """With the quotes, these add up to those given."""
    forwards_from_parity: int
    shows_early_exercise: bool


def cleaned(quotes: pd.DataFrame, discount: Curve, has_curve: bool, forward: Curve) -> Cleaned:
    has_prices = "bid" in quotes
    dropped = Counter(dict.fromkeys(["expired", "zero-bid", "crossed", "arbitrage"], 0))
    tests = {"expired": quotes.maturity <= 0}
    if has_prices:
        tests |= {"zero-bid": ~(quotes.bid > 0), "crossed": ~(quotes.ask >= quotes.bid)}
    else:
        tests |= {"zero-bid": ~(quotes.volatility > _LEAST_VOLATILITY)}
    for kind, fails in tests.items():
        dropped[kind] += int(fails[quotes.index].sum())
        quotes = quotes[~fails[quotes.index]]

    series = [part for _, part in quotes.groupby(["maturity", "series"])]
    implied = parities(series, discount, has_curve) if has_prices else [None] * len(series)
    smiles = []
    out_of_the_money = 0
    for part, parity in zip(series, implied, strict=True):
        maturity = float(part.maturity.iloc[0])
        if parity is None:
            parity = Parity(float(part.forward.iloc[0]) if "forward" in part else forward(maturity), discount(maturity))
        if "is_call" in part:
            part = part[np.where(part.is_call, 1, -1) * (part.strike / parity.forward - 1) > -_AT_THE_MONEY]
        out_of_the_money += len(part)
        if len(part):
            smiles.append(_smile(part.sort_values("strike"), maturity, parity))
    smiles = without_calendar_arbitrage(smiles)

    empty = pd.DataFrame(columns=["maturity", "strike", "forward", "market"], dtype=float)
    found = pd.concat(smiles, ignore_index=True) if smiles else empty
    dropped["arbitrage"] = out_of_the_money - len(found)
    if len(quotes) > out_of_the_money:
        dropped["in the money"] = len(quotes) - out_of_the_money
    from_parity = sum(parity is not None for parity in implied)
    return Cleaned(found, dict(dropped), from_parity, has_prices and shows_early_exercise(series))


def scatter(quotes: pd.DataFrame) -> float:
    """The noise in the volatilities, which no smooth smile can follow: from how each lies beside its neighbours."""
    squares = []
    for _, smile in quotes.groupby(["maturity", "forward"]):
        by_strike = smile.groupby("strike").market.mean()
        strikes, market = by_strike.index.to_numpy(), by_strike.to_numpy()
        if len(strikes) > 4:
            share = (strikes[1:-1] - strikes[:-2]) / (strikes[2:] - strikes[:-2])
            off = market[1:-1] - (1 - share) * market[:-2] - share * market[2:]
            squares += (np.diff(off) ** 2 / 5).tolist()  # The difference takes out the smile's own curvature.
    return float(np.sqrt(np.mean(squares))) if squares else 0.0


def _smile(part: pd.DataFrame, maturity: float, parity: Parity) -> pd.DataFrame:
    strikes = part.strike.to_numpy(float) / parity.forward
    logs, root = np.log(strikes), np.sqrt(maturity)
    if "bid" in part:
        low, high = (part[side].to_numpy() / (parity.discount * parity.forward) for side in ("bid", "ask"))
        prices, most = (low + high) / 2, np.minimum(strikes, 1)
        is_sound = (prices > 1e-12) & (prices < most)
        volatilities = implied_deviations(logs, np.where(is_sound, prices, 0.01 * most)) / root
    else:
        volatilities, is_sound = part.volatility.to_numpy(), np.ones(len(part), dtype=bool)
        low, high = (black(logs, root * (volatilities + side * _HALF_SPREAD)) for side in (-1, 1))

    as_call = np.maximum(1 - strikes, 0)
    bids, asks = low + as_call - _PRICE_ROUNDING, high + as_call + _PRICE_ROUNDING
    # Between choices that keep equally many, the quotes nearer to their neighbours stay.
    usual = pd.Series(volatilities).rolling(7, center=True, min_periods=1).median().to_numpy()
    worth = 1 - np.minimum(abs(volatilities - usual), 1) / (len(part) + 1)
    kept = np.flatnonzero(is_sound)
    kept = kept[most_without_arbitrage(strikes[kept], bids[kept], asks[kept], worth[kept])]
    levels = part.strike.to_numpy(float)[kept]
    return pd.DataFrame(
        {"maturity": maturity, "strike": levels, "forward": parity.forward, "market": volatilities[kept]}
    )
