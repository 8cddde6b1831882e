"""A real one-node Slurm, on loopback."""

import json
import os
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

import psutil
import pytest
from support import (
    ROOT,
    assert_same_results,
    background,
    done_count,
    fee_sweep,
    glwb_command,
    listening_addresses,
    wait_until,
)

import glwb_dask as glwb

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module", autouse=True)
def slurm():
    search = os.environ["PATH"] + ":/usr/sbin:/sbin"
    if not all(shutil.which(program, path=search) for program in ("slurmctld", "slurmd", "sbatch", "munged")):
        pytest.skip("Slurm is not installed; .ci/run shows how to")
    with tempfile.TemporaryDirectory(dir="/tmp") as folder, pytest.MonkeyPatch.context() as patch:
        patch.setenv("LOCAL_SLURM_ARRAY_LIMIT", "3")
        started = subprocess.run([ROOT / "scripts/local-slurm", "start", folder], capture_output=True, text=True)
        if "must resolve to loopback" in started.stderr:
            pytest.skip(started.stderr)
        assert started.returncode == 0, started.stderr
        patch.setenv("SLURM_CONF", f"{folder}/slurm.conf")
        yield
        subprocess.run([ROOT / "scripts/local-slurm", "stop", folder], check=True)


def queue(*options):
    return subprocess.run(
        ["squeue", "--noheader", "--format", "%i", *options], capture_output=True, text=True
    ).stdout.split()


def profile(**more):
    settings = {"kind": "slurm", "cores": 1, "memory": "1 GB", "max_jobs": 1, "scheduler_host": "127.0.0.1"} | more
    Path("slurm.toml").write_text("\n".join(f"{name} = {value!r}" for name, value in settings.items()))
    return "slurm.toml"


def test_a_cancelled_job_is_replaced_and_none_is_left_behind(tmp_path, client, gate):
    sweep, cluster = fee_sweep(tmp_path / "a.toml"), profile(cores=2, shared_folder="job files")
    with background("glwb", "run", sweep, "--store", "s.zarr", "--cluster", cluster) as running:
        wait_until(lambda: done_count("s.zarr"))
        workers = [
            p
            for p in psutil.process_iter(["cmdline"])
            if any(str(tmp_path / "job files") in w for w in p.info["cmdline"] or [])
        ]
        assert {address.ip for p in (running, *workers) for address in listening_addresses(p.pid)} == {"127.0.0.1"}
        assert workers
        assert {path.stat().st_mode & 0o077 for path in Path("job files").glob("*/*.pem")} == {0}
        (first,) = queue()
        subprocess.run(["scancel", first], check=True)
        wait_until(lambda: set(queue()) - {first})
        gate.open()
        output = running.communicate(timeout=200)[0]
    assert running.returncode == 0, output
    assert len(list(Path("job files").glob("*/*.log"))) == 2
    assert not list(Path("job files").glob("*/*.pem"))
    wait_until(lambda: not queue(), 20)
    assert_same_results("s.zarr", glwb.run(sweep, "clean.zarr", client))


def test_more_work_brings_more_jobs_and_an_interruption_cancels_them_all(tmp_path, gate):
    command = ["run", fee_sweep(tmp_path / "a.toml", 100_000), "--store", "s.zarr", "--cluster", profile(max_jobs=6)]
    with background("glwb", *command) as running:
        wait_until(lambda: len(queue()) == 6 and done_count("s.zarr"))
        os.killpg(running.pid, signal.SIGINT)
        assert running.wait(60) == 130
    wait_until(lambda: not queue(), 20)
    assert done_count("s.zarr")


def test_workers_retire_before_their_wall_time_and_are_replaced(tmp_path, gate):
    sweep = fee_sweep(tmp_path / "a.toml")
    with background("glwb", "run", sweep, "--store", "s.zarr", "--cluster", profile(walltime="00:01:00")) as running:
        (first,) = wait_until(queue)
        wait_until(lambda: set(queue()) - {first}, 100)
        seen = done_count("s.zarr")
        gate.allow(3)
        wait_until(lambda: done_count("s.zarr") > seen)
        running.send_signal(signal.SIGINT)
        assert running.wait(60) == 130
    assert (
        "JobState=COMPLETED"
        in subprocess.run(["scontrol", "show", "job", first], capture_output=True, text=True).stdout
    )
    assert not (glwb.open_results("s.zarr").status == 2).any()
    wait_until(lambda: not queue(), 20)


@pytest.mark.parametrize(
    ("trouble", "words"),
    [
        ({"directives": ["--hold"], "wait": 8}, "PENDING JobHeld"),
        ({"queue": "absent"}, "invalid partition"),
        ({"python": "/absent/python"}, "No such file"),
    ],
    ids=["held", "refused", "broken"],
)
def test_no_workers_gets_a_message_with_the_reason(tmp_path, trouble, words):
    hiding = {"SQUEUE_STATES": "SUSPENDED"}
    answer = glwb_command("run", fee_sweep(tmp_path / "a.toml"), "--cluster", profile(**trouble), env=hiding)
    assert (answer.returncode, words in answer.stderr, "Traceback" in answer.stderr) == (1, True, False), answer.stderr
    wait_until(lambda: not queue(), 20)


def test_submitting_again_runs_only_the_failed_array_task_and_then_only_new_values(tmp_path, client):
    sweep, store = fee_sweep(tmp_path / "my sweep.toml", 7), "my results/s.zarr"

    def submit(**options):
        answer = glwb_command(
            "submit", sweep, "--array", 3, "--store", store, "--cluster", profile(max_jobs=3, **options)
        )
        wait_until(lambda: not queue(), 200)
        return answer.stdout + answer.stderr

    assert "3 of 3 shards" in submit(prologue=['[ "$SLURM_ARRAY_TASK_ID" != 1 ] || { echo no licence; exit 1; }'])
    assert "shard 1/3" in Path(f"{store}.shards/merge.log").read_text()
    assert 0 < done_count(store) < 7
    assert "Shard 1 is dead: no licence" in glwb_command("status", store).stdout
    assert "1 of 3 shards" in submit()
    assert "Nothing is missing" in submit()
    sweep.write_text('outputs = ["fair_fee_bps"]\n[grid]\nltc_rate = [0, 0.01, 0.015, 0.02, 0.03, 0.04, 0.05, 0.06]')
    assert "1 of 3 shards" in submit()
    assert_same_results(store, glwb.run(sweep, "clean.zarr", client))


def test_a_killed_client_leaves_no_key_and_no_job(tmp_path):
    with background(
        "glwb", "run", fee_sweep(tmp_path / "a.toml"), "--cluster", profile(directives=["--hold"])
    ) as running:
        assert "waiting for workers: job" in next(line for line in running.stdout if "0/300" in line)
        assert list(Path("results").rglob("key.pem"))
        running.kill()
        wait_until(lambda: not queue() and not list(Path("results").rglob("*.pem")), 20)


def test_status_follows_an_array_that_is_split_and_quotes_why_slurm_killed_a_shard(tmp_path, client):
    def shards():
        return json.loads(glwb_command("status", "s.zarr", "--json").stdout)["shards"]

    sweep, gate = fee_sweep(tmp_path / "a.toml", 4), 'while [ "$shard" = 0 ] && [ ! -e open ]; do sleep 0.2; done'
    command = ["submit", sweep, "--array", 4, "--store", "s.zarr", "--cluster", profile(max_jobs=3, prologue=[gate])]
    assert "4 of 4 shards as jobs" in glwb_command(*command).stdout
    wait_until(lambda: shards()["finished"] == 2 and len(queue("--states", "RUNNING")) == 1)
    assert shards().items() >= {"running": 1, "waiting": 1, "scenarios_done": 2, "merge": "waiting"}.items()
    assert "1 running" in glwb_command(*command, "--dry-run").stdout
    assert "still in the queue" in glwb_command(*command).stderr
    subprocess.run(["scancel", *queue("--states", "RUNNING")], check=True)
    wait_until(lambda: not queue())
    assert "CANCELLED AT" in shards()["remarks"][0]
    Path("open").touch()
    assert "1 of 4 shards" in glwb_command(*command).stdout
    wait_until(lambda: not queue())
    assert_same_results("s.zarr", glwb.run(sweep, "clean.zarr", client))
