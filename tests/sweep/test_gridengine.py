"""A real one-node Grid Engine, in a network namespace of its own."""

import os
import subprocess
import tempfile
from pathlib import Path

import pytest
from support import BIN, ROOT, assert_same_results, fee_sweep, wait_until

import glwb_dask as glwb

pytestmark = pytest.mark.slow
SCRIPT = ROOT / "scripts/local-gridengine"


@pytest.fixture(scope="module")
def on_the_cluster():
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        limit = os.environ | {"LOCAL_GRIDENGINE_ARRAY_LIMIT": "2"}
        started = subprocess.run([SCRIPT, "start", folder], capture_output=True, text=True, env=limit)
        if "first install" in started.stderr or "namespaces cannot" in started.stderr:
            pytest.skip(started.stderr)
        assert started.returncode == 0, started.stderr
        yield lambda *command: subprocess.run(
            [SCRIPT, "run", folder, *map(str, command)], capture_output=True, text=True, timeout=200
        )
        subprocess.run([SCRIPT, "stop", folder], check=True)


def profile(more=""):
    Path("sge.toml").write_text(f"{(ROOT / 'configs/sge.toml').read_text()}\n{more}")
    return "sge.toml"


def test_the_shipped_profile_gives_the_results_of_a_local_run(on_the_cluster, client):
    sweep = fee_sweep(Path("a.toml"), 40)
    answer = on_the_cluster(BIN / "glwb", "run", sweep, "--store", "s.zarr", "--cluster", profile())
    assert answer.returncode == 0, answer.stderr
    wait_until(lambda: not on_the_cluster("qstat").stdout, 30)
    assert_same_results("s.zarr", glwb.run(sweep, "clean.zarr", client))


def test_a_held_job_is_quoted_and_cancelled(on_the_cluster):
    held = profile('directives = ["-h"]')
    answer = on_the_cluster(BIN / "glwb", "run", fee_sweep(Path("a.toml")), "--cluster", held, "--wait", 4)
    assert (answer.returncode, "hqw" in answer.stderr, on_the_cluster("qstat").stdout) == (1, True, ""), answer.stderr


def test_arrays_are_split_at_the_limit_and_a_dead_shard_runs_again(on_the_cluster, client):
    def submit(more=""):
        answer = on_the_cluster(
            BIN / "glwb", "submit", sweep, "--array", 3, "--store", store, "--cluster", profile(more)
        )
        wait_until(lambda: not on_the_cluster("qstat").stdout, 120)
        return answer.stdout + answer.stderr

    sweep, store = fee_sweep(Path("my sweep.toml"), 6), "my results/s.zarr"
    assert "3 of 3 shards as jobs" in submit("prologue = ['[ $shard != 1 ] || { echo no licence; exit 1; }']")
    assert "Shard 1 is dead: no licence" in on_the_cluster(BIN / "glwb", "status", store).stdout
    assert "1 of 3 shards" in submit()
    assert_same_results(store, glwb.run(sweep, "clean.zarr", client))
