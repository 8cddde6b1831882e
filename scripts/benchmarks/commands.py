"""Whole commands, in their own processes."""

import os
import subprocess
import sys
import time
import tracemalloc
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
from timing import ROOT, in_yardsticks, seconds

from glwb_dask.readers.files import read_table
from glwb_dask.sweep.defining.file import load_sweep

GLWB = Path(sys.executable).with_name("glwb")
_EIOPA = Path(
    os.environ.get("GLWB_PUBLIC_DATA", ROOT.parent / "shared/data/public"), "curves/eiopa_rfr_2023-12-31.xlsx"
)


class Usage(NamedTuple):
    seconds: float
    client_cpu: float
    client_mb: float
    worker_mb: float


def measured(*command: object, **environment: str) -> Usage:
    start, cpu, client, worker = time.perf_counter(), 0.0, 0, 0
    quiet = subprocess.DEVNULL
    process = psutil.Popen(list(map(str, command)), env=os.environ | environment, stdout=quiet, stderr=quiet)
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess, psutil.TimeoutExpired):
            cpu, client = sum(process.cpu_times()[:2]), max(client, process.memory_info().rss)
            worker = max([worker, *(child.memory_info().rss for child in process.children(recursive=True))])
            process.wait(0.25)
    if process.returncode:
        raise RuntimeError(f"{command} exited with {process.returncode}")
    return Usage(time.perf_counter() - start, cpu, client / 1e6, worker / 1e6)


def start_up() -> None:
    """From the shell."""
    for arguments in (["--help"], ["price"]):
        taken = min(seconds(subprocess.run, [GLWB, *arguments], capture_output=True, check=True) for _ in range(5))
        print(f"glwb {arguments[0]}: {in_yardsticks(taken)}")
    print(
        "glwb price, compiling:",
        in_yardsticks(measured(GLWB, "price", NUMBA_CACHE_DIR=str(Path("cold").absolute())).seconds),
    )


def paper() -> None:
    """The shipped sweeps on two cores, cluster start included."""
    usage = measured(GLWB, "run", ROOT / "sweeps/fair_fees.toml", "--workers", 2)
    print(f"fair_fees.toml: {in_yardsticks(usage.seconds)}, {usage.worker_mb:.0f} MB a worker")
    measured(ROOT / "scripts/glwb", "price", "--set", "method=monte_carlo", "--set", "model=cgmy", "--set", "paths=100")
    for options in (["--quick"], []):
        usage = measured(ROOT / "scripts/reproduce-paper", *options, "--to", f"paper{len(options)}", "--workers", 2)
        print(f"reproduce-paper {' '.join(options)}: {in_yardsticks(usage.seconds)}")


def engine_overhead() -> None:
    """One-year contracts on two workers. The client's processor time includes the scheduler and the writer."""
    for count in (1, 10**4, 10**5, 10**6):
        side = min(count, 100)
        axes = "\n".join(
            f"{name} = {np.linspace(0, 0.1, n).tolist()}"
            for name, n in zip("cgq", (side, side, count // side**2), strict=True)
        )
        Path("cheap.toml").write_text(
            f'[base]\nentry_age = 121\nresolution = "draft"\nrate_volatility = 0\n[grid]\n{axes}'
        )
        usage = measured(GLWB, "run", "cheap.toml", "--store", f"{count}.zarr", "--workers", 2)
        if count == 1:
            fixed = usage
            continue
        files = sum(path.is_file() for path in Path(f"{count}.zarr").rglob("*"))
        print(
            f"{count:>9,}: {usage.seconds:.1f} s; each, solve included, "
            f"{in_yardsticks((usage.seconds - fixed.seconds) / count)}; "
            f"client {1e6 * (usage.client_cpu - fixed.client_cpu) / count:.1f} µs each, "
            f"{usage.client_mb:.0f} MB; {files} files"
        )


def busy_slots() -> None:
    """1,000 slots that sleep 23 ms a scenario in place of solving, over a whole run of 4 million scenarios."""
    subprocess.run([sys.executable, Path(__file__).with_name("busy_slots.py")], check=True, stderr=subprocess.DEVNULL)


def worker_scaling() -> None:
    """Two workers against one on 2,000 fair fees; the least of three runs."""
    times = {}
    for count in (2, 2000):
        Path("fees.toml").write_text(
            'outputs = ["fair_fee_bps"]\n[base]\nmodel = "mjd"\n'
            f"[grid]\nc = {{ start = 0, stop = 0.06, count = {count} }}"
        )
        runs = [
            [measured(GLWB, "run", "fees.toml", "--overwrite", "--workers", n).seconds for n in (1, 2)]
            for _ in range(3)
        ]
        times[count] = np.min(runs, axis=0)
    working = times[2000] - times[2]
    print(f"whole command: {times[2000].round(1)} s, {times[2000][0] / times[2000][1]:.2f}x")
    print(f"less the {times[2].round(1)} s of starting and stopping: {working[0] / working[1]:.2f}x")
    alone, together = np.min([[_bare_processes(count) for count in (1, 2)] for _ in range(3)], axis=0)
    print(f"what this machine allows, in two plain processes without Dask: {2 * alone / together:.2f}x")


def _bare_processes(count: int) -> float:
    """The mean seconds that each of `count` processes, side by side, takes for 1,000 fair fees."""
    program = (
        "import time, glwb_dask as glwb\n"
        "glwb.value(); start = time.perf_counter()\n"
        "for n in range(1000): glwb.value(model='mjd', ltc_rate=6e-5 * n, outputs='fair_fee_bps')\n"
        "print(time.perf_counter() - start)"
    )
    processes = [subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE) for _ in range(count)]
    return float(np.mean([float(process.communicate()[0]) for process in processes]))


def reading_files() -> None:
    """A cases file of five columns, to a checked sweep; and EIOPA's workbook if it is at hand."""
    costs = []
    for count in (10**4, 10**5):
        values = np.random.default_rng(0).uniform(0, 0.05, (count, 4))
        rows = (f"case {number}," + ",".join(f"{value:.8f}" for value in row) for number, row in enumerate(values))
        Path("cases.csv").write_text("\n".join(["id,c,g,alpha,r0", *rows]))
        taken = min(seconds(load_sweep, {"cases": "cases.csv"}) for _ in range(3))
        tracemalloc.start()
        load_sweep({"cases": "cases.csv"})
        costs.append((taken, tracemalloc.get_traced_memory()[1] / 1e6))
        tracemalloc.stop()
        print(f"{count:,} rows: {in_yardsticks(taken)}, {costs[-1][1]:.0f} MB")
    print("ten times the rows: {:.1f}x the time, {:.1f}x the memory".format(*np.divide(costs[1], costs[0])))
    for count in (10**4, 10**5):
        Path("curve.csv").write_text(
            "maturity,df\n" + "\n".join(f"{n / 1e3},{np.exp(-3e-5 * n)}" for n in range(count))
        )
        taken = min(seconds(read_table, "yield_curve", "curve.csv", Path()) for _ in range(3))
        print(f"a curve of {count:,} rows: {in_yardsticks(taken)}")
    if _EIOPA.exists():
        print("EIOPA:", in_yardsticks(seconds(read_table, "yield_curve", {"file": _EIOPA, "column": "Euro"}, Path())))
