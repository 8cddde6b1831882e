"""The financial step against facts that do not come from our code."""

import math

import numpy as np
import pytest
from scipy import integrate, stats
from support import MODELS, policy_solver, price, scenario

from glwb_dask.model.rates import YieldCurve
from glwb_dask.solvers.tree_imex.grid.planning import plan_grid
from glwb_dask.solvers.tree_imex.market.laws import period_law

FORWARD = math.exp(0.02)
NO_CHARGES = {"base_fee": 0, "indexation": 0}


def put(strike, **settings):
    """A one-year contract pays max(a, G) on death or survival: the account, and a put struck at G."""
    settings |= {"withdrawal_rate": strike, "max_age": 61, "resolution": "fine"}
    return price(**NO_CHARGES, **settings) / 100 - math.exp(-settings.get("dividend_yield", 0))


def black_put(strike, variance, forward=FORWARD):
    high = (math.log(forward / strike) + variance / 2) / math.sqrt(variance)
    return math.exp(-0.02) * (strike * stats.norm.cdf(math.sqrt(variance) - high) - forward * stats.norm.cdf(-high))


@pytest.mark.parametrize("strike", [0.8, 0.99])
def test_a_put_matches_black_scholes(strike):
    assert put(strike, rate_volatility=0) == pytest.approx(black_put(strike, 0.1361**2), abs=1e-4)


def test_a_put_under_hull_white_matches_black_with_the_bond_variance_added():
    bond_variance = integrate.quad(lambda t: (0.1 * (1 - math.exp(-0.2 * t)) / 0.2) ** 2, 0, 1)[0]
    expected = black_put(0.95, 0.1361**2 + bond_variance, math.exp(0.02 - 0.03))
    assert put(0.95, rate_volatility=0.1, dividend_yield=0.03) == pytest.approx(expected, abs=1e-4)


def test_a_put_matches_mertons_series():
    intensity, mean, spread = 0.5282, -0.1825, 0.1094
    growth = mean + spread**2 / 2
    series = sum(
        stats.poisson.pmf(n, intensity)
        * black_put(0.95, 0.1114**2 + n * spread**2, math.exp(0.02 - intensity * math.expm1(growth) + n * growth))
        for n in range(30)
    )
    assert put(0.95, model="mjd", rate_volatility=0) == pytest.approx(series, abs=1e-4)


@pytest.mark.parametrize(
    ("settings", "cumulant"),
    [
        ({"model": "vg"}, lambda z: -np.log(1 + 0.1753 * 0.315 * z - 0.1753 * 0.1301**2 * z**2 / 2) / 0.1753),
        ({"model": "nig"}, lambda z: 0.5 * (np.sqrt(200) - np.sqrt(225 - (z - 5) ** 2))),
        (
            {"model": "cgmy"},
            lambda z: (
                0.6817 * math.gamma(-0.8) * ((57.625 - z) ** 0.8 - 57.625**0.8 + (18.0293 + z) ** 0.8 - 18.0293**0.8)
            ),
        ),
        (
            {"model": "cgmy", "cgmy_c": 0.0244, "cgmy_g": 0.0765, "cgmy_m": 7.55, "cgmy_y": 1.29},
            lambda z: (
                0.0244 * math.gamma(-1.29) * ((7.55 - z) ** 1.29 - 7.55**1.29 + (0.0765 + z) ** 1.29 - 0.0765**1.29)
            ),
        ),
    ],
    ids=["vg", "nig", "cgmy", "cgmy with a heavy tail"],
)
def test_a_put_matches_lewis_fourier_integral(settings, cumulant):
    def integrand(u):
        z = 0.5 + 1j * u
        return np.exp(1j * u * (0.02 - math.log(0.95)) + cumulant(z) - z * cumulant(1.0)).real / (u**2 + 0.25)

    integral = integrate.quad(integrand, 0, 2000, limit=2000)[0]
    expected = 0.95 * math.exp(-0.02) - math.sqrt(0.95 * math.exp(-0.02)) / math.pi * integral
    assert put(0.95, rate_volatility=0, **settings) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("strategy", ["static", "full_dynamic"])
def test_without_fees_guarantees_or_penalty_the_price_is_the_premium(model, strategy):
    assert price(model=model, strategy=strategy, withdrawal_rate=0, **NO_CHARGES) == pytest.approx(100, abs=1e-8)


def test_the_discounted_fund_is_a_martingale_but_for_its_dividends():
    immortal = {"mortality_scale": 0, "withdrawal_rate": 0, "strategy": "static", "max_age": 90, "model": "vg"}
    assert price(dividend_yield=0.02, **immortal, **NO_CHARGES) == pytest.approx(100 * math.exp(-0.6), abs=1e-8)


@pytest.mark.parametrize(("reversion", "volatility"), [(0.2, 0.03), (0.2, 0), (0.01, 0.02), (8, 0.1)])
def test_the_tree_reprices_a_humped_curve(reversion, volatility):
    maturities = np.array([1.0, 3, 10, 25])
    curve = YieldCurve("humped", maturities, -maturities * [-0.005, 0.02, 0.04, 0.03])
    settings = {"mortality_scale": 0, "max_age": 100, "indexation": 0, "strategy": "static", "yield_curve": curve}
    priced = scenario(rate_reversion=reversion, rate_volatility=volatility, **settings)
    solver = policy_solver(priced)
    # With the account emptied at once, the contract is a strip of bonds.
    assert solver.solve(1.0).price == pytest.approx(
        0.02 * np.exp(curve.log_discount(np.arange(1.0, 41))).sum(), rel=1e-11
    )


@pytest.mark.parametrize(
    "settings",
    [
        {"model": "cgmy", "cgmy_c": 0.02, "cgmy_g": 0.05, "cgmy_m": 1.5, "cgmy_y": 0.5},
        {
            "model": "mjd",
            "mjd_volatility": 0,
            "mjd_jump_volatility": 0,
            "mjd_jump_mean": -0.1,
            "mjd_jump_intensity": 20,
        },
        {"model": "vg", "vg_kappa": 5, "vg_theta": -0.05},
        {"model": "cgmy", "cgmy_c": 0.001, "cgmy_y": 1.99},
    ],
)
def test_the_jump_step_amplifies_no_wave(settings):
    jumps = period_law(scenario(**settings).fund, 0.04, 1.0, 0.0, 1.0)
    assert abs(np.fft.rfft(jumps.weights, 8192)).max() <= 1 + 1e-5


@pytest.mark.parametrize("correlation", [-0.9, 0.5])
def test_a_put_with_correlation_and_a_variance_table_matches_black(correlation):
    def variance_rate(t):
        fund, bond = 0.1361 * math.sqrt(2 if t < 0.5 else 1), 0.05 * (1 - math.exp(-0.2 * (1 - t))) / 0.2
        return fund**2 + 2 * correlation * fund * bond + bond**2

    settings = {"rate_volatility": 0.05, "fund_rate_correlation": correlation, "variance_scale": {0: 2, 0.5: 1}}
    expected = black_put(0.95, integrate.quad(variance_rate, 0, 1, points=[0.5])[0])
    assert put(0.95, **settings) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("model", ["gbm", "mjd"])
def test_refining_the_grid_converges_at_second_order_or_better(model):
    priced = scenario(model=model, ltc_rate=0.03)
    *prices, limit = (
        policy_solver(priced, plan_grid(priced, refinement)).solve(0).price for refinement in (0.5, 1, 2, 8)
    )
    assert -np.polyfit(np.log([0.5, 1, 2]), np.log(abs(np.array(prices) - limit)), 1)[0] > 1.9
