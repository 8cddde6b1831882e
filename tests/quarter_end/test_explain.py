"""One policy, traced."""

import json
import shlex
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import glwb_dask as glwb

SWEEP = """outputs = ["guarantee_value", "market_risk_benefit"]
[base]
strategy = "static"
max_age = 100
yield_curve = { file = "curve.csv", compounding = "continuous" }
lapse_rate = { 1 = "2%", 8 = "15%" }
lapse_multiplier = [[0.5, 0.2], [1, 1]]
credit_spread = "80 bp"
[book]
defaults = "paper"
file = "book.csv"
valuation_date = 2025-12-31
columns = { policy = "No", account_value = "AV" }
[book.lookup.plan."=SUM(A1)"]
life_table = { file = "life table.csv", improvement = "scale.csv", base_year = 2012 }
mortality_scale = 1.1
[cases.base]
[cases.longer]
mortality_scale = 0.8
"""


@pytest.fixture
def sweep():
    folder, ages = Path("inputs"), np.arange(40, 121)
    folder.mkdir()
    deaths = np.append(-np.expm1(-3e-5 * 1.1 ** ages[:-1]), 1)
    pd.DataFrame({"age": ages, "qx": deaths}).to_csv(folder / "life table.csv", index=False)
    pd.DataFrame({"age": ages, "improvement": 0.01}).to_csv(folder / "scale.csv", index=False)
    (folder / "curve.csv").write_text("maturity,zero_rate\n1,0.03\n10,0.035\n60,0.04\n")
    (folder / "book.csv").write_text(
        "No,plan,issue_date,birth_date,AV,benefit_base,count\n"
        "007,=SUM(A1),2019-03-14,1955-07-01,81000,100000,3\n008,=SUM(A1),2020-05-20,1957-01-09,90000,95000,1\n"
    )
    (folder / "book.toml").write_text(SWEEP)
    return folder / "book.toml"


def test_its_command_gives_the_books_value(sweep, client, cli):
    in_book = glwb.run(sweep, False, client).sel(case="longer", policy="007")
    traced = glwb.explain(sweep, "007", case="longer")
    again = json.loads(cli(*shlex.split(traced.command)[1:], "--json")[1])
    for name in ("guarantee_value", "market_risk_benefit"):
        assert again[name] == traced.values[name] == pytest.approx(in_book[name].item(), abs=0.01 * 3000)
    origins = traced.settings.origin
    assert origins["mortality_scale"] == "case longer, times the book: lookup.plan.=SUM(A1)"
    assert (origins["duration"], origins["model"]) == ("the book: issue_date", "default")
    assert origins["credit_spread"].endswith("book.toml, [base]")
    assert traced.row["AV"] == "81000"
    assert traced.cash_flows.in_force[0] == 1


def test_the_workbook_keeps_text_as_text(sweep, cli):
    code, shown, _ = cli("explain", sweep, "--policy", "008", "--to", "policy.xlsx")
    assert (code, "glwb price --set" in shown) == (0, True)
    workbook = openpyxl.load_workbook("policy.xlsx")
    assert workbook.sheetnames == ["value", "row", "settings", "terms", "cash flows"]
    assert [(cell.value, cell.data_type) for cell in workbook["row"][3]] == [("plan", "s"), ("=SUM(A1)", "s")]


@pytest.mark.parametrize(
    ("asked", "words"), [({"policy": 7}, "Did you mean '007'"), ({"policy": "007", "case": "longr"}, "longer")]
)
def test_what_is_not_there_is_named(sweep, asked, words):
    with pytest.raises(glwb.InputError, match=words):
        glwb.explain(sweep, **asked)
