"""What HPC file systems lack or do wrong."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import pytest
from support import BIN, ROOT, assert_same_results, cheap_sweep, glwb_command

import glwb_dask as glwb
from glwb_dask.cores import _container_quota
from glwb_dask.solvers import compilation
from glwb_dask.store.location import Location
from glwb_dask.store.lock import exclusive

SWEEP = cheap_sweep(c=[0, 0.03])
NO_FLOCK = """
import errno, fcntl, os
from glwb_dask.store.location import Location
from glwb_dask.store.lock import exclusive
def flock(*_): raise OSError(errno.ENOSYS, "Function not implemented")
fcntl.flock = flock
with exclusive(Location("s.zarr")): os.kill(os.getpid(), 9)
"""


def failing(number):
    def fail(*_):
        raise OSError(number, os.strerror(number))

    return fail


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK])
def test_without_flock_a_second_writer_is_refused_and_a_killed_one_is_not_in_the_way(client, monkeypatch, number):
    subprocess.run([sys.executable, "-c", NO_FLOCK])
    assert Path(".s.zarr.lease").exists()
    monkeypatch.setattr("fcntl.flock", failing(number))
    assert (glwb.run(SWEEP, "s.zarr", client).status == 1).all()
    with exclusive(Location("s.zarr")), pytest.raises(glwb.InputError, match="another run"):
        glwb.run(SWEEP, "s.zarr", client)


@pytest.mark.parametrize("flock", ['[ -w "/proc/$PPID/fd/9" ] && ls -l "/proc/$PPID/fd/9" | grep -q "^l.w"', "false"])
def test_the_scripts_take_turns_as_nfs_locks_and_without_locks(tmp_path, flock):
    (tmp_path / "flock").write_text(f"#!/bin/sh\n{flock}")
    (tmp_path / "flock").chmod(0o755)
    script = f"source {ROOT}/scripts/environment.sh; root=$PWD; (take_turn && ls -A) && echo / && ls -A"
    output = subprocess.check_output(
        ["bash", "-euc", script], env=os.environ | {"PATH": f".:{os.environ['PATH']}"}, text=True
    )
    assert [".venv.turn" in listing for listing in output.split("/")] == [flock == "false", False]


def test_a_full_quota_says_so(client, monkeypatch):
    monkeypatch.setattr("os.fsync", failing(errno.EDQUOT))
    with pytest.raises(glwb.RunError, match="quota is full"):
        glwb.run(SWEEP, "s.zarr", client)


def test_every_name_is_on_disk_before_the_next_file_takes_its_own(client, monkeypatch):
    """So after a power cut, no status can have outlived its values."""
    unsynced, late, replace, fsync = set(), [], os.replace, os.fsync

    def noting_replace(source, target):
        late.extend(folder for folder in unsynced if "status/c" in str(target))
        unsynced.add(str(Path(target).parent))
        replace(source, target)

    def noting_fsync(descriptor):
        fsync(descriptor)
        unsynced.discard(str(Path(f"/proc/self/fd/{descriptor}").readlink()))

    monkeypatch.setattr("os.replace", noting_replace)
    monkeypatch.setattr("os.fsync", noting_fsync)
    glwb.run(SWEEP, "s.zarr", client)
    assert (late, unsynced) == ([], set())


def test_a_write_protected_store_is_not_replaced(client):
    first = glwb.run(SWEEP, "s.zarr", client)
    subprocess.run(["chmod", "-R", "a-w", "s.zarr"], check=True)
    with pytest.raises(glwb.InputError, match="write-protected"):
        glwb.run(cheap_sweep(), "s.zarr", client, overwrite=True)
    assert_same_results("s.zarr", first)


def twice(number):
    return 2 * number


def zero_a_page(file, _):
    with file.open("r+b") as stream:
        stream.seek(file.stat().st_size // 3)
        stream.write(bytes(4096))


DAMAGES = {
    "deleted": lambda file, _: file.unlink(),
    "emptied": lambda file, _: file.write_bytes(b""),
    "cut short": lambda file, _: file.write_bytes(file.read_bytes()[:-100]),
    "a page of zeros": zero_a_page,
    "another signature's": lambda file, other: file.write_bytes(other.read_bytes()),
}


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(compilation, "cache_folder", lambda: tmp_path)
    return tmp_path


@pytest.mark.parametrize("damage", DAMAGES)
def test_a_damaged_kernel_cache_is_mended(cache, damage):
    for number in (1, 1.5):
        compilation.cached_kernel(twice)(number)
    first, second = cache.rglob("*.kernel")
    DAMAGES[damage](first, second)
    for hits in (1, 2):
        kernel = compilation.cached_kernel(twice)
        assert (kernel(2), kernel(0.25), sum(kernel.stats.cache_hits.values())) == (4, 0.5, hits)


@pytest.mark.slow
def test_a_full_disk_and_a_damaged_kernel_leave_the_price_as_it_is(tmp_path):
    def price(*settings, most_blocks="unlimited"):
        command = ["bash", "-c", f'ulimit -f {most_blocks}; exec "$@"', "-", BIN / "glwb", "price", "--json", *settings]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stdout

    right = price()
    (recursion,) = tmp_path.rglob("*.roll_back-*.kernel")
    zero_a_page(recursion, None)
    price("--set", "variance_volatility=1", most_blocks=300)
    assert (price(), list(tmp_path.rglob("*.partial"))) == (right, [])


def test_a_kernel_cache_over_its_quota_costs_a_warning(cache, monkeypatch):
    kernel = compilation.cached_kernel(twice)
    monkeypatch.setattr("os.replace", failing(errno.EDQUOT))
    with pytest.warns(glwb.Note, match="NUMBA_CACHE_DIR"):
        assert kernel(2) == 4


def test_a_cache_folder_that_cannot_be_made_is_passed_over():
    assert glwb_command("price", env={"NUMBA_CACHE_DIR": "/proc/none"}).returncode == 0


def test_a_quota_on_a_slice_above_the_process_limits_its_cores(tmp_path):
    (tmp_path / "user.slice/job.scope").mkdir(parents=True)
    (tmp_path / "user.slice/cpu.max").write_text("250000 100000\n")
    (tmp_path / "user.slice/job.scope/cpu.max").write_text("max 100000\n")
    (tmp_path / "cgroup").write_text("0::/user.slice/job.scope\n")
    assert _container_quota(tmp_path, tmp_path / "cgroup") == 3
