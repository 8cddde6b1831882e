"""Options are Black's at 20% with spot 500, and swaptions Hull–White's with κ 0.05 and ω 0.009. Rates are 3%."""

import os
from itertools import combinations, pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import FAULTS, PUBLIC, needs_public_data

import glwb_dask as glwb
from glwb_dask.calibration.arbitrage import most_without_arbitrage
from glwb_dask.calibration.europeans import black

pytestmark = pytest.mark.filterwarnings("ignore::glwb_dask.Note")
NORMAL = {"volatility_kind": "normal", "units": "bp"}


def respelt(name, *replacements):
    text = (FAULTS / f"quotes/{name}.csv").read_text()
    for old, new in zip(replacements[::2], replacements[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    Path("quotes.csv").write_text(text)
    return "quotes.csv"


def fit(source, **options):
    if isinstance(source, str | tuple):
        name, *replacements = [source] if isinstance(source, str) else source
        source = respelt(name, *replacements)
        if name.startswith("swaptions"):
            return glwb.calibrate_rates(source, initial_rate=0.03, **options)
    return glwb.calibrate_fund(source, **{"model": "gbm", "spot": 500, "initial_rate": 0.03} | options)


def chain(days=(30, 91, 365), volatility=0.2):
    times, strikes = (grid.ravel() for grid in np.meshgrid(days, np.arange(440.0, 570, 10)))
    forward, discount = 500 * np.exp(0.03 * times / 365), np.exp(-0.03 * times / 365)
    outside = forward * black(np.log(strikes / forward), volatility * np.sqrt(times / 365))
    call, put = (discount * (outside + np.maximum(sign * (forward - strikes), 0)) for sign in (1, -1))
    return pd.DataFrame({"days": times, "strike": strikes, "call": call, "put": put})


@pytest.mark.parametrize(
    ("source", "options", "used"),
    [
        ("options_dte", {"spot": 5000}, 3),
        (("options_dte", "DTE", "Days to expiry"), {"spot": 5000}, 3),
        ("options_short_days", {"key_unit": "days"}, 15),
        ("options_two_quote_dates_calm_first", {"valuation_date": "2025-03-03"}, 30),
        (
            ("options_two_quote_dates_calm_first", "quote_date", "Tag"),
            {"valuation_date": "2025-03-03", "filter.Tag": "2025-03-03"},
            30,
        ),
        ("options_wings_without_bids", {}, 15),
        (("options_wings_without_bids", ",0.00,", ",,"), {}, 15),
        ("options_two_stale_quotes", {}, 55),
        (("options_two_stale_quotes", "0.45", "0.05"), {}, 55),
        ("options_placeholder_iv", {}, 21),
        (("options_placeholder_iv", "1e-05", "0.001", "bid,ask", "x,y"), {"column": "impliedVolatility"}, 21),
        ("options_prefixed_headers", {"columns": {"maturity": "dtExpiry", "bid": "PBid", "ask": "PAsk"}}, 30),
        ("options_prefixed_headers", {"key_column": 5, "columns.bid": 1, "columns.ask": 2, "spot": None}, 30),
        ("options_cboe_old_layout", {"spot": None}, 30),
        ("options_calls_only", {}, 15),
        (("options_calls_only", "\n4", "\n$4", "\n5", "\n$5"), {}, 15),
        ("options_two_sided_lakhs", {"maturity": 0.2493}, 10),
        (("options_two_sided_lakhs", "1,25,000", "1.2K"), {"expiry": "91D"}, 10),
        ("options_expiry_and_days", {}, 11),
        ("options_expiry_and_days", {"valuation_date": "2025-03-03"}, 11),
    ],
    ids=str,
)
def test_a_vendors_chain_gives_its_volatility(source, options, used):
    found = fit(source, **options)
    assert (found["gbm_volatility"], len(found.quotes)) == (pytest.approx(0.2, abs=3e-4), used)


@pytest.mark.parametrize(
    ("source", "options"),
    [
        ("swaptions_shift_column", {}),
        (("swaptions_shift_column", ",shift", ",Displacement (%)", ",0.02\n", ",2\n"), {"volatility_kind": "black"}),
        (("swaptions_shift_column", "expiry,", "Shifted Black, shift 2%\nexpiry,", ",shift\n", ",x\n"), {}),
        (("swaptions_shift_column", ",shift", ",x"), {"volatility_kind": "shifted_black", "shift": "2%"}),
        ("swaptions_smile_rows", {}),
        (("swaptions_smile_rows", "strike offset (bp)", "Strike", ",0,", ",ATM,"), {}),
        ("swaptions_smile_columns", {"volatility_kind": "black", "units": "percent"}),
        ("swaptions_corner_tenor", NORMAL),
        (("swaptions_corner_tenor", "Tenor", "Term"), NORMAL),
        (("swaptions_corner_tenor", "Tenor", "Tenor\\Expiry"), NORMAL),
    ],
    ids=str,
)
def test_a_vendors_swaptions_give_their_rates(source, options):
    assert dict(fit(source, **options)) == pytest.approx({"rate_reversion": 0.05, "rate_volatility": 0.009}, rel=2e-3)


@pytest.mark.parametrize(
    ("source", "options", "words"),
    [
        ("options_short_days", {}, "key_unit="),
        (("options_dte", "DTE", "expiry"), {"spot": 5000}, "key_unit"),
        ("options_two_quote_dates_calm_first", {}, "quotes of 2 days.*valuation_date="),
        (("options_two_quote_dates_calm_first", "quote_date", "Tag"), {"valuation_date": "2025-03-03"}, "filter="),
        ("options_prefixed_headers", {}, "columns={'maturity'.*dtExpiry"),
        ("options_two_sided_lakhs", {}, "maturity='3M'"),
        (("options_matrix_shares", "Expiry/Strike", "x"), {"strike_kind": "share_of_spot"}, "which way round"),
        (("swaptions_shift_column", "expiry,", "Shifted lognormal\nexpiry,", ",shift\n", ",x\n"), {}, "shift="),
        (("swaptions_smile_rows", ",0,", ",100,"), {}, "only swaptions at the money"),
        (("swaptions_corner_tenor", "\n1M", "\n3Y", "\n6M", "\n4Y"), NORMAL, "if its rows are expiries"),
    ],
    ids=str,
)
def test_what_is_unclear_gets_a_question(source, options, words):
    with pytest.raises(glwb.InputError, match=words):
        fit(source, **options)


def test_the_axes_of_a_matrix_are_the_right_way_round_and_each_has_its_unit():
    for source in ("options_matrix_shares", ("options_matrix_shares", "Expiry/Strike", "T \\ K")):
        assert sorted(set(fit(source, strike_kind="share_of_spot").quotes.maturity)) == [1, 2, 5]
    for source, unit in (("swaptions_months", {}), (("swaptions_months", " (months)", ""), {"key_unit": "months"})):
        quotes = fit(source, **NORMAL, **unit).quotes
        assert (sorted(set(quotes.expiry)), sorted(set(quotes.tenor))) == ([2, 5, 10], [5, 10, 20])


def test_american_options_are_known_by_their_name_or_their_prices():
    assert "by their name" in "".join(fit("options_american").warnings)
    assert "American" in "".join(fit(("options_american", "SPDR S&P 500 ETF Trust", "X", "SPY", "ZZZ")).warnings)
    assert fit(chain()).warnings == []


def test_a_variance_scale_that_is_set_is_held():
    found = fit(chain(), variance_scale=2, variance_times=[0.25])
    assert (found["variance_scale"], found["gbm_volatility"]) == (2, pytest.approx(0.2 / 2**0.5))


def test_noisy_quotes_and_not_the_model_are_blamed():
    quotes = chain((365,)).assign(implied_volatility=0.2 + 0.03 * (-1) ** np.arange(13))
    prices = chain((365,), quotes.implied_volatility.to_numpy())
    wide = prices.assign(call_bid=0.5 * prices.call, call_ask=1.5 * prices.call)[
        ["days", "strike", "call_bid", "call_ask"]
    ]
    assert "the quotes spoil this fit" in "".join(fit(wide).warnings)


def test_a_stale_early_expiry_does_not_evict_the_later_ones():
    quotes = pd.concat([chain((30,), 0.7), chain((60, 91, 120))], ignore_index=True)
    assert fit(quotes).quotes.query("maturity > 0.1").shape[0] == 39


@pytest.mark.parametrize("seed", range(20))
def test_no_larger_set_of_quotes_is_free_of_arbitrage(seed):
    random, strikes = np.random.default_rng(seed), np.linspace(0.8, 1.2, 8)
    prices = black(np.log(strikes), np.full(8, 0.2)) + np.maximum(1 - strikes, 0) + random.normal(0, 0.01, 8)

    def is_free(kept):
        slopes = np.diff(np.r_[1, prices[list(kept)]]) / np.diff(np.r_[0, strikes[list(kept)]])
        return all(low <= high for low, high in pairwise([*slopes, 0]))

    kept = most_without_arbitrage(strikes, prices, prices, np.ones(8))
    assert is_free(kept)
    assert not any(map(is_free, combinations(range(8), len(kept) + 1)))


@pytest.mark.parametrize("seed", range(int(os.environ.get("GLWB_EXPORTS", 40))))
def test_a_chain_saved_in_any_way_and_damaged_gives_its_volatility_or_an_error_and_its_counts_add_up(seed):
    random, quotes = np.random.default_rng(seed), chain()
    is_damaged = seed % 2
    if is_damaged:
        quotes.loc[random.choice(len(quotes), 2), ["call", "put"]] *= random.choice([0, 3])
    if random.random() < 0.5:
        quotes = quotes.melt(["days", "strike"], var_name="Type", value_name="Mid")
    days = quotes.pop("days")
    times = {
        "DTE": days,
        "Expiry": pd.Timestamp("2025-03-03") + pd.to_timedelta(days, "D"),
        "Term": days.astype(str) + "D",
        "T": days / 365,
    }
    for name in random.choice(list(times), random.integers(1, 3), replace=False):
        quotes[name] = times[name]
    quotes = quotes.assign(Date="2025-03-03", Volume="1,25,000", Note='a "b"').sample(frac=1, random_state=seed)
    quotes = quotes[random.permutation(quotes.columns)]
    delimiter, mark = [(",", "."), (";", ","), ("\t", ".")][random.integers(3)]
    text = "Index options\n\n" * random.integers(2) + quotes.to_csv(index=False, sep=delimiter, decimal=mark)
    if is_damaged and random.random() < 0.3:
        at = text.index("\n", len(text) // 2) + 1
        text = text[:at] + random.choice(['"', delimiter]) + text[at:]
    Path("chain.csv").write_text(text)
    try:
        found = fit(Path("chain.csv"))
    except glwb.InputError:
        assert is_damaged
        return
    assert found.quotes.market.median() == pytest.approx(0.2, abs=1e-4)
    assert found["gbm_volatility"] == pytest.approx(0.2, abs=0.005 if is_damaged else 1e-5)
    assert len(found.quotes) + sum(found.dropped.values()) == 78


@needs_public_data
@pytest.mark.parametrize(
    ("name", "options", "count", "at_the_money"),
    [
        ("cboe_vix_example", {}, 736, 0.58),
        ("cboe_spx_2025-10-01_one_expiry", {}, 282, 0.155),
        ("yfinance_spx_2026-03-13", {"key_unit": "days", "initial_rate": 0.037, "index_yield": 0.012}, 897, 0.21),
    ],
)
def test_publishers_chains_are_read_whole(name, options, count, at_the_money):
    found = glwb.calibrate_fund(PUBLIC / f"quotes/{name}.csv", model="gbm", **options)
    central = found.quotes[abs(found.quotes.strike / found.quotes.forward - 1) < 0.02]
    assert len(found.quotes) + sum(found.dropped.values()) == count
    assert central.market.median() == pytest.approx(at_the_money, rel=0.1)


def test_a_row_of_quotes_with_dashes_is_no_head_of_a_matrix():
    file = FAULTS / "files/options_two_sided_dashes.xlsx"
    fit = glwb.calibrate_fund(file, model="gbm", initial_rate=0.06, maturity="30D")
    assert fit.settings["gbm_volatility"] == pytest.approx(0.14, abs=5e-4)


def test_strikes_in_thousandths_of_the_spots_unit_are_refused():
    chain = pd.DataFrame({"maturity": "1Y", "strike_price": [420000, 500000, 580000], "call": [100, 47, 18]})
    with pytest.raises(glwb.InputError, match=r"a typical strike is 1e\+03 times the spot of 500"):
        glwb.calibrate_fund(chain, model="gbm", initial_rate=0.03, spot=500)


def test_a_row_of_totals_is_no_quote():
    Path("chain.csv").write_text("maturity,strike,iv\n1Y,450,0.2\n1Y,500,0.2\n1Y,550,0.2\nTotal,1500,0.6\n")
    with pytest.warns(glwb.Note, match="row 5 was taken for a summary"):
        found = fit(Path("chain.csv"))
    assert found.settings["gbm_volatility"] == pytest.approx(0.2, abs=1e-4)
