"""Stochastic variance: its cost, and its agreement with Monte Carlo."""

import json
import statistics
import sys

import numpy as np
from timing import ROOT, in_yardsticks, seconds

import glwb_dask as glwb

sys.path.append(str(ROOT / "tests"))

_CLOCK = ("variance_volatility", "variance_reversion", "initial_variance", "fund_variance_correlation")
_SIMULATED, _PATHS = 50, 40_000


def _time_of(settings: dict) -> float:
    """No two calls share a fund or a contract."""
    return statistics.median(
        seconds(glwb.value, **settings | {"variance_scale": 1 + 1e-6 * call, "base_fee": 0.011 + 1e-7 * call})
        for call in range(9)
    )


def cost_of_the_clock() -> None:
    """The riders of converged_variance.json, over the same on a fixed clock."""
    cases = [case["settings"] for case in json.loads((ROOT / "tests/reference/converged_variance.json").read_text())]
    for volatility in (0.012, 0):
        times = []
        for case in (case | {"rate_volatility": volatility} for case in cases):
            times.append((_time_of(case), _time_of({name: own for name, own in case.items() if name not in _CLOCK})))
        ratios = [clocked / fixed for clocked, fixed in times]
        print(
            f"rate_volatility {volatility}: median {statistics.median(ratios):.1f} times, of "
            f"{', '.join(f'{ratio:.1f}' for ratio in ratios)}. The first takes {in_yardsticks(times[0][0])}."
        )


def clocks_against_monte_carlo() -> None:
    """Random riders and clocks: the solver less Monte Carlo, in half-widths."""
    from mixtures import random_clock

    gaps = []
    for seed in range(_SIMULATED):
        settings = random_clock(seed)
        try:
            solved = glwb.value(**settings)
            simulated = glwb.value(outputs=["price", "price_error"], method="monte_carlo", paths=_PATHS, **settings)
        except glwb.InputError as refusal:
            print(f"rider {seed} is refused: {refusal}")
            continue
        if message := solved.message or simulated.message:
            print(f"rider {seed} is refused: {message}")
        else:
            gaps.append((solved.price - simulated.price) / simulated.price_error)
    print(f"{len(gaps)} riders: largest {np.abs(gaps).max():.2f}, mean {np.mean(gaps):.2f}")
