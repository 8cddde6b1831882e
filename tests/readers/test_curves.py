"""Curves as central banks and vendors lay them out."""

import numpy as np
import pytest
from readers.layouts import advice_in, read, refusal, zero_rate

DAY, ANNUAL = {"date": "2024-03-27"}, np.log(1.032)
FACTORS = "\n".join(f"{years},3.2,{1.032**-years:.8f}" for years in (1, 5, 10, 30))
ECB = "KEY,DATA_TYPE_FM,TIME_PERIOD,OBS_VALUE\n" + "\n".join(
    f"YC.B.U2.EUR.4F.G_N_A.SV_C_YM.{code},{code},2024-03-{day},{value}"
    for day in (26, 27)
    for code, value in (("BETA0", 9), ("IF_10Y", 9), ("PY_10Y", 9), ("SR_9Y11M", 3), ("SR_10Y", day / 10 + 0.5))
)


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("months_mths.csv", {"compounding": "annual"}, ANNUAL),
        ("Laufzeit (Monate);Zero\n12;2,5\n120;3,2", {"compounding": "annual"}, ANNUAL),
        ("Échéance;Taux zéro-coupon (%)\n6 mois;2\n10 ans;3,2", {"compounding": "annual"}, ANNUAL),
        ("t,zero\n365,2\n3650,3.2", {"compounding": "annual", "key_unit": "days"}, ANNUAL),
        ("Maturity date,zero\n2025-03-27,2\n2034-03-25,3.2", {"compounding": "annual", **DAY}, ANNUAL),
        (
            "Tenor,Euribor 3M,Euribor 6M\n1Y,2,2\n10Y,3,3.2",
            {"column": 3, "kind": "zero", "compounding": "annual"},
            ANNUAL,
        ),
        ("tenor,zero rate with 50 bp spread\n10,0.032", {"compounding": "annual"}, ANNUAL),
        (f"maturity,zero,discount factor\n{FACTORS}", {}, ANNUAL),
        ("bare_year_headers.xlsx", {"compounding": "continuous", **DAY}, 0.032),
        (",UK nominal spot curve\nMaturity\nmonths:,60,120\nyears:,5,10\n#VALUE!\n27 Mar 24,3,3.2", DAY, 0.032),
        ("Maturity (months),12,120\nZero (continuous),2,3.2", {}, 0.032),
        ("coded_tenors_ecb.csv", DAY, 0.032),
        (ECB, DAY, 0.032),
        ("coded_tenors_gsw.csv", DAY, 0.032),
        (
            "Par yield,Coupon-Equivalent,SVENPYXX\n\nDate,SVENF10,SVENPY05,SVENY05,SVENY10\n2024-03-27,9,9,3,3.2",
            {},
            0.032,
        ),
        ("coded_tenors_fred.csv", {"kind": "zero", "compounding": "continuous", **DAY}, 0.032),
        ("DATE,DGS3MO,DGS2,DGS10\n2024-03-26,.,.,.\n2024-03-27,3.2,3.2,3.2", DAY, 2 * np.log(1.016)),
        ("Spot rates, annually compounded\nDate,3 Mo,1 Yr,10 Yr\n2024-03-27,2,2,3.2", {}, ANNUAL),
    ],
)
def test_each_layout_gives_the_ten_year_rate(content, options, expected):
    assert zero_rate(content, **options) == pytest.approx(expected, abs=2e-6)


def test_freds_constant_maturities_are_par_yields():
    curve = read("yield_curve", "coded_tenors_fred.csv", **DAY)[0]
    factors = np.exp(curve.log_discount(np.arange(0.5, 10.1, 0.5)))
    assert 0.016 * factors.sum() + factors[-1] == pytest.approx(1)


def test_a_title_comes_before_headers_that_look_like_the_treasurys():
    assert zero_rate("zero_with_treasury_headers.csv", 30) == pytest.approx(0.048)


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        ("index_from_zero.csv", {"kind": "zero", "compounding": "annual"}, "0.035 in row 2, is at maturity 0"),
        ("t;zero\n0;3,5\n1;3", {"compounding": "annual"}, "left out"),
        ("term,zero (%)\n1,0.03\n10,0.032", {"compounding": "annual"}, 'units = "decimal"'),
        ("term,zero (%)\n1,3\n2,3\n3,13\n4,3", {"compounding": "annual"}, "forward rate"),
        (f"t,zero,df\n{FACTORS}", {"column": 2, "compounding": "continuous"}, 'compounding = "annual"'),
        ("coded_tenors_ecb.csv", {"compounding": "annual", **DAY}, "published as continuous"),
    ],
)
def test_what_is_odd_or_left_out_is_said(content, options, words):
    assert words in read("yield_curve", content, **options)[1]


def test_forward_rates_are_refused_without_advice_to_call_them_something_else():
    message = refusal("yield_curve", "UK instantaneous forward curve\nyears:,1,2\n2024-03-27,3,3")
    assert "forward rates" in message
    assert "kind" not in message


def test_maturities_that_look_like_months_need_their_unit():
    content = "Term,zero (annual)\n12,2.5\n120,3.2\n360,3.5"
    assert '"months"' in refusal("yield_curve", content)
    assert zero_rate(content, key_unit="months") == pytest.approx(ANNUAL)


@pytest.mark.parametrize(
    ("content", "options", "option"),
    [
        (f"t,zero (bp),df\n{FACTORS}", {"column": 2, "compounding": "annual"}, "units"),
        ("ccy,t,zero (annual)\nEUR,10,3.2\nUSD,10,4", {}, "filter"),
        ("EUR\nt,zero (annual)\n1,3\n10,3.2\nUSD\nt,zero (annual)\n1,4\n10,4", {}, "range"),
    ],
)
def test_following_a_refusal_gives_the_right_rate(content, options, option):
    advice = advice_in(refusal("yield_curve", content, **options), option)
    assert zero_rate(content, **options | advice) == pytest.approx(ANNUAL)
