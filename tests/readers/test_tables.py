"""Curves, health tables and life tables in their layouts."""

import datetime
from pathlib import Path

import numpy as np
import pytest
import xlsxwriter
from support import price

import glwb_dask as glwb
from glwb_dask.model.health import built_in_table
from glwb_dask.readers.files import read_table

pytestmark = pytest.mark.filterwarnings("ignore::glwb_dask.Note")
TREASURY = (
    'Date,"1 Mo","3 Mo","6 Mo","1 Yr","2 Yr","10 Yr"\n06/25/2024,5.43,5.49,5.37,5.10,4.65,4.23\n06/03/2024,5,5,5,5,,4\n'
)
THREE_STATES = [[0.9, 0.07, 0.03], [0.1, 0.7, 0.2], [0, 0, 1]]


def read(setting, text, **options):
    Path("in.csv").write_text(text)
    return read_table(setting, {"file": "in.csv", **options}, Path())[0]


def discounts(curve, *times):
    return np.exp(curve.log_discount(np.array(times, dtype=float)))


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("maturity,discount_factor\n0,1\n2,0.9", {}, 0.9),
        ("Tenor,Zero rate (%)\n6M,1\n24 Mo,3", {"compounding": "annual"}, 1.03**-2),
        ("term,spot\n2,-0.004", {"compounding": "continuous"}, np.exp(0.008)),
        ("maturity (months),zero rate (semiannual)\n24,3%", {}, 1.015**-4),
        (
            "maturity,EUR,USD\n2 Yr,0.3,4",
            {"column": "eur", "kind": "zero", "compounding": "simple", "units": "percent"},
            1 / 1.006,
        ),
        ("1,0.95\n2,0.9", {"kind": "discount"}, 0.9),
        ("date,maturity,df\n31.12.2023,2,0.9\n30.06.2024,2,0.8", {"date": datetime.date(2024, 6, 30)}, 0.8),
        (
            "date,1Y,2Y\n01/02/2024,1,0.9\n02/01/2024,1,0.8",
            {"date": "2024-02-01", "date_order": "month_first", "kind": "discount"},
            0.8,
        ),
        ("maturity,par yield\n1,4%\n2,4%", {"compounding": "annual"}, 1.04**-2),
    ],
)
def test_a_curve_gives_the_discount_factor_that_it_quotes(text, options, expected):
    assert discounts(read("yield_curve", text, **options), 2) == pytest.approx(expected)


def test_treasury_par_bonds_reprice_to_par():
    curve = read("yield_curve", TREASURY, date="2024-06-25")
    for years, coupon in ((0.5, 0.0537), (1, 0.051), (2, 0.0465), (10, 0.0423)):
        factors = discounts(curve, *np.arange(0.5, years + 0.1, 0.5))
        assert coupon / 2 * factors.sum() + factors[-1] == pytest.approx(1, abs=1e-12)


def test_a_short_curve_goes_on_at_its_last_forward_rate_with_a_note():
    Path("c.csv").write_text(f"maturity,discount_factor\n1,{np.exp(-0.02)}\n5,{np.exp(-0.1)}")
    with pytest.warns(glwb.Note, match=r"extrapolated from 5 years on, at its last forward rate of 2\.000%"):
        assert price(yield_curve="c.csv") == pytest.approx(price(), abs=1e-9)


def test_an_eiopa_workbook_is_read_by_column_and_sheet():
    with xlsxwriter.Workbook("e.xlsx") as workbook:
        workbook.add_worksheet("Main_Menu").write_column(0, 0, ["Menu", "More"])
        for name, rate in (("RFR_spot_no_VA", 0.03), ("RFR_spot_with_VA", 0.04), ("Spot_NO_VA_shock_UP", 0.01)):
            rows = [
                ["Main menu", "Euro", "Norway"],
                ["", "EUR_31", "NO_31"],
                ["Coupon_freq", 1, 1],
                ["UFR", 3.45, 3.45],
            ]
            sheet = workbook.add_worksheet(name)
            for number, row in enumerate([*rows, [1, rate, 0.002], [2, rate, 0.002]], 1):
                sheet.write_row(number, 1, row)

    def euro(**options):
        return discounts(read_table("yield_curve", {"file": "e.xlsx", "column": "Euro", **options}, Path())[0], 2)

    assert (euro(), euro(sheet="rfr_spot_with_va")) == (pytest.approx(1.03**-2), pytest.approx(1.04**-2))
    with pytest.raises(glwb.InputError, match="stale"):
        euro(sheet="Spot_NO_VA_shock_UP")


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("age,from,to,probability\n60,1,1,.9\n60,1,2,.07\n60,1,3,.03\n60,2,1,.1\n60,2,2,.7\n60,2,3,.2", {}),
        (
            "Age,From,To,Prob\n60,ill,dead,.2\n60,ill,active,.1\n60,active,ill,.07\n60,active,dead,.03",
            {"claiming": "ill"},
        ),
        ("age,state,Well,Care,Dead\n60-64,Well,90,7,3\n,Care,10,70,20\n,Dead,0,0,100", {}),
        ("age_from,age_to,p12,p13,p21,p23\n60,64,7%,3%,10%,20%", {}),
        ("age,healthy->ill,healthy->dead,ill->healthy,ill->dead\n60+,.07,.03,.1,.2", {"kind": "probability"}),
        ("sex,age,pAI,pAD,pIA,pID\nF,60,.5,.5,.5,.5\nM,60,.07,.03,.1,.2", {"filter": {"sex": "m"}}),
    ],
)
def test_every_layout_of_a_health_table_gives_the_same_matrix(text, options):
    table = read("health_table", text, **{"claiming": [2]} | options)
    assert (table.first_age, table.claiming) == (60, (2,))
    assert table.matrices == pytest.approx(np.broadcast_to(THREE_STATES, table.matrices.shape))


def test_intensities_are_exponentiated():
    table = read("health_table", "age,mu12,mu13,mu23\n60,0.1,0.05,0.3")
    assert table.matrices[0, 0, :2] == pytest.approx([np.exp(-0.15), 0.1 * (np.exp(-0.15) - np.exp(-0.3)) / 0.15])


def test_the_built_in_table_written_out_and_read_back_gives_the_same_price():
    rows = [f"{age},{i + 1},{j + 1},{float(p)!r}" for (age, i, j), p in np.ndenumerate(built_in_table().matrices)]
    Path("h.csv").write_text("\n".join(["age,from,to,probability", *rows]))
    assert price(c=0.03, health_table={"file": "h.csv", "claiming": [4, 5, 6]}) == pytest.approx(
        price(c=0.03), abs=1e-10
    )


@pytest.mark.parametrize(
    ("setting", "text"),
    [
        ("yield_curve", lambda nudge: f"maturity,discount_factor\n1,0.98\n30,{0.5 + nudge!r}\n"),
        ("life_table", lambda nudge: "age,qx\n" + "".join(f"{x},{1e-5 * 1.1**x + nudge!r}\n" for x in range(40, 120))),
    ],
    ids=["curve", "lives"],
)
def test_tables_that_a_store_takes_for_one_are_each_valued_on_their_own_numbers(setting, text):
    Path("a.csv").write_text(text(0.0))
    Path("b.csv").write_text(text(2e-14))
    first, second = (read_table(setting, name, Path())[0] for name in ("a.csv", "b.csv"))
    assert first.digest == second.digest
    assert price(**{setting: "a.csv"}) != price(**{setting: "b.csv"})


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("age,qx\n60,0.1\n61,0.2", {}),
        ("x,lx\n60,100000\n61,90000\n62,72000\n63,NA", {}),
        ("Age,qx,lx,dx,ex\n60,0.1,1000,100,3\n61,0.2,900,180,2", {}),
        ("A title\n,Male,,Female\nAge,qx,lx,qx\n60,0.5,10,0.1\n61,0.5,5,0.2", {"column": "Female qx"}),
        ("age,male,female\n60,100,50\n61,200,60", {"column": 2, "units": "per_mille"}),
        ("age,qx,scale\n60,0.1,0.05\n61,0.25,0.1", {"column": 2}),
        ('<XTbML><Table><Values><Axis><Y t="60">0.1</Y><Y t="61">0.2</Y></Axis></Values></Table></XTbML>', {}),
    ],
)
def test_every_layout_of_a_life_table_gives_the_same_deaths(text, options):
    expected = [0.1, 0.25] if "scale" in text else [0.1, 0.2]
    assert read("life_table", text, **options).matrices[:, 0, 1] == pytest.approx(expected)


def test_an_improvement_scale_projects_each_age_to_its_calendar_year():
    Path("scale.csv").write_text("age,improvement\n60,0.02\n61,0.01")
    table = read("life_table", "age,qx\n60,0.1\n61,0.2\n62,1", improvement="scale.csv", base_year=2012, birth_year=1960)
    assert table.matrices[:, 0, 1] == pytest.approx([0.1 * 0.98**8, 0.2 * 0.99**9, 1])


def test_a_table_that_ends_early_ends_the_contract_with_a_note():
    Path("q.csv").write_text("age,qx\n60,0.1\n61,0.5")
    with pytest.warns(glwb.Note, match="ends at age 62, so the contract ends there, with 45% of lives left"):
        assert price(life_table="q.csv") == price(life_table="q.csv", max_age=62)
    for settings, words in (
        ({"max_age": 70}, "ends at age 62"),
        ({"c": 0.03}, "no claiming state"),
        ({"entry_age": 50}, "covers"),
    ):
        with pytest.raises(glwb.InputError, match=words):
            price(life_table="q.csv", **settings)


@pytest.mark.parametrize(
    ("setting", "text", "options", "words"),
    [
        ("yield_curve", "maturity,zero\n1,0.02", {}, "compounding ="),
        ("yield_curve", "maturity,rate\n1,0.02", {}, "kind ="),
        ("yield_curve", "maturity,zero\n1,0.4", {"compounding": "annual"}, "units ="),
        ("yield_curve", "maturity,a,b\n1,0.9,0.8", {}, "column ="),
        ("yield_curve", "maturity;zero\n1;2.125\n2;2.250", {"compounding": "annual"}, "decimal ="),
        ("yield_curve", TREASURY, {}, "date ="),
        ("yield_curve", TREASURY, {"date": "2024-06-04"}, "no row for date"),
        ("yield_curve", "date,1Y,2Y\n01/02/2024,1,1\n02/01/2024,1,1", {"date": "2024-02-01"}, "date_order ="),
        ("yield_curve", "maturity,df\n1,0.9\n12M,0.8", {}, "in.csv, row 3, column 2 (df): maturity 1 is given twice"),
        ("yield_curve", "maturity,df\n1,0,9\n2,0,8", {}, "Decimal commas"),
        ("yield_curve", "maturity,df\n1,0.9\n2,O.8", {}, "row 3, column 2 (df): 'O.8' is not a number"),
        ("yield_curve", "maturity,df\n1,0.9", {"colum": 2}, "'column'"),
        ("yield_curve", "", {}, "empty"),
        (
            "health_table",
            "age,from,to,probability\n60,1,1,0.9\n60,1,dead,0.09",
            {},
            "row 2, column 4 (probability): at age 60",
        ),
        ("health_table", "age,p12\n60,0.1\n62,0.1", {}, "row 3, column 1 (age): age 61 is missing"),
        ("health_table", "sex,age,p12\nF,60,0.1\nM,60,0.2", {}, 'filter = { "sex" = "F" }'),
        ("health_table", "age,q12\n60,0.1", {}, "kind ="),
        ("health_table", "age,p12,p13,p23\n60,.1,.1,.1", {"claiming": [3]}, "not a live state"),
        ("health_table", "age,p01,p02,p12\n60,.1,.1,.1", {"claiming": [1]}, "in quotes"),
        ("health_table", "age,p_x_y,p_x_dead,p_y_dead\n60,.1,.3,.1", {}, "states ="),
        ("life_table", "age,qx\n60,0.1\n60,0.2", {}, "row 3, column 1 (age): age 60 is given twice"),
        ("life_table", "age,qx\n60,0.1\n61,\n62,0.3", {}, "row 3, column 2 (qx): the cell is empty"),
        ("life_table", "age,qx\n60,8.1", {}, "units ="),
        ("life_table", "age,lx\n60,100\n61,101", {}, "more than at the age before"),
        (
            "life_table",
            "age,male\n" + "\n".join(f"{x},{(100 - x) / 2000}" for x in range(60, 101)),
            {},
            "improvement scale",
        ),
        ("life_table", '<!DOCTYPE x [<!ENTITY a "b">]><XTbML>&a;</XTbML>', {}, "not valid XTbML"),
    ],
)
def test_an_ambiguous_or_faulty_table_is_refused_with_what_settles_it(setting, text, options, words):
    with pytest.raises(glwb.InputError) as refusal:
        read(setting, text, **options)
    assert words in str(refusal.value)


def test_files_past_the_limits_are_refused_unread():
    with Path("huge.csv").open("wb") as file:
        file.truncate(2**30)
    with xlsxwriter.Workbook("stray.xlsx") as workbook:
        sheet = workbook.add_worksheet()
        sheet.write(0, 0, "age")
        sheet.write(1_000_000, 16_000, 1)
    for name in ("huge.csv", "stray.xlsx"):
        with pytest.raises(glwb.InputError, match="limit"):
            read_table("life_table", name, Path())
