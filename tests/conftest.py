import logging
import os
import sys
from pathlib import Path

import pytest
from distributed import Client, LocalCluster, Security
from hypothesis import HealthCheck, settings
from support import LOOPBACK, background, wait_until

os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def loopback_cluster(**options):
    return LocalCluster(
        host="127.0.0.1",
        protocol="tcp://",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        silence_logs=logging.CRITICAL,
        **options,
    )


@pytest.fixture(scope="module")
def client():
    """A real cluster whose worker is in this process, so that a test can watch or break its solves."""
    cluster = loopback_cluster(n_workers=1, threads_per_worker=2, processes=False)
    with cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture
def process_client():
    with (
        loopback_cluster(n_workers=2, threads_per_worker=1) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def solved(monkeypatch):
    """The settings and outputs of every scenario that the in-process worker evaluates."""
    from glwb_dask.valuation import evaluate

    calls, original = [], evaluate.evaluate

    def recording(settings, outputs, *rest, **named):
        calls.append((settings, tuple(outputs)))
        return original(settings, outputs, *rest, **named)

    monkeypatch.setattr(evaluate, "evaluate", recording)
    return calls


@pytest.fixture
def cli(capsys, monkeypatch):
    """Run the command in this process. Returns its exit code, standard output and standard error."""
    from glwb_dask.cli import main

    monkeypatch.setattr("glwb_dask.sweep.clusters.spawning.preload_workers", lambda: None)
    monkeypatch.setattr("gc.freeze", lambda: None)

    def run(*arguments):
        capsys.readouterr()
        monkeypatch.setattr(sys, "argv", ["glwb", *map(str, arguments)])
        with pytest.raises(SystemExit) as ending:
            main()
        return ending.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def tls_scheduler(tmp_path):
    """A `dask scheduler` process, and the environment that holds its credentials."""
    secrets, environment = Security.temporary(), {"DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION": "True"}
    (tmp_path / "cert.pem").write_text(secrets.tls_ca_file)
    (tmp_path / "key.pem").write_text(secrets.tls_client_key)
    environment["DASK_DISTRIBUTED__COMM__TLS__CA_FILE"] = str(tmp_path / "cert.pem")
    for role in ("CLIENT", "WORKER", "SCHEDULER"):
        for part in ("cert", "key"):
            environment[f"DASK_DISTRIBUTED__COMM__TLS__{role}__{part.upper()}"] = str(tmp_path / f"{part}.pem")
    options = [*LOOPBACK, "--port", "0", "--protocol", "tls", "--scheduler-file", "scheduler.json"]
    with background("dask", "scheduler", *options, env=environment) as scheduler:
        wait_until(lambda: Path("scheduler.json").exists() and Path("scheduler.json").read_text().endswith("}"))
        yield scheduler, environment


class Gate:
    def __init__(self, file):
        self.file = file
        self.allow(1)

    def allow(self, tasks_of_each_worker):
        self.file.write_text(str(tasks_of_each_worker))

    def open(self):
        self.file.unlink()


@pytest.fixture
def gate(tmp_path, monkeypatch):
    """Each worker that is started from now on solves one scenario, and then waits for the gate to open."""
    monkeypatch.setenv("GLWB_GATE", str(tmp_path / "gate"))
    monkeypatch.setenv("DASK_DISTRIBUTED__WORKER__PRELOAD", repr([str(Path(__file__).parent / "sweep/gate.py")]))
    return Gate(tmp_path / "gate")
