"""A portion of a book to its outputs: from shared solves where that is possible, and otherwise a policy at a time."""

import math
from collections.abc import Collection

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.errors import Infeasible
from glwb_dask.model.contract import MOST_ACCOUNT_TO_BASE
from glwb_dask.model.scenario import Scenario
from glwb_dask.model.settings import Settings
from glwb_dask.solvers.tree_imex.surface.cohort import Members
from glwb_dask.valuation.books.portion import Portion, Valued
from glwb_dask.valuation.books.shared import SharedValuer
from glwb_dask.valuation.books.sharing import cohort_settings, shared_outputs
from glwb_dask.valuation.evaluate import evaluate
from glwb_dask.valuation.outputs import LEFT_OUT, OUTPUTS, VALUED, Labels


def evaluate_portion(
    settings: Settings, portion: Portion, outputs: Collection[str], labels: Labels, threads: int
) -> Valued:
    names, shape = [name for name in outputs if name in OUTPUTS], (len(portion.shocks), len(portion.counts))
    is_total = portion.groups is not None
    groups = np.arange(shape[1]) if portion.groups is None else portion.groups
    pools = (np.arange(shape[0])[:, None] * portion.size + groups).ravel()
    values = {
        name: np.full((shape[0] * portion.size, math.prod(labels.shape(name))), 0.0 if is_total else np.nan)
        for name in names
    }
    if portion.refusals is not None:
        reasons = dict(enumerate(portion.refusals * shape[0]))
    else:
        reasons = _fill(values, pools, settings, portion, labels, threads)
    if is_total:
        left_out = np.bincount(pools[list(reasons)], minlength=shape[0] * portion.size)
        counted = {VALUED: np.bincount(pools) - left_out, LEFT_OUT: left_out}
        values |= {name: counts[:, None].astype(float) for name, counts in counted.items()}
    by_pool = {divmod(int(pools[member]), portion.size): reasons[member] for member in sorted(reasons, reverse=True)}
    return Valued({name: found.reshape(shape[0], portion.size, -1) for name, found in values.items()}, by_pool)


def _fill(
    values: dict[str, Floats], pools: np.ndarray, settings: Settings, portion: Portion, labels: Labels, threads: int
) -> dict[int, str]:
    """A member is a policy under a shock. Returns why each that is infeasible is so."""
    count, is_total, shared = len(portion.counts), portion.groups is not None, shared_outputs(settings, values)
    is_shared = np.zeros(len(pools), dtype=bool)
    if shared:
        try:
            scenario = Scenario.of(cohort_settings(settings, _column(settings, portion, "duration")[0]))
            members, amounts, is_shared = _members(scenario, settings, portion)
            filled, own_pools = np.unique(pools[is_shared], return_inverse=True) if is_total else (is_shared, None)
            valuer = SharedValuer(scenario, members, amounts, own_pools, portion.has_few_dates, shared, labels, threads)
            found = {name: getattr(valuer, name)() for name in shared if is_shared.any()}
        except Infeasible as refusal:
            return dict.fromkeys(range(len(pools)), str(refusal))
        for name, rows in found.items():
            if np.isnan(rows).any():
                raise ArithmeticError("the solver returned NaN")
            values[name][filled] = rows.reshape(len(rows), -1)
    reasons, rest = {}, [name for name in values if name not in shared]
    for member in range(len(pools)) if rest else np.flatnonzero(~is_shared).tolist():
        shock, policy = divmod(member, count)
        own = {name: column[policy].item() for name, column in portion.numbers.items()} | {
            "account_shock": portion.shocks[shock]
        }
        outcome = evaluate({**settings, **own}, rest if is_shared[member] else list(values), labels, threads)
        if outcome.reason:
            reasons[member] = outcome.reason
        for name, value in () if is_total and outcome.reason else outcome.values.items():
            scaled = value.ravel() * (portion.counts[policy] if is_total or OUTPUTS[name].is_money else 1)
            values[name][pools[member]] = scaled + (values[name][pools[member]] if is_total else 0)
    return reasons


def _column(settings: Settings, portion: Portion, name: str) -> np.ndarray:
    if name in portion.numbers:
        return portion.numbers[name]
    return (
        _column(settings, portion, "premium")
        if settings[name] is None
        else np.full(len(portion.counts), settings[name])
    )


def _members(scenario: Scenario, settings: Settings, portion: Portion) -> tuple[Members, Floats, np.ndarray]:
    """Those that the shared solves can serve, with their bases and counts. The others get their reason alone."""
    accounts, bases, durations, first, second = (
        np.tile(_column(settings, portion, name), len(portion.shocks))
        for name in ("account_value", "benefit_base", "duration", "initial_health", "joint_health")
    )
    ratios = accounts * np.repeat(1 + np.array(portion.shocks), len(portion.counts)) / bases
    fits = ratios <= MOST_ACCOUNT_TO_BASE
    for states, table in zip((first, second), scenario.health.tables, strict=False):
        fits &= states <= table.live_states
    first_years = scenario.contract.next_anniversary - durations
    members = Members(ratios, scenario.health.state_of(first, second), first_years, durations == 0)
    amounts = np.stack([bases, np.tile(portion.counts, len(portion.shocks))], axis=1)
    return Members(*(column[fits] for column in members)), amounts[fits], fits
