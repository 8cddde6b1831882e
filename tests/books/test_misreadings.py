"""Exports that could lose or misread policies, and ordinary ones that could be refused."""

import datetime
import decimal
import re
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet
from support import FAULTS, PUBLIC, needs_public_data

import glwb_dask as glwb
from glwb_dask.sweep.defining.file import load_sweep
from glwb_dask.sweep.planning.notes import notes_on

HEADER = "policy,benefit_base,account_value"


def read(source, base=None, **options):
    """A fault's file by its name, the text of a file, or anything that [book] takes."""
    if isinstance(source, str) and "\n" in source:
        Path("book.csv").write_text(source)
        source = "book.csv"
    elif isinstance(source, str) and (FAULTS / f"books/{source}.csv").exists():
        source = FAULTS / f"books/{source}.csv"
    with warnings.catch_warnings(action="ignore"):
        return load_sweep(
            {"base": base or {}, "book": {"file": source, "valuation_date": "2025-12-31", **options}}
        ).book


def said(book):
    return "\n".join(book.reading.warnings)


def totals(book):
    return len(book), *(round(float(book.numbers[name].sum()), 2) for name in ("benefit_base", "account_value"))


def long_book(changed, count=20_000, header=f"{HEADER},name"):
    return "\n".join([header, *(changed.get(at, f"P{at},100,90,Jones") for at in range(count))]) + "\n"


@pytest.fixture(autouse=True)
def _in_many_pieces(monkeypatch):
    monkeypatch.setattr("glwb_dask.readers.cells.text.PIECE_SIZE", 50_000)


@pytest.mark.parametrize(
    ("source", "line"),
    [
        ("open_quote", 2),
        (long_book({15_000: 'Q,100,90,"Bud Smith'}), 15_002),
        (long_book({700: 'Q,100,90,"Bud', 701: 'R,200,150,Lee"'}), 702),
        ('name;premium\n"Bud;100\n"Al;200\nLee;300\n', 2),
        (f'{HEADER}\nA1,100,90\nA2,200,"1,5\n', 3),
    ],
    ids=["short", "long", "two quotes", "two that open", "at the end"],
)
def test_a_stray_quotation_mark_is_refused_by_its_line(source, line):
    with pytest.raises(glwb.InputError, match=f"line {line}: a quotation mark"):
        read(source)


def test_a_quoted_cell_may_hold_any_lines():
    assert totals(book := read("hash_line_swaps_values")) == (3, 600, 250)
    assert book.facts["Lines"] == "5 = 3 policies + 1 header + 1 within quoted cells"
    addresses = dict.fromkeys(range(0, 9000, 7), '{},100,90,"12 High St,\n\n```\nTown, 12345"')
    assert totals(read(long_book({at: row.format(at) for at, row in addresses.items()}))) == (20_000, 2e6, 1.8e6)


@pytest.mark.parametrize(
    "source",
    [
        "total_other_words",
        "total_unlabelled",
        *(
            f"{HEADER}\nA1,100,90\nA2,200,150\n{word},300,240\n"
            for word in ("Summe", "Subtotal", "Yhteensä", "合計", "")
        ),
        f"{HEADER}\nAll,300,240\nA1,100,90\nA2,200,150\n",
        f"{HEADER}\nA1,100,90\nNorth,100,\nA2,200,150\nSouth,200,\nRazem,300,240\n".replace("North", "").replace(
            "South", ""
        ),
    ],
)
def test_a_totals_row_is_left_out_with_a_word(source):
    assert totals(book := read(source)) == (2, 300, 240)
    assert re.search(r"rows? [\d, ]+ holds? the totals", said(book))


def test_a_sum_formula_without_its_value_is_a_totals_row():
    sheet = (workbook := openpyxl.Workbook()).active
    for row in (HEADER.split(","), ["A1", 100, 90], ["A2", 200, 150], [None, "=SUM(B2:B3)", "=SUM(C2:C3)"]):
        sheet.append(row)
    workbook.save("book.xlsx")
    assert totals(read("book.xlsx")) == (2, 300, 240)


@pytest.mark.parametrize("ids", [("A1", "A2", "A3"), ("A", "B", "C"), ("small", "mid", "large"), (9, 10, 11)], ids=str)
def test_a_policy_that_happens_to_be_the_sum_of_others_stays(ids):
    frame = pd.DataFrame({"policy": ids, "benefit_base": [100, 200, 300], "account_value": [90, 180, 270]})
    assert totals(read(frame)) == (3, 600, 540)


@pytest.mark.parametrize(
    ("source", "options", "words"),
    [
        ("short_last_row", {"columns": {"account_value": ["a", "b"]}}, "row 4.*ends after 3 cells"),
        (f"{HEADER},name\nA1,100,90,x\nA2,200,15", {}, "row 3: the file ends in the middle"),
        (f"{HEADER},name\nA1,100,90,x\nA2,1,200,150,y\n", {}, "row 3: it has 5 cells"),
        (f"{HEADER},agent\nA1,100,90,7\nA2,150,8\nA3,1,2,3\n", {}, "row 3: it has 3 cells"),
        (f"{HEADER}\nA1,100,90\nA2,200,150\nTotal,700,540\n", {}, "do not add up"),
        ("header_with_remark", {"columns": {"account_value": "AV"}}, r"If 'AV \(prior year\)' is meant"),
        ("GWB [at issue],policy\n1,A\n", {"columns": {"benefit_base": "gwb"}}, r"'GWB \[at issue\]'"),
        ("A1,100,90\nA2,200,150\n", {"columns": {"benefit_base": 2}}, "header_rows = 0"),
        (f"{HEADER}\nA1,182.000,96.500\n", {}, "decimals or thousands"),
        ("policy,issue_date,birth_date\n1,20901,-1632\n", {}, 'date_origin = "sas"'),
        ("policy,issue_date\n1,20901\n", {}, 'date_origin = "sas"'),
        ("policy,issue_date\n1,2017\n", {}, "not a date"),
        ("policy,withdrawal_rate\n1,5\n", {}, r'withdrawal_rate = "percent" under \[book.units\]'),
        ("policy,duration\n1,5\n", {"units": {"duration": "percent"}}, "no unit for duration"),
        ("policy,AV\n1,5\n", {"columns": {"account_value": {"header": "AV"}}}, "takes a header in quotes"),
    ],
)
def test_what_is_damaged_or_unclear_is_refused_with_its_cause(source, options, words):
    with pytest.raises(glwb.InputError, match=words):
        read(source, **options)


def test_a_columns_decimal_mark_comes_from_all_of_it():
    assert totals(read("euro_thousands")) == (2, 1_432_000, 267_500.5)
    late = "\n".join(["premium\tname", *["182.000\tx"] * 30_000, "1.000,50\tx"])
    assert read(late).numbers["premium"].sum() == 182_000 * 30_000 + 1000.5
    assert read('policy,premium\nA,"$182,000"\nB,"1,25,000"\n').numbers["premium"].tolist() == [182_000, 125_000]


@pytest.mark.parametrize(
    ("source", "options", "name", "value"),
    [
        ("months_header", {"columns": {"duration": "duration (months)"}}, "duration", 1.5),
        ("months_header", {}, "duration", 1.5),
        ("dur_mth,x\n18,1\n", {"columns": {"duration": "dur_mth"}}, "duration", 1.5),
        ("duration,x\n1461,1\n", {"units": {"duration": "days"}}, "duration", 4),
        ("AV ($000),x\n96.5,1\n", {"columns": {"account_value": "AV"}}, "account_value", 96_500),
        ("premium,x\n96.5,1\n", {"units": {"premium": "thousands"}}, "premium", 96_500),
        ("base_fee,x\n1.1,1\n", {"units": {"base_fee": "percent"}}, "base_fee", 0.011),
        ("base_fee (bp),x\n110,1\n", {}, "base_fee", 0.011),
        ("step_up,x\nY,1\nN,1\n", {}, "step_up", True),
        ("joint_age,premium\nNA,1\n60,1\n", {}, "joint_age", None),
        ("joint_health,premium\nNULL,1\n2,1\n", {}, "joint_health", 1),
        ("issue_date,x\n31DEC2015:00:00:00,1\n", {}, "duration", 10),
        ("issue_date,x\n20151231.0,1\n", {}, "duration", 10),
        ("issue_date,birth_date\n20453,-1632\n", {"date_origin": "sas"}, "entry_age", 60),
        ("policy,issue_date\n1,40907\n", {"date_origin": "excel_1904"}, "duration", 10),
    ],
)
def test_units_and_spellings_are_honoured(source, options, name, value):
    assert read(source, **options).settings_of(0)[name] == value


def test_days_are_counted_as_the_source_counts_them():
    assert read("serial_dates").column("entry_age", {}).tolist() == [61, 62]
    workbook = openpyxl.Workbook()
    workbook.epoch = openpyxl.utils.datetime.CALENDAR_MAC_1904
    workbook.active.append(["issue_date", "premium"])
    workbook.active.append([40907, 1_500_000])
    workbook.active["B2"].number_format = '#,##0.0,,"M"'
    workbook.save("book.xlsx")
    assert read("book.xlsx").settings_of(0) == {"duration": 10, "premium": 1_500_000}


@pytest.mark.parametrize(
    ("source", "base", "words"),
    [
        ("age_not_mapped", {}, 'entry_age is the default, 60.*entry_age = "age_at_entry"'),
        ("DOB,Issued,premium\n1950-01-02,2020-01-02,5\n", {}, 'duration is the default, 0.*issue_date = "Issued"'),
        ("GWB,premium\n7,5\n", {}, 'benefit_base is its premium.*benefit_base = "GWB"'),
        ("policy,account_fee\nA,0.95\n", {}, r"account_fee at 95.0% a year.*\[book.units\]"),
        ("policy,base_fee\nA,0.0001\n", {}, "no policy's base_fee is above"),
        ("entry_age,duration\n50,54\n" + "50,3\n" * 4, {}, 'duration of 54 years.*"months"'),
        (f"{HEADER}\nA,100,90000\n", {}, "900 times its base"),
        (f"Amounts in thousands\n{HEADER}\nA,100,90\n", {}, "speaks of thousands"),
        ("issue_date,AsOfDate\n2020-01-02,2025-09-30\n", {}, "valuation_date is 2025-12-31, but column 2"),
        ("policy,base_fee\nA,0.01\n", {"base_fee": 0.02}, r"base_fee is set under \[base\], but no policy uses it"),
    ],
)
def test_defaults_and_doubts_are_said(source, base, words):
    assert re.search(words, said(read(source, base)))


def test_a_sound_book_gets_no_warning_and_a_lookup_that_overrides_the_base_gets_one():
    text = "policy,sex,entry_age,duration,benefit_base,account_value\nA,M,60,3.5,100,90\nB,F,70,1,100,0\n"
    some = {"sex": {"M": {"mortality_scale": 1.1}, "F": {}}}
    assert said(read(text, {"mortality_scale": 0.8}, lookup=some)) == ""
    some["sex"]["F"] = {"mortality_scale": 0.9}
    assert "lookup.sex sets it" in said(read(text, {"mortality_scale": 0.8}, lookup=some))


@pytest.mark.filterwarnings("ignore::glwb_dask.Note")
@pytest.mark.parametrize(
    "curve",
    [
        "date,1Y,5Y,90Y\n2025-06-30,3,3.2,3.5\n",
        "Curve of 30 June 2025\nmaturity,rate (%)\n1,3\n5,3.2\n90,3.5\n",
    ],
)
def test_a_curve_of_another_day_is_noted(curve):
    Path("curve.csv").write_text(curve)
    base = {"yield_curve": {"file": "curve.csv", "kind": "zero", "compounding": "annual"}}
    book = {"file": pd.DataFrame({"premium": [1]}), "valuation_date": datetime.date(2025, 12, 31)}
    assert "184 days before valuation_date" in notes_on(load_sweep({"base": base, "book": book}))[0]


def test_parquet_keeps_its_index_its_twin_columns_and_its_decimals():
    frame = pd.DataFrame({"policy": range(1001, 1301), "premium": 5.0, "joint_age": np.nan})
    frame.set_index("policy").to_parquet("indexed.parquet")
    assert read("indexed.parquet").ids[[0, -1]].tolist() == ["1001", "1300"]

    ids, dates = (pa.array([decimal.Decimal(number)], pa.decimal128(20, 10)) for number in (1001, 20151231))
    arrays = [ids, dates, pa.array([1.0]), pa.array([20.0]), pa.array([float("nan")])]
    parquet.write_table(pa.table(arrays, ["policy", "issue_date", "F", "F", "joint_age"]), "twins.parquet")
    book = read("twins.parquet", columns={"account_value": [3, 4]})
    assert (book.ids.tolist(), book.settings_of(0)) == (
        ["1001"],
        {"account_value": 21, "duration": 10, "joint_age": None},
    )


def test_a_folder_of_parquet_parts_is_one_book():
    frame = pd.DataFrame({"policy": list("abc"), "premium": [1.0, 2, 5], "plan": ["x", "y", "x"]})
    frame.to_parquet("parts", partition_cols=["plan"])
    Path("parts/_SUCCESS").touch()
    assert read("parts", filter={"plan": "x"}).numbers["premium"].tolist() == [1, 5]
    Path("parts/part-9.parquet").write_text("PAR1 cut off")
    with pytest.raises(glwb.InputError, match="damaged"):
        read("parts")


def test_accounting_zeros_and_new_business_are_read():
    assert totals(read("accounting_zero")) == (2, 432_000, 96_500.4)
    assert totals(read(f"{HEADER}\nA,100, - \nB,50,€ -\n")) == (2, 150, 0)
    assert totals(read("new_business_blank")) == (2, 150_000, 140_000)
    assert totals(read(f"{HEADER},premium,duration\nA,0,0,70,0\nB,50,40,,3\n")) == (2, 120, 110)
    with pytest.raises(glwb.InputError, match="empty"):
        read(f"{HEADER},premium,duration\nA,100,,70,2\n")


@pytest.mark.parametrize("count", [5, 20_000])
@pytest.mark.parametrize("first", ['Q,100,90,"a\nb"', 'Q, "100",90,x', "Q,100,90"])
def test_an_awkward_first_row_is_read_at_any_length(first, count):
    assert totals(read(long_book({0: first}, count))) == (count, 100 * count, 90 * count)


def test_the_lines_add_up():
    lines = ["In force", "", f"{HEADER},status", "---,---,---,---", "A1,100,90,live", "# checked", "A2,200,150,lapsed"]
    lines += [f"{HEADER},status", "A3,x,5,live", "A4,50,1,Live", ",,,", "(4 rows affected)"]
    book = read("\n".join(lines), filter={"status": ["live"]}, skip_bad_rows=True)
    assert book.facts["Lines"] == (
        "12 = 2 policies + 1 bad rows + 2 blank + 1 above the header + 1 header + 1 ruling + 1 comments "
        "+ 1 repeated header + 1 notes + 1 filtered out"
    )


@needs_public_data
def test_publishers_books_are_read_with_the_options_that_the_messages_ask_for():
    columns = {"policy": "policy_id", "entry_age": "age_at_entry"}
    variable = columns | {"duration": "duration_mth_init", "account_value": "av_init", "benefit_base": "gwb_init"}
    book = read(PUBLIC / "books/lifelib_variable_annuity.csv", columns=variable)
    assert [book.settings_of(at)["account_value"] for at in (0, 1)] == [100_000, 110_000]
    assert book.numbers["duration"][1] == 26 / 12

    indexed = columns | {"duration": "entry_year", "account_value": "av_initial", "benefit_base": "bb_initial"}
    book = read(PUBLIC / "books/lifelib_indexed_annuity.csv", columns=indexed, skip_bad_rows=False)
    assert book.numbers["benefit_base"][:2].tolist() == [180_000, 100_000]

    columns = {
        "policy": "recordID",
        "issue_date": "issueDate",
        "birth_date": "birthDate",
        "benefit_base": "gbAmt",
    }
    columns |= {"account_value": [f"FundValue{number}" for number in range(1, 11)]}
    options = {"columns": columns, "filter": {"productType": ["WBRP", "WBRU"]}, "valuation_date": "2014-06-01"}
    with pytest.raises(glwb.InputError, match="date_order"):
        read(PUBLIC / "books/gan_valdez_190.csv", **options)
    book = read(PUBLIC / "books/gan_valdez_190.csv", date_order="day_first", **options)
    assert book.facts["Lines"] == "191 = 20 policies + 1 header + 170 filtered out"
