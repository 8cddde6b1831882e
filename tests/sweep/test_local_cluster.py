"""The command in its own process, with the cluster that it starts."""

import asyncio
import http.client
import io
import logging
import os
import signal
import subprocess
import sys

import psutil
import pytest
from distributed import Client, Security
from support import (
    assert_same_results,
    background,
    done_count,
    fee_sweep,
    glwb_command,
    listening_addresses,
    wait_until,
    write_sweep,
)

import glwb_dask as glwb
from glwb_dask.sweep.clusters.base import Work, in_background
from glwb_dask.sweep.clusters.local import local_provider, local_size

COUNT = 300


@pytest.mark.parametrize(
    "ending",
    [
        signal.SIGINT,
        pytest.param(signal.SIGTERM, marks=pytest.mark.slow),
        pytest.param(signal.SIGHUP, marks=pytest.mark.slow),
    ],
)
def test_an_interrupted_run_keeps_its_results_and_the_same_command_resumes(tmp_path, gate, ending):
    command = ["run", fee_sweep(tmp_path / "a.toml", COUNT), "--store", "s.zarr"]
    with background("glwb", *command) as running:
        wait_until(lambda: done_count("s.zarr"))
        assert {address.ip for address in listening_addresses(running.pid)} == {"127.0.0.1"}
        family, seen = psutil.Process(running.pid).children(recursive=True), done_count("s.zarr")
        os.killpg(running.pid, ending)
        output = running.communicate(timeout=60)[0]
    assert (running.returncode, "Traceback" in output) == (130, False), output
    assert seen <= (kept := done_count("s.zarr")) < COUNT
    wait_until(lambda: not any(member.is_running() and member.status() != "zombie" for member in family))
    gate.open()
    resumed = glwb_command(*command)
    assert resumed.returncode == 0
    assert f"{COUNT - kept:,}/{COUNT - kept:,} (100%)" in resumed.stderr
    assert (glwb.open_results("s.zarr").fair_fee_bps.diff("ltc_rate") > 0).all()


def test_our_cluster_refuses_a_client_without_its_credentials():
    with local_provider(1, 1) as provider:
        address = provider.cluster(Work(1)).client.scheduler.address
        assert address.startswith("tls://127.0.0.1:")
        for stranger, security in ((address, Security.temporary()), (address.replace("tls:", "tcp:"), None)):
            with pytest.raises(OSError):
                Client(stranger, security=security, timeout=1, set_as_default=False)


@pytest.mark.parametrize("dashboard", [False, True])
def test_the_dashboard_is_served_only_on_request_and_the_environment_is_put_back(dashboard, monkeypatch):
    monkeypatch.delenv("PYTHONHASHSEED", raising=False)
    environment = dict(os.environ)
    with local_provider(1, 1, dashboard=dashboard) as provider:
        port = provider.cluster(Work(1)).client.scheduler_info()["services"]["dashboard"]
        (connection := http.client.HTTPConnection("127.0.0.1", port)).request("GET", "/status")
        assert connection.getresponse().status == (200 if dashboard else 404)
    assert dict(os.environ) == environment


@pytest.mark.slow
def test_the_command_prints_the_link_that_it_is_asked_for(tmp_path):
    answer = glwb_command("run", write_sweep(tmp_path / "a.toml"), "--dashboard")
    assert (answer.returncode, "Dashboard: http://127.0.0.1:" in answer.stderr) == (0, True)


def test_our_workers_keep_the_memory_that_they_free(monkeypatch):
    monkeypatch.delenv("MALLOC_TRIM_THRESHOLD_", raising=False)
    with local_provider(1, 1) as provider:
        environments = provider.cluster(Work(1)).client.run(os.getenv, "MALLOC_TRIM_THRESHOLD_")
    assert list(environments.values()) == [None]


def test_dask_is_quiet_until_our_cluster_has_wound_down_and_no_longer(monkeypatch):
    async def complain_when_the_loop_stops():
        try:
            await asyncio.sleep(999)
        finally:
            logger.error("winding down")

    logger, shown = logging.getLogger("distributed"), io.StringIO()
    monkeypatch.setattr(logger, "handlers", [logging.StreamHandler(shown)])
    monkeypatch.setattr(logger, "isEnabledFor", lambda _: True)  # A command run in this process may have silenced it.
    with local_provider(1, 1) as provider:
        complaint = in_background(provider.cluster(Work(1)).client, complain_when_the_loop_stops)
    logger.error("afterwards")
    assert (complaint.cancelled(), "winding down" in shown.getvalue()) == (True, False)
    assert "afterwards" in shown.getvalue()


def test_the_command_shows_none_of_dasks_logs_up_to_its_exit(tmp_path):
    (tmp_path / "late.py").write_text(
        "import atexit, logging\n"
        "for name in ('distributed.batched', 'distributed.client', 'tornado.application', 'asyncio'):\n"
        "    atexit.register(logging.getLogger(name).error, 'winding down')\n"
        "print('preloaded')\n"
    )
    preload = {"DASK_DISTRIBUTED__SCHEDULER__PRELOAD": "['late.py']"}
    answer = glwb_command("run", write_sweep(tmp_path / "a.toml"), "--workers", 1, env=preload)
    assert (answer.returncode, "preloaded" in answer.stdout, "winding down" in answer.stderr) == (0, True, False)


def test_workers_times_threads_fit_the_cores_granted(monkeypatch):
    monkeypatch.setattr("glwb_dask.sweep.clusters.local.granted_cores", lambda: 8)
    assert (local_size(None, 1), local_size(None, 3), local_size(2, 2)) == ((8, 1), (2, 3), (2, 2))
    with pytest.warns(glwb.Note, match="workers lowered from 8 to 2"):
        assert local_size(8, 4) == (2, 4)


@pytest.mark.slow
def test_a_script_without_a_main_guard_runs_once(tmp_path, client):
    sweep = {"base": {"entry_age": 110}, "grid": {"c": [0, 0.03]}}
    (tmp_path / "study.py").write_text(f"import glwb_dask as glwb\nprint('started')\nglwb.run({sweep}, 's.zarr')\n")
    answer = subprocess.run([sys.executable, "study.py"], capture_output=True, text=True, timeout=200)
    assert (answer.returncode, answer.stdout) == (0, "started\n"), answer.stderr
    assert_same_results("s.zarr", glwb.run(sweep, "clean.zarr", client))


@pytest.mark.parametrize(("count", "starts_processes"), [(2, False), pytest.param(COUNT, True, marks=pytest.mark.slow)])
def test_only_a_large_sweep_from_python_waits_for_processes_and_none_leaves_a_trace(
    tmp_path, monkeypatch, capsys, count, starts_processes
):
    from glwb_dask.sweep.running import runner

    def watched(plan, cluster, *rest):
        seen.update(pids=set(cluster.client.run(os.getpid).values()), listening=listening_addresses(os.getpid()))
        stream(plan, cluster, *rest)

    seen, stream = {}, runner._stream
    monkeypatch.setattr(runner, "_stream", watched)
    for name in ("MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "PYTHONHASHSEED"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    environment = dict(os.environ)
    results = glwb.run(fee_sweep(tmp_path / "a.toml", count), False)
    assert (os.getpid() not in seen["pids"], "Dashboard" in capsys.readouterr().err) == (starts_processes, False)
    assert dict(os.environ) == environment
    assert {address.ip for address in seen["listening"]} == {"127.0.0.1"}
    assert results.fair_fee_bps[-1] == glwb.value(ltc_rate=0.06, outputs="fair_fee_bps").fair_fee_bps


def test_a_small_sweep_loads_no_library_that_it_can_do_without(tmp_path):
    glwb.value(entry_age=120)
    (tmp_path / "small.toml").write_text("[grid]\nltc_rate = [0, 0.03]\n")
    done = glwb_command("run", "small.toml", env={"PYTHONPROFILEIMPORTTIME": "1"})
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "price: " in done.stdout
    assert "numba" in imported
    assert not imported & {"xarray", "pandas", "scipy.linalg", "bokeh", "numba.np.arraymath"}
