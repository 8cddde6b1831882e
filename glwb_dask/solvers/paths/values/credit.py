"""The law of an index's credit at the next anniversary, as weights on a few growths of the account."""

from functools import lru_cache

import numpy as np
from scipy.signal import fftconvolve

from glwb_dask.arrays import Floats
from glwb_dask.model.funds import Fund
from glwb_dask.model.investment import Investment
from glwb_dask.solvers.tree_imex.market.laws import period_law

_SPACING = 0.004
"""Of the index's log."""
_FIRST_SHIFT, _SHIFTS = -1500, 2500
_STEPS = np.arange(1, 29)
_CREDITS_TRIED = 0.012 * _STEPS * (1 + 0.08 * _STEPS)
"""To each side of 0. Values are nearly linear between two of them."""


@lru_cache(maxsize=16)
def credited_growths(investment: Investment) -> Floats:
    """With the floor and the cap, on which the credit has atoms."""
    least, most = investment.credit(np.array([-1.0, 1e3]))
    most = max(most, least + _CREDITS_TRIED[0])
    return 1 + np.unique(np.concatenate([-_CREDITS_TRIED, [0], _CREDITS_TRIED]).clip(least, most).round(12))


class CreditLaw:
    """The index's log return over the policy year is a known shift, plus the fund's own move until the anniversary."""

    def __init__(self, investment: Investment, fund: Fund, clock: float, extra_variance: float) -> None:
        law = period_law(fund, _SPACING, clock, extra_variance, 1.0)
        logs = _SPACING * (_FIRST_SHIFT + law.first + np.arange(_SHIFTS + len(law.weights) - 1))
        growths, nodes = 1 + investment.credit(np.expm1(logs)), credited_growths(investment)
        below = np.clip(nodes.searchsorted(growths) - 1, 0, len(nodes) - 2)
        upper_share = (growths - nodes[below]) / np.diff(nodes)[below]
        shares = np.zeros((len(logs), len(nodes)))
        shares[np.arange(len(logs)), below] = 1 - upper_share
        shares[np.arange(len(logs)), below + 1] = upper_share
        weights = fftconvolve(shares, law.weights[::-1, None], mode="valid", axes=0)
        self._table = np.stack([weights, np.gradient(weights, _SPACING, axis=0)], axis=1)

    def weights(self, shifts: Floats) -> Floats:
        """[..., the weight or its slope in the shift, growth]."""
        places = np.clip(shifts / _SPACING - _FIRST_SHIFT, 0, _SHIFTS - 1.001)
        below = places.astype(np.int64)
        upper_share = (places - below)[..., None, None]
        return np.asarray(self._table[below] + upper_share * (self._table[below + 1] - self._table[below]))


credit_law = lru_cache(maxsize=128)(CreditLaw)
