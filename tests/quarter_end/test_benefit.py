"""The market risk benefit, its Greeks, and the stresses on it."""

import json

import numpy as np
import pandas as pd
import pytest
from mixtures import RIDER, TERMS, random_product
from projecting import project
from support import ROOT

import glwb_dask as glwb

BENEFIT = "market_risk_benefit"
BOOKED = RIDER | {"credit_spread": 0.012, "attributed_share": 0.7, "lapse_rate": 0.03, "greeks_of": BENEFIT}
IN_FORCE = {"duration": 2.25, "account_value": 75, "benefit_base": 100}
TOLERANCES = {"rider_fees": 0.03, BENEFIT: 0.03, "fair_attributed_share": 0.002}
TOLERANCES |= {"equity_delta": 0.002, "equity_gamma": 0.0003, "rho": 0.0005}


def figure(name, settings, **changes):
    return getattr(glwb.value(outputs=name, **settings | changes), name)


@pytest.mark.parametrize("case", json.loads((ROOT / "tests/reference/converged_quarter_end.json").read_text()))
def test_matches_the_references(case):
    found = glwb.value(outputs=list(TOLERANCES), **case["settings"]).to_dict()
    assert found == {name: pytest.approx(case[name], abs=tolerance) for name, tolerance in TOLERANCES.items()}


def test_the_spread_discounts_each_years_claims_and_fees_and_nothing_else():
    found = glwb.value(outputs=[BENEFIT, "price", "discounted_cash_flows"], **BOOKED | IN_FORCE | {"strategy": "mixed"})
    flows = found.discounted_cash_flows
    net = flows.sel(flow="claims") - 0.7 * flows.sel(flow="fees")
    assert found.market_risk_benefit == pytest.approx(float(net @ np.exp(-0.012 * (flows.projection_year - 0.25))))
    assert found.price == pytest.approx(figure("price", BOOKED | IN_FORCE, strategy="mixed", credit_spread=0))


@pytest.mark.parametrize("greeks_of", ["price", "guarantee_value", BENEFIT])
@pytest.mark.parametrize("terms", [{"dividend_yield": 0.02, "equity_share": 0.7}, TERMS["cap"]], ids=["mix", "index"])
def test_each_greek_is_that_of_bumping(greeks_of, terms):
    settings = BOOKED | IN_FORCE | terms | {"greeks_of": greeks_of, "mass_lapse": 0.1}
    settings["resolution"] = "standard" if "crediting" in terms else "fine"  # A bump by hand moves the grid too.
    found = glwb.value(outputs=["rho", "key_rate_rho", "vega", "equity_delta"], **settings)
    for greek, name, up, down in [
        (found.rho, "rate_shift", 1e-4, -1e-4),
        (found.vega, "variance_scale", 1.01**2, 0.99**2),
        (found.equity_delta / 4, "equity_shock", 0.0025, -0.0025),
    ]:
        bumped = figure(greeks_of, settings, **{name: up}) - figure(greeks_of, settings, **{name: down})
        assert greek == pytest.approx(bumped / 2, rel=0.005)
    assert found.key_rate_rho.sum() == pytest.approx(found.rho, rel=0.005)


@pytest.mark.filterwarnings("ignore::glwb_dask.Note")
@pytest.mark.parametrize("seed", [0, 1, 2, 5])
def test_monte_carlo_agrees(seed):
    settings = random_product(seed) | {"credit_spread": 0.02, "attributed_fees": "rider", "mass_lapse": 0.2}
    names = ["price", "rider_fees", BENEFIT, "guarantee_value"]
    simulated = glwb.value(outputs=names, method="monte_carlo", paths=200_000, **settings).to_dict()
    assert simulated == pytest.approx(glwb.value(outputs=names, **settings).to_dict(), abs=0.08)


def test_the_fair_share_makes_the_benefit_nil():
    settings = BOOKED | TERMS["start ages"]
    share = figure("fair_attributed_share", settings)
    assert 0 < share < 1
    assert figure(BENEFIT, settings, attributed_share=share) == pytest.approx(0, abs=1e-9)


def test_the_fair_rider_fee_is_the_least_that_pays_for_the_claims():
    fee = figure("fair_rider_fee_bps", RIDER) / 1e4

    def surplus(base_fee):
        return figure(BENEFIT, RIDER, base_fee=base_fee, attributed_fees="rider") * -1

    assert surplus(fee) == pytest.approx(0, abs=1e-3)
    assert all(surplus(part * fee) < 0 for part in (0.2, 0.6, 0.95))
    assert "no base_fee" in glwb.value(outputs="fair_rider_fee_bps", **RIDER | {"withdrawal_rate": 0.2}).message


@pytest.mark.parametrize("account", [75, 0])
def test_a_mass_lapse_pays_the_surrender_value_today(account):
    settings = BOOKED | IN_FORCE | {"account_value": account}
    names = ["price", "guarantee_value", BENEFIT, "cash_flows", "run_off"]
    usual, stressed = (glwb.value(outputs=names, mass_lapse=share, **settings) for share in (0, 0.4))
    share = 0.4 * (account > 0)
    assert stressed.price == pytest.approx((1 - share) * usual.price + share * 0.94 * account)
    assert stressed.guarantee_value == pytest.approx((1 - share) * usual.guarantee_value - share * 0.06 * account)
    assert stressed.market_risk_benefit == pytest.approx((1 - share) * usual.market_risk_benefit)
    assert stressed.cash_flows.sel(projection_year=0, flow="penalties") == pytest.approx(share * 0.06 * account)
    np.testing.assert_allclose(stressed.run_off, (1 - share) * usual.run_off, atol=1e-12)


@pytest.mark.parametrize("terms", [{}, TERMS["cap"] | {"payment_frequency": 4}], ids=["fund", "index"])
def test_a_projection_carries_the_benefit(terms):
    settings = BOOKED | IN_FORCE | terms | {"rate_volatility": 0, "mass_lapse": 0.1}
    found = project(settings, years=3, of=BENEFIT, generate={"paths": 20_000})
    assert found.projected_liability[0, 0] == pytest.approx(figure(BENEFIT, settings), abs=0.01)
    flows = glwb.value(outputs="discounted_cash_flows", **settings).discounted_cash_flows
    if not terms:
        later = (flows.sel(flow="claims") - 0.7 * flows.sel(flow="fees"))[4:]
        expected = float(later @ np.exp(-0.012 * (later.projection_year - 3.25)))
        assert (found.deflator * found.projected_liability).sel(month=36).mean() == pytest.approx(expected, abs=0.15)
    with pytest.raises(glwb.InputError, match="guarantee_value"):
        glwb.capital(found)


def test_a_book_has_a_share_in_each_row_and_its_scales_multiply(client):
    rows = pd.DataFrame({"duration": np.linspace(2.1, 2.9, 6), "account_value": [50, 70, 90, 110, 0, 80]})
    rows = rows.assign(benefit_base=100, attributed_share=np.linspace(0.2, 1, 6), sex=list("MFMFMF"))
    base = {name: value for name, value in BOOKED.items() if name != "attributed_share"} | {"mortality_scale": 0.9}
    names = [BENEFIT, "guarantee_value", "rider_fees", "equity_delta", "equity_gamma", "rho", "vega"]
    sweep = {
        "outputs": names,
        "base": base,
        "cases": {"base": {}, "longer": {"mortality_scale": 0.8, "mass_lapse": 0.3}},
    }
    book = {"data": rows, "lookup": {"sex": {"M": {"mortality_scale": 1.2}, "F": {}}}}
    each, total = (
        glwb.run(sweep | {"book": book | by | {"defaults": "paper"}}, False, client) for by in ({}, {"by": []})
    )
    for at, row in enumerate(rows.to_dict("records")):
        scale = 1.2 if row.pop("sex") == "M" else 0.9
        for case, stress in {
            "base": {"mortality_scale": scale},
            "longer": {"mortality_scale": 0.8 * scale, "mass_lapse": 0.3},
        }.items():
            alone = glwb.value(outputs=names, **base | row | stress).to_dict()
            in_book = {name: each[name].sel(case=case)[at].item() for name in names}
            assert in_book == pytest.approx(alone, rel=0.003, abs=2e-4)
    for name in names:
        np.testing.assert_allclose(total[name].sel(group="all"), each[name].sum("policy"))
