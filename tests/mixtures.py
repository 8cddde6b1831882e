"""Random mixtures of the terms that are on sale."""

import numpy as np
from support import MODELS

RIDER = {"health_table": "us_male", "entry_age": 74, "max_age": 98, "indexation": 0, "withdrawal_rate": 0.06}
RIDER |= {"strategy": "static", "death_benefit": "account", "account_fee": 0.01, "base_fee": 0.011}
RIDER |= {"initial_rate": 0.035, "rate_volatility": 0.012, "rate_reversion": 0.1}
WAITING = {"withdrawal_start_age": 80, "bonus_rate": 0.06, "step_up": True}
TERMS = {
    "quarterly": {"payment_frequency": 4, "ltc_rate": 0.03, "death_benefit": "account_or_withdrawal"},
    "monthly, in force": {"payment_frequency": 12, "duration": 3.3, "account_value": 60},
    "partial use": {"withdrawal_use": 0.7},
    "simple bonus": WAITING | {"bonus_kind": "simple", "duration": 1.5, "bonus_base": 90},
    "start ages": WAITING | {"withdrawal_start_age": {76: 0.3, 80: 0.7}},
    "doubler": {"ltc_multiplier": 2, "ltc_years": 3, "ltc_waiting_years": 2},
    "care in claim": {"ltc_rate": 0.05, "ltc_years": 3, "ltc_years_used": 1, "duration": 4.5, "initial_health": 2},
    "care until depleted": {"ltc_rate": 0.08, "ltc_until_depleted": True},
    "return of premium": {"death_benefit": "return_of_premium"},
    "dollar for dollar": {"death_benefit": "return_of_premium", "death_base_reduction": "dollar"},
    "mix": {"model": "cgmy", "equity_share": 0.6, "bond_maturity": 7, "equity_shock": -0.2},
    "cap": {"crediting": "index", "credit_cap": 0.07, "dividend_yield": 0.015},
    "buffer, in force": {"crediting": "index", "credit_cap": 0.15, "credit_floor": -1, "credit_buffer": 0.1}
    | {"payment_frequency": 4, "duration": 2.3, "index_return": -0.08, "death_benefit": "return_of_premium"},
    "cap, dollar for dollar": {"crediting": "index", "credit_cap": 0.05, "payment_frequency": 2, "rate_volatility": 0}
    | {"death_benefit": "return_of_premium", "death_base_reduction": "dollar", "duration": 1.2},
}


def random_product(seed, strategies=("static", "static", "mixed")):
    random = np.random.default_rng(seed)

    def one_of(*options):
        return options[random.integers(len(options))]

    def sometimes(**terms):
        return terms if random.random() < 0.4 else {}

    age = int(random.integers(68, 82))
    terms = RIDER | {"model": one_of(*MODELS), "strategy": one_of(*strategies), "entry_age": age}
    terms |= {"withdrawal_rate": random.uniform(0.04, 0.08), "health_table": one_of("us_male", "us_female")}
    terms |= {"payment_frequency": one_of(1, 1, 1, 2, 4, 4, 12), "rate_volatility": one_of(0, 0.012, 0.012)}
    terms |= sometimes(step_up=True) | sometimes(indexation=0.02) | sometimes(dividend_yield=0.015)
    terms |= sometimes(lapse_rate={1: 0.02, 4: 0.15, 5: 0.05}, lapse_multiplier=one_of(None, [[0.5, 0.2], [1, 1]]))
    starts = [age + 5, age + 5, {age + 2: 0.4, age + 6: 0.6}, *["optimal"] * ("dynamic" in strategies)]
    terms |= one_of({}, {"withdrawal_start_age": one_of(*starts), "bonus_rate": {1: 0.06, 8: 0}})
    terms |= sometimes(bonus_kind="simple") | sometimes(withdrawal_use=random.uniform(0.5, 1))
    terms |= sometimes(depleted_withdrawal_rate=0.03) | sometimes(ltc_rate=0.03) | sometimes(ltc_multiplier=2)
    terms |= sometimes(ltc_years=one_of(1, 2, 3), ltc_waiting_years=one_of(0, 2)) | sometimes(ltc_until_depleted=True)
    terms |= {"death_benefit": one_of("account", "account_or_withdrawal", "return_of_premium")}
    terms |= sometimes(death_base_reduction="dollar")
    terms |= {"joint_age": age - 2} if random.random() < 0.12 else {}
    terms |= sometimes(fund_rate_correlation=0.3) if terms["model"] in ("gbm", "mjd") else {}
    index = {"crediting": "index"} | one_of(
        {"credit_cap": 0.08},
        {"credit_participation": 0.5},
        {"credit_cap": 0.15, "credit_floor": -1, "credit_buffer": 0.1},
    )
    mix = {"equity_share": random.uniform(0.3, 0.9), "bond_maturity": one_of(0, 6)}
    terms |= one_of({}, mix, mix if terms["strategy"] == "full_dynamic" else index)
    in_force = {"duration": random.uniform(0, 7), "account_value": 100 * random.lognormal(-0.2, 0.35)}
    in_force |= {"initial_health": one_of(1, 1, 2), "index_return": random.uniform(-0.15, 0.15)}
    in_force |= {"bonus_base": random.uniform(70, 100), "death_base": random.uniform(50, 105)}
    return terms | one_of({}, in_force)


def random_clock(seed, strategies=("static", "static", "mixed")):
    """A rider whose account is in funds, on a random clock."""
    random, terms = np.random.default_rng([seed, 1]), random_product(seed, strategies)
    terms = {name: value for name, value in terms.items() if not name.startswith(("credit", "fund_rate", "index_r"))}
    terms |= {"variance_volatility": random.uniform(0.3, 4), "variance_reversion": random.uniform(0.5, 4)}
    terms |= {"initial_variance": random.uniform(0.3, 2.5)}
    return terms | (
        {"fund_variance_correlation": random.uniform(-0.9, 0.2)} if terms["model"] in ("gbm", "mjd") else {}
    )


def random_chooser(seed, is_indexed):
    """A rider with a choice, on the paper's terms and rates or on those of today."""
    random = np.random.default_rng([seed, 2])

    def one_of(*options):
        return options[random.integers(len(options))]

    def sometimes(**terms):
        return terms if random.random() < 0.3 else {}

    age = int(random.integers(55, 76))
    terms = {"model": one_of(*MODELS), "strategy": one_of("mixed", "dynamic"), "entry_age": age}
    terms |= {"account_fee": random.uniform(0, 0.024)}
    if random.random() < 0.8:
        terms = RIDER | terms | {"max_age": 105, "withdrawal_rate": random.uniform(0.04, 0.065)}
        terms |= {"base_fee": random.uniform(0.003, 0.013), "initial_rate": random.uniform(0.02, 0.05)}
        terms |= {"rate_reversion": one_of(0.03, 0.05, 0.1), "rate_volatility": random.uniform(0.006, 0.014)}
        terms |= one_of({}, {"duration": random.uniform(0, 9), "account_value": 100 * random.lognormal(-0.1, 0.3)})
        terms |= sometimes(step_up=True) | sometimes(lapse_rate=0.04)
        terms |= sometimes(withdrawal_start_age=one_of(age + 6, "optimal"), bonus_rate={1: 0.06, 11: 0})
    if not is_indexed:
        return terms | sometimes(equity_share=random.uniform(0.3, 0.9), bond_maturity=6)
    credit = one_of(
        {"credit_cap": random.uniform(0.04, 0.1)},
        {"credit_participation": 0.5},
        {"credit_cap": 0.14, "credit_floor": -1, "credit_buffer": 0.15},
    )
    index_return = random.uniform(-0.1, 0.15) * ("duration" in terms)
    return terms | credit | {"crediting": "index", "dividend_yield": 0.015, "index_return": index_return}
