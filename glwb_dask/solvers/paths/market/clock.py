"""Draws of the fund on its random clock.

Over a short step, ∫ν is drawn from an inverse Gaussian law, and ν and its Brownian part follow from that (Abi Jaber's
implicit scheme, 2024). ν stays positive and the fund a martingale, however badly Feller's condition fails.
"""

import math
from dataclasses import dataclass

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.model.fund_law import FundLaw
from glwb_dask.model.funds import Fund
from glwb_dask.model.rates import decayed
from glwb_dask.solvers.paths.market.increments import draw_log_growth

_STEPS_A_YEAR, _STEPS_IN_A_REVERSION = 24, 6
_RUNGS_IN_A_DOUBLING, _LOWEST_RUNG = 3, 2.0**-10
"""A fund draws for one time at once. So each path's clock goes to a rung above or below it, with its mean kept."""


@dataclass(frozen=True)
class ClockedFund:
    fund: Fund
    law: FundLaw

    def draw(
        self, random: np.random.Generator, variances: Floats, start: float, length: float
    ) -> tuple[Floats, Floats]:
        """For each path's ν at `start`: the log growth, whose exponential has mean 1, and ν at the end."""
        law, clocks, with_variance = self.law, np.zeros(len(variances)), np.zeros(len(variances))
        for piece, scale in law.pieces(start, length):
            steps = math.ceil(piece * max(_STEPS_A_YEAR, _STEPS_IN_A_REVERSION * law.variance_reversion) - 1e-9) or 1
            for _ in range(steps):
                integrals, brownian, variances = self._step(random, variances, piece / steps)
                clocks += scale * integrals
                with_variance += math.sqrt(scale) * brownian
        correlation, volatility = law.fund_variance_correlation, self.fund.diffusion
        own = np.sqrt((1 - correlation**2) * clocks) * random.standard_normal(len(clocks))
        logs = volatility * (correlation * with_variance + own) - volatility**2 / 2 * clocks
        return logs + self._jumps(random, clocks) if self.fund.has_jumps else logs, variances

    def _step(self, random: np.random.Generator, variances: Floats, length: float) -> tuple[Floats, Floats, Floats]:
        """∫ν dt, ∫√ν dW, and ν at the end."""
        reversion, volatility = self.law.variance_reversion, self.law.variance_volatility
        kept = float(decayed(reversion, length))
        means, loading = variances * kept + (length - kept), volatility * kept
        # Michael, Schucany and Haas's method, in a form that does not cancel as η goes to 0.
        normals = abs(random.standard_normal(len(means)))
        half = loading * normals / 2
        root = half + np.sqrt(means + half**2)
        is_low = random.random(len(means)) * (means + root**2) < root**2
        brownian = np.where(is_low, -normals * means / root, normals * root)
        integrals = np.where(is_low, (means / root) ** 2, root**2)
        later = variances + reversion * (length - integrals) + volatility * brownian
        return integrals, brownian, np.maximum(later, 0)

    def _jumps(self, random: np.random.Generator, clocks: Floats) -> Floats:
        """Compensated."""
        places = _RUNGS_IN_A_DOUBLING * np.log2(np.maximum(clocks / _LOWEST_RUNG, 1e-300))
        below = np.maximum(np.floor(places), -1).astype(np.int64)
        low, high = np.where(below < 0, 0, _time_of(below)), _time_of(below + 1)
        rungs = below + (random.random(len(clocks)) * (high - low) < clocks - low)
        jumps = np.zeros(len(clocks))
        for rung in np.unique(rungs[rungs >= 0]).tolist():
            time, chosen = float(_time_of(rung)), np.flatnonzero(rungs == rung)
            brownian = self.fund.diffusion**2 * time
            jumps[chosen] = draw_log_growth(self.fund, random, len(chosen), time, brownian) + brownian / 2
        return jumps


def _time_of(rungs: np.ndarray | int) -> Floats:
    return np.asarray(_LOWEST_RUNG * 2.0 ** (rungs / _RUNGS_IN_A_DOUBLING))
