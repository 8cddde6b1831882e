"""This checkout beside a release, taking turns, because a machine's speed drifts."""

import json
import os
import statistics
import subprocess
import sys
import tarfile
from collections.abc import Callable
from pathlib import Path

from books import LIFE_TABLES, RIDER, made_up_book, write_inputs
from timing import PAPER_MODELS, ROOT, seconds, yardstick_once

_RELEASE = "096be3a"
"""0.3.0."""
_TURNS, _TURNS_OF_A_COMMAND = 5, 3
_GLWB = [sys.executable, "-m", "glwb_dask"]
_SWEEP = """outputs = ["price"]
[grid]
model = ["gbm", "mjd", "vg", "cgmy"]
ltc_rate = { start = 0, stop = 0.06, count = 50 }
account_fee = { start = 0, stop = 0.01, count = 50 }
"""
_STUDIES = (
    "moments prices convergence fair_fees marginal_ltc decomposition two_way jump_sensitivity rate_sensitivity "
    "surrender_boundary monte_carlo printed_scheme"
)

Run = Callable[..., bytes]


def _runners() -> dict[str, Run]:
    """Each runs a command with its own source, in this environment."""
    subprocess.run(["git", "-C", ROOT, "archive", "-o", Path("release.tar").absolute(), _RELEASE], check=True)
    with tarfile.open("release.tar") as archive:
        archive.extractall("release", filter="data")

    def runner(source: Path) -> Run:
        def run(*command: object, **environment: str) -> bytes:
            environment = os.environ | {"PYTHONPATH": str(source)} | environment
            return subprocess.check_output(list(map(str, command)), env=environment, stderr=subprocess.DEVNULL)

        run(sys.executable, "-m", "compileall", "-q", source / "glwb_dask")
        return run

    return {"now": runner(ROOT), "release": runner(Path("release").absolute())}


def _in_turn(runners: dict[str, Run], turn: int) -> list[tuple[str, Run]]:
    """Each goes first in every other turn."""
    return list(runners.items())[:: -1 if turn % 2 else 1]


def valuations() -> None:
    """Valuations a yardstick on one thread: medians of five turns, each with its own yardstick."""
    runners = _runners()
    rates: dict[str, dict[str, list[float]]] = {}
    for turn in range(_TURNS):
        unit = yardstick_once()
        for side, run in _in_turn(runners, turn):
            for title, taken in json.loads(run(sys.executable, Path(__file__).with_name("solves.py"))).items():
                rates.setdefault(title, {}).setdefault(side, []).append(unit / taken)
    for title, by_side in rates.items():
        print(f"{title:32}", *(f"{side} {statistics.median(own):6,.0f}" for side, own in by_side.items()))


def commands() -> None:
    """Whole commands on two cores, in yardsticks: medians of three turns, each with its own yardstick."""
    runners = _runners()
    write_inputs(Path.cwd())
    Path("sweep.toml").write_text(_SWEEP)
    for count in (10**5, 10**6):
        made_up_book(count).to_csv(f"{count}.csv", index=False)
        Path(f"{count}.toml").write_text(RIDER % ("", f"{count}.csv") + LIFE_TABLES)

    def of_sweep(file: object) -> Callable[[Run], object]:
        return lambda run: run(*_GLWB, "run", file, "--overwrite")

    def paper(run: Run) -> None:
        """What scripts/reproduce-paper runs."""
        run(*_GLWB, "run", *(ROOT / f"sweeps/{name}.toml" for name in _STUDIES.split()), "--overwrite")
        run(*_GLWB, "report", *(f"results/{name}.zarr" for name in _STUDIES.split()), "--to", "report.html")

    caches = (Path(f"cold{number}").absolute() for number in range(sys.maxsize))
    jobs: dict[str, Callable[[Run], object]] = {
        "the fee table": of_sweep(ROOT / "sweeps/fair_fees.toml"),
        f"10^4 prices of {len(PAPER_MODELS)} funds": of_sweep("sweep.toml"),
        "10^5 policies": of_sweep(f"{10**5}.toml"),
        "10^6 policies": of_sweep(f"{10**6}.toml"),
        "the paper": paper,
        "the first price": lambda run: run(*_GLWB, "price", NUMBA_CACHE_DIR=str(next(caches))),
    }
    for run in runners.values():
        paper(run)  # It compiles every kernel that is timed.
    for title, job in jobs.items():
        ratios: dict[str, list[float]] = {side: [] for side in runners}
        for turn in range(_TURNS_OF_A_COMMAND):
            unit = yardstick_once()
            for side, run in _in_turn(runners, turn):
                ratios[side].append(seconds(job, run) / unit)
        print(f"{title:24}", *(f"{side} {statistics.median(own):5.2f}" for side, own in ratios.items()), flush=True)
