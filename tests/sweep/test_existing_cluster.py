"""Clusters that someone else started, and workers that die."""

import json
from contextlib import ExitStack
from pathlib import Path

import pytest
from support import (
    assert_same_results,
    background,
    cheap_sweep,
    done_count,
    fee_sweep,
    glwb_command,
    wait_until,
    worker,
)

import glwb_dask as glwb

DEADLY = """
import os
from glwb_dask.valuation import evaluate
def deadly(settings, *rest, harmless=evaluate.evaluate):
    return os._exit(9) if settings["ltc_rate"] == 0.031 else harmless(settings, *rest)
evaluate.evaluate = deadly
"""


def test_a_worker_with_another_version_is_caught_before_any_work(process_client):
    worker = next(iter(process_client.nthreads()))
    process_client.run(lambda: setattr(__import__("glwb_dask"), "__version__", "0.0.1"), workers=[worker])
    with pytest.raises(glwb.InputError, match=r"has glwb-dask version 0\.0\.1"):
        glwb.run(cheap_sweep(), "s.zarr", process_client)
    assert not Path("s.zarr").exists()


def test_a_task_refuses_a_worker_that_joined_with_another_version():
    from glwb_dask.sweep.running.task import solve_bundle

    with pytest.raises(glwb.InputError, match="a worker that joined"):
        solve_bundle("0.0.1", b"")


@pytest.mark.slow
def test_a_scenario_that_kills_its_worker_fails_alone(tmp_path):
    (tmp_path / "deadly.py").write_text(DEADLY)
    sweep = fee_sweep(tmp_path / "a.toml", 61)
    answer = glwb_command("run", sweep, "--store", "s.zarr", env={"DASK_DISTRIBUTED__WORKER__PRELOAD": "['deadly.py']"})
    results = glwb.open_results("s.zarr").load()
    assert answer.returncode == 1, answer.stderr
    assert results.ltc_rate[results.status != 1].values.tolist() == [0.031]
    assert "1 failed: the worker died" in answer.stdout


@pytest.mark.slow
def test_workers_may_join_and_be_killed_on_a_tls_cluster(tmp_path, tls_scheduler, client, gate):
    sweep, (_, environment) = fee_sweep(tmp_path / "a.toml", 300), tls_scheduler
    with ExitStack() as stack:
        command = ["glwb", "run", sweep, "--store", "s.zarr", "--scheduler-file", "scheduler.json"]
        running, first = (
            stack.enter_context(background(*command, env=environment)),
            stack.enter_context(worker(environment)),
        )
        wait_until(lambda: done_count("s.zarr"))
        first.kill()
        assert 0 < json.loads(glwb_command("status", "s.zarr", "--json").stdout)["pending"] < 300
        assert "another run is writing" in glwb_command("run", sweep, "--store", "s.zarr").stderr
        gate.open()
        stack.enter_context(worker(environment))
        assert running.wait(120) == 0
    assert_same_results("s.zarr", glwb.run(sweep, "clean.zarr", client))


@pytest.mark.slow
def test_no_workers_and_a_lost_scheduler_each_end_with_a_message(tmp_path, tls_scheduler, gate):
    scheduler, environment = tls_scheduler
    address = json.loads(Path("scheduler.json").read_text())["address"]
    command = ["run", fee_sweep(tmp_path / "a.toml"), "--store", "s.zarr", "--scheduler", address]
    assert "cannot connect" in glwb_command(*command).stderr
    idle = glwb_command(*command, "--wait", "1", env=environment)
    assert (idle.returncode, "no workers for 1 s" in idle.stderr) == (1, True)
    with worker(environment), background("glwb", *command, env=environment) as running:
        seen = wait_until(lambda: done_count("s.zarr"))
        scheduler.kill()
        output = running.communicate(timeout=120)[0]
    assert (running.returncode, "scheduler was lost" in output, "Traceback" in output) == (1, True, False), output
    assert done_count("s.zarr") >= seen
