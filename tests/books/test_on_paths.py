"""Books on the forward engine."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from mixtures import RIDER, WAITING, random_product
from support import ROOT, assert_same_results

import glwb_dask as glwb
from glwb_dask.model.alike import OWN_RATES
from glwb_dask.reporting.book_totals import totals
from glwb_dask.reporting.page import render_report

pytestmark = pytest.mark.filterwarnings("ignore::glwb_dask.Note")
PLANS = {
    "VA": WAITING | {"payment_frequency": 4, "bonus_kind": "simple", "death_benefit": "return_of_premium"},
    "FIA": {"crediting": "index", "credit_cap": 0.07, "dividend_yield": 0.015, "ltc_multiplier": 2, "ltc_years": 2},
    "plain": {},
}
BASE = RIDER | {"model": "mjd", "max_age": 92, "lapse_rate": 0.04, "bond_maturity": 6, "credit_spread": 0.008}
GREEKS = ["equity_delta", "equity_gamma", "rho", "vega", "guarantee_delta"]
WITH_ERROR = ["guarantee_value", "guarantee_error"]


def policies(count, plans=("VA", "FIA"), seed=0):
    random = np.random.default_rng(seed)
    plan = random.choice(plans, count)
    return pd.DataFrame(
        {
            "policy": [f"P{number}" for number in range(count)],
            "plan": plan,
            "entry_age": random.integers(72, 79, count),
            "duration": random.integers(1, 1500, count) / 365,
            "account_value": 90 * random.lognormal(0, 0.3, count),
            "benefit_base": 100.0,
            "death_base": random.uniform(60, 100, count),
            "initial_health": random.choice([1, 1, 1, 2], count),
            "equity_share": np.where(plan == "VA", random.uniform(0, 1, count), 1),
            "index_return": random.normal(0, 0.08, count),
        }
    )


def sweep_of(frame, outputs, base=None, **book):
    lookup = {"plan": PLANS} if "plan" in frame else {}
    book = {"file": frame, "lookup": lookup, "defaults": "paper"} | book
    return {"outputs": outputs, "base": BASE | (base or {}), "book": book}


def run(client, frame, outputs, base=None, **book):
    return glwb.run(sweep_of(frame, outputs, base, **book), False, client)


def alone(row, outputs, **more):
    row = dict(row)
    settings = BASE | PLANS[row.pop("plan", "plain")] | row | {"method": "monte_carlo", "paths": 1024} | more
    return glwb.value(outputs=outputs, **{name: value for name, value in settings.items() if name != "policy"})


def test_a_policy_has_the_same_numbers_in_any_order_in_any_book_and_alone(client):
    frame, outputs = policies(60), ["price", *WITH_ERROR, "market_risk_benefit", *GREEKS, "guarantee_legs"]
    whole = run(client, frame, outputs)
    few = run(client, pd.concat([frame.iloc[[41, 7, 3]], policies(90, seed=1).iloc[70:]]), outputs)
    for name in outputs:
        assert few[name].sel(policy=["P3", "P7", "P41"]).values.tolist() == whole[name].values[[3, 7, 41]].tolist()
    for number, row in enumerate(frame.head(4).to_dict("records")):
        found = alone(row, outputs)
        for name in outputs:
            assert whole[name].values[number] == pytest.approx(np.asarray(getattr(found, name)), rel=1e-9)


def test_every_rate_may_differ_from_row_to_row(client):
    rates = dict.fromkeys(OWN_RATES, 0.02) | {"withdrawal_rate": 0.06, "withdrawal_use": 0.8, "ltc_multiplier": 1.5}
    rates |= {"lapse_scale": 0.9, "credit_cap": 0.1, "credit_participation": 0.8, "credit_floor": -0.2}
    frame = policies(8, ["FIA"]).drop(columns="plan").assign(crediting="index", withdrawal_start_age=81)
    random = np.random.default_rng(0)
    frame = frame.assign(**{name: usual * random.uniform(0.8, 1.2, 8) for name, usual in rates.items()})
    frame.loc[0, ["ltc_rate", "lapse_rate", "credit_spread", "dividend_yield"]] = 0
    frame.loc[1, ["withdrawal_use", "ltc_multiplier"]] = 1
    outputs = ["price", "market_risk_benefit"]
    found = run(client, frame, outputs)
    for number, row in enumerate(frame.to_dict("records")):
        assert [found[name].values[number] for name in outputs] == pytest.approx(
            list(alone(row, outputs).to_dict().values())
        )


@pytest.mark.parametrize("seed", range(3))
def test_a_book_of_random_mixtures_has_the_values_of_its_policies_alone(client, seed):
    plans = {f"P{number}": random_product(10 * seed + number, ["static"]) for number in range(4)}
    book = {"file": pd.DataFrame({"plan": list(plans)}), "lookup": {"plan": plans}, "defaults": "paper"}
    sweep = {"outputs": ["price"], "base": {"method": "monte_carlo", "resolution": "draft"}, "book": book}
    found = glwb.run(sweep | {"grid": {"equity_shock": [0, -0.2]}}, False, client).price
    for shock in (0, -0.2):
        expected = [
            glwb.value(**own, method="monte_carlo", paths=256, equity_shock=shock).price for own in plans.values()
        ]
        assert found.sel(equity_shock=shock).values == pytest.approx(expected, rel=1e-9)


def test_totals_are_the_sums_of_their_policies_on_both_engines(client):
    frame = policies(30, list(PLANS)).assign(count=np.arange(30) % 3 + 1)
    outputs = ["price", "decomposition", "cash_flows", "discounted_cash_flows", "rho", *WITH_ERROR]
    each, summed = run(client, frame, outputs), run(client, frame, [*outputs, "run_off"], by=["plan"])
    expected = totals(each, "plan")
    for name in outputs:
        assert summed[name].values == pytest.approx(expected[name].transpose("plan", ...).values, rel=1e-6, abs=1e-6)
    assert summed.discounted_cash_flows[..., :4].values.sum() == pytest.approx(summed.price.values.sum(), rel=1e-6)
    assert summed.run_off.sel(projection_year=0, standing="in_force").sum() == frame["count"].sum()
    assert summed.guarantee_error.values[0] < 0.7 * each.guarantee_error.where(each.plan == "FIA").sum()


@pytest.mark.parametrize(
    ("terms", "method"),
    [
        ({}, "tree_imex"),
        ({"step_up": True, "ltc_rate": 0.03, "joint_age": 70}, "tree_imex"),
        ({"payment_frequency": 2, "strategy": "mixed"}, "tree_imex"),
        ({"payment_frequency": 2, "withdrawal_start_age": "optimal"}, "tree_imex"),
        ({"payment_frequency": 2, "method": "tree_imex"}, "tree_imex"),
        ({"payment_frequency": 2}, "monte_carlo"),
        (WAITING | {"bonus_kind": "simple"}, "monte_carlo"),
        ({"death_benefit": "return_of_premium"}, "monte_carlo"),
        ({"ltc_rate": 0.03, "ltc_years": 2}, "monte_carlo"),
        ({"crediting": "index"}, "monte_carlo"),
        ({"equity_share": 0.99}, "monte_carlo"),
        ({"variance_volatility": 1}, "monte_carlo"),
    ],
    ids=str,
)
def test_auto_takes_the_engine_by_a_policys_own_terms(client, terms, method):
    frame = pd.DataFrame({"account_value": [80.0], "duration": 1.5})
    found = run(client, frame, ["price"], terms)
    assert list(found.attrs["methods"]) == [method]
    assert found.price.item() == run(client, frame, ["price"], terms | {"method": method}).price.item()


def test_runs_stores_reports_and_explain_say_which_method_valued_what(cli):
    policies(12, list(PLANS)).to_csv("b.csv", index=False)
    lookups = "".join(
        f"[book.lookup.plan.{plan}]\n{terms}\n"
        for plan, terms in {"VA": "payment_frequency = 4", "FIA": 'crediting = "index"', "plain": ""}.items()
    )
    top = 'outputs = ["guarantee_value", "guarantee_error"]\n[base]\nstrategy = "static"\nmax_age = 90\n'
    Path("b.toml").write_text(f'{top}[book]\nfile = "b.csv"\ndefaults = "paper"\n{lookups}')
    assert "with plan FIA, VA; tree_imex values" in cli("run", "b.toml", "--dry-run")[1]
    code, output, said = cli("run", "b.toml")
    assert (code, "with plan FIA, VA" in said, " ± " in output) == (0, True, True)
    assert "error_part" not in cli("query", "results/b.zarr")[1]
    report = render_report(["results/b.zarr"])
    assert "monte_carlo for" in report and " ± " in report
    results = glwb.open_results("results/b.zarr")
    policy = str(results.policy.values[results.plan.values == "VA"][0])
    explained = glwb.explain("b.toml", policy)
    assert "valued by monte_carlo, on 1,024 paths" in repr(explained)
    assert explained.values["guarantee_value"] == pytest.approx(results.guarantee_value.sel(policy=policy).item())


def test_an_output_of_the_grid_alone_still_comes_from_it(client):
    frame = policies(2, ["VA"]).assign(equity_share=1.0)
    found = run(client, frame, ["price", "surrender_boundary", "fair_fee_bps"], {"resolution": "draft"})
    assert (found.status == 1).all() and np.isinf(found.surrender_boundary).all()
    row = frame.to_dict("records")[0]
    assert found.fair_fee_bps.values[0] == pytest.approx(alone(row, "fair_fee_bps", paths=256).fair_fee_bps)


def test_a_policy_that_cannot_be_valued_takes_no_other_with_it(client):
    frame = policies(12)
    whole = run(client, frame, ["price"])
    frame = frame.assign(max_age=92)
    frame.loc[2, "initial_health"] = 3
    frame.loc[5, ["max_age", "entry_age", "duration"]] = 80, 78, 2.5
    frame.loc[frame.plan.eq("VA").iloc[6:].idxmax(), "death_base"] = 900
    found = run(client, frame, ["price"])
    refused = found.status.values == 3
    assert [message.split()[0] for message in found.message.values[refused]] == ["initial_health", "the", "death_base"]
    assert found.price.values[~refused].tolist() == whole.price.values[~refused].tolist()
    assert np.isnan(run(client, frame, ["price"], by=[]).price.item())


def test_shards_and_a_resumed_run_make_the_same_store(cli, client):
    policies(40).drop(columns=["plan", "index_return"]).to_csv("b.csv", index=False)
    top = 'outputs = ["price", "price_error"]\n[base]\nstrategy = "static"\nmax_age = 90\npayment_frequency = 2\n'
    Path("b.toml").write_text(f'{top}[book]\nfile = "b.csv"\ndefaults = "paper"\n')
    glwb.run("b.toml", "whole.zarr", client)
    assert [cli("run", "b.toml", "--shard", f"{part}/2", "--store", f"{part}.zarr")[0] for part in range(2)] == [0, 0]
    assert cli("merge", "0.zarr", "1.zarr", "--store", "merged.zarr")[0] == 0
    assert cli("merge", "0.zarr", "--store", "half.zarr")[0] in (0, 1)
    glwb.run("b.toml", "half.zarr", client)
    assert_same_results("merged.zarr", "whole.zarr")
    assert_same_results("half.zarr", "whole.zarr")


def test_error_bars_cover_policies_and_totals(client):
    frame = policies(40)
    truth = run(client, frame, ["guarantee_value"], {"paths": 2**16, "seed": 999}).guarantee_value
    runs = glwb.run(sweep_of(frame, WITH_ERROR) | {"grid": {"seed": list(range(100))}}, False, client)
    whole = totals(runs)
    assert 0.9 <= (abs(runs.guarantee_value - truth) <= runs.guarantee_error).mean() <= 0.99
    assert 0.9 <= (abs(whole.guarantee_value - truth.sum()) <= whole.guarantee_error).mean() <= 0.99


def test_the_grids_guarantee_error_covers_its_error(client):
    frame, base = policies(4, ["plain"]), {"dividend_yield": 0.02, "step_up": True}
    truth = run(client, frame, ["guarantee_value"], base | {"resolution": "fine"}).guarantee_value
    found = run(client, frame, WITH_ERROR, base)
    assert ((abs(found.guarantee_value - truth) < found.guarantee_error) & (found.guarantee_error < 0.05)).all()
    single = alone(frame.to_dict("records")[0], WITH_ERROR, **base, method="tree_imex")
    assert abs(single.guarantee_value - truth[0]) < single.guarantee_error < 0.05


def test_the_example_book_is_what_its_script_makes():
    script = runpy.run_path(ROOT / "scripts/make_example_book.py")
    assert script["as_csv"](script["example_book"]()) == (ROOT / "sweeps/book_files/in_force.csv").read_text()


@pytest.mark.slow
def test_the_real_book_against_the_grid(client):
    frame = runpy.run_path(ROOT / "scripts/benchmarks/real_book.py")["write"](300, seed=3)
    text = (
        Path("real_book.toml").read_text().replace('["guarantee_value"]', '["guarantee_value", "equity_delta", "rho"]')
    )
    Path("real_book.toml").write_text(text.replace("[base]", '[base]\ngreeks_of = "guarantee_value"'))
    paths, grid = (
        glwb.run("real_book.toml", False, client, settings={"method": name}) for name in ("auto", "tree_imex")
    )
    gaps = (
        100
        * (paths.guarantee_value - grid.guarantee_value).values
        / np.maximum(frame.benefit_base, frame.account_value).values
    )
    assert np.sqrt(np.mean(gaps**2)) < 0.05 and abs(gaps.mean()) < 0.01
    for name in ("equity_delta", "rho"):
        assert float(paths[name].sum()) == pytest.approx(float(grid[name].sum()), rel=0.01)
