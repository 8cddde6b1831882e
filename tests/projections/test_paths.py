"""Files of paths, as users have them."""

import numpy as np
import pandas as pd
import pytest
from support import PUBLIC, needs_public_data

import glwb_dask as glwb
from glwb_dask.sweep.defining.file import load_sweep
from glwb_dask.sweep.planning.checks import check_sweep

FACTORS = np.exp(np.random.default_rng(1).normal(0.006, 0.045, (30, 24)))
STEPS = np.hstack([np.ones((30, 1)), FACTORS])
LEVELS = STEPS.cumprod(axis=1)
RATES = np.full((30, 25), 0.05)
TEN_YEARS = {"step": "1M", "maturity": 10}
CUMULATIVE = {"data": LEVELS, "kind": "cumulative", "step": "1M"}


def read(base=None, **projection):
    sweep = load_sweep({"base": {"initial_rate": 0.05} | (base or {}), "projection": projection})
    check_sweep(sweep)
    return sweep.projection.paths


def saved(values, name="paths.csv", **options):
    pd.DataFrame(values).to_csv(name, index=False, **{"header": False} | options)
    return {"file": name, "step": "1M"}


def long_table():
    paths, steps = np.indices(STEPS.shape).reshape(2, -1)
    return pd.DataFrame({"Scen": paths + 101, "TIME": steps, "Price": STEPS.ravel() - 1.001, "Income": 0.001})


LONG = {"path_column": "Scen", "step_column": "TIME", "column": ["Price", "Income"], "kind": "return", "step": "1M"}


@pytest.mark.parametrize("layout", [{}, {"header": True}, {"sep": ";", "decimal": ","}])
@pytest.mark.parametrize(
    ("values", "options"),
    [
        (100 * LEVELS, {"kind": "cumulative"}),
        (STEPS, {"kind": "factor"}),
        (100 * (STEPS - 1), {"kind": "return", "units": "percent"}),
        (np.log(STEPS), {"kind": "log_return"}),
    ],
)
def test_every_kind_gives_the_same_paths(values, options, layout):
    np.testing.assert_allclose(read(equity=saved(values, **layout) | options).equity, FACTORS)


@pytest.mark.parametrize("numbers", [np.arange(1.0, 31), np.arange(30) * 37 % 101 + 1], ids=["1.0, 2.0", "a subset"])
def test_path_numbers_without_a_header_are_labels_and_not_step_zero(numbers):
    paths = read(equity=saved(np.column_stack([numbers, LEVELS])) | {"kind": "cumulative"})
    np.testing.assert_allclose(paths.equity, FACTORS)
    assert paths.labels.tolist() == numbers.tolist()


@pytest.mark.parametrize("spelling", ["%.18e", "%.8E", "%.10f"])
@pytest.mark.parametrize("years", [False, True])
def test_a_header_that_is_written_like_the_values_is_no_path(spelling, years):
    steps = np.arange(25) / (12 if years else 1)
    np.savetxt("paths.csv", np.vstack([steps, STEPS - 1]), delimiter=",", fmt=spelling)
    np.testing.assert_allclose(read(equity={"file": "paths.csv", "kind": "return", "step": "1M"}).equity, FACTORS)


def test_returns_that_happen_to_rise_are_no_header():
    percentages = np.array([[0, 0.5, 2.1, 2.4], [0, -1, 0.3, 1.5]])
    paths = read(equity=saved(percentages) | {"kind": "log_return", "units": "percent", "step": "1Y"})
    np.testing.assert_allclose(paths.equity[:, ::12], np.exp(percentages[:, 1:] / 100 / 12))


@pytest.mark.parametrize("header", [False, True, [f"Scenario {number}" for number in range(1, 31)]])
@pytest.mark.parametrize(("values", "kind"), [(LEVELS, "cumulative"), (STEPS - 1, "return")])
def test_a_column_for_each_path_is_not_read_across(values, kind, header):
    equity = saved(values.T, header=header) | {"kind": kind}
    with pytest.raises(glwb.InputError, match="With a column for each path, set transpose = true"):
        read(equity=equity)
    np.testing.assert_allclose(read(equity=equity | {"transpose": True}).equity, FACTORS)


def test_rates_are_not_read_across():
    rates = 0.05 + np.log(LEVELS[:25]) / 20
    equity = CUMULATIVE | {"data": LEVELS[:25]}
    with pytest.raises(glwb.InputError, match="set transpose = true"):
        read(equity=equity, rate=saved(rates.T))
    with pytest.raises(glwb.InputError, match="leave out transpose"):
        read(equity=equity, rate=saved(rates) | {"transpose": True})


def test_a_level_first_path_is_a_path():
    factors = np.vstack([np.ones(24), FACTORS])
    levels = np.hstack([np.ones((31, 1)), factors.cumprod(axis=1)])
    np.testing.assert_allclose(read(equity=CUMULATIVE | {"data": levels}).equity, factors)


def test_cumulative_factors_that_do_not_start_together_are_doubted():
    with pytest.raises(glwb.InputError, match="If step 0 is left out, set first_step = 1"):
        read(equity=saved(LEVELS[:, 1:]) | {"kind": "cumulative"})
    with pytest.warns(glwb.Note, match="start from different levels"):
        paths = read(equity=saved(LEVELS * np.linspace(900.5, 4000, 30)[:, None]) | {"kind": "cumulative"})
    np.testing.assert_allclose(paths.equity, FACTORS)


@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize(
    ("prefix", "summary"), [("", "Total"), ("", "Mittelwert"), ("", "95%"), ("", ""), ("Trial ", "Average")]
)
def test_a_summary_of_the_paths_is_not_taken_for_one(prefix, summary, transpose):
    labels = [f"{prefix}{number}" for number in range(1, 31)]
    table = pd.DataFrame(np.vstack([LEVELS, LEVELS.mean(axis=0)]), index=[*labels, summary])
    (table.T if transpose else table).to_csv("paths.csv", index_label="Scenario")
    equity = {"file": "paths.csv", "kind": "cumulative", "step": "1M", "transpose": transpose}
    with pytest.raises(glwb.InputError, match=f'32.*"{summary}" looks like a summary of the paths'):
        read(equity=equity)
    np.testing.assert_allclose(read(equity=equity | {"trust": True}).equity[:30], FACTORS)


@pytest.mark.parametrize("series", ["equity", "rate"])
def test_ten_years_of_months_are_not_taken_for_years(series):
    levels = np.hstack([np.ones((30, 1)), np.tile(FACTORS, 5)]).cumprod(axis=1)
    paths = {"equity": CUMULATIVE | {"data": levels}, "rate": {"data": np.full(levels.shape, 0.05)} | TEN_YEARS}
    paths[series] |= {"step": "1Y"}
    with pytest.raises(glwb.InputError, match=r'120 steps of 12 months would last 120 years. .* set step = "1M"'):
        read(**paths, years=10)


def test_a_summary_in_a_long_table_is_not_taken_for_a_path():
    table = long_table()
    means = table.groupby("TIME", as_index=False).mean().assign(Scen="Mean")
    pd.concat([table, means]).to_csv("long.csv", index=False)
    with pytest.raises(glwb.InputError, match='"Mean" looks like a summary of the paths'):
        read(equity=LONG | {"file": "long.csv"})


@pytest.mark.parametrize("name", ["long.csv", "long.parquet"])
def test_a_long_table_keeps_its_labels_in_any_order(name):
    table = long_table().sample(frac=1, random_state=0)
    table.to_csv(name, index=False) if name.endswith("csv") else table.to_parquet(name)
    paths = read(equity=LONG | {"file": name})
    np.testing.assert_allclose(paths.equity, FACTORS)
    assert paths.labels.tolist() == list(range(101, 131))


def test_longer_steps_are_filled_in_evenly():
    rate = {"data": np.array([[0.05, 0.062]]), "step": "1Y", "maturity": 10}
    paths = read(equity={"data": np.array([[1, 1.1]]), "kind": "factor", "step": "1Y"}, rate=rate)
    np.testing.assert_allclose(paths.equity, np.full((1, 12), 1.1 ** (1 / 12)))
    np.testing.assert_allclose(paths.rates[0], np.linspace(0.05, 0.062, 13))


def changed(values, value):
    values = values.copy()
    values[2, 4] = value
    return values


@pytest.mark.parametrize(
    ("values", "kind", "words"),
    [
        (LEVELS, "factor", "look like cumulative"),
        (STEPS, "cumulative", "look like factors"),
        (100 * (STEPS - 1), "return", "percent"),
        (100 * np.log(STEPS), "log_return", "percent"),
        (FACTORS, "factor", "step 0"),
        (changed(LEVELS, np.nan), "cumulative", "paths.csv, row 3, column 5: there is a gap"),
        (changed(LEVELS, 0), "cumulative", "paths.csv, row 3, column 5: a factor of 0"),
    ],
)
def test_a_misread_file_is_refused(values, kind, words):
    with pytest.raises(glwb.InputError, match=words):
        read(equity=saved(values) | {"kind": kind})


@pytest.mark.parametrize(
    ("projection", "words"),
    [
        ({"years": 3}, "past the end of the paths"),
        ({"rate": {"data": RATES[:, :13]} | TEN_YEARS}, "different lengths"),
        ({"rate": {"data": 100 * RATES} | TEN_YEARS}, "percent"),
        ({"rate": {"data": RATES - 0.03} | TEN_YEARS}, "curve that the paths start from"),
        ({"rate": {"data": RATES} | TEN_YEARS, "base": {"rate_volatility": 0}}, "rate_volatility is 0"),
        ({"base": {"method": "monte_carlo"}}, "monte_carlo"),
        ({"every": "5M"}, "every"),
        ({"equity": None, "generate": {"paths": 10**9}}, "past the limit"),
    ],
)
def test_a_projection_that_cannot_be_is_refused(projection, words):
    with pytest.raises(glwb.InputError, match=words):
        read(**{"equity": CUMULATIVE} | projection)


def test_a_gap_in_a_long_table_is_named():
    long_table().drop(index=30).to_csv("long.csv", index=False)
    with pytest.raises(glwb.InputError, match="path 102 has no step 5"):
        read(equity=LONG | {"file": "long.csv"})


def test_inspect_shows_and_draws_what_was_read(cli, tmp_path):
    code, shown, _ = cli("inspect", saved(LEVELS)["file"], "--to", "fan.png")
    assert code == 0
    assert all(words in shown for words in ("cumulative factors", "24 months", "Volatility", "at month 12"))
    assert (tmp_path / "fan.png").stat().st_size > 10_000


@needs_public_data
def test_the_academys_files():
    folder = PUBLIC / "paths"
    generated = read(equity={"file": str(folder / "airg_US.csv"), "kind": "cumulative", "step": "1M"})
    assert generated.equity[0, :12].prod() == pytest.approx(1.12535, abs=1e-5)
    prepackaged = {"file": str(folder / "academy_2005_US.csv"), "step": "1M"}
    assert read(equity=prepackaged | {"kind": "factor"}, every="3M").equity[5, :3].prod() == pytest.approx(
        0.956752, abs=1e-5
    )
    with pytest.raises(glwb.InputError, match="look like factors"):
        read(equity=prepackaged | {"kind": "cumulative"})
