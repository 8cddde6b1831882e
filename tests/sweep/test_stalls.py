"""Each way to stall ends, within `wait` and 30 s, with its cause. The same command then resumes."""

import signal
import time
from pathlib import Path

import psutil
import pytest
from support import background, done_count, fee_sweep, glwb_command, wait_until, worker, write_sweep

import glwb_dask as glwb
from glwb_dask.store.writer import Writer
from glwb_dask.sweep.running import runner
from glwb_dask.valuation import evaluate

pytestmark = pytest.mark.slow
WAIT = 6
ON_THE_CLUSTER = ["--store", "s.zarr", "--scheduler-file", "scheduler.json", "--wait", WAIT]
LONG_SOLVE = 'method = "monte_carlo"\nstrategy = "static"\npaths = {}'


def assert_stops(running, *words, wait=WAIT):
    output = running.communicate(timeout=wait + 30)[0]
    assert (running.returncode, "Traceback" in output) == (1, False), output
    assert [part for part in words if part not in output] == [], output


def test_a_stopped_scheduler(tls_scheduler, gate):
    (scheduler, environment), command = tls_scheduler, ["run", fee_sweep(Path("a.toml")), *ON_THE_CLUSTER]
    with worker(environment), background("glwb", *command[:-1], 15, env=environment) as running:
        seen = wait_until(lambda: done_count("s.zarr"))
        scheduler.send_signal(signal.SIGSTOP)
        assert_stops(running, "waiting for the Dask scheduler", "no answer from the Dask scheduler")
        assert done_count("s.zarr") >= seen
        scheduler.send_signal(signal.SIGCONT)
        gate.open()
        assert glwb_command(*command, env=environment).returncode == 0


@pytest.mark.parametrize(
    ("options", "words"),
    [(["--no-nanny", "--memory-limit", "60MB"], "paused"), (["--nanny", "--memory-limit", "150MB"], "memory")],
    ids=["paused", "restarting"],
)
def test_workers_that_are_short_of_memory(tls_scheduler, options, words):
    (_, environment), command = tls_scheduler, ["run", fee_sweep(Path("a.toml"), 50), *ON_THE_CLUSTER]
    wait = 25  # The run must see a worker lost twice, and each restart takes seconds.
    with worker(environment, *options), background("glwb", *command[:-1], wait, env=environment) as running:
        assert_stops(running, words, "more memory", wait=wait)
    with worker(environment):
        assert glwb_command(*command[:-2], env=environment).returncode == 0


def test_stopped_workers_of_a_local_cluster(gate):
    with background("glwb", "run", fee_sweep(Path("a.toml")), "--store", "s.zarr", "--wait", WAIT) as running:
        wait_until(lambda: done_count("s.zarr"))
        workers = [p for child in psutil.Process(running.pid).children() for p in child.children()]
        for process in workers:
            process.suspend()
        assert_stops(running, "no progress from the workers")
    wait_until(lambda: not any(process.is_running() and process.status() != "zombie" for process in workers), 10)


def test_a_task_that_hangs():
    hang = "from glwb_dask.valuation import evaluate\nimport time\nevaluate.evaluate = lambda *_: time.sleep(999)"
    Path("hang.py").write_text(hang)
    preload = {"DASK_DISTRIBUTED__WORKER__PRELOAD": "['hang.py']"}
    with background("glwb", "run", write_sweep(Path("a.toml")), "--wait", WAIT, env=preload) as running:
        assert_stops(running, "uses no processor time")


def test_a_long_solve_that_is_alive_is_not_a_stall():
    start, sweep = time.monotonic(), write_sweep(Path("a.toml"), "c = [0]", LONG_SOLVE.format(1.5e8))
    answer = glwb_command("run", sweep, "--wait", 1)
    assert (answer.returncode, "waiting for 1 running task" in answer.stderr) == (0, True), time.monotonic() - start


def test_a_store_that_is_slow_to_write_is_not_blamed_on_the_cluster(client, monkeypatch, capsys):
    solve, write, written = evaluate.evaluate, Writer.write, []

    def outlast_the_first_write(settings, *rest):
        while settings["ltc_rate"] and not (written and time.monotonic() > written[0] + 1):
            sum(range(1000))
        return solve(settings, *rest)

    def write_slowly(writer, batches):
        if not written and any(len(cells) for cells, _ in batches):
            time.sleep(5)
            written.append(time.monotonic())
        write(writer, batches)

    glwb.value()  # So that compiling does not delay the first result.
    monkeypatch.setattr(evaluate, "evaluate", outlast_the_first_write)
    monkeypatch.setattr(Writer, "write", write_slowly)
    monkeypatch.setattr(runner, "_FLUSH_SECONDS", 1.5)  # Between two censuses.
    assert (glwb.run({"grid": {"c": [0, 0.03]}}, "s.zarr", client, wait=1).status == 1).all()
    assert "scheduler" not in capsys.readouterr().err


def test_a_solve_that_outlives_every_worker_fails_after_three_tries(tls_scheduler):
    (_, environment), sweep = tls_scheduler, write_sweep(Path("a.toml"), "c = [0]", LONG_SOLVE.format(1e10))
    with worker(environment, "--nanny", "--lifetime", "5s", "--lifetime-restart"):
        answer = glwb_command("run", sweep, *ON_THE_CLUSTER[:-2], env=environment, timeout=120)
    assert (answer.returncode, "longer walltime" in answer.stdout) == (1, True), answer.stderr
    assert glwb.open_results("s.zarr").status.item() == 2
