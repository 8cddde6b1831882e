"""Moments of the fund's one-year log return, after the paper's appendix."""

import math

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.model.clock import log_transform
from glwb_dask.model.scenario import Scenario

_CIRCLE = np.exp(2j * np.pi * (np.arange(32) + 0.5) / 32)


def log_return_moments(scenario: Scenario) -> Floats:
    """Mean, standard deviation, skewness and kurtosis. The cumulants of ∫r and of the Lévy part add."""
    rate_variance = scenario.rates.integral_variance(1)
    rate_mean = rate_variance / 2 - scenario.rates.log_discount(np.ones(1))[0]
    law, today, year = scenario.fund_law, np.zeros(1), np.ones(1)
    clock, rates = law.clock(today, year)[0], scenario.rates
    first, second, third, fourth = clock * (scenario.fund.cumulants() - [scenario.fund.compensator(), 0, 0, 0])
    if law.has_clock:
        first, second, third, fourth = _cumulants_on_the_clock(scenario)
    mean = rate_mean - scenario.contract.dividend_yield + first
    shared = rates.rate_volatility * law.rate_covariances(rates.rate_reversion, today, year)[1][0]
    variance = second + rate_variance + 2 * scenario.correlation * scenario.fund.diffusion * shared
    if variance < 1e-20:  # The limit of a normal law.
        return np.array([mean, 0, 0, 3])
    return np.array([mean, math.sqrt(variance), third / variance**1.5, 3 + fourth / variance**2])


def _cumulants_on_the_clock(scenario: Scenario) -> Floats:
    """By Cauchy's integral, on a circle small enough that no moment has exploded."""
    fund, law = scenario.fund, scenario.fund_law
    volatility = math.sqrt(fund.variance * law.scale_range[1]) * law.variance_volatility
    z = min(0.2, min(fund.tail_decay) / 4, 0.05 / max(volatility, 1e-9) ** 2) * _CIRCLE
    values = log_transform(fund, law, z, law.pieces(0.0, 1.0))
    return np.array([math.factorial(order) * (values / z**order).mean().real for order in range(1, 5)])
