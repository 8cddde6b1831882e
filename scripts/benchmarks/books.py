"""Books of policies, from file to store."""

import datetime
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from timing import in_yardsticks

RIDER = """outputs = ["price", "guarantee_value", "guarantee_delta"]
[base]
model = "mjd"
mjd_volatility = 0.1114
mjd_jump_intensity = 0.5282
mjd_jump_mean = -0.1825
mjd_jump_volatility = 0.1094
strategy = "static"
step_up = true
indexation = 0
max_age = 115
withdrawal_rate = { 65 = 0.05, 70 = 0.055, 75 = 0.06 }
lock_withdrawal_rate = true
bonus_rate = { 1 = 0.06, 11 = 0 }
lapse_rate = { 1 = 0.02, 8 = 0.2, 9 = 0.07 }
lapse_multiplier = "aaa"
penalty_step = 0.01
penalty_years = 8
death_benefit = "account"
account_fee = 0.005
base_fee = 0.01
yield_curve = "curve.csv"
rate_reversion = 0.05
rate_volatility = 0.009
%s
[book]
file = "%s"
valuation_date = 2025-12-31
"""
LIFE_TABLES = '[book.lookup.sex]\nM = { life_table = "M.csv" }\nF = { life_table = "F.csv" }\n'
SEVEN_STATES = 'defaults = "paper"\n[book.lookup.sex]\nM = { mortality_scale = 1.1 }\nF = { mortality_scale = 0.85 }\n'
SHOCKS = "[grid]\naccount_shock = [-0.4, -0.2, -0.1, 0, 0.2]\n"


def made_up_book(count: int, seed: int = 2025) -> pd.DataFrame:
    random = np.random.default_rng(seed)
    base = (1e5 * random.lognormal(0, 0.6, count)).round(2)
    return pd.DataFrame(
        {
            "policy": pd.Series(np.arange(count)).astype(str).str.zfill(9),
            "sex": pd.Categorical.from_codes(random.integers(0, 2, count), ["M", "F"]),
            "entry_age": random.integers(50, 81, count),
            "issue_date": np.datetime64(datetime.date(2025, 12, 31)) - random.integers(0, 5479, count).astype("m8[D]"),
            "withdrawal_start_age": random.choice([65, 70, 75], count),
            "benefit_base": base,
            "account_value": (base * 0.86 * random.lognormal(0, 0.35, count)).round(2),
        }
    )


def write_inputs(folder: Path) -> None:
    ages, maturities = np.arange(121), np.array([1, 2, 3, 5, 7, 10, 20, 30, 70])
    for sex, level in (("M", 3e-5), ("F", 1.8e-5)):
        deaths = -np.expm1(-5e-4 - level * 1.1**ages)
        pd.DataFrame({"age": ages, "qx": np.append(deaths[:-1], 1)}).to_csv(folder / f"{sex}.csv", index=False)
    discounts = np.exp(-maturities * (0.04 - 0.015 * np.exp(-maturities / 8)))
    pd.DataFrame({"maturity": maturities, "discount_factor": discounts}).to_csv(folder / "curve.csv", index=False)


def timed(folder: Path, *arguments: str) -> str:
    """Memory is the peak of the sum over all processes, with shared pages counted once."""
    start, peak = time.perf_counter(), 0
    process = subprocess.Popen(
        [Path(sys.executable).with_name("glwb"), *arguments],
        cwd=folder,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    while True:
        try:
            process.wait(0.5)
            break
        except subprocess.TimeoutExpired:
            with suppress(psutil.Error):
                family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]
                peak = max(peak, sum(member.memory_full_info().pss for member in family))
    assert process.returncode == 0
    return f"{in_yardsticks(time.perf_counter() - start)}, {peak / 1e9:.2f} GB"


def books() -> None:
    """The benchmark book on all cores: 10^6 policies from CSV, and 10^7 from Parquet."""
    with tempfile.TemporaryDirectory() as name:
        write_inputs(folder := Path(name))
        made_up_book(10**6).to_csv(folder / "book.csv", index=False)
        made_up_book(10**7).to_parquet(folder / "book.parquet")
        for title, sweep in {
            "10^6 policies": RIDER % ("", "book.csv") + LIFE_TABLES,
            "with five account shocks": RIDER % ("", "book.csv") + LIFE_TABLES + SHOCKS,
            "with seven states and LTC": RIDER % ("ltc_rate = 0.04", "book.csv") + SEVEN_STATES,
            "10^7 policies": RIDER % ("", "book.parquet") + LIFE_TABLES,
        }.items():
            (folder / "book.toml").write_text(sweep)
            print(f"{title}: {timed(folder, 'run', 'book.toml', '--overwrite')}", flush=True)
            if title == "10^6 policies":
                taken = timed(folder, "report", "results/book.zarr", "--to", "book.html")
                print(f"its report: {taken}, {(folder / 'book.html').stat().st_size / 1e6:.2f} MB", flush=True)
