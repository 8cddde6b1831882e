"""A portion of a book to its outputs: from shared solves where that is possible, and otherwise a policy at a time."""

import math
from collections.abc import Collection

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.errors import Infeasible
from glwb_dask.model.settings import Settings
from glwb_dask.valuation.books.members import served_in, settings_of_member
from glwb_dask.valuation.books.portion import Portion, Valued
from glwb_dask.valuation.books.shared import SharedValuer
from glwb_dask.valuation.books.sharing import shared_outputs
from glwb_dask.valuation.evaluate import evaluate
from glwb_dask.valuation.outputs import OUTPUTS, Labels


def evaluate_portion(
    settings: Settings, portion: Portion, outputs: Collection[str], labels: Labels, threads: int
) -> Valued:
    names, shape = [name for name in outputs if name in OUTPUTS], (len(portion.shocks), len(portion.counts))
    is_total = portion.groups is not None
    pools = portion.pools
    values = {
        name: np.full((shape[0] * portion.size, math.prod(labels.shape(name))), 0.0 if is_total else np.nan)
        for name in names
    }
    if portion.refusals is not None:
        reasons = dict(enumerate(portion.refusals * shape[0]))
    else:
        reasons = _fill(values, pools, settings, portion, labels, threads)
    if is_total:
        values |= portion.counted(reasons)
    by_shock = {name: found.reshape(shape[0], portion.size, -1) for name, found in values.items()}
    return Valued(by_shock, portion.first_reasons(reasons))


def _fill(
    values: dict[str, Floats], pools: np.ndarray, settings: Settings, portion: Portion, labels: Labels, threads: int
) -> dict[int, str]:
    """Returns why each member that is infeasible is so."""
    count, is_total, shared = len(portion.counts), portion.groups is not None, shared_outputs(settings, values)
    is_shared = np.zeros(len(pools), dtype=bool)
    if shared:
        try:
            served = served_in(settings, portion)
            is_shared = served.among_all
            filled, own_pools = np.unique(pools[is_shared], return_inverse=True) if is_total else (is_shared, None)
            valuer = SharedValuer(served, own_pools, shared, labels, threads)
            found = {name: getattr(valuer, name)() for name in shared if is_shared.any()}
        except Infeasible as refusal:
            return dict.fromkeys(range(len(pools)), str(refusal))
        for name, rows in found.items():
            if np.isnan(rows).any():
                raise ArithmeticError("the solver returned NaN")
            values[name][filled] = rows.reshape(len(rows), -1)
    reasons, rest = {}, [name for name in values if name not in shared]
    for member in range(len(pools)) if rest else np.flatnonzero(~is_shared).tolist():
        own, policy = settings_of_member(settings, portion, member), member % count
        outcome = evaluate(own, rest if is_shared[member] else list(values), labels, threads)
        if outcome.reason:
            reasons[member] = outcome.reason
        for name, value in () if is_total and outcome.reason else outcome.values.items():
            scaled = value.ravel() * (portion.counts[policy] if is_total or OUTPUTS[name].is_money else 1)
            values[name][pools[member]] = scaled + (values[name][pools[member]] if is_total else 0)
    return reasons
