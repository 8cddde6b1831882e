import os
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import MODELS, ROOT, policy_solver, price, scenario

import glwb_dask as glwb
from glwb_dask.solvers.tree_imex.backward.solution import WITH_EACH_FLOW, Request


def solve(threads, **settings):
    priced = scenario(**settings)
    return policy_solver(priced, threads=threads).solve(0.003, Request(WITH_EACH_FLOW))


@pytest.mark.parametrize("threads", [2, 3, 50])
@pytest.mark.parametrize("method", ["tree_imex", "tree_imex_paper"])
def test_threads_change_no_bit_of_the_result(threads, method):
    settings = {"model": "mjd", "strategy": "full_dynamic", "resolution": "A", "entry_age": 115, "method": method}
    alone, together = solve(1, **settings), solve(threads, **settings)
    assert together.layers.tolist() == alone.layers.tolist()


def test_concurrent_threaded_solves_do_not_disturb_each_other():
    with ThreadPoolExecutor(4) as pool:
        prices = list(pool.map(lambda model: solve(2, model=model, resolution="fine").price, MODELS * 2))
    assert prices == [solve(1, model=model, resolution="fine").price for model in MODELS] * 2


def test_a_solve_releases_the_gil():
    priced = scenario(resolution="B")
    solver, turns = policy_solver(priced), 0
    solver.solve(0)
    (solving := threading.Thread(target=solver.solve, args=(0,))).start()
    while solving.is_alive():
        solving.join(0.001)
        turns += 1
    assert turns > 15


def test_threads_beyond_the_cores_granted_are_cut_back(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    with pytest.warns(glwb.Note, match="threads lowered from 4 to 1"):
        assert price(threads=4) == price()


def cache_folder(source=ROOT, **environment):
    program = "from glwb_dask.solvers.compilation import cache_folder; print(cache_folder())"
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | environment
    return subprocess.run(
        [sys.executable, "-c", program], cwd=source, env=environment, capture_output=True, text=True
    ).stdout


def test_the_kernel_cache_is_outside_the_install_and_apart_for_each_processor_and_source(tmp_path):
    home = {"XDG_CACHE_HOME": str(tmp_path / "home")}
    shutil.copytree(ROOT / "glwb_dask", tmp_path / "edited/glwb_dask")
    with (tmp_path / "edited/glwb_dask/solvers/lanes.py").open("a") as file:
        file.write("# An edit to a file that the cached kernel only calls.\n")
    folders = [
        cache_folder(**home),
        cache_folder(NUMBA_CPU_NAME="generic", **home),
        cache_folder(tmp_path / "edited", **home),
    ]
    assert len(set(folders)) == 3
    assert all(folder.startswith(str(tmp_path / "home")) for folder in folders)


def test_without_a_writable_home_the_cache_goes_to_a_temporary_folder(tmp_path):
    (tmp_path / "home").write_text("a file, where a folder cannot be made")
    assert cache_folder(XDG_CACHE_HOME=str(tmp_path / "home"), TMPDIR=str(tmp_path)).startswith(
        str(tmp_path / "glwb-dask-")
    )


@pytest.mark.slow
def test_a_processor_without_wide_vectors_gives_the_same_price(tmp_path):
    program = "import glwb_dask; print(glwb_dask.value(model='mjd').price)"
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    answer = subprocess.run(
        [sys.executable, "-c", program], env=environment, capture_output=True, text=True, check=True
    )
    assert float(answer.stdout) == pytest.approx(price(model="mjd"), abs=1e-9)
