"""Today's account or index moved to each side, and the parabola through a figure's three values.

A wide bump is less noisy, for values jump on a path. But they also have kinks at the next anniversary, which a bump
must blur less than the market will. More paths allow a narrower one, and a slope allows more than a curvature.
"""

from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Bools, Floats
from glwb_dask.solvers.forward.lots import Lot, Start
from glwb_dask.valuation.on_paths.rows import Rows
from glwb_dask.valuation.valuer import INDEX_BUMP

_IN_DEVIATIONS = 0.3
_WIDEST = 0.04
_LEAST_STEP = 1e-3
"""Of an account, over the base."""
_PATHS_FOR_THE_WIDEST = 1024
_NARROWING_OF_A_SLOPE, _NARROWING_OF_A_CURVATURE = 1 / 4, 1 / 16


class Bump(NamedTuple):
    """By row. An account too small to go down is moved up twice, and `below` has the second move."""

    below: Start
    above: Start
    steps: Floats
    is_one_sided: Bools

    @classmethod
    def of(cls, rows: Rows, start: Start, moves_index: Bools, is_for_curvature: bool) -> "Bump":
        def as_share(lot: Lot) -> Floats:
            deviations = lot.equity_shares * np.sqrt(lot.scenario.fund.variance * (1 - lot.durations % 1))
            power = _NARROWING_OF_A_CURVATURE if is_for_curvature else _NARROWING_OF_A_SLOPE
            narrowing = min(_PATHS_FOR_THE_WIDEST / lot.scenario.numerics.path_count, 1) ** power
            return np.maximum(np.minimum(_IN_DEVIATIONS * deviations, _WIDEST) * narrowing, INDEX_BUMP)

        accounts, levels = start
        shares = rows.by_lot(as_share)
        of_account = np.maximum(shares * accounts, _LEAST_STEP) * ~moves_index
        of_index = shares * moves_index
        is_one_sided = accounts < of_account
        return cls(
            below=Start(accounts + np.where(is_one_sided, 2, -1) * of_account, levels * (1 - of_index)),
            above=Start(accounts + of_account, levels * (1 + of_index)),
            steps=of_account + of_index,
            is_one_sided=is_one_sided,
        )

    def curvature(self, below: Floats, today: Floats, above: Floats) -> Floats:
        """From [row, replicate] each. It is in the account, or in the share by which the index has moved."""
        bend = np.where(self.is_one_sided[:, None], below - 2 * above + today, below - 2 * today + above)
        return bend / self.steps[:, None] ** 2

    def slope(self, below: Floats, today: Floats, above: Floats) -> Floats:
        steps = self.steps[:, None]
        return (above - today) / steps - self.curvature(below, today, above) * steps / 2
