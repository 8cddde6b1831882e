"""Life tables as publishers lay them out."""

import numpy as np
import pytest
from readers.layouts import AGES, FILES, Q65, L, Q, advice_in, deaths, lines, read, refusal, saved
from support import price

import glwb_dask as glwb
from glwb_dask.model.health import life_expectancy

pytestmark = pytest.mark.filterwarnings("ignore::glwb_dask.Note")
FIFTHS = range(60, 110, 5)


def band_q(age):
    return 1 - L[age + 5] / L[age]


def expectancy(content, **options):
    table = read("life_table", content, **options)[0]
    return life_expectancy(table.matrices[65 - table.first_age :, 0, 1])


def xtbml(subject, name="Made up"):
    values = "".join(f'<Y t="{age}">{Q[age]}</Y>' for age in AGES)
    return (
        f"<XTbML>\n<ContentType>{subject}</ContentType><TableName>{name}</TableName>"
        f"<Table><Values><Axis>{values}</Axis></Values></Table></XTbML>"
    )


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("percent_in_label.csv", {}, Q65),
        (lines("age,qx 80 percent male", lambda x: f"{x},{Q[x]}"), {}, Q65),
        ("percent_in_title.csv", {}, Q65),
        (lines(";Rechnungszins 2,75 %\nAlter;qx", lambda x: f"{x};{Q[x]}".replace(".", ",")), {}, Q65),
        ("two_age_columns.csv", {"column": "Women"}, 0.008907),
        (lines("Età,M,Età,F", lambda x: f"{x - 9},0.5,{x},{Q[x]}"), {"column": "F"}, Q65),
        ("mx_per_thousand.csv", {}, 0.011138),
        (lines('age,"qx per 100,000"', lambda x: f"{x},{1e5 * Q[x]:.1f}"), {}, Q65),
        (lines("age,1000 qx", lambda x: f"{x},{1e3 * Q[x]:.3f}"), {}, Q65),
        (lines("Deaths per 1000\nage,qx", lambda x: f"{x},{1e3 * Q[x]:.3f}"), {}, Q65),
        (lines("age,qx", lambda x: f"{x},{1e5 * Q[x]:.1f}"), {"units": "per_100000"}, Q65),
        ("soa_export.csv", {}, Q65),
        ("age_over_x.csv", {"column": 3}, Q65),
        ("age_over_x.csv", {"column": "Women"}, 0.008907),
        (lines(",,Hommes,,,Femmes,\nÂge,lx,qx,ex,lx,qx,ex", lambda x: f"{x},,,,,{Q[x]},"), {"column": "Femmes"}, Q65),
        ("semicolon_in_notes.csv", {}, Q65),
        (lines("age;qx;source", lambda x: f"{x};{Q[x]};ours, smoothed | final"), {}, Q65),
        ("x_to_x_plus_1.csv", {}, Q65),
        (lines("Alter;qx", lambda x: f"{x} bis unter {x + 1};{Q[x]}"), {}, Q65),
        (lines("x,qx,lx\n1,2,3", lambda x: f"{x} ans,{Q[x]},{L[x]:.0f}") + "\n1,Données provisoires de 2020", {}, Q65),
        (
            lines(
                "Utopia, Life tables (period 1x1), Males\tLast modified: 1 May 2020\n\n Year  Age  mx  qx  ax  lx  Lx",
                lambda x: f" 2019  {x}{'+' * (x == 110)}  {Q[x]}  {Q[x]}  0.5  {L[x]:.0f}  {L[x] / 2:.0f}",
            ),
            {},
            Q65,
        ),
        (
            lines(
                "Table 1. Life table\nAge (years),Probability of dying between ages x and x + 1,Number surviving to "
                "age x,Person-years lived between ages x and x + 1\n,qx,lx,Lx",
                lambda x: f'{x}–{x + 1},{Q[x]},"{L[x]:,.0f}",1',
            )
            + "\nSOURCE: made up.",
            {},
            Q65,
        ),
        (lines("age,qx,junk", lambda x: f"{x},{Q[x]},1") + "\n7,8,9", {"range": "A1:B52"}, Q65),
        (
            lines("id,kor,qx\n0,0,0", lambda x: f"1,{x},{Q[x]}"),
            {"header_rows": 2, "key_column": "kor", "column": 3},
            Q65,
        ),
    ],
)
def test_each_layout_gives_the_rate_at_65(content, options, expected):
    assert deaths(content, **options) == pytest.approx(expected, abs=1e-6)


def test_a_block_continued_beside_itself_is_one_table():
    for column in ({"column": 2}, {"column": 5}, {}):
        table = read("life_table", "continued_block.csv", **column)[0]
        assert (table.first_age, table.end_age, table.matrices[85 - 59, 0, 1]) == (59, 111, 0.061017)
    thirds = lines(
        "Alter;M;F;" * 3, lambda x: "".join(f"{y};{Q[y]};{Q[y] / 2};" for y in (x, x + 17, x + 34)), AGES[:17]
    )
    assert [deaths(thirds, age, column="F") for age in AGES] == [Q[age] / 2 for age in AGES]


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (lines("x,lx", lambda x: f"{x},{L[x]:.0f}", range(60, 111, 5)), {}),
        (lines("Age group,nqx", lambda x: f"{x}-{x + 4} years,{band_q(x)}", FIFTHS), {}),
        (lines("Edad,qx,mx", lambda x: f"{x},{band_q(x)},{-np.log(1 - band_q(x)) / 5}", FIFTHS), {}),
        (lines("age,qx", lambda x: f"{x}-{x + 5},{band_q(x)}", FIFTHS), {"period": "band"}),
    ],
)
def test_an_abridged_table_gives_the_survivors_of_the_full_one(content, options):
    table = read("life_table", content, **options)[0]
    assert np.prod(table.matrices[:25, 0, 0]) == pytest.approx(L[85] / L[60], rel=1e-3)
    assert expectancy(content, **options) == pytest.approx(life_expectancy(np.array(list(Q.values())[5:])), abs=0.2)


def test_an_abridged_table_with_its_own_life_expectancy_comes_near_it():
    """A constant force puts a band's deaths a little early."""
    assert expectancy("abridged_5y.csv") == pytest.approx(21.32, abs=0.2)


def test_the_lives_in_an_early_open_band_last_as_long_as_the_table_says():
    table = lines("age,qx,lx,ex", lambda x: f"{x}-{x + 4},{band_q(x)},{L[x]},", range(60, 85, 5))
    assert expectancy(f"{table}\n85+,1,{L[85]},8.6") == pytest.approx(21.3, abs=0.15)


def test_bands_with_probabilities_alone_are_one_year_rates_with_a_warning():
    content = lines("age,qx", lambda x: f"{x}-{x + 4},{Q[x]}", FIFTHS)
    assert deaths(content, 67) == Q65
    assert 'period = "band"' in read("life_table", content)[1]


def test_inspect_and_price_take_the_same_column(cli):
    for typed, expected in (('"3"', "0.011134"), ("3", "0.007794")):
        file = FILES / "duration_headers.csv"
        assert expected in cli("inspect", file, "--set", f"column={typed}", "--age", 65)[1]
        said = cli("price", "--set", f'life_table={{file="{file}", column={typed}}}')[2]
        assert ("column 5 (3)" if expected == "0.011134" else "column 3 (1)") in said
    assert deaths(lines("age,2019,2020", lambda x: f"{x},0.5,{Q[x]}"), column=2020) == Q65


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (lines("age,qx", lambda x: f"{x},{Q[x] if x > 60 else ''}"), "starts at age 61"),
        (lines("Alter;lx", lambda x: f"{x};{round(L[x]) if x > 61 else '-'}"), "starts at age 62"),
        (lines("age,qx", lambda x: f"{x},{Q[x] if x < 100 else 'NA'}"), "no value after age 99"),
        (lines("age,qx", lambda x: f"{x},{Q[x] * (10 if x == 70 else 1)}"), "at 70"),
        (lines("age,qx", lambda x: f"{x},{Q[x] / 30}"), "life expectancy at 65 is 44"),
        (lines("age,qx", lambda x: f"{x},0.02"), "hardly rises"),
        (lines("age,qx,lx", lambda x: f"{x},{min(1.3 * Q[x], 1)},{L[x]}"), "1.3"),
        (lines("age,qx,ex", lambda x: f"{x},{Q[x]},{90 - x}"), "says 25"),
        (lines("age,qx", lambda x: f"{x},{Q[x]}") + "\nTotal,7.1", "row 53"),
        (xtbml("Something new"), "'Something new'"),
    ],
)
def test_what_is_odd_or_left_out_is_said(content, words):
    assert words in read("life_table", content)[1]


def test_an_ordinary_table_gets_no_warning():
    assert [read("life_table", name)[1] for name in ("abridged_5y.csv", "percent_in_title.csv", "soa_export.csv")] == [
        ""
    ] * 3


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        (xtbml("ADB, AD&amp;D"), {}, "not death probabilities from all causes"),
        (xtbml("Group Life", "Male Adjustment Factors"), {}, "factors that adjust"),
        ("Content Type:,Termination Voluntary\nRow\\Column,1\n60,0.1", {}, "Termination Voluntary"),
        ("abridged_5y.csv", {"column": "ex"}, "life expectancy"),
        ("bare_transition_names.csv", {}, "health_table"),
        ("age,qx\n60,0.1\n6l,0.2\n62,0.3", {}, "row 3, column 1 (age): '6l' is not a whole age"),
        ("age,duration,qx\n60,1,0.1\n60,2,0.2", {}, "select rates"),
    ],
)
def test_what_is_no_life_table_is_refused_for_its_true_cause(content, options, words):
    assert words in refusal("life_table", content, **options)


@pytest.mark.parametrize(
    ("content", "option"),
    [
        (lines("age,mx", lambda x: f"{x},{-1e3 * np.log(1 - Q[x])}", AGES[:-1]), "units"),
        (lines("age,qx (%)", lambda x: f"{x},{Q[x]}"), "units"),
        (lines("age,qx,lx", lambda x: f"{x},{1000 * Q[x]},{L[x]}", AGES[:9]).replace("qx", "qx (%)"), "units"),
        (lines("age,qx", lambda x: f"{x},{100 * Q[x]}"), "units"),
        (lines("age,qx", lambda x: f"{x},{Q[x]}", FIFTHS), "period"),
        (lines(",kor,qx", lambda x: f"{x - 59},{x},{Q[x]}"), "key_column"),
        (lines("sex,age,qx", lambda x: f"M,{x},{Q[x]}\nF,{x},0.5"), "filter"),
        (lines("Men\nage,qx", lambda x: f"{x},{Q[x]}") + lines("\nWomen\nage,qx", lambda x: f"{x},0.5"), "range"),
        (lines("age,qx", lambda x: f"{x},{Q[x]}") + lines("\nage,ex", lambda x: f"{x},5"), "range"),
        (lines("age,qx", lambda x: f"{x},{Q[x]}") + lines("\n", lambda x: f"{x},0.5"), "range"),
        ("age," + ",".join(map(str, Q)) + "\nqx," + ",".join(map(str, Q.values())), "transpose"),
        (lines("age,2019,2020", lambda x: f"{x},0.5,{Q[x]}"), "column"),
    ],
)
def test_following_a_refusal_gives_the_right_rate(content, option):
    options = advice_in(refusal("life_table", content), option)
    assert deaths(content, **options) == pytest.approx(Q65)


def path_from(table, entry_age, years=3):
    own = table.for_entry_age(entry_age)
    return own.matrices[entry_age - own.first_age :, 0, 1][:years].tolist()


def test_select_rates_follow_the_entry_age_and_then_are_ultimate():
    table = read("life_table", "select_ultimate.xml")[0]
    assert path_from(table, 65) == [0.007794, 0.012109, 0.013172]
    assert path_from(read("life_table", "select_ultimate.xml", ultimate=True)[0], 65)[0] == Q65
    by_hand = list(enumerate(path_from(table, 65, 99), 65))
    assert price(life_table=saved("select_ultimate.xml"), entry_age=65) == price(life_table=by_hand, entry_age=65)
    with pytest.warns(glwb.Note, match="age 75 has its ultimate rates"):
        price(life_table=saved("select_ultimate.xml"), entry_age=75)


def test_the_societys_export_of_a_select_table_reads_as_its_xml_does():
    axes = 'Table # ,{}\n"Row, Column (if applicable)->id:",{}\n\nRow\\Column,{}'
    content = lines(axes.format(1, "Age,Duration", "1,2"), lambda x: f"{x},0.001,0.002", AGES[:9])
    content += "\n\n" + lines(axes.format(2, "Age", "1"), lambda x: f"{x},{Q[x]}")
    assert path_from(read("life_table", content)[0], 63) == [0.001, 0.002, Q65]


def test_a_plain_select_table_is_read_by_entry_age_or_by_attained_age():
    assert "by_attained_age" in refusal("life_table", "duration_headers.csv")
    by_attained = read("life_table", "duration_headers.csv", select="by_attained_age")[0]
    assert path_from(by_attained, 62, 4) == [0.005199, 0.006593, 0.008703, Q65]
    by_entry = read("life_table", "duration_headers.csv", select="by_entry_age")[0]
    assert path_from(by_entry, 62, 5) == [0.005199, 0.006066, 0.007366, 0.008666, 0.009419]


def test_one_of_several_tables_in_a_file_is_chosen_by_number_or_name():
    part = "Table Description:,{}\nRow\\Column,1"
    content = (
        lines(part.format("Employee"), lambda x: f"{x},0.5")
        + "\n"
        + lines(part.format("Retiree"), lambda x: f"{x},{Q[x]}")
    )
    assert "2 (Retiree)" in refusal("life_table", content)
    assert deaths(content, table=2) == deaths(content, table="retiree") == Q65


YEARLY = {2020: 0.012, 2021: 0.011, 2022: 0.010}
TWO_WAY_XML = (
    "<XTbML>\n<ContentType>Projection Scale</ContentType><Table><AxisDef id='Age'/><AxisDef id='Year'/><Values>"
    + "".join(f"<Axis t='{x}'>" + "".join(f"<Y t='{y}'>{g}</Y>" for y, g in YEARLY.items()) + "</Axis>" for x in AGES)
    + "</Values></Table></XTbML>"
)


@pytest.mark.parametrize(
    "scale",
    [
        "scale_2d.csv",
        TWO_WAY_XML,
        lines("age,year,rate", lambda x: "\n".join(f"{x},{y},{g}" for y, g in YEARLY.items())),
    ],
)
def test_improvement_by_calendar_year_multiplies_from_the_year_after_the_base(scale):
    options = {"improvement": saved(scale, "scale.txt"), "base_year": 2019, "birth_year": 1960}
    assert deaths("soa_export.csv", **options) == pytest.approx(Q65 * 0.988 * 0.989 * 0.99**4)
    earlier = options | {"base_year": 2022, "birth_year": 1955}
    assert deaths("soa_export.csv", **earlier) == pytest.approx(Q65 / 0.989 / 0.99)


def test_what_was_read_is_said_and_kept_in_the_store_and_the_report(cli, tmp_path):
    line = "abridged_5y.csv: abridged qx from column 2 (qx), ages 60 to 121, life expectancy 21.1 at 65"
    file = saved("abridged_5y.csv")
    assert glwb.value(life_table=file).readings == [line]
    assert f"Read {line}" in cli("price", "--set", f"life_table={file}", "--json")[2]
    (tmp_path / "s.toml").write_text(f'[base]\nlife_table = "{file}"')
    assert f"Read {line}" in cli("run", "s.toml", "--workers", 1)[2]
    cli("report", "results/s.zarr", "--to", "r.html")
    assert line.replace(": ", "</td><td>", 1) in (tmp_path / "r.html").read_text()
