"""Names that are awkward for a store, cases that bring a new setting, and what a store says of its inputs."""

from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from support import CHEAP, assert_same_results

import glwb_dask as glwb

pytestmark = pytest.mark.filterwarnings("ignore::glwb_dask.Note")
CURVE = [("maturity", "discount factor"), (1, 0.97), (5, 0.85)]


def book_sweep(labels=(), **more):
    frame = pd.DataFrame({"policy": ["a", "b"], "premium": [100, 50], **{label: ["x", "y"] for label in labels}})
    return {
        "outputs": "price",
        "base": CHEAP | {"yield_curve": CURVE},
        "book": {"file": frame, "labels": list(labels), "defaults": "paper"},
    } | more


@pytest.mark.parametrize(
    "sweep",
    [
        {"base": CHEAP, "grid": {"ltc_rate": {"low": 0, "high": 0.03}}},
        {"base": CHEAP, "grid": {"step_up": [False, True]}, "one_at_a_time": {"ltc_rate": [0, 0.03]}},
        book_sweep(["plan", "plan_code"]),
    ],
    ids=["labelled axis", "step_up and step", "plan and plan_code"],
)
def test_one_name_may_begin_another_in_memory(client, sweep):
    assert_same_results(glwb.run(sweep, False, client), glwb.run(sweep, "s.zarr", client))


def test_any_label_is_stored_under_a_safe_name_and_comes_back_as_typed(client, cli):
    labels = ["Status", "Price", "Moneyness", "# lives", "% Equity", "sales region", "=x", "a/b"]
    glwb.run(book_sweep(labels), "s.zarr", client)
    results = glwb.run(book_sweep(labels, outputs=["price", "delta"]), "s.zarr", client)
    assert [results[label].values.tolist() for label in labels] == [["x", "y"]] * len(labels)
    names = [path.name.casefold() for path in Path("s.zarr").iterdir()]
    assert len(set(names)) == len(names)
    assert {"lives", "Equity", "sales_region", "Status_label"} <= set(xr.open_zarr("s.zarr", consolidated=False).coords)
    assert [cli("query", "s.zarr", "--to", name)[0] for name in ("x.nc", "x.csv")] == [0, 0]
    assert xr.open_dataset("x.nc").lives.values.tolist() == ["x", "y"]
    assert ",'=x," in Path("x.csv").read_text().splitlines()[0] + ","


@pytest.mark.parametrize(
    "new", [{"mortality_scale": 0.8}, {"strategy": "static"}, {"bonus_rate": {1: 0.05}}, {"max_age": 118}], ids=str
)
def test_a_case_may_bring_a_new_setting_and_leave_again(client, new):
    cases = {"base": {}, "down": {"account_shock": -0.2}}
    glwb.run(book_sweep(cases=cases), "s.zarr", client)
    longer = book_sweep(cases=cases | {"new": new})
    assert_same_results(extended := glwb.run(longer, "s.zarr", client), glwb.run(longer, False, client))
    assert_same_results(extended, glwb.run(book_sweep(cases=cases), "s.zarr", client))
    assert set(new) <= set(xr.open_zarr("s.zarr", consolidated=False).coords)
    with pytest.raises(glwb.InputError, match="of case down was"):
        glwb.run(book_sweep(cases={"down": {"account_shock": -0.2} | new, "base": {}}), "s.zarr", client)


def test_what_an_extended_file_says_and_the_notes_reach_the_store_and_the_report(client, cli):
    Path("book.csv").write_text("policy,sex,issue_date\na,M,2024-03-01\n")
    Path("a.toml").write_text(
        '[book]\ndefaults = "paper"\nfile = "book.csv"\nvaluation_date = 2025-12-31\n'
        "[book.lookup.sex]\nM = { mortality_scale = 1.17 }\n"
    )
    attrs = glwb.run({"extends": "a.toml", "base": CHEAP | {"yield_curve": CURVE}}, "s.zarr", client).attrs
    cli("report", "s.zarr", "--to", "r.html")
    for words in ("2025-12-31", "1.17", "is extrapolated from 5 years"):
        assert (words in str(attrs), words in Path("r.html").read_text()) == (True, True)


def test_messages_are_whole_and_bad_rows_have_a_line_each(cli):
    with pytest.raises(glwb.InputError, match=r"fair_attributed_share\.$"):
        glwb.value(outputs="theta")
    with pytest.raises(glwb.InputError, match=r"gamma, delta do not add up.*guarantee_delta"):
        glwb.run({"outputs": ["gamma", "delta"], "book": book_sweep()["book"] | {"by": []}}, False)
    Path("book.csv").write_text('policy,premium\na,x\nb,"y\nz"\n')
    assert [line[:7] for line in cli("inspect", "book.csv")[2].splitlines()[1:]] == ["  row 2", "  row 3"]


def test_the_progress_of_totals_counts_policies(client, capsys):
    frame = pd.DataFrame({"entry_age": [110, 111, 112]})
    glwb.run({"book": {"file": frame, "by": [], "defaults": "paper"}}, False, client)
    assert "3/3 (100%)" in capsys.readouterr().err
