"""SIGKILL at seeded random moments. Set GLWB_KILLS to try more of them."""

import os
import shutil
import socket
import subprocess
import time
from collections import Counter
from pathlib import Path

import numpy as np
import psutil
import pytest
import xarray as xr
from support import assert_same_results, background, glwb_command, has_ended, wait_until, write_sweep

import glwb_dask as glwb

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:Object at")]
WITHDRAWALS = "g = { start = 0, stop = 0.1, count = 51 }\n"
SMALL = WITHDRAWALS + 'model = ["vg"]\nltc_rate = { start = 0.01, stop = 0.05, step = 0.02 }'
LARGE = WITHDRAWALS + 'model = ["gbm", "vg"]\nltc_rate = { start = 0, stop = 0.06, step = 0.0025 }'


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("prepared")
    write_sweep(folder / "small.toml", SMALL)
    write_sweep(folder / "large.toml", LARGE, top='outputs = ["price", "moments"]')
    for arguments in (["small.toml", "large.toml"], ["large.toml", "--shard", "0/2"], ["large.toml", "--shard", "1/2"]):
        assert glwb_command("run", *arguments, cwd=folder).returncode == 0
    return folder


@pytest.mark.parametrize("seed", range(int(os.environ.get("GLWB_KILLS", 6))))
def test_a_killed_client_leaves_a_store_that_opens_is_right_and_resumes(prepared, seed):
    job, clean = ("fresh", "extension", "merge")[seed % 3], glwb.open_results(prepared / "results/large.zarr").load()
    command = ["run", prepared / "large.toml", "--store", "s.zarr"]
    if job != "fresh":
        shutil.copytree(prepared / "results/small.zarr", "s.zarr")
    if job == "merge":
        command = ["merge", *prepared.glob("results/large.shard-*"), "--store", "s.zarr"]
    random = np.random.default_rng(seed)
    with background("glwb", *command) as running:
        # Writing starts when the lock appears. Half the kills fall in the brief reshaping that follows.
        wait_until(lambda: Path(".s.zarr.lock").exists() or running.poll() is not None)
        time.sleep(random.uniform(0, 0.3 if job == "merge" or random.random() < 0.5 else 5))
        running.kill()

    if job != "fresh" or Path("s.zarr").exists():
        xr.open_zarr("s.zarr", consolidated=False).load()
        seen = glwb.open_results("s.zarr").load()
        for name in seen.attrs["outputs"]:
            assert ((seen[name] == clean[name].sel(seen[name].indexes)) | (seen.status != 1)).all()
    resumed = glwb_command(*command)
    assert resumed.returncode == 0, resumed.stderr
    assert_same_results("s.zarr", clean)


def test_killing_client_scheduler_and_workers_at_random_never_changes_or_loses_a_cell(client):
    """GLWB_RANDOM_KILLS says how often. What dies is started again, and a finished store is followed by a new one."""
    grid = "c = { start = 0, stop = 0.06, count = 120 }\ng = { start = 0, stop = 0.06, count = 50 }"
    sweep, random = write_sweep(Path("a.toml"), grid), np.random.default_rng(0)
    clean, kills = glwb.run(sweep, False, client), Counter()
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    roles, stores, done = ["scheduler", "worker", "worker", "client"], 0, np.zeros(clean.status.shape, dtype=bool)
    with background("python", Path(__file__).with_name("forker.py"), port, sweep, stdin=subprocess.PIPE) as forker:

        def start(role):
            print(role, f"{stores}.zarr", file=forker.stdin, flush=True)
            return psutil.Process(int(forker.stdout.readline()))

        def is_alive(process):
            return not has_ended(process)

        processes = [start(role) for role in roles]
        while kills.total() < int(os.environ.get("GLWB_RANDOM_KILLS", 20)):
            time.sleep(random.exponential(0.6))
            if is_alive(processes[victim := random.choice(4, p=[0.08, 0.36, 0.36, 0.2])]):
                processes[victim].kill()
                wait_until(lambda killed=processes[victim]: not is_alive(killed))
                kills[roles[victim]] += 1
            if not is_alive(processes[-1]) and Path(f"{stores}.zarr").exists():
                seen = glwb.open_results(f"{stores}.zarr").load()
                before, done = done, seen.status.values == 1
                assert done[before].all()
                assert np.array_equal(seen.price.values[done], clean.price.values[done])
                stores, done = (stores + 1, ~done) if done.all() else (stores, done)
            processes = [old if is_alive(old) else start(role) for old, role in zip(processes, roles, strict=True)]
    print(f"{dict(kills)}: {stores} stores finished")
    assert_same_results(glwb.run(sweep, f"{stores}.zarr", client), clean)
