"""A portion of a book to its outputs: on shared paths, from shared solves, or else a policy at a time."""

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Bools, Floats, Ints
from glwb_dask.errors import Infeasible
from glwb_dask.model.settings import Settings
from glwb_dask.valuation.books.lots import rows_of, standing_of
from glwb_dask.valuation.books.members import Served, column_of, policies_on_paths, serve, settings_of_member
from glwb_dask.valuation.books.portion import Portion, Valued
from glwb_dask.valuation.books.shared import SharedValuer
from glwb_dask.valuation.books.sharing import ALONE, why_unshared
from glwb_dask.valuation.evaluate import Outcome, evaluate
from glwb_dask.valuation.on_paths.valuer import Engines, PathValuer
from glwb_dask.valuation.outputs import PARTS_OF, VALUED_BY_POLICY, Labels, as_bound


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
    """All but those that are `left_out` already. One that cannot share its work is tried alone."""
    sums = _Sums(portion, outputs, labels, left_out)
    is_wanted = np.ones(len(portion.pools), dtype=bool)
    is_wanted[list(left_out)] = False
    if not (is_wanted.any() and sums.values):
        return Evaluated(sums.values, sums.reasons)
    on_paths = np.tile(policies_on_paths(settings, portion), len(portion.shocks))
    shared = [name for name in sums.values if name not in ALONE]
    is_shared = np.zeros(len(on_paths), dtype=bool)
    if shared and (chosen := is_wanted & on_paths).any():
        is_shared |= _carry(settings, portion, chosen, shared, sums, threads)
    if shared and (chosen := is_wanted & ~on_paths).any() and not why_unshared(settings):
        is_shared |= _solve(settings, portion, chosen, shared, sums, threads)

    rest = [name for name in sums.values if name in ALONE]
    for member in np.flatnonzero(is_wanted & (~is_shared | bool(rest))).tolist():
        if member not in sums.reasons:
            own = {**settings_of_member(settings, portion, member), "in_book": True}
            sums.add_one(member, _alone(own, rest if is_shared[member] else list(sums.values), labels, threads))
    return Evaluated(sums.values, sums.reasons)


class _Sums:
    """[pool, inner position] for each output."""

    def __init__(self, portion: Portion, outputs: Collection[str], labels: Labels, left_out: Mapping[int, str]) -> None:
        self.labels = labels
        self.is_total = portion.groups is not None
        self.pools = portion.pools
        self.reasons = dict(left_out)
        self._counts = np.tile(portion.counts, len(portion.shocks))
        names = [name for name in outputs if name in VALUED_BY_POLICY]
        names += [PARTS_OF[name] for name in names if name in PARTS_OF and self.is_total]
        rows, nothing = len(portion.shocks) * portion.size, 0.0 if self.is_total else np.nan
        self.values = {name: np.full((rows, math.prod(labels.shape(name))), nothing) for name in names}

    def add(self, name: str, members: Ints, found: Floats) -> None:
        """`found` is for one policy of each member."""
        counts = self._counts[members, None] if self.is_total or VALUED_BY_POLICY[name].is_money else 1
        scaled = found.reshape(len(members), -1) * counts
        if self.is_total:
            np.add.at(self.values[name], self.pools[members], scaled)
        else:
            self.values[name][self.pools[members]] = scaled

    def add_one(self, member: int, outcome: Outcome) -> None:
        if outcome.reason:
            self.reasons[member] = outcome.reason
        for name, value in () if self.is_total and outcome.reason else outcome.values.items():
            self.add(name, np.array([member]), value)


def _carry(settings: Settings, portion: Portion, chosen: Bools, names: list[str], sums: _Sums, threads: int) -> Bools:
    """Along shared paths. Returns the members that were valued."""
    is_valued = np.zeros((len(portion.shocks), len(portion.counts)), dtype=bool)
    for rows in rows_of(settings, portion, np.logical_and.reduce(chosen.reshape(is_valued.shape))):
        engines, policies = Engines(rows, threads), np.unique(rows.policies)
        for number, shock in enumerate(portion.shocks):
            valuer = PathValuer(engines, standing_of(settings, portion, shock), names, sums.labels)
            for name in names:
                sums.add(name, number * len(portion.counts) + policies, getattr(valuer, name)()[policies])
        is_valued[:, policies] = True
    return is_valued.ravel()


def _solve(settings: Settings, portion: Portion, chosen: Bools, names: list[str], sums: _Sums, threads: int) -> Bools:
    """By shared solves. Returns the members that were valued."""

    def fill(served: Served) -> None:
        filled, own_pools = served.among_all, None
        if sums.is_total:
            filled, own_pools = np.unique(sums.pools[served.among_all], return_inverse=True)
        valuer = SharedValuer(served, own_pools, names, sums.labels, threads)
        for name, found in {name: getattr(valuer, name)() for name in names}.items():
            if np.isnan(found).any():
                raise ArithmeticError("the solver returned NaN")
            earlier = sums.values[name][filled] if sums.is_total else 0
            sums.values[name][filled] = earlier + found.reshape(len(found), -1)

    try:
        return serve(settings, portion, np.flatnonzero(~chosen).tolist(), fill)[0]
    except Infeasible as refusal:
        sums.reasons |= dict.fromkeys(np.flatnonzero(chosen).tolist(), str(refusal))
        return np.zeros(len(chosen), dtype=bool)


def _alone(settings: Settings, names: list[str], labels: Labels, threads: int) -> Outcome:
    """Its errors go into a total whole."""
    errors = {parts: name for name, parts in PARTS_OF.items() if parts in names}
    outcome = evaluate(settings, list(dict.fromkeys(errors.get(name, name) for name in names)), labels, threads)
    parts = {own: as_bound(outcome.values[name], labels) for own, name in errors.items() if name in outcome.values}
    return Outcome({name: found for name, found in (outcome.values | parts).items() if name in names}, outcome.reason)
