"""Clocks and units that the benchmarks share."""

import csv
import json
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from glwb_dask.model.scenario import Scenario
from glwb_dask.model.settings import DEFAULTS, parse_settings

ROOT = Path(__file__).resolve().parents[2]
PAPER_MODELS = ("gbm", "mjd", "vg", "cgmy")


def yardstick_once() -> float:
    command = [sys.executable, str(Path(__file__).with_name("yardstick.py"))]
    return float(json.loads(subprocess.check_output(command))["seconds"])


@cache
def yardstick() -> float:
    """Seconds: the median of three."""
    return statistics.median(yardstick_once() for _ in range(3))


def seconds(work: Callable[..., object], *arguments: Any, **keywords: Any) -> float:
    start = time.perf_counter()
    work(*arguments, **keywords)
    return time.perf_counter() - start


def in_yardsticks(taken: float) -> str:
    ratio = taken / yardstick()
    return (
        f"1/{1 / ratio:,.0f} yardstick ({1000 * taken:.3g} ms)"
        if ratio < 0.2
        else f"{ratio:.2f} yardsticks ({taken:.1f} s)"
    )


def scenario(**settings: Any) -> Scenario:
    return Scenario.of({**DEFAULTS, **parse_settings(settings)})


def reference(name: str) -> list[tuple[dict[str, str], dict[str, str]]]:
    """Each row's settings, and the row."""
    rows = list(csv.DictReader((ROOT / f"tests/reference/{name}.csv").read_text().splitlines()))
    return [
        (dict(pair.split("=") for pair in row["settings"].split()), row)
        if "settings" in row
        else ({key: value for key, value in row.items() if key in DEFAULTS}, row)
        for row in rows
    ]
