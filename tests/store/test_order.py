"""Numeric axes are in order in plain xarray, and a kill on the way there loses nothing. Set GLWB_KILLS for more."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest
import xarray as xr
import zarr
from support import ROOT, assert_same_results, background, cheap_sweep

import glwb_dask as glwb

pytestmark = pytest.mark.filterwarnings(
    "ignore:Object at", "ignore:Consolidated metadata", "ignore:Failed to open Zarr"
)
SWEEP = 'outputs = ["price", "decomposition"]\n[base]\nmax_age = 90\nresolution = "draft"\n[grid]\n'
BEFORE = SWEEP + 'entry_age = [80, 84, 95]\nmodel = ["vg", "gbm"]\nltc_rate = [0.01, 0.03]\n'
AFTER = SWEEP + 'entry_age = [80, 84, 95, 75, 82]\nmodel = ["vg", "gbm", "mjd"]\nltc_rate = [0, 0.01, 0.03]\n'


def plain(store):
    return xr.open_zarr(store, consolidated=False).load()


def test_labels_between_the_others_can_be_sliced(client):
    for ages in ([110, 112, 114], [110, 112, 114, 108, 116], [111], [109]):
        glwb.run(cheap_sweep(entry_age=ages), "s.zarr", client)
    found = plain("s.zarr").price
    assert found.sel(entry_age=slice(108, 112)).entry_age.values.tolist() == [108, 109, 110, 111, 112]
    for age in found.entry_age.values.tolist():
        assert found.sel(entry_age=age) == glwb.value(entry_age=age, resolution="draft").price
    assert len([path for path in Path("s.zarr/price").rglob("*") if path.is_file()]) == 2


def test_a_new_store_and_boundary_points_are_in_order_however_they_were_typed(client):
    def sweep(years, rates):
        base = {"alpha": 0.02, "penalty_years": 0}
        return cheap_sweep(["surrender_boundary"], base, c=rates) | {
            "boundary": {"year": years, "short_rate": [0.04, 0]}
        }

    glwb.run(sweep([5], [0.03, 0.01]), "s.zarr", client)
    assert plain("s.zarr").ltc_rate.values.tolist() == [0.01, 0.03]
    glwb.run(sweep([5, 2], [0.03, 0.01, 0.02]), "s.zarr", client)
    glwb.run(sweep([2, 5], [0.01, 0.02, 0.03]), "clean.zarr", client)
    xr.testing.assert_equal(plain("s.zarr"), plain("clean.zarr"))
    assert plain("s.zarr").short_rate.values.tolist() == [0, 0.04]


@pytest.mark.parametrize("more", [{"c": [0, 0.03, 0.05]}, {"c": [0.03], "outputs": ["price", "delta"]}], ids=str)
def test_consolidated_metadata_does_not_hide_an_extension(client, more):
    glwb.run(cheap_sweep(c=[0.03]), "s.zarr", client)
    zarr.consolidate_metadata("s.zarr")
    results = glwb.run(cheap_sweep(**more), "s.zarr", client)
    for name in results.attrs["outputs"]:
        assert xr.open_zarr("s.zarr")[name].values.tolist() == results[name].values.tolist()


def test_a_dataset_that_was_opened_before_its_cells_moved_says_so(client):
    glwb.run(cheap_sweep(c=[0.01, 0.03]), "s.zarr", client)
    opened = glwb.open_results("s.zarr")
    glwb.run(cheap_sweep(c=[0.05]), "s.zarr", client)
    assert opened.status.values.tolist() == [1, 1]
    glwb.run(cheap_sweep(c=[0.02]), "s.zarr", client)
    with pytest.raises(glwb.InputError, match="Open it again"):
        opened.price.load()


def assert_has_every_cell(store, before):
    labels = {dim: before[dim] for dim in before.status.dims}
    xr.testing.assert_equal(glwb.open_results(store).load().sel(labels), before)
    seen = plain(store)
    if all(dim in seen.indexes for dim in seen.price.dims):
        xr.testing.assert_equal(seen.price.sel(labels).variable, before.price.variable)


@pytest.mark.slow
def test_kills_while_a_store_is_extended_lose_and_change_no_cell(client):
    Path("before.toml").write_text(BEFORE)
    Path("after.toml").write_text(AFTER)
    before = glwb.run("before.toml", "first.zarr", client)
    clean = glwb.run("after.toml", "clean.zarr", client)
    kills = 0
    with background("python", ROOT / "tests/store/extender.py", "after.toml", stdin=subprocess.PIPE) as extender:
        while kills < int(os.environ.get("GLWB_KILLS", 16)):
            shutil.rmtree("s.zarr", ignore_errors=True)
            shutil.copytree("first.zarr", "s.zarr")
            for _ in range(2):  # The second may be killed while it mends what the first left.
                print("s.zarr", file=extender.stdin, flush=True)
                kills += extender.stdout.readline().strip() == "killed"
                assert_has_every_cell("s.zarr", before)
            assert_same_results(glwb.run("after.toml", "s.zarr", client), clean)
            assert plain("s.zarr").entry_age.values.tolist() == [75, 80, 82, 84, 95]
