"""A known book, saved in a random way and perhaps damaged, gives its own totals or a clear error."""

import csv
import io
import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import glwb_dask as glwb
from glwb_dask.sweep.defining.file import load_sweep

SEEDS = int(os.environ.get("GLWB_EXPORTS", 150))
NOTES = ["", "ok", "Smith, J.", 'said "no"', "line one\n# line 2", "a;b|c", "12 High St,\nTown"]
MONEY = {
    "plain": "{:.2f}".format,
    "dollars": "${:,.2f}".format,
    "grouped": "{:,.2f}".format,
    "comma": lambda amount: f"{amount:.2f}".replace(".", ","),
    "euros": lambda amount: f"{amount:,.2f} €".translate(str.maketrans(",.", ".,")).replace(",00 ", " "),
    "spaces": lambda amount: f"{amount:,.2f}".replace(",", "\u00a0").replace(".", ","),
}


def pick(random, options):
    return options[random.integers(len(options))]


def known_book(random):
    count = pick(random, [3, 8, 40, 700])
    return pd.DataFrame(
        {
            "No": [pick(random, ["P{}", "{:06}"]).format(at + 1) for at in range(count)],
            "Months": random.integers(0, 200, count),
            "GWB": 1000.0 * random.integers(10, 900, count),
            "F1": random.uniform(1e3, 4e5, count).round(2),
            "F2": random.uniform(0, 900, count).round(2),
            "Note": random.choice(NOTES, count),
        }
    )


def laid_out(frame, random, write):
    """Rows of cells, with the columns in any order, and perhaps subtotals and a total."""
    order, scale = random.permutation(frame.columns).tolist(), pick(random, [1, 1, 1000])
    titles = {"GWB": "GWB (000s)" if scale > 1 else "GWB", "Months": "Duration (months)"}

    def cells(row):
        amounts = {"GWB": write(row["GWB"] / scale), "F1": write(row["F1"]), "F2": write(row["F2"])}
        return [(row | amounts).get(name, "") for name in order]

    def total(part):
        return cells(
            {"No": pick(random, ["Total", "Summe", "Yhteensä", "", "All regions"]), **part[["GWB", "F1", "F2"]].sum()}
        )

    parts = [frame[:4], frame[4:]] if len(frame) > 6 and random.random() < 0.3 else [frame]
    rows = [[titles.get(name, name) for name in order]]
    for part in parts:
        rows += [*map(cells, part.to_dict("records")), *[total(part)] * (len(parts) > 1)]
    return rows + [total(frame)] * int(random.random() < 0.5)


def as_text(rows, random):
    delimiter, text = pick(random, ",;\t|"), io.StringIO()
    quoting = pick(random, [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator="\n").writerows(rows)
    return pick(random, ["", "In force at the year's end\n\n", "# exported\n"]) + text.getvalue(), delimiter


def damaged(text, delimiter, random):
    """In ways that leave every policy's figures in the file."""
    lines = text.split("\n")
    at = random.integers(max(len(lines) - 12, 4), len(lines) - 1) if len(lines) > 6 else len(lines) - 2
    starts = [0, *(place + 1 for place, mark in enumerate(lines[at]) if mark == delimiter)]
    place = pick(random, starts)
    kind = pick(random, ["quote", "two quotes", "delimiter", "blank", "note"])
    lines[at] = lines[at][:place] + {"delimiter": delimiter, "blank": "", "note": ""}.get(kind, '"') + lines[at][place:]
    if kind == "two quotes":
        lines[at + 1] += '"'
    return "\n".join(lines) + {"blank": "\n\n", "note": "End of the report\n"}.get(kind, "")


def read(file):
    columns = {"policy": "No", "duration": "Duration", "benefit_base": "GWB", "account_value": ["F1", "F2"]}
    with warnings.catch_warnings(action="ignore"):
        return load_sweep({"book": {"file": file, "columns": columns}}).book


def assert_is_the_book(book, frame):
    assert book.ids.tolist() == frame.No.tolist()
    assert book.numbers["benefit_base"] == pytest.approx(frame.GWB, rel=1e-12)
    assert book.numbers["account_value"] == pytest.approx(frame.F1 + frame.F2, rel=1e-12)
    assert book.numbers["duration"] == pytest.approx(frame.Months / 12)


@pytest.mark.parametrize("seed", range(SEEDS))
def test_a_book_saved_in_any_way_is_read_and_a_damaged_one_is_never_misread(seed, monkeypatch):
    random = np.random.default_rng(seed)
    monkeypatch.setattr("glwb_dask.readers.cells.text.PIECE_SIZE", pick(random, [200, 5000, 10**6]))
    frame = known_book(random)
    if (kind := pick(random, ["text"] * 6 + ["xlsx", "parquet"])) != "text":
        header, *rows = laid_out(frame, random, float)
        table = pd.DataFrame(rows, columns=header).replace({"Duration (months)": {"": None}})
        table.to_parquet("book") if kind == "parquet" else table.to_excel("book.xlsx", index=False)
        assert_is_the_book(read("book" if kind == "parquet" else "book.xlsx"), frame)
        return

    text, delimiter = as_text(laid_out(frame, random, pick(random, list(MONEY.values()))), random)
    encoding, line_end = pick(random, ["utf-8", "utf-8-sig", "utf-16"]), pick(random, ["\n", "\r\n"])
    Path("book.csv").write_text(text, encoding, newline=line_end)
    assert_is_the_book(book := read("book.csv"), frame)
    assert book.facts["Lines"].startswith(f"{text.count(chr(10)):,} = {len(frame)} policies")

    Path("book.csv").write_text(damaged(text, delimiter, random), encoding, newline=line_end)
    try:
        book = read("book.csv")
    except glwb.InputError as error:
        assert "row" in str(error) or "line" in str(error)
    else:
        assert book.numbers["benefit_base"].sum() == pytest.approx(frame.GWB.sum(), rel=1e-12)
        assert book.numbers["account_value"].sum() == pytest.approx((frame.F1 + frame.F2).sum(), rel=1e-12)
