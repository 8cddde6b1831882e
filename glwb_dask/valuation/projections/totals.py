"""What some policies add up to on each path and stored date, and the outputs that follow."""

from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Floats, Ints, half_width
from glwb_dask.model.events.flows import LEGS
from glwb_dask.model.projection import Projection
from glwb_dask.solvers.forward.layout import MOST_REPLICATES
from glwb_dask.solvers.paths.market.paths import MarketPaths
from glwb_dask.valuation.outputs import DEFLATOR, PROJECTED_ERROR, PROJECTED_ERROR_PARTS
from glwb_dask.valuation.projections.hedging import hedge_gains
from glwb_dask.valuation.valuer import EQUITY_RISE


class PathTotals(NamedTuple):
    """Each is [group, stored date, path]."""

    in_force: Floats
    accounts: Floats
    bases: Floats
    legs: Floats
    """[..., leg]: since the date before, deflated."""
    liability: Floats
    equity_exposure: Floats
    rate_exposure: Floats
    """These two are the liability's derivatives in the fund's log, and in x."""
    deviations: Floats
    """[..., replicate], of the liability. Their squares add up, over paths too, to that of its error."""

    @classmethod
    def of_nothing(cls, groups: int, projection: Projection) -> "PathTotals":
        shape = groups, len(projection.stored_months), projection.path_count
        last_axes = {"legs": (len(LEGS),), "deviations": (MOST_REPLICATES,)}
        return cls._make(np.zeros(shape + last_axes.get(name, ())) for name in cls._fields)

    def add(self, groups: Ints, other: "PathTotals") -> None:
        """`groups` are those of the other's."""
        for total, part in zip(self, other, strict=True):
            total[groups] += part

    def outputs(self, projection: Projection, paths: MarketPaths) -> dict[str, Floats]:
        """Each as [group, path, month, ...], but for the error, which is by group and month."""
        by_date = {
            "projected_liability": self.liability,
            "projected_delta": EQUITY_RISE * self.equity_exposure,
            "projected_accounts": self.accounts,
            "projected_bases": self.bases,
            "projected_in_force": self.in_force,
            "projected_legs": self.legs.cumsum(axis=1),
            DEFLATOR: np.broadcast_to(paths.deflators[projection.stored_months], self.accounts.shape),
            "hedge_gains": hedge_gains(projection, paths, self.equity_exposure, self.rate_exposure),
        }
        if not all(np.isfinite(values).all() for values in by_date.values()):
            raise ArithmeticError("the projection overflowed: the paths are past what can be computed")
        parts = np.pad(self.deviations.reshape(*self.accounts.shape[:2], -1), ((0, 0), (0, 0), (1, 0)))
        errors = {PROJECTED_ERROR: half_width(parts), PROJECTED_ERROR_PARTS: parts}
        return {name: values.swapaxes(1, 2) for name, values in by_date.items()} | errors
