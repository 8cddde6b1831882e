"""A book against its policies valued one at a time, and through the engine."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import glwb_command

import glwb_dask as glwb
from glwb_dask.reporting.page import render_report
from glwb_dask.sweep.defining.file import load_sweep
from glwb_dask.sweep.planning.portions import dates_in_cohorts

pytestmark = pytest.mark.filterwarnings("ignore::glwb_dask.Note")
RIDER = {
    "model": "mjd",
    "strategy": "static",
    "indexation": 0,
    "max_age": 100,
    "withdrawal_rate": 0.06,
    "ltc_rate": 0.03,
}
RIDER |= {
    "base_fee": 0.01,
    "rate_volatility": 0.01,
    "rate_reversion": 0.05,
    "lapse_rate": 0.05,
    "lapse_multiplier": "aaa",
}
KINKED = [
    ("maturity", "discount factor"),
    (0.1, 0.994),
    (0.3, 0.988),
    (0.6, 0.984),
    (1.5, 0.95),
    (2.2, 0.94),
    (30, 0.3),
]
TOTALLED = [
    "price",
    "guarantee_value",
    "guarantee_delta",
    "guarantee_legs",
    "cash_flows",
    "run_off",
    "key_rate_rho",
    "vega",
]


def policies(count=12):
    random = np.random.default_rng(count)
    frame = pd.DataFrame(
        {
            "policy": [f"{at:03}" for at in range(count)],
            "entry_age": np.where(np.arange(count) < count - 2, 80, 85),
            "duration": 2 + random.random(count),
            "account_value": 900 * random.lognormal(0, 0.4, count),
            "benefit_base": 1000.0,
            "initial_health": random.integers(1, 6, count),
            "count": random.integers(1, 4, count),
            "region": random.choice(["<b>north</b>", "=south"], count),
        }
    )
    frame.loc[:3, ["duration", "account_value"]] = [(2.9973, 1075), (2.0027, 0), (2, 30), (2.99, 5000)]
    frame.loc[count - 1, "duration"] = 0
    return frame


def sweep(frame, outputs=("price",), base=None, **book):
    return {
        "outputs": list(outputs),
        "base": RIDER | (base or {}),
        "book": {"file": frame, "defaults": "paper", **book},
    }


@pytest.mark.parametrize(
    "terms",
    [
        {"step_up": True, "withdrawal_start_age": 84},
        {"strategy": "dynamic", "withdrawal_start_age": "optimal", "yield_curve": KINKED},
        {"fund_rate_correlation": 0.7, "variance_scale": {0: 2, 0.5: 1}, "step_up": True},
        pytest.param(
            {"strategy": "full_dynamic", "dividend_yield": 0.01, "model": "vg", "max_age": 90}, marks=pytest.mark.slow
        ),
    ],
    ids=["step-up", "choices on a kinked curve", "correlated", "surrender within the year"],
)
def test_each_policy_has_the_value_that_it_has_alone(client, terms):
    frame, outputs = policies(), ["price", "delta", "guarantee_value", "guarantee_delta", "guarantee_legs"]
    results = glwb.run(sweep(frame, outputs, terms), False, client)
    for row in frame.drop(columns="region").to_dict("records"):
        found, count = results.sel(policy=row.pop("policy")), row.pop("count")
        alone, unit = (
            glwb.value(outputs=outputs, resolution="fine", **RIDER | terms, **row),
            max(row["account_value"], 1000) / 100,
        )
        assert found.price / count == pytest.approx(alone.price, abs=0.01 * unit)
        assert found.guarantee_value / count == pytest.approx(alone.guarantee_value, abs=0.01 * unit)
        assert found.delta == pytest.approx(alone.delta, abs=0.01)
        assert found.guarantee_legs.values / count == pytest.approx(alone.guarantee_legs.values, abs=0.1 * unit)


@pytest.mark.parametrize("terms", [{"step_up": True}, {"strategy": "mixed", "dividend_yield": 0.01}], ids=str)
def test_totals_are_the_sums_of_their_policies_under_each_stress(client, terms):
    frame, cases = (
        policies(),
        {"cases": {"base": {}, "down": {"account_shock": -0.3}, "long": {"mortality_scale": 0.8}}},
    )
    each = glwb.run(sweep(frame, TOTALLED, terms, labels=["region"]) | cases, False, client)
    totals = glwb.run(sweep(frame, TOTALLED, terms, by=["region"]) | cases, False, client)
    each["run_off"] = each.run_off * xr.DataArray(frame["count"].values, dims="policy")
    for name in TOTALLED:
        summed = each[name].groupby("region").sum().rename(region="group").transpose(*totals[name].dims).values
        assert totals[name].values == pytest.approx(
            summed, abs=(3e-3 if name == "key_rate_rho" else 1e-4) * abs(summed).max()
        )
    assert totals.policies_valued.sum("group").values.tolist() == [12] * 3
    shocked = glwb.run(sweep(frame.assign(account_value=0.7 * frame.account_value), base=terms), False, client)
    assert each.price.sel(case="down").values == pytest.approx(shocked.price.values, rel=1e-12)


def test_a_total_says_what_it_lacks_and_so_does_the_report(client):
    frame = policies().astype({"benefit_base": object})
    frame.loc[0, "benefit_base"], frame.loc[1, "entry_age"], frame.loc[2, "initial_health"] = "?", 99, 9
    each = glwb.run(sweep(frame, skip_bad_rows=True, labels="region"), "each.zarr", client)
    totals = glwb.run(sweep(frame, skip_bad_rows=True, by=[]), "totals.zarr", client)
    assert each.status.values.tolist() == [3, 3, 3] + [1] * 9
    assert [
        words in each.message.values[at] for at, words in enumerate(["row 1, column", "has ended", "live states"])
    ] == [True] * 3
    assert (totals.status.item(), totals.policies_valued.item(), totals.policies_left_out.item()) == (3, 9, 3)
    assert totals.price.item() == pytest.approx(each.price.sum().item())
    assert "lacks 3 of its policies" in totals.message.item()
    page = render_report(["each.zarr", "totals.zarr"])
    lacking = f"Totals lack 3 policies, with a base of {1000 * frame['count'][1:3].sum():,}, not counting 1 whose base"
    assert page.count(lacking) == 5  # A warning on each store, and their three tables.
    assert ("&lt;b&gt;north" in page, "<b>north" in page) == (True, False)


def test_stresses_one_at_a_time_are_reported_side_by_side(client):
    steps = {"one_at_a_time": {"account_shock": [-0.1, 0, 0.1], "mortality_scale": [0.9]}}
    glwb.run(sweep(policies()) | steps, "steps.zarr", client)
    page = render_report(["steps.zarr"])
    assert ("mortality_scale = 0.9" in page, "otals lack" in page) == (True, False)


def test_outputs_that_cannot_be_shared_are_found_policy_by_policy(client):
    frame = policies().tail(2)
    results = glwb.run(sweep(frame, ["price", "fair_fee_bps"], {"withdrawal_rate": 0.02}), False, client)
    row = frame.drop(columns=["region", "policy", "count"]).to_dict("records")[1]
    assert (
        results.fair_fee_bps[1]
        == glwb.value(outputs="fair_fee_bps", **RIDER | {"withdrawal_rate": 0.02}, **row).fair_fee_bps
    )


@pytest.mark.slow
@pytest.mark.parametrize("by", ["", 'by = "region"'], ids=["policies", "totals"])
def test_shards_and_shuffled_rows_give_the_same_values(client, tmp_path, by):
    (frame := policies(30)).to_csv("book.csv", index=False)
    text = (
        f'[base]\nmax_age = 95\n[grid]\naccount_shock = [0, 0.1]\n[book]\ndefaults = "paper"\nfile = "book.csv"\n{by}\n'
    )
    (tmp_path / "s.toml").write_text(text)
    whole = glwb.run("s.toml", "whole.zarr", client)
    for part in range(2):
        assert (
            glwb_command("run", "s.toml", "--shard", f"{part}/2", "--workers", 1, "--store", f"{part}.zarr").returncode
            == 0
        )
    assert 0 < (glwb.open_results("0.zarr").status == 1).sum() < whole.status.size
    assert glwb_command("merge", "0.zarr", "1.zarr", "--store", "merged.zarr").returncode == 0
    xr.testing.assert_equal(glwb.open_results("merged.zarr").price, whole.price)
    xr.testing.assert_equal(glwb.run("s.toml", "0.zarr", client).price, whole.price)
    frame.sample(frac=1, random_state=0).to_csv("book.csv", index=False)
    shuffled = glwb.run("s.toml", False, client).reindex_like(whole)
    assert shuffled.price.values == pytest.approx(whole.price.values, rel=1e-14 if by else 0, abs=0)
    with pytest.raises(glwb.InputError, match="the book has changed"):
        glwb.run("s.toml", "whole.zarr", client)


def test_a_book_of_unlike_policies_runs_and_says_why_it_is_slow(client):
    frame = policies(24).assign(account_fee=np.linspace(0, 0.01, 24))
    with pytest.warns(glwb.Note, match="account_fee alone has 24 values"):
        assert (glwb.run(sweep(frame), False, client).status == 1).all()


def test_a_cohorts_dates_are_counted_apart_from_every_other_cohorts():
    durations = [0, 0, 0.5, np.nextafter(1, 0), 1, 1.5, 1.5, 1.5, 1.25, 1.75]
    frame = policies(10).assign(duration=durations, entry_age=[80] * 7 + [81] * 3)
    book = load_sweep({"base": RIDER, "book": {"file": frame}}).book
    assert dates_in_cohorts(book)[book.cohorts[1]].tolist() == [3] * 4 + [2] * 3 + [3] * 3


def test_start_ages_that_were_reached_at_entry_share_a_cohort_and_keep_their_values(client):
    frame = policies(6).assign(entry_age=80, duration=1.5, withdrawal_start_age=[60, 75, 80, 81, 83, 85])
    terms = {"withdrawal_rate": {60: 0.04, 81: 0.05, 84: 0.07}, "lock_withdrawal_rate": True}
    cohorts = load_sweep(sweep(frame, base=terms)).book.cohorts[1].tolist()
    assert [cohorts.count(cohort) for cohort in cohorts] == [3, 3, 3, 1, 1, 1]
    results = glwb.run(sweep(frame, base=terms), False, client)
    for row in frame.drop(columns="region").to_dict("records"):
        found = results.price.sel(policy=row.pop("policy")) / row.pop("count")
        assert found == pytest.approx(glwb.value(**RIDER | terms, **row).price, abs=0.1)
