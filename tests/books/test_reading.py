"""Policy files, as administration systems export them."""

import datetime

import numpy as np
import pandas as pd
import pytest
from support import PUBLIC, glwb_command, needs_public_data

import glwb_dask as glwb
from glwb_dask.readers.books.ages import years_between
from glwb_dask.sweep.defining.file import load_sweep

COLUMNS = {
    "policy": "No",
    "issue_date": "Start",
    "birth_date": "DOB",
    "benefit_base": "GWB",
    "account_value": ["F1", "F2"],
}
LOOKUP = {"sex": {"M": {"mortality_scale": 1.1}, "F": {}}}


def export(count=4):
    rows = [
        ("007", "M", "2020-02-29", "1955-07-14", 1234.5, 1000.25, 0, "x"),
        ("7", "F", "2015-12-31", "1950-12-31", 2e5, 15e4, 10, "y"),
        ("A1", "m", "2025-12-31", "1962-03-01", 100, 0, 0, "z"),
        ("NA", "F", "2010-01-13", "1940-01-14", 50, 20, 40, ""),
    ]
    frame = pd.DataFrame(
        [rows[at % 4] for at in range(count)], columns=["No", "Sex", "Start", "DOB", "GWB", "F1", "F2", "baseFee"]
    )
    frame.loc[4:, "No"] = [f"{at:06}" for at in range(4, count)]
    return frame


def book(file, **options):
    typed = {"file": file, "valuation_date": datetime.date(2025, 12, 31), "columns": COLUMNS, "lookup": LOOKUP}
    with pytest.warns(glwb.Note):
        return load_sweep({"book": typed | options}).book


def refusal(file, sweep=None, **options):
    typed = {"file": file, "valuation_date": "2025-12-31", "columns": COLUMNS, "lookup": LOOKUP} | options
    with pytest.raises(glwb.InputError) as caught:
        load_sweep({"book": typed, **(sweep or {})})
    return str(caught.value)


def test_columns_become_settings_and_a_near_name_does_not():
    found = book(export())
    assert found.ids.tolist() == ["007", "7", "A1", "NA"]
    assert found.settings_of(0) == {
        "benefit_base": 1234.5,
        "account_value": 1000.25,
        "duration": 5 + 306 / 365,
        "entry_age": 64,
        "mortality_scale": 1.1,
    }
    assert [found.settings_of(at)["entry_age"] for at in (1, 2, 3)] == [65, 63, 69]
    assert [book(export(), age_basis="nearest").settings_of(at)["entry_age"] for at in range(4)] == [65, 65, 64, 70]
    assert (found.facts["Columns not used"], found.labels["sex"].values) == ("baseFee", ["F", "M"])


@pytest.mark.parametrize("count", [4, 8000], ids=["short", "long"])
def test_every_format_gives_the_same_book(count, tmp_path):
    frame = export(count)
    dated = frame.assign(Start=pd.to_datetime(frame.Start), DOB=pd.to_datetime(frame.DOB))
    dated.to_parquet("book.parquet")
    frame.to_csv("plain.csv", index=False)
    german = dated.to_csv(index=False, sep=";", decimal=",", date_format="%d.%m.%Y", lineterminator="\r\n")
    (tmp_path / "german.csv").write_bytes(f"Bestand für 2025\r\n\r\n{german}\r\n".encode("cp1252"))
    american = dated.assign(GWB=frame.GWB.map("${:,.2f}".format)).to_csv(index=False, date_format="%m/%d/%y", sep="\t")
    (tmp_path / "american.txt").write_text(american, encoding="utf-16")
    sources = [dated, dated.set_index("No"), "book.parquet", "plain.csv", "german.csv", "american.txt"]
    if count < 100:
        dated.to_excel("book.xlsx", index=False, startrow=2)
        sources.append("book.xlsx")
    assert [book(source).digest for source in sources] == [book(frame).digest] * len(sources)


@pytest.mark.parametrize("count", [40, 8000], ids=["short", "long"])
def test_bad_rows_are_counted_and_the_first_twenty_named(count):
    frame = export(count).astype({"GWB": object})
    frame.loc[1, "Start"], frame.loc[2, "Sex"], frame.loc[3, "GWB"], frame.loc[10:, "GWB"] = (
        "2026-01-05",
        "X",
        "n/a",
        -1,
    )
    frame.to_csv("book.csv", index=False)
    message = refusal("book.csv")
    assert f"{count - 7:,} rows are bad" in message
    assert message.count("\n  row ") == 20
    assert "row 3, column 3 (Start): the issue date 2026-01-05 is after the valuation date" in message
    assert "row 4, column 2 (Sex): 'X' has no entry under [book.lookup.sex]" in message
    assert "row 5, column 5 (GWB): 'n/a' is not a number" in message
    assert len(book("book.csv", skip_bad_rows=True).refusals) == count - 7


def test_what_would_be_misread_is_refused(tmp_path):
    frame = export()
    assert "duplicate of that in row 1" in refusal(frame.assign(No=["a", "b", "a", "c"]), skip_bad_rows=True)
    assert "date_order" in refusal(frame.assign(Start="01/02/2020", DOB="03/04/1950"))
    assert "'13/02/2020' is day first" in refusal(
        frame.assign(Start=["13/02/2020", "02/14/2020"] * 2, DOB="03/04/1950")
    )
    assert "row of totals" in refusal(frame.assign(No=["a", "b", "c", "Total"]))
    assert "both by the book and on an axis" in refusal(frame, {"grid": {"entry_age": [60, 70]}})
    assert "delta does not add up" in refusal(frame, {"outputs": "delta"}, by="sex")
    assert "set both by column" in refusal(frame.assign(duration=3))
    assert "valuation_date is missing" in refusal(frame, valuation_date=None)
    lines = export(8000).to_csv(index=False).splitlines()
    (tmp_path / "ragged.csv").write_text("\n".join([*lines[:7000], lines[7000] + ",5", *lines[7001:]]))
    assert "row 7001" in refusal("ragged.csv")


def test_an_issue_on_29_february_has_its_anniversary_on_the_28th():
    ends = np.array(["2021-02-27", "2021-02-28", "2024-02-28", "2024-02-29"], dtype="datetime64[D]")
    assert years_between(np.full(4, np.datetime64("2020-02-29")), ends) == pytest.approx(
        [364 / 365, 1, 3 + 365 / 366, 4]
    )


def test_later_files_win_and_cases_can_be_written_out(tmp_path):
    (tmp_path / "a.toml").write_text("[base]\nltc_rate = 0.01\nbase_fee = 0.01\n")
    (tmp_path / "b.toml").write_text("[base]\nltc_rate = 0.02\n")
    sweep = load_sweep({"extends": ["a.toml", "b.toml"], "cases": {"base": {}, "up": {"ltc_rate": "3%"}}})
    assert [(s["ltc_rate"], s["base_fee"]) for s in sweep.settings(sweep.scenarios())] == [(0.02, 0.01), (0.03, 0.01)]


def test_inspect_shows_columns_and_totals():
    export().rename(columns={"No": "policy", "GWB": "benefit_base"}).to_csv("book.csv", index=False)
    shown = glwb_command("inspect", "book.csv", "--set", 'columns.account_value=["F1", "F2"]').stdout
    assert all(words in shown for words in ("F1 + F2 as account_value", "151,070.25", "201,384.50", "Sex, Start"))


@needs_public_data
def test_the_public_book_is_valued_as_it_comes(client):
    columns = {"policy": "point_id", "issue_date": "entry_date", "entry_age": "age_at_entry", "count": "policy_count"}
    columns |= {"benefit_base": "sum_assured", "account_value": "av_pp_init"}
    typed = {"file": str(PUBLIC / "books/lifelib_gmxb_2023Q4.csv"), "valuation_date": "2023-12-31", "columns": columns}
    alone = glwb.value(entry_age=70, duration=3 + 77 / 366, account_value=550_000, benefit_base=500_000)
    assert glwb.run({"book": typed | {"defaults": "paper"}}, False, client).price.sel(policy="1") == pytest.approx(
        100 * alone.price, rel=2e-5
    )
