"""Results behave like any xarray dataset."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import cheap_sweep

import glwb_dask as glwb

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:The data type")
SWEEP = cheap_sweep(["price", "decomposition"], model=["gbm", "vg"], max_age=[100, 115, 122], step_up=[False, True])


@pytest.fixture(params=["run", "opened", "in memory"])
def results(request, client):
    returned = glwb.run(SWEEP, request.param != "in memory" and "s.zarr", client)
    return glwb.open_results("s.zarr") if request.param == "opened" else returned


def test_masking_filling_reindexing_reducing_and_arithmetic_work(results):
    done = results.where(results.status == 1)
    assert int(done.price.count()) == 8
    assert int((done.fillna(0).price == 0).sum()) == 4
    assert results.where(results.status == 1, drop=True).max_age.values.tolist() == [115, 122]
    assert results.reindex(max_age=[115, 130]).price.isel(max_age=1).isnull().all()
    for reduction in ("max", "min", "mean", "sum", "std", "median"):
        assert getattr(results, reduction)("model").price.dims == ("max_age", "step_up")
    assert (results - results.sel(model="gbm")).price.sel(model="gbm").max() == 0
    assert np.sqrt(2 * results).price.max() == np.sqrt(2 * results.price.max())
    assert "must be below" in results.message.sel(model="vg", max_age=100, step_up=True).item()


def test_netcdf_keeps_values_messages_and_assumptions(results):
    results.reindex(max_age=[100, 130]).to_netcdf("longer.nc")
    results.to_netcdf("r.nc")
    with xr.open_dataset("r.nc") as saved:
        xr.testing.assert_equal(saved, results)
        assert json.loads(saved.attrs["base"]) == results.attrs["base"] == json.loads(json.dumps(results.attrs["base"]))


def test_a_copy_saved_by_xarray_can_be_read_by_every_command_but_not_extended(results, cli, client):
    results.to_zarr("copy.zarr")
    results.where(results.status == 1).sel(model="vg").to_zarr("part.zarr")
    xr.testing.assert_equal(glwb.open_results("copy.zarr"), results)
    assert "12 scenarios: 8 done, 4 infeasible" in cli("status", "copy.zarr")[1]
    assert "4 done" in cli("status", "part.zarr")[1]
    assert [cli(*command, "copy.zarr")[0] for command in (["query"], ["report", "--to", "r.html"])] == [0, 0]
    with pytest.raises(glwb.InputError, match="a copy that xarray saved"):
        glwb.run(SWEEP, "copy.zarr", client)


def test_no_store_keeps_nothing_on_disk(client):
    assert glwb.run(cheap_sweep(c=[0, 0.03]), False, client).price.notnull().all()
    assert list(Path().iterdir()) == []


def test_each_dict_without_a_store_returns_its_own_cells(client):
    for sweep, labels in (
        (cheap_sweep(c=[0]), [0]),
        (cheap_sweep(c=[0, 0.1]), [0, 0.1]),
        (cheap_sweep(c=[0.2]), [0.2]),
    ):
        assert glwb.run(sweep, client=client).ltc_rate.values.tolist() == labels
    assert glwb.run(cheap_sweep(model=["vg"]), client=client).price.dims == ("model",)
    assert glwb.open_results("results/sweep.zarr").ltc_rate.values.tolist() == [0, 0.1]


def test_query_takes_ranges_and_writes_netcdf_and_parquet(client, cli):
    results = glwb.run(cheap_sweep(c=[0, 0.01, 0.02, 0.03]), "s.zarr", client)
    for conditions in (["c=1%..2%"], ["c=0.01:0.02"], ["c>0", "c<=2%"], ["c=..0.02", "ltc_rate >= 0.01"]):
        assert cli("query", "s.zarr", *(f"--where={text}" for text in conditions), "--to", "r.parquet")[0] == 0
        assert pd.read_parquet("r.parquet").price.tolist() == results.price.values[1:3].tolist()
    assert cli("query", "s.zarr", "--to", "r.nc")[0] == 0
    xr.testing.assert_equal(xr.load_dataset("r.nc"), results)


def test_a_zipped_store_is_called_that(client, cli):
    glwb.run(cheap_sweep(), "s.zarr", client)
    assert "Unzip it" in cli("status", shutil.make_archive("s", "zip", "s.zarr"))[2]
