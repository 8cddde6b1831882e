"""A portion of a book to its outputs: from shared solves where that is possible, and otherwise a policy at a time."""

import math
from collections.abc import Collection

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.errors import Infeasible
from glwb_dask.model.contract import MOST_ACCOUNT_TO_BASE, MOST_OTHER_BASE
from glwb_dask.model.scenario import Scenario
from glwb_dask.model.settings import Settings
from glwb_dask.solvers.tree_imex.surface.members import Members
from glwb_dask.valuation.books.portion import Portion, Valued
from glwb_dask.valuation.books.shared import SharedValuer, Spread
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
            in_shares = "equity_share" in portion.numbers
            own_terms = {**settings, "equity_share": 1.0} if in_shares else settings
            scenario = Scenario.of(cohort_settings(own_terms, _column(settings, portion, "duration")[0]))
            in_shares &= not scenario.contract.investment.is_indexed
            spread = Spread(portion.has_few_dates, in_shares, portion.has_few_policies)
            members, amounts, is_shared = _members(scenario, settings, portion)
            filled, own_pools = np.unique(pools[is_shared], return_inverse=True) if is_total else (is_shared, None)
            valuer = SharedValuer(scenario, members, amounts, own_pools, spread, shared, labels, threads)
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
        own = {name: column[policy].item() for name, column in portion.numbers.items()}
        own |= portion.shocks[shock]._asdict()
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
    if settings[name] is None:
        return _column(settings, portion, "benefit_base" if name in ("bonus_base", "death_base") else "premium")
    return np.full(len(portion.counts), settings[name])


def _members(scenario: Scenario, settings: Settings, portion: Portion) -> tuple[Members, Floats, np.ndarray]:
    """Those that the shared solves can serve, with their bases and counts. The others get their reason alone."""

    def column(name: str) -> np.ndarray:
        return np.tile(_column(settings, portion, name), len(portion.shocks))

    contract = scenario.contract
    bases, durations, shares = column("benefit_base"), column("duration"), column("equity_share")
    account_shocks, equity_shocks = np.repeat(portion.shocks, len(portion.counts), axis=0).T
    accounts = column("account_value") * (1 + account_shocks) / bases
    if not contract.investment.is_indexed:
        accounts *= 1 + shares * equity_shocks
    has_death_base = bool(contract.death_ratio) & ((accounts > 0) | (contract.death_base_reduction == "dollar"))
    members = Members(
        accounts=accounts,
        states=scenario.health.state_of(column("initial_health"), column("joint_health")),
        first_years=contract.next_anniversary - durations,
        at_inception=durations == 0,
        bonus_ratios=column("bonus_base") / bases * (contract.bonus_kind == "simple"),
        death_ratios=column("death_base") / bases * has_death_base,
        index_levels=(1 + column("index_return")) * (1 + equity_shocks),
        equity_shares=shares,
    )
    fits = (accounts <= MOST_ACCOUNT_TO_BASE) & (np.maximum(*members.other_bases) <= MOST_OTHER_BASE)
    if contract.investment.is_indexed:
        fits &= shares == 1
    for name, table in zip(("initial_health", "joint_health"), scenario.health.tables, strict=False):
        fits &= column(name) <= table.live_states
    amounts = np.stack([bases, np.tile(portion.counts, len(portion.shocks))], axis=1)
    return members.take(fits), amounts[fits], fits
