"""Values at awkward dates lie within their error estimates. Set GLWB_BOOKS to try more random books."""

import os

import numpy as np
import pandas as pd
import pytest
from support import FAULTS, MODELS

import glwb_dask as glwb

pytestmark = pytest.mark.filterwarnings("ignore::glwb_dask.Note")
WITH_ERROR = ["price", "price_error"]
RIDER = {"indexation": 0, "step_up": True, "benefit_base": 100}


@pytest.mark.parametrize(("name", "policy", "right"), [("variance", "B", 97.176), ("step_up", "A", 95.829)])
def test_sharing_solves_keeps_a_policy_within_its_error(client, name, policy, right):
    found = glwb.run(FAULTS / f"sweeps/{name}.toml", False, client).sel(policy=policy)
    assert abs(found.price.item() - right) < min(found.price_error.item() + 0.0005, 0.005)


def test_a_policy_on_the_jump_of_its_lapses_a_day_before_its_anniversary():
    settings = RIDER | {"strategy": "static", "entry_age": 66, "max_age": 115, "death_benefit": "account"}
    settings |= {"withdrawal_rate": 0.055, "withdrawal_start_age": 70, "bonus_rate": {1: 0.05, 11: 0}}
    settings |= {"base_fee": 0.01, "lapse_rate": {1: 0.02, 8: 0.15, 9: 0.06}, "lapse_multiplier": "aaa"}
    settings |= {"initial_rate": 0.035, "rate_reversion": 0.05, "rate_volatility": 0.009}
    found = glwb.value(**settings, duration=7 + 364 / 365, account_value=6.54)
    assert found.price == pytest.approx(47.52, abs=0.005)


def test_surrender_within_the_year_has_one_price_and_estimates_that_cover_it():
    settings = RIDER | {"strategy": "full_dynamic", "entry_age": 85, "max_age": 115, "initial_health": 2}
    settings |= {"withdrawal_rate": 0.07, "ltc_rate": 0.03, "bonus_rate": {1: 0.06, 11: 0}, "dividend_yield": 0.015}
    settings |= {"gbm_volatility": 0.3, "initial_rate": 0.03, "rate_volatility": 0}
    settings |= {"duration": 7 + 363 / 365, "account_value": 148, "outputs": WITH_ERROR}
    found = [glwb.value(**settings, resolution=resolution) for resolution in ("standard", "fine", "A")]
    middle = np.mean([each.price for each in found])
    assert [abs(each.price - middle) < min(each.price_error, 0.0148) for each in found] == [True] * 3


def test_simulation_under_mixed_finds_the_grids_guarantee_value():
    settings = RIDER | {"strategy": "mixed", "entry_age": 62, "max_age": 105, "withdrawal_rate": 0.05}
    settings |= {"ltc_rate": 0.08, "account_fee": 0.025, "base_fee": 0.012, "dividend_yield": 0.015}
    settings |= {"outputs": "guarantee_value"}
    simulated = glwb.value(**settings, method="monte_carlo")
    assert simulated.guarantee_value == pytest.approx(glwb.value(**settings).guarantee_value, abs=0.04)


def random_terms(random):
    def one_of(*options):
        return options[random.integers(len(options))]

    age = int(random.integers(70, 86))
    terms = {
        "model": one_of(*MODELS),
        "strategy": one_of("static", "static", "mixed", "dynamic"),
        "entry_age": age,
        "max_age": 100,
        "withdrawal_rate": random.uniform(0.04, 0.08),
        "withdrawal_start_age": one_of(None, age + 4),
        "ltc_rate": one_of(0, 0.03, 0.08),
        "indexation": one_of(0, 0.02),
        "step_up": one_of(True, False),
        "account_fee": one_of(0, 0.01, 0.025),
        "base_fee": random.uniform(0, 0.015),
        "dividend_yield": one_of(0, 0.015),
        "variance_scale": one_of(1, 1, {0: 3, round(random.uniform(0.1, 2), 2): 1}),
    }
    terms |= one_of({}, {"lapse_rate": {1: 0.02, 3: 0.15, 4: 0.06}, "lapse_multiplier": one_of(None, "aaa")})
    terms |= one_of({}, {"rate_volatility": 0}, {"rate_volatility": 0.009, "rate_reversion": 0.05})
    return terms | ({"fund_rate_correlation": one_of(0, 0, 0.4)} if terms["model"] in ("gbm", "mjd") else {})


def random_policies(random):
    days_left = [1, 2, int(random.integers(3, 30)), *random.integers(30, 364, 3), 364]
    accounts = random.permutation([*100 * random.lognormal(0, 0.3, 5), random.uniform(0, 15), random.uniform(15, 60)])
    columns = {"duration": random.integers(1, 6) - np.array(days_left) / 365, "account_value": accounts}
    return pd.DataFrame(columns | {"benefit_base": 100.0, "initial_health": random.integers(1, 6, len(accounts))})


def test_random_books_at_awkward_dates_against_their_policies_alone(client):
    misses, moves, is_covered = [], [], []
    for seed in range(int(os.environ.get("GLWB_BOOKS", 5))):
        random = np.random.default_rng(seed)
        terms, policies = random_terms(random), random_policies(random)
        whole, few = (
            glwb.run({"outputs": WITH_ERROR, "base": terms, "book": {"file": rows, "defaults": "paper"}}, False, client)
            for rows in (policies, policies.head(3))
        )
        alone = [glwb.value(resolution="fine", outputs="price", **terms, **row) for row in policies.to_dict("records")]
        gaps = abs(whole.price.values - [each.price for each in alone])
        sizes = np.maximum(policies.account_value.values / 100, 1)
        misses.append((gaps / sizes).max())
        moves.append((abs(whole.price.values[:3] - few.price.values) / sizes[:3]).max())
        is_covered += (gaps <= whole.price_error.values).tolist()
    print(f"Off by {max(misses):.4f} in book {np.argmax(misses)}, moved by {max(moves):.4f} in {np.argmax(moves)}.")
    print(f"{np.mean(is_covered):.1%} of the policies are within their estimates.")
    assert (max(misses) < 0.01, max(moves) < 0.005, np.mean(is_covered) >= 0.95) == (True, True, True)
