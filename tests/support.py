"""Helpers that several test files share."""

import csv
import os
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest
import xarray as xr

import glwb_dask as glwb
from glwb_dask.model.scenario import Scenario
from glwb_dask.model.settings import DEFAULTS, parse_settings
from glwb_dask.model.source import SourcedTable
from glwb_dask.readers.files import FileReader
from glwb_dask.solvers.tree_imex.schemes import scheme_of
from glwb_dask.solvers.tree_imex.surface.policy import PolicySolver

ROOT = Path(__file__).parents[1]
FAULTS = ROOT / "tests/faults"
"""Made-up files that were once misread."""
BIN = Path(sys.executable).parent
PUBLIC = Path(os.environ.get("GLWB_PUBLIC_DATA", ROOT.parent / "shared/data/public"))
needs_public_data = pytest.mark.skipif(not PUBLIC.is_dir(), reason="the public data files are not here")
MODELS = ["gbm", "mjd", "vg", "cgmy", "nig"]
STRATEGIES = ["static", "mixed", "dynamic", "full_dynamic"]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
CHEAP = {"entry_age": 110, "resolution": "draft"}


def reference(name):
    with (ROOT / "tests/reference" / f"{name}.csv").open() as file:
        return list(csv.DictReader(file))


def settings_in(row):
    """The columns of a reference row that are settings."""
    if "settings" in row:
        return dict(pair.split("=") for pair in row["settings"].split())
    return {name: value for name, value in row.items() if name in DEFAULTS}


def scenario(**settings):
    """A table is given as itself, or by its file."""
    tables = {name: value for name, value in settings.items() if isinstance(value, SourcedTable)}
    typed = {name: value for name, value in settings.items() if name not in tables}
    return Scenario.of({**DEFAULTS, **parse_settings(typed, FileReader()), **tables})


def policy_solver(priced, grid=None, threads=1):
    scheme = scheme_of(priced)
    return PolicySolver(scheme.solver(priced, grid or scheme.plan_grid(priced, 1, False), threads))


def price(**settings):
    return glwb.value(outputs="price", **settings).price


def cheap_sweep(outputs=("price",), base=None, **grid):
    return {"outputs": list(outputs), "base": CHEAP | (base or {}), "grid": grid}


def write_sweep(path, grid="ltc_rate = [0, 0.03]", base="", top='outputs = ["price"]'):
    path.write_text(f'{top}\n[base]\nentry_age = 110\nresolution = "draft"\n{base}\n[grid]\n{grid}\n')
    return path


def fee_sweep(path, count=300):
    path.write_text(f'outputs = ["fair_fee_bps"]\n[grid]\nltc_rate = {{ start = 0, stop = 0.06, count = {count} }}\n')
    return path


def glwb_command(*arguments, cwd=None, env=None, timeout=300):
    """The installed command, in its own process."""
    command = [str(BIN / "glwb"), *map(str, arguments)]
    return subprocess.run(
        command, cwd=cwd, env=os.environ | (env or {}), capture_output=True, text=True, timeout=timeout
    )


@contextmanager
def background(*command, cwd=None, env=None, stdin=None):
    """A process in its own group, ended with its children if it is still there afterwards."""
    process = subprocess.Popen(
        [str(BIN / command[0] if (BIN / command[0]).exists() else command[0]), *map(str, command[1:])],
        cwd=cwd,
        env=os.environ | (env or {}),
        stdin=stdin,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
    )
    try:
        yield process
    finally:
        if process.poll() is None:
            family = [*psutil.Process(process.pid).children(recursive=True), psutil.Process(process.pid)]
            for member in family:
                with suppress(psutil.NoSuchProcess):
                    member.kill()
            wait_until(lambda: all(map(has_ended, family)))
        process.communicate()


def has_ended(process):
    """A killed process holds its locks until its last thread is gone."""
    try:
        return process.status() == psutil.STATUS_ZOMBIE and process.num_threads() <= 1
    except psutil.NoSuchProcess:
        return True


def worker(environment, *options):
    """For the fixture tls_scheduler."""
    options = [*LOOPBACK, "--protocol", "tls", "--nthreads", "1", *(options or ["--no-nanny"])]
    return background("dask", "worker", "--scheduler-file", "scheduler.json", *options, env=environment)


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.05)
    return result


def done_count(store):
    try:
        return int((glwb.open_results(store).status == 1).sum())
    except glwb.InputError:
        return 0


def listening_addresses(pid):
    family = [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]
    return [c.laddr for p in family for c in p.net_connections("inet") if c.status == psutil.CONN_LISTEN]


def assert_same_results(first, second):
    """Labels, values, status and messages, exactly."""
    first, second = (glwb.open_results(s).load() if isinstance(s, str | Path) else s for s in (first, second))
    xr.testing.assert_equal(first, second)
