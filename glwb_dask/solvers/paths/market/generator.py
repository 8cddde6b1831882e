"""Paths of the valuation's own fund and rates.

Each month is drawn under the measure of the bond that matures at its end, since that is what cash earns on a path.
Without a premium, the deflated fund and every deflated bond are then martingales, with no error from the step.
"""

import math

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.model.projection import MONTH, MONTHS_A_YEAR, Generator
from glwb_dask.model.rates import decayed
from glwb_dask.solvers.paths.market.clock import ClockedFund
from glwb_dask.solvers.paths.market.increments import draw_log_growth
from glwb_dask.solvers.tree_imex.market.timeline import Bridge, Market

_BATCH = 250
"""Each has its own random streams, so that more paths or more years leave the first ones as they are."""
_FOR_RATES, _FOR_FUND = range(2)


def generated(generator: Generator, months: int, market: Market) -> tuple[Floats, Floats, Floats | None]:
    """[month, path]: the fund's growth over each month, and from month 0 x and any ν."""
    rates = market.rates
    kappa, omega = rates.rate_reversion, rates.rate_volatility
    drawn_months = MONTHS_A_YEAR * math.ceil(months / MONTHS_A_YEAR)
    starts: Floats = np.arange(drawn_months, dtype=float) * MONTH
    bridge = Bridge.of(market, starts, np.full(drawn_months, MONTH))
    batches = range(math.ceil(generator.paths / _BATCH))
    shocks = np.hstack([_stream(generator, batch, _FOR_RATES).normal(size=(drawn_months, _BATCH)) for batch in batches])
    streams, variances = [_stream(generator, batch, _FOR_FUND) for batch in batches], None
    if market.law.has_clock:
        own_moves, variances = map(
            np.hstack, zip(*(_on_the_clock(market, starts, own) for own in streams), strict=True)
        )
        variances = variances[: months + 1, : generator.paths]
    else:
        own_moves = np.hstack([_own_moves(market, bridge, own) for own in streams])

    shock_size = math.sqrt(decayed(2 * kappa, MONTH))
    drift = -((omega * decayed(kappa, MONTH)) ** 2) / 2
    deviations = np.zeros((drawn_months + 1, shocks.shape[1]))
    for month in range(months):
        deviations[month + 1] = (
            math.exp(-kappa * MONTH) * deviations[month] + drift + omega * shock_size * shocks[month]
        )

    with_rate = (shock_size * (omega * bridge.at_end + bridge.with_end))[:, None]
    interest = -rates.log_bond(starts[:, None], MONTH, deviations[:-1])
    logs = interest + generator.equity_premium * MONTH + own_moves + with_rate * shocks - with_rate**2 / 2
    return np.exp(logs[:months, : generator.paths]), deviations[: months + 1, : generator.paths], variances


def _stream(generator: Generator, batch: int, use: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(generator.seed, spawn_key=(batch, use))))


def _own_moves(market: Market, bridge: Bridge, random: np.random.Generator) -> Floats:
    """[month, path]: the part of the fund's log return that does not go with the rate. Its exponential has mean 1."""
    laws = np.stack([bridge.clock, np.maximum(-bridge.extra_variance, 0)], axis=1).round(14)
    moves = []
    for of_year in laws.reshape(-1, MONTHS_A_YEAR, 2):
        is_steady = (of_year == of_year[0]).all()
        for clock, carried in (of_year[:1] if is_steady else of_year).tolist():
            count = _BATCH * MONTHS_A_YEAR if is_steady else _BATCH
            moves.append(draw_log_growth(market.fund, random, count, clock, carried) + carried / 2)
    return np.concatenate(moves).reshape(-1, _BATCH)


def _on_the_clock(market: Market, starts: Floats, random: np.random.Generator) -> tuple[Floats, Floats]:
    """The same, and ν."""
    fund, moves, variances = ClockedFund(market.fund, market.law), [], [np.full(_BATCH, market.law.initial_variance)]
    for start in starts.tolist():
        move, later = fund.draw(random, variances[-1], start, MONTH)
        moves.append(move)
        variances.append(later)
    return np.array(moves), np.array(variances)
