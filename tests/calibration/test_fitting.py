"""From quotes to a file that a sweep can extend."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import PUBLIC, glwb_command, needs_public_data, scenario

import glwb_dask as glwb
from glwb_dask.calibration.europeans import Europeans, black, implied_deviations
from glwb_dask.calibration.swaptions import Swaptions
from glwb_dask.model.rates import HullWhite
from glwb_dask.sweep.defining.file import load_sweep

pytestmark = pytest.mark.filterwarnings("ignore::glwb_dask.Note")
MARKET = {"spot": 100, "initial_rate": 0.03, "index_yield": "1%"}
FUNDS = {
    "gbm": {"gbm_volatility": 0.22},
    "mjd": {"mjd_volatility": 0.14, "mjd_jump_intensity": 0.9, "mjd_jump_mean": -0.11, "mjd_jump_volatility": 0.17},
    "vg": {"vg_kappa": 0.5, "vg_theta": -0.15, "vg_sigma": 0.2},
    "cgmy": {"cgmy_c": 0.2, "cgmy_g": 3, "cgmy_m": 12, "cgmy_y": 0.9},
    "nig": {"nig_alpha": 7, "nig_beta": -3.5, "nig_delta": 0.2},
}
MERTON = {"model": "mjd", **FUNDS["mjd"]}
FIVE = pd.DataFrame(
    {"expiry": [1, 2, 3, 4, 5], "tenor": [5, 4, 3, 2, 1], "volatility": [0.1148, 0.1108, 0.107, 0.1021, 0.1]}
)


def smiles(maturities=(0.25, 1, 3), **settings):
    priced = scenario(**{"rate_volatility": 0} | settings)
    times, strikes = (grid.ravel() for grid in np.meshgrid(maturities, np.arange(70.0, 131, 10)))
    logs, market = np.log(strikes / 100) - 0.02 * times, (priced.fund, priced.fund_law)
    deviations = implied_deviations(logs, Europeans(times, logs, priced.rates, market).prices(*market))
    return pd.DataFrame({"maturity": times, "strike": strikes, "implied_volatility": deviations / np.sqrt(times)})


def fitted(fit):
    return {name: value for name, value in fit.items() if name != "model"}


def prices(quotes):
    forward, discount = 100 * np.exp(0.02 * quotes.maturity), np.exp(-0.03 * quotes.maturity)
    outside = forward * black(np.log(quotes.strike / forward), quotes.implied_volatility * np.sqrt(quotes.maturity))
    call, put = (discount * (outside + np.maximum(sign * (forward - quotes.strike), 0)) for sign in (1, -1))
    return quotes[["maturity", "strike"]].assign(call=call, put=put)


@pytest.mark.parametrize("model", FUNDS)
def test_known_parameters_come_back(model):
    fit = glwb.calibrate_fund(smiles(model=model, **FUNDS[model]), model=model, **MARKET)
    assert fitted(fit) == pytest.approx(FUNDS[model], rel=1e-3)
    assert "deterministic" in repr(fit)


def test_a_variance_table_comes_back_under_correlated_rates_with_a_parameter_held():
    held = {"rate_volatility": 0.02, "fund_rate_correlation": 0.4, "mjd_jump_mean": -0.11}
    quotes = smiles(variance_scale={0: 2, 0.25: 1.3, 1: 1}, **MERTON | held)
    fit = glwb.calibrate_fund(quotes, "fund.toml", model="mjd", variance_scale="fit", **held, **MARKET)
    assert fit["variance_scale"] == pytest.approx({"0": 2, "0.25": 1.3, "1": 1}, rel=1e-3)
    base = load_sweep({"extends": "fund.toml"}).base
    assert {name: base[name] for name in FUNDS["mjd"] | held} == pytest.approx(FUNDS["mjd"] | held, rel=1e-3)
    record = tomllib.loads(Path("fund.toml").read_text())["calibration"]
    assert (record["fingerprint"], len(record["errors"]), "dividend_yield" in fit) == (fit.fingerprint, 3, False)


def test_matrices_and_prices_give_the_same_fit():
    quotes = smiles(**MERTON)
    matrix = quotes.pivot(index="strike", columns="maturity", values="implied_volatility")
    (100 * matrix).rename(columns={0.25: "3M", 1: "1Y", 3: "3Y"}).rename_axis("Strike / vol (%)").to_csv(
        "a.csv", sep=";"
    )
    long = prices(quotes).melt(["maturity", "strike"], var_name="type", value_name="price")
    for source, given in (
        ("a.csv", MARKET),
        (matrix.T, MARKET),
        (prices(quotes), {}),
        (long, {}),
        (long.query("type == 'call'"), MARKET),
    ):
        assert fitted(glwb.calibrate_fund(source, model="mjd", **given)) == pytest.approx(FUNDS["mjd"], rel=1e-3)


def test_each_kind_of_bad_quote_is_dropped_and_counted():
    good = prices(smiles(**MERTON)).melt(["maturity", "strike"], var_name="type", value_name="bid").eval("ask = bid")
    bad = [(0, 100, "call", 1, 2), (1, 150, "call", 0, 0.05), (1, 60, "put", 0.5, 0.4), (1, 85, "put", 9, 9.1)]
    fit = glwb.calibrate_fund(
        pd.concat([good, pd.DataFrame(bad, columns=good.columns)], ignore_index=True), model="mjd"
    )
    assert fit.dropped == {"expired": 1, "zero-bid": 1, "crossed": 1, "arbitrage": 1, "in the money": 21}
    assert fitted(fit) == pytest.approx(FUNDS["mjd"], rel=1e-3)


def test_doubts_are_warned_of():
    assert "cannot fit" in "".join(glwb.calibrate_fund(smiles(**MERTON), model="gbm", **MARKET).warnings)
    doubts = "".join(glwb.calibrate_fund(smiles((3,)), model="mjd", **MARKET).warnings)
    assert "not determined" in doubts
    rising = FIVE.assign(tenor=1, volatility=FIVE.volatility.values[::-1])
    assert "rate_reversion sits on a bound" in "".join(
        glwb.calibrate_rates(rising, volatility_kind="black", r0=0.05).warnings
    )


@pytest.mark.parametrize(
    ("fit", "quotes", "settings", "words"),
    [
        ("fund", smiles(), {"model": "gbm"}, "spot="),
        ("fund", smiles().head(3), {"model": "mjd", "spot": 100}, "too few quotes"),
        (
            "fund",
            smiles().eval("implied_volatility = 100 * implied_volatility"),
            {"model": "gbm", "spot": 100},
            "units",
        ),
        ("fund", smiles(), {"model": "gbm", "spot": 100, "dividend_yield": 0.01}, "index_yield"),
        ("fund", smiles(), {"model": "gbm", "spot": 6632}, "Check spot"),
        ("rates", FIVE, {}, "volatility_kind"),
        ("rates", FIVE.assign(volatility=5.5), {"volatility_kind": "normal"}, "bp_per_day"),
        ("rates", FIVE.assign(volatility=22), {"volatility_kind": "black"}, "units"),
        ("rates", FIVE.assign(volatility=0.008), {"volatility_kind": "black"}, "Check volatility_kind"),
    ],
)
def test_what_is_unclear_names_its_option(fit, quotes, settings, words):
    with pytest.raises(glwb.InputError, match=words):
        getattr(glwb, f"calibrate_{fit}")(quotes, "market.toml", **settings)
    assert not Path("market.toml").exists()


def test_a_fit_that_does_not_converge_writes_no_file(monkeypatch):
    monkeypatch.setattr("glwb_dask.calibration.fitting._STEPS_FROM_A_START", 1)
    monkeypatch.setattr("glwb_dask.calibration.fitting._MOST_STEPS", 2)
    with pytest.raises(glwb.RunError, match="did not converge"):
        glwb.calibrate_fund(smiles(**MERTON), "fund.toml", model="cgmy", **MARKET)
    assert not Path("fund.toml").exists()


def test_the_five_swaptions_give_the_published_reversion_and_volatility():
    FIVE.to_csv("five.csv", index=False)
    settings = ["--set", "volatility_kind=black", "--set", "initial_rate=4.875825%"]
    assert (
        glwb_command("calibrate", "rates", "five.csv", *settings, "--to", "rates.toml", "--plot", "fit.png").returncode
        == 0
    )
    fitted = tomllib.loads(Path("rates.toml").read_text())["base"]
    assert fitted == pytest.approx({"rate_reversion": 0.04767, "rate_volatility": 0.005804}, rel=1e-3)


@pytest.mark.parametrize(("units", "factor"), [("decimal", 1), ("bp", 1e4), ("bp_per_day", 1e4 / 252**0.5)])
def test_known_rates_come_back_from_a_normal_matrix(units, factor):
    expiries, tenors = (grid.ravel() for grid in np.meshgrid([0.5, 2, 10], [1.0, 5, 20]))
    swaptions = Swaptions(expiries, tenors, 2, HullWhite(0.01))
    quoted = factor * swaptions.volatilities_at(swaptions.prices(0.07, 0.012), "normal")
    matrix = pd.DataFrame(quoted.reshape(3, 3).T, ["6M", "2Y", "10Y"], ["1Y", "5Y", "20Y"])
    fit = glwb.calibrate_rates(matrix, volatility_kind="normal", units=units, initial_rate=0.01, payments_per_year=2)
    assert dict(fit) == pytest.approx({"rate_reversion": 0.07, "rate_volatility": 0.012}, rel=1e-4)


@pytest.mark.parametrize(
    "line",
    [
        '"Date: March 13, 2026 at 4:15 PM EDT",Bid: 99',
        "Date: 14. März 2026 um 07:34 GMT-4,Bid: 99",
        "Date: 15 de marzo de 2026 a las 7:34",
    ],
)
def test_a_cboe_download_with_one_expiry_is_read_in_any_spelling_of_its_date(line):
    quotes = prices(smiles((1,), **MERTON))
    rows = [
        f"Sat Mar 13 2027,X1C,{q.call:.8f},{q.call:.8f},{q.strike},X1P,{q.put:.8f},{q.put:.8f}"
        for q in quotes.itertuples()
    ]
    Path("cboe.csv").write_text(
        "\n".join(["", "INDEX,Last: 100,Change: 1", line, "Expiration Date,Calls,Bid,Ask,Strike,Puts,Bid,Ask", *rows])
    )
    fit = glwb.calibrate_fund("cboe.csv", model="gbm")
    assert fit.quotes.market.values == pytest.approx(smiles((1,), **MERTON).implied_volatility.values, abs=1e-6)
    with pytest.raises(glwb.InputError, match="valuation_date is unclear"):
        glwb.calibrate_fund({"file": "cboe.csv", "valuation_date": "03/04/2026"}, model="gbm")


@needs_public_data
def test_the_public_files_are_fitted_as_they_come():
    for name, given in (
        ("cboe_spx_2026-03-13", {}),
        ("dax_iv_matrix_quantlib", {"spot": 4468.17, "initial_rate": 0.036}),
    ):
        plain, jumps = (
            glwb.calibrate_fund(PUBLIC / f"quotes/{name}.csv", model=model, **given) for model in ("gbm", "mjd")
        )
        assert jumps.rms_error < plain.rms_error
    curve = {"file": PUBLIC / "quotes/curve_eur_2012-11-14.csv", "kind": "par", "compounding": "annual"}
    fit = glwb.calibrate_rates(
        PUBLIC / "quotes/swaption_eur_black_2012-11-14.csv", volatility_kind="black", yield_curve=curve
    )
    assert (len(fit.quotes), 0.004 < fit["rate_volatility"] < 0.012) == (280, True)
