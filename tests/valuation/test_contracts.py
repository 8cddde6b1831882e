"""Riders as sold, policies in force and markets: references, identities, and the check by simulation."""

import json
import random

import numpy as np
import pytest
from support import ROOT, price, scenario

import glwb_dask as glwb

pytestmark = pytest.mark.filterwarnings("ignore::glwb_dask.Note")
CASES = {
    f"{name} {number}": case
    for name in ("contracts", "in_force", "markets")
    for number, case in enumerate(json.loads((ROOT / f"tests/reference/converged_{name}.json").read_text()))
}
RIDER = {
    "strategy": "static",
    "indexation": 0,
    "entry_age": 66,
    "max_age": 105,
    "withdrawal_rate": 0.05,
    "ltc_rate": 0.04,
}
RIDER |= {"account_fee": 0.005, "base_fee": 0.01, "initial_rate": 0.035, "rate_volatility": 0.012, "model": "mjd"}
TERMS = {
    "start": {"withdrawal_start_age": 72, "bonus_rate": {1: 0.06, 4: 0}},
    "lock": {"withdrawal_rate": {60: 0.04, 70: 0.05, 75: 0.06}, "lock_withdrawal_rate": True},
    "death": {"death_benefit": "account"},
    "lapses": {"lapse_rate": {1: 0.02, 8: 0.2, 9: 0.07}, "lapse_multiplier": "aaa"},
    "joint": {"joint_age": 70, "joint_health": 2},
    "step-up": {"step_up": True},
    "in force": {"duration": 2.99, "account_value": 80, "benefit_base": 110, "account_shock": -0.1},
    "market": {"fund_rate_correlation": -0.5, "variance_scale": {0: 2, 1.5: 0.8}, "rate_shift": {1: 0.01, 9: 0}},
}
ALL = RIDER | {name: value for terms in TERMS.values() for name, value in terms.items()}
PARTS = ["price", "decomposition", "guarantee_legs", "guarantee_value", "discounted_cash_flows"]


@pytest.mark.parametrize("name", CASES)
def test_the_converged_references_are_met(name):
    case, terms = CASES[name], scenario(**CASES[name]["settings"]).contract
    result, unit = glwb.value(outputs=[*PARTS, "delta"], **case["settings"]), max(terms.account, terms.base) / 100
    assert result.price == pytest.approx(case["price"], abs=0.01 * unit)
    assert "delta" not in case or result.delta == pytest.approx(case["delta"], abs=0.002)
    flows = result.discounted_cash_flows
    for flow, total in case.get("totals", {}).items():
        assert flows.sel(flow=flow).sum() == pytest.approx(total, abs=0.1 * unit)
    for flow, years in case.get("discounted_cash_flows", {}).items():
        found = flows.sel(flow=flow, projection_year=[int(year) for year in years])
        assert found.values == pytest.approx(list(years.values()), abs=0.1 * unit)
    assert flows.sum("projection_year").values == pytest.approx(
        np.r_[result.decomposition, result.guarantee_legs], abs=1e-9
    )
    assert result.decomposition.sum() == pytest.approx(result.price, abs=1e-7)
    assert result.guarantee_legs.values @ [1, -1, -1] == pytest.approx(result.guarantee_value, abs=1e-7)


@pytest.mark.parametrize("settings", [*(RIDER | terms for terms in TERMS.values()), ALL], ids=[*TERMS, "all"])
def test_simulation_agrees_on_each_term_and_on_all(settings):
    outputs = ["price", "delta", "guarantee_delta", "guarantee_legs", "cash_flows", "run_off"]
    solved = glwb.value(outputs=outputs, **settings)
    simulated = glwb.value(
        outputs=[*outputs, "price_error", "delta_error"], method="monte_carlo", paths=160_000, **settings
    )
    assert simulated.price == pytest.approx(solved.price, abs=2 * simulated.price_error)
    assert simulated.delta == pytest.approx(solved.delta, abs=2 * simulated.delta_error)
    assert simulated.guarantee_delta == pytest.approx(solved.guarantee_delta, abs=0.01)
    assert simulated.guarantee_legs.values == pytest.approx(solved.guarantee_legs.values, abs=0.5)
    assert simulated.cash_flows.values == pytest.approx(solved.cash_flows.values, abs=0.2)
    assert simulated.run_off.values == pytest.approx(solved.run_off.values, abs=0.01)


def test_with_dividends_the_guarantee_is_still_its_legs_and_has_its_slope():
    settings = RIDER | {
        "strategy": "full_dynamic",
        "dividend_yield": 0.01,
        "duration": 1.5,
        "entry_age": 80,
        "withdrawal_rate": 0.09,
    }
    result = glwb.value(outputs=[*PARTS, "guarantee_delta"], **settings)
    low, high = (
        glwb.value(outputs="guarantee_value", account_shock=s, **settings).guarantee_value for s in (-0.005, 0.005)
    )
    assert result.guarantee_legs.values @ [1, -1, -1] == pytest.approx(result.guarantee_value, abs=1e-7)
    assert result.guarantee_value > result.price - 100 + 1
    assert result.guarantee_delta == pytest.approx(high - low, abs=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_seeded_properties_of_riders(seed):
    pick = random.Random(seed).choice
    rider = RIDER | TERMS["lock"] | {"model": pick(["gbm", "vg", "nig"]), "step_up": pick([True, False])}
    rider |= {"entry_age": pick([62, 68, 74]), "account_fee": pick([0, 0.02]), "bonus_rate": pick([0, 0.07])}
    best = price(withdrawal_start_age="optimal", **rider)
    assert best >= max(price(withdrawal_start_age=age, **rider) for age in (63, 70, 75, 82)) - 2e-3
    mixed = rider | {"strategy": "mixed"}
    assert price(lapse_rate=pick([0.01, 0.2]), **mixed) <= price(**mixed)
    assert price(premium=250, **rider) == pytest.approx(2.5 * price(**rider))
    dying = [(120, 1.0), (121, 1.0)]
    assert price(joint_age=120, joint_life_table=dying, **rider) == pytest.approx(price(**rider), abs=1e-9)


def test_run_off_of_a_static_policy_is_its_health_chain():
    settings = RIDER | {"step_up": True, "withdrawal_start_age": 70}
    shares, lives = glwb.value(outputs="run_off", **settings).run_off, scenario(**settings).health.occupancy(66, 104)
    assert shares.sel(standing="in_force").values == pytest.approx([*lives.sum(axis=1), 0], abs=1e-9)
    assert shares.sel(standing="claiming").values == pytest.approx([*lives[:, 3:].sum(axis=1), 0], abs=1e-9)


def test_the_gain_from_starting_is_the_difference_of_two_contracts():
    rider = RIDER | {"bonus_rate": 0.2, "ltc_rate": 0, "max_age": 69, "rate_volatility": 0, "death_benefit": "account"}
    gain = glwb.value(outputs="start_gain", withdrawal_start_age="optimal", **rider).start_gain.sel(account_to_base=0)
    # On an empty account, the last withdrawal is 0.05, or none. The one before is given up for a fifth more of that.
    alive = scenario(**rider).health.transitions(67, 68)[0, 0, :-1].sum()
    assert gain.values == pytest.approx([0, 0.05 - 0.2 * 0.05 * alive * np.exp(-0.035), 0.05, 0])


@pytest.mark.parametrize("settings", [ALL, RIDER | {"strategy": "dynamic"}], ids=["all terms", "dynamic"])
def test_key_rates_sum_to_rho_and_agree_with_bumps(settings):
    settings = settings | {"rate_shift": 0, "joint_age": None, "joint_health": 1}
    result = glwb.value(outputs=["rho", "key_rate_rho", "vega"], **settings)
    keys = result.key_rate_rho.maturity.values.tolist()

    def bumped(key, size):
        return price(**settings | {"rate_shift": {other: size * (other == key) for other in keys}})

    expected = [(bumped(key, 1e-4) - bumped(key, -1e-4)) / 2 for key in keys]
    assert result.key_rate_rho.values == pytest.approx(expected, abs=0.003 * abs(result.rho))
    assert result.key_rate_rho.sum() == pytest.approx(result.rho, rel=0.003)


def test_vega_is_one_percent_of_the_volatility():
    low, high = (price(gbm_volatility=0.1361 * scale) for scale in (0.99, 1.01))
    assert glwb.value(outputs="vega").vega == pytest.approx((high - low) / 2, rel=0.01)


@pytest.mark.parametrize("account", [0, 3, 90])
def test_the_days_around_an_anniversary_differ_by_its_payments(account):
    policy = RIDER | {"ltc_rate": 0, "benefit_base": 100}
    before = price(duration=5 - 1e-4, account_value=account, **policy)
    after = price(duration=5 + 1e-4, account_value=max(0.995 * account - 1 - 5, 0), **policy)
    assert before == pytest.approx(after + 5, abs=0.005)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"withdrawal_start_age": 130}, "below max_age"),
        ({"withdrawal_rate": {65: 0.05}}, "set withdrawal_start_age = 65"),
        ({"lapse_rate": {1: 5}}, "lapse_rate: anniversary 1: 5 would be 500%"),
        ({"lapse_multiplier": [0.5, 1]}, "points [account over base, multiplier]"),
        ({"variance_scale": {1: 2}}, "Start it at 0"),
        ({"model": "vg", "fund_rate_correlation": 0.3}, "no Brownian part"),
        ({"method": "tree_imex_paper", "duration": 2}, "has no duration"),
        ({"duration": 70}, "the age today 130"),
    ],
)
def test_contradictions_name_their_setting(settings, words):
    with pytest.raises(glwb.InputError) as refusal:
        glwb.value(**settings)
    assert words in str(refusal.value)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"method": "tree_imex_paper", "outputs": "cash_flows"}, "has no cash flows"),
        ({"method": "monte_carlo", "strategy": "static", "withdrawal_start_age": "optimal"}, "withdrawal_start_age"),
        ({"account_value": 0, "outputs": "fair_fee_bps"}, "the account is empty"),
    ],
)
def test_what_a_method_cannot_do_is_refused_by_name(settings, words):
    assert words in glwb.value(**settings).message


def test_a_sweep_pads_shorter_contracts_with_zeros():
    sweep = {
        "outputs": ["cash_flows", "run_off"],
        "base": RIDER,
        "grid": {"entry_age": [95, 100], "lapse_multiplier": [[0, 1], [1, 2]]},
    }
    flows = glwb.run(sweep, store=False, workers=1).cash_flows.squeeze("lapse_multiplier")
    alone = glwb.value(outputs="cash_flows", **RIDER | {"entry_age": 100}).cash_flows
    assert flows.sel(entry_age=100).values.tolist() == [*alone.values.tolist(), *[[0] * 7] * 5]


LOWER_WHEN_EMPTY = {"entry_age": 66, "max_age": 104, "withdrawal_rate": 0.065, "depleted_withdrawal_rate": 0.03}
LOWER_WHEN_EMPTY |= {"ltc_rate": 0.03, "indexation": 0, "base_fee": 0.011, "rate_volatility": 0}


def test_a_lower_rate_on_an_empty_account():
    assert price(**LOWER_WHEN_EMPTY) == pytest.approx(101.239, abs=0.005)
    same = LOWER_WHEN_EMPTY | {"depleted_withdrawal_rate": 0.065}
    assert price(**same) == pytest.approx(price(**same | {"depleted_withdrawal_rate": None}), abs=0.001)


@pytest.mark.parametrize("depleted", [0, 0.03, 0.09, {60: 0.02, 80: 0.05}], ids=str)
def test_simulation_agrees_on_the_rate_of_an_empty_account(depleted):
    settings = LOWER_WHEN_EMPTY | {"depleted_withdrawal_rate": depleted, "strategy": "static", "lapse_rate": 0.02}
    outputs = ["price", "delta", "guarantee_value", "price_error", "delta_error"]
    grid, paths = (glwb.value(**settings, outputs=outputs, method=method) for method in ("tree_imex", "monte_carlo"))
    assert grid.price == pytest.approx(paths.price, abs=2 * paths.price_error)
    assert grid.delta == pytest.approx(paths.delta, abs=2 * paths.delta_error)
    assert paths.guarantee_value == pytest.approx(paths.price - 100, abs=1e-6)
