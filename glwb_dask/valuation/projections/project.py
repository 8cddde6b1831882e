"""One scenario, or a piece of a book, to a projection's outputs and any others that are asked for."""

import math
from collections.abc import Collection

import numpy as np

from glwb_dask.errors import Infeasible
from glwb_dask.model.method import GRID
from glwb_dask.model.projection import Projection
from glwb_dask.model.scenario import Scenario
from glwb_dask.model.settings import Settings
from glwb_dask.valuation.books.evaluate import as_valued, evaluate_members
from glwb_dask.valuation.books.members import serve, settings_of_member
from glwb_dask.valuation.books.portion import Piece, Portion, Shock, Valued
from glwb_dask.valuation.evaluate import Outcome, evaluate
from glwb_dask.valuation.outputs import BESIDE_TOTALS, OUTPUTS, VALUED_BY_POLICY, Labels
from glwb_dask.valuation.projections.projector import Projector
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
    settings = {**settings, "method": GRID}
    today = evaluate(settings, {_FEE, *(name for name in outputs if name in OUTPUTS)}, labels, threads, calibration)
    values, reason = today.values, today.reason
    if _FEE in values:
        fee = settings["account_fee"]
        charged = {**settings, "account_fee": fee if isinstance(fee, float) else float(values[_FEE]) * BASIS_POINT}
        shock = Shock(settings["account_shock"], settings["equity_shock"])
        projector = Projector(projection, 1, False, threads)
        portion = Portion({}, np.ones(1), [shock], None, True, None)
        reason = _add(projector, charged, portion, np.zeros(1, dtype=np.int64), {}).get(0, reason)
        values = values | {name: found[0] for name, found in projector.outputs().items()}
    return Outcome({name: found for name, found in values.items() if name in outputs}, reason)


def project_piece(
    settings: Settings, piece: Piece, projection: Projection, outputs: Collection[str], labels: Labels, threads: int
) -> Valued:
    shocks = len(piece.portions[0].shocks)
    projector = Projector(projection, shocks * piece.size, piece.is_crowd, threads)
    stored = [*(name for name in outputs if name in VALUED_BY_POLICY), *BESIDE_TOTALS]
    sums = {name: np.zeros((shocks, piece.size, math.prod(labels.shape(name)))) for name in stored}
    reasons: dict[tuple[int, int], str] = {}
    for terms, portion, groups in zip(piece.terms, piece.portions, piece.groups, strict=True):
        own = {**settings, **terms, "method": GRID}
        pools = (np.arange(shocks)[:, None] * piece.size + groups).ravel()[portion.pools]
        today = evaluate_members(own, portion, outputs, labels, threads, portion.bad_rows)
        left_out = _add(projector, own, portion, pools, today.left_out)
        if len(left_out) > len(today.left_out):  # Today's totals must be of the same policies.
            today = evaluate_members(own, portion, outputs, labels, threads, left_out)
        found = as_valued(own, portion, today)
        for name, values in found.values.items():
            sums[name][:, groups] += values
        reasons = {(shock, int(groups[at])): reason for (shock, at), reason in found.reasons.items()} | reasons
    projected = {name: values.reshape(shocks, piece.size, -1) for name, values in projector.outputs().items()}
    return Valued(sums | projected, reasons)


def _add(
    projector: Projector, settings: Settings, portion: Portion, pools: np.ndarray, left_out: dict[int, str]
) -> dict[int, str]:
    """All but those that are `left_out` already. Returns why each member that was not added is left out."""
    if len(left_out) == len(pools):
        return left_out
    try:
        is_added, refused = serve(
            settings, portion, left_out, lambda served: projector.add(served, pools[served.among_all])
        )
    except Infeasible as refusal:
        return dict.fromkeys(range(len(pools)), str(refusal))
    known = left_out | refused
    return {
        member: known.get(member) or _why_infeasible(settings_of_member(settings, portion, member))
        for member in np.flatnonzero(~is_added).tolist()
    }


def _why_infeasible(settings: Settings) -> str:
    try:
        Scenario.of(settings)
    except Infeasible as refusal:
        return str(refusal)
    return "its amounts are at the limit of what can be projected."
