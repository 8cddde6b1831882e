"""A scheduler and two workers, each in a network namespace of its own, with no route to anywhere else."""

import os
import shutil
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
from support import BIN, assert_same_results, background, done_count, fee_sweep, wait_until

import glwb_dask as glwb

pytestmark = pytest.mark.slow
HOSTS = {f"glwb{os.getpid()}{name}": f"10.77.0.{number}" for number, name in enumerate(("head", "one", "two"), 1)}
HEAD, ONE, TWO = HOSTS
COUNT = 1000


def ip(host, *arguments):
    subprocess.run(["ip", "-n", host, *arguments], check=True)


@pytest.fixture
def network():
    with ExitStack() as stack:
        for host in HOSTS:
            if not shutil.which("ip") or subprocess.run(["ip", "netns", "add", host], capture_output=True).returncode:
                pytest.skip("network namespaces cannot be made here")
            stack.callback(subprocess.run, ["ip", "netns", "delete", host])
            ip(host, "link", "set", "lo", "up")
        ip(HEAD, "link", "add", "eth0", "type", "bridge")
        for host, port in ((ONE, "one"), (TWO, "two")):
            ip(HEAD, "link", "add", port, "type", "veth", "peer", "name", "eth0", "netns", host)
            ip(HEAD, "link", "set", port, "master", "eth0", "up")
        for host, address in HOSTS.items():
            ip(host, "address", "add", f"{address}/24", "dev", "eth0")
            ip(host, "link", "set", "eth0", "up")
        yield


def on(host, program, *arguments):
    return background("ip", "netns", "exec", host, BIN / program, *arguments)


def test_cut_links_and_a_lost_host_give_the_store_of_a_clean_run(network, client, gate):
    def let_through(tasks_of_each_worker):
        seen = done_count("s.zarr")
        gate.allow(tasks_of_each_worker)
        wait_until(lambda: done_count("s.zarr") > seen + 5)

    sweep, scheduler = fee_sweep(Path("a.toml"), COUNT), f"tcp://{HOSTS[HEAD]}:8786"
    quiet = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:
        stack.enter_context(on(HEAD, "dask", "scheduler", "--host", HOSTS[HEAD], *quiet))
        for host in (ONE, TWO):
            stack.enter_context(on(host, "dask", "worker", scheduler, "--host", HOSTS[host], "--nthreads", 1, *quiet))
        running = stack.enter_context(
            on(HEAD, "glwb", "run", sweep, "--store", "s.zarr", "--scheduler", scheduler, "--wait", 40)
        )
        let_through(10)
        for state in ("down", "up"):
            for port in ("one", "two"):
                ip(HEAD, "link", "set", port, state)
            time.sleep(4)
        let_through(30)
        ip(HEAD, "link", "set", "two", "down")
        assert done_count("s.zarr") < COUNT
        gate.open()
        output = running.communicate(timeout=240)[0]
    assert running.returncode == 0, output
    assert_same_results("s.zarr", glwb.run(sweep, "clean.zarr", client))
