"""Closing a quarter with the benchmark book."""

from pathlib import Path

import numpy as np
import pandas as pd
from books import LIFE_TABLES, RIDER, made_up_book, timed, write_inputs
from timing import in_yardsticks, seconds

import glwb_dask as glwb
from glwb_dask.sweep.defining.file import load_sweep

_POLICIES = 10**6


def _sweep(file: str, settings: str, outputs: str) -> str:
    return f"outputs = [{outputs}]\n" + (RIDER % (settings, file)).split("\n", 1)[1] + LIFE_TABLES


def quarter_end() -> None:
    """A million policies on all cores: the benefit, a change in which every input moves, and one policy traced."""
    write_inputs(folder := Path.cwd())
    random, everyone = np.random.default_rng(0), made_up_book(_POLICIES)
    everyone["attributed_share"] = random.uniform(0.3, 1, _POLICIES).round(4)
    opening = everyone[everyone["issue_date"] <= pd.Timestamp("2025-09-30")]
    opening.to_csv("opening.csv", index=False)
    closing = everyone[random.random(_POLICIES) > 0.02]
    closing.assign(account_value=(1.03 * closing["account_value"]).round(2)).to_csv("closing.csv", index=False)

    benefit = '"market_risk_benefit"'
    moved = "credit_spread = 0.008\nrate_shift = 0.002\nvariance_scale = 1.1\nmortality_scale = 0.98"
    Path("plain.toml").write_text(_sweep("closing.csv", "", '"guarantee_value"'))
    Path("closing.toml").write_text(_sweep("closing.csv", moved, benefit))
    Path("opening.toml").write_text(_sweep("opening.csv", "credit_spread = 0.01", benefit).replace("12-31", "09-30"))
    print(f"one valuation: {timed(folder, 'run', 'plain.toml')}", flush=True)
    print(f"the benefit: {timed(folder, 'run', 'closing.toml')}", flush=True)
    print(f"change: {timed(folder, 'change', 'opening.toml', 'closing.toml', '--equity-return', '4%')}", flush=True)
    reading = min(seconds(load_sweep, "closing.toml") for _ in range(2))
    tracing = min(seconds(glwb.explain, "closing.toml", closing["policy"].iloc[-1]) for _ in range(2))
    print(f"explain: {in_yardsticks(tracing)}, of which reading the file takes {in_yardsticks(reading)}")
