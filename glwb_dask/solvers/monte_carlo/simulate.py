"""Batches of paths to estimates with their 95% half-widths."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.errors import Infeasible
from glwb_dask.model.events.flows import GUARANTEE, PRICE, weight_of_each_flow
from glwb_dask.model.events.outline import outline_of
from glwb_dask.model.events.table import events_of
from glwb_dask.model.scenario import Scenario
from glwb_dask.model.schedule import schedule_of
from glwb_dask.solvers.compilation import cached_kernel
from glwb_dask.solvers.lanes import LANES, add, aligned_empty, load, spread
from glwb_dask.solvers.monte_carlo import fields
from glwb_dask.solvers.monte_carlo.clock import ClockedFund
from glwb_dask.solvers.monte_carlo.fields import Step
from glwb_dask.solvers.monte_carlo.increments import draw_log_growth
from glwb_dask.solvers.monte_carlo.paths import Draws, advance
from glwb_dask.solvers.monte_carlo.steps import Dated, SurrenderRule, steps_of

_BATCH = 2**13
_PADDED_TOTALS = (fields.TOTALS // LANES + 1) * LANES
"""With room for a constant."""
_BATCHES_IN_FLIGHT = 64
_PATHS_IN_CACHE = 32
_NORMAL_QUANTILE = 1.959963984540054
_MOST_DRIFT_OF_CONTROL = 6.0
"""In standard errors. A control's mean is zero, so more than this means the paths missed what matters."""
_ACCOUNT_BUMP, _LEAST_BUMP = 0.02, 1e-3
_PAID = np.array(weight_of_each_flow(PRICE))
_GUARANTEE = np.array(weight_of_each_flow(GUARANTEE))


@dataclass(frozen=True)
class Estimate:
    """Per unit of base."""

    totals: Floats
    """By flow."""
    rider_fees: float
    benefit_legs: Floats
    """The claims and the fees of the market risk benefit."""
    delta: float
    guarantee_slope: float
    benefit_slope: float
    """These two are 0 unless the account was bumped."""
    price_half_width: float
    delta_half_width: float
    by_year: Floats
    """[year, flows then standings], discounted, if asked for."""

    @property
    def price(self) -> float:
        return float(self.totals @ _PAID)

    @property
    def guarantee(self) -> float:
        return float(self.totals @ _GUARANTEE)


def needs_bumps(scenario: Scenario) -> bool:
    """For delta. A pathwise derivative misses a jump in the value, as where lapses stop."""
    table = events_of(scenario.contract)
    return table.has_other_bases or outline_of(table).has_jumps


def simulate(
    scenario: Scenario,
    fee: float,
    paths: int,
    rule: SurrenderRule,
    threads: int = 1,
    bumped: bool = False,
    by_year: bool = False,
) -> Estimate:
    """Each batch has its own random stream and they are summed in order, so threads do not change the result."""
    steps, account = steps_of(scenario, fee, rule), scenario.contract.account / scenario.contract.base

    def products_of(batch: int) -> Floats:
        count = min(_BATCH, paths - batch * _BATCH)
        records = np.zeros((steps[-1].year + 1, count * by_year, fields.RECORDED))
        totals = _run_batch(scenario, account, steps, batch, count, records)
        if bumped:
            bump = max(_ACCOUNT_BUMP * account, _LEAST_BUMP)
            ends = max(account - bump, 0), account + bump
            low, high = (_run_batch(scenario, end, steps, batch, count, records[:, :0]) for end in ends)
            slopes = (high - low) / (ends[1] - ends[0])
            attributed = scenario.contract.accounting.attributed_share * slopes[:, fields.BENEFIT_FEES]
            totals[:, fields.BENEFIT_SLOPE] = slopes[:, fields.BENEFIT_CLAIMS] - attributed
            slopes = slopes[:, : fields.FLOWS]
            totals[:, fields.GUARANTEE_SLOPE] = (slopes * _GUARANTEE).sum(axis=1)
            if needs_bumps(scenario):
                totals[:, fields.DELTA] = (slopes * _PAID).sum(axis=1)
        totals[:, fields.TOTALS], products = 1, np.zeros((fields.TOTALS + 1, _PADDED_TOTALS))
        _add_products(totals.reshape(count, -1, LANES), products.reshape(len(products), -1, LANES))
        yearly = records.transpose(0, 2, 1) @ totals if by_year else ()
        return np.vstack([products, *yearly])[:, : len(products)]

    batches, products = math.ceil(paths / _BATCH), np.zeros(1)
    # This thread takes its share, since a run judges by its processor time whether the task is alive.
    with ThreadPoolExecutor(max(threads - 1, 1)) as pool:
        for first in range(0, batches, _BATCHES_IN_FLIGHT):
            numbers = range(first, min(first + _BATCHES_IN_FLIGHT, batches))
            others = {number: pool.submit(products_of, number) for number in numbers if number % threads}
            own = {number: products_of(number) for number in numbers if number not in others}
            products = sum((own[number] if number in own else others[number].result() for number in numbers), products)
    return _estimate(products, paths)


def _first_state(scenario: Scenario, account: float, step: Step) -> Floats:
    """[field], after any mass lapse and any fees at inception."""
    contract, health = scenario.contract, scenario.health
    first, left, slope, on_account = step.payments, account, 1.0, 0.0
    if contract.duration == 0:
        on_account = first.account_fee * account
        left = max((1 - first.account_fee) * account - first.base_fee, 0)
        slope = 1 - first.account_fee if left else 0
    is_due_care = health.claiming[health.initial_state] and schedule_of(contract).ltc[0, int(contract.duration)] > 0
    state = np.zeros(fields.FIELDS)
    lapsed, penalty = contract.mass_lapse * (account > 0), schedule_of(contract).penalty[int(contract.duration)]
    state[fields.SURRENDERED] = lapsed * (1 - penalty) * account
    state[fields.PENALTIES] = lapsed * penalty * account
    state[fields.DELTA] = lapsed * (1 - penalty)
    state[fields.DISCOUNT] = 1 - lapsed
    state[fields.BASE] = 1
    state[fields.ACCOUNT] = left
    state[fields.ACCOUNT_SLOPE] = slope
    state[fields.FEES] = (1 - lapsed) * (account - left)
    state[fields.RIDER_FEES] = (1 - lapsed) * (account - left - on_account)
    state[fields.BENEFIT_FEES] = state[step.attributed_fees]
    state[fields.HEALTH] = health.initial_state
    state[fields.BONUS_BASE] = contract.bonus_ratio
    state[fields.DEATH_BASE] = contract.death_ratio
    state[[fields.GETS_CARE, fields.CARE_YEARS]] = is_due_care and first.most_care_years > 0
    state[fields.INDEX_LEVEL] = contract.investment.index_level
    state[fields.VARIANCE] = scenario.fund_law.initial_variance
    return state


def _run_batch(
    scenario: Scenario, account: float, steps: list[Dated], batch: int, count: int, records: Floats
) -> Floats:
    """[path, total]. It fills in records[year, path, field], unless that has no paths."""
    random = np.random.Generator(np.random.SFC64(np.random.SeedSequence(scenario.numerics.seed, spawn_key=(batch,))))
    start = _first_state(scenario, account, steps[0].step)
    paths = aligned_empty(-(-count // LANES), fields.FIELDS)
    paths[:] = start[:, None]
    paths[:, fields.NUMBER] = np.arange(len(paths) * LANES).reshape(-1, LANES)
    totals = np.zeros((count, _PADDED_TOTALS))
    is_claiming = scenario.health.claiming[scenario.health.initial_state]
    records[0, :, : fields.FLOWS] = start[: fields.FLOWS]
    records[0, :, fields.IN_FORCE :] = start[fields.DISCOUNT] * np.array([1, is_claiming, start[fields.ACCOUNT] == 0])
    for step, fund, year in steps:
        shape, carried = (-(-count // LANES), LANES), float(fund.with_rate @ fund.with_rate)
        for_rate, for_interest = random.standard_normal((2, *shape)) if step.rate_law.noise else np.zeros((2, *shape))
        if scenario.fund_law.has_clock:
            variances = paths[: shape[0], fields.VARIANCE]
            drawn = ClockedFund(scenario.holding, scenario.fund_law).draw(
                random, variances.ravel(), fund.start, fund.length
            )
            growths, variances[:] = (own.reshape(shape) for own in drawn)
        else:
            growths = draw_log_growth(scenario.holding, random, for_rate.size, fund.clock, carried).reshape(shape)
        if carried or scenario.bond_loading:
            with_first, with_second = fund.with_rate + fund.of_bonds
            growths += with_first * for_rate + with_second * for_interest + fund.drift_of_bonds
        draws = Draws(for_rate, for_interest, growths, random.random(shape))
        if not (count := advance(paths, count, draws, step, records[year], totals)):
            break
    return totals


@cached_kernel
def _add_products(totals: Floats, products: Floats) -> None:
    """totalsᵀ·totals, as [path or total, block, lane]. BLAS would sum in an order that depends on its threads."""
    for first in range(0, len(totals), _PATHS_IN_CACHE):
        some = totals[first : first + _PATHS_IN_CACHE]
        for total in range(len(products)):
            for block in range(totals.shape[1]):
                found = spread(0.0)
                for path in range(len(some)):
                    found += some[path, total // LANES, total % LANES] * load(some[path], block)
                add(products[total], block, found)


def _estimate(products: Floats, paths: int) -> Estimate:
    """Regress each total, and each year's record, on the controls, and take off what their sample means explain."""
    means, own = products[:, -1] / paths, slice(fields.TOTALS)
    covariance = (products[:, :-1] - paths * np.outer(means, means[own])) / (paths - 1)
    deviations = np.sqrt(np.maximum(covariance.diagonal(), 0))
    drift = abs(means[fields.CONTROLS]) - _MOST_DRIFT_OF_CONTROL * deviations[fields.CONTROLS] / math.sqrt(paths)
    if not np.isfinite(covariance).all() or drift > 1e-12:
        raise Infeasible(
            f"{paths:,} paths do not reproduce this fund's mean, so their estimate cannot be trusted. "
            "Raise paths, or use tree_imex."
        )
    controls = fields.CONTROLS + np.flatnonzero(deviations[fields.CONTROLS :] > 1e-9)
    scales = deviations[controls]
    correlation = covariance[np.ix_(controls, controls)] / np.outer(scales, scales)
    slopes = (covariance[:, controls] / scales) @ np.linalg.pinv(correlation, 1e-10, hermitian=True) / scales
    adjusted = means - slopes @ means[controls]
    residual = (covariance[own] - slopes[own] @ covariance[controls]) / (paths - len(controls))
    variances = _PAID @ residual[: fields.FLOWS, : fields.FLOWS] @ _PAID, residual[fields.DELTA, fields.DELTA]
    price_half_width, delta_half_width = (_NORMAL_QUANTILE * math.sqrt(max(variance, 0)) for variance in variances)
    return Estimate(
        totals=adjusted[: fields.FLOWS],
        rider_fees=float(adjusted[fields.RIDER_FEES]),
        benefit_legs=adjusted[[fields.BENEFIT_CLAIMS, fields.BENEFIT_FEES]],
        delta=float(adjusted[fields.DELTA]),
        guarantee_slope=float(adjusted[fields.GUARANTEE_SLOPE]),
        benefit_slope=float(adjusted[fields.BENEFIT_SLOPE]),
        price_half_width=price_half_width,
        delta_half_width=delta_half_width,
        by_year=adjusted[fields.TOTALS + 1 :].reshape(-1, fields.RECORDED),
    )
