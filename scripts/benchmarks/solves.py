"""The time of single valuations."""

import itertools
import resource
import statistics
from dataclasses import replace
from typing import Any

from timing import PAPER_MODELS, in_yardsticks, scenario, seconds

import glwb_dask as glwb
from glwb_dask.solvers.tree_imex.grid import plan_grid
from glwb_dask.solvers.tree_imex.solve import Solver

_FUND_SETTING = {"gbm": ("gbm_volatility", 0.1361), "mjd": ("mjd_jump_intensity", 0.5282)}
_FUND_SETTING |= {"vg": ("vg_sigma", 0.1301), "cgmy": ("cgmy_c", 0.6817)}
_calls = itertools.count(1)


def unlike_any_other(model: str) -> dict[str, Any]:
    """The fund, the tree and the contract all differ a little from every earlier call's, so no cache helps."""
    (name, value), nudge = _FUND_SETTING[model], 1 - 1e-6 * next(_calls)
    return {"model": model, name: value * nudge, "rate_reversion": 0.2 * nudge, "ltc_rate": 0.03 * nudge}


def single_solves() -> None:
    """glwb.value at standard on one thread, no two calls alike; median of 40."""
    for output, model in itertools.product(("price", "fair_fee_bps"), PAPER_MODELS):
        times = [seconds(glwb.value, outputs=output, **unlike_any_other(model)) for _ in range(40)]
        print(f"{output:13} {model:5} {in_yardsticks(statistics.median(times))}")
    for extra in (
        {"step_up": True},
        {"strategy": "full_dynamic", "dividend_yield": 0.01},
        {"outputs": "decomposition"},
    ):
        times = [seconds(glwb.value, **unlike_any_other("mjd"), **extra) for _ in range(5)]
        print(f"mjd with {extra}: {in_yardsticks(statistics.median(times))}")


def thread_scaling() -> None:
    """Two threads against one, in alternating pairs."""
    for (resolution, pairs), model in itertools.product((("B", 15), ("C", 5)), ("gbm", "mjd")):
        contract = {"model": model, "resolution": resolution}
        gains = sorted(
            seconds(glwb.value, **contract) / seconds(glwb.value, threads=2, **contract) for _ in range(pairs)
        )
        same = glwb.value(**contract).price == glwb.value(threads=2, **contract).price
        print(
            f"grid {resolution} {model}: median {statistics.median(gains):.2f}x "
            f"({gains[0]:.2f} to {gains[-1]:.2f}), same price: {same}"
        )


def ten_times_the_grid() -> None:
    """mjd. Cells are accounts × rate nodes × steps. Medians of seven alternating pairs."""
    priced = scenario(model="mjd")
    standard, grid_a = plan_grid(priced), plan_grid(scenario(model="mjd", resolution="A"))

    def more_accounts(grid: Any) -> Any:
        return replace(grid, spacing=grid.spacing / 10, lowest_row=10 * grid.lowest_row, rows=10 * grid.rows)

    for name, small, large in (
        ("standard, all steps refined", standard, plan_grid(priced, 2.5)),
        ("grid A, all steps refined", grid_a, plan_grid(scenario(model="mjd", resolution="A"), 2.9)),
        ("standard, accounts only", standard, more_accounts(standard)),
        ("grid A, accounts only", grid_a, more_accounts(grid_a)),
    ):
        pairs = [[seconds(Solver(priced, grid).solve, 0) for grid in (small, large)] for _ in range(7)]
        short, long = map(statistics.median, zip(*pairs, strict=True))
        cells = large.rows * large.nodes * large.steps / (small.rows * small.nodes * small.steps)
        print(f"{name}: {cells:.1f}x cells in {long / short:.1f}x the time: {10 * long / short / cells:.1f}x for ten")


def monte_carlo() -> None:
    """10^6 static paths on one thread."""
    glwb.value(method="monte_carlo", model="cgmy", strategy="static", paths=1000)
    for model in PAPER_MODELS:
        times = [
            seconds(glwb.value, method="monte_carlo", strategy="static", model=model, ltc_rate=c)
            for c in (0, 0.03, 0.06)
        ]
        print(f"{model}: at most {in_yardsticks(max(times))}")
    print(f"peak memory of this process so far: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")
