"""The gains of a hedge that is set at each stored date, and held until the next."""

import math

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.model.projection import MONTH, MONTHS_A_YEAR, Projection
from glwb_dask.solvers.paths.market.paths import MarketPaths


def hedge_gains(projection: Projection, paths: MarketPaths, equity_exposure: Floats, rate_exposure: Floats) -> Floats:
    """So far, deflated. Exposures are the liability's derivatives in the fund's log and in x, by date and path."""
    gains = np.zeros(equity_exposure.shape)
    if projection.hedge == "none":
        return gains
    months = projection.stored_months
    fund, deflators = paths.deflated_fund[months], paths.deflators[months[:-1]]
    gains[..., 1:, :] = equity_exposure[..., :-1, :] * deflators * (fund[1:] / fund[:-1] - 1)
    if projection.hedge == "delta_rho":
        bonds_held = -rate_exposure[..., :-1, :] / paths.rates.bond_duration(projection.rate_maturity)
        gains[..., 1:, :] += bonds_held * (_deflated_proceeds(projection, paths) - deflators)
    return gains.cumsum(axis=-2)


def _deflated_proceeds(projection: Projection, paths: MarketPaths) -> Floats:
    """Of one unit spent on the bond at each date but the last. If it matures before the next, it becomes cash."""
    bought, maturity = projection.stored_months[:-1], projection.rate_maturity
    held = min(projection.every, math.floor(maturity * MONTHS_A_YEAR + 1e-9))
    log_growths = paths.log_bonds(bought + held, maturity - held * MONTH) - paths.log_bonds(bought, maturity)
    return paths.deflators[bought + held] * np.exp(log_growths)
