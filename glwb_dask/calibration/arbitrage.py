"""Removing arbitrage from option quotes by dropping few of them."""

import numpy as np
import pandas as pd

from glwb_dask.arrays import Floats, Ints

_CALENDAR_SLACK = 0.9
_EARLIER_SMILES_COMPARED = 3


def most_without_arbitrage(strikes: Floats, bids: Floats, asks: Floats, worth: Floats) -> Ints:
    """The calls of the greatest total `worth` in which no spread or butterfly of neighbours costs less than nothing.

    Strikes rise, and all is over the forward. This is the longest convex subsequence, by dynamic programming.
    """
    # A call is worth 1 at a strike of 0. That one is always kept.
    strikes, bids, asks, worth = np.r_[0, strikes], np.r_[1, bids], np.r_[1, asks], np.r_[0, worth]

    def is_convex(low: Ints, middle: Ints | int, high: Ints) -> np.ndarray:
        share = (strikes[middle] - strikes[low]) / np.maximum(strikes[high] - strikes[low], 1e-300)
        return np.asarray(bids[middle] <= asks[low] + share * (asks[high] - asks[low])) & (bids[high] <= asks[middle])

    every = np.arange(len(strikes))
    if is_convex(every[:-2], every[1:-1], every[2:]).all():
        return every[:-1]
    # [last but one, last]: the worth of the best sequence that ends so.
    best = np.full((len(strikes), len(strikes)), -np.inf)
    before = np.zeros(best.shape, dtype=np.int64)
    best[0, 1:] = worth[1:]
    for middle in every[1:-1].tolist():
        low, high = every[:middle, None], every[None, middle + 1 :]
        reached = np.where(is_convex(low, middle, high), best[:middle, middle, None], -np.inf)
        before[middle, middle + 1 :] = reached.argmax(axis=0)
        best[middle, middle + 1 :] = reached.max(axis=0) + worth[middle + 1 :]
    middle, last = divmod(int(best.argmax()), len(strikes))
    kept = [last]
    while middle:
        kept.append(middle)
        middle, last = int(before[middle, last]), middle
    return np.array(kept[::-1]) - 1


def without_calendar_arbitrage(smiles: list[pd.DataFrame]) -> list[pd.DataFrame]:
    """Total variance must not fall well below an earlier maturity's at the same moneyness.

    Either quote of such a pair may be the stale one, so the quote that is in most of them goes first.
    """
    moneyness = [(smile.strike / smile.forward).to_numpy() for smile in smiles]
    variances = [(smile.market**2 * smile.maturity).to_numpy() for smile in smiles]
    kept = [np.arange(len(smile)) for smile in smiles]
    while smiles:
        conflicts = [np.zeros(len(smile)) for smile in smiles]
        for later, own in enumerate(kept):
            for earlier in range(max(later - _EARLIER_SMILES_COMPARED, 0), later):
                if len(other := kept[earlier]) < 3:
                    continue
                places, before = moneyness[earlier][other], variances[earlier][other]
                floor = _CALENDAR_SLACK * np.interp(moneyness[later][own], places, before, 0, 0)
                falling = own[variances[later][own] < floor]
                above = np.clip(places.searchsorted(moneyness[later][falling]), 1, len(other) - 1)
                higher = above - (before[above - 1] > before[above])
                conflicts[later][falling] += 1.001  # In a tie the later one goes.
                np.add.at(conflicts[earlier], other[higher], 1)
        worst = max(range(len(smiles)), key=lambda at: conflicts[at].max(initial=0))
        if not conflicts[worst].any():
            break
        kept[worst] = kept[worst][kept[worst] != conflicts[worst].argmax()]
    return [smile.iloc[own] for smile, own in zip(smiles, kept, strict=True)]
