"""The least base fee that pays for the claims."""

from collections.abc import Callable
from functools import cache

from glwb_dask.arrays import Floats
from glwb_dask.errors import Infeasible

_LOWEST, _HIGHEST = 1e-5, 0.2
_LEAST_RISE = 1.2
_CLOSENESS = 1e-7


def fair_rider_fee(claims_and_fees_at: Callable[[float], Floats]) -> float:
    """A higher fee empties the account sooner, so the fees can overtake the claims and fall behind again."""
    from scipy.optimize import brentq, minimize_scalar

    legs_at = cache(claims_and_fees_at)

    def surplus(fee: float) -> float:
        claims, fees = legs_at(fee)
        return float(fees - claims)

    tried = [0.0, _LOWEST]
    while surplus(tried[-1]) < 0 and tried[-1] < _HIGHEST:
        claims, fees = legs_at(tried[-1])
        # The fee that would pay for these claims, if it changed nothing else. As a rule the root is above it.
        tried.append(min(tried[-1] * max(claims / fees if fees > 0 else _HIGHEST / _LOWEST, _LEAST_RISE), _HIGHEST))
    low, high = tried[-2:]
    if surplus(high) < 0:
        best = max(range(1, len(tried)), key=lambda at: surplus(tried[at]))
        low, high = tried[best - 1], tried[min(best + 1, len(tried) - 1)]
        high = minimize_scalar(lambda fee: -surplus(fee), bounds=(low, high), options={"xatol": 1e-4}).x
    if surplus(high) < 0:
        raise Infeasible(f"no base_fee up to {_HIGHEST:.0%} pays for the claims: the account runs out too soon.")
    return low if surplus(low) >= 0 else float(brentq(surplus, low, high, xtol=_CLOSENESS))
