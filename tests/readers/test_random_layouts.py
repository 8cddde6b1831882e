"""A known table, laid out at random, gives its own values or a clear error, and never other values."""

import random

import numpy as np
import pytest
from readers.layouts import AGES, L, Q, read

import glwb_dask as glwb

TITLES = ["Basis at 4% interest", "Table 12", "Radix 1000", "Tafel 2020/2022; vorläufig", "Age nearest birthday", ""]
NOTES = ["Source: ours, 2024", "1) Provisional figures, 5% sample", "* Rounded to 6 decimals"]
UNITS = {"": 1, " (%)": 100, " in ‰": 1000, " per 100,000": 1e5, " (loading 25%)": 1, " × 1000": 1000}
ZEROS = {1: 0.021, 2: 0.024, 5: 0.029, 10: 0.032, 20: 0.034, 30: 0.035}


def as_content(rng, rows):
    """Numbers are (value, whether it is shown as a percentage)."""
    margin = [""] * rng.choice([0, 0, 1, 2])
    rows = [*([title] for title in rng.sample(TITLES, rng.randint(0, 3))), *rows]
    rows = [margin + row for row in [*rows, *([note] for note in rng.sample(NOTES, rng.randint(0, 2)))]]
    if rng.random() < 0.25:
        return [[(c[0], "0.00%" if c[1] else "0.00") if isinstance(c, tuple) else c for c in row] for row in rows]
    delimiter, mark = rng.choice([(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), ("|", ".")])

    def spelt(cell):
        if isinstance(cell, tuple):
            return (f"{100 * cell[0]:.10g}%" if cell[1] else f"{cell[0]:.10g}").replace(".", mark)
        return f'"{cell}"' if delimiter in str(cell) else str(cell)

    return "\n".join(delimiter.join(map(spelt, row)) for row in rows) + "\n"


def beside(rng, blocks):
    gap, height = [""] * rng.randint(0, 1), max(map(len, blocks))
    padded = [block + [[""] * len(block[0])] * (height - len(block)) for block in blocks]
    return [[cell for block in padded for cell in block[row] + gap] for row in range(height)]


def life_table(rng):
    unit, shown = rng.choice(list(UNITS)), rng.random() < 0.2
    key, spell = (
        rng.choice(["Age", "x", "Alter", "Âge"]),
        rng.choice([int, "{} years".format, lambda x: f"{x}-{x + 1}"]),
    )
    functions, stacked = rng.sample(["qx", "lx"], 2)[: rng.randint(1, 2)], rng.random() < 0.5
    functions += ["qx"] * ("qx" not in functions)

    def block(sex, ages):
        def value(name, age):
            if name == "lx":
                return (round(L[age]), False) if sex == "Men" else ""
            return (Q[age] / (1 if sex == "Men" else 2) * (1 if shown else UNITS[unit]), shown)

        names = [name + unit * (name == "qx") for name in functions]
        header = [[key, *(f"{sex} {name}" for name in names)]]
        header = [["", sex, *[""] * (len(names) - 1)], [key, *names]] if stacked else header
        return [*header, *([spell(age), *(value(name, age) for name in functions)] for age in ages)]

    pieces = rng.choice([[AGES], [AGES[:26], AGES[26:]]])
    groups = [[block("Men", ages) for ages in pieces], [block("Women", AGES[rng.randint(0, 9) :])]][: rng.randint(1, 2)]
    rng.shuffle(groups)
    column = {"column": "Men" if stacked else f"Men qx{unit}"} if len(groups) > 1 else {}
    return as_content(rng, beside(rng, [block for group in groups for block in group])), column


def curve(rng):
    unit, scale = rng.choice([("", 1), ("", 100), (" (%)", 100), (" [bp]", 1e4), (" + 25 bp", 1)])
    key, spell = rng.choice(
        [
            ("Maturity", int),
            ("Tenor", "{}Y".format),
            ("Term (months)", lambda t: 12 * t),
            ("Laufzeit", "{} Jahre".format),
        ]
    )
    shown = rng.random() < 0.3
    cells = [(rate * (1 if shown else scale), shown) for rate in ZEROS.values()]
    if rng.random() < 0.3:
        rows = [[f"Spot rates{unit}"], ["Date", *(f"{t}Y" for t in ZEROS)], ["2024-03-26", *cells[::-1]]]
        return as_content(rng, [*rows, ["2024-03-27", *cells]]), {"date": "2024-03-27"}
    rows = [[spell(years), cell] for years, cell in zip(ZEROS, cells, strict=True)]
    pieces = rng.choice([[rows], [rows[:3], rows[3:]]])
    return as_content(rng, beside(rng, [[[key, f"Zero rate{unit}"], *piece] for piece in pieces])), {}


@pytest.mark.parametrize("setting", ["life_table", "yield_curve"])
def test_a_table_laid_out_at_random_is_read_rightly_or_refused(setting):
    refused = []
    for seed in range(300):
        content, options = (life_table if setting == "life_table" else curve)(random.Random(seed))
        try:
            table, _ = read(
                setting, content, **options, **{"compounding": "continuous"} if setting == "yield_curve" else {}
            )
        except glwb.InputError as error:
            refused.append(f"{seed}: {error}")
            continue
        if setting == "life_table":
            assert (seed, table.first_age, table.matrices[:, 0, 1].tolist()) == (
                seed,
                60,
                pytest.approx(list(Q.values())),
            )
        else:
            found = dict(zip(np.round(table.maturities, 9), -table.log_discounts / table.maturities, strict=True))
            assert (seed, found) == (seed, pytest.approx(ZEROS))
    assert refused == []
