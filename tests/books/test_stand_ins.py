"""Ages, dates, units and summary rows that are not what they seem."""

import gzip
import re
from pathlib import Path

import pandas as pd
import pytest
from support import FAULTS

import glwb_dask as glwb
from glwb_dask.sweep.defining.file import load_sweep

pytestmark = pytest.mark.filterwarnings("ignore::glwb_dask.Note")


def read(source, **options):
    if "\n" in source:
        Path("book.csv").write_text(source)
    file = "book.csv" if "\n" in source else source if Path(source).exists() else FAULTS / "files" / source
    return load_sweep({"book": {"file": file, "valuation_date": "2025-12-31", **options}}).book


def column(book, name):
    return [book.settings_of(at)[name] for at in range(len(book))]


def test_a_second_life_aged_0_is_none():
    assert column(read("book_joint_age_zero.csv"), "joint_age") == [None, 63, None]


@pytest.mark.parametrize("stand_in", ["9999-12-31", "12/31/9999", "2999-12-31", "0001-01-01", "1900-01-01", "99991231"])
def test_a_stand_in_for_a_date_is_empty_or_refused_by_its_column(stand_in):
    header = "birth_date,issue_date,first_withdrawal_date,joint_birth_date\n"
    book = read(f"{header}1956-04-15,2019-04-20,{stand_in},{stand_in}\n1956-04-15,2019-04-20,,\n")
    assert book.settings_of(0) == book.settings_of(1)
    with pytest.raises(glwb.InputError, match=r"column 1 \(birth_date\).* stands for an unknown date"):
        read(f"{header}{stand_in},2019-04-20,,\n")


@pytest.mark.parametrize("name", ["entry_age", "withdrawal_start_age"])
@pytest.mark.parametrize("stand_in", [0, 999])
def test_an_age_that_is_needed_cannot_be_a_stand_in(name, stand_in):
    with pytest.raises(glwb.InputError, match=rf"row 3, column 2 \({name}\): {stand_in} stands for"):
        read(f"policy,{name}\nA,65\nB,{stand_in}\n")


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("book_attained_age.csv", [62, 63]),
        ("attained_age,duration\n72,10.9\n72,0.2\n", [62, 72]),
        ("attained_age,duration\n72.9,10.9\n72.5,10.75\n", [62, 61]),
        ("attained_age,issue_date\n72,2015-06-30\n", [62]),
        ("attained_age,entry_age,duration\n73,62,10.9\n", [62]),
    ],
)
def test_the_age_today_gives_the_entry_age(source, expected):
    assert column(read(source), "entry_age") == expected


@pytest.mark.parametrize(
    ("source", "columns", "words"),
    [
        ("book_attained_age.csv", {"entry_age": "attained_age"}, 'Write attained_age = "attained_age"'),
        ("CurrAge,duration\n72,10\n", {"entry_age": "CurrAge"}, 'Write attained_age = "CurrAge"'),
        ("attained_age,premium\n72,10\n", {}, "only with duration or issue_date"),
        ("attained_age,duration\n12,30\n", {}, "does not fit a duration of 30"),
        ("Now,entry_age,duration\n72,62,10\n", {"attained_age": "Now"}, "entry_age is set both"),
    ],
)
def test_the_age_today_never_passes_for_the_entry_age(source, columns, words):
    with pytest.raises(glwb.InputError, match=words):
        read(source, columns=columns)


@pytest.mark.parametrize(
    ("title", "advice"),
    [("AttAge", ': attained_age = "AttAge".'), ("Age", '"Age" for the age at issue, or attained_age = "Age" for')],
)
def test_advice_on_an_unused_age_says_which_age(title, advice):
    assert advice in " ".join(read(f"{title},duration\n72,10\n").reading.warnings)


def test_months_that_run_into_a_header_are_months():
    book = read("book_months_run_together.csv", columns={"duration": "DURMTH"})
    assert column(book, "duration") == pytest.approx([14 / 12, 2.5])


@pytest.mark.parametrize(
    ("source", "name", "header", "unit", "expected"),
    [
        ("book_pct_holds_fractions.csv", "attributed_share", "AttrPct", "decimal", [0.85, 1]),
        ("Fee (%)\n0.012\n0.025\n", "base_fee", "Fee (%)", "decimal", [0.012, 0.025]),
        ("Dur\n24\n120\n", "duration", "Dur", "months", [2, 10]),
    ],
)
def test_a_unit_that_the_numbers_belie_is_asked_for(source, name, header, unit, expected):
    with pytest.raises(glwb.InputError, match=f'{re.escape(header)}.*write {name} = "{unit}"'):
        read(source, columns={name: header})
    assert column(read(source, columns={name: header}, units={name: unit}), name) == pytest.approx(expected)


def test_prophets_second_header_is_no_policy():
    columns = {"policy": "POL_NO", "entry_age": "AGE_AT_ENTRY", "account_value": "FUND", "benefit_base": "BASE"}
    book = read("book_ampersand_row.rpt", columns=columns)
    assert (column(book, "account_value"), column(book, "benefit_base")) == ([1000, 520], [1060, 580])


def test_a_summary_row_is_no_policy():
    assert column(read("book_total_of_two.csv"), "account_value") == [100, 260]
    with pytest.raises(glwb.InputError, match="row 5: this looks like a summary"):
        read("book_total_then_mean.csv")
    assert column(read("book_total_then_mean.csv", range="1:4"), "account_value") == [100, 260]
    assert len(read("policy,premium\nAnn,10\nMax,25\n")) == 2


@pytest.mark.parametrize("log", ["_delta_log/0.json", ".hoodie/hoodie.properties", "metadata/v1.metadata.json"])
def test_a_folder_that_keeps_its_deleted_rows_is_refused(log):
    (path := Path("lake", log)).parent.mkdir(parents=True)
    path.write_text("{}")
    pd.DataFrame({"premium": [1, 2]}).to_parquet("lake/part-0.parquet")
    with pytest.raises(glwb.InputError, match=r"deleted and replaced rows. Export it"):
        read("lake")


def test_a_compressed_book_with_a_late_accent_is_read(monkeypatch):
    monkeypatch.setattr("glwb_dask.readers.cells.text.PIECE_SIZE", 1000)
    text = "policy,premium\n" + "".join(f'"P{at}",100\n' for at in range(2000)) + '"Müller",7\n'
    Path("book.csv.gz").write_bytes(gzip.compress(text.encode("cp1252")))
    book = read("book.csv.gz")
    assert (len(book), book.ids[-1]) == (2001, "Müller")
