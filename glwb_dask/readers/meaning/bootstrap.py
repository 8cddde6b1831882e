"""Quoted rates to log discount factors."""

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.errors import InputError

PERIODS_A_YEAR = {"annual": 1, "semiannual": 2, "quarterly": 4, "monthly": 12}


def from_zero_rates(maturities: Floats, rates: Floats, compounding: str) -> Floats:
    if compounding == "continuous":
        return -rates * maturities
    if compounding == "simple":
        return -np.log(np.maximum(1 + rates * maturities, 1e-300))
    return -PERIODS_A_YEAR[compounding] * maturities * np.log1p(rates / PERIODS_A_YEAR[compounding])


def from_par_yields(maturities: Floats, yields: Floats, compounding: str) -> Floats:
    """Each maturity in turn, so that its bond is worth par on the log-linear curve.

    Coupons fall at whole periods before maturity, and a short first period earns pro rata. So a maturity within one
    period is a bill with simple interest.
    """
    from scipy.optimize import brentq

    if compounding not in PERIODS_A_YEAR:
        raise InputError(f"for par yields, compounding is the coupon frequency: {', '.join(PERIODS_A_YEAR)}.")
    knots, known = np.r_[0, maturities], [0.0]

    def excess(trial: float, dates: Floats, coupon: float) -> float:
        discounts = np.exp(np.interp(dates, knots[: len(known) + 1], [*known, trial]))
        return float(coupon * np.diff(dates, prepend=0) @ discounts + discounts[-1] - 1)

    for maturity, coupon in zip(maturities, yields, strict=True):
        dates = np.arange(maturity, 1e-9, -1 / PERIODS_A_YEAR[compounding])[::-1]
        try:
            known.append(brentq(excess, known[-1] - 50, known[-1] + 10, args=(dates, coupon), xtol=1e-15))
        except ValueError:
            raise InputError(f"no discount factor puts the {maturity:g}-year bond at par with {coupon:.3%}.") from None
    return np.array(known[1:])
