"""Lots, sorted into the batches whose policies can share their paths and their machine code."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Ints, positions_by_code
from glwb_dask.solvers.forward.lots import Lot, Prepared
from glwb_dask.solvers.forward.market import Market, nodes_of_panel, panel_count
from glwb_dask.solvers.forward.program import Program, Purpose


class Shared(NamedTuple):
    market: Market
    program: Program
    seed: int


def batches_of(lots: Iterable[Lot], purpose: Purpose) -> list[tuple[Shared, Ints, list[Prepared]]]:
    """Each with its policies, which are numbered through the lots in turn, and its parts of the lots."""
    policies: dict[Shared, list[Ints]] = defaultdict(list)
    parts: dict[Shared, list[Prepared]] = defaultdict(list)
    count = 0
    for lot in lots:
        panels = panel_count(lot.scenario)
        for panel, own in positions_by_code((lot.equity_shares * panels).astype(np.int64)):
            shares = nodes_of_panel(panel, panels)
            part = Prepared(lot.take(own), shares, purpose)
            shared = Shared(Market.of(lot.scenario, shares), part.program, lot.scenario.numerics.seed)
            policies[shared].append(count + own)
            parts[shared].append(part)
        count += len(lot.states)
    return [(shared, np.concatenate(policies[shared]), parts[shared]) for shared in parts]
