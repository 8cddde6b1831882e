"""The market of the paper's scheme as it is printed: a trinomial tree, and explicit jumps."""

import math
from functools import lru_cache

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.model.funds import Fund
from glwb_dask.model.scenario import Scenario
from glwb_dask.solvers.lanes import LANES
from glwb_dask.solvers.tree_imex.grid.grid import Grid
from glwb_dask.solvers.tree_imex.grid.traits import leaves_between_dates
from glwb_dask.solvers.tree_imex.market.laws import REACH, STAYING, Law, trimmed
from glwb_dask.solvers.tree_imex.printed.planning import tree_nodes
from glwb_dask.solvers.tree_imex.printed.step import PrintedSteps


def printed_market(scenario: Scenario, grid: Grid) -> tuple[PrintedSteps, Law]:
    """Branches match the exact one-step mean and variance of x. At the tree's edge they match the mean."""
    rates, steps, horizon = scenario.rates, grid.periods, scenario.contract.horizon
    nodes = tree_nodes(rates, horizon, steps, grid.nodes)[0] + np.arange(grid.nodes)
    mean_move = np.clip(nodes * math.expm1(-rates.rate_reversion / steps), -1, 1)
    moving = np.minimum(1 / 3 + mean_move**2, 1)
    moving[[0, -1]] = abs(mean_move[[0, -1]])
    branches = np.array([(moving - mean_move) / 2, 1 - moving, (moving + mean_move) / 2]).reshape(3, -1, LANES)
    law, variance = _explicit_jumps(scenario.fund, grid.spacing, 1 / steps)
    in_period = 1 if leaves_between_dates(scenario) else steps
    printed = PrintedSteps(
        branches=branches.transpose(1, 0, 2).reshape(-1, LANES).copy(),
        deviations=(nodes * math.sqrt(3) * rates.rate_deviation(1 / steps)).reshape(-1, LANES),
        mean_rates=rates.mean_rate(np.arange(horizon * steps) / steps),
        in_period=in_period,
        length=1 / steps,
        variance=variance,
        dividend_yield=scenario.contract.dividend_yield,
    )
    return printed, law if in_period == 1 or law is STAYING else _for_a_year(law, steps, grid.spacing)


def _for_a_year(law: Law, steps: int, spacing: float) -> Law:
    """The sum of `steps` moves. The tilt keeps the rounding of the FFT out of the rises."""
    reach, moves = math.ceil(REACH / spacing), law.first + np.arange(len(law.weights))
    tilted = np.zeros(1 << (steps * len(moves) + 2 * reach).bit_length())
    tilted[moves] = law.weights * np.exp(spacing / 2 * moves)
    summed = np.fft.irfft(np.fft.rfft(tilted) ** steps)
    return trimmed(summed[np.arange(-reach, reach + 1)], spacing, 1.0, is_tilted=True)


@lru_cache(maxsize=16)
def _explicit_jumps(fund: Fund, spacing: float, length: float) -> tuple[Law, float]:
    """I + length·J, and the variance that is left to the implicit step. Small jumps join that until this is monotone.

    J's compensating drift is a translation: as an explicit central difference it would be unstable without diffusion.
    """
    if not fund.has_jumps:
        return STAYING, fund.diffusion**2
    sizes, intensities, variance = _measure(fund, spacing)
    largest_first = np.argsort(-abs(sizes))
    retained = largest_first[np.cumsum(intensities[largest_first]) * length <= 1]
    chances = length * intensities[retained]
    sizes, chances = np.append(sizes[retained], 0), np.append(chances, 1 - chances.sum())
    law = trimmed(_spread_on_rows(sizes - math.log(chances @ np.exp(sizes)), chances, spacing), spacing, length)
    jump = (law.first + np.arange(len(law.weights))) * spacing
    return law, float(
        fund.diffusion**2 + max(variance - (law.weights @ jump**2 - (law.weights @ jump) ** 2) / length, 0)
    )


def _measure(fund: Fund, spacing: float) -> tuple[Floats, Floats, float]:
    """Jump sizes within reach, their intensities, and the variance of all jumps, the tiniest included."""
    reach = math.ceil(REACH / spacing)
    edges = spacing * np.r_[2.0 ** np.arange(-16, 0), 1 : reach + 1, reach * 1.3 ** np.arange(1, 28)]
    sizes, intensities = fund.jump_quadrature(edges)
    sizes, intensities = sizes[intensities > 0], intensities[intensities > 0]
    variance = fund.cumulants()[1] - fund.diffusion**2 - intensities @ sizes**2
    within = np.clip(sizes, -reach * spacing, reach * spacing)
    # A rise beyond reach keeps its share of the fund's mean.
    intensities = np.exp(np.log(intensities) + np.maximum(sizes - within, 0))
    return within, intensities, float(variance + intensities @ within**2)


def _spread_on_rows(sizes: Floats, intensities: Floats, spacing: float) -> Floats:
    """Hat functions, linear in the account, share each jump between the rows on either side."""
    reach = math.ceil(REACH / spacing)
    below = np.clip(np.floor(sizes / spacing).astype(np.int64), -reach, reach - 1)
    upper = intensities * np.expm1(sizes - below * spacing) / math.expm1(spacing)
    weights = np.bincount(np.r_[below, below + 1] + reach, np.r_[intensities - upper, upper], 2 * reach + 1)
    return weights.astype(float)
