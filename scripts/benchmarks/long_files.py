"""Reading long files."""

import csv
from pathlib import Path

import numpy as np
import pandas as pd
from books import made_up_book
from timing import in_yardsticks, seconds

from glwb_dask.readers.paths.projection import FILES, read_projection
from glwb_dask.sweep.defining.file import load_sweep


def long_files() -> None:
    """Books with quoted text, and paths by row and by step, each at two sizes."""
    for count in (10**5, 10**6):
        book = made_up_book(count).assign(holder="Smith, J.")
        book.to_csv("book.csv", index=False, quoting=csv.QUOTE_NONNUMERIC)
        sweep = {"book": {"file": "book.csv", "valuation_date": "2025-12-31"}}
        print(f"{count:,} policies:", in_yardsticks(min(seconds(load_sweep, sweep) for _ in range(2))), flush=True)
    for count in (10**3, 10**4):
        logs = np.random.default_rng(0).normal(0.005, 0.045, (count, 1201))
        levels = pd.DataFrame(np.exp(logs.cumsum(axis=1) - logs[:, :1]).round(6))
        levels.to_csv("wide.csv", index_label="Scenario")
        levels.stack().rename_axis(["Scen", "Month"]).rename("Index").to_csv("long.csv")
        columns = {"path_column": "Scen", "step_column": "Month", "column": "Index"}
        for name, options in (("wide", {}), ("long", columns)):
            typed = {"equity": {"file": f"{name}.csv", "kind": "cumulative", "step": "1M"} | options}
            taken = min(seconds(read_projection, typed, dict.fromkeys(FILES, Path())) for _ in range(2))
            print(f"{count:,} paths of 1,200 months, {name}:", in_yardsticks(taken), flush=True)
