"""Europeans and swaptions against facts that do not come from our code."""

import math

import numpy as np
import pytest
from scipy import integrate, stats
from support import scenario

from glwb_dask.calibration.europeans import Europeans
from glwb_dask.calibration.swaptions import Swaptions
from glwb_dask.model.rates import HullWhite

MATURITIES = [1 / 365, 0.05, 1, 30]
STRIKES = np.array([0.5, 0.9, 0.999, 1, 1.02, 2])


def calls(maturity, strikes=STRIKES, **settings):
    """Over the forward."""
    priced = scenario(**{"rate_volatility": 0} | settings)
    market = priced.fund, priced.fund_law
    return Europeans(np.full(len(strikes), maturity), np.log(strikes), priced.rates, market).prices(
        *market
    ) + np.maximum(1 - strikes, 0)


def black_calls(variance, forward=1.0, strikes=STRIKES):
    high = (np.log(forward / strikes) + variance / 2) / math.sqrt(variance)
    return forward * stats.norm.cdf(high) - strikes * stats.norm.cdf(high - math.sqrt(variance))


@pytest.mark.parametrize("maturity", MATURITIES)
def test_black_scholes_with_correlated_rates(maturity):
    def variance_rate(t):
        bond = 0.02 * (1 - math.exp(-0.2 * t)) / 0.2
        return 0.1361**2 - 2 * 0.4 * 0.1361 * bond + bond**2

    expected = black_calls(integrate.quad(variance_rate, 0, maturity)[0])
    assert calls(maturity, rate_volatility=0.02, fund_rate_correlation=-0.4) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("maturity", MATURITIES)
def test_mertons_series(maturity):
    intensity, growth = 0.5282 * maturity, -0.1825 + 0.1094**2 / 2
    series = sum(
        stats.poisson.pmf(n, intensity)
        * black_calls(0.1114**2 * maturity + n * 0.1094**2, math.exp(n * growth - intensity * math.expm1(growth)))
        for n in range(80)
    )
    assert calls(maturity, model="mjd") == pytest.approx(series, abs=1e-9)


@pytest.mark.parametrize("maturity", [1 / 365, 0.05])
def test_a_short_variance_gamma_option_is_a_mixture_of_blacks(maturity):
    kappa, theta, sigma = 0.1753, -0.315, 0.1301
    drift = maturity * math.log(1 - kappa * (theta + sigma**2 / 2)) / kappa

    def given(chance):
        clock = max(stats.gamma.ppf(chance, maturity / kappa, scale=kappa), 1e-200)
        return black_calls(sigma**2 * clock, math.exp(drift + (theta + sigma**2 / 2) * clock))

    assert calls(maturity, model="vg") == pytest.approx(integrate.quad_vec(given, 0, 1, epsabs=1e-10)[0], abs=1e-9)


def test_the_published_calls_of_fang_and_oosterlee():
    cgmy = calls(1, np.array([math.exp(-0.1)]), model="cgmy", cgmy_c=1, cgmy_g=5, cgmy_m=5, cgmy_y=0.5)
    gamma = calls(1, np.array([0.9 * math.exp(-0.1)]), model="vg", vg_sigma=0.12, vg_kappa=0.2, vg_theta=-0.14)
    assert 100 * np.r_[cgmy, gamma] == pytest.approx([19.812948843, 19.099354724], abs=1e-7)


@pytest.mark.parametrize("rate", [0.04, -0.005])
@pytest.mark.parametrize(("expiry", "tenor"), [(1 / 12, 1), (5, 10), (30, 30)])
def test_swaptions_match_numerical_integration(expiry, tenor, rate):
    dates = np.arange(1, tenor + 1)
    bonds, loadings = np.exp(-rate * dates), (1 - np.exp(-0.03 * dates)) / 0.03
    deviations = loadings * 0.01 * math.sqrt((1 - math.exp(-0.06 * expiry)) / 0.06)

    def payoff(score):
        later = bonds * np.exp(-deviations * score - deviations**2 / 2)
        return max(1 - later[-1] - math.expm1(rate) * later.sum(), 0) * stats.norm.pdf(score)

    expected = integrate.quad(payoff, -10, 10, points=np.linspace(-1, 1, 9), epsabs=1e-12, limit=200)[0] / bonds.sum()
    swaptions = Swaptions(np.array([expiry], float), np.array([tenor], float), 1, HullWhite(rate))
    assert swaptions.prices(0.03, 0.01) == pytest.approx(expected, rel=1e-7)
