"""Paths from files on a cluster that others use too."""

import json
import signal
from pathlib import Path

import dask
import pytest
from distributed import Client
from support import background, glwb_command, wait_until, worker

pytestmark = pytest.mark.slow
ON_THE_CLUSTER = ["run", "a.toml", "--store", "s.zarr", "--scheduler-file", "scheduler.json", "--wait", 20]


@pytest.fixture(autouse=True)
def _sweep():
    Path("equity.csv").write_text("path,0,1,2\nup,1,1.1,1.2\ndown,1,0.7,0.8\n")
    Path("a.toml").write_text(
        "[base]\nentry_age = 110\n[grid]\nltc_rate = [0, 0.01, 0.02, 0.03]\n"
        '[projection]\nequity = { file = "equity.csv", kind = "cumulative", step = "1Y" }\n'
    )


def observer(environment):
    settings = {name.removeprefix("DASK_").lower().replace("__", "."): value for name, value in environment.items()}
    with dask.config.set(settings):
        return Client(json.loads(Path("scheduler.json").read_text())["address"], set_as_default=False)


def paths_held(client):
    """By the scheduler, in its two kinds of plugin, and by the workers."""
    names = client.run_on_scheduler(lambda dask_scheduler: [*dask_scheduler.worker_plugins, *dask_scheduler.plugins])
    names += [name for own in client.run(lambda dask_worker: list(dask_worker.plugins)).values() for name in own]
    return sum(name.startswith("paths-") for name in names)


def test_neither_a_killed_client_nor_one_that_ends_leaves_its_paths(tls_scheduler):
    _, environment = tls_scheduler
    Path("stuck.py").write_text(
        "import time\nfrom glwb_dask.sweep.running import task\ntask._solve = lambda _: time.sleep(99)"
    )
    with observer(environment) as client:
        with worker(environment, "--no-nanny", "--preload", "stuck.py"):
            with background("glwb", *ON_THE_CLUSTER, env=environment) as running:
                wait_until(lambda: paths_held(client) == 3)
                running.kill()
            wait_until(lambda: paths_held(client) == 0, seconds=20)
        with worker(environment):
            assert glwb_command(*ON_THE_CLUSTER[:-2], env=environment).returncode == 0
            assert paths_held(client) == 0


def test_a_silent_worker_does_not_hold_up_the_others(tls_scheduler):
    _, environment = tls_scheduler
    with observer(environment) as client, worker(environment), worker(environment) as silent:
        client.wait_for_workers(2)
        silent.send_signal(signal.SIGSTOP)
        answer = glwb_command(*ON_THE_CLUSTER, env=environment)
    assert (answer.returncode, "4 done" in answer.stdout) == (0, True), answer.stderr
