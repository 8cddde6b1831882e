"""Projections: their speed, and whether the mean loss is nil."""

import itertools
import json
import sys
from pathlib import Path

import numpy as np
from books import LIFE_TABLES, RIDER, made_up_book, timed, write_inputs
from timing import ROOT, in_yardsticks, seconds

import glwb_dask as glwb
from glwb_dask.errors import Infeasible
from glwb_dask.readers.toml import read_toml

sys.path.append(str(ROOT / "tests"))

_PROJECTION = '[projection]\nyears = 30\ngenerate = { paths = %d, equity_premium = "4%%" }\n'
_POLICIES, _PATHS, _YEARS = 200_000, 1000, 30


def projected_books() -> None:
    """The benchmark book on generated paths, on all cores, and one policy at every month."""
    from projecting import project

    write_inputs(folder := Path.cwd())
    for policies, paths in ((_POLICIES, _PATHS), (_POLICIES // 10, _PATHS), (_POLICIES, _PATHS // 10)):
        made_up_book(policies).to_csv("book.csv", index=False)
        Path("book.toml").write_text((RIDER % ("", "book.csv")).split("\n", 1)[1] + LIFE_TABLES + _PROJECTION % paths)
        print(
            f"{policies:,} policies × {paths:,} paths: {timed(folder, 'run', 'book.toml', '--overwrite')}", flush=True
        )
    rider = read_toml(Path("book.toml"))[0]["base"] | {"life_table": "M.csv"}
    one = rider | {"entry_age": 60, "withdrawal_start_age": 70}
    monthly = [seconds(project, one, years=_YEARS, every="1M", generate={"seed": seed}) for seed in range(4)]
    print(f"one policy × {_PATHS:,} paths × 360 months: {in_yardsticks(float(np.median(monthly[1:])))}")


def errors_of_projections() -> None:
    """The largest differences from the reference, per 100, and the variance that a monthly hedge leaves."""
    from mixtures import RIDER as ONE_RIDER
    from projecting import project

    folder, gaps = ROOT / "tests/reference", []
    equity = {"file": str(folder / "paths_equity.csv"), "kind": "cumulative", "step": "1M"}
    rate = {"file": str(folder / "paths_rate.csv"), "step": "1M", "maturity": 10}
    for case in json.loads((folder / "converged_projections.json").read_text()):
        found = project(case["settings"], equity=equity, rate=rate, every="3M")
        for path, known in ((path, known) for path, dates in enumerate(case["paths"]) for known in dates):
            own = found.isel(path=path).sel(month=known["month"])
            size = max(case["settings"]["benefit_base"], known["accounts"]) / 100
            money = {name: float(own[f"projected_{name}"]) - known[name] for name in ("liability", "accounts", "delta")}
            money["legs"] = abs(own.projected_legs.values - [known[leg] for leg in own.leg.values]).max()
            in_force = {"in force": float(own.projected_in_force) - known["in_force"]}
            gaps.append({name: gap / size for name, gap in money.items()} | in_force)
    print(", ".join(f"{name} {max(abs(gap[name]) for gap in gaps):.2g}" for name in gaps[0]))
    for hedge, volatility in (("delta", 0), ("delta_rho", 0.012)):
        settings = ONE_RIDER | {"duration": 3, "account_value": 80, "rate_volatility": volatility}
        hedged = project(settings, years=5, every="1M", hedge=hedge, generate={"equity_premium": 0.04})
        bare = hedged.assign(hedge_gains=0 * hedged.hedge_gains)
        left, whole = (float(glwb.capital(own).loss.sel(month=60).var()) for own in (hedged, bare))
        print(f"{hedge} leaves {left / whole:.2%} of the variance at five years")


def mean_losses() -> None:
    """On 50 random riders and paths with no premium: the mean loss over its standard error, at 24 dates each."""
    from mixtures import random_product
    from projecting import mean_loss_scores

    strategies = "static", "mixed", "dynamic", "full_dynamic"
    scores, seeds = [], itertools.count()
    while len(scores) < 50:
        seed = next(seeds)
        try:
            scores.append(mean_loss_scores(random_product(seed, strategies), seed))
        except Infeasible as refusal:
            print(f"rider {seed} is refused: {refusal}")
    sizes = np.abs(scores)
    print(f"largest {sizes.max():.2f}, rms {np.sqrt((sizes**2).mean()):.2f}, past 2: {(sizes > 2).mean():.1%}")
