"""The fund on its random clock, in closed form. Over dt its cumulant is scale·ν·(K(z) − zK(1))·dt."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from glwb_dask.arrays import Complex, Floats
from glwb_dask.model.fund_law import FundLaw, Piece
from glwb_dask.model.funds import Fund
from glwb_dask.model.steps import Steps

_SMALL = 1e-5


def log_transform(
    fund: Fund, law: FundLaw, z: Complex, pieces: Sequence[Piece], cumulants: Complex | None = None
) -> Complex:
    """log E exp(z·Y), for the fund's log growth Y less interest, from today to the end of the pieces.

    It is A + B·ν₀, where B′ = ½η²B² − βB + scale·ψ and A′ = κB, solved back from the end.
    `cumulants` is K(z), if that is known.
    """
    compensated = (fund.cumulant(z) if cumulants is None else cumulants) - z * fund.compensator()
    half_square, reversion = law.variance_volatility**2 / 2, law.variance_reversion
    loading = law.fund_variance_correlation * law.variance_volatility * fund.diffusion
    level: Any = 0.0
    slope: Any = 0.0
    for length, scale in reversed(pieces):
        pull = reversion - z * loading * scale**0.5
        speed = np.sqrt(pull**2 - 4 * half_square * scale * compensated)
        limit = 2 * scale * compensated / (pull + speed)
        decay = np.exp(-speed * length)
        integral = (slope - limit) * (1 - decay) / speed
        bend = half_square * integral
        level = level + reversion * (limit * length + integral * _log_ratio(bend))
        slope = limit + (slope - limit) * decay / (1 - bend)
    return np.asarray(level + slope * law.initial_variance)


def log_transforms(fund: Fund, law: FundLaw, z: Complex, maturities: Floats) -> Complex:
    """[maturity, z]."""
    cumulants = fund.cumulant(z)
    if isinstance(law.variance_scale, Steps):
        return np.array([log_transform(fund, law, z, law.pieces(0.0, own), cumulants) for own in maturities.tolist()])
    lengths: Any = maturities[:, None]
    return log_transform(fund, law, z, [Piece(lengths, law.variance_scale)], cumulants)


def _log_ratio(x: Complex) -> Complex:
    """−log(1 − x)/x, which goes to 1 with η."""
    is_small = np.abs(x) < _SMALL
    return np.where(is_small, 1 + x * (1 / 2 + x / 3), -np.log(1 - x) / np.where(is_small, 1, x))


def heston_parameters(volatility: float, law: FundLaw) -> dict[str, float]:
    """Of `gbm` with that volatility on this clock."""
    return {
        "v0": volatility**2 * law.initial_variance,
        "kappa": law.variance_reversion,
        "theta": volatility**2,
        "xi": volatility * law.variance_volatility,
        "rho": law.fund_variance_correlation,
    }
