"""Books in which each policy has its own mix, bases, index return and year of birth."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from mixtures import RIDER, WAITING
from support import price

import glwb_dask as glwb

pytestmark = pytest.mark.filterwarnings("ignore::glwb_dask.Note")
SHORT = RIDER | {"entry_age": 76, "max_age": 90, "method": "tree_imex"}
OUTPUTS = ["price", "delta", "guarantee_value", "guarantee_legs", "equity_delta", "equity_gamma"]
PRODUCTS = {
    "variable": WAITING | {"bonus_kind": "simple", "death_benefit": "return_of_premium", "bond_maturity": 5},
    "quarterly care": {"payment_frequency": 4, "ltc_multiplier": 2, "ltc_years": 2, "strategy": "dynamic"},
    "start ages": WAITING | {"withdrawal_start_age": {78: 0.2, 80: 0.3, 83: 0.5}, "model": "mjd"},
    "indexed": {"crediting": "index", "credit_cap": 0.07, "payment_frequency": 4, "greeks_of": "guarantee_value"}
    | {"ltc_multiplier": 2, "ltc_years": 1, "death_benefit": "return_of_premium", "rate_volatility": 0},
    "buffered": {"crediting": "index", "credit_cap": 0.15, "credit_floor": -1, "credit_buffer": 0.1, "step_up": True},
}


def policies(terms, count=6):
    random = np.random.default_rng(count)
    frame = pd.DataFrame({"duration": 2 + random.random(count), "benefit_base": 100.0})
    frame["account_value"] = 90 * random.lognormal(0, 0.25, count)
    frame["initial_health"] = 1 + np.arange(count) % 2
    frame["bonus_base"] = random.uniform(75, 100, count)
    frame["death_base"] = random.uniform(50, 100, count)
    frame.loc[0, ["duration", "death_base"]] = 2.75, 110
    if "crediting" in terms:
        return frame.assign(index_return=random.uniform(-0.15, 0.15, count))
    return frame.assign(equity_share=random.uniform(0.3, 1, count))


def slow_if_large(names):
    return [pytest.param(name, marks=[pytest.mark.slow] * ("death_benefit" in PRODUCTS[name])) for name in names]


@pytest.mark.parametrize("name", slow_if_large(PRODUCTS))
def test_each_policy_has_the_value_that_it_has_alone(client, name):
    terms, frame = SHORT | PRODUCTS[name], policies(PRODUCTS[name])
    sweep = {
        "outputs": OUTPUTS,
        "base": terms,
        "grid": {"equity_shock": [0, -0.1]},
        "book": {"file": frame, "defaults": "paper"},
    }
    results = glwb.run(sweep, False, client)
    for number, row in enumerate(frame.to_dict("records")):
        shock = -0.1 * (number % 2)
        found = results.isel(policy=number).sel(equity_shock=shock)
        alone = glwb.value(outputs=OUTPUTS, equity_shock=shock, **terms, **row)
        assert (found.price, found.guarantee_value) == pytest.approx((alone.price, alone.guarantee_value), abs=0.01)
        assert (found.delta, found.equity_delta) == pytest.approx((alone.delta, alone.equity_delta), abs=0.003)
        assert found.equity_gamma == pytest.approx(alone.equity_gamma, abs=5e-4)
        assert found.guarantee_legs.values == pytest.approx(alone.guarantee_legs.values, abs=0.1)


@pytest.mark.parametrize("name", slow_if_large(["start ages", "indexed"]))
def test_totals_are_the_sums_of_their_policies(client, name):
    terms, outputs = SHORT | PRODUCTS[name] | {"max_age": 86}, ["price", "discounted_cash_flows", "rho"]
    book = {"file": policies(terms)}
    book |= {"defaults": "paper"}
    each = glwb.run({"outputs": outputs, "base": terms, "book": book}, False, client).sum("policy")
    total = glwb.run({"outputs": [*outputs, "key_rate_rho"], "base": terms, "book": book | {"by": []}}, False, client)
    total = total.isel(group=0)
    assert total.discounted_cash_flows.values == pytest.approx(each.discounted_cash_flows.values, abs=1e-6)
    assert total.discounted_cash_flows[:, :4].sum() == pytest.approx(each.price.item(), rel=1e-9)
    assert total.key_rate_rho.sum() == pytest.approx(each.rho.item(), rel=0.005)


EXPORT = """No,Issued,Born,Spouse born,First income,Base,Stock,Bonds,Premium left
A,2015-03-31,1945-06-15,,2021-05-10,100,30,50,
B,2015-03-31,1944-06-15,1947-01-20,,100,60,20,70
C,2022-09-30,1951-01-15,,,100,0,0,0
"""
COLUMNS = {"policy": "No", "issue_date": "Issued", "birth_date": "Born", "joint_birth_date": "Spouse born"}
COLUMNS |= {"first_withdrawal_date": "First income", "benefit_base": "Base", "death_base": "Premium left"}
COLUMNS |= {"account_value": ["Stock", "Bonds"], "equity_value": "Stock"}


def export_sweep(text=EXPORT, **base):
    Path("book.csv").write_text(text)
    terms = {"strategy": "static", "max_age": 92, "withdrawal_start_age": 77, "death_benefit": "return_of_premium"}
    book = {"file": "book.csv", "valuation_date": "2025-12-31", "columns": COLUMNS}
    return {
        "outputs": ["price"],
        "base": terms | {"health_table": "us_male"} | base,
        "book": book | {"defaults": "paper"},
    }


def test_the_new_columns_give_each_policy_its_settings_and_each_life_its_improved_table(client):
    Path("scale.csv").write_text("age,improvement\n" + "".join(f"{age},0.02\n" for age in range(130)))
    table = {"file": "us_male", "improvement": "scale.csv", "base_year": 2010}
    sweep = export_sweep(health_table=table, method="tree_imex")
    found = glwb.run(sweep, False, client).price.values

    def alone(born, **own):
        return price(**sweep["base"] | {"health_table": table | {"birth_year": born}} | own)

    older = {"duration": 10 + 275 / 365, "account_value": 80}
    spouse = {"joint_age": 68, "joint_health_table": table | {"birth_year": 1947}}
    expected = [
        alone(1945, entry_age=69, withdrawal_start_age=75, equity_share=0.375, **older),
        alone(1944, entry_age=70, withdrawal_start_age=81, equity_share=0.75, death_base=70, **older, **spouse),
        alone(1951, entry_age=71, duration=3 + 92 / 365, account_value=0),
    ]
    assert found == pytest.approx(expected, abs=0.01)
    assert expected[2] > price(
        **sweep["base"] | {"health_table": "us_male"}, entry_age=71, duration=3.25, account_value=0
    )
    with pytest.raises(glwb.InputError, match="no birth_year"):
        price(health_table=table)


@pytest.mark.parametrize(
    ("wrong", "right", "words"),
    [("2014-05-10", "2021-05-10", "is before the issue"), ("100,30,-10", "100,30,50", "no part of account_value")],
)
def test_new_columns_that_contradict_the_others_are_refused(client, wrong, right, words):
    with pytest.raises(glwb.InputError, match=words):
        glwb.run(export_sweep(EXPORT.replace(right, wrong)), False, client)
