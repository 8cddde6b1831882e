"""The converged values and the paper's tables."""

import numpy as np
import pytest
from support import MODELS, price, reference, settings_in

import glwb_dask as glwb

COMPONENTS = ["withdrawals", "ltc", "surrender", "death"]


def rows(name, **where):
    kept = [row for row in reference(name) if where.items() <= row.items()]
    return pytest.mark.parametrize("row", kept, ids=lambda row: "-".join(settings_in(row).values()))


@rows("converged_baseline")
def test_standard_and_fine_match_the_converged_baseline(row):
    result = glwb.value(outputs=["price", "delta", "fair_fee_bps"], **settings_in(row))
    assert result.price == pytest.approx(float(row["price"]), abs=0.005)
    assert result.delta == pytest.approx(float(row["delta"]), abs=0.0005)
    assert result.fair_fee_bps == pytest.approx(float(row["fair_fee_bps"]), abs=0.05)
    assert price(resolution="fine", **settings_in(row)) == pytest.approx(float(row["price"]), abs=0.002)


@rows("converged_cases")
def test_standard_and_fine_match_the_converged_cases(row):
    settings = settings_in(row)
    result, hundreds = glwb.value(**settings), float(settings.get("premium", 100)) / 100
    assert result.price == pytest.approx(float(row["price"]), abs=0.01 * hundreds)
    assert result.delta == pytest.approx(float(row["delta"]), abs=0.001)
    assert price(resolution="fine", **settings) == pytest.approx(float(row["price"]), abs=0.002 * hundreds)


@rows("paper_prices", grid="BM")
def test_prices_match_the_papers_finest_grid(row):
    assert price(**settings_in(row)) == pytest.approx(float(row["price"]), abs=0.05)


@rows("paper_fair_fees", grid="BM")
def test_fair_fees_match_the_papers_finest_grid(row):
    fee = glwb.value(outputs="fair_fee_bps", **settings_in(row)).fair_fee_bps
    assert fee == pytest.approx(float(row["fair_fee_bps"]), abs=0.3)


@pytest.mark.parametrize(("name", "tolerance"), [("converged_decomposition", 0.15), ("paper_decomposition", 0.6)])
def test_the_decomposition_matches_and_sums_to_the_price(name, tolerance):
    for row in reference(name):
        result = glwb.value(outputs=["decomposition", "price"], **settings_in(row))
        parts = result.decomposition.sel(component=COMPONENTS).values
        assert parts == pytest.approx([float(row[part]) for part in COMPONENTS], abs=tolerance)
        assert parts.sum() == pytest.approx(result.price, abs=1e-10)


@rows("converged_boundary")
def test_the_surrender_boundary_matches(row):
    contract = {"model": "mjd", "ltc_rate": 0.03, "account_fee": 0.004543, **settings_in(row)}
    result = glwb.value(outputs="surrender_boundary", boundary={"short_rate": row["short_rate"]}, **contract)
    assert result.surrender_boundary.item() == pytest.approx(float(row["surrender_boundary"]), abs=0.002)


@rows("paper_moments")
def test_moments_match_the_printed_digits(row):
    moments = glwb.value(outputs="moments", model=row["model"]).to_dict()["moments"]
    assert moments == pytest.approx({name: float(row[name]) for name in moments}, abs=1e-4)


@pytest.mark.parametrize("grid", ["A", pytest.param("B", marks=pytest.mark.slow)])
def test_the_printed_scheme_gives_the_printed_gbm_prices(grid):
    for row in reference("paper_prices"):
        if (row["model"], row["grid"]) == ("gbm", grid):
            printed = price(method="tree_imex_paper", resolution=grid, **settings_in(row))
            assert printed == pytest.approx(float(row["price"]), abs=0.05)


@pytest.mark.parametrize("model", MODELS)
def test_the_printed_scheme_approaches_the_converged_price_at_first_order(model):
    settings = {"model": model, "ltc_rate": 0.03, "entry_age": 90, "max_age": 102, "withdrawal_rate": 0.08}
    prices = [price(method="tree_imex_paper", resolution=grid, threads=1, **settings) for grid in "AB"]
    errors = np.array(prices) - price(resolution="fine", **settings)
    assert errors[1] / errors[0] == pytest.approx(8 / 12, abs=0.15)
