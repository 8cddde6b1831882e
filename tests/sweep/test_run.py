"""Sweeps on a real Dask cluster, into real stores."""

import numpy as np
import pytest
import xarray as xr
from support import CHEAP, assert_same_results, cheap_sweep, price

import glwb_dask as glwb
from glwb_dask.valuation import evaluate


def test_every_cell_is_the_value_of_its_labels_and_plain_xarray_opens_them(client):
    glwb.run(
        cheap_sweep(["price", "moments"], model=["vg", "gbm"], c=[0.06, "3%"], step_up=[False, True]), "s.zarr", client
    )
    stored = xr.open_zarr("s.zarr", consolidated=False)
    assert stored.price.dims == ("model", "ltc_rate", "step_up")
    for labels in stored.price.to_series().index:
        settings = dict(zip(stored.price.dims, labels, strict=True))
        assert stored.price.sel(settings).compute().item() == price(**settings, **CHEAP)
    assert (stored.status == 1).all()
    assert stored.status.attrs["flag_meanings"] == "pending done failed infeasible"
    assert stored.price.attrs == {"long_name": "Price", "units": "currency"}
    assert (stored.attrs["format_version"], stored.attrs["base"]["entry_age"]) == (1, 110)
    assert glwb.open_results("s.zarr").ltc_rate.values.tolist() == [0.03, 0.06]


def test_a_sweep_without_axes_is_one_scenario(client):
    results = glwb.run(cheap_sweep(["price", "decomposition"]), "s.zarr", client)
    assert results.price.item() == price(**CHEAP) == pytest.approx(results.decomposition.sum().item())


def test_a_scenario_that_raises_is_recorded_and_only_it_runs_again(client, solved, monkeypatch):
    sweep, working = cheap_sweep(c=[0, 0.01, 0.02]), evaluate.evaluate
    with monkeypatch.context() as patch:
        patch.setattr(evaluate, "evaluate", lambda s, *rest: 1 / 0 if s["ltc_rate"] == 0.01 else working(s, *rest))
        with pytest.warns(glwb.Note, match="1 failed"):
            results = glwb.run(sweep, "s.zarr", client)
    assert results.status.values.tolist() == [1, 2, 1]
    assert results.message.values.tolist() == ["", "ZeroDivisionError: division by zero", ""]
    solved.clear()
    glwb.run(sweep, "s.zarr", client)
    assert [settings["ltc_rate"] for settings, _ in solved] == [0.01]
    assert_same_results("s.zarr", glwb.run(sweep, "clean.zarr", client))


def test_infeasible_scenarios_are_answers_that_keep_the_outputs_that_exist(client, solved):
    sweep = cheap_sweep(["price", "fair_fee_bps"], max_age=[100, 122], g=[0.02, 0.9])
    results = glwb.run(sweep, "s.zarr", client)
    assert results.status.values.tolist() == [[3, 3], [1, 3]]
    assert results.price.notnull().values.tolist() == [[False, False], [True, True]]
    assert "no fee makes" in results.message.values[1, 1]
    solved.clear()
    glwb.run(sweep, "s.zarr", client)
    assert solved == []


def test_scenarios_that_must_agree_are_solved_once(client, solved):
    results = glwb.run(cheap_sweep(model=["gbm", "mjd"], mjd_jump_intensity=[0.2, 0.5, 1]), "s.zarr", client)
    assert len(solved) == 4
    assert [len(set(row)) for row in results.price.values.tolist()] == [1, 3]


def test_each_fee_is_calibrated_once_for_all_its_dependants(client, solved):
    base = {"account_fee": {"fair_at": {"ltc_rate": 0}}, "withdrawal_rate": 0.2}
    results = glwb.run(
        cheap_sweep(["price", "account_fee_bps"], base, model=["gbm", "vg"], c=[0, 0.1, 0.2]), "s.zarr", client
    )
    assert [outputs for _, outputs in solved].count(("fair_fee_bps",)) == 2
    assert results.price.sel(ltc_rate=0).values == pytest.approx(100, abs=1e-3)
    assert results.price.sel(model="vg", ltc_rate=0.2).item() == price(model="vg", ltc_rate=0.2, **base, **CHEAP)


def test_a_setting_that_only_the_calibration_uses_still_separates_scenarios(client):
    base = {"account_fee": {"fair_at": {"model": "mjd"}}, "withdrawal_rate": 0.2}
    results = glwb.run(cheap_sweep(base=base, mjd_jump_intensity=[0.1, 2]), "s.zarr", client)
    assert results.price.values[0] > results.price.values[1]


def test_fixed_and_fair_fees_share_an_axis_and_a_fee_that_does_not_exist_is_explained(client):
    results = glwb.run(cheap_sweep(["price", "moments"], account_fee=[0.01, "fair"], g=[0.02, 0.9]), "s.zarr", client)
    assert results.status.sel(account_fee="fair").values.tolist() == [1, 3]
    assert results.message.sel(account_fee="fair").values[1].startswith("account_fee: no fee makes")
    assert results.price.sel(account_fee="0.01").values[0] == price(account_fee=0.01, **CHEAP)
    assert results.moments.notnull().all()


def test_one_at_a_time_moves_each_parameter_from_the_base(client, solved):
    sweep = cheap_sweep() | {"one_at_a_time": {"g": [0.3, 0.02, 0.1], "q": [0, 0.02]}}
    results = glwb.run(sweep, "s.zarr", client)
    np.testing.assert_array_equal(results.value, [[0.02, 0.1, 0.3], [0, 0.02, np.nan]])
    assert results.price.values[0].tolist() == [price(g=g, **CHEAP) for g in (0.02, 0.1, 0.3)]
    assert results.price.values[1, :2].tolist() == [price(q=q, **CHEAP) for q in (0, 0.02)]
    assert len([outputs for _, outputs in solved if outputs == ("price",)]) == 4 + 5


def test_cases_are_labelled_by_id_and_an_empty_cell_is_the_base(client, tmp_path):
    (tmp_path / "cases.csv").write_text("ID;Model;g (%);step_up\nplain;;;\nrich;vg;12,5;yes\n")
    results = glwb.run(cheap_sweep(base={"g": 0.1}, c=[0, 0.03]) | {"cases": {"file": "cases.csv"}}, "s.zarr", client)
    assert results.withdrawal_rate.values.tolist() == [0.1, 0.125]
    assert results.price.sel(case="plain", ltc_rate=0).item() == price(g=0.1, **CHEAP)
    assert results.price.sel(case="rich", ltc_rate=0.03).item() == price(
        g=0.125, c=0.03, model="vg", step_up=True, **CHEAP
    )


def test_short_scenarios_travel_in_bundles_with_only_a_window_in_flight(client, monkeypatch):
    from glwb_dask.sweep.running.dispatch import Dispatcher

    in_flight, submit = [], Dispatcher._submit

    def counted(self, batches):
        submit(self, batches)
        in_flight.extend([len(self._flying)] * len(batches))

    monkeypatch.setattr(Dispatcher, "_submit", counted)
    results = glwb.run(cheap_sweep(["moments"], q={"start": 0, "stop": 0.1, "count": 3000}), "s.zarr", client)
    assert len(in_flight) < 200
    assert max(in_flight) <= 5
    assert np.diff(results.moments.sel(moment="mean")) == pytest.approx(-0.1 / 2999, rel=1e-6)


def test_threaded_solves_on_a_users_cluster_give_the_same_store(client):
    sweep = cheap_sweep(base={"resolution": "fine"}, c=[0, 0.01, 0.02, 0.03])
    assert_same_results(glwb.run(sweep, "two.zarr", client, threads=2), glwb.run(sweep, "one.zarr", client))


def test_what_run_returns_is_not_changed_by_a_later_overwrite(client):
    first = glwb.run(cheap_sweep(c=[0, 0.03]), "s.zarr", client)
    glwb.run(cheap_sweep(base={"g": 0.3}, c=[0, 0.03]), "s.zarr", client, overwrite=True)
    assert first.price.values[0] == price(**CHEAP)
