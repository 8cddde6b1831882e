"""The time of single valuations."""

import itertools
import json
import os
import resource
import statistics
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

from timing import PAPER_MODELS, in_yardsticks, seconds, yardstick

import glwb_dask as glwb

_FUND_SETTING = {"gbm": ("gbm_volatility", 0.1361), "mjd": ("mjd_jump_intensity", 0.5282)}
_FUND_SETTING |= {"vg": ("vg_sigma", 0.1301), "cgmy": ("cgmy_c", 0.6817)}
_calls = itertools.count(1)
REAL = {"indexation": 0, "withdrawal_rate": 0.05, "entry_age": 62, "ltc_rate": 0.04, "account_fee": 0.01}
REAL |= {"base_fee": 0.005, "initial_rate": 0.035, "rate_reversion": 0.03, "rate_volatility": 0.009}
_AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi,+bmi2,+sse4.2,+popcnt"}


def unlike_any_other(model: str, **settings: Any) -> dict[str, Any]:
    """The fund, the tree and the contract all differ a little from every earlier call's, so no cache helps."""
    (name, value), nudge = _FUND_SETTING[model], 1 - 1e-6 * next(_calls)
    moved = {name: value, "rate_reversion": 0.2, "ltc_rate": 0.03}
    return {"model": model, **settings, **{key: settings.get(key, usual) * nudge for key, usual in moved.items()}}


def median_seconds(model: str, calls: int = 40, **settings: Any) -> float:
    return statistics.median(seconds(glwb.value, **unlike_any_other(model, **settings)) for _ in range(calls))


def seconds_of_each_kind() -> dict[str, float]:
    found = {}
    for title, settings in {
        "price": {},
        "fair fee": {"outputs": "fair_fee_bps"},
        "price with its error": {"outputs": ["price", "price_error"]},
        "decomposition": {"outputs": "decomposition"},
        "deterministic rates": {"rate_volatility": 0},
        "surrender boundary": {"outputs": "surrender_boundary", "account_fee": 0.0045},
    }.items():
        found |= {f"{title}, {model}": median_seconds(model, **settings) for model in PAPER_MODELS}
    for title, extra in {
        "real": {},
        "real, step-up": {"step_up": True},
        "real, full_dynamic": {"strategy": "full_dynamic", "dividend_yield": 0.01},
    }.items():
        found[title] = median_seconds("mjd", 20, **REAL, **extra)
    return found


def single_solves() -> None:
    """Valuations a yardstick: glwb.value at standard on one thread, no two calls alike; median of 40."""
    for title, taken in seconds_of_each_kind().items():
        print(f"{title:32} {yardstick() / taken:6,.0f}  {1000 * taken:.1f} ms")


def cost_of_terms() -> None:
    """The real contract with a term or an output, over the same without it."""
    rates = {60: 0.04, 65: 0.05, 70: 0.055, 75: 0.06}
    for (title, extra), strategy in itertools.product(
        {
            "lapses": {"lapse_rate": {1: 0.02, 8: 0.2, 9: 0.07}, "lapse_multiplier": "aaa"},
            "all cash flows": {
                "outputs": ["price", "guarantee_legs", "cash_flows", "discounted_cash_flows", "run_off"]
            },
            "optimal start": {
                "withdrawal_start_age": "optimal",
                "withdrawal_rate": rates,
                "lock_withdrawal_rate": True,
            },
            "two lives": {"joint_age": 62},
            "correlation 0.3": {"fund_rate_correlation": 0.3},
            "correlation -0.5": {"fund_rate_correlation": -0.5},
            "key rates": {"outputs": "key_rate_rho"},
        }.items(),
        ("static", "mixed"),
    ):
        plain = REAL | {"strategy": strategy}
        ratios = [median_seconds("mjd", 3, **plain | extra) / median_seconds("mjd", 3, **plain) for _ in range(7)]
        print(f"{title}, {strategy}: {statistics.median(ratios):.2f}")


def narrow_vectors() -> None:
    """Speed with Numba's target set to AVX2, over that with this processor's own."""
    program = "import solves, json; print(json.dumps([solves.median_seconds(m, 100) for m in solves.PAPER_MODELS]))"

    def times(environment: dict[str, str]) -> list[float]:
        return json.loads(
            subprocess.check_output(
                [sys.executable, "-c", program], cwd=Path(__file__).parent, env=os.environ | environment
            )
        )

    print(
        *(
            f"{model} {own / narrow:.2f}"
            for model, narrow, own in zip(PAPER_MODELS, times(_AVX2), times({}), strict=True)
        )
    )


def thread_scaling() -> None:
    """Two threads against one on grid B, in alternating pairs: idle, then with another process using a core."""
    for is_busy in (False, True):
        other = subprocess.Popen([sys.executable, "-c", "while True: pass" * is_busy])
        try:
            for model in ("gbm", "mjd"):
                contract = {"model": model, "resolution": "B"}
                gains = sorted(
                    seconds(glwb.value, **contract) / seconds(glwb.value, threads=2, **contract) for _ in range(11)
                )
                same = glwb.value(**contract).price == glwb.value(threads=2, **contract).price
                print(
                    f"{model}, {'one core busy' if is_busy else 'idle'}: median {statistics.median(gains):.2f}x "
                    f"({gains[0]:.2f} to {gains[-1]:.2f}), same price: {same}"
                )
        finally:
            other.kill()
            other.wait()


def monte_carlo() -> None:
    """The paper's table of twelve simulated prices and deltas, at the default paths, on one thread."""
    settings = {
        "method": "monte_carlo",
        "strategy": "static",
        "outputs": ["price", "delta", "price_error", "delta_error"],
    }
    for rate in (0, 0.03):
        glwb.value(**settings, ltc_rate=rate, paths=1000)
    start = time.perf_counter()
    found = [glwb.value(**settings, model=model, ltc_rate=rate) for model in PAPER_MODELS for rate in (0, 0.03, 0.06)]
    print(f"all twelve: {in_yardsticks(time.perf_counter() - start)}")
    for name in ("price_error", "delta_error"):
        print(f"{name} up to {max(getattr(own, name) for own in found):.5f}")
    print(f"peak memory of this process so far: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


if __name__ == "__main__":
    print(json.dumps(seconds_of_each_kind()))
