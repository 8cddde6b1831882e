import math

import numpy as np
import pytest
from support import STRATEGIES, price, scenario

import glwb_dask as glwb
from glwb_dask.model.events.table import events_of
from glwb_dask.solvers.tree_imex.backward.solver import Solver
from glwb_dask.valuation.outputs import OUTPUTS

CONTRACT = {"model": "mjd", "ltc_rate": 0.03, "account_fee": 0.0045}


def fair_fee(**settings):
    return glwb.value(outputs="fair_fee_bps", **settings).fair_fee_bps


def boundary(points, **settings):
    return glwb.value(outputs="surrender_boundary", boundary=points, **CONTRACT | settings).surrender_boundary


@pytest.fixture
def solves(monkeypatch):
    grids, original = [], Solver.solve
    monkeypatch.setattr(Solver, "solve", lambda self, *rest: grids.append(self.grid) or original(self, *rest))
    return grids


@pytest.mark.parametrize(
    "settings", [{}, {"dividend_yield": 0.05}, {"ltc_rate": 0.1}, {"withdrawal_rate": 0.034}], ids=str
)
def test_at_the_fair_fee_the_price_is_the_premium(settings):
    assert price(account_fee=fair_fee(**settings) / 1e4, **settings) == pytest.approx(100, abs=2e-4)


def test_a_large_solves_fair_fee_takes_one_solve_on_the_real_grid(solves):
    fair_fee(model="vg", ltc_rate=0.06, resolution="fine")
    assert solves.count(solves[-1]) == 1


def test_a_small_solves_fair_fee_takes_three_solves_and_no_other_grid(solves):
    fee = fair_fee(model="vg", ltc_rate=0.06)
    assert solves == [solves[0]] * 3
    assert price(model="vg", ltc_rate=0.06, account_fee=fee / 1e4) == pytest.approx(100, abs=5e-5)


def test_small_fees_share_a_table_of_events_and_a_large_one_has_its_own():
    def table_at(fee):
        return events_of(scenario(ltc_rate=0.03, account_fee=fee).at_any_fee.contract)

    assert table_at(0.004) is table_at(0.019) is table_at("fair") is table_at(0)
    assert table_at(0.05) is not table_at(0)


@pytest.mark.parametrize(
    "terms", [{}, {"step_up": True, "lapse_rate": 0.05}, {"payment_frequency": 4, "duration": 3.3}]
)
def test_the_price_has_no_step_where_a_fee_gets_its_own_grid(terms):
    shared, own = (price(ltc_rate=0.03, account_fee=fee, **terms) for fee in (0.02, 0.02 + 1e-12))
    assert shared == pytest.approx(own, abs=5e-4)


def test_a_contract_that_no_fee_makes_fair_is_infeasible_and_keeps_its_price():
    result = glwb.value(outputs=["price", "fair_fee_bps"], withdrawal_rate=0.1)
    assert (result.status, math.isnan(result.fair_fee_bps)) == ("infeasible", True)
    assert "no fee makes the contract fair" in result.message
    assert result.price == price(withdrawal_rate=0.1)


def test_fair_at_charges_the_fee_of_the_changed_scenario():
    result = glwb.value(outputs=["price", "account_fee_bps"], ltc_rate=0.03, account_fee={"fair_at": {"c": 0}})
    assert result.account_fee_bps == pytest.approx(fair_fee())
    assert result.price == pytest.approx(price(ltc_rate=0.03, account_fee=fair_fee() / 1e4))


def test_no_output_depends_on_which_others_are_asked_for():
    together = glwb.value(outputs=list(OUTPUTS), **CONTRACT).to_dict()
    assert together == {name: glwb.value(outputs=name, **CONTRACT).to_dict()[name] for name in OUTPUTS}


def test_outputs_that_can_share_a_solve_do(solves):
    glwb.value(
        outputs=["price", "delta", "gamma", "decomposition", "cash_flows", "key_rate_rho", "moments"], **CONTRACT
    )
    assert len(solves) == 1


def test_greeks_are_differences_of_prices():
    # Only the first anniversary sees the initial account, so moving it is moving the inception fees.
    contract = {"max_age": 61, "withdrawal_rate": 0.9, "indexation": 0, "premium": 200, "resolution": "fine"}
    low, middle, high = (price(base_fee=fee, **contract) for fee in (0.02, 0.01, 0))
    result = glwb.value(outputs=["delta", "gamma"], base_fee=0.01, **contract)
    assert result.delta == pytest.approx((high - low) / 4, abs=1e-3)
    assert result.gamma == pytest.approx((high - 2 * middle + low) / 4, rel=0.01)


def test_rho_is_the_change_for_one_basis_point():
    expected = price(rate_shift=0.00005, **CONTRACT) - price(rate_shift=-0.00005, **CONTRACT)
    assert glwb.value(outputs="rho", **CONTRACT).rho == pytest.approx(expected, rel=2e-3)


def test_greeks_do_not_ring_beside_the_surrender_kink():
    contract = {
        "outputs": ["delta", "gamma"],
        "account_fee": 0.01,
        "penalty_years": 0,
        "rate_volatility": 0,
        "g": 0.026,
    }
    standard, finer = glwb.value(**contract), glwb.value(resolution="C", **contract)
    assert standard.delta == pytest.approx(finer.delta, abs=1e-3)
    assert standard.gamma == pytest.approx(finer.gamma, rel=0.03)


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("extra", [{}, {"step_up": True}, {"dividend_yield": 0.01, "entry_age": 90}], ids=str)
def test_components_are_not_negative_and_settle_as_the_grid_refines(strategy, extra):
    settings = {"outputs": "decomposition", "strategy": strategy, **CONTRACT, **extra}
    parts, finer = glwb.value(**settings).decomposition, glwb.value(resolution="fine", **settings).decomposition
    assert (parts >= 0).all()
    assert (parts.sel(component="surrender") == 0) == (strategy == "static")
    assert parts.values == pytest.approx(finer.values, abs=0.1)


def test_static_payments_are_annuities_on_the_health_chain():
    from glwb_dask.model.health import Health

    parts = glwb.value(outputs="decomposition", strategy="static", ltc_rate=0.03).to_dict()["decomposition"]
    lives, worth = Health().occupancy(60, 122)[1:-1], 100 * (1.02 * math.exp(-0.02)) ** np.arange(1, 62)
    assert parts["withdrawals"] == pytest.approx(0.02 * worth @ lives.sum(axis=1), rel=1e-9)
    assert parts["ltc"] == pytest.approx(0.03 * worth @ lives[:, 3:].sum(axis=1), rel=1e-9)


def test_the_boundary_is_infinite_where_surrender_never_pays():
    assert np.isposinf(boundary({}, strategy="static")).all()
    assert np.isposinf(boundary({"year": 1}, account_fee=0)).all()


@pytest.mark.parametrize("model", ["gbm", "mjd", "vg", "cgmy"])
def test_surrender_never_pays_a_year_before_a_certain_payout(model):
    contract = {"model": model, "entry_age": 94, "max_age": 120, "withdrawal_rate": 0.04, "account_fee": 0.01}
    found = glwb.value(outputs="surrender_boundary", boundary={"year": 25, "health": [1, 5]}, **contract)
    assert np.isposinf(found.surrender_boundary).all()


def test_a_boundary_does_not_depend_on_the_other_years_asked_for():
    alone, among_others = (boundary({"year": years}, duration=3.9) for years in (10, [4, 10, 20]))
    assert (alone == among_others.sel(year=[10])).all()


def test_the_boundary_at_rates_beyond_the_tree_continues_the_curve():
    values = boundary({"short_rate": np.linspace(-0.06, 0.12, 19)}, rate_volatility=0.01).values.ravel()
    assert (np.diff(values) < 0).all()
    assert abs(np.diff(np.log(values), 2)).max() < 2e-3
    still, nearly = (boundary({}, rate_volatility=volatility).values for volatility in (0, 0.002))
    assert still == pytest.approx(nearly, abs=2e-3)


def test_the_option_to_defer_raises_the_boundary():
    assert (boundary({}, strategy="dynamic") > boundary({})).all()


def test_a_boundary_year_after_the_contract_is_infeasible_and_the_rest_is_given():
    result = glwb.value(outputs="surrender_boundary", boundary={"year": [10, 70], "health": [1, 4]}, **CONTRACT)
    assert result.status == "infeasible"
    assert result.surrender_boundary.isnull().any(["health", "short_rate"]).values.tolist() == [False, True]


@pytest.mark.parametrize(
    ("name", "values", "sign"),
    [
        ("mjd_jump_intensity", (0.25, 0.5282, 1), 1),
        ("mjd_jump_mean", (-0.3, -0.1825, -0.1), -1),
        ("mjd_jump_volatility", (0.05, 0.1094, 0.2), 1),
        ("initial_rate", (0.01, 0.02, 0.03), -1),
        ("rate_reversion", (0.1, 0.2, 0.4), -1),
        ("rate_volatility", (0.01, 0.03, 0.05), 1),
    ],
)
def test_the_fair_fee_moves_as_the_paper_describes(name, values, sign):
    assert (sign * np.diff([fair_fee(model="mjd", ltc_rate=0.03, **{name: value}) for value in values]) > 0).all()


@pytest.mark.parametrize(
    "settings", [{}, {"resolution": "draft"}, {"method": "tree_imex_paper", "resolution": "A"}], ids=str
)
def test_error_estimates_cover_the_true_errors_without_dwarfing_them(settings):
    pairs = {"price": "price_error", "delta": "delta_error", "fair_fee_bps": "fair_fee_error_bps"}
    contract = {"ltc_rate": 0.03, "entry_age": 75, "withdrawal_rate": 0.035}
    result = glwb.value(outputs=[*pairs, *pairs.values()], **contract, **settings).to_dict()
    truth = glwb.value(outputs=list(pairs), resolution="B", **contract).to_dict()
    for name, error in pairs.items():
        assert abs(result[name] - truth[name]) <= result[error]
    assert result["price_error"] < 10 * max(abs(result["price"] - truth["price"]), 1e-4)  # Grid B's own error.


def test_a_tolerance_refines_until_it_is_met():
    result = glwb.value(outputs=["price", "price_error"], tolerance=2e-4, **CONTRACT)
    assert result.status == "done"
    assert abs(result.price - price(resolution="B", **CONTRACT)) <= 2e-4 >= result.price_error


def test_a_tolerance_out_of_reach_is_reported_with_the_best_value(monkeypatch):
    monkeypatch.setattr("glwb_dask.valuation.on_grid._MOST_REFINED_WORK", 3e8)
    result = glwb.value(tolerance=1e-9)
    assert "could not be met" in result.message
    assert result.price == pytest.approx(price(), abs=0.005)
