"""Projections of books, on the engine."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from mixtures import RIDER
from projecting import project
from support import assert_same_results

import glwb_dask as glwb
from glwb_dask.sweep.planning import projection_job
from glwb_dask.valuation.projections import project as projecting_module

BASE = {name: value for name, value in RIDER.items() if name != "entry_age"} | {"resolution": "draft", "max_age": 92}
PATHS = {"years": 4, "hedge": "delta", "generate": {"paths": 70}}
POLICIES = pd.DataFrame(
    {
        "policy": list("abcdef"),
        "entry_age": [74, 74, 76, 76, 78, 78],
        "duration": [1.3, 1.8, 2.5, 0.1, 4.0, 4.04],
        "account_value": [90, 60, 130, 100, 0, 70],
        "benefit_base": [100, 110, 120, 100, 100, 80],
        "count": [1, 2, 1, 1, 3, 1],
        "region": ["north", "south"] * 3,
    }
)
SWEEP = {"base": BASE, "projection": PATHS, "cases": {"base": {}, "fall": {"equity_shock": -0.3}}}


def book_sweep(policies=POLICIES, **book):
    return SWEEP | {
        "book": {"data": policies, "valuation_date": "2025-12-31", "by": ["region"], "defaults": "paper"} | book
    }


def test_a_book_is_the_sum_of_its_policies(client):
    results = glwb.run(book_sweep(), False, client).sel(case="fall", group="south")
    rows = POLICIES[POLICIES.region == "south"].drop(columns=["policy", "region"]).to_dict("records")
    counts = [row.pop("count") for row in rows]
    each = [
        count * project(BASE | row | {"equity_shock": -0.3}, **PATHS) for count, row in zip(counts, rows, strict=True)
    ]
    for name in ("projected_liability", "projected_delta", "projected_legs", "projected_in_force", "hedge_gains"):
        np.testing.assert_allclose(results[name], sum(own[name] for own in each), atol=0.03)
    assert results.policies_valued == 3


def test_a_total_waits_for_all_its_pieces_and_resumes(client, monkeypatch):
    monkeypatch.setattr(projection_job, "cut_into_pieces", lambda in_order, *_: np.split(in_order, len(in_order)))
    whole, working, seen = glwb.run(book_sweep(), "whole.zarr", client), projecting_module.project_piece, []

    def failing_once(settings, piece, *rest):
        seen.append(piece)
        assert len(seen) != 3, "a worker's mishap"
        return working(settings, piece, *rest)

    monkeypatch.setattr(projecting_module, "project_piece", failing_once)
    with pytest.warns(glwb.Note, match="mishap"):
        partial = glwb.run(book_sweep(), "resumed.zarr", client)
    with pytest.warns(glwb.Note, match="pending or failed"):
        assert glwb.capital(partial).cte.isnull().all()
    assert_same_results(glwb.run(book_sweep(), "resumed.zarr", client), whole)
    assert len(seen) == len(POLICIES) + 1


def test_other_paths_do_not_extend_a_store(client):
    glwb.run(book_sweep(), "store.zarr", client)
    with pytest.raises(glwb.InputError, match="projection"):
        glwb.run(book_sweep() | {"projection": PATHS | {"generate": {"paths": 70, "seed": 1}}}, "store.zarr", client)


def test_a_bad_row_is_counted_and_capital_says_so(client):
    with pytest.warns(glwb.Note):
        results = glwb.run(
            book_sweep(POLICIES.assign(benefit_base=[-1, 110, 120, 100, 100, 80]), skip_bad_rows=True), False, client
        )
    with pytest.warns(glwb.Note, match="lack 1 policy, whose base cannot be read"):
        assert glwb.capital(results).cte.sel(level=0.7).notnull().all()


def write_files():
    POLICIES.to_csv("book.csv", index=False)
    factors = np.exp(np.random.default_rng(0).normal(0.005, 0.04, (70, 48)))
    np.savetxt("equity.csv", np.hstack([np.ones((70, 1)), factors]), delimiter=",")
    Path("sweep.toml").write_text(
        '[base]\nresolution = "draft"\nmax_age = 92\n[grid]\nequity_shock = [-0.2, 0]\n'
        '[book]\ndefaults = "paper"\nfile = "book.csv"\nvaluation_date = 2025-12-31\nby = ["region"]\n'
        '[projection]\nhedge = "delta"\nequity = { file = "equity.csv", kind = "factor", step = "1M" }\n'
    )


@pytest.mark.slow
def test_shards_and_workers_change_nothing_and_the_store_can_be_shown(cli, client):
    write_files()
    glwb.run("sweep.toml", "one.zarr", client)
    for part in range(2):
        assert cli("run", "sweep.toml", "--shard", f"{part}/2", "--store", f"{part}.zarr", "--workers", 2)[0] == 0
    assert cli("merge", "0.zarr", "1.zarr", "--store", "merged.zarr")[0] == 0
    assert_same_results("merged.zarr", "one.zarr")
    shutil.rmtree("one.zarr")

    assert "CTE 90" in cli("run", "sweep.toml", "--store", "merged.zarr")[1]
    assert cli("query", "merged.zarr", "--where", "month=12", "--output", "projected_legs", "--to", "legs.csv")[0] == 0
    assert len(pd.read_csv("legs.csv")) == 2 * 2 * 70
    assert cli("plot", "merged.zarr", "--output", "projected_accounts", "--to", "accounts.png")[0] == 0
    assert cli("report", "merged.zarr", "--to", "report.html")[0] == 0
    assert all(words in Path("report.html").read_text() for words in ("Reserves and capital", "delta hedge"))
