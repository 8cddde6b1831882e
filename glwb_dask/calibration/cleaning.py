"""From option quotes as they were read to volatilities on the forward, less those that cannot be right."""

from collections import Counter
from collections.abc import Callable

import numpy as np
import pandas as pd

from glwb_dask.arrays import Bools, Floats
from glwb_dask.calibration.europeans import black, implied_deviations

Curve = Callable[[float], float]
_NEAREST_PAIRS, _MOST_DISCOUNT_ERROR = 7, 5e-4
_VOLATILITY_ROUNDING, _PRICE_ROUNDING = 5e-4, 1e-6
_CALENDAR_SLACK = 0.9


def cleaned(
    quotes: pd.DataFrame, discount: Curve, has_curve: bool, forward: Curve
) -> tuple[pd.DataFrame, dict[str, int], int]:
    """Returns maturity, strike, forward and market; the counts dropped; and how many forwards are from parity."""
    dropped: Counter[str] = Counter(dict.fromkeys(["expired", "zero-bid", "crossed", "arbitrage"], 0))
    tests = {"expired": quotes.maturity <= 0}
    if "bid" in quotes:
        tests |= {"zero-bid": ~(quotes.bid > 0), "crossed": ~(quotes.ask >= quotes.bid)}
    else:
        tests |= {"zero-bid": ~(quotes.volatility > 0)}
    for kind, fails in tests.items():
        dropped[kind] += int(fails[quotes.index].sum())
        quotes = quotes[~fails[quotes.index]]
    series = [part for _, part in quotes.groupby(["maturity", "series"])]
    implied = _parities(series, discount, has_curve) if "bid" in quotes else [None] * len(series)
    smiles = []
    for part, parity in zip(series, implied, strict=True):
        maturity = float(part.maturity.iloc[0])
        level, factor = parity or (
            float(part.forward.iloc[0]) if "forward" in part else forward(maturity),
            discount(maturity),
        )
        smiles.append(_smile(part, maturity, level, factor, dropped))
    for earlier, at in zip(smiles, range(1, len(smiles)), strict=False):
        falls = _falls_below(smiles[at], earlier)
        dropped["arbitrage"] += int(falls.sum())
        smiles[at] = smiles[at][~falls]
    found = (
        pd.concat(smiles, ignore_index=True)
        if smiles
        else pd.DataFrame(columns=["maturity", "strike", "forward", "market"])
    )
    return found, dict(dropped), sum(parity is not None for parity in implied)


def _parities(series: list[pd.DataFrame], discount: Curve, has_curve: bool) -> list[tuple[float, float] | None]:
    """Call − put = D·(F − K). Strikes that lie close together do not show D. Then the curve or others do."""
    lines = []
    for part in series:
        middle, is_call = (part.bid + part.ask) / 2, part.is_call
        gaps = (middle[is_call].groupby(part.strike).mean() - middle[~is_call].groupby(part.strike).mean()).dropna()
        lines.append((float(part.maturity.iloc[0]), gaps, *_slope(gaps.index.to_numpy(float), gaps.to_numpy())))
    known = np.array(
        [(-np.log(d) / t, (t / (error + 1e-6)) ** 2) for t, _, d, error in lines if np.isfinite(error)]
    ).reshape(-1, 2)
    found: list[tuple[float, float] | None] = []
    for maturity, gaps, factor, error in lines:
        if error > _MOST_DISCOUNT_ERROR:
            is_pooled = not has_curve and known[:, 1].sum() > 1e4  # The rate is then known to within a point.
            factor = (
                float(np.exp(-maturity * np.average(known[:, 0], weights=known[:, 1])))
                if is_pooled
                else discount(maturity)
            )
        nearest = gaps.iloc[np.argsort(abs(gaps.to_numpy()))[:_NEAREST_PAIRS]]
        level = float(np.median(nearest.index + nearest.to_numpy() / factor)) if len(gaps) else 0
        found.append((level, factor) if level > 0 else None)
    return found


def _slope(strikes: Floats, gaps: Floats) -> tuple[float, float]:
    """D and its error, by medians, which one stale quote does not move."""
    if len(strikes) < 3:
        return 1.0, np.inf
    first, second = np.triu_indices(len(strikes), 1)
    factor = float(np.median((gaps[first] - gaps[second]) / (strikes[second] - strikes[first])))
    rest = gaps + factor * strikes
    error = 2 * np.median(abs(rest - np.median(rest))) / (strikes.std() * np.sqrt(len(strikes) - 2))
    return (factor, float(error)) if 0.05 < factor < 1.5 else (1.0, np.inf)


def _smile(part: pd.DataFrame, maturity: float, forward: float, discount: float, dropped: Counter[str]) -> pd.DataFrame:
    if "bid" in part:  # Of a call and a put at one strike, the one out of the money.
        part = part.assign(in_money=part.is_call == (part.strike < forward)).sort_values(["strike", "in_money"])
        part = part[part.in_money == part.groupby("strike").in_money.transform("min")]
    part = part.sort_values("strike")
    strikes = part.strike.to_numpy(float) / forward
    logs, root = np.log(strikes), np.sqrt(maturity)
    if "bid" in part:
        intrinsic = abs(1 - strikes) * part.in_money.to_numpy()
        low, high = (part[side].to_numpy() / (discount * forward) - intrinsic for side in ("bid", "ask"))
        prices = (low + high) / 2
        is_sound = (prices > 1e-12) & (prices < np.minimum(strikes, 1))
        volatilities = implied_deviations(logs, np.where(is_sound, prices, 0.01 * np.minimum(strikes, 1))) / root
    else:
        volatilities, is_sound = part.volatility.to_numpy(), np.ones(len(part), dtype=bool)
        low, high = (
            black(logs, root * np.maximum(volatilities + side * _VOLATILITY_ROUNDING, 1e-6)) for side in (-1, 1)
        )
    as_call = np.maximum(1 - strikes, 0)
    kept = np.flatnonzero(is_sound)
    kept = kept[
        _convex(strikes[kept], (low + as_call - _PRICE_ROUNDING)[kept], (high + as_call + _PRICE_ROUNDING)[kept])
    ]
    dropped["arbitrage"] += len(part) - len(kept)
    return pd.DataFrame(
        {
            "maturity": maturity,
            "strike": part.strike.to_numpy(float)[kept],
            "forward": forward,
            "market": volatilities[kept],
        }
    )


def _convex(strikes: Floats, bids: Floats, asks: Floats) -> np.ndarray:
    """The calls that are left once no spread or butterfly of them can be had for less than nothing."""

    def excesses(kept: np.ndarray) -> Floats:
        # A call is worth 1 at a strike of 0, and no more than the last one beyond its strike.
        places, offers = np.r_[0, strikes[kept], 1e9], np.r_[1, asks[kept], asks[kept[-1:]]]
        share = (places[1:-1] - places[:-2]) / np.maximum(places[2:] - places[:-2], 1e-300)
        chord = offers[:-2] + share * (offers[2:] - offers[:-2])
        return np.maximum(bids[kept] - chord, 0)

    kept = np.arange(len(strikes))
    while len(kept) > 1 and (excess := excesses(kept)).any():
        suspects = range(max(int(excess.argmax()) - 1, 0), min(int(excess.argmax()) + 2, len(kept)))
        kept = min(
            (np.delete(kept, at) for at in sorted(suspects, key=lambda at: -excess[at])),
            key=lambda rest: excesses(rest).sum(),
        )
    return kept


def _falls_below(smile: pd.DataFrame, earlier: pd.DataFrame) -> Bools:
    """Where the total variance is well below an earlier maturity's at the same moneyness."""
    if len(earlier) < 3:
        return np.zeros(len(smile), dtype=bool)
    before = np.interp(
        smile.strike / smile.forward, earlier.strike / earlier.forward, earlier.market**2 * earlier.maturity, 0, 0
    )
    return np.asarray(smile.market**2 * smile.maturity < _CALENDAR_SLACK * before)
