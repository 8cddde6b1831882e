"""What a solve is asked to keep, and what each of its stages leaves."""

from collections.abc import Collection
from typing import NamedTuple

from glwb_dask.model.events.flows import EACH_FLOW, PRICE, Weights
from glwb_dask.solvers.tree_imex.backward.route import Route, Stretch
from glwb_dask.solvers.tree_imex.backward.workspace import Stage, Values
from glwb_dask.solvers.tree_imex.events.decisions import Choices
from glwb_dask.solvers.tree_imex.grid.grid import Grid

PRICE_ALONE = (PRICE,)
WITH_EACH_FLOW = (PRICE, *EACH_FLOW)


class Request(NamedTuple):
    layers: tuple[Weights, ...] = PRICE_ALONE
    """The sums of flows that are valued. If there are choices, the first must be the price, which makes them."""
    choices: bool = False
    """Whether to keep them, for a projection."""
    values: bool = False
    """Whether to keep them at every date."""
    gains_at: Collection[int] = ()
    """The dates, counted from today's next, at which to keep what each choice gains.

    Only with the price alone. The solve stops at the earliest, so it has no values for today.
    """


class BackwardSolution(NamedTuple):
    """Of one stage."""

    grid: Grid
    stretch: Stretch
    stage: Stage
    route: Route
    values: Values
    choices: Choices
