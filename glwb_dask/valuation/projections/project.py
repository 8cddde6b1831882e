"""One scenario, or a piece of a book, to a projection's outputs and any others that are asked for."""

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Bools, Floats, Ints
from glwb_dask.errors import Infeasible
from glwb_dask.model.method import GRID, PATHS, USUAL_PATHS, may_take_paths, projects_on_paths
from glwb_dask.model.projection import Projection
from glwb_dask.model.scenario import Scenario
from glwb_dask.model.settings import Settings
from glwb_dask.solvers.forward.limits import check_paths_can_value
from glwb_dask.solvers.paths.market.paths import MarketPaths
from glwb_dask.valuation.books.evaluate import as_valued, evaluate_members
from glwb_dask.valuation.books.lots import rows_of, standing_of
from glwb_dask.valuation.books.members import Served, column_of, serve, settings_of_member, where_in
from glwb_dask.valuation.books.portion import Piece, Portion, Shock, Valued
from glwb_dask.valuation.evaluate import Outcome, evaluate
from glwb_dask.valuation.figures import BENEFIT
from glwb_dask.valuation.outputs import BESIDE_TOTALS, OUTPUTS, READINGS_OUTSIDE, VALUED_BY_POLICY, Labels
from glwb_dask.valuation.projections.inner import project_rows
from glwb_dask.valuation.projections.read_off import project_served
from glwb_dask.valuation.projections.totals import PathTotals
from glwb_dask.valuation.valuer import BASIS_POINT, Calibration

_FEE = "account_fee_bps"


def project_policy(
    settings: Settings,
    projection: Projection,
    outputs: Collection[str],
    labels: Labels,
    threads: int = 1,
    calibration: Calibration | None = None,
) -> Outcome:
    today = evaluate(settings, {_FEE, *(name for name in outputs if name in OUTPUTS)}, labels, threads, calibration)
    values, reason = today.values, today.reason
    if _FEE in values:
        fee = settings["account_fee"]
        charged = {**settings, "account_fee": fee if isinstance(fee, float) else float(values[_FEE]) * BASIS_POINT}
        portion = Portion(
            {}, np.ones(1), [Shock(settings["account_shock"], settings["equity_shock"])], None, True, None
        )
        projector = _Projector(projection, 1, is_crowd=False, threads=threads)
        members = _Members(charged, portion, np.zeros(1, dtype=np.int64), np.full(1, USUAL_PATHS), 0)
        reason = projector.add(members, members.on_paths(projection, in_book=False), {}).get(0, reason)
        values = values | {name: found[0] for name, found in projector.outputs().items()}
    return Outcome({name: found for name, found in values.items() if name in outputs}, reason)


def project_piece(
    settings: Settings, piece: Piece, projection: Projection, outputs: Collection[str], labels: Labels, threads: int
) -> Valued:
    shocks = len(piece.portions[0].shocks)
    projector = _Projector(projection, shocks * piece.size, piece.is_crowd, threads)
    stored = [*(name for name in outputs if name in VALUED_BY_POLICY), *BESIDE_TOTALS]
    sums = {name: np.zeros((shocks, piece.size, math.prod(labels.shape(name)))) for name in stored}
    reasons: dict[tuple[int, int], str] = {}
    for terms, portion, groups, inner_paths, number in zip(*piece[:5], strict=True):
        own = {**settings, **terms}
        pools = (np.arange(shocks)[:, None] * piece.size + groups).ravel()[portion.pools]
        members = _Members(own, portion, pools, inner_paths, number)
        on_paths = members.on_paths(projection, in_book=True)
        if on_paths.all():  # They need not be of one cohort, so the grid could not give today's outputs.
            own, portion = {**own, "method": PATHS}, _without_methods(portion)
        today = evaluate_members(own, portion, outputs, labels, threads, portion.bad_rows)
        left_out = projector.add(members, on_paths, today.left_out)
        if len(left_out) > len(today.left_out):  # Today's totals must be of the same policies.
            today = evaluate_members(own, portion, outputs, labels, threads, left_out)
        found = as_valued(own, portion, today)
        for name, values in found.values.items():
            sums[name][:, groups] += values
        reasons = {(shock, int(groups[at])): reason for (shock, at), reason in found.reasons.items()} | reasons
    projected = {name: values.reshape(shocks, piece.size, -1) for name, values in projector.outputs().items()}
    return Valued(sums | projected, reasons)


def _without_methods(portion: Portion) -> Portion:
    return portion._replace(terms={name: coded for name, coded in portion.terms.items() if name != "method"})


class _Members(NamedTuple):
    """A portion's policies under its shocks."""

    settings: Settings
    portion: Portion
    pools: Ints
    """Each member's total."""
    inner_paths: Floats
    """What each policy is due."""
    name: int
    """Of its draws."""

    def on_paths(self, projection: Projection, in_book: bool) -> Bools:
        where = where_in(self.settings, self.portion)
        return self._by_member(projects_on_paths(where, in_book, projection.has_liability))

    def may_take_paths(self) -> Bools:
        return self._by_member(may_take_paths(where_in(self.settings, self.portion)))

    def _by_member(self, by_policy: Bools | bool) -> Bools:
        return np.tile(np.broadcast_to(by_policy, len(self.portion.counts)), len(self.portion.shocks))


class _Projector:
    """All that is added must be in one market."""

    def __init__(self, projection: Projection, groups: int, is_crowd: bool, threads: int) -> None:
        self._projection = projection
        self._is_crowd = is_crowd
        self._threads = threads
        self._totals = PathTotals.of_nothing(groups, projection)
        self._outside = np.zeros(groups)
        self._paths: MarketPaths | None = None

    def add(self, members: _Members, on_paths: Bools, left_out: Mapping[int, str]) -> dict[int, str]:
        """All but those that are `left_out` already. Returns why each member that was not added is left out."""
        is_wanted = np.ones(len(on_paths), dtype=bool)
        is_wanted[list(left_out)] = False
        is_added, reasons = np.zeros(len(on_paths), dtype=bool), dict(left_out)
        if (chosen := is_wanted & ~on_paths).any():
            is_added, refused = self._read_off(members, chosen)
            reasons |= refused
        # A policy with no choice whose grid is too large takes inner paths too.
        if (chosen := is_wanted & ~is_added & (on_paths | members.may_take_paths())).any():
            is_added = is_added | self._carry(members, chosen)
        return {
            member: reasons.get(member)
            or _why_infeasible(settings_of_member(members.settings, members.portion, member))
            for member in np.flatnonzero(~is_added).tolist()
        }

    def outputs(self) -> dict[str, Floats]:
        """There are none if nothing was added."""
        if self._paths is None:
            return {}
        return self._totals.outputs(self._projection, self._paths) | {READINGS_OUTSIDE: self._outside}

    def _read_off(self, members: _Members, chosen: Bools) -> tuple[Bools, dict[int, str]]:
        def work(served: Served) -> None:
            present, groups = np.unique(members.pools[served.among_all], return_inverse=True)
            totals, outside, self._paths = project_served(
                served, groups, self._projection, self._is_crowd, self._threads
            )
            self._totals.add(present, totals)
            self._outside[present] += outside

        try:
            return serve({**members.settings, "method": GRID}, members.portion, np.flatnonzero(~chosen).tolist(), work)
        except Infeasible as refusal:
            return np.zeros(len(chosen), dtype=bool), dict.fromkeys(np.flatnonzero(chosen).tolist(), str(refusal))

    def _carry(self, members: _Members, chosen: Bools) -> Bools:
        settings, portion, pools, inner_paths, name = members
        chosen = chosen.reshape(len(portion.shocks), -1)
        pools = pools.reshape(chosen.shape)
        is_added = np.zeros(chosen.shape, dtype=bool)
        # The benefit is discounted at each policy's own spread, which a ledger must share.
        spreads = column_of(settings, portion, "credit_spread") * (self._projection.of == BENEFIT)
        for number, shock in enumerate(portion.shocks):
            standing = standing_of(settings, portion, shock)
            present, groups = np.unique(pools[number], return_inverse=True)
            for spread in np.unique(spreads[chosen[number]]).tolist():
                for rows in rows_of(settings, portion, chosen[number] & (spreads == spread)):
                    totals, self._paths = project_rows(
                        rows, standing, portion.counts, groups, inner_paths, spread, self._projection, name
                    )
                    self._totals.add(present[: len(totals.accounts)], totals)
                    is_added[number, rows.policies] = True
        return is_added.ravel()


def _why_infeasible(settings: Settings) -> str:
    try:
        check_paths_can_value(Scenario.of(settings))
    except Infeasible as refusal:
        return str(refusal)
    return "its amounts are at the limit of what can be projected."
