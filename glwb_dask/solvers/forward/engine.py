"""Lots of policies, to the present value of each one's flows."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from glwb_dask.arrays import Floats, Ints
from glwb_dask.model.events.flows import AT_SPREAD, FLOWS, LEGS, RIDER_FEES, STANDINGS
from glwb_dask.solvers.forward.batch import Batch
from glwb_dask.solvers.forward.batching import batches_of
from glwb_dask.solvers.forward.carrying import Region
from glwb_dask.solvers.forward.gathered import Gathered
from glwb_dask.solvers.forward.layout import BLOCK, replicates_of
from glwb_dask.solvers.forward.lots import Lot, Start
from glwb_dask.solvers.forward.market import Market
from glwb_dask.solvers.forward.program import EARNINGS, Purpose

TOTALS = (*LEGS, RIDER_FEES, *AT_SPREAD, EARNINGS)
BY_YEAR = (*FLOWS, *STANDINGS)
Stress = Callable[[Market], Market]


class Engine:
    """Policies are numbered through the lots in turn. Values are per unit of base.

    No policy's numbers depend on the other policies.
    """

    def __init__(self, lots: Sequence[Lot], by_year: bool, threads: int = 1, region: Region | None = None) -> None:
        """The lots have one number of paths. `region` is for policyholders who choose, and is of one contract."""
        (path_count,) = {lot.scenario.numerics.path_count for lot in lots}
        self.replicates = np.arange(replicates_of(path_count))
        self._paths = -(-path_count // (len(self.replicates) * BLOCK)) * BLOCK
        """In each replicate."""
        self._threads = threads
        self._count = sum(len(lot.states) for lot in lots)
        self._batches = [
            (shared, policies, Batch(Gathered(parts), shared.seed, region))
            for shared, policies, parts in batches_of(lots, Purpose.BY_YEAR if by_year else Purpose.TOTALS)
        ]

    def totals(self, starts: Sequence[Start], stress: Stress | None = None, some: slice = slice(None)) -> Floats:
        """[start, policy, replicate, TOTALS], for all replicates or some. A stress keeps the draws."""
        replicates = self.replicates[some]
        found = np.zeros((len(starts), self._count, len(replicates), len(TOTALS)))
        for shared, policies, batch in self._batches:
            opening = batch.policies.opening([start.take(policies) for start in starts])
            market = stress(shared.market) if stress else shared.market
            sums = self._run(batch, market, opening.states, replicates, 1)[..., 0, :] + opening.sums[:, :, None]
            names = batch.policies.program.sums
            for position, name in enumerate(TOTALS):
                own = name if name in names else AT_SPREAD.get(name)
                found[..., position][:, policies] = sums[..., names.index(own)] if own else 0
        return found

    def by_year(self, start: Start) -> Floats:
        """[policy, year, BY_YEAR], all discounted. Year 0 is today."""
        found = np.zeros((self._count, max(batch.years for *_, batch in self._batches), len(BY_YEAR)))
        in_force, claiming = (BY_YEAR.index(name) for name in STANDINGS[:2])
        for shared, policies, batch in self._batches:
            opening = batch.policies.opening([start.take(policies)])
            sums = self._run(batch, shared.market, opening.states, self.replicates, batch.years)[0].sum(axis=1) / len(
                self.replicates
            )
            sums[:, 0] = opening.sums[0]
            if not batch.policies.draws_health:
                sums[..., claiming] = sums[..., in_force] * batch.policies.lifetimes.claiming[:, : batch.years]
            found[policies, : batch.years] = sums
        return found

    def _run(self, batch: Batch, market: Market, states: np.ndarray, replicates: Ints, years: int) -> Floats:
        periods = batch.periods(market)
        own, *others = np.array_split(replicates, min(self._threads, len(replicates)))
        # This thread takes its share, since a run judges by its processor time whether the task is alive.
        with ThreadPoolExecutor(max(len(others), 1)) as pool:
            waiting = [pool.submit(batch.run, periods, states, some, self._paths, years) for some in others]
            found = batch.run(periods, states, own, self._paths, years)
        return np.concatenate([found, *(future.result() for future in waiting)], axis=2) if waiting else found
