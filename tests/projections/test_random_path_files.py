"""Known paths, saved at random. Each file gives those paths, at once or with the option that its refusal names."""

import os
import random
import re
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import glwb_dask as glwb
from glwb_dask.readers.paths.projection import FILES, read_projection

pytestmark = pytest.mark.filterwarnings("ignore::glwb_dask.Note")
DATE_FORMATS = ["%Y-%m-%d", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%y", "%Y%m%d", "%Y%m", "%Y-%m", "%b %Y", "%Y-%m-%d 00:00:00"]


def step_labels(pick, months, step):
    """And whether they say how long a step is."""
    days = [pd.Timestamp("2025-12-31") + pd.offsets.MonthEnd(month) for month in months]
    spelling = pick(DATE_FORMATS)
    saying = [
        [day.strftime(spelling) for day in days],
        [(day + pd.Timedelta(days=1)).strftime(spelling) for day in days],
        [str((day - pd.Timestamp("1899-12-30")).days) for day in days],
        [f"M{month}" for month in months],
        [f"Month {month}" for month in months],
    ]
    if step == 12:
        saying += [[str(2025 + month // 12) for month in months], [f"Year {month // 12}" for month in months]]
    silent = [
        [str(month // step) for month in months],
        [str(month) for month in months],
        [f"t={month // step}" for month in months],
        [f"{month / 12:.4f}" for month in months],
    ]
    labels = pick(saying + silent)
    return labels, labels in saying


def as_kind(logs, kind, scale):
    """From step 0."""
    logs = np.hstack([np.zeros((len(logs), 1)), logs])
    by_kind = {"cumulative": np.exp(logs.cumsum(axis=1)), "factor": np.exp(logs), "return": np.expm1(logs)}
    return scale * by_kind.get(kind, logs)


def wide_rows(pick, cells, paths, steps, options):
    if pick([0, 0, 1]):
        steps = [f"V{number + 1}" for number in range(len(steps))]
        options["step"] = options["true_step"]
    has_header, has_labels = pick([True, True, False]), pick([True, True, False])
    if pick([0, 0, 1]):
        options["transpose"] = True
        has_labels = has_labels and not steps[0].startswith("V")
        across, down, cells, corner = paths, steps, list(zip(*cells, strict=True)), pick(["Time", "", "Date"])
        says_steps = has_labels
    else:
        across, down, corner = steps, paths, pick(["Scenario", "", "Trial", "id"])
        says_steps = has_header
    if not says_steps:
        options["step"] = options["true_step"]
    rows = [[label] * has_labels + list(row) for label, row in zip(down, cells, strict=True)]
    header = [corner] * has_labels + across
    if has_header and has_labels and pick([0, 0, 1]) and not options.get("transpose"):
        options["filter"] = {"Variable": "Equity"}
        header.insert(1, "Variable")
        rows = [line for row in rows for line in ([row[0], "Cash", *["1"] * len(across)], [row[0], "Equity", *row[1:]])]
    elif has_labels and pick([0, 0, 0, 1]) and not options.get("transpose"):
        rows.append([pick(["Mean", "P95", "Std dev", "Mittel"]), *cells[0]])
    return [header] * has_header + rows


def long_rows(pick, cells, paths, steps, options):
    options |= {"path_column": "Scen", "step_column": "Time", "column": "Equity"}
    rows = [
        [path, step, "7", cell]
        for path, row in zip(paths, cells, strict=True)
        for step, cell in zip(steps, row, strict=True)
    ]
    by_step = [row for first in range(len(steps)) for row in rows[first :: len(steps)]]
    return [["Scen", "Time", "Other", "Equity"], *pick([rows, by_step])]


def saved(pick, rows):
    rows = pick([[], [], [["Scenario set A"], []], [["Valuation date", "2025-12-31"], ["Seed", "42"], []]]) + rows
    rows += pick([[], [], [[], ["Source: the generator's own output"]]])
    if pick([0, 0, 0, 0, 1]):
        workbook = openpyxl.Workbook()
        for row in rows:
            workbook.active.append([float(c) if re.fullmatch(r"-?\d+(\.\d+)?", c) else c or None for c in row])
        workbook.save("paths.xlsx")
        return "paths.xlsx"
    delimiter, quote, padding = pick([",", ",", ";", "\t"]), pick(["", "", '"']), pick([0, max(map(len, rows))])

    def written(cell):
        is_comma = delimiter == ";" and re.fullmatch(r"-?\d+\.\d+%?", cell)
        return quote + (cell.replace(".", ",") if is_comma else cell) + quote

    lines = [delimiter.join(map(written, row + [""] * (padding - len(row)))) for row in rows]
    Path("paths.csv").write_text("\n".join(lines) + "\n", pick(["utf-8", "utf-8-sig", "utf-16"]), newline="\r\n")
    return "paths.csv"


def read(options):
    return np.log(read_projection({"equity": options, "every": "1M"}, dict.fromkeys(FILES, Path())).paths.equity)


@pytest.mark.parametrize("seed", range(int(os.environ.get("GLWB_PATH_FILES", 120))))
def test_paths_that_are_saved_at_random_are_those_paths(seed):
    pick = random.Random(seed).choice
    step, count, length = pick([1, 3, 12]), pick([4, 12, 30]), pick([8, 14, 30])
    logs = np.random.default_rng(seed).normal(0.005 * step, 0.045 * step**0.5, (count, length))
    kind, first_step = pick(["cumulative", "factor", "return", "log_return"]), pick([0, 0, 1])
    percent = pick(["", "", "stated", "%"]) if "return" in kind else ""
    values = as_kind(logs, kind, 100 if percent or (kind == "cumulative" and not first_step and pick([0, 1])) else 1)
    cells = [[f"{value:.7f}{'%' * (percent == '%')}" for value in row] for row in values[:, first_step:]]
    steps, says_length = step_labels(pick, range(first_step * step, (length + 1) * step, step), step)
    paths = pick(["{}", "Scen {}", "sim_{:03}"]).format
    options = {"kind": kind, "true_step": f"{step}M"} | ({} if says_length else {"step": f"{step}M"})
    options |= {"units": "percent"} if percent == "stated" else {}
    layout = pick([wide_rows, wide_rows, long_rows])
    rows = layout(pick, cells, [paths(number + 1) for number in range(count)], steps, options)
    del options["true_step"]
    options["file"] = saved(pick, rows)

    # The refusal must name each option that was held back, or else the file must be read rightly without it.
    held_back = {name: options.pop(name) for name in ("transpose", "filter") if name in options and pick([0, 1])}
    if "transpose" in held_back and first_step:  # Without step 0 or a label, nothing shows the way round.
        options["transpose"] = held_back.pop("transpose")
    held_back["first_step"] = first_step
    for _ in range(4):
        try:
            found = read(options)
            break
        except glwb.InputError as error:
            if summary := re.search(r"row (\d+).* looks like a summary", str(error)):
                options["range"] = f"1:{int(summary[1]) - 1}"
            else:
                named = [name for name in held_back if name in str(error)]
                assert named, (error, options)
                options[named[0]] = held_back.pop(named[0])
    np.testing.assert_allclose(found, np.repeat(logs / step, step, axis=1), atol=2e-6, err_msg=str(options))
