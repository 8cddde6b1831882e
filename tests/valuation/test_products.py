"""The terms that are on sale, against reference values, against Monte Carlo, and against what must hold."""

import json
import os

import numpy as np
import pytest
from mixtures import RIDER, TERMS, WAITING, random_product
from support import MODELS, ROOT, price, scenario

import glwb_dask as glwb
from glwb_dask.model.funds.mix import mix_of
from glwb_dask.model.health import us_table

pytestmark = pytest.mark.filterwarnings("ignore::glwb_dask.Note")
REFERENCES = json.loads((ROOT / "tests/reference/converged_products.json").read_text())
ALL_STRATEGIES = ("static", "mixed", "dynamic", "full_dynamic")
WITH_ERRORS = ["price", "delta", "price_error", "delta_error"]


@pytest.mark.parametrize("case", REFERENCES, ids=map(str, range(len(REFERENCES))))
def test_reference_products(case):
    found = glwb.value(outputs=["price", "delta", "guarantee_legs"], **case["settings"])
    assert found.price == pytest.approx(case["price"], abs=0.01)
    assert found.delta == pytest.approx(case["delta"], abs=0.002)
    assert found.to_dict()["guarantee_legs"] == pytest.approx(case["legs"], abs=0.05)


def assert_simulation_agrees(settings, paths):
    grid = glwb.value(outputs=WITH_ERRORS, **settings)
    simulated = glwb.value(outputs=WITH_ERRORS, method="monte_carlo", paths=paths, **settings)
    assert simulated.price == pytest.approx(grid.price, abs=2 * simulated.price_error)
    assert simulated.delta == pytest.approx(grid.delta, abs=2 * simulated.delta_error + grid.delta_error)


@pytest.mark.parametrize("name", TERMS)
def test_simulation_agrees_on_each_term(name):
    # A credit of 0 has a chance of its own, and so gives delta steps, which the usual grid blurs.
    resolution = "fine" if name == "buffer, in force" else "standard"
    assert_simulation_agrees(RIDER | TERMS[name] | {"resolution": resolution}, 30_000)


@pytest.mark.parametrize("seed", range(1, int(os.environ.get("GLWB_MIXTURES", 6)) + 1))
def test_simulation_agrees_on_random_mixtures(seed):
    assert_simulation_agrees(random_product(seed), 20_000)


@pytest.mark.parametrize("seed", range(100, 108))
def test_flows_sum_to_the_price_and_the_account_pays_for_the_rest(seed):
    settings = random_product(seed, ALL_STRATEGIES) | {"resolution": "draft", "max_age": 92}
    found = glwb.value(outputs=["price", "guarantee_value", "discounted_cash_flows", "run_off"], **settings)
    flows = found.discounted_cash_flows.sum("projection_year")
    assert flows[:4].sum() == pytest.approx(found.price, rel=1e-9)
    assert flows[4] - flows[5] - flows[6] == pytest.approx(found.guarantee_value, abs=2e-3)
    assert (found.run_off.sel(standing="in_force").diff("projection_year") < 1e-3).all()


@pytest.mark.parametrize("strategy", ["static", "dynamic"])
@pytest.mark.parametrize(
    ("terms", "name", "rising"),
    [
        ({"ltc_multiplier": 2, "payment_frequency": 2}, "ltc_years", [0, 1, 2, 5, None]),
        ({"crediting": "index"}, "credit_cap", [0, 0.03, 0.08, 0.2, None]),
        ({"death_benefit": "return_of_premium"}, "death_base", [0, 40, 90, 100, 130]),
        (WAITING | {"bonus_kind": "simple"}, "bonus_base", [0, 50, 100, 120]),
    ],
    ids=["care", "cap", "death base", "bonus base"],
)
def test_more_of_a_benefit_never_lowers_the_price(strategy, terms, name, rising):
    prices = [price(**RIDER | terms | {"strategy": strategy, "withdrawal_rate": 0.08, name: more}) for more in rising]
    assert np.diff(prices).min() > -1e-4
    assert prices[-1] > prices[0]


@pytest.mark.parametrize(
    ("terms", "same"),
    [
        ({"ltc_multiplier": 2, "ltc_years": 24}, {"ltc_multiplier": 2}),
        ({"ltc_rate": 0.03, "ltc_waiting_years": 30}, {}),
        ({"ltc_rate": 0.03, "ltc_years": 2, "ltc_years_used": 2}, {}),
        ({"ltc_multiplier": 1.5}, {"ltc_rate": 0.03}),
        ({"bonus_kind": "simple"}, {}),
        ({"equity_share": 0.5}, {"gbm_volatility": 0.1361 / 2}),
        ({"equity_shock": -0.2, "equity_share": 0.5}, {"account_shock": -0.1, "equity_share": 0.5}),
        ({"withdrawal_start_age": {70: 0.5, 80: 0.5}}, {"withdrawal_start_age": 80}),
        ({"withdrawal_start_age": {70: 1}, "duration": 3.5}, {"withdrawal_start_age": 78, "duration": 3.5}),
        (
            {"crediting": "index", "equity_shock": 0.1, "index_return": -0.2, "duration": 0.5},
            {"crediting": "index", "index_return": -0.12, "duration": 0.5},
        ),
    ],
    ids=str,
)
def test_terms_that_say_the_same_give_the_same_price(terms, same):
    assert price(**RIDER | terms) == pytest.approx(price(**RIDER | same), abs=1e-9)


def test_a_credit_without_limits_is_the_fund():
    settings = RIDER | {"model": "mjd", "dividend_yield": 0.01, "fund_rate_correlation": 0.4, "duration": 1.3}
    assert price(**settings, crediting="index", credit_floor=-1) == pytest.approx(price(**settings), abs=0.002)


def test_shares_of_start_ages_have_the_weighted_outputs_and_a_fair_fee_of_their_own():
    settings = RIDER | WAITING | {"outputs": ["price", "cash_flows", "fair_fee_bps"]}
    early, late, both = (
        glwb.value(**settings | {"withdrawal_start_age": start}) for start in (76, 82, {76: 0.25, 82: 0.75})
    )
    assert both.cash_flows.values == pytest.approx(0.25 * early.cash_flows.values + 0.75 * late.cash_flows.values)
    fair = RIDER | WAITING | {"withdrawal_start_age": {76: 0.25, 82: 0.75}, "account_fee": both.fair_fee_bps / 1e4}
    assert price(**fair) == pytest.approx(100, abs=1e-4)


@pytest.mark.parametrize("greeks_of", ["price", "guarantee_value"])
@pytest.mark.parametrize("name", ["mix", "cap", "buffer, in force", "return of premium"])
def test_greeks_agree_with_bumping(name, greeks_of):
    settings = RIDER | TERMS[name] | {"dividend_yield": 0.015, "equity_shock": 0}
    outputs = ["equity_delta", "equity_gamma", "rho", "key_rate_rho"]
    found = glwb.value(outputs=outputs, greeks_of=greeks_of, **settings)

    def figure(**bump):
        return getattr(glwb.value(outputs=greeks_of, **settings | bump), greeks_of)

    down, middle, up = (figure(equity_shock=shock) for shock in (-0.005, 0, 0.005))
    assert found.equity_delta == pytest.approx(up - down, rel=0.005)
    assert found.equity_gamma == pytest.approx(4 * (up - 2 * middle + down), abs=1e-4)
    assert found.rho == pytest.approx((figure(rate_shift=1e-4) - figure(rate_shift=-1e-4)) / 2, rel=0.005)
    assert found.key_rate_rho.sum() == pytest.approx(found.rho, rel=0.005)


@pytest.mark.parametrize("model", MODELS[1:])
def test_a_mix_that_is_nearly_all_fund_has_the_funds_cumulant(model):
    fund, z = scenario(model=model).fund, 0.5 + 1j * np.linspace(0, 12, 25)
    mix = mix_of(fund, 1 - 1e-9)
    compensated = [own.cumulant_along(z) - z * own.compensator() for own in (mix, fund)]
    assert compensated[0] == pytest.approx(compensated[1], abs=1e-4)


@pytest.mark.parametrize(("name", "years", "disabled"), [("us_male", 17.85, 1.81), ("us_female", 20.46, 3.20)])
def test_the_us_tables_give_their_authors_life_expectancies(name, years, disabled):
    alive = scenario(health_table=us_table(name)).health.occupancy(65, 130)
    assert (alive.sum() - 0.5, alive[:, 1].sum()) == pytest.approx((years, disabled), abs=0.01)


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"payment_frequency": 3}, "payment_frequency: 3 is no number of payments a year. Write 1, 2, 4 or 12"),
        ({"credit_cap": 7}, 'credit_cap: 7 would be 700% a year. For 7 percent write 0.07 or "7%"'),
        ({"withdrawal_start_age": {76: 0.3, 80: 0.3}}, "the shares add up to 0.6"),
        ({"withdrawal_start_age": {76: 0.5, 99: 0.5}}, "withdrawal_start_age 99 must be below max_age"),
        ({"ltc_years": 2, "ltc_years_used": 3}, "write ltc_years_used = 2"),
        ({"crediting": "index", "equity_share": 0.5}, "Write equity_share = 1"),
        ({"crediting": "index", "credit_buffer": 0.1}, "write credit_floor = -1"),
        ({"crediting": "index", "strategy": "full_dynamic"}, 'Write strategy = "dynamic"'),
        ({"death_benefit": "return_of_premium", "death_base": 1e5}, "death_base 100000 is past the limit"),
        ({"health_table": {"file": "us_male", "claiming": [1]}}, "built in, and takes no claiming"),
        (
            TERMS["dollar for dollar"]
            | {"bonus_kind": "simple", "strategy": "dynamic", "ltc_rate": 0.03, "ltc_years": 9, "resolution": "B"},
            r"10 counts of ltc_years × \d+ nodes of bonus_base × \d+ nodes of death_base",
        ),
    ],
    ids=lambda given: str(given)[:40],
)
def test_what_cannot_be_valued_is_refused_by_name(terms, words):
    with pytest.raises(glwb.InputError, match=words):
        price(**RIDER | terms)


@pytest.mark.parametrize("name", TERMS)
def test_the_printed_scheme_refuses_each_term(name):
    with pytest.raises(glwb.InputError, match="the printed scheme, tree_imex_paper, has no"):
        price(**RIDER | TERMS[name] | {"duration": 0}, method="tree_imex_paper")
