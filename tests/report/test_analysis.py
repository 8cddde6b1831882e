import numpy as np
import pytest
from support import ROOT, cheap_sweep, reference

import glwb_dask as glwb
from glwb_dask.reporting.comparison import compare
from glwb_dask.store.contents import Contents
from glwb_dask.store.location import Location


def test_the_two_way_split_matches_the_paper_but_for_its_sign_slip(client):
    results = glwb.run(ROOT / "sweeps/two_way.toml", "s.zarr", client)
    split = glwb.two_way_split(results)
    for row in reference("paper_two_way"):
        ours = split.sel(model=row["model"], ltc_rate=float(row["ltc_rate"]))
        printed = {name: float(row[name]) for name in split.data_vars}
        if (row["model"], row["ltc_rate"]) == ("cgmy", "0"):
            printed |= {"distribution_effect": 4.7, "interaction": 0.4}
        assert {name: ours[name].item() for name in printed} == pytest.approx(printed, abs=0.6)
    comparison = compare(results, Contents(Location("s.zarr")).inputs()["published"])
    assert [row.keys[:2] for row in comparison.rows if "sign slip" in row.note] == [["cgmy", "0"]]
    assert max(comparison.largest.values()) < 0.6


def test_the_marginal_value_of_ltc_is_the_price_above_the_premium(client):
    sweep = {"base": {"account_fee": {"fair_at": {"ltc_rate": 0}}}, "grid": {"ltc_rate": [0, 0.03, 0.06]}}
    assert glwb.marginal_ltc_value(glwb.run(sweep, "s.zarr", client)).values == pytest.approx([0, 2.11, 5.22], abs=0.02)


def test_a_dataset_that_lacks_what_is_needed_says_what_to_add(client):
    results = glwb.run(cheap_sweep(c=[0.01, 0.02]), "s.zarr", client)
    for function, words in (
        (glwb.two_way_split, 'Add "fair_fee_bps"'),
        (glwb.marginal_ltc_value, "ltc_rate as a"),
        (glwb.sobol_indices, "indices = true"),
    ):
        with pytest.raises(glwb.InputError, match=words):
            function(results)


@pytest.mark.slow
def test_sobol_indices_of_an_additive_output_are_its_shares_of_variance(client):
    # A one-year contract with no guarantee is worth exactly 100(1 − α − β).
    ranges = {"alpha": [0, 0.02], "beta": [0, 0.01], "c": [0, 0.05]}
    sweep = cheap_sweep(base={"g": 0, "max_age": 111}) | {"sample": {"count": 1024, "indices": True, "ranges": ranges}}
    indices = glwb.sobol_indices(glwb.run(sweep, "s.zarr", client))
    assert indices.setting.values.tolist() == ["account_fee", "base_fee", "ltc_rate"]
    assert indices.to_dataarray().values == pytest.approx(np.array([[0.8, 0.2, 0]] * 2), abs=0.01)


def test_sobol_indices_from_few_points_have_intervals_that_explain_their_disorder(client):
    ranges = {"ltc_rate": [0, 0.06], "withdrawal_rate": [0.02, 0.3]}
    sweep = cheap_sweep() | {"sample": {"count": 16, "indices": True, "ranges": ranges}}
    indices = glwb.sobol_indices(glwb.run(sweep, False, client))
    assert (indices.first_order - indices.total < indices.first_order_error + indices.total_error).all()
    assert indices.first_order_error.max() > 0.1


def test_years_in_which_surrender_never_pays_get_a_remark_and_no_panel(client):
    from glwb_dask.reporting.plots.choice import pictures_of

    base = {"penalty_schedule": [0.5] * 4, "account_fee": 0.01, "max_age": 80}
    sweep = {"outputs": "surrender_boundary", "base": base, "boundary": {"year": [1, 2, 3, 10], "health": [1, 2]}}
    (picture,) = pictures_of(glwb.run(sweep, False, client))
    assert "surrender never pays at year 1, 2, 3" in picture.remarks
