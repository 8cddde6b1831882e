from pathlib import Path

import pytest
from support import assert_same_results, cheap_sweep

import glwb_dask as glwb
from glwb_dask.store.location import Location
from glwb_dask.sweep.clusters.existing import client_provider
from glwb_dask.sweep.defining.file import load_sweep
from glwb_dask.sweep.planning.shards import Shard
from glwb_dask.sweep.running.runner import Run
from glwb_dask.sweep.running.signals import Interruptions

SWEEP = cheap_sweep(["fair_fee_bps", "moments"], model=["vg", "gbm"]) | {
    "one_at_a_time": {"g": [0.1, 0.9], "q": [0.01]}
}


def run_shards(client, sweep, parts, prefix="shard"):
    for part in range(parts):
        run = Run.of(load_sweep(sweep), Location(f"{prefix}-{part}.zarr"), shard=Shard(part, parts))
        run.execute(client_provider(client, 1, 60), Interruptions())
    return [f"{prefix}-{part}.zarr" for part in range(parts)]


def test_shards_merge_in_any_order_and_repeatedly_to_the_clean_store(client, cli):
    first, second, third = run_shards(client, SWEEP, 3)
    code, output, _ = cli("merge", third, first, "--store", "all.zarr")
    assert (code, "shard 1/3" in output) == (1, True)
    assert cli("merge", second, "--store", "all.zarr")[0] == 0
    assert cli("merge", second, third, first, "--store", "all.zarr")[0] == 0
    assert_same_results("all.zarr", glwb.run(SWEEP, "clean.zarr", client))


def test_more_shards_than_scenarios_is_fine(client, cli):
    assert cli("merge", *run_shards(client, cheap_sweep(c=[0]), 3), "--store", "all.zarr")[0] == 0


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (cheap_sweep(base={"g": 0.1}, c=[0, 0.03]), "withdrawal_rate"),
        (cheap_sweep(c=[0, 0.04]), "different values of ltc_rate"),
        (cheap_sweep(["delta"], c=[0, 0.03]), "outputs"),
    ],
)
def test_shards_of_different_sweeps_are_refused(client, cli, other, words):
    ours, theirs = run_shards(client, cheap_sweep(c=[0, 0.03]), 2), run_shards(client, other, 2, "other")
    code, _, error = cli("merge", ours[0], theirs[1], "--store", "all.zarr")
    assert (code, "different sweeps" in error, words in error) == (2, True, True)
    assert not Path("all.zarr").exists()
