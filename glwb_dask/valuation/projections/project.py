"""One scenario, or a piece of a book, to a projection's outputs and any others that are asked for."""

import math
from collections.abc import Collection

import numpy as np

from glwb_dask.errors import Infeasible
from glwb_dask.model.projection import Projection
from glwb_dask.model.scenario import Scenario
from glwb_dask.model.settings import Settings
from glwb_dask.valuation.books.evaluate import evaluate_portion
from glwb_dask.valuation.books.members import served_in, settings_of_member
from glwb_dask.valuation.books.portion import Piece, Portion, Shock, Valued
from glwb_dask.valuation.evaluate import Outcome, evaluate
from glwb_dask.valuation.outputs import BOOK_COUNTS, LEFT_OUT, OUTPUTS, VALUED, Labels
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
    today = evaluate(settings, {_FEE, *(name for name in outputs if name in OUTPUTS)}, labels, threads, calibration)
    values, reason = today.values, today.reason
    if _FEE in values:
        fee = settings["account_fee"]
        charged = {**settings, "account_fee": fee if isinstance(fee, float) else float(values[_FEE]) * BASIS_POINT}
        shock = Shock(settings["account_shock"], settings["equity_shock"])
        projector = Projector(projection, 1, False, threads)
        try:
            served = served_in(charged, Portion({}, np.ones(1), [shock], None, True, None))
            projector.add(served, np.zeros(1, dtype=np.int64))
        except Infeasible as refusal:
            reason = str(refusal)
        values = values | {name: found[0] for name, found in projector.outputs().items()}
    return Outcome({name: found for name, found in values.items() if name in outputs}, reason)


def project_piece(
    settings: Settings, piece: Piece, projection: Projection, outputs: Collection[str], labels: Labels, threads: int
) -> Valued:
    shocks = len(piece.portions[0].shocks)
    projector = Projector(projection, shocks * piece.size, piece.is_crowd, threads)
    of_today = [name for name in outputs if name in OUTPUTS]
    sums = {name: np.zeros((shocks, piece.size, math.prod(labels.shape(name)))) for name in (*of_today, *BOOK_COUNTS)}
    reasons: dict[tuple[int, int], str] = {}
    for terms, portion, groups in zip(piece.terms, piece.portions, piece.groups, strict=True):
        own = {**settings, **terms}
        pools = (np.arange(shocks)[:, None] * piece.size + groups).ravel()[portion.pools]
        left_out = _add(projector, own, portion, pools)
        found = Valued(portion.counted(left_out), portion.first_reasons(left_out))
        if of_today:
            found = _with_the_lower_count(found, evaluate_portion(own, portion, of_today, labels, threads))
        for name, values in found.values.items():
            sums[name][:, groups] += values
        reasons = {(shock, int(groups[at])): reason for (shock, at), reason in found.reasons.items()} | reasons
    projected = {name: values.reshape(shocks, piece.size, -1) for name, values in projector.outputs().items()}
    return Valued(sums | projected, reasons)


def _add(projector: Projector, settings: Settings, portion: Portion, pools: np.ndarray) -> dict[int, str]:
    """Returns why each member that is left out is so."""
    if portion.refusals is not None:
        return dict(enumerate(portion.refusals * len(portion.shocks)))
    try:
        served = served_in(settings, portion)
        if served.among_all.any():
            projector.add(served, pools[served.among_all])
    except Infeasible as refusal:
        return dict.fromkeys(range(len(pools)), str(refusal))
    unserved = np.flatnonzero(~served.among_all).tolist()
    return {member: _why_infeasible(settings_of_member(settings, portion, member)) for member in unserved}


def _why_infeasible(settings: Settings) -> str:
    try:
        Scenario.of(settings)
    except Infeasible as refusal:
        return str(refusal)
    return "its amounts are at the limit of what can be projected."


def _with_the_lower_count(projected: Valued, today: Valued) -> Valued:
    counts = {
        VALUED: np.minimum(projected.values[VALUED], today.values[VALUED]),
        LEFT_OUT: np.maximum(projected.values[LEFT_OUT], today.values[LEFT_OUT]),
    }
    return Valued(today.values | counts, today.reasons | projected.reasons)
