"""European prices on a random clock, and fits of it."""

import numpy as np
import pandas as pd
import pytest
from support import PUBLIC, needs_public_data, scenario

import glwb_dask as glwb
from glwb_dask.calibration.europeans import Europeans
from glwb_dask.model.rates import HullWhite

pytestmark = pytest.mark.filterwarnings("ignore::glwb_dask.Note")
FIXED_RATES = HullWhite(rate_volatility=0)


@pytest.mark.parametrize(
    ("heston", "rate", "dividends", "maturity", "strike", "price", "tolerance"),
    [  # From QuantLib's test suite.
        ((0.04, 4, 0.25, 1, -0.5), 0.01, 0.02, 1, 100, 16.070154917, 1e-6),
        ((0.0175, 1.5768, 0.0398, 0.5751, -0.5711), 0, 0, 1, 100, 5.785155434, 1e-6),
        ((0.0175, 1.5768, 0.0398, 0.5751, -0.5711), 0, 0, 10, 100, 22.318945791, 1e-6),
        ((0.16, 1, 0.16, 2, -0.8), 0, 0, 10, 200, 4.95212, 1e-5),
    ],
)
def test_gbm_on_the_clock_is_hestons_model(heston, rate, dividends, maturity, strike, price, tolerance):
    first, reversion, level, volatility, correlation = heston
    market = scenario(
        gbm_volatility=level**0.5,
        initial_variance=first / level,
        variance_reversion=reversion,
        variance_volatility=volatility / level**0.5,
        fund_variance_correlation=correlation,
    )
    forward = 100 * np.exp((rate - dividends) * maturity)
    europeans = Europeans(np.array([float(maturity)]), np.log([strike / forward]), FIXED_RATES)
    call = forward * europeans.prices(market.fund, market.fund_law)[0] + max(forward - strike, 0)
    assert np.exp(-rate * maturity) * call == pytest.approx(price, abs=tolerance)


CLOCK = {"variance_volatility": 2.8, "variance_reversion": 1.4, "initial_variance": 0.7}


@pytest.mark.parametrize(
    "truth",
    [
        {"model": "gbm", "gbm_volatility": 0.21, "fund_variance_correlation": -0.65},
        {"model": "mjd", "mjd_volatility": 0.15, "mjd_jump_intensity": 0.4, "mjd_jump_mean": -0.18}
        | {"mjd_jump_volatility": 0.12, "fund_variance_correlation": -0.6},
        {"model": "vg"},
    ],
    ids=lambda truth: truth["model"],
)
def test_made_up_quotes_give_their_parameters_back(truth):
    market = scenario(**truth, **CLOCK)
    maturities, scores = (own.ravel() for own in np.meshgrid([0.1, 0.25, 0.5, 1, 2, 5], np.linspace(-2, 1.2, 9)))
    logs = 0.2 * scores * np.sqrt(maturities)
    pricer = Europeans(maturities, logs, FIXED_RATES, (market.fund, market.fund_law))
    volatilities = pricer.volatilities(market.fund, market.fund_law, np.full(len(logs), 0.2))
    quotes = pd.DataFrame({"maturity": maturities, "strike": 100 * np.exp(logs), "implied_volatility": volatilities})
    fit = glwb.calibrate_fund(quotes, model=truth["model"], spot=100, initial_rate=0, variance_volatility="fit")
    numbers = {name: value for name, value in (truth | CLOCK).items() if name != "model"}
    assert {name: fit[name] for name in numbers} == pytest.approx(numbers, rel=0.01)
    assert (fit.errors.rms < fit.errors.rms_without_clock).all()
    assert ("xi = 0.588" in repr(fit)) == (truth["model"] == "gbm")


@needs_public_data
def test_the_dax_matrix_has_quantlibs_fit():
    matrix = pd.read_csv(PUBLIC / "quotes/dax_iv_matrix_quantlib.csv", index_col=0)
    days = np.array([int(title[:-1]) for title in matrix.columns])
    matrix.columns = (days + 3) // 7 * 7 / 365
    quotes = matrix.reset_index().melt("strike", var_name="maturity", value_name="implied_volatility").astype(float)
    rates = np.interp(quotes.maturity, days / 365, [0.0357, 0.0349, 0.0341, 0.0355, 0.0359, 0.0368, 0.0386, 0.0401])
    quotes["forward"] = 4468.17 * np.exp(rates * quotes.maturity)
    fit = glwb.calibrate_fund(quotes, model="gbm", variance_volatility="fit")
    assert len(fit.quotes) == 104
    assert 104 * fit.rms_error**2 < 178
    assert list(fit.heston.values()) == pytest.approx([0.1957, 15.66, 0.0746, 3.362, -0.5115], rel=0.002)
    assert glwb.value(**fit, rate_volatility=0).status == "done"


@pytest.mark.slow
@needs_public_data
def test_the_clock_fits_the_cboe_surface_where_a_fixed_one_degenerates():
    options = {"model": "mjd", "initial_rate": 0.037, "min_maturity": 1 / 12}
    clocked, fixed = (
        glwb.calibrate_fund(PUBLIC / "quotes/cboe_spx_2026-03-13.csv", **options, **own)
        for own in ({"variance_volatility": "fit"}, {})
    )
    assert clocked.rms_error < 0.3
    assert [any("degenerate" in warning for warning in fit.warnings) for fit in (clocked, fixed)] == [False, True]
