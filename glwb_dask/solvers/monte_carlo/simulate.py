"""Batches of paths to estimates with their 95% half-widths."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.errors import Infeasible
from glwb_dask.model.rates import HullWhite, decayed
from glwb_dask.model.scenario import Scenario
from glwb_dask.solvers.monte_carlo import paths as kernel
from glwb_dask.solvers.monte_carlo.increments import draw_log_growth

_BATCH = 2**13
_BATCHES_IN_FLIGHT = 64
_NORMAL_QUANTILE = 1.959963984540054
_MOST_DRIFT_OF_CONTROL = 6.0
"""In standard errors. A control's mean is zero, so more than this means the paths missed what matters."""


@dataclass(frozen=True)
class SurrenderRule:
    ranges: Floats
    """[anniversary, rate point, health, (lower, upper)] of a″/B, all finite."""
    rate_reach: float


@dataclass(frozen=True)
class Estimate:
    """Per unit of premium."""

    price: float
    delta: float
    components: Floats
    price_half_width: float
    delta_half_width: float


def simulate(scenario: Scenario, fee: float, paths: int, rule: SurrenderRule | None, threads: int = 1) -> Estimate:
    """Each batch has its own random stream and they are summed in order, so threads do not change the result."""
    years, law = _years(scenario, fee, rule), _rate_law(scenario.rates)

    def products_of(batch: int) -> Floats:
        totals = _run_batch(scenario, fee, years, law, batch, min(_BATCH, paths - batch * _BATCH))
        with_constant = np.vstack([totals.T, np.ones(len(totals))])
        return np.einsum("ip,jp->ij", with_constant, with_constant)

    batches = math.ceil(paths / _BATCH)
    products = np.zeros((kernel.TOTALS + 1, kernel.TOTALS + 1))
    with ThreadPoolExecutor(threads) as pool:
        for first in range(0, batches, _BATCHES_IN_FLIGHT):
            products = sum(pool.map(products_of, range(first, min(first + _BATCHES_IN_FLIGHT, batches))), products)
    return _estimate(products, paths)


def _rate_law(rates: HullWhite) -> kernel.RateLaw:
    noise, loading = rates.rate_deviation(1), float(decayed(rates.rate_reversion, 1))
    shared = (rates.rate_volatility * loading) ** 2 / 2 / noise if noise else 0.0
    own = math.sqrt(max(rates.integral_variance(1) - shared**2, 0))
    return kernel.RateLaw(math.exp(-rates.rate_reversion), noise, loading, shared, own)


def _years(scenario: Scenario, fee: float, rule: SurrenderRule | None) -> list[kernel.Year]:
    contract, rates, schedule = scenario.contract, scenario.rates, scenario.contract.schedule()
    times = np.arange(contract.horizon + 1.0)
    mean_integrals = np.diff(np.array([rates.integral_variance(t) / 2 for t in times]) - rates.log_discount(times))
    transitions, claiming = scenario.health.transitions(contract.entry_age, contract.max_age), scenario.health.claiming
    cumulative, discounts = transitions.cumsum(axis=2), np.exp(np.diff(rates.log_discount(times)))
    annuities = np.zeros((contract.horizon + 1, len(claiming)))
    surprises = np.zeros(transitions.shape)
    for year in reversed(range(contract.horizon)):
        due = np.append(annuities[year + 1] + schedule.ltc[year + 1] * claiming, 0) + schedule.withdrawal[year + 1]
        expected = transitions[year] @ due
        annuities[year], surprises[year] = discounts[year] * expected, due - expected[:, None]
    return [
        kernel.Year(
            mean_integrals[year - 1],
            math.exp(-contract.dividend_yield),
            cumulative[year - 1],
            claiming,
            annuities[year - 1],
            surprises[year - 1],
            float(fee),
            contract.base_fee,
            schedule.withdrawal[year],
            schedule.ltc[year],
            schedule.penalty[year],
            contract.step_up,
            year == contract.horizon,
            rule.ranges[year] if rule else np.zeros((0, 0, 2)),
            rule.rate_reach if rule else 1.0,
        )
        for year in range(1, contract.horizon + 1)
    ]


def _run_batch(
    scenario: Scenario, fee: float, years: list[kernel.Year], law: kernel.RateLaw, batch: int, count: int
) -> Floats:
    random = np.random.Generator(np.random.SFC64(np.random.SeedSequence(scenario.numerics.seed, spawn_key=(batch,))))
    account = max(1 - fee - scenario.contract.base_fee, 0)
    paths, alive = np.zeros((count, kernel.FIELDS)), np.arange(count, dtype=np.int64)
    paths[:, [kernel.DISCOUNT, kernel.BASE]] = 1
    paths[:, [kernel.ACCOUNT, kernel.ACCOUNT_SLOPE]] = account, 1 - fee if account else 0
    paths[:, kernel.HEALTH] = scenario.health.initial_health - 1
    for year in years:
        count = len(alive)
        normals, growths = random.standard_normal((count, 2)), np.exp(draw_log_growth(scenario.fund, random, count))
        alive = alive[: kernel.advance(paths, alive, normals, growths, random.random(count), law, year)]
        if not len(alive):
            break
    return paths[:, : kernel.TOTALS]


def _estimate(products: Floats, paths: int) -> Estimate:
    """Regress each total on the controls, and take off what their sample means explain."""
    means = products[-1, :-1] / paths
    covariance = (products[:-1, :-1] - paths * np.outer(means, means)) / (paths - 1)
    totals, deviations = slice(kernel.CONTROLS), np.sqrt(np.maximum(covariance.diagonal(), 0))
    drift = abs(means[kernel.CONTROLS]) - _MOST_DRIFT_OF_CONTROL * deviations[kernel.CONTROLS] / math.sqrt(paths)
    if not np.isfinite(covariance).all() or drift > 1e-12:
        raise Infeasible(
            f"{paths:,} paths do not reproduce this fund's mean, so their estimate cannot be trusted. "
            "Raise paths, or use tree_imex."
        )
    controls = kernel.CONTROLS + np.flatnonzero(deviations[kernel.CONTROLS :] > 1e-9)
    scales = deviations[controls]
    correlation = covariance[np.ix_(controls, controls)] / np.outer(scales, scales)
    slopes = (covariance[totals, controls] / scales) @ np.linalg.pinv(correlation, 1e-10, hermitian=True) / scales
    adjusted = means[totals] - slopes @ means[controls]
    residual = (covariance[totals, totals] - slopes @ covariance[controls, totals]) / (paths - len(controls))
    cash = slice(kernel.DELTA)
    price_half_width, delta_half_width = (
        _NORMAL_QUANTILE * math.sqrt(max(variance, 0)) for variance in (residual[cash, cash].sum(), residual[-1, -1])
    )
    price, delta = float(adjusted[cash].sum()), float(adjusted[kernel.DELTA])
    return Estimate(price, delta, adjusted[cash], price_half_width, delta_half_width)
