"""Seeded property tests over the whole valid range of settings."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import MODELS, STRATEGIES, policy_solver, price, scenario

import glwb_dask as glwb
from glwb_dask.model.contract_kinds import FEE_RANGE
from glwb_dask.model.parameter import Flag, Number
from glwb_dask.model.settings import PARAMETERS
from glwb_dask.solvers.tree_imex.grid.planning import plan_grid

pytestmark = pytest.mark.filterwarnings("ignore::glwb_dask.Note")


def anywhere_in(kind):
    return st.floats(kind.low, kind.high, exclude_min=kind.above_low, exclude_max=kind.below_high)


RANGES = {
    name: anywhere_in(p.kind) for name, p in PARAMETERS.items() if isinstance(p.kind, Number) and name != "tolerance"
}
RANGES |= {name: st.booleans() for name, p in PARAMETERS.items() if isinstance(p.kind, Flag)}
RANGES |= {
    "account_fee": anywhere_in(FEE_RANGE),
    "withdrawal_rate": RANGES["ltc_rate"],
    "initial_health": st.integers(1, 6),
}
RANGES |= {
    "premium": st.floats(1e-6, 1e15),
    "benefit_base": st.floats(1e-6, 1e15),
    "duration": st.floats(0, 25),
    "joint_age": st.integers(0, 129),
    "lapse_rate": st.floats(0, 1),
    "variance_scale": st.floats(1e-6, 100),
    "withdrawal_start_age": st.sampled_from([0, 70, "optimal"]),
    "penalty_years": st.integers(0, 130),
}


@st.composite
def contracts(draw):
    model, entry_age = draw(st.sampled_from(MODELS)), draw(st.integers(0, 129))
    relevant = [name for name in RANGES if name.partition("_")[0] not in set(MODELS) - {model}]
    names = draw(st.lists(st.sampled_from(relevant), max_size=7, unique=True))
    ages = {"entry_age": entry_age, "max_age": min(entry_age + draw(st.integers(1, 25)), 130)}
    return {"model": model, **ages, **{name: draw(RANGES[name]) for name in names}}


@settings(max_examples=150)
@given(contracts())
def test_every_valid_contract_has_finite_ordered_prices_or_a_clear_refusal(contract):
    try:
        results = [glwb.value(strategy=strategy, resolution="draft", **contract) for strategy in STRATEGIES]
    except glwb.InputError as refusal:
        assert len(str(refusal)) > 20
        return
    terms = scenario(**contract).contract
    prices = np.array([result.price for result in results]) / max(terms.account, terms.base)
    assert all(result.status == "done" and math.isfinite(result.delta) for result in results)
    assert prices.min() > -1e-4
    assert (np.diff(prices) >= -1e-4 * max(prices.max(), 1)).all()


@settings(max_examples=60)
@given(contracts(), st.sampled_from(STRATEGIES[:3]))
def test_every_valid_contract_has_a_fair_fee_or_a_reason(contract, strategy):
    contract = contract | {"strategy": strategy, "resolution": "draft"}
    try:
        result = glwb.value(outputs="fair_fee_bps", **contract)
    except glwb.InputError:
        return
    if result.status == "infeasible":
        assert "no fee makes the contract fair" in result.message
    else:
        fair = price(**contract | {"account_fee": result.fair_fee_bps / 1e4})
        assert fair == pytest.approx(scenario(**contract).contract.account, rel=1e-4)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("extra", [{}, {"dividend_yield": 0.01, "entry_age": 80}, {"step_up": True}], ids=str)
def test_more_rights_never_lower_the_price(model, extra):
    # Each strategy has the grid that it needs, so an exact order shows only on one grid.
    contracts = [scenario(model=model, strategy=strategy, ltc_rate=0.03, **extra) for strategy in STRATEGIES]
    prices = [round(policy_solver(priced, plan_grid(contracts[-1])).solve(0.005).price, 8) for priced in contracts]
    assert prices == sorted(prices)


def test_the_price_scales_with_the_premium():
    assert price(premium=123_456) == pytest.approx(1234.56 * price(), rel=1e-14)
