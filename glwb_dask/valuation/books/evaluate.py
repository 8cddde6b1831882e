"""A portion of a book to its outputs: from shared solves where that is possible, and otherwise a policy at a time."""

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.errors import Infeasible
from glwb_dask.model.settings import Settings
from glwb_dask.valuation.books.members import Served, column_of, serve, settings_of_member
from glwb_dask.valuation.books.portion import Portion, Valued
from glwb_dask.valuation.books.shared import SharedValuer
from glwb_dask.valuation.books.sharing import shared_outputs
from glwb_dask.valuation.evaluate import evaluate
from glwb_dask.valuation.outputs import OUTPUTS, Labels


class Evaluated(NamedTuple):
    values: dict[str, Floats]
    """[pool, inner position]."""
    left_out: dict[int, str]
    """Why each member that is infeasible is so."""


def evaluate_portion(
    settings: Settings, portion: Portion, outputs: Collection[str], labels: Labels, threads: int
) -> Valued:
    return as_valued(settings, portion, evaluate_members(settings, portion, outputs, labels, threads, portion.bad_rows))


def as_valued(settings: Settings, portion: Portion, evaluated: Evaluated) -> Valued:
    """By shock. Totals get their counts beside them."""
    values = evaluated.values
    if portion.groups is not None:
        bases = column_of(settings, portion, "benefit_base") * portion.counts
        values = values | portion.counted(evaluated.left_out, bases)
    by_shock = {name: found.reshape(len(portion.shocks), portion.size, -1) for name, found in values.items()}
    return Valued(by_shock, portion.first_reasons(evaluated.left_out))


def evaluate_members(
    settings: Settings,
    portion: Portion,
    outputs: Collection[str],
    labels: Labels,
    threads: int,
    left_out: Mapping[int, str],
) -> Evaluated:
    """All but those that are `left_out` already. One whose shared solves are refused is tried alone."""
    is_total = portion.groups is not None
    pools = portion.pools
    names = [name for name in outputs if name in OUTPUTS]
    rows = len(portion.shocks) * portion.size
    values = {name: np.full((rows, math.prod(labels.shape(name))), 0.0 if is_total else np.nan) for name in names}
    reasons = dict(left_out)
    if len(reasons) == len(pools) or not names:
        return Evaluated(values, reasons)
    shared = shared_outputs(settings, names)

    def fill(served: Served) -> None:
        filled, own_pools = served.among_all, None
        if is_total:
            filled, own_pools = np.unique(pools[served.among_all], return_inverse=True)
        valuer = SharedValuer(served, own_pools, shared, labels, threads)
        for name, found in {name: getattr(valuer, name)() for name in shared}.items():
            if np.isnan(found).any():
                raise ArithmeticError("the solver returned NaN")
            values[name][filled] = found.reshape(len(found), -1)

    try:
        is_shared = serve(settings, portion, left_out, fill)[0] if shared else np.zeros(len(pools), dtype=bool)
    except Infeasible as refusal:
        return Evaluated(values, dict.fromkeys(range(len(pools)), str(refusal)))
    rest = [name for name in names if name not in shared]
    for member in range(len(pools)) if rest else np.flatnonzero(~is_shared).tolist():
        if member in left_out:
            continue
        own = settings_of_member(settings, portion, member)
        outcome = evaluate(own, rest if is_shared[member] else names, labels, threads)
        if outcome.reason:
            reasons[member] = outcome.reason
        count = portion.counts[member % len(portion.counts)]
        for name, value in () if is_total and outcome.reason else outcome.values.items():
            scaled = value.ravel() * (count if is_total or OUTPUTS[name].is_money else 1)
            values[name][pools[member]] = scaled + (values[name][pools[member]] if is_total else 0)
    return Evaluated(values, reasons)
