"""What policies add up to on each path and date."""

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.model.events.flows import LEGS
from glwb_dask.solvers.lanes import aligned_zeros
from glwb_dask.solvers.paths.kernels.layout import CHUNK, FIRST_CASH, GROUPS

LEG_ROWS = slice(FIRST_CASH, FIRST_CASH + len(LEGS))
"""Each leg's cash since the date before, deflated."""


def new_ledger(chunks: int, dates: int, groups: int, rows: int = LEG_ROWS.stop) -> Floats:
    """[chunk, date, group, row, group of paths, lane]."""
    return aligned_zeros(chunks, dates, groups, rows, GROUPS)


def by_path(ledger: Floats) -> Floats:
    """A copy as [row, group, date, path]."""
    chunks, dates, groups, rows = ledger.shape[:4]
    flat = ledger.reshape(chunks, dates, groups, rows, CHUNK)
    return np.ascontiguousarray(flat.transpose(3, 2, 1, 0, 4)).reshape(rows, groups, dates, -1)


def add_by_path(ledger: Floats, amounts: Floats) -> None:
    """From [row, group, date, path]."""
    ledger += amounts.reshape(*amounts.shape[:3], len(ledger), GROUPS, -1).transpose(3, 2, 1, 0, 4, 5)
